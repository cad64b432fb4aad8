"""Saving and loading a fit."""

from __future__ import annotations

import xarray as xr

from xcmfm.io.datasets import damaged, open_dataset, write_dataset
from xcmfm.io.formats import FilePath
from xcmfm.result.reading import read_result


def save(fit: xr.Dataset, path: FilePath) -> None:
    """Write a fit to a file. A failure or an interrupt leaves any old file whole.

    Parameters
    ----------
    fit : xarray.Dataset
        A result of `fit`.
    path : str or path
        A netCDF file, or a Zarr store if the name ends in ``.zarr``.

    Examples
    --------
    >>> import pathlib, tempfile, xcmfm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     xcmfm.simulate().panel.cmfm.fit().cmfm.save(f"{folder}/fit.nc")
    ...     [file.name for file in pathlib.Path(folder).iterdir()]
    ['fit.nc']
    """
    write_dataset(read_result(fit).dataset, path)


def load(path: FilePath) -> xr.Dataset:
    """Read a fit into memory, check it, and close the file.

    Parameters
    ----------
    path : str or path
        A result written by `save`, ``to_netcdf`` or ``to_zarr``.

    Returns
    -------
    xarray.Dataset

    Raises
    ------
    CMFMError
        If the file is damaged, is not a whole result, or has a newer format.

    Examples
    --------
    >>> import tempfile, xcmfm
    >>> fit = xcmfm.simulate().panel.cmfm.fit()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.cmfm.save(f"{folder}/fit.nc")
    ...     xcmfm.load(f"{folder}/fit.nc").identical(fit)
    True
    """
    with open_dataset(path) as dataset:
        read_result(dataset, repr(str(path)))
        try:
            return dataset.load()
        except (OSError, RuntimeError) as error:
            raise damaged(path, error) from error
