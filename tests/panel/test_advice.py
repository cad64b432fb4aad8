"""The fixes that messages give, taken from their text and tried."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import xcmfm
from tests.support import macro, no_computing
from xcmfm import CMFMError, CMFMWarning
from xcmfm.cli import app


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)


def follow(line, which=0):
    """Run a command that is refused, then run it with the flags that the message gives."""
    refused = run(line)
    assert refused.exit_code == 2
    flags = re.findall(r"\((--.*?)\)(?:[.,]|$| )", refused.stderr)[which]
    mended = run(f"{line} {flags}")
    assert (mended.exit_code, mended.stderr) == (0, "")


def test_infinities_become_gaps():
    panel = macro()
    panel[3, 2, 1], panel[9, 0, 0] = np.inf, -np.inf
    panel.to_netcdf("a.nc")
    follow("fit a.nc -o f.nc")
    assert float(xcmfm.load("f.nc").missing_fraction) == 2 / panel.size
    follow("reconstruct f.nc a.nc --impute -o out.nc")


@pytest.mark.parametrize(("spec", "gap"), [("region", ""), ("gdp", np.nan), ("C(code)", np.nan)])
def test_only_the_entries_without_a_value_are_dropped(spec, gap):
    panel = macro().assign_coords(code=lambda p: p.gdp.round(), gdp=lambda p: p.gdp * 1e9)
    name = spec.removeprefix("C(").removesuffix(")")
    panel = panel.assign_coords({name: panel[name].where(panel.country != "c005", gap)})
    panel.to_netcdf("a.nc")
    follow(f"fit a.nc -o f.nc --rank 1 --constrain 'country={spec}'")
    assert set(panel.country.values) - set(xcmfm.load("f.nc").country.values) == {"c005"}


@pytest.mark.parametrize(("which", "cells"), [(0, 108), (1, 216)])
def test_a_fourth_dimension_is_selected_or_stacked(which, cells):
    runs = xr.concat([macro(seed=n).drop_vars("gdp") for n in range(2)], "run")
    runs.assign_coords(run=["it's one", "two"]).to_netcdf("a.nc")
    follow("fit a.nc -o f.nc", which)
    assert xcmfm.load("f.nc").center.size == cells


def test_aligning_keeps_all_that_the_fit_knows():
    panel = macro()
    panel[:, 1:].cmfm.fit(rank=2).cmfm.save("f.nc")
    panel[:, :-1].to_netcdf("a.nc")
    follow("reconstruct f.nc a.nc --impute -o out.nc")
    filled = xr.load_dataarray("out.nc")
    np.testing.assert_array_equal(filled[:, :-1], panel[:, 1:-1])
    assert filled.notnull().all()


def test_complex_values_keep_both_parts():
    data = macro() + 1j * macro(seed=1).values
    with pytest.raises(CMFMError) as refusal:
        data.cmfm.fit()
    parts = eval(re.search(r"xr\.concat\(.*?\)", str(refusal.value))[0], {"xr": xr, "data": data})
    fit = parts.cmfm.fit(dims=("time", "country", ("indicator", "part")))
    assert fit.center.size == 2 * data[0].size


def test_constant_series_are_said_to_get_a_signal():
    panel = macro()
    panel[:, 0, 0] = 3
    with pytest.warns(CMFMWarning, match="still get a signal"):
        fit = panel.cmfm.fit(rank=2)
    assert fit.cmfm.reconstruct()[:, 0, 0].std() > 0.01


@pytest.mark.filterwarnings("default::xcmfm.CMFMWarning")
@pytest.mark.parametrize(
    "command",
    ["transform f.nc a.nc", "reconstruct f.nc a.nc --residuals", "forecast f.nc --data a.nc"],
)
def test_the_shell_warns_of_unlike_data(command):
    macro().cmfm.fit(rank=2).cmfm.save("f.nc")
    (macro() + 273).assign_attrs(units="K").to_netcdf("a.nc")
    said = run(f"{command} -o out.nc").stderr
    assert said.count("is in 'K'") == said.count("far outside") == 1


MONTHS = pd.date_range("2001-01-01", periods=60, freq="MS")
AXES = {
    "months": MONTHS,
    "middles": MONTHS + pd.to_timedelta(MONTHS.days_in_month / 2, "D"),
    "quarter ends": pd.date_range("2001-03-31", periods=60, freq="QE"),
    "weekdays": pd.bdate_range("2001-01-01", periods=60),
    "zoned days": pd.date_range("2001-03-01", periods=60, tz="Europe/Paris"),
    "zoned hours": pd.date_range("2001-10-27", periods=60, freq="h", tz="Europe/Paris"),
    "periods": pd.period_range("2001Q1", periods=60, freq="Q"),
    "no leap": xr.date_range("2001-01-01", periods=60, freq="MS", calendar="noleap"),
    "years": np.arange(1900, 2020, 2),
    "codes": MONTHS.strftime("%Y%m").astype(int),
    "text": MONTHS.strftime("%Y-%m"),
}


@pytest.mark.parametrize("times", AXES.values(), ids=AXES)
def test_skipped_steps_come_back_as_gaps(times):
    whole = macro().assign_coords(time=times, run=("time", np.ones(60)))
    skipped = [1, 15, *range(20, 45), 50]
    data = whole.drop_isel(time=skipped)
    with pytest.warns(CMFMWarning, match=r"use data\.cmfm\.fill_steps\(\)"):
        data.cmfm.fit(rank=1)
    with no_computing():
        filled = data[::-1].chunk().cmfm.fill_steps()
    as_dates = isinstance(times[0], str) or times[0] == 200101
    assert filled.indexes["time"].equals(MONTHS if as_dates else whole.indexes["time"])
    np.testing.assert_array_equal(filled.drop_isel(time=skipped), data)
    assert filled[skipped].isnull().all()
    filled.cmfm.fit(rank=1)


def test_times_that_gaps_cannot_make_even_get_no_such_advice():
    data = macro().assign_coords(time=np.r_[0:200:4, 200:210])
    with pytest.warns(CMFMWarning, match="average over even periods"):
        data.cmfm.fit(rank=1)


@pytest.mark.parametrize(
    ("times", "kept"),
    [(np.r_[0:32, 30:58], 58), (np.zeros(60), 60), (np.arange(60) // 12 + 2001, 60)],
    ids=["overlap", "placeholders", "too coarse"],
)
def test_repeated_times_lose_only_copies(times, kept):
    data = macro().assign_coords(time=times)
    with pytest.raises(CMFMError) as refusal:
        data.cmfm.fit()
    (call,) = re.findall(r"drop_\w+\('time'\)", str(refusal.value))
    assert len(eval(f"data.{call}").cmfm.fit().factors) == kept
    data.to_netcdf("a.nc")
    follow("fit a.nc -o f.nc")
    assert len(xcmfm.load("f.nc").factors) == kept
