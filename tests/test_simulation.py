import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcmfm


def test_case_1_has_the_papers_constraints():
    truth = xcmfm.simulate(5, design="case1")
    curve = np.array([[1, 1, 1, 1, 1], [-1, -1, 0, 1, 1], [-1, 0, 2, 0, -1]]).T / np.sqrt([5, 4, 6])
    np.testing.assert_allclose(truth.row_constraint, np.kron(np.eye(4), curve), atol=1e-15)
    assert (truth.col_constraint != 0).sum("col").values.tolist() == [7, 7, 6]
    larger = xcmfm.simulate(5, 40, 40, design="case1")
    assert (larger.col_constraint != 0).sum("col").values.tolist() == [14, 14, 12]
    doubled = larger.row_constraint
    np.testing.assert_allclose(doubled[:10, :3], curve.repeat(2, axis=0) / 2**0.5, atol=1e-15)


@pytest.mark.parametrize("lag", [1, 2])
def test_factors_and_noise_have_the_stated_moments(lag):
    truth = xcmfm.simulate(20000, 12, 4, design="case1", lag=lag)
    factors = truth.factors.values
    slopes = (factors[lag:] * factors[:-lag]).mean(axis=0) / factors.var(axis=0)
    np.testing.assert_allclose(slopes.T.ravel(), [-0.5, 0.6, 0.8, -0.4, 0.7, 0.3], atol=0.03)
    noise = (truth.panel - truth.signal).values.reshape(20000, -1)
    sides = [0.8 * np.eye(size) + 0.2 for size in (12, 4)]
    np.testing.assert_allclose(np.cov(noise.T), np.kron(*sides), atol=0.08)


def test_case_2_has_a_remainder_outside_the_constraints():
    truth = xcmfm.simulate(design="case2")
    np.testing.assert_allclose(
        truth.row_constraint.values.T @ truth.row_loadings.values[:, 3:], 0, atol=1e-12
    )
    np.testing.assert_array_equal(
        truth.col_loadings[:, :2], xcmfm.simulate(design="case1").col_loadings
    )
    assert (truth.factors != 0).all("time").sum() == 3 * 2 + 5 * 4
    signal = truth.row_loadings.values @ truth.factors.values @ truth.col_loadings.values.T
    np.testing.assert_allclose(truth.signal, signal, atol=1e-12)


def test_loadings_can_be_held_while_the_sample_changes():
    first, second = (xcmfm.simulate(seed=seed, loading_seed=7) for seed in (0, 1))
    xr.testing.assert_equal(first.row_loadings, second.row_loadings)
    assert not first.panel.equals(second.panel)
    weak = xcmfm.simulate(weakness=(0.5, 0), loading_seed=7)
    xr.testing.assert_allclose(weak.row_loadings, first.row_loadings * 20**-0.25)


@pytest.mark.parametrize(
    "arguments", [{"rows": 2}, {"steps": 0}, {"design": "x"}, {"missing": 1}, {"rank": (1, 2, 3)}]
)
def test_bad_designs(arguments):
    with pytest.raises(xcmfm.CMFMError, match=next(iter(arguments))):
        xcmfm.simulate(**arguments)


def test_subspace_distance():
    rng = np.random.default_rng(0)
    a, b = rng.standard_normal((8, 2)), rng.standard_normal((8, 3))
    trace = np.trace(a @ np.linalg.pinv(a) @ b @ np.linalg.pinv(b))
    assert xcmfm.subspace_distance(a, b) == pytest.approx(np.sqrt(1 - trace / 3))
    assert xcmfm.subspace_distance(a, a @ [[1e-9, 2], [3e-9, 4]]) < 1e-14
    assert xcmfm.subspace_distance([1, 0], [0, 1]) == 1
    labelled = xr.DataArray(a, {"x": list("abcdefgh")}, ("x", "row_factor"))
    assert xcmfm.subspace_distance(labelled, labelled[::-1].T) < 1e-14
    with pytest.raises(xcmfm.CMFMError, match="nothing for x 'a'"):
        xcmfm.subspace_distance(labelled, pd.DataFrame(a, list("zbcdefgh")))
