import numpy as np
import pytest
import xarray as xr

import xcmfm
from tests import reference
from tests.support import GROUPS, METHODS, MODELS, assert_same_fit, with_gaps


def shocked(panel, size=12.0, step=40):
    """A shock in a random direction, and its rebound."""
    shock = size * panel.std("time") * np.random.default_rng(3).standard_normal(panel.shape[1:])
    panel = panel.copy()
    panel[step] += shock
    panel[step + 1] -= shock
    return panel


def errors(fit, truth):
    return [xcmfm.subspace_distance(fit[n], truth[n]) for n in ("row_loadings", "col_loadings")]


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("gaps", [False, True])
def test_weights_center_and_scale_against_their_formulas(panel, standardize, gaps):
    panel = shocked(with_gaps(panel) if gaps else panel)
    fit = panel.cmfm.fit(rank=2, robust=True, standardize=standardize, missing="mean")
    usual = panel.isel(time=fit.step_weight >= 0.5)
    assert not {*panel.time.values[40:42]} & {*usual.time.values}
    scale = usual.std("time") if standardize else xr.ones_like(fit.scale)
    np.testing.assert_allclose(fit.center, usual.mean("time"))
    np.testing.assert_allclose(fit.scale, scale)
    squares = ((panel - usual.mean("time")) / scale) ** 2
    expected = (usual.var("time") / scale**2).where(panel.notnull())
    sizes = np.sqrt(squares.sum(panel.dims[1:]) / expected.sum(panel.dims[1:]))
    np.testing.assert_allclose(fit.step_weight, np.minimum(1, sizes.median() / sizes))


@pytest.mark.parametrize("method", METHODS)
def test_a_pair_has_the_product_of_its_steps_weights(panel, method):
    panel = shocked(panel)
    fit = panel.cmfm.fit(GROUPS, rank=(3, 2), method=method, robust=True)
    weighted = ((panel - fit.center) * fit.step_weight).values
    bases = [reference.indicator(panel[name]) for name in GROUPS.values()]
    rows, cols = reference.constrained(weighted, *bases, (3, 2), method=method)
    reference.assert_same_columns(fit.row_loadings, rows)
    reference.assert_same_columns(fit.col_loadings, cols)
    # Factors and residuals are those of the steps as they are.
    np.testing.assert_allclose(fit.factors, fit.cmfm.transform(panel), atol=1e-9)
    squares = fit.cmfm.residuals(panel) ** 2
    np.testing.assert_allclose(fit.residual_variance, squares.mean("time"))
    total = ((panel - fit.center) ** 2).sum()
    np.testing.assert_allclose(fit.explained_variance_ratio, 1 - squares.sum() / total)


@pytest.mark.parametrize("size", [12, 1e30])
@pytest.mark.parametrize("step", [0, 80])
def test_a_shock_of_any_size_leaves_loadings_and_ranks(size, step):
    clean = xcmfm.simulate(300, design="case1").panel
    options = {"rank": "test", "standardize": True, "robust": True}
    fit, expected = (data.cmfm.fit(**options) for data in (shocked(clean, size, step), clean))
    assert fit.factors.shape == expected.factors.shape
    assert max(errors(fit, expected)) < 0.1


@pytest.mark.parametrize("model", MODELS)
def test_chunks_and_gaps_give_the_same_fit(panel, model):
    panel = shocked(with_gaps(panel))
    panel[7] = panel[:, 0, 0] = np.nan
    lazy = panel.chunk(time=2 if model == "constrained" else 25, country=7)
    fit, expected = (data.cmfm.fit(**MODELS[model], robust=True) for data in (lazy, panel))
    assert_same_fit(fit, expected, atol=1e-7)
    np.testing.assert_allclose(fit.step_weight, expected.step_weight)


def test_a_series_that_moves_only_in_the_shock_keeps_a_scale(panel):
    panel = shocked(panel)
    panel[:, 0, 0] = np.arange(60) == 40
    panel[:, 1, 1] = panel[:, 1, 1].where(panel.time == panel.time[41])
    with pytest.warns(xcmfm.CMFMWarning, match="1 series are constant"):
        fit = panel.cmfm.fit(rank=2, robust=True, standardize=True)
    assert (fit.center[0, 0], fit.center[1, 1]) == (0, panel[41, 1, 1])
    assert float(fit.scale[0, 0]) == pytest.approx(float(panel[:, 0, 0].std()))


def test_mostly_equal_steps_are_refused(panel):
    panel[10:] = 0.1
    with pytest.raises(xcmfm.CMFMError, match="all the same"):
        panel.cmfm.fit(rank=1, robust=True)


def test_the_summary_names_the_shock(panel):
    assert "robust" not in panel.cmfm.fit(rank=2).cmfm.summary()
    panel = shocked(panel)
    assert "2011-01-01" in dict(panel.cmfm.fit(rank=2).cmfm.summary().facts)["Caution"]
    facts = dict(panel.cmfm.fit(rank=2, robust=True).cmfm.summary().facts)
    assert "Caution" not in facts
    assert "2011-01-01" in facts["Weighed down"]
    assert "2011-04-01" in facts["Weighed down"]


def test_weights_lie_on_the_data_s_times_after_differencing(panel, tmp_path):
    levels = shocked(panel).cumsum("time")
    levels.cmfm.fit(rank=2, robust=True, prepare="diff").cmfm.save(tmp_path / "fit.nc")
    fit = xcmfm.load(tmp_path / "fit.nc")
    expected = levels.diff("time").cmfm.fit(rank=2, robust=True)
    xr.testing.assert_allclose(fit.step_weight[1:], expected.step_weight)
    assert fit.attrs["xcmfm_format"] == 2


def test_folds_and_draws_are_robust_too():
    clean = xcmfm.simulate(120).panel
    panel, options = shocked(clean, step=100), {"rank": (3, 2), "robust": True}
    scores = [data.cmfm.cross_validate({"m": options}, folds=3) for data in (panel, clean)]
    np.testing.assert_allclose(scores[0].rss[0, :2], scores[1].rss[0, :2], rtol=0.03)
    widths = [
        data.cmfm.bootstrap(data.cmfm.fit(**options), draws=30).row_loadings_stderr.mean()
        for data in (panel, clean)
    ]
    assert float(widths[0]) == pytest.approx(float(widths[1]), rel=0.2)
