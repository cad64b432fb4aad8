import numpy as np
import pytest
import xarray as xr
from statsmodels.multivariate.factor_rotation import rotate_factors

import xcmfm
from tests.support import MODELS, with_gaps
from xcmfm.core.varimax import varimax


def assert_same_axes(actual, expected):
    overlaps = abs(np.asarray(actual).T @ expected)
    np.testing.assert_allclose(overlaps.max(axis=0), 1, atol=1e-7)


@pytest.mark.parametrize("name", ["unconstrained", "constrained"])
def test_varimax_agrees_with_statsmodels(panel, name):
    fit = panel.cmfm.fit(**MODELS[name])
    rotated = fit.cmfm.rotate("varimax")
    for side in ("row_loadings", "col_loadings"):
        assert_same_axes(rotated[side], rotate_factors(fit[side].values, "varimax", tol=1e-8)[0])


def test_kaiser_normalization_rotates_rows_of_unit_length(panel):
    fit = panel.cmfm.fit(rank=3)
    loadings = fit.row_loadings.values
    unit = loadings / np.linalg.norm(loadings, axis=1, keepdims=True)
    turn = rotate_factors(unit, "varimax", tol=1e-7)[1]
    assert_same_axes(fit.cmfm.rotate(normalize=True).row_loadings, loadings @ turn)


@pytest.mark.parametrize("scale", [1e-100, 1, 1e100])
def test_two_equal_groups_are_separated_at_any_scale(scale):
    mixed = np.array([[1, 1], [1, 1], [1, -1], [1, -1]]) / 2
    assert_same_axes(mixed @ varimax(mixed * scale), np.repeat(np.eye(2), 2, axis=0) / 2**0.5)


@pytest.mark.parametrize("name", MODELS)
def test_rotation_keeps_the_signal_and_the_schema(panel, name):
    panel = with_gaps(panel)
    panel[5] = np.nan
    fit = panel.cmfm.fit(**MODELS[name], weights={"country": "gdp"})
    before = fit.copy(deep=True)
    rotated = fit.cmfm.rotate()
    xr.testing.assert_identical(fit, before)
    xr.testing.assert_allclose(rotated.cmfm.reconstruct(), fit.cmfm.reconstruct())
    xr.testing.assert_allclose(rotated.cmfm.transform(panel), rotated.factors)
    if "row_constraint" in fit:
        kept = (fit.row_term != "remainder").values
        product = rotated.row_constraint.values @ rotated.row_coefficients.values
        np.testing.assert_allclose(product[:, kept], rotated.row_loadings[:, kept], atol=1e-12)
    assert "varimax rotation" in rotated.cmfm.summary()


def test_intervals_for_the_old_axes_are_dropped(panel):
    fit = panel.cmfm.fit(rank=2)
    merged = fit.assign(panel.cmfm.bootstrap(fit, draws=5))
    assert set(merged.cmfm.rotate()) == set(fit)


def test_an_unknown_rotation(panel):
    with pytest.raises(xcmfm.CMFMError, match="'promax'"):
        panel.cmfm.fit().cmfm.rotate("promax")
