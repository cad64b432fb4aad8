"""Files whose dates are not an index are ordered, checked and continued by those dates."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcmfm
from tests.io.fields import field
from tests.support import assert_same_fit

TIMES = pd.date_range("2005-09-21", periods=49, freq="6h")
FIELD = field().assign_coords(time=TIMES[:48])


def wrf_text(part):
    stamps = np.array(part.indexes["time"].strftime("%Y-%m-%d_%H:%M:%S"), "S19")
    return xr.Dataset({"v": (("Time", "j", "i"), part.values), "Times": ("Time", stamps)})


def wrf_minutes(part):
    return xr.Dataset({"v": (("Time", "j", "i"), part.values)}, {"XTIME": ("Time", part.time.data)})


def nemo(part):
    coords = {
        "time_counter": np.arange(len(part)),
        "time_centered": ("time_counter", part.time.data),
    }
    return xr.Dataset({"v": (("time_counter", "y", "x"), part.values)}, coords)


def cdo(part):
    times = part.indexes["time"]
    codes = np.asarray(times.strftime("%Y%m%d").astype(int) + times.hour / 24)
    axis = xr.Variable("time", codes, {"units": "day as %Y%m%d.%f"})
    return part.assign_coords(time=axis).to_dataset(name="v")


LAYOUTS = [wrf_text, wrf_minutes, nemo, cdo]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.filterwarnings("always::xcmfm.CMFMWarning")
def test_files_in_any_order(shell, layout):
    for name, part in (("a", FIELD[30:]), ("b", FIELD[:30]), ("c", FIELD[29:]), ("d", FIELD[35:])):
        layout(part).to_netcdf(f"{name}.nc")
    assert "Warning" not in shell("fit a.nc b.nc -o f.nc --rank 1")
    assert_same_fit(xcmfm.load("f.nc"), FIELD.cmfm.fit(rank=1))
    assert "2005-10-03" in shell("forecast f.nc -o ahead.nc")
    assert "skips steps" in shell("fit b.nc d.nc -o f.nc")
    assert "Warning" not in shell("fit b.nc d.nc -o f.nc --fill-steps")
    assert "(--overlap first)" in shell("fit c.nc b.nc -o f.nc", 2)
    shell("fit c.nc b.nc -o f.nc --rank 1 --overlap first")
    assert_same_fit(xcmfm.load("f.nc"), FIELD.cmfm.fit(rank=1))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_in_python(layout):
    def array(part):
        dataset = layout(part)
        return dataset.set_coords(dataset.keys() & {"Times"}).v

    shuffled = array(FIELD[np.random.default_rng(0).permutation(48)])
    fit = shuffled.cmfm.fit(rank=1)
    assert_same_fit(fit, FIELD.cmfm.fit(rank=1))
    assert fit.cmfm.forecast(1)[shuffled.dims[0]].values == TIMES[48]
    xr.testing.assert_identical(fit.cmfm.impute(shuffled), shuffled)
    with pytest.raises(xcmfm.CMFMError, match="repeated times"):
        array(FIELD[[0, *range(48)]]).cmfm.fit()


def test_absolute_times_in_other_calendars():
    months = [year * 100 + month for year in range(2000, 2004) for month in range(1, 13)]
    for codes, units, expected in (
        (np.array(months) * 100 + 30.5, "day as %Y%m%d.%f", "2004-01-30 12:00:00"),
        (np.array(months) + 0.5, "month as %Y%m.%f", "2004-01-16 00:00:00"),
    ):
        axis = xr.Variable("time", codes, {"units": units, "calendar": "360_day"})
        ahead = FIELD.assign_coords(time=axis).cmfm.fit(rank=1).cmfm.forecast(1)
        assert str(ahead.time.item()) == expected


def test_years_keep_their_place_beside_other_dates():
    data = FIELD.rename(time="year").assign_coords(year=np.arange(1950, 1998))
    fit = data.assign_coords(released=("year", TIMES[:48][::-1])).cmfm.fit(rank=1)
    assert fit.year.values.tolist() == list(range(1950, 1998))


@pytest.mark.filterwarnings("always::xcmfm.CMFMWarning")
def test_files_with_no_dates_get_a_warning(shell):
    FIELD[:30].drop_vars("time").to_netcdf("a.nc")
    FIELD[30:].drop_vars("time").to_netcdf("b.nc")
    assert "joined in the order given" in shell("fit a.nc b.nc -o f.nc")
