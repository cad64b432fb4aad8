"""Matrices and mappings as specs, and the labelled matrix that users get back."""

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import xarray as xr

from xcmfm import CMFMError, CMFMWarning
from xcmfm.constraints import constraint_matrix

FIRMS = ["a", "b", "c"]
H = [[1, 2], [1, 3], [1, 5]]
TABLE = pd.DataFrame(
    [[1, 5], [np.nan, 0], [1, 2], [1, 3]],
    index=pd.Index(["c", "extra", "a", "b"], name="firm"),
    columns=["level", "tilt"],
)
ARRAY = xr.DataArray(TABLE, dims=("firm", "k"))


@pytest.mark.parametrize(
    "spec", [TABLE, TABLE.astype("Int64"), TABLE.astype(object), ARRAY, ARRAY.T, ARRAY.chunk()]
)
def test_labelled_matrices_align(build, spec):
    basis = build(spec, firm=FIRMS)
    assert basis.matrix.tolist() == H
    assert basis.names.tolist() == ["level", "tilt"]
    assert (basis.codes, basis.description) == (None, "matrix")


@pytest.mark.parametrize(
    "spec",
    [H, np.float32(H), xr.DataArray(H, dims=("firm", "k")), scipy.sparse.csr_array(np.array(H))],
)
def test_unlabelled_matrices_go_by_position(build, spec):
    basis = build(spec, firm=FIRMS)
    assert (basis.matrix.tolist(), basis.matrix.dtype) == (H, np.float64)
    assert basis.names.tolist() == ["h1", "h2"]


def test_a_default_index_suits_an_unlabelled_dimension(build):
    assert build(pd.DataFrame(H), other=FIRMS).matrix.tolist() == H


def test_one_dimensional_arrays(build):
    column = build(ARRAY.sel(k="tilt").rename("beta"), firm=FIRMS)
    assert (column.matrix.tolist(), column.names.tolist()) == ([[2], [3], [5]], ["beta"])
    text = xr.DataArray(list("yxy"), dims="firm")
    assert build(text, firm=FIRMS).codes.tolist() == [1, 0, 1]
    codes = xr.DataArray([7, 3, 7], dims="firm", name="code")
    assert build(codes, code=[7, 3, 7]).names.tolist() == ["3", "7"]


@pytest.mark.parametrize(
    ("spec", "names"),
    [
        ({"c": "y", "extra": None, "a": "y", "b": "x"}, ["x", "y"]),
        ({b"a": 10, b"b": 9, b"c": 10, b"extra": None}, ["9", "10"]),
        (pd.Series({"b": 9.0, "a": 10.0, "c": 10.0}), ["9", "10"]),
        (pd.Series(pd.Categorical(list("yxx"), list("zyx")), index=list("bac")), ["y", "x"]),
    ],
)
def test_mappings(build, spec, names):
    basis = build(spec, firm=FIRMS)
    assert (basis.names.tolist(), basis.codes.tolist()) == (names, [1, 0, 1])
    assert basis.description == "mapping"


def test_indicators_are_recognised(build):
    assert build([[0, 0, 1], [1, 0, 0], [0, 0, 1]], firm=FIRMS).codes.tolist() == [1, 0, 1]
    for near_miss in ([[0, 2], [1, 0], [0, 2]], [[0, 0], [1, 0], [1, 1]], [[1], [1], [0]]):
        assert build(near_miss, firm=FIRMS).codes is None


def test_repeated_names_are_numbered(build):
    table = pd.DataFrame(np.eye(3), index=FIRMS, columns=["x", "x", "x (2)"])
    assert build(table, firm=FIRMS).names.tolist() == ["x", "x (3)", "x (2)"]


def test_the_basis_does_not_share_the_users_memory(build):
    given = np.array(H, dtype=float)
    assert not np.shares_memory(build(given, firm=FIRMS).matrix, given)


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        (TABLE.drop("b"), "nothing for firm 'b'"),
        (ARRAY.drop_sel(firm="b"), "nothing for firm 'b'"),
        ({"a": "x", "c": "x"}, "nothing for firm 'b'"),
        ({}, "nothing for firm 'a', 'b', 'c'"),
        ({"a": "x", "b": None, "c": "x"}, "no group for firm 'b'"),
        ({"x": ["a", "b"], "y": ["c"]}, "maps 'x' to a list"),
        (pd.concat([TABLE, TABLE]), "repeated labels"),
        (TABLE.assign(sector="Tech"), "column 'sector' has 'Tech'"),
        (ARRAY.rename(firm="company"), "It needs 'firm'"),
        (ARRAY.expand_dims("z"), "at most one other"),
        (xr.DataArray([1.0, 2.0], dims="firm"), "2 unlabelled entries, but the panel has 3"),
        (np.transpose(H), "Transpose it"),
        ([1, 2, 3], r"\[:, None\]"),
        (["firm", "firm"], r"'firm \+ firm'"),
        ([[1, 2], [1], [1, 2]], "not rectangular"),
        ([[1], [np.inf], [1]], "infinite for firm 'b'"),
        ([[1], [None], [1]], "infinite for firm 'b'"),
        (np.ma.masked_equal(H, 3), "infinite for firm 'b'"),
        (np.array(H) * 1j, "real numbers"),
        (np.zeros((3, 2)), "zero everywhere"),
        (np.zeros((3, 0)), "at least one column"),
        (3, r"3 \(int\)"),
        (None, "NoneType"),
        (xr.Dataset(), r"\(Dataset\)"),
    ],
)
def test_bad_specs(build, spec, message):
    with pytest.raises(CMFMError, match=message):
        build(spec, firm=FIRMS)


@pytest.fixture
def panel():
    never = da.from_delayed(dask.delayed(pytest.fail)("values were read"), (2, 3), float)
    coords = {"time": [1, 2], "firm": FIRMS, "g": ("firm", list("yxy"), {"note": "kept"}), "z": 0}
    return xr.DataArray(never, dims=("time", "firm"), coords=coords)


def test_constraint_matrix(panel):
    matrix = constraint_matrix(panel, "firm", "g")
    assert matrix.dims == ("firm", "basis")
    assert set(matrix.coords) == {"firm", "g", "basis"}
    assert matrix.sel(firm="b", basis="x") == 1
    assert matrix.g.attrs == {"note": "kept"}
    xr.testing.assert_equal(constraint_matrix(panel, "firm", matrix), matrix)


@pytest.mark.parametrize(
    ("old", "dim", "spec", "dims"),
    [
        ("g", "firm", "basis", ("firm", "basis_")),
        ("firm", "basis", "g", ("basis", "basis_")),
        ("time", "firm", "g", ("firm", "basis")),
        ("z", "firm", "g", ("firm", "basis")),
    ],
)
def test_the_name_basis_is_taken(panel, old, dim, spec, dims):
    matrix = constraint_matrix(panel.rename({old: "basis"}), dim, spec)
    assert matrix.dims == dims
    assert matrix[dims[1]].values.tolist() == ["x", "y"]
    assert matrix[spec].values.tolist() == list("yxy")


def test_a_multiindex_is_matched_and_carried(panel):
    stacked = panel.stack(cell=("time", "firm"))
    groups = {(time, firm): firm for firm in FIRMS for time in (2, 1)}
    matrix = constraint_matrix(stacked, "cell", groups)
    assert matrix.indexes["cell"].equals(stacked.indexes["cell"])
    assert matrix.sel(basis="b").values.tolist() == [0, 1, 0, 0, 1, 0]


def test_spanning_everything_warns_at_the_callers_line(panel):
    with pytest.warns(CMFMWarning, match="spans everything") as caught:
        constraint_matrix(panel, "firm", "firm")
    assert caught[0].filename == __file__


def test_bad_data_or_dimension(panel):
    with pytest.raises(CMFMError, match="Did you mean 'firm'"):
        constraint_matrix(panel, "firms", "g")
    with pytest.raises(CMFMError, match="ndarray; expected"):
        constraint_matrix(np.eye(3), "firm", "g")
    with pytest.raises(CMFMError, match="is empty"):
        constraint_matrix(panel.isel(firm=[]), "firm", "g")
