"""Passes over an array, block by block, in memory or through dask."""
