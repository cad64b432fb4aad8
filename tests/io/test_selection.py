"""Selections, against those made by hand with xarray."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcmfm
from tests.io.fields import field
from xcmfm.io.lookup import LabelLookup

FIELD = field()


@pytest.fixture
def opened(tmp_path):
    def select(wanted, data=FIELD, **options):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.nc"
        data.to_netcdf(path)
        return xcmfm.open_panel(path, select=wanted, **options)

    return select


@pytest.mark.parametrize(
    ("wanted", "expected"),
    [
        ({"lat": slice(-30, 30)}, {"lat": slice(1, 5)}),
        ({"latitude": "30:-30"}, {"lat": slice(1, 5)}),
        ({"lat": ":0", "lon": [60, "0,330"]}, {"lat": slice(3, None), "lon": [0, 2, 11]}),
        ({"lat": 10}, {"lat": [2]}),
        ({"lon": "-90:-30"}, {"lon": [9, 10, 11]}),
        ({"lon": "0:360"}, {}),
        ({"time": "2001"}, {"time": slice(12, 24)}),
        ({"time": slice("2001-03", 2002)}, {"time": slice(14, 36)}),
        ({"time": "2001-Q2:2500"}, {"time": slice(15, None)}),
        ({"time": "2000-02-01T00:00:2000-05-01T00:00"}, {"time": slice(1, 5)}),
        ({"time": slice(pd.Timestamp("2003-06-01"), None)}, {"time": slice(41, None)}),
        ({"time.month": 1}, {"time": slice(0, None, 12)}),
        ({"time.year": "2001:2002"}, {"time": slice(12, 36)}),
    ],
)
def test_labels_lists_and_ranges(opened, wanted, expected):
    xr.testing.assert_identical(opened(wanted), FIELD.isel(expected))


@pytest.mark.parametrize(
    ("western", "wanted", "longitudes"),
    [
        (False, "-60:60", [-60, -30, 0, 30, 60]),
        (False, "300:30", [-60, -30, 0, 30]),
        (True, "150:-150", [150, 180, 210]),
        (True, slice(120, 240), [120, 150, 180, 210, 240]),
    ],
)
def test_a_region_across_the_seam_comes_in_one_piece(opened, western, wanted, longitudes):
    data = FIELD.assign_coords(lon=(FIELD.lon + 180) % 360 - 180).sortby("lon")
    found = opened({"lon": wanted}, data if western else FIELD)
    assert found.lon.values.tolist() == longitudes
    np.testing.assert_array_equal(found, FIELD.sel(lon=np.mod(longitudes, 360)))


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
@pytest.mark.parametrize("cut_already", [False, True])
def test_a_season_does_not_pair_february_with_december(opened, calendar, cut_already):
    data = FIELD.convert_calendar(calendar)
    in_winter = data.time.dt.season == "DJF"
    winters = opened({"time.season": "DJF"}, data[in_winter] if cut_already else data)
    xr.testing.assert_equal(winters, data.where(in_winter))
    # The moment, over the pairs of months that are neighbours.
    values = (winters - winters.mean("time")).values
    pairs = [t for t in range(47) if in_winter[t] and in_winter[t + 1]]
    cross = sum(np.multiply.outer(values[t], values[t + 1]) for t in pairs)
    expected = np.linalg.eigh(np.einsum("ijkl,mjkl->im", cross, cross))[1][:, -1]
    loadings = winters.cmfm.fit(rank=1).row_loadings.values[:, 0]
    assert abs(loadings @ expected) == pytest.approx(1, abs=1e-10)


def test_other_seasons(opened):
    monsoon = opened({"time.season": "JJAS"})
    assert set(monsoon.dropna("time").time.dt.month.values) == {6, 7, 8, 9}
    xr.testing.assert_equal(opened({"time.month": "11:3"}), opened({"time.season": "NDJFM"}))


def test_leaving_out_odd_steps_makes_no_gaps(opened):
    hours = [24 * day + hour for day in range(9) for hour in (0, 6, 12, 18, 23)]
    data = FIELD[:45].assign_coords(time=pd.Timestamp("2020") + pd.to_timedelta(hours, "h"))
    xr.testing.assert_equal(opened({"time.hour": "0:18"}, data), data[data.time.dt.hour < 23])


@pytest.mark.parametrize(
    "times",
    [
        np.arange(1950, 1998),
        pd.date_range("2000", periods=48, freq="ME"),
        pd.date_range("2000", periods=48, freq="QS"),
        pd.date_range("2000", periods=48, freq="6h"),
        pd.bdate_range("2000", periods=48),
        xr.date_range("2000", periods=48, freq="D", calendar="360_day"),
    ],
)
def test_skipped_steps_can_be_filled(opened, times):
    data = FIELD.assign_coords(time=times)
    holed = data.drop_isel(time=[1, 5, 6, 30])
    xr.testing.assert_equal(opened({}, holed, fill_steps=True), holed.reindex(time=times))


def test_a_box_on_a_curvilinear_grid(opened):
    tilted = (FIELD.lat + FIELD.lon / 20).values
    data = xr.DataArray(FIELD.values, {"TLAT": (("j", "i"), tilted)}, ("time", "j", "i"), "v")
    data.TLAT.attrs["units"] = "degrees_north"
    expected = data.where((tilted >= 0) & (tilted <= 35) & data.notnull())
    expected = expected.dropna("j", how="all").dropna("i", how="all")
    xr.testing.assert_equal(opened({"lat": "0:35"}, data), expected)


def test_a_level_is_dropped_and_the_advice_can_be_pasted(shell):
    levels = xr.concat([FIELD, field(1)], xr.DataArray([85000.0, 50000.0], dims="plev"))
    levels.assign_coords(plev=[85000.0, 50000.0]).to_netcdf("a.nc")
    advice = re.search(r"mean (--select \S+)\?", shell("fit a.nc -o f.nc --select plev=500", 2))[1]
    assert "at plev = 50000" in shell(f"fit a.nc -o f.nc {advice}")
    np.testing.assert_allclose(xcmfm.load("f.nc").center, field(1).mean("time"))
    shell("fit a.nc -o f.nc --select plev=50000 --select plev=85000 --dims time,lat+lon,plev")
    assert xcmfm.load("f.nc").center.shape == (72, 2)


def test_labels_may_hold_commas_and_colons():
    labels = np.array(["Korea", "Korea, Rep.", "a:b", "007", "Côte", "7"])
    for wanted, expected in {
        "Korea, Rep.,007": [1, 3],
        "Korea,a:b": [0, 2],
        "007:Co\u0302te": [3, 4],
        7: [5],
    }.items():
        assert np.flatnonzero(LabelLookup("geo", labels).matching(wanted)).tolist() == expected
    depths = LabelLookup("depth", np.float32([0.1, 5.033, 5.034]))
    assert np.flatnonzero(depths.matching("5.033")).tolist() == [1]


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        ({"lta": 0}, "Did you mean 'lat'"),
        ({"lat": 12}, "Did you mean --select lat=10"),
        ({"lat": [10, 11]}, "no label '11'"),
        ({"lat": "60:70"}, "nothing in 60:70"),
        ({"lat": "nan"}, "no label 'nan'"),
        ({"lat": []}, "is empty"),
        ({"lat": slice(0, 50, 2)}, "has a step"),
        ({"time": "1990"}, "runs from 2000-01-01 to 2003-12-01"),
        ({"time": "2001-13"}, "no label"),
        ({"time.season": "winter"}, "such as DJF"),
        ({"time.seson": "DJF"}, "Did you mean 'season'"),
        ({"lat.month": 1}, "not dates"),
        ({"time": "2000-01", "time.month": 2}, "every part of the selection"),
        ("lat=0", "expected {name"),
    ],
)
def test_refusals(opened, wanted, message):
    with pytest.raises(xcmfm.CMFMError, match=re.escape(message)):
        opened(wanted)


@pytest.mark.parametrize("spelling", [str, int])
def test_dates_written_as_text_or_codes(opened, spelling):
    labels = FIELD.indexes["time"].strftime("%Y-%m" if spelling is str else "%Y%m")
    data = FIELD.assign_coords(time=[spelling(label) for label in labels])
    np.testing.assert_array_equal(opened({"time": "2001:2002"}, data), FIELD[12:36])
    winters = FIELD.where(FIELD.time.dt.season == "DJF")
    np.testing.assert_array_equal(opened({"time.season": "DJF"}, data), winters)
