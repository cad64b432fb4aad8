"""Each series' own autoregression with long lags, pooled over the panel.

Series have about zero mean and unit variance. Arrays are (time, series), with NaN gaps.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xcmfm.core.arrays import Flags, Floats, Raw
from xcmfm.core.correlation import correlation
from xcmfm.core.gaps import count_seen, without_gaps
from xcmfm.prediction.statespace.regressors import Lags, Table

# MacKay's updates of the prior variances have settled to a few percent by then.
_UPDATES = 12
# An exact trend or cycle has no shocks, and regressors that are collinear.
_LEAST_VARIANCE = 1e-8


@dataclass(frozen=True)
class Moments:
    """Products of the regressors and the target, in units of each series' innovation variance."""

    by_series: Floats
    by_step: Floats

    @classmethod
    def of(cls, values: Floats, lags: Lags) -> Moments:
        table = Table.of(values, lags)
        products = table.by_series()
        variances = _innovation_variances(products, table.counts)
        by_series = (products / variances[:, None, None])[table.counts > 0]
        return cls(by_series, table.by_step(len(values), np.sqrt(variances)))

    def __add__(self, other: Moments) -> Moments:
        by_series = np.concatenate([self.by_series, other.by_series])
        return Moments(by_series, self.by_step + other.by_step)


def _innovation_variances(products: Floats, counts: Raw) -> Floats:
    """What an AR(1) leaves. One more value, of the whole unit variance, keeps it above zero."""
    explained = products[:, 0, -1] ** 2 / np.maximum(products[:, 0, 0], _LEAST_VARIANCE)
    return (products[:, -1, -1] - explained + 1) / np.maximum(counts, 1)


@dataclass(frozen=True)
class OwnAutoregression:
    """Some series' coefficients (lag, series), their one-step errors, and the deviation of those.

    The errors are enlarged to those of a fit without their step.
    """

    coefficients: Floats
    errors: Floats
    deviations: Floats


@dataclass(frozen=True)
class AutoregressionPrior:
    """A series' coefficients on the regressors are `mean` + `root` @ N(0, I)."""

    lags: Lags
    mean: Floats
    root: Floats

    @classmethod
    def of(cls, moments: Moments, lags: Lags) -> AutoregressionPrior:
        """It is diagonal in what each regressor adds to those before it, over the whole panel."""
        total, count = moments.by_step.sum(axis=0), len(lags.windows)
        ridge = _LEAST_VARIANCE * (total[0, 0] + 1) * np.eye(count)
        axes = np.linalg.inv(np.linalg.cholesky(total[:-1, :-1] + ridge)).T
        pooled = total[-1, :-1] @ axes
        # Series move together, so only the steps are independent evidence for a coefficient.
        scores = moments.by_step @ np.r_[-axes @ pooled, 1]
        sampling = ((scores[:, :-1] @ axes) ** 2).sum(axis=0)
        pooled *= pooled**2 / np.maximum(pooled**2 + sampling, np.finfo(float).tiny)
        deviations = np.full(count, np.sqrt(len(moments.by_series)))
        for _ in range(_UPDATES):
            prior = cls(lags, axes @ pooled, axes * deviations)
            standard, unresolved = prior._posterior(moments.by_series)
            resolved = np.maximum((1 - unresolved).sum(axis=0), _LEAST_VARIANCE)
            deviations *= np.sqrt((standard**2).sum(axis=0) / resolved)
        return cls(lags, axes @ pooled, axes * deviations)

    def _posterior(self, products: Floats) -> tuple[Floats, Floats]:
        """The means and variances of each series' standard normal deviations."""
        information = self.root.T @ products[:, :-1, :-1] @ self.root
        roots = _inverse_roots(np.eye(len(self.mean)) + information)
        scores = products[:, :-1] @ np.r_[-self.mean, 1] @ self.root
        means = np.einsum("abn,an->nb", roots, np.einsum("abn,nb->an", roots, scores))
        return means, np.einsum("abn,abn->nb", roots, roots)

    def fit(self, values: Floats) -> OwnAutoregression:
        table = Table.of(values, self.lags)
        products, counts = table.by_series(), table.counts
        variances = _innovation_variances(products, counts)
        standard, unresolved = self._posterior(products / variances[:, None, None])
        weights = self.mean + standard @ self.root.T
        leverage = (1 - unresolved).sum(axis=1) / (counts + 1)
        errors = values - table.predictions(len(values), weights)
        errors /= 1 - leverage
        coefficients = _stationary(self.lags.basis @ weights.T)
        # Where a value lacks its lags, the error of an AR(1) of unit variance stands in.
        stand_in = 1 - correlation(values[:-1], values[1:])[0] ** 2
        lacking, known = count_seen(~np.isnan(values)) - counts + 1, without_gaps(errors)
        squares = np.einsum("tn,tn->n", known, known) + lacking * stand_in
        return OwnAutoregression(coefficients, errors, np.sqrt(squares / (counts + lacking)))


def _inverse_roots(precisions: Floats) -> Floats:
    """For each series an R whose R' R is its covariance, as (row, column, series).

    Substituting in all Cholesky factors at once takes under half the time of inverting each.
    """
    lower = np.linalg.cholesky(precisions).transpose(1, 2, 0).copy()
    roots = np.zeros(lower.shape)
    for n, row in enumerate(lower):
        roots[n, :n] = -np.einsum("an,abn->bn", row[:n], roots[:n, :n]) / row[n]
        roots[n, n] = 1 / row[n]
    return roots


def _stationary(coefficients: Floats) -> Floats:
    """With the roots of explosive series drawn in, a little further each time, until none is."""
    doubted = np.flatnonzero(abs(coefficients).sum(axis=0) >= 1)
    lags, damping = np.arange(1, len(coefficients) + 1)[:, None], 1e-4
    while (doubted := doubted[_explosive(coefficients[:, doubted])]).size:
        coefficients[:, doubted] /= (1 + damping) ** lags
        damping *= 2
    return coefficients


def _explosive(coefficients: Floats) -> Flags:
    """By Levinson's recursion run backwards, which then finds a partial correlation beyond ±1."""
    found = np.zeros(coefficients.shape[1], bool)
    while len(coefficients) and found.size:
        found |= abs(coefficients[-1]) >= 1
        partial, rest = coefficients[-1] * ~found, coefficients[:-1]
        coefficients = (rest + partial * rest[::-1]) / (1 - partial**2)
    return found
