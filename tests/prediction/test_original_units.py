"""predict, forecast and impute of a fit that prepares its data."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xcmfm
from tests.support import GROUPS, CountingSource, macro, no_computing, with_gaps

BOUNDS = ["lower", "upper"]


def walks(steps=120, seed=0, drift=0.3):
    changes = xcmfm.simulate(steps, 8, 6, groups=(4, 3), rank=(2, 1), seed=seed).panel
    return changes.copy(data=np.cumsum(changes.values + drift, axis=0))


@pytest.fixture
def levels():
    changes = macro(80) - 4
    return changes.copy(data=100 * np.exp(0.002 * changes.values.cumsum(axis=0)))


def test_forecasts_in_levels_add_up_those_of_the_changes(levels):
    changes = np.log(levels).diff("time")
    by_hand = changes.cmfm.fit(GROUPS, rank=2).cmfm.forecast(5)
    fit = levels.cmfm.fit(GROUPS, rank=2, prepare=["log", "diff"])
    for ahead in (fit.cmfm.forecast(5), fit.cmfm.forecast(5, data=levels[:, ::-1].chunk(time=30))):
        expected = levels.values[-1] * np.exp(by_hand.forecast.values.cumsum(axis=0))
        np.testing.assert_allclose(ahead.forecast, expected, rtol=1e-9)
        for name in BOUNDS:
            first = levels.values[-1] * np.exp(by_hand[name].values[0])
            np.testing.assert_allclose(ahead[name][0], first, rtol=1e-9)


def test_bounds_in_levels_follow_the_summed_responses_of_the_var():
    var_model = pytest.importorskip("statsmodels.tsa.vector_ar.var_model")
    fit = walks().cmfm.fit(rank=(2, 1), prepare="diff")
    theirs = var_model.VAR(fit.factors.values[1:, :, 0]).fit(1)
    loadings = np.kron(fit.row_loadings.values, fit.col_loadings.values)
    summed = loadings @ np.cumsum(theirs.orth_ma_rep(11), axis=0)
    noise = np.arange(1, 13)[:, None] * fit.residual_variance.values.ravel()
    expected = 1.959964 * np.sqrt(np.cumsum((summed**2).sum(axis=2), axis=0) + noise)
    ahead = fit.cmfm.forecast(12)
    np.testing.assert_allclose(
        (ahead.upper - ahead.forecast).values.reshape(12, -1), expected, rtol=1e-6
    )


def test_intervals_of_random_walks_with_drift_cover():
    inside = []
    for seed in range(40):
        panel = walks(162, seed)
        fit = panel[:150].cmfm.fit(rank=(2, 1), prepare="diff")
        for ahead in (fit.cmfm.predict(panel[:150], 12), fit.cmfm.forecast(12)):
            lower, upper = (ahead[name].values[[-12, -1]] for name in BOUNDS)
            truth = panel.values[[-12, -1]]
            inside.append(((lower <= truth) & (truth <= upper)).mean(axis=(1, 2)))
    coverage = np.reshape(inside, (40, 2, 2)).mean(axis=0)
    assert ((coverage > 0.92) & (coverage < 0.975)).all()


def test_filled_levels_meet_the_observed_ones_on_both_sides():
    panel = walks()
    gappy = panel.copy()
    gappy[50:56, 0, 0] = np.nan
    gappy[56:, 0, 0] += 6  # The factors know nothing of this jump.
    fit = panel.cmfm.fit(rank=(2, 1), prepare="diff")
    signal = fit.cmfm.reconstruct(fit.cmfm.transform(gappy)).values[50:57, 0, 0]
    left = (gappy[56, 0, 0] - gappy[49, 0, 0]).item() - signal.sum()
    np.testing.assert_allclose(np.diff(fit.cmfm.impute(gappy)[49:57, 0, 0]), signal + left / 7)
    found = fit.cmfm.predict(gappy).isel(row=0, col=0, time=slice(49, 57))
    assert abs(np.diff(found.prediction) - signal - left / 7).max() < 0.5
    widths = (found.upper - found.lower).values
    assert widths[0] == widths[-1] == 0
    assert widths.argmax() in (3, 4)


def test_gaps_in_levels_beat_interpolation_and_are_covered():
    panel = walks(300)
    gappy = with_gaps(panel, 0.15)
    gappy[:3, 0] = gappy[-3:, 1] = np.nan
    hidden = gappy.isnull().values
    found = gappy.cmfm.fit(rank=(2, 1), prepare="diff").cmfm.predict(gappy)
    lines = pd.DataFrame(gappy.values.reshape(300, -1)).interpolate(limit_direction="both")
    ours, theirs = (
        ((fill.values.reshape(panel.shape) - panel.values)[hidden] ** 2).mean()
        for fill in (found.prediction, lines)
    )
    assert ours < 0.85 * theirs
    assert 0.92 < ((found.lower <= panel) & (panel <= found.upper)).values[hidden].mean() < 0.98


def test_a_forecast_starts_from_a_ragged_edge_of_levels(tmp_path):
    panel = walks()
    ragged = panel.copy()
    ragged[-3:, 0, 0] = np.nan
    ragged.cmfm.fit(rank=(2, 1), prepare="diff").cmfm.save(tmp_path / "fit.nc")
    fit = xcmfm.load(tmp_path / "fit.nc")
    ahead = fit.cmfm.forecast(1)
    xr.testing.assert_allclose(ahead, fit.cmfm.forecast(1, data=ragged))
    padded = fit.cmfm.forecast(1, data=fit.cmfm.impute(ragged))
    np.testing.assert_allclose(ahead.forecast[0, 0, 0], padded.forecast[0, 0, 0], atol=0.02)
    variances = [((f.upper - f.forecast)[0, 0, 0].item() / 1.96) ** 2 for f in (ahead, padded)]
    assert variances[0] - variances[1] == pytest.approx(
        3 * fit.residual_variance[0, 0].item(), rel=0.1
    )


@pytest.mark.parametrize(
    "prepare",
    [
        ["seasonal", "detrend"],
        ["diff", "seasonal"],
        ["seasonal", "detrend", "diff"],
        ["diff", "diff(12)"],
    ],
    ids=str,
)
def test_a_season_and_a_trend_are_continued(prepare):
    noise = 0.01 * xcmfm.simulate(132, 6, 5, groups=3, rank=1).panel
    steps = np.arange(132)[:, None, None]
    panel = (
        noise + 0.2 * steps + np.cos(steps * np.pi / 6 + np.arange(5)) * np.arange(1, 7)[:, None]
    )
    gappy = panel[:120].copy()
    gappy[40, 0] = gappy[-1, 1, 1] = np.nan
    fit = gappy.cmfm.fit(rank=1, prepare=prepare)
    np.testing.assert_allclose(fit.cmfm.predict(gappy, 12).prediction, panel, atol=0.3)
    np.testing.assert_allclose(fit.cmfm.forecast(12).forecast, panel[120:], atol=0.3)
    np.testing.assert_allclose(fit.cmfm.impute(gappy), panel[:120], atol=0.3)


def test_quarterly_series_among_monthly_ones_have_levels_each_quarter():
    panel = walks(300)
    mixed = panel.copy()
    mixed[np.arange(300) % 3 < 2, :, 0] = np.nan
    steps = {"col": dict.fromkeys(panel.col.values[1:], "diff") | {"c1": "diff(3)"}}
    found = mixed[:294].cmfm.fit(rank=(2, 1), prepare=steps).cmfm.predict(mixed[:294], 6)
    assert (found.prediction.notnull() == mixed.notnull()).all()
    assert ((found.lower <= mixed) & (mixed <= found.upper))[[296, 299], :, 0].mean() > 0.8


def test_growth_rates_of_either_sign_are_undone():
    rates = 0.01 + 1e-5 * xcmfm.simulate(100, 4, 3, groups=2, rank=1).panel.cumsum("time")
    panel = (1 + rates).cumprod("time") * xr.DataArray([1, -1, 2], dims="col")
    panel = panel.assign_coords(time=range(100), code=("col", [7, 7, 7]))
    gappy = panel[:96].copy()
    gappy[30, 0] = np.nan
    found = gappy.cmfm.fit(rank=1, prepare={"col": "code"}).cmfm.predict(gappy, 4)
    np.testing.assert_allclose(found.prediction, panel, rtol=1e-3)
    assert (found.lower < found.upper)[96:].all()


def test_lazy_and_shuffled_data_give_the_same(levels):
    gappy = with_gaps(levels, 0.05)
    fit = gappy.cmfm.fit(GROUPS, rank=(2, 1), prepare=["log", "diff", "seasonal"])
    expected, lazy = fit.cmfm.impute(gappy), CountingSource(gappy, (25, 5, 9)).panel
    with no_computing():
        filled = fit.cmfm.impute(lazy)
    xr.testing.assert_allclose(filled.compute(), expected)
    xr.testing.assert_allclose(fit.cmfm.impute(gappy[::-1]), expected[::-1])
    assert expected.attrs == gappy.attrs
    found = fit.cmfm.predict(lazy, 2, memory="400kB").compute()
    xr.testing.assert_allclose(found, fit.cmfm.predict(gappy, 2))


def test_intervals_allow_for_a_season_learned_from_few_cycles():
    noise = np.random.default_rng(0).normal(size=(48, 30, 20))
    panel = xr.DataArray(
        noise, {"time": pd.date_range("2001", periods=48, freq="MS")}, ("time", "a", "b")
    )
    fit = panel[:36].cmfm.fit(rank=1, prepare="seasonal")
    for ahead in (
        fit.cmfm.predict(panel[:36], 12).isel(time=slice(36, None)),
        fit.cmfm.forecast(12),
    ):
        assert 0.92 < ((ahead.lower <= panel) & (panel <= ahead.upper)).mean() < 0.975


def test_steps_that_differences_use_up_are_no_reason_to_warn():
    """At the first step, the items with no difference barely see the second factor."""
    rng = np.random.default_rng(0)
    loadings = np.array([[1, 0.05], [1, -0.05], [0, 1], [0, 1]])
    values = (rng.normal(size=(200, 2)) @ loadings.T)[:, None] + rng.normal(size=(200, 4, 4))
    values[..., 2:] = values[..., 2:].cumsum(axis=0)
    coords = {"time": range(200), "land": list("ABCD"), "item": list("pqxy")}
    panel = xr.DataArray(values, coords)
    fit = panel.cmfm.fit(rank=(1, 2), method="pca", prepare={"item": {"x": "diff", "y": "diff"}})
    xr.testing.assert_equal(fit.cmfm.impute(panel), panel)
    panel[100, :, 2:] = np.nan
    with pytest.warns(xcmfm.CMFMWarning, match="barely determine"):
        fit.cmfm.impute(panel)
