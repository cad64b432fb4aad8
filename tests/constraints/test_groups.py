"""Bare names and bins. Expected groups are written out, or come from pandas' cut and qcut."""

import subprocess
import sys

import dask.array as da
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from xcmfm import CMFMError, CMFMWarning
from xcmfm.constraints import basis as basis_module
from xcmfm.constraints import build_basis
from xcmfm.panel.labels import Axis

DAYS = ["2021-01-01", "2020-01-01", "2021-01-01"]


@pytest.mark.parametrize("coordinate", ["g", "firm"])
@pytest.mark.parametrize(
    ("labels", "names"),
    [
        (["Tech", "Retail", "Tech"], ["Retail", "Tech"]),
        (np.array(["b", "a", "b"], dtype=object), ["a", "b"]),
        (pd.array(["b", "a", "b"], dtype="string"), ["a", "b"]),
        (np.array(["Énergie".encode(), b"Banque", "Énergie".encode()]), ["Banque", "Énergie"]),
        (["Côte", "Cote", "Côte"], ["Cote", "Côte"]),
        ([10, 9, 10], ["9", "10"]),
        ([2**60 + 1, 2**60, 2**60 + 1], ["1152921504606846976", "1152921504606846977"]),
        (pd.array([10, 9, 10], dtype="Int64"), ["9", "10"]),
        ([True, False, True], ["False", "True"]),
        (np.array(["a", 1, "a"], dtype=object), ["1", "a"]),
        (pd.to_datetime(DAYS), ["2020-01-01", "2021-01-01"]),
        (pd.PeriodIndex(DAYS, freq="Q"), ["2020Q1", "2021Q1"]),
        (pd.Categorical(["hi", "lo", "hi"], ["lo", "mid", "hi"]), ["lo", "hi"]),
        (pd.Categorical([0.5, 2.0, 0.5], [2.0, 0.5]), ["2", "0.5"]),
        (pd.cut([3, 1, 4], [0, 2, 4]), ["(0, 2]", "(2, 4]"]),
        (["1/0", "0 + a", "1/0"], ["0 + a", "1/0"]),
    ],
)
def test_one_column_per_group(build, coordinate, labels, names):
    basis = build(coordinate, **{coordinate: labels})
    assert basis.names.tolist() == names
    assert basis.matrix.tolist() == [[0, 1], [1, 0], [0, 1]]
    assert basis.codes.tolist() == [1, 0, 1]
    assert basis.codes.dtype == np.intp
    assert basis.description == coordinate


def test_multiindex_levels():
    index = pd.MultiIndex.from_product([["US", "DE"], [10, 2]], names=["country", "years"])
    axis = Axis.of(xr.Dataset(coords=xr.Coordinates.from_pandas_multiindex(index, "bond")), "bond")
    assert build_basis("country", axis).codes.tolist() == [1, 1, 0, 0]
    names = build_basis("years + country", axis).names
    assert names.tolist() == ["years=2", "years=10", "country=DE"]
    whole = build_basis("bond", axis)
    assert whole.names.tolist() == ["DE | 10", "DE | 2", "US | 10", "US | 2"]
    assert whole.codes.tolist() == [2, 3, 0, 1]


def test_dask_coordinates(build):
    g, x = da.from_array(np.array(list("baab")), 2), da.from_array(np.array([0.5, 1, 2, 4]), 2)
    assert build("g", g=g).codes.tolist() == [1, 0, 0, 1]
    assert build("g + x", g=g, x=x).matrix[:, 2].tolist() == [0.5, 1, 2, 4]


@pytest.mark.parametrize("name", ["a + b", "size (USD)", "lambda", "poly", "0", "a`b", "in"])
def test_a_name_is_its_coordinate(build, name):
    assert build(name, **{name: list("yxy")}).names.tolist() == ["x", "y"]
    assert build(name, **{name: [0.5, 1, 2]}).names.tolist() == ["constant", name]


def test_a_float_is_a_line(build):
    basis = build("x", x=[0.5, 2.0, 0.5])
    assert basis.matrix.tolist() == [[1, 0.5], [1, 2], [1, 0.5]]
    assert basis.codes is None


def test_whole_floats_must_say_which(build, assert_span):
    code = [10.0, 20.0, 10.0, 40.0]
    with pytest.raises(CMFMError, match=r"'C\(code\)' for groups, or 'poly\(code, 1\)'"):
        build("code", code=code)
    assert build("C(code)", code=code).names.tolist() == ["10", "20", "40"]
    assert_span(build("poly(code, 1)", code=code), [np.ones(4), code])


@pytest.mark.parametrize("spec", ["g", "C(g)", "g + firm"])
@pytest.mark.parametrize(
    "labels",
    [
        ["a", "", "b"],
        ["a", " \t", "b"],
        np.array([b"a", b"", b"b"]),
        np.array(["a", None, "b"], dtype=object),
        np.array(["a", np.nan, "b"], dtype=object),
        np.array([1, None, 2], dtype=object),
        [1.0, np.nan, 2.0],
        pd.Categorical(["a", None, "b"]),
        pd.array([1, None, 2], dtype="Int64"),
        pd.to_datetime(["2020", None, "2021"]),
    ],
)
def test_absent_labels_are_named(build, spec, labels):
    with pytest.raises(CMFMError, match=r"'g' .* for firm 'Target'\."):
        build(spec, g=labels, firm=["Apple", "Target", "Walmart"])


@pytest.mark.parametrize("other", ["café bar", "Café Bar ", "CaféBar", "Cafe\u0301 Bar"])
def test_lookalikes_warn_and_stay_apart(build, other):
    with pytest.warns(CMFMWarning, match="differ only in case, spaces"):
        assert build("g", g=["Café Bar", other, "Shop"]).names.size == 3


def test_a_gap_cast_to_text_warns(build):
    with pytest.warns(CMFMWarning, match="'nan' for firm at position 1"):
        build("g", g=np.array(["a", np.nan, "a"]))


def test_a_long_grouping_has_no_rank_check(build, monkeypatch):
    monkeypatch.delattr(basis_module, "independent_columns")
    codes = np.arange(200_000) % 3
    basis = build("g", g=np.array(["c", "b", "a"])[codes])
    np.testing.assert_array_equal(basis.codes, 2 - codes)


def test_a_bare_name_imports_nothing_heavy():
    script = """
import sys, xarray as xr
data = xr.Dataset(coords={"g": ("i", list("aab")), "x": ("i", [0.5, 1, 2])})
before = set(sys.modules)
from xcmfm.constraints import build_basis
from xcmfm.panel.labels import Axis
for name in "gx":
    build_basis(name, Axis.of(data, "i"))
print(sorted({m.split(".")[0] for m in set(sys.modules) - before} & {"scipy", "dask", "formulaic"}))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stderr


@pytest.mark.parametrize(("size", "count"), [(8, 4), (101, 5), (50, 3), (9, 2)])
def test_quantile_bins_match_qcut(build, size, count):
    x = np.random.default_rng(size).lognormal(size=size)
    expected = pd.qcut(x, count, labels=False)
    np.testing.assert_array_equal(build(f"bins(x, {count})", x=x).codes, expected)


def test_ties_share_a_bin(build):
    with pytest.warns(CMFMWarning, match="fills only 3"):
        basis = build("bins(x, 4)", x=[0, 0, 0, 0, 0, 1, 2, 3])
    assert basis.codes.tolist() == [0, 0, 0, 0, 0, 1, 2, 2]
    assert basis.names.tolist() == ["x<=0", "0<x<=1", "x>1"]


def test_edges_leave_the_ends_open(build):
    basis = build("bins(x, [-5, 5, 10])", x=[11, 10, 5, 0, -5, -6])
    assert basis.names.tolist() == ["x<-5", "-5<=x<=5", "5<x<=10", "x>10"]
    assert basis.codes.tolist() == [3, 2, 1, 1, 1, 0]
    assert build("bins(x, [0])", x=[-1, 0, 1]).codes.tolist() == [0, 0, 1]


@pytest.mark.parametrize("edges", [[0, 3, 4, 9], [-np.inf, 2, np.inf], [0, 3.2, 3.4, 20]])
def test_covering_edges_match_cut(build, edges):
    x = np.arange(10)
    expected = pd.cut(x, edges, include_lowest=True).remove_unused_categories().codes
    np.testing.assert_array_equal(build(f"bins(x, {edges})", x=x).codes, expected)


def test_a_float32_value_lies_on_its_edge(build):
    basis = build("bins(x, [0.1])", x=np.float32([0.05, 0.1, 0.2]))
    assert basis.codes.tolist() == [0, 0, 1]
    assert basis.names.tolist() == ["x<=0.1", "x>0.1"]


def test_edges_in_the_wrong_unit_warn(build):
    with pytest.warns(CMFMWarning, match="one bin x>10"):
        build("bins(x, [1, 10])", x=[2e9, 3e9])
