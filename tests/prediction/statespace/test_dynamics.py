import numpy as np
import pytest
from scipy.signal import lfilter

from xcmfm.prediction.statespace.autoregression import AutoregressionPrior, Moments
from xcmfm.prediction.statespace.factor_var import fit_shrunk_var
from xcmfm.prediction.statespace.recursion import impulse_responses
from xcmfm.prediction.statespace.regressors import Lags, Table
from xcmfm.prediction.statespace.shrinkage import Correlations, PersistencePrior


def autoregressions(coefficients, steps, count, seed=0):
    shocks = np.random.default_rng(seed).standard_normal((steps + 100, count))
    return lfilter([1], [1, *-np.array(coefficients)], shocks, axis=0)[100:]


def pooled(values, season=0, cycles=0):
    lags = Lags.of(len(values), season, cycles)
    return AutoregressionPrior.of(Moments.of(values, lags), lags).fit(values).coefficients


def shrunk(values):
    found = Correlations.of(values, 12)
    return found, PersistencePrior.of(found).persistence(found)


def literal_row(series, step, lags):
    """The regressors and the target at one step, or zeros if it lacks one of its four last lags."""
    if step < 4 or np.isnan(series[step - 4 : step + 1]).any():
        return np.zeros(len(lags.windows) + 1)
    earlier, start = series[:step][~np.isnan(series[:step])], np.argmax(~np.isnan(series))
    shift = series[step] / (lags.cycles - 1) if lags.cycles else 0
    mean = (earlier.sum() + shift * (len(earlier) // lags.season)) / len(earlier)

    def deviation(lag):
        if step - lag < start:
            return 0
        return np.nan_to_num(series[step - lag]) + shift * (lag % lags.season == 0) - mean

    means = [np.mean([deviation(lag) for lag in range(a, b + 1)]) for a, b in lags.windows]
    return np.array([*means, series[step] - mean])


@pytest.mark.parametrize("cycles", [0, 10])
@pytest.mark.parametrize("gaps", ["none", "shared", "scattered", "most", "most, shared"])
def test_the_products_of_the_regressors_are_those_of_a_loop(gaps, cycles):
    values, lags = autoregressions([0.5], 120, 4), Lags.of(120, 12, cycles)
    if gaps == "shared":
        values[:7] = values[50:53] = np.nan
    if gaps == "scattered":
        values[:7, 0] = values[:100, 1] = values[::17, 2] = values[:, 3] = np.nan
    if gaps.startswith("most"):
        values[np.random.default_rng(0).random(120 if "shared" in gaps else (120, 4)) < 0.3] = (
            np.nan
        )
    rows = np.array([[literal_row(own, step, lags) for step in range(120)] for own in values.T])
    table, deviations = Table.of(values, lags), np.array([1, 2, 0.5, 3])
    np.testing.assert_allclose(table.by_series(), rows.swapaxes(1, 2) @ rows, atol=1e-10)
    by_step = np.einsum("nta,ntb,n->tab", rows, rows, deviations**-2)
    np.testing.assert_allclose(table.by_step(120, deviations), by_step, atol=1e-10)
    weights = np.random.default_rng(1).normal(size=(4, len(lags.windows)))
    means = np.where(rows.any(axis=2), values.T - rows[:, :, -1], np.nan)
    expected = np.einsum("nta,na->tn", rows[:, :, :-1], weights) + means.T * weights.sum(axis=1)
    np.testing.assert_allclose(table.predictions(120, weights), expected, atol=1e-10)


def test_a_known_autoregression_is_found_through_gaps():
    values = autoregressions([0.5, 0.3, -0.2], 20_000, 2) / 1.3
    values[::17] = np.nan
    np.testing.assert_allclose(pooled(values).T, [[0.5, 0.3, -0.2] + [0] * 33] * 2, atol=0.04)


def test_seasonal_lags_are_found_from_short_series_together():
    truth = np.zeros(36)
    truth[[0, 11, 12]] = 0.5, 0.4, -0.2
    values = autoregressions(truth, 150, 200)
    values = (values - values.mean(axis=0)) / values.std(axis=0)
    assert abs(pooled(values, 12) - truth[:, None]).max() < 0.06


def test_series_that_differ_keep_their_own_coefficients():
    values = np.hstack([autoregressions([slope], 200, 50) for slope in (0.6, -0.4)])
    halves = pooled(values / values.std(axis=0))[0].reshape(2, -1).mean(axis=1)
    np.testing.assert_allclose(halves, [0.6, -0.4], atol=0.05)


@pytest.mark.parametrize("season", [1, 12])
def test_means_that_were_taken_off_noise_do_not_seem_to_predict_it(season):
    """Five values less their mean sum to zero, so a plain regression finds -0.25 or less."""
    noise = np.random.default_rng(0).normal(size=(60 // season, season, 2000))
    values = (noise - noise.mean(axis=0)).reshape(60, -1)
    coefficients = pooled(values, season, 5 if season > 1 else 0).mean(axis=1)
    assert abs(coefficients).max() < 0.02
    assert abs(coefficients.sum()) < 0.06


def test_explosive_series_get_forecasts_that_die_out():
    values = 1.03 ** np.arange(120)[:, None] + 0.01 * autoregressions([0], 120, 5)
    coefficients = pooled((values - values.mean(axis=0)) / values.std(axis=0))
    responses = abs(impulse_responses(coefficients, np.ones(5), 3000))
    assert (responses[-100:].max(axis=0) <= responses[:1500].max(axis=0)).all()


def test_shrinking_pools_equal_series_and_spares_different_ones():
    alike = autoregressions([0.5], 60, 300)
    found, persistence = shrunk(alike)
    assert persistence.std() < found.values.std() / 4
    halves = shrunk(np.hstack([alike, autoregressions([-0.5], 60, 300)]))[1].reshape(2, -1)
    np.testing.assert_allclose(halves.mean(axis=1), [0.5, -0.5], atol=0.06)


def test_a_series_seen_every_third_step_gets_the_persistence_of_one_step():
    values = autoregressions([0.8], 3000, 40)
    values[np.arange(3000) % 3 > 0, :20] = np.nan
    found, persistence = shrunk(values)
    assert found.spacing.tolist() == [3] * 20 + [1] * 20
    np.testing.assert_allclose(persistence, 0.8, atol=0.02)


@pytest.mark.parametrize("order", [1, 2])
def test_the_var_finds_strong_cross_terms_and_its_order(order):
    truth = np.array([[[0.3, 0.5], [0.0, 0.4]], [[0.0, 0.0], [-0.4, 0.3]]])[:order]
    factors = np.random.default_rng(0).standard_normal((4000, 2))
    for t in range(2, 4000):
        factors[t] += sum(truth[lag] @ factors[t - 1 - lag] for lag in range(order))
    factors[50] = np.nan
    dynamics, _ = fit_shrunk_var(factors, np.ones(2), np.zeros((2, 2)))
    np.testing.assert_allclose(dynamics.coefficients, truth, atol=0.06)
    np.testing.assert_allclose(dynamics.shocks, np.eye(2), atol=0.06)


def test_many_unrelated_factors_are_not_overfitted():
    factors = autoregressions([0.5], 2060, 20) * 0.75**0.5
    dynamics, _ = fit_shrunk_var(factors[:60], np.ones(20), np.zeros((20, 20)))
    plain = np.linalg.lstsq(factors[:59], factors[1:60], rcond=None)[0].T

    def error(coefficients):
        return ((factors[61:] - factors[60:-1] @ coefficients.T) ** 2).mean() / 0.75

    assert error(dynamics.coefficients[0]) < 1.07 < 1.3 < error(plain)
