"""What cannot be prepared gets an error with its cause and its fix."""

import numpy as np
import pandas as pd
import pytest

import xcmfm
from tests.preparation.by_hand import levels
from tests.support import no_computing


def refused(match):
    return pytest.raises(xcmfm.CMFMError, match=match)


@pytest.mark.parametrize(
    ("prepare", "message"),
    [
        ("difff", "'difff' is not a step.*Did you mean 'diff'"),
        ("growth", "is not a step"),
        ("log diff", "with commas between them"),
        ("diff(-1)", "is not a step"),
        ("diff(0)", "1 or more"),
        ("seasonal(1)", "2 or more"),
        ("log(10)", "takes none"),
        ("diff,log", "log comes after diff, but it must be the first"),
        ("log,log", "must be the first"),
        ("detrend,detrend", "twice"),
        ("seasonal,diff,detrend", "fitted together"),
        (True, "is not a step or a list"),
        ([np.log], "is not a step or a list"),
        (8, "codes, which run from 1 to 7"),
        ("diff(70)", "at least 73 time steps, but there are 72"),
        ("seasonal(40)", "at least 2 whole cycles"),
        ("seasonal(400)", "at least 2 whole cycles"),
        ("diff(50),seasonal", "differences use up 50"),
        ({"indicater": {}}, "Did you mean 'indicator'"),
        ({"time": "diff"}, "the time dimension"),
        ({"indicator": {"i00": "diff"}}, "no such label.*Did you mean"),
        ({"indicator": {"i000": "dif"}}, "steps of indicator 'i000'.*Did you mean 'diff'"),
        ({"indicator": "log,diff"}, "not one of its coordinates.*give them alone"),
        ({"indicator": ["log"]}, "expected {label: steps}"),
        ({"indicator": "category"}, "coordinate 'category' at .*i000.*'real' is not a step"),
        ({"indicator": "source"}, "10 is not one of FRED-MD's codes"),
        ({"indicator": {"i000": "diff"}, "country": {"c000": "log"}}, "dimensions joined.*first"),
        ({"indicator": {"i000": "seasonal", "i001": "seasonal(4)"}}, "one seasonal cycle"),
    ],
)
def test_bad_steps_are_refused_before_any_read(prepare, message):
    with no_computing(), refused(message):
        levels().chunk(time=10).cmfm.fit(prepare=prepare)


@pytest.mark.filterwarnings("ignore:Time dimension .* skips steps")
@pytest.mark.parametrize(
    ("times", "steps", "message"),
    [
        (np.arange(40), "seasonal", r"cannot be told.*seasonal\(12\)"),
        (pd.date_range("1980", periods=30, freq="YS"), "seasonal", "one step a year"),
        (pd.date_range("1980", periods=23, freq="MS"), "seasonal", "2 whole cycles"),
        (pd.date_range("1980", periods=40, freq="h"), "seasonal", "2 whole cycles"),
        (pd.date_range("1980", periods=400), "seasonal", r"2 whole cycles.*seasonal\(7\)"),
        (pd.bdate_range("1980", periods=100), "seasonal(21)", "unevenly spaced"),
    ],
)
def test_a_cycle_that_the_axis_cannot_tell(times, steps, message):
    with refused(message):
        levels(times=times).cmfm.fit(prepare=steps)


@pytest.mark.parametrize("chunks", [None, {"time": 5, "country": 2}])
def test_values_that_cannot_be_prepared_are_named(chunks):
    def with_value(value):
        raw = levels()
        raw[10:12, 3, 2] = value
        return raw if chunks is None else raw.chunk(chunks)

    where = "2002-01-01.*country=c003, indicator=i002"
    fit = levels().cmfm.fit(rank=1, prepare="log,diff")
    for value in (0, -1):
        with refused(f"log needs positive values.*{where}"):
            with_value(value).cmfm.fit(prepare="log,seasonal")
        with refused(f"log needs positive values.*{where}"):
            fit.cmfm.transform(with_value(value)).compute()
    with refused(f"other than zero.*{where}"):
        with_value(0).cmfm.fit(prepare={"indicator": {"i002": 7}})
    # The difference of two infinities would pass for a gap.
    with refused(f"2 infinite.*{where}"):
        with_value(np.inf).cmfm.fit(prepare="diff,detrend")
    with refused(f"2 missing.*{where}"):
        with_value(np.nan).cmfm.fit(prepare="diff", missing="raise")
    with_value(-1).cmfm.fit(prepare={"indicator": {"i001": "log"}}, standardize=True)


def test_new_data_that_the_steps_cannot_be_placed_on():
    raw = levels()
    with refused(r"use up 4 step\(s\), and the data has only 4"):
        raw.cmfm.fit(prepare="diff(4)").cmfm.transform(raw[:4])
    fit = raw.cmfm.fit(prepare="detrend")
    with refused("has no labels"):
        fit.cmfm.transform(raw.drop_vars("time"))
    with refused("not labelled by dates"):
        fit.cmfm.transform(raw.assign_coords(time=np.arange(72)))
    daily = levels(times=pd.date_range("2001", periods=50))
    with refused("noleap calendar"):
        daily.cmfm.fit(prepare="detrend").cmfm.transform(daily.convert_calendar("noleap"))
