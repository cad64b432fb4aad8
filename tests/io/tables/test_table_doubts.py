"""Tables that could be misread without a word, and the fixes that messages give."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import xcmfm
from xcmfm import CMFMError, CMFMWarning
from xcmfm.cli.application import app

RNG = np.random.default_rng(0)
PRICES = pd.DataFrame(RNG.normal(50, 5, (24, 3)).round(2), columns=["ore", "wool", "T"])
PRICES.insert(0, "month", pd.period_range("2001-01", periods=24, freq="M"))
FIRMS = pd.MultiIndex.from_product([range(2001, 2013), [*"abc"]], names=["year", "firm"])
FIRMS = pd.DataFrame(RNG.normal(50, 5, (36, 2)).round(2), FIRMS, ["x", "y"]).reset_index()


def csv(table):
    return table.to_csv(index=False)


@pytest.mark.parametrize(
    "peg", [["7.25"] * 12 + ["N/A"] * 12, ["1"] * 24, ["0", "1"] * 12, ["2019"] * 20 + ["2020"] * 4]
)
def test_dates_by_series_have_one_side(read, peg):
    table = PRICES.assign(peg=peg, gone="N/A", never="NA", year=PRICES.month.dt.year)
    panel = read(csv(table))
    assert dict(panel.sizes) == {"month": 24, "series": 4, "measure": 1}
    assert panel.series.values.tolist() == ["ore", "wool", "T", "peg"]
    expected = table[["ore", "wool", "T", "peg"]].replace("N/A", np.nan).astype(float)
    np.testing.assert_array_equal(panel[..., 0], expected)
    assert panel.year.values.tolist() == [2001] * 12 + [2002] * 12


def test_words_beside_series_are_not_a_side(read):
    table = PRICES.assign(recession=["no"] * 20 + ["yes"] * 4)
    with pytest.warns(CMFMWarning, match="'recession' was left out.*--var ore,wool,T"):
        xr.testing.assert_identical(read(csv(table)), read(csv(PRICES)))


def test_a_repeated_date_does_not_turn_a_series_into_a_key(read):
    table = pd.concat([PRICES.assign(peg=[1, 2] * 12), PRICES[:1].assign(peg=2)])
    with pytest.raises(CMFMError, match=r"duplicate keys \(month\).*differ in 'peg'"):
        read(csv(table))


def test_empty_columns_leave_a_long_table_long(read):
    table = FIRMS.assign(item="gdp", label=np.nan, flag="..").drop(columns="y")
    assert dict(read(csv(table)).sizes) == {"year": 12, "firm": 3, "item": 1}


@pytest.mark.parametrize(
    "note",
    ["Rebased, twice.\nSee 1, 2.", "a,b\nc,d,e\nf,g", 'A 5" disk;\r\nor, "two", three', "a\n,,"],
)
@pytest.mark.parametrize("delimiter", ",;\t")
def test_valid_quoting_is_read(save, note, delimiter):
    note = note.replace(",", delimiter)
    table = pd.DataFrame({"firm": ["a", "b"], "zone": ["n", "s"], "note": [note, '7"']})
    panel = xr.DataArray([1, 2], {"firm": ["a", "b"]})
    panel = xcmfm.attach_labels(panel, "firm", save(table.to_csv(index=False, sep=delimiter)))
    assert panel.note.values.tolist() == [note.strip(), '7"']


def test_ditto_marks_do_not_swallow_a_row(read):
    with pytest.raises(CMFMError, match="line 3: a quote"):
        read('year,firm,x\n2001,a,1\n2002,",2\n2003,",3\n')


def with_formulas(path, results):
    with pd.ExcelWriter(path, engine="xlsxwriter") as book:
        FIRMS.to_excel(book, index=False)
        for row, result in enumerate(results, 2):
            book.sheets["Sheet1"].write_formula(f"D{row}", f"=C{row}*2", value=result)
    return path


def test_formulas_need_their_results(tmp_path, read):
    with pytest.raises(CMFMError, match=r"formula in D2.*never calculated"):
        xcmfm.read_table(with_formulas(tmp_path / "a.xlsx", [0] * 36))
    panel = xcmfm.read_table(with_formulas(tmp_path / "b.xlsx", range(36)))
    assert panel.sel(measure="y").values.ravel().tolist() == list(range(36))
    with pytest.raises(CMFMError, match=r"line 2.*but a formula"):
        read(csv(FIRMS.assign(y=[f"=C{n}*2" for n in range(36)])))


@pytest.mark.parametrize("sentinel", [-99.99, -999, 1e20, -1e20, 1e30, -1e30])
@pytest.mark.parametrize("spread", [1, 40, 2000])
def test_a_repeated_sentinel_is_named_among_volatile_values(read, sentinel, spread):
    table = FIRMS.assign(x=np.random.default_rng(1).normal(0, spread, 36).round(2))
    table.loc[:4, "x"] = sentinel
    with pytest.warns(CMFMWarning, match="line 2.*cells that do: 5") as caught:
        read(csv(table))
    (marker,) = re.findall(r"--missing-value (\S+)\)", str(caught[0].message))
    assert read(csv(table), missing_values=marker).isnull().sum() == 5


def test_a_sentinel_in_float32_and_spread_over_columns(tmp_path):
    table = FIRMS.assign(x=np.linspace(-60, 80, 36), y=np.linspace(90, -70, 36))
    table.loc[3, "x"] = table.loc[7, "y"] = -99.99
    table.astype({"x": "f4", "y": "f4"}).to_parquet(tmp_path / "a.parquet")
    with pytest.warns(CMFMWarning, match="--missing-value -99.99"):
        xcmfm.read_table(tmp_path / "a.parquet")


def test_a_real_value_that_looks_like_a_sentinel_is_quiet(read):
    counts = np.random.default_rng(0).integers(-120, 120, (3000, 2))
    assert (counts == -99).sum() > 10
    table = pd.DataFrame(counts, columns=["a", "b"]).rename_axis("step")
    np.testing.assert_array_equal(read(table.to_csv())[..., 0], counts)


def test_a_missing_value_that_matches_nothing_is_reported(read):
    table = FIRMS.assign(x=FIRMS.x.mask(FIRMS.year == 2001, -7.0), y=["?", *FIRMS.y[1:]])
    with pytest.warns(CMFMWarning, match="holds '-888', 'secret', which"):
        read(csv(table), missing_values=[-7, "?", -888, "secret"])


@pytest.mark.parametrize("cell", ["<0.5", "about 3", "12 kg", "1.5bn"])
def test_a_cell_with_a_number_in_it_is_never_offered_as_a_gap(read, cell):
    with pytest.raises(CMFMError, match="line 2") as caught:
        read(csv(FIRMS.assign(y=[cell, *FIRMS.y[1:]])))
    assert "missing_values=" not in str(caught.value)


LONG = FIRMS.melt(["year", "firm"], var_name="item", value_name="it's $5")
PASTED = {
    "gap": (FIRMS.assign(y=["don't know", *FIRMS.y[1:]]), "--missing-value", 71),
    "dash": (FIRMS.assign(y=["--", *FIRMS.y[1:]]), "--missing-value", 71),
    "value": (LONG.assign(other=np.arange(72) + 0.5), "--var", 72),
    "time": (FIRMS.assign(year=FIRMS.year - 2000).rename(columns={"year": "my n"}), "--dims", 72),
}


@pytest.mark.filterwarnings("default::xcmfm.CMFMWarning")
@pytest.mark.parametrize(("table", "flag", "count"), PASTED.values(), ids=PASTED)
def test_the_fix_can_be_pasted(save, tmp_path, table, flag, count):
    command = ["fit", str(save(csv(table))), "-o", str(tmp_path / "fit.nc"), "--rank", "1"]
    (fix,) = re.findall(rf"\(({flag} .*?)\)\.", CliRunner().invoke(app, command).stderr)
    run = CliRunner().invoke(app, command + shlex.split(fix))
    assert run.exit_code == 0
    assert flag not in run.stderr
    assert xcmfm.load(tmp_path / "fit.nc").missing_fraction == pytest.approx(1 - count / 72)


def test_the_code_of_a_lone_firm_is_still_a_key(read):
    assert read(csv(PRICES.assign(permno=10107))).dims == ("month", "permno", "measure")


def test_a_fit_names_the_empty_columns_of_new_data(read):
    table = FIRMS.assign(z=FIRMS.x - FIRMS.y)
    fit = read(csv(table)).cmfm.fit(rank=1)
    new = read(csv(table.assign(y=np.nan)))
    assert new.measure.values.tolist() == ["x", "z"]
    named = read(csv(table.assign(y=np.nan)), value=["x", "y", "z"])
    np.testing.assert_allclose(fit.cmfm.transform(new), fit.cmfm.transform(named))


UNITS = pd.concat([LONG.assign(**{"unit of": unit}) for unit in ("it's $, real", "US$")])
SEXES = pd.concat([FIRMS.assign(sex=sex) for sex in "FM"]).rename(columns={"x": "x, real"})
CHOICES = {
    "fourth key": csv(UNITS),
    "measures": csv(SEXES),
    "tables": f"Prices\n{csv(PRICES)}\nFirms\n{csv(FIRMS)}",
    "frequency": csv(pd.concat([PRICES, PRICES[:2].assign(month=["2001", "2002"])])),
    "day or month": csv(PRICES[:12].assign(month=[f"{n}/2/2001" for n in range(1, 13)])),
}


@pytest.mark.filterwarnings("default::xcmfm.CMFMWarning")
@pytest.mark.parametrize("content", CHOICES.values(), ids=CHOICES)
def test_each_choice_that_a_refusal_offers_gives_a_fit(save, tmp_path, content):
    command = ["fit", str(save(content)), "-o", str(tmp_path / "fit.nc"), "--rank", "1"]
    fixes = re.findall(r"\((--.*?)\)", CliRunner().invoke(app, command).stderr)
    assert fixes
    for fix in fixes:
        run = CliRunner().invoke(app, command + shlex.split(fix))
        assert run.exit_code == 0, run.stderr


def test_a_flagged_number_given_as_a_gap_is_questioned(read):
    with pytest.warns(CMFMWarning, match="the number 125 with the flag 'b'"):
        read(csv(FIRMS.assign(y=["125 b", *FIRMS.y[1:]])), missing_values="125 b")
