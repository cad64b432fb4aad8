"""A small invented field, and ways to write it as models do."""

import netCDF4
import numpy as np
import pandas as pd
import xarray as xr
from scipy.signal import lfilter


def field(seed=0, steps=48):
    rng = np.random.default_rng(seed)
    factor = lfilter([1], [1, -0.8], rng.normal(size=steps))
    pattern = np.outer(np.linspace(1, 2, 6), np.linspace(1, 0.5, 12))
    values = 285 + factor[:, None, None] * pattern + rng.normal(0, 0.5, (steps, 6, 12))
    coords = {
        "time": pd.date_range("2000-01-01", periods=steps, freq="MS"),
        "lat": [50.0, 30.0, 10.0, -10.0, -30.0, -50.0],
        "lon": np.arange(12) * 30.0,
    }
    return xr.DataArray(values, coords, name="tas", attrs={"units": "K"})


def write_raw(path, codes, steps=None, **attrs):
    """Numbers as they are stored, with no fill value; any later `steps` are never written."""
    with netCDF4.Dataset(path, "w") as file:
        for name, size in zip(("time", "y", "x"), (None, *codes.shape[1:]), strict=True):
            file.createDimension(name, size)
        file.createVariable("time", "f8", ("time",))[:] = range(steps or len(codes))
        fill = attrs.pop("_FillValue", None)
        variable = file.createVariable("v", codes.dtype, ("time", "y", "x"), fill_value=fill)
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        variable[: len(codes)] = codes
    return path


def read_with_netcdf4(path, name="v"):
    with netCDF4.Dataset(path) as file:
        return np.ma.filled(file[name][:].astype(float), np.nan)
