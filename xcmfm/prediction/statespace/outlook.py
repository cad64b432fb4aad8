"""The factor model's forecasts, and its weight beside each series' own autoregression."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcmfm.core.arrays import Floats
from xcmfm.prediction.statespace.equations import SeriesModel
from xcmfm.prediction.statespace.factor_var import FactorVar
from xcmfm.prediction.statespace.levels import difference_weights, summed
from xcmfm.prediction.statespace.observations import Positions
from xcmfm.prediction.statespace.recursion import continued, impulse_responses
from xcmfm.prediction.statespace.regressors import LARGEST_VALUE
from xcmfm.prediction.statespace.smoother import Smoothed

# Before the errors are seen, the factors' weight is a half, and 0 and 1 are two deviations away.
_WEIGHT_DEVIATION = 0.25


@dataclass(frozen=True)
class FactorOutlook:
    """The errors of the factors at the steps ahead, each array starting with the step.

    `inherited[h, d]` is the covariance of the error at step h with the error d steps before the
    end of the data, and `variances` is that error's own. Neither has the shocks to come, whose
    effects are the `responses`.
    """

    variances: Floats
    inherited: Floats
    responses: Floats

    @classmethod
    def of(cls, smoothed: Smoothed, dynamics: FactorVar, steps: int) -> FactorOutlook:
        last = smoothed.last_covariance()
        count = smoothed.means.shape[1]
        spreads, axes = np.linalg.eigh(last)
        root = (axes * np.sqrt(spreads.clip(0))).reshape(-1, count, len(last))
        errors = dynamics.continued(root, steps)
        return cls(
            errors @ errors.swapaxes(1, 2),
            np.einsum("hap,dbp->hdab", errors, root[::-1], optimize=True),
            impulse_responses(dynamics.coefficients, dynamics.shocks, steps, np.matmul),
        )

    def of_series(
        self, series: SeriesModel, smoothed: Smoothed, last: Positions
    ) -> tuple[Floats, Floats]:
        """The variances that some series inherit, and their responses to the shocks to come.

        Each was `last` seen at that step, or never if it is -1.
        """
        age, cells = len(smoothed.means) - 1 - last, np.arange(len(last))
        decay = series.persistence ** np.arange(len(self.variances) + 1)[:, None]
        # The residual was last measured against that step's signal, whose error it carries on.
        kept = decay[1:] * series.persistence**age * (last >= 0)
        variances = series.quadratic(self.variances) + series.variance * (decay[1:] ** 2 - kept**2)
        variances += kept**2 * smoothed.between(series, last.clip(0), cells, 0 * last)
        for own_age in np.unique(age[age < self.inherited.shape[1]]):
            variances -= 2 * kept * (age == own_age) * series.quadratic(self.inherited[:, own_age])
        responses = np.dstack([series.loadings @ self.responses, series.shock * decay[:-1]])
        return variances.clip(0), responses


@dataclass(frozen=True)
class Origins:
    """The steps after the `last` value of some series, up to a total number of `steps`.

    Their forecasts are (horizon, series, path), and as long as the earliest origin needs.
    """

    last: Positions
    steps: int

    @property
    def horizons(self) -> int:
        return self.steps - 1 - int(self.last.min(initial=self.steps - 1))

    def places(self) -> tuple[Positions, Positions, Positions]:
        """The horizon, the step and the series of each place that is forecast."""
        steps = self.last + 1 + np.arange(self.horizons)[:, None]
        horizons, cells = np.nonzero(steps < self.steps)
        return horizons, steps[horizons, cells], cells

    def by_factors(
        self, series: SeriesModel, dynamics: FactorVar, factors: Floats, values: Floats
    ) -> Floats:
        """The factor model's forecasts from each origin, blind to later values of other series."""
        origins, which = np.unique(self.last, return_inverse=True)
        steps = origins + np.arange(1 - dynamics.order, 1)[:, None]
        past = (factors[steps.clip(0)] * (steps >= 0)[:, :, None, None]).swapaxes(1, 2)
        paths = dynamics.continued(past.reshape(*past.shape[:2], -1), self.horizons)
        paths = np.concatenate([past[-1:], paths.reshape(self.horizons, *past.shape[1:])])
        signal = np.empty((len(paths), *values.shape[1:]))
        for n in range(len(origins)):
            signal[:, which == n] = series.loadings[which == n] @ paths[:, :, n]
        decay = series.persistence ** np.arange(1, len(paths))[:, None]
        residuals = values[self.last, np.arange(len(self.last))] - signal[0]
        return signal[1:] + decay[:, :, None] * residuals

    def by_own_past(self, coefficients: Floats, values: Floats) -> Floats:
        steps = self.last + np.arange(1 - len(coefficients), 1)[:, None]
        past = values[steps.clip(0), np.arange(len(self.last))] * (steps >= 0)[:, :, None]
        return continued(coefficients, past, np.zeros((self.horizons, *values.shape[1:])))

    def variances(
        self, series: SeriesModel, dynamics: FactorVar, lags: Sequence[int] = ()
    ) -> tuple[Floats, Floats]:
        """What the factors and the residual bring to the variance of the blind forecasts.

        With `lags`, it is that of the levels whose differences they are.
        """
        own = series.shock * series.persistence ** np.arange(self.horizons)[:, None]
        shared = impulse_responses(dynamics.coefficients, dynamics.shocks, self.horizons, np.matmul)
        if lags:
            own, shared = (summed(difference_weights(lags), each) for each in (own, shared))
        common = series.quadratic(np.cumsum(shared @ shared.swapaxes(1, 2), axis=0))
        return common, np.cumsum(own**2, axis=0)


def weight_terms(by_factors: Floats, alone: Floats) -> Floats:
    """Some series' share of each step's sums for `best_weight`, from their two one-step errors."""
    apart = np.nan_to_num(alone - by_factors).clip(-LARGEST_VALUE, LARGEST_VALUE)
    alone = np.nan_to_num(alone).clip(-LARGEST_VALUE, LARGEST_VALUE)
    return np.array([(alone * apart).sum(axis=1), (apart**2).sum(axis=1)])


def best_weight(products: Floats, squares: Floats) -> float:
    """The factors' weight by least squares, moved to a half as far as the steps disagree."""
    if np.count_nonzero(squares) < 2:
        return 0.5
    weight = products.sum() / squares.sum()
    variance = (((products - weight * squares) / squares.sum()) ** 2).sum()
    trust = _WEIGHT_DEVIATION**2 / (_WEIGHT_DEVIATION**2 + variance)
    return float(np.clip(0.5 + trust * (weight - 0.5), 0, 1))
