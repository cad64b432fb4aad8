"""Published files give a fit from the shell alone, with the cells that netCDF4 reads."""

import numpy as np
import pytest
import xarray as xr

import xcmfm
from tests.io.fields import read_with_netcdf4
from tests.support import real_data


def variables(path, *names):
    return np.stack([read_with_netcdf4(path, name) for name in names], axis=-1)


def releases(path):
    both = variables(path, "u100", "v100")
    return np.where(np.isnan(both[:, 0]), both[:, 1], both[:, 0])


def stations(path):
    with xr.open_dataset(path) as dataset:
        return variables(path, *dataset.data_vars)


def grib(path):
    eccodes = pytest.importorskip("eccodes")
    steps = []
    with open(path, "rb") as file:
        while (message := eccodes.codes_grib_new_from_file(file)) is not None:
            steps.append(eccodes.codes_get_values(message).reshape(33, 49))
            eccodes.codes_release(message)
    return np.array(steps)


# Each file's options for reading, its options for fitting, and its cells.
FIELDS = {
    "cmip6_levels.nc": ("--dims time,lat+lon,plev", "--weights coslat", "ta"),
    "era5_expver.nc": ("--var u100 --var v100", "", releases),
    "era5_monthly_t2m.nc": ("", "--weights coslat", "t2m"),
    "era5_uk.grib": ("", "--weights coslat", grib),
    "era5_wind.nc": (
        "--var u10 --var v10 --select time.hour=0,6,12,18",
        "",
        lambda path: variables(path, "u10", "v10")[np.arange(30) % 5 < 4],
    ),
    "pacific_winters.nc": ("", "--weights coslat --method pca", "sst"),
    "pop_sst.nc": ("", "--weights area=TAREA", "SST"),
    "rotated_pole.nc": ("", "--weights coslat", "pr"),
    "stations.nc": ("", "--standardize", stations),
    "wrf.nc": ("--var T2", "--weights coslat", "T2"),
}


@pytest.mark.parametrize("name", FIELDS)
@pytest.mark.filterwarnings("always::xcmfm.CMFMWarning")
def test_a_published_field(run, name):
    path, (reading, fitting, cells) = real_data(f"fields/{name}"), FIELDS[name]
    expected = read_with_netcdf4(path, cells) if isinstance(cells, str) else cells(path)
    printed = run(f"fit {path} -o fit.nc --rank 1 {reading} {fitting}")
    assert "--missing-value" not in printed
    fit = xcmfm.load("fit.nc")
    assert float(fit.missing_fraction) == pytest.approx(np.isnan(expected).mean())
    run(f"reconstruct fit.nc {path} --impute -o cells.nc {reading}")
    found = xr.load_dataarray("cells.nc").values
    np.testing.assert_allclose(np.where(np.isnan(expected), np.nan, found), expected, rtol=1e-7)
