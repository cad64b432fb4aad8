"""Seeded checks of what must hold for any input."""

import numpy as np
import pytest

from xcmfm import CMFMError

FORMULAS = [
    "a",
    "a + b",
    "a * b",
    "a:b",
    "x",
    "bins(x, 3) + a",
    "poly(x, 5)",
    "a:poly(x, 2)",
    "a * bs(x, df=5)",
    "harmonics(x, 3, period=10)",
    "b:nelson_siegel(x, 0.73)",
]


def coordinates(rng, size=40):
    a, b = rng.choice(list("pqrs"), size), rng.integers(8, 13, size)
    return {"a": a, "b": b, "x": rng.uniform(0, 10, size).round(1)}


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("formula", FORMULAS)
def test_row_order_does_not_matter(build, formula, seed):
    rng = np.random.default_rng(seed)
    coords, order = coordinates(rng), rng.permutation(40)
    basis = build(formula, **coords)
    shuffled = build(formula, **{name: values[order] for name, values in coords.items()})
    np.testing.assert_array_equal(shuffled.names, basis.names)
    np.testing.assert_allclose(shuffled.matrix, basis.matrix[order], rtol=0, atol=1e-14)
    assert np.linalg.matrix_rank(basis.matrix) == basis.names.size
    if basis.codes is not None:
        np.testing.assert_array_equal(basis.matrix, np.eye(basis.names.size)[basis.codes])


@pytest.mark.parametrize("seed", range(20))
def test_columns_are_dropped_in_order_at_any_scale(build, seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(3, 15)
    matrix = rng.normal(size=(size, 12))
    for j in rng.choice(np.arange(1, 12), 5, replace=False):
        matrix[:, j] = matrix[:, :j] @ rng.integers(-1, 2, j)
    ranks = [0] + [np.linalg.matrix_rank(matrix[:, : j + 1]) for j in range(12)]
    expected = [f"h{j + 1}" for j in np.flatnonzero(np.diff(ranks))]
    for scales in (1.0, 10.0 ** rng.integers(-200, 200, 12)):
        assert build(matrix * scales, firm=np.arange(size)).names.tolist() == expected


def test_any_run_of_tokens_gives_a_basis_or_a_clear_error(build):
    rng = np.random.default_rng(0)
    operands = ["a", "b", "x", "0", "1", "2", "(a", "b)", "(a - a)", "poly(x, 2)", "C(b)", "`", ""]
    operators = ["+", "+", "-", "*", ":", "/", "**", ""]
    coords, built = coordinates(rng), 0
    for _ in range(600):
        pairs = zip(rng.choice(operands, 3), [*rng.choice(operators, 2), ""], strict=True)
        try:
            basis = build(" ".join(" ".join(pair) for pair in pairs), **coords)
        except CMFMError:
            continue
        built += 1
        assert np.linalg.matrix_rank(basis.matrix) == basis.names.size
    assert built > 30
