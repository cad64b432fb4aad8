"""Properties that hold for any chunking, order of labels and basis."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.reference import indicator
from tests.support import METHODS, MODELS, assert_same_fit, macro, with_gaps

PANEL = macro(30)
GAPPY = with_gaps(PANEL)
quick = settings(max_examples=30, derandomize=True, deadline=None, database=None)
models = st.sampled_from(list(MODELS.values()))
options = st.fixed_dictionaries(
    {"method": st.sampled_from(METHODS), "lags": st.integers(1, 4), "standardize": st.booleans()}
)
seeds = st.integers(0, 2**32 - 1)


def cuts(size, most):
    edges = st.lists(st.integers(0, size), max_size=most)
    return edges.map(lambda inner: tuple(np.diff([0, *sorted(inner), size]).tolist()))


@quick
@given(models, options, cuts(30, 12), cuts(12, 2), cuts(9, 2), st.sampled_from([None, "200kB"]))
def test_chunking_does_not_matter(model, options, steps, rows, cols, memory):
    lazy = PANEL.chunk(time=steps, country=rows, indicator=cols)
    expected = PANEL.cmfm.fit(**model, **options)
    fit = lazy.cmfm.fit(**model, **options, memory=memory)
    if memory:  # Too small a budget keeps no steps to take residual variances from.
        fit["residual_variance"] = fit.residual_variance.fillna(expected.residual_variance)
    xr.testing.assert_allclose(fit, expected, atol=1e-8, rtol=1e-7)
    np.testing.assert_allclose(fit.cmfm.transform(lazy), expected.factors, atol=1e-8)


@quick
@given(models, options, seeds, st.permutations(range(3)), st.sampled_from([0, 1]))
def test_the_order_of_labels_and_dimensions_does_not_matter(model, options, seed, axes, gaps):
    panel, rng = (PANEL, GAPPY)[gaps], np.random.default_rng(seed)
    shuffled = panel.isel({dim: rng.permutation(size) for dim, size in panel.sizes.items()})
    shuffled = shuffled.transpose(*np.array(panel.dims)[axes].tolist())
    fit = shuffled.cmfm.fit(**model, **options, dims=panel.dims)
    expected = panel.cmfm.fit(**model, **options)
    assert_same_fit(fit.sortby(["country", "indicator"]), expected, atol=1e-7)


@quick
@given(seeds, options, st.sampled_from([None, (2, 0)]))
def test_the_basis_of_a_span_does_not_matter(seed, options, remainder):
    rng = np.random.default_rng(seed)
    mixing = np.linalg.qr(rng.standard_normal((6, 4)))[0].T * 10 ** rng.uniform(-6, 6, 6)
    fits = [
        PANEL.cmfm.fit({"country": spec}, rank=2, remainder=remainder, **options)
        for spec in ("region", indicator(PANEL.region) @ mixing)
    ]
    assert_same_fit(*fits, atol=1e-7)


@quick
@given(models, options, st.booleans(), st.booleans())
def test_signal_and_residuals_add_up_to_the_data(model, options, center, gaps):
    panel = GAPPY if gaps else PANEL
    weights = {"country": panel.gdp}
    fit = panel.cmfm.fit(**model, **options, center=center, weights=weights, missing="mean")
    xr.testing.assert_allclose(fit.cmfm.reconstruct() + fit.cmfm.residuals(panel), panel)


@pytest.mark.parametrize("name", MODELS)
def test_loadings_are_orthonormal_within_a_term_and_signed(name):
    fit = PANEL.cmfm.fit(**MODELS[name])
    for side in ("row", "col"):
        for term in set(fit[f"{side}_term"].values):
            loadings = fit[f"{side}_loadings"].values[:, fit[f"{side}_term"].values == term]
            np.testing.assert_allclose(loadings.T @ loadings, np.eye(loadings.shape[1]), atol=1e-12)
            assert (loadings.sum(axis=0) > -1e-12).all()
    assert (fit.factors.values[:, ~fit.factor_mask.values] == 0).all()


def test_a_sign_that_no_value_can_settle_is_settled_by_the_labels():
    factor = np.random.default_rng(0).standard_normal(30).cumsum()
    values = factor[:, None, None] * np.outer([1, -1, 2, -2], [1, 2])
    panel = xr.DataArray(values, {"x": list("abcd")}, ("time", "x", "y"))
    for order in ("abcd", "dcba", "bdac"):
        fit = panel.sel(x=list(order)).cmfm.fit(rank=1)
        assert fit.row_loadings.sel(x="a").item() == pytest.approx(10**-0.5)
