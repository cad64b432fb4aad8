"""The cycle and the trend come from the time labels, of whatever kind, and follow new data."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcmfm
from tests.preparation.by_hand import (
    anomalies,
    diff,
    indicators,
    levels,
    prepared_by,
    regressed,
    seasonal_and_trend,
)

pytestmark = pytest.mark.filterwarnings("ignore:Time dimension .* skips steps")

MONTHS = pd.date_range("2001-03-01", periods=60, freq="MS")
MONTHLY = {
    "month ends": MONTHS + pd.offsets.MonthEnd(),
    "mid-month": MONTHS + pd.Timedelta("14D12h"),
    "periods": MONTHS.to_period("M"),
    "zoned": MONTHS.tz_localize("Europe/Berlin"),
    "text": list(MONTHS.strftime("%YM%m")),
    "codes": MONTHS.year * 100 + MONTHS.month,
    **{
        name: xr.date_range("0850-03-01", periods=60, freq="MS", calendar=name, use_cftime=True)
        for name in ("noleap", "360_day", "julian")
    },
}


def same(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=1e-9, rtol=0)


def made(raw, steps, train=slice(None)):
    return prepared_by(raw[train].cmfm.fit(rank=1, prepare=steps), raw)


@pytest.mark.parametrize("kind", MONTHLY)
def test_new_data_that_starts_earlier_or_later(kind):
    raw, train = levels(times=MONTHLY[kind]), slice(7, 47)
    expected = seasonal_and_trend(levels(times=MONTHS), train).values
    fit = raw[train].cmfm.fit(rank=1, prepare="seasonal,detrend")
    for part in (slice(None), slice(0, 5), slice(50, 60), slice(53, 54)):
        same(fit.cmfm.residuals(raw[part]), expected[part] - signal(fit, raw[part]))


def signal(fit, data):
    return fit.cmfm.reconstruct(fit.cmfm.transform(data)).values


def test_a_single_step_with_no_time_dimension():
    raw = levels()
    fit = raw.cmfm.fit(rank=1, prepare="log,seasonal,detrend")
    same(fit.cmfm.residuals(raw[17]), fit.cmfm.residuals(raw)[17])


@pytest.mark.parametrize("chunks", [None, 7])
def test_times_out_of_order_are_differenced_in_order(chunks):
    raw = levels()
    fit = raw.cmfm.fit(rank=1, prepare="seasonal,diff")
    for order in (np.arange(72)[::-1], np.random.default_rng(0).permutation(72)):
        given = raw[order] if chunks is None else raw[order].chunk(time=chunks)
        same(fit.cmfm.residuals(given), fit.cmfm.residuals(raw)[order])
        same(given.cmfm.fit(rank=1, prepare="seasonal,diff").factors, fit.factors)


def test_quarters():
    raw = levels(times=pd.date_range("2001-01-01", periods=30, freq="QE"))
    same(made(raw, "seasonal"), anomalies(raw, "time.quarter"))


@pytest.mark.parametrize("steps", ["seasonal", "seasonal(3)", "seasonal(12)"])
def test_the_months_of_a_single_season(steps):
    whole = levels(120)
    winters = whole.sel(time=whole["time.season"] == "DJF")
    months = winters["time.year"] * 12 + winters["time.month"]
    expected = regressed(winters, [indicators(winters["time.month"]), months - months[0]])
    same(made(winters, [steps, "detrend"]), expected)
    with pytest.raises(xcmfm.CMFMError, match="no seasonal mean for '2001-03-01"):
        winters.cmfm.fit(prepare=steps).cmfm.transform(whole)


@pytest.mark.parametrize("freq", ["h", "6h", "30min"])
@pytest.mark.parametrize("zone", [None, "America/New_York"])
def test_the_time_of_day(freq, zone):
    times = pd.date_range("2020-03-05 06:00", periods=300, freq=freq, tz=zone)
    raw = levels(times=times, rows=2, cols=2)
    places = indicators(np.arange(300) % 4 if freq == "6h" else times.hour * 60 + times.minute)
    same(made(raw, "seasonal", slice(20, 280)), regressed(raw, [places], slice(20, 280)))


def waves(fraction, count=3):
    return [f(2 * np.pi * n * fraction) for n in range(1, count + 1) for f in (np.cos, np.sin)]


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_daily_data_gets_annual_harmonics(calendar):
    times = xr.date_range("2003-05-01", periods=1000, calendar=calendar)
    raw = levels(times=times, rows=2, cols=2)
    raw[100:300, 0, 0] = np.nan
    fraction = ((raw["time.dayofyear"] - 1) / raw.time.dt.days_in_year).values
    columns = [np.ones(1000), np.arange(1000), *waves(fraction)]
    same(made(raw, "seasonal,detrend", slice(90, 950)), regressed(raw, columns, slice(90, 950)))


def test_the_days_of_a_single_season_get_fewer_harmonics():
    days = pd.date_range("2001-01-01", "2003-12-31")
    summers = days[days.month.isin([6, 7, 8])]
    raw = levels(times=summers, rows=2, cols=2)
    columns = [np.ones(len(raw)), *waves((summers.day_of_year.values - 1) / 365, 1)]
    same(made(raw, "seasonal"), regressed(raw, columns))


def test_years_of_hours_get_both_cycles():
    times = pd.date_range("2001-01-01", periods=2 * 730, freq="12h")
    raw = levels(times=times, rows=2, cols=2)
    columns = [indicators(times.hour), *waves(np.arange(len(times)) / 730)]
    same(made(raw, "seasonal"), regressed(raw, columns))


def test_a_series_of_a_few_weeks_does_not_swing_wildly():
    raw = levels(times=pd.date_range("2001-01-01", periods=800), rows=2, cols=2)
    seen = raw.copy()
    seen[40:, 0, 0] = np.nan
    with pytest.warns(xcmfm.CMFMWarning, match="annual cycle of 1 series.*c000"):
        fit = seen.cmfm.fit(rank=1, prepare="seasonal")
    assert abs(fit.prepare_slopes).max() < 100


def test_the_days_of_the_working_week():
    days = pd.bdate_range("2020-01-01", periods=90).delete([30, 61])
    raw = levels(times=days)
    same(
        made(raw, "seasonal(5)", slice(3, 70)),
        regressed(raw, [indicators(days.day_of_week)], slice(3, 70)),
    )


@pytest.mark.parametrize(
    "times",
    [np.arange(5, 65), np.round(1990 + np.arange(60) / 12, 2), pd.to_timedelta(range(60), "h")],
)
def test_a_cycle_on_numbers(times):
    raw, train = levels(times=times), slice(5, 50)
    same(made(raw, "seasonal(12)", train), regressed(raw, [indicators(np.arange(60) % 12)], train))


def test_a_trend_follows_skipped_years():
    years = np.delete(np.arange(1980, 2020), [3, 4, 20])
    raw = levels(times=years)
    same(made(raw, "detrend", slice(30)), regressed(raw, [years**0, years - 2000], slice(30)))


def test_no_labels_count_positions():
    raw = levels().drop_vars("time")
    fit = raw.cmfm.fit(rank=1, prepare="seasonal(12),diff")
    same(prepared_by(fit, raw), diff(anomalies(levels())))
    with pytest.warns(xcmfm.CMFMWarning, match="as if it began where the fitted data did"):
        fit.cmfm.transform(raw[:30])


@pytest.mark.parametrize("freq", ["10ms", "1500ms", "7min", "90min", "36h", "D", "W", "5D"])
def test_a_counted_cycle_on_steps_of_any_length(freq):
    raw, train = levels(times=pd.date_range("2001", periods=40, freq=freq)), slice(3, 30)
    same(made(raw, "seasonal(5)", train), regressed(raw, [indicators(np.arange(40) % 5)], train))


def test_differences_of_new_data_with_other_steps():
    raw = levels()
    fit = raw.cmfm.fit(rank=1, prepare="diff")
    with pytest.warns(xcmfm.CMFMWarning, match="3 times as long as those that were fitted"):
        fit.cmfm.transform(raw[::3])
    with pytest.warns(xcmfm.CMFMWarning, match="skips steps"):
        fit.cmfm.residuals(raw.drop_isel(time=20))
