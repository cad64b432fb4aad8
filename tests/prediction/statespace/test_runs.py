"""Products and sums of rows that repeat, against the dense ones."""

import numpy as np
import pytest

from xcmfm.prediction.statespace.runs import Runs


def test_runs_multiply_and_add_as_dense_arrays_do():
    rng = np.random.default_rng(0)
    right = rng.normal(size=(200, 3))
    one, other = (
        np.repeat(rng.normal(size=(3, 200)), lengths, axis=0) for lengths in ([1, 8, 1], [4, 5, 1])
    )
    total = Runs.of_product(one, right) + Runs.of_product(other, right)
    assert total.ends.tolist() == [1, 4, 9, 10]
    np.testing.assert_allclose(total.expanded(), (one + other) @ right, atol=1e-12)


@pytest.mark.parametrize(
    ("places", "ends"),
    [([], [10]), ([0, 39], [1, 9, 10]), ([13, 13, 14, 17], [3, 4, 5, 10])],
    ids=["none", "at the ends", "repeated"],
)
def test_listed_terms_multiply_as_their_dense_sum_does(places, ends):
    rng = np.random.default_rng(0)
    terms, right, dense = rng.normal(size=len(places)), rng.normal(size=(4, 3)), np.zeros(40)
    for place, term in zip(places, terms, strict=True):
        dense[place] += term
    found = Runs.of_sparse_product(10, np.array(places, int), terms, right)
    assert found.ends.tolist() == ends
    np.testing.assert_allclose(found.expanded(), dense.reshape(10, 4) @ right, atol=1e-12)
