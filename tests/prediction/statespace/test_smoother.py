"""The banded smoother against the Gaussian conditional of the whole panel at once."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from xcmfm.core.schedule import EVERY_STEP, Schedule
from xcmfm.prediction.statespace.edge import Edge
from xcmfm.prediction.statespace.equations import Equations, SeriesModel
from xcmfm.prediction.statespace.factor_var import FactorVar
from xcmfm.prediction.statespace.observations import Observations
from xcmfm.prediction.statespace.outlook import FactorOutlook, Origins
from xcmfm.prediction.statespace.smoother import Bridge, FactorSystem

STEPS, AHEAD, SERIES, FACTORS = 13, 5, 5, 2
PERSISTENCE = np.array([0.9, -0.5, 0.0, 0.6, 0.3])


def model(order, seed, persistence=PERSISTENCE):
    rng = np.random.default_rng(seed)
    coefficients = rng.normal(0, 0.35, (order, FACTORS, FACTORS))
    shocks = np.tril(rng.normal(0, 0.3, (FACTORS, FACTORS))) + np.eye(FACTORS)
    dynamics = FactorVar(coefficients, shocks, np.array([[2.0, 0.4], [0.4, 1.0]]))
    loadings = rng.normal(size=(SERIES, FACTORS))
    series = SeriesModel(loadings, persistence, rng.uniform(0.2, 2, SERIES))
    values = rng.normal(size=(STEPS, SERIES))
    values[rng.random(values.shape) < 0.25] = np.nan
    values[:4, 0] = values[6] = values[-2:, 1] = np.nan  # A late start, an empty step, an edge
    values[np.arange(STEPS) % 3 > 0, 3] = np.nan  # Quarterly among monthly
    return dynamics, series, values


def autocovariance(variance, persistence, steps):
    return variance * persistence ** abs(np.subtract.outer(range(steps), range(steps)))


def factor_covariance(dynamics, steps):
    order = dynamics.order
    recursion = np.eye(steps * FACTORS).reshape(steps, FACTORS, steps, FACTORS)
    for t in range(order, steps):
        for lag in range(order):
            recursion[t, :, t - 1 - lag] = -dynamics.coefficients[lag]
    mixing = np.linalg.inv(recursion.reshape(steps * FACTORS, -1))
    shocks = [dynamics.spread] * order + [dynamics.shocks @ dynamics.shocks.T] * (steps - order)
    return mixing @ block_diag(*shocks) @ mixing.T


def conditional(dynamics, series, values):
    """Means and covariances of all factors, then all cells, built from the model's definition."""
    steps = STEPS + AHEAD
    both = np.vstack([np.eye(steps * FACTORS), np.kron(np.eye(steps), series.loadings)])
    joint = both @ factor_covariance(dynamics, steps) @ both.T
    for i in range(SERIES):
        own = steps * FACTORS + np.arange(steps) * SERIES + i
        joint[np.ix_(own, own)] += autocovariance(series.variance[i], series.persistence[i], steps)
    seen = steps * FACTORS + np.flatnonzero(~np.isnan(values))
    gain = np.linalg.solve(joint[np.ix_(seen, seen)], joint[seen]).T
    return gain @ values[~np.isnan(values)], joint - gain @ joint[seen]


def by_cell(vector):
    return vector[(STEPS + AHEAD) * FACTORS :].reshape(-1, SERIES)


def solved(observations, series, dynamics, schedule=EVERY_STEP, steps=STEPS):
    equations = Equations.of(observations, series, steps)
    band = equations.band(*range(len(observations.values)))
    system = FactorSystem.of({(schedule, lag): own for lag, own in band.items()}, dynamics, steps)
    right = schedule.spread(equations.weighted(observations.values) @ series.loadings, steps)
    return system, system.smooth(right)


def assert_band(smoothed, covariance, atol=1e-10):
    steps, width = smoothed.covariances.shape[:2]
    blocks = covariance[: steps * FACTORS, : steps * FACTORS].reshape(steps, FACTORS, steps, -1)
    for t in range(steps):
        for lag in range(min(steps - t, width)):
            np.testing.assert_allclose(
                smoothed.covariances[t, lag], blocks[t + lag, :, t], atol=atol
            )


@pytest.fixture(params=[(1, 0), (1, 1), (3, 2)], ids=str)
def case(request):
    dynamics, series, values = model(*request.param)
    smoothed = solved(Observations(values), series, dynamics)[1]
    return dynamics, series, values, smoothed, *conditional(dynamics, series, values)


def test_the_factors(case):
    *_, smoothed, means, covariance = case
    np.testing.assert_allclose(smoothed.means.ravel(), means[: STEPS * FACTORS], atol=1e-10)
    assert_band(smoothed, covariance)


def test_the_gaps(case):
    _, series, values, smoothed, means, covariance = case
    signal = smoothed.means @ series.loadings.T
    bridge = Bridge.of(~np.isnan(values), series.persistence)
    gaps = bridge.steps, bridge.cells
    assert sorted(np.transpose(gaps).tolist()) == np.argwhere(np.isnan(values)).tolist()
    filled = signal[gaps] + bridge.residuals((values - signal)[:, :, None])[:, 0]
    np.testing.assert_allclose(filled, by_cell(means)[:STEPS][gaps], atol=1e-10)
    variances = sum(bridge.variances(series, smoothed))
    np.testing.assert_allclose(variances, by_cell(covariance.diagonal())[:STEPS][gaps], atol=1e-10)


def test_the_steps_ahead(case):
    dynamics, series, values, smoothed, means, covariance = case
    last = STEPS - 1 - (~np.isnan(values))[::-1].argmax(axis=0)
    outlook = FactorOutlook.of(smoothed, dynamics, AHEAD)
    inherited, responses = outlook.of_series(series, smoothed, last)
    total = inherited + np.cumsum((responses**2).sum(axis=2), axis=0)
    np.testing.assert_allclose(total, by_cell(covariance.diagonal())[STEPS:], atol=1e-10)
    origins = Origins(np.full(SERIES, STEPS - 1), STEPS + AHEAD)
    ahead = origins.by_factors(
        series, dynamics, smoothed.means[..., None], by_cell(means)[..., None]
    )
    np.testing.assert_allclose(ahead[..., 0], by_cell(means)[STEPS:], atol=1e-10)


def test_an_edge_carries_the_error_of_a_change_from_before_its_last_level(case):
    """Only the second series is ragged, and by one step, so its level's error is its change's."""
    _, series, values, smoothed, _, covariance = case
    last_change = STEPS - 1 - (~np.isnan(values))[::-1].argmax(axis=0)
    last_level = np.where(np.arange(SERIES) == 1, STEPS - 2, STEPS - 1)
    assert last_change[1] < last_level[1]
    edge = Edge.of(series, smoothed, np.zeros(0), last_level, last_change, (1,))
    kept = series.persistence[1] ** (STEPS - 1 - last_change[1])
    found = edge.variances(np.ones(edge.open.shape))[-1, 0] + series.variance[1] * (1 - kept**2)
    assert found == pytest.approx(by_cell(covariance.diagonal())[STEPS - 1, 1])


def test_draws_have_the_smoothed_covariance(case):
    dynamics, series, values, *_, covariance = case
    system = solved(Observations(values), series, dynamics)[0]
    size = STEPS * FACTORS
    root = system.errors(np.eye(size).reshape(STEPS, FACTORS, size)).reshape(size, size)
    np.testing.assert_allclose(root @ root.T, covariance[:size, :size], atol=1e-10)


def given_sums(dynamics, series, sums, observed, residuals, steps):
    """The factors' conditional, where series i shows sums[i] @ its one-step values."""
    design = np.vstack([np.kron(own, row) for own, row in zip(sums, series.loadings, strict=True)])
    prior = factor_covariance(dynamics, steps)
    gain = np.linalg.solve(design @ prior @ design.T + block_diag(*residuals), design @ prior).T
    return gain @ np.concatenate(observed), prior - gain @ design @ prior


def given_levels(dynamics, series, levels, lags):
    """All that levels say of their differences: the contrasts that do not depend on the start."""
    from scipy.linalg import null_space

    difference = np.eye(STEPS)
    for lag in lags:
        difference = difference[lag:] - difference[:-lag]
    summing = np.pad(np.linalg.pinv(difference), ((0, 0), (sum(lags), 0)))
    sums, observed, residuals = [], [], []
    for i, own in enumerate(levels.T):
        seen = ~np.isnan(own)
        contrasts = null_space(null_space(difference)[seen].T).T
        sums.append(contrasts @ summing[seen])
        observed.append(contrasts @ own[seen])
        noise = autocovariance(series.variance[i], series.persistence[i], STEPS)
        residuals.append(sums[-1] @ noise @ sums[-1].T)
    return given_sums(dynamics, series, sums, observed, residuals, STEPS)


def across_gaps(levels, lags):
    changes = levels
    for lag in lags:
        changes = np.vstack([np.nan * changes[:lag], changes[lag:] - changes[:-lag]])
    return Observations.across_gaps(changes, levels, lags, np.zeros(levels.shape))


@pytest.mark.parametrize("lags", [(1,), (2,)], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_levels_across_gaps_are_exact_with_white_residuals(lags, seed):
    dynamics, series, levels = model(2, seed, np.zeros(SERIES))
    smoothed = solved(across_gaps(levels, lags), series, dynamics)[1]
    means, covariance = given_levels(dynamics, series, levels, lags)
    np.testing.assert_allclose(smoothed.means.ravel(), means, atol=1e-9)
    assert_band(smoothed, covariance, 1e-9)


@pytest.mark.parametrize(("lags", "persistence"), [((1,), 0.5), ((1,), -0.3), ((1, 1), 0)], ids=str)
def test_otherwise_they_are_near_the_exact_conditional(lags, persistence):
    """Each observation is linked to the one before it alone."""
    dynamics, series, levels = model(1, 0, np.full(SERIES, float(persistence)))
    smoothed = solved(across_gaps(levels, lags), series, dynamics)[1]
    means, covariance = given_levels(dynamics, series, levels, lags)
    deviations = np.sqrt(covariance.diagonal())
    assert (abs(smoothed.means.ravel() - means) < 0.25 * deviations).all()
    found = np.sqrt(smoothed.covariances[:, 0].diagonal(axis1=1, axis2=2)).ravel()
    np.testing.assert_allclose(found, deviations, rtol=0.05)


@pytest.mark.parametrize(("first", "lead"), [(2, 0), (0, 2), (1, 1)])
def test_changes_of_quarterly_means_wherever_they_are_stamped(first, lead):
    steps, quarters = 24, 8
    dynamics, series, _ = model(2, 0)
    changes = np.random.default_rng(1).normal(size=(quarters, SERIES))
    changes[0] = changes[4, 1] = changes[-1, 2] = np.nan
    means_of_levels = np.kron(np.eye(quarters), np.ones(3) / 3) @ np.tri(steps)
    sums = np.pad(np.diff(means_of_levels, axis=0), ((1, 0), (0, 0))) / 3
    seen = ~np.isnan(changes.T)
    residuals = [
        autocovariance(series.variance[i], PERSISTENCE[i], quarters)[np.ix_(own, own)]
        for i, own in enumerate(seen)
    ]
    observed = [own[~np.isnan(own)] for own in changes.T]
    means, covariance = given_sums(
        dynamics, series, [sums[s] for s in seen], observed, residuals, steps
    )

    schedule = Schedule(3, first, lead, tuple(np.array([1, 2, 3, 2, 1]) / 9))
    smoothed = solved(Observations(changes), series, dynamics, schedule, steps)[1]
    np.testing.assert_allclose(smoothed.means.ravel(), means, atol=1e-10)
    assert_band(smoothed, covariance)
    averages, by_quarter = np.kron(sums[1:], np.eye(FACTORS)), smoothed.on(schedule, quarters)
    np.testing.assert_allclose(by_quarter.means[1:].ravel(), averages @ means, atol=1e-10)
    expected = (averages @ covariance @ averages.T).diagonal().reshape(-1, FACTORS)
    np.testing.assert_allclose(
        by_quarter.covariances[1:, 0].diagonal(0, 1, 2), expected, atol=1e-10
    )


def test_a_span_that_is_too_long_is_left_out_and_named():
    series = model(1, 0)[1]
    levels = np.random.default_rng(0).normal(size=(STEPS, SERIES))
    levels[5:-1, 0] = np.nan
    equations = Equations.of(across_gaps(levels, (1,)), series, 6)
    levels[-1, 0] = np.nan
    without = Equations.of(across_gaps(levels, (1,)), series, 6)
    assert equations.too_long.tolist() == [STEPS - 1]
    for lag, share in equations.band().items():
        np.testing.assert_allclose(share.expanded(), without.band()[lag].expanded())
