"""Random draws of the errors of a group's predictions. Arrays end in an axis of draws."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from xcmfm.core.arrays import Floats
from xcmfm.prediction.estimation import PredictionModel
from xcmfm.prediction.expectations import GroupPrediction
from xcmfm.prediction.statespace.equations import LONGEST_LINK
from xcmfm.prediction.statespace.levels import Integration
from xcmfm.prediction.statespace.recursion import continued, impulse_responses
from xcmfm.prediction.statespace.regressors import LARGEST_VALUE
from xcmfm.prediction.statespace.smoother import Bridge, FactorSystem

# Each cell's draws are scaled by their own spread, which so many know to under a tenth.
LEAST_DRAWS = 64
# A shock sums so many past cross-sections. That leaves a thirtieth of their excess kurtosis.
_CROSS_SECTIONS = 32
# A series with errors at under this share of the steps would have too few terms in such a sum.
_LEAST_COVERAGE = 0.25


@dataclass(frozen=True)
class SharedDraws:
    """What the draws of all series share, at the time steps from `start`. `count` are returned.

    `factors` are the errors of the factors, as (time, factor, draw). `picks` and `signs` are
    (time, draw, term): where in the past each term of a shock is taken from, as a share of the
    record, and with which sign. Their last time is for the error of the series' means.
    """

    start: int
    count: int
    seed: int
    factors: Floats
    picks: Any
    signs: Any

    @staticmethod
    def bytes_for(factors: int) -> int:
        """For each draw and step: the factors as noise, solved and joined; and the terms."""
        return 3 * 8 * factors + 5 * _CROSS_SECTIONS

    @classmethod
    def of(
        cls, model: PredictionModel, system: FactorSystem, first: int, count: int, seed: int
    ) -> SharedDraws:
        rng, draws = np.random.default_rng(seed), max(count, LEAST_DRAWS)
        total, dynamics = max(model.steps + model.reader.ahead, system.steps), model.dynamics
        noise = rng.standard_normal((total, system.count, draws))
        factors = system.errors(noise[: system.steps])
        shocks = dynamics.shocks @ noise[system.steps :]
        factors = np.concatenate(
            [factors, continued(dynamics.coefficients, factors, shocks, np.matmul)]
        )
        picks = rng.random((total + 1, draws, _CROSS_SECTIONS), np.float32)
        signs = rng.integers(0, 2, picks.shape, np.int8) * np.int8(2) - np.int8(1)
        preparation = model.reader.preparation
        # Levels across a gap, and averages over a period, may need any of the earlier steps.
        whole = preparation.spacing > 1 or (preparation.reach and model.has_gaps)
        start = (
            0 if whole else max(min(first, model.steps - 1) - preparation.reach - LONGEST_LINK, 0)
        )
        return cls(start, count, seed, factors[start:], picks[start:], signs[start:])

    @property
    def depth(self) -> int:
        """How many values the draws of one series have in an array."""
        return self.picks[..., 0].size

    def shocks(self, errors: Floats, numbers: Any, times: Any) -> Floats:
        """Of unit variance and correlated as the (period, series) errors are, at some `times`."""
        from scipy.sparse import csr_array

        seen = ~np.isnan(errors)
        errors = np.where(seen, errors, 0.0)
        sizes = np.sqrt((errors**2).sum(axis=0) / np.maximum(seen.sum(axis=0), 1))
        errors = (errors / np.where(sizes > 0, sizes, 1)).clip(-LARGEST_VALUE, LARGEST_VALUE)
        for n in np.flatnonzero((seen.mean(axis=0) < _LEAST_COVERAGE) | (sizes == 0)):
            own = np.random.default_rng([self.seed, numbers[n]]).standard_normal(len(errors))
            errors[:, n] = np.where(seen[:, n] & (sizes[n] > 0), errors[:, n], own)
        errors /= np.sqrt(_CROSS_SECTIONS * (errors**2).mean(axis=0))
        picks, signs = self.picks[times], self.signs[times]
        rows = (picks.ravel() * np.float64(len(errors))).astype(np.intp)
        starts = np.arange(0, picks.size + 1, _CROSS_SECTIONS)
        sums = csr_array((signs.ravel() * 1.0, rows, starts), (len(starts) - 1, len(errors)))
        return np.asarray((sums @ errors).reshape(*picks.shape[:2], len(numbers)).swapaxes(1, 2))


def draws_of(shared: SharedDraws, prediction: GroupPrediction) -> Floats:
    """As (draw, period, series) in the data's units, from the prediction's period `first`."""
    means, variances = prediction.additive_moments()
    errors = _level_errors(shared, prediction)[prediction.first - prediction.start :]
    spreads = np.sqrt(np.einsum("tnd,tnd->tn", errors, errors) / errors.shape[2])
    scales = np.sqrt(variances) / np.where(spreads > 0, spreads, np.inf)
    found = np.moveaxis(np.nan_to_num(errors[:, :, : shared.count]), 2, 0) * scales + means
    return prediction.group.recipe.transform.to_raw(found, prediction.raw, prediction.first)


def _level_errors(shared: SharedDraws, prediction: GroupPrediction) -> Floats:
    """From the period `start`, and up to each cell's scale: the changes' errors, summed."""
    recipe, start = prediction.group.recipe, prediction.start
    errors = _one_step_errors(shared, prediction)[start - shared.start :]
    if not (lags := (*recipe.lags, *recipe.transform.lags)):
        return errors
    seen = ~np.isnan(prediction.raw[start:])
    return Integration(seen, prediction.expectation, lags).means(np.zeros((*seen.shape, 1)), errors)


def _one_step_errors(shared: SharedDraws, prediction: GroupPrediction) -> Floats:
    """Of the standardized values, from the period at the shared draws' `start`."""
    group, series, own = prediction.group, prediction.series, prediction.own
    past, total = prediction.steps - shared.start, len(group.offsets) - shared.start
    times = np.arange(len(shared.picks))[group.schedule.stamps][:total]
    shocks = shared.shocks(prediction.innovations, group.numbers, times)
    shocks[1:] *= np.sqrt(1 - series.persistence**2)[:, None]
    errors = (
        continued(series.persistence[None], shocks[:0], shocks) * np.sqrt(series.variance)[:, None]
    )
    errors += series.loadings @ group.schedule.averages(shared.factors)[:total]

    # What the observed values would reveal of these errors is no error.
    seen = np.pad(prediction.seen[shared.start :], ((0, total - past), (0, 0)))
    bridge = Bridge.of(seen, series.persistence)
    errors[bridge.steps, bridge.cells] -= bridge.residuals(errors)
    errors[seen] = 0

    # The error of a series' mean is the same at every step of a draw.
    shocks = shared.shocks(prediction.forecast_errors(), group.numbers, np.r_[times[past:], -1])
    drift = shocks[-1] / np.sqrt(prediction.counts)[:, None]
    errors[:past] += (np.arange(past)[:, None] > prediction.last - shared.start)[:, :, None] * drift
    if prediction.ahead:
        share, size = prediction.share[:, None], own.deviations[:, None]
        alone = continued(own.coefficients, errors[:0], size * shocks[:-1])
        inherited = series.persistence[:, None] ** np.arange(1, total - past + 1)[:, None, None]
        inherited = inherited * errors[past - 1]
        errors[past:] = (
            inherited + share**0.5 * (errors[past:] - inherited) + (1 - share) ** 0.5 * alone
        )
        errors[past:] += (
            np.cumsum(impulse_responses(own.coefficients, size, total - past), 0) * drift
        )
    return errors
