"""Panels from netCDF, Zarr and GRIB files."""
