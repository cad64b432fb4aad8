"""Which columns become dimensions, values and coordinates."""

import numpy as np
import pandas as pd
import plotly.express as px
import pytest
import xarray as xr
from statsmodels.datasets import grunfeld

from xcmfm import CMFMError, CMFMWarning


def frame(**keys):
    """Every combination of the keys, with a different x in each row."""
    table = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    return table.assign(x=np.arange(len(table)) + 0.5)


def csv(table):
    return table.to_csv(index=False)


LONG = frame(year=[2001, 2002, 2003], firm=["a", "b", "c"], item=["p", "q"])
WIDE = frame(year=[2001, 2002, 2003], firm=["a", "b", "c"]).assign(y=lambda table: -table.x)


@pytest.mark.parametrize("index", [True, False])
def test_gapminder(read, index):
    table = px.data.gapminder()
    panel = read(table.to_csv(index=index))
    assert panel.dims == ("year", "country", "measure")
    expected = table.set_index(["year", "country"])[["lifeExp", "pop", "gdpPercap"]]
    np.testing.assert_array_equal(panel.values.reshape(-1, 3), expected.sort_index())
    norway = panel.sel(country="Norway")
    assert (norway.continent, norway.iso_alpha, norway.iso_num) == ("Europe", "NOR", 578)


@pytest.mark.parametrize("index", [True, False])
def test_grunfeld(read, index):
    panel = read(grunfeld.load_pandas().data.to_csv(index=index))
    assert dict(panel.sizes) == {"year": 20, "firm": 11, "measure": 3}
    assert panel.measure.values.tolist() == ["invest", "value", "capital"]
    assert panel.sel(year=1935, firm="General Motors").values.tolist() == [317.6, 3078.5, 2.8]


def test_keys_come_in_the_files_order_and_absent_cells_are_nan(read):
    table = LONG[["item", "x", "year", "firm"]].drop(index=4)
    expected = table.set_index(["year", "item", "firm"]).x.to_xarray()
    xr.testing.assert_identical(read(csv(table)), expected)


@pytest.mark.parametrize("rows", [list("abcdefghijklmnopqrst"), list(range(20))])
@pytest.mark.parametrize("top", [5, 800])
def test_values_that_recur_are_not_taken_for_keys(read, rows, top):
    table = frame(t=range(40), row=rows, maturity=[0.25, *range(1, 10)])
    table["x"] = np.random.default_rng(0).integers(top, size=len(table))
    expected = table.set_index(["t", "row", "maturity"]).x.to_xarray().astype(float)
    xr.testing.assert_identical(read(csv(table)), expected)


def test_of_a_code_and_its_name_the_first_is_the_key(read):
    table = WIDE.copy()
    table.insert(0, "permno", table.firm.map({"a": 30, "b": 4, "c": 100}))
    panel = read(csv(table))
    assert panel.dims == ("year", "permno", "measure")
    assert panel.firm.values.tolist() == ["b", "a", "c"]


def test_constant_columns_become_coordinates(read):
    table = LONG.assign(
        region=LONG.firm.map({"a": "NA", "b": "EU", "c": "NA"}).mask(LONG.year > 2001),
        sic=LONG.firm.map({"a": "01", "b": "10", "c": "01"}),
        size=LONG.firm.map({"a": 1.5, "b": 2.5}),
        kind=LONG["item"].map({"p": "price", "q": "volume"}),
    )
    panel = read(csv(table))
    assert panel.dims == ("year", "firm", "item")
    assert panel.region.values.tolist() == ["NA", "EU", "NA"]
    assert panel.sic.values.tolist() == ["01", "10", "01"]
    assert panel.kind.to_series().to_dict() == {"p": "price", "q": "volume"}
    np.testing.assert_array_equal(panel["size"], [1.5, 2.5, np.nan])


def test_sparse_and_common_series_are_measures_and_empty_ones_only_if_named(read):
    table = WIDE.assign(census=WIDE.x.where(WIDE.year == 2001), none=np.nan, oil=WIDE.year / 8)
    assert read(csv(table)).measure.values.tolist() == ["x", "y", "census", "oil"]
    assert read(csv(table), value=["none", "x"]).measure.values.tolist() == ["none", "x"]


def test_varying_text_is_left_out_with_a_warning(read):
    table = WIDE.assign(flag=["e", "f"] * 4 + ["p"])
    with pytest.warns(CMFMWarning, match="'flag' was left out"):
        xr.testing.assert_identical(read(csv(table)), read(csv(WIDE)))
    xr.testing.assert_identical(read(csv(table), value=["x", "y"]), read(csv(WIDE)))


def test_dims_and_value(read):
    long, wide = read(csv(LONG)), read(csv(WIDE))
    swapped = read(csv(LONG), dims=("YEAR", "item", "firm"))
    xr.testing.assert_identical(swapped, long.transpose("year", "item", "firm"))
    xr.testing.assert_identical(read(csv(WIDE), dims=("year", "firm")), wide)
    assert read(csv(WIDE), dims=("year", "measure", "firm")).dims == ("year", "measure", "firm")
    xr.testing.assert_identical(read(csv(WIDE), value=["y", "x"]), wide.sel(measure=["y", "x"]))
    assert (read(csv(LONG.assign(y=-LONG.x)), value="y").values == -long.values).all()


def test_a_long_table_with_one_item_is_still_long(read):
    panel = read(csv(LONG[LONG["item"] == "p"]))
    assert dict(panel.sizes) == {"year": 3, "firm": 3, "item": 1}


@pytest.mark.parametrize(
    ("part", "second"),
    [
        ({"quarter": ["Q1", "Q2"]}, "04"),
        ({"month": [1, 12]}, "12"),
        ({"month": ["Jan", "May"]}, "05"),
    ],
)
def test_year_and_its_part_are_joined(read, part, second):
    panel = read(csv(frame(year=[2001], **part, firm=["a", "b"], item=["p", "q"])))
    np.testing.assert_array_equal(panel.time, np.array(["2001-01", f"2001-{second}"], "M8[ns]"))
    assert panel.values.ravel().tolist() == [n + 0.5 for n in range(8)]


def test_a_date_outranks_its_year(read):
    table = frame(date=["2001-01", "2001-07", "2002-01"], firm=["a", "b"])
    table.insert(0, "year", table.date.str[:4])
    panel = read(csv(table))
    assert dict(panel.sizes) == {"date": 3, "firm": 2, "measure": 1}
    assert panel.year.values.tolist() == [2001, 2001, 2002]


def test_an_unnamed_index_of_dates_is_time(read):
    table = frame(when=["2001-01-31", "2001-02-28"], firm=["a", "b"]).set_index("when")
    assert read(table.rename_axis(None).to_csv()).dims == ("time", "firm", "measure")


NUMBERED = frame(t=range(3), i=range(3), j=range(3))
REFUSED = {
    "repeat": (pd.concat([LONG, LONG[1:2]]), {}, r"\(2001, a, q\) on lines 3, 20"),
    "revision": (pd.concat([WIDE, WIDE[:1].assign(x=9)]), {}, "lines 2, 11.*differ in 'x'"),
    "numbered repeat": (pd.concat([NUMBERED, NUMBERED[:1]]), {}, r"\(t, i, j\).*lines 2, 29"),
    "all twice": (pd.concat([LONG, LONG]), {}, r"\(year, firm, item\).*15 more"),
    "four keys": (frame(t=[1, 2], a=[*"ab"], b=[*"cd"], c=[*"ef"]), {}, "differ in 'c'"),
    "two values": (LONG.assign(y=-LONG.x), {}, "--var x"),
    "no values": (LONG.drop(columns="x"), {}, "column of numbers"),
    "no time": (frame(a=[1, 2], b=[*"ab"]), {}, "looks like time.*--dims"),
    "two times": (frame(a=[2001, 2002], b=[1990, 1991]), {}, "'a', 'b' could be time"),
    "typo": (LONG, {"dims": ("year", "firms", "item")}, "Did you mean 'firm'"),
    "two roles": (LONG, {"dims": ("year", "firm", "x"), "value": "x"}, "named twice"),
    "taken name": (WIDE.rename(columns={"firm": "measure"}), {}, "Rename"),
}


@pytest.mark.parametrize(("table", "options", "message"), REFUSED.values(), ids=REFUSED)
def test_refused(read, table, options, message):
    with pytest.raises(CMFMError, match=message):
        read(csv(table), **options)


@pytest.mark.parametrize("dims", [None, ("t", "a", "b")])
def test_an_enormous_empty_cube_is_refused(read, dims):
    rows = "".join(f"{n},a{n},b{n * 7 % 5000},{n}.5\n" for n in range(5000))
    with pytest.raises(CMFMError, match=r"nearly empty.*10,000,000 cells.*1% full"):
        read("t,a,b,x\n" + rows, dims=dims)
