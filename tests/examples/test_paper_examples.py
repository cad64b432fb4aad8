"""The scripts that regenerate the paper's tables."""

import importlib
import re
import subprocess
import sys
import zipfile
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcmfm
from tests.support import real_data

SCRIPTS = Path(__file__).resolve().parents[2] / "examples" / "paper"
COMPARISON = re.compile(r"\*\*(\S+)\*\* (\S+) \((\S+)–(\S+)\)")
MONTHS = pd.date_range("1963-07-01", periods=66, freq="MS")


@pytest.fixture
def script(monkeypatch):
    """Imports a script, and forgets it afterwards: its name is not unique among the examples."""
    monkeypatch.syspath_prepend(SCRIPTS)
    yield importlib.import_module
    for path in SCRIPTS.glob("*.py"):
        sys.modules.pop(path.stem, None)


def comparisons(text):
    """(line, column, [paper, mean, lowest, highest]) from the tables in a script's output."""
    lines = [COMPARISON.findall(line) for line in text.splitlines()]
    figures = np.array([line for line in lines if line], dtype=float)
    assert (figures[..., 2] <= figures[..., 1]).all()
    assert (figures[..., 1] <= figures[..., 3]).all()
    return figures


def test_case_1_errors_grow_as_factors_weaken(script, capsys):
    script("case1").main(["--quick"])
    ranks, errors = np.split(comparisons(capsys.readouterr().out), 2)
    assert ranks[0, :, 0].tolist() == [0.26, 0.94, 1, 1]
    assert errors[0, :, 0].tolist() == [0.71, 0.18, 0.13, 0.07]
    assert (np.diff(errors[:, [0, 2], 1], axis=0) > 0).all()
    np.testing.assert_array_less(abs(np.log2(errors[:, 0, 1] / errors[:, 0, 0])), 1)
    assert ranks[:, 1, 1].sum() > ranks[:, 0, 1].sum()


def test_one_lag_misses_factors_that_depend_on_the_second(script, capsys):
    script("choice_of_lags").main(["--quick"])
    figures = comparisons(capsys.readouterr().out)
    assert figures[0, :, 0].tolist() == [0.12, 0, 2.83, 4.37]
    errors = figures[:, 2:, 1]
    assert (errors[0] > 3 * errors[1:]).all()
    assert (errors[:, 0] < errors[:, 1]).all()


def test_case_2_finds_five_remainder_rows_only_where_the_bound_allows(script, capsys):
    script("case2").main(["--quick", "--sizes", "20x20", "40x20"])
    figures = comparisons(capsys.readouterr().out)
    assert figures[1, :, 0].tolist() == [0.15, 0.99, 1]
    assert (figures[::2, 2, 1] == 0).all()
    assert figures[1, 2, 1] > 0.5


def test_a_script_runs_from_any_folder(tmp_path):
    command = [sys.executable, "-X", "utf8", SCRIPTS / "case2.py", "--quick", "--draws", "1"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert (done.returncode, done.stderr) == (0, "")
    assert comparisons(done.stdout).shape == (3, 3, 4)


def test_a_draw_keeps_its_loadings_and_every_panel_is_new(script):
    def measure(truth):
        return {"loading": truth.row_loadings.values[0, 0], "value": truth.panel.values[0, 0, 0]}

    options = Namespace(draws=3, replications=2)
    found = script("study").replicate(measure, options, design="case1", steps=5)
    assert (found["loading"][:, 0] == found["loading"][:, 1]).all()
    assert (len(np.unique(found["loading"])), len(np.unique(found["value"]))) == (3, 6)


def test_a_figure_outside_our_range_is_marked(script):
    comparison, draws = script("study").Comparison, np.array([0.2, 0.3, 0.7])
    assert str(comparison(0.5, draws)) == "**0.50** 0.40 (0.20–0.70)"
    assert str(comparison(0.8, draws)) == "**0.80** 0.40 (0.20–0.70) †"


def table(title, names, dates, values):
    lines = [
        f"{date:>6}," + ",".join(f"{value:9.4f}" for value in line)
        for date, line in zip(dates, values, strict=True)
    ]
    return "\r\n".join([title, "," + ",".join(names), *lines, "", ""])


@pytest.fixture
def library(tmp_path):
    """Made-up returns in the layout of French's two files, and the values that they hold."""
    rng = np.random.default_rng(0)
    returns, factors = rng.normal(1, 5, (66, 100)).round(4), rng.normal(0, 4, (66, 4)).round(2)
    returns[[10, 20], [9, 90]] = -99.99, -999
    names = [f"ME{me} BM{bm}" for me in range(1, 11) for bm in range(1, 11)]
    names[0], names[9], names[90], names[99] = "SMALL LoBM", "SMALL HiBM", "BIG LoBM", "BIG HiBM"
    dates, research = MONTHS.strftime("%Y%m"), ["Mkt-RF", "SMB", "HML", "RF"]
    texts = {
        "100_Portfolios_10x10.CSV": "Made up, in 2020.\r\nGaps are -99.99 or -999.\r\n\r\n"
        + table("  Average Value Weighted Returns -- Monthly", names, dates, returns)
        + table("  Average Equal Weighted Returns -- Monthly", names, dates, returns + 1)
        + table("  Average Value Weighted Returns -- Annual", names, ["1964"], returns[:1]),
        "F-F_Research_Data_Factors.CSV": "Made up, and a month shorter.\r\n"
        + table("", research, dates[1:], factors[1:])
        + table(" Annual Factors: January-December ", research, ["1964"], factors[:1]),
    }
    for name, text in texts.items():
        (tmp_path / name).write_bytes((text + "© Nobody\r\n").encode("latin-1"))
    returns[[10, 20], [9, 90]] = np.nan
    values = xr.Dataset(
        {
            "ret": (("time", "me", "bm"), returns.reshape(-1, 10, 10)),
            "mkt_rf": ("time", factors[:, 0]),
        },
        {"time": MONTHS, "me": np.arange(1, 11), "bm": np.arange(1, 11)},
    )
    return [tmp_path / name for name in texts], values


@pytest.mark.parametrize("form", ["csv", "zip", "netcdf"])
def test_every_form_of_input_gives_the_market_adjusted_returns(script, library, tmp_path, form):
    files, values = library
    if form == "zip":
        for file in files:
            with zipfile.ZipFile(file.with_suffix(".zip"), "w") as archive:
                archive.write(file, file.name)
        files = [file.with_suffix(".zip") for file in files]
    if form == "netcdf":
        files = [tmp_path / "returns.nc"]
        values.transpose("bm", "time", "me").to_netcdf(files[0])
    expected = (values.ret - values.mkt_rf).sel(time=slice("1964", None))
    xr.testing.assert_allclose(script("fama_french").read_returns(files), expected)


def test_the_fama_french_tables_print_from_the_librarys_files(script, library, capsys):
    script("fama_french").main([str(file) for file in library[0]])
    text = capsys.readouterr().out
    assert "60 months, 1964-01 to 1968-12; 2 gaps" in text
    assert text.count("| ours |") == 8
    counts = re.findall(r"\*\*(\d+)\*\* (\d+) \|$", text, re.MULTILINE)
    assert len(counts) == 20
    # These two are misprints.
    assert [pair for pair in counts if pair[0] != pair[1]] == [("90", "80"), ("16", "12")]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:5000], "without 101 fields"),
        (lambda text: text.replace(b"BIG HiBM", b"Other"), "no column 'BIG HiBM'"),
        (lambda text: b"<html>Not found</html>", "no monthly table"),
    ],
)
def test_a_wrong_download_is_named(script, library, capsys, spoil, message):
    files, _ = library
    files[0].write_bytes(spoil(files[0].read_bytes()))
    with pytest.raises(SystemExit):
        script("fama_french").main([str(file) for file in files])
    assert message in capsys.readouterr().err


@pytest.fixture
def returns(script):
    return script("fama_french").read_returns([real_data("famafrench_10x10.nc")])


@pytest.mark.parametrize("options", [{}, {"by_fold": True}, {"groups": 4, "filled": True}], ids=str)
def test_the_twelve_fama_french_ratios_are_near_the_papers(script, returns, options):
    scores = script("fama_french").cross_validation(returns, **options)
    paper = {
        (3, 3): (0.500, 0.508, 0.460),
        (3, 2): (0.541, 0.548, 0.517),
        (2, 3): (0.533, 0.550, 0.514),
        (2, 2): (0.567, 0.577, 0.557),
    }
    for rank, ratios in paper.items():
        keys = [("full", rank, None), ("constrained", rank, None), ("partial", rank, rank)]
        ours = [float(scores[key].rss_ratio) for key in keys]
        np.testing.assert_allclose(ours, ratios, rtol=0, atol=0.025, err_msg=str(rank))


@pytest.mark.parametrize("model", ["full", "constrained"])
def test_the_rotated_fama_french_loadings_show_the_papers_pattern(script, returns, model):
    loadings = script("fama_french").rotated_loadings(returns)
    (small, middle), (growth, contrast) = loadings[model, "me"], loadings[model, "bm"]
    assert small[:5].min() > max(0.3, small[5:].max())
    assert small[9] < 0
    assert middle[5:9].min() > max(0.3, abs(middle[:5]).max(), middle[9])
    assert growth[0] > growth[1:4].max()
    assert growth[1:4].min() > abs(growth[4:]).max()
    assert contrast[0] > 0 > contrast[1:].max()
    for dim in ("me", "bm"):
        cosines = (loadings[model, dim] * script("published").LOADINGS[model, dim]).sum(axis=1)
        assert cosines.min() > 0.95


def test_robust_weights_keep_2020_from_moving_the_euro_area_s_countries(script):
    quarters = script("euro_area").read_quarters(real_data("tables/ea_DEdata.xlsx").parent)
    options = script("euro_area").COMMON | {"rank": (2, 4)}
    calm = quarters.where(quarters.quarter.dt.year != 2020).cmfm.fit(**options)
    plain, robust = (quarters.cmfm.fit(**options, robust=on) for on in (False, True))
    moves = [xcmfm.subspace_distance(f.row_loadings, calm.row_loadings) for f in (plain, robust)]
    assert moves[1] < moves[0] / 2
    assert str(robust.step_weight.idxmin().values).startswith("2020-04")
