"""Each series' own autoregression with long lags, pooled over the panel.

Series have about zero mean and unit variance. Arrays are (time, series), with NaN gaps.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xcmfm.core.arrays import ALL, Flags, Floats, Raw
from xcmfm.core.correlation import correlation
from xcmfm.core.gaps import count_seen, shared_if_alike, without_gaps

# A year of quarters; and the means of a year and of three years of months, as in Corsi's HAR model.
_SHORT_LAGS = 4
_MEANS = (12, 36)
# A regressor may look back over this share of the record.
_LONGEST_SHARE = 1 / 3
# MacKay's updates of the prior variances have settled to a few percent by then.
_UPDATES = 12
# An exact trend or cycle has no shocks, and regressors that are collinear.
_LEAST_VARIANCE = 1e-8
# In standard deviations: a larger value is estimated from as if it were this large.
LARGEST_VALUE = 5.0
# Picking out a step costs about three times as much as copying it.
_PICKED_BELOW = 1 / 3


@dataclass(frozen=True)
class Lags:
    """Each regressor is the mean of the values from `windows[j][0]` to `[1]` steps back.

    Where seasonal means were taken off, `cycles` is how many values each was the mean of.
    """

    windows: tuple[tuple[int, int], ...]
    season: int = 0
    cycles: float = 0.0

    @classmethod
    def of(cls, steps: int, season: int, cycles: float) -> Lags:
        seasonal = [season, season + 1, 2 * season, 2 * season + 1, 3 * season] * (season > 1)
        single = sorted({*range(1, _SHORT_LAGS + 1), *seasonal})
        windows = [(lag, lag) for lag in single] + [(1, length) for length in _MEANS]
        longest = max(_LONGEST_SHARE * steps, 1)
        return cls(tuple(own for own in windows if own[1] <= longest), season, cycles)

    @cached_property
    def basis(self) -> Floats:
        """Each regressor's weights, as (lag, regressor)."""
        first, last = np.transpose(self.windows)
        lags = np.arange(1, last.max() + 1)[:, None]
        return ((first <= lags) & (lags <= last)) / (last - first + 1)

    @cached_property
    def _corrections(self) -> Floats:
        """As (age, regressor, term): the weights of the recursive mean and of the value itself.

        A series of that age has no earlier lags.
        """
        same_season = np.arange(1, len(self.basis) + 1) % max(self.season, 1) == 0
        terms = np.stack([-self.basis, self.basis * same_season[:, None] * self._own_share], axis=2)
        return np.cumsum(np.pad(terms, ((1, 0), (0, 0), (0, 0))), axis=0)

    @property
    def _own_share(self) -> float:
        """Taking a value out of its seasonal mean moves that mean by this share of the anomaly."""
        return 1 / (self.cycles - 1) if self.cycles > 1 and self.season > 1 else 0.0

    @cached_property
    def mixing(self) -> Floats:
        """From the terms of a `table` to the regressors, and last the target.

        A mean that contains the target would make the lags seem to predict it. So all are taken
        from the mean of the earlier values (Shin and So, 2001), and those of the target's season
        from the mean of its other cycles, as they are when a forecast is made.
        """
        count = len(self.windows)
        return np.hstack([np.eye(count + 1, count), np.vstack([self._corrections[-1], [-1, 1]])])

    def table(self, values: Floats) -> Table:
        """A step is usable if it has its nearest lags. A further gap counts as the mean."""
        (steps, count), order = values.shape, len(self.basis)
        seen = shared_if_alike(~np.isnan(values)).T.copy()
        usable = seen.copy()
        for lag in range(1, min(order, _SHORT_LAGS) + 1):
            usable[:, lag:] &= seen[:, :-lag]
        usable[:, : min(order, _SHORT_LAGS)] = False
        places = _places_of(usable)
        past = np.zeros((count, order + 1 + steps))
        past[:, order + 1 :] = without_gaps(values).clip(-LARGEST_VALUE, LARGEST_VALUE).T
        sums = np.cumsum(past, axis=1)

        def back(padded: Floats, lag: int) -> Floats:
            return padded[:, order + 1 - lag :][:, :steps][places]

        usable = usable[places]
        terms = np.empty((len(self.windows) + 2, count, usable.shape[1]))
        for term, (first, last) in zip(terms, self.windows, strict=False):
            if first == last:
                term[:] = back(past, last)
            else:
                np.subtract(back(sums, first), back(sums, last + 1), out=term)
                term /= last - first + 1
        earlier = np.maximum(np.cumsum(seen, axis=1, dtype=np.int32)[places] - 1, 1)
        same_season = earlier // max(self.season, 1) * self._own_share
        terms[-1] = back(past, 0)
        np.divide(back(sums, 1) + same_season * terms[-1], earlier, out=terms[-2])

        ages = (np.arange(steps) - seen.argmax(axis=1)[:, None])[places]
        self._cancel_early_lags(terms, ages, usable)
        complete_from = usable.shape[1] - np.argmin(np.flip(usable.all(axis=0)))
        terms[:, :, :complete_from] *= usable[:, :complete_from]
        return Table(terms, usable, places)

    def _cancel_early_lags(self, terms: Floats, ages: Raw, usable: Flags) -> None:
        """`mixing` corrects every lag, so those from before a series' start get the opposite."""
        order, excess = len(self.basis), self._corrections - self._corrections[-1]
        first = usable.argmax(axis=1)[:, None]
        young = _along_series(np.minimum(first + np.arange(order), usable.shape[1] - 1))
        on_mean, on_value = excess.T[..., ages[young].clip(0, order)]
        terms[(slice(-2), *young)] += on_mean * terms[-2][young] + on_value * terms[-1][young]

    def products(self, terms: Floats) -> Floats:
        """Those of the regressors and the target, summed over the last axis of some terms."""
        terms = terms.swapaxes(0, 1)
        return self.mixing @ (terms @ terms.swapaxes(1, 2)) @ self.mixing.T


def _places_of(usable: Flags) -> Any:
    """An index of (series, time) that covers the usable steps: all steps, unless those are few."""
    most = max(usable.sum(axis=1).max(), 1)
    if most >= _PICKED_BELOW * usable.shape[1]:
        return ALL, ALL
    return _along_series(np.argsort(~usable, axis=1, kind="stable")[:, :most])


def _along_series(steps: Raw) -> Any:
    """The index of (series, time) that takes each series' own steps. One row serves them all."""
    if len(steps) > 1:
        return np.arange(len(steps))[:, None], steps
    in_a_run = (np.diff(steps[0]) == 1).all()
    return ALL, slice(steps[0, 0], steps[0, -1] + 1) if in_a_run else steps[0]


@dataclass(frozen=True)
class Table:
    """`terms` are each window's mean, the recursive mean and the value, as (term, series, place).

    The `places` are an index of (series, time). Terms are zero at those that are not `usable`.
    """

    terms: Floats
    usable: Flags
    places: Any


@dataclass(frozen=True)
class Moments:
    """Products of the regressors and the target, in units of each series' innovation variance."""

    by_series: Floats
    by_step: Floats

    @classmethod
    def of(cls, values: Floats, lags: Lags) -> Moments:
        table = lags.table(values)
        products, counts = lags.products(table.terms), table.usable.sum(axis=1)
        variances = _innovation_variances(products, counts)
        used = np.broadcast_to(counts > 0, len(variances))
        terms = np.zeros((len(table.terms), *values.shape))
        terms.swapaxes(1, 2)[(ALL, *table.places)] = table.terms / np.sqrt(variances)[:, None]
        by_step = lags.products(terms)
        return cls((products / variances[:, None, None])[used], by_step)

    def __add__(self, other: Moments) -> Moments:
        by_series = np.concatenate([self.by_series, other.by_series])
        return Moments(by_series, self.by_step + other.by_step)


def _innovation_variances(products: Floats, counts: Floats) -> Floats:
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
        covariances = np.linalg.inv(np.eye(len(self.mean)) + information)
        scores = products[:, :-1] @ np.r_[-self.mean, 1] @ self.root
        return np.einsum("nab,nb->na", covariances, scores), np.einsum("naa->na", covariances)

    def fit(self, values: Floats) -> OwnAutoregression:
        weights, errors = self._regression(values)
        coefficients = _stationary(self.lags.basis @ weights)
        # Where a value lacks its lags, the error of an AR(1) of unit variance stands in.
        stand_in = 1 - correlation(values[:-1], values[1:])[0] ** 2
        counts, known = count_seen(~np.isnan(values)) + 1, without_gaps(errors)
        lacking = counts - count_seen(~np.isnan(errors))
        squares = np.einsum("tn,tn->n", known, known) + lacking * stand_in
        return OwnAutoregression(coefficients, errors, np.sqrt(squares / counts))

    def _regression(self, values: Floats) -> tuple[Floats, Floats]:
        """Each series' weights on the regressors, as (regressor, series), and its errors."""
        table = self.lags.table(values)
        products, counts = self.lags.products(table.terms), table.usable.sum(axis=1)
        variances = _innovation_variances(products, counts)
        standard, unresolved = self._posterior(products / variances[:, None, None])
        weights = self.mean + standard @ self.root.T
        leverage = (1 - unresolved).sum(axis=1) / (counts + 1)
        # The errors are about the whole record's mean, as are the factor model's beside them.
        on_terms = weights @ self.lags.mixing[:-1]
        on_terms[:, -2] += weights.sum(axis=1)
        predicted = (on_terms[:, None] @ table.terms.swapaxes(0, 1))[:, 0]
        np.copyto(predicted, np.nan, where=~table.usable)
        errors = np.full(values.shape, np.nan)
        errors.T[table.places] = predicted
        np.subtract(values, errors, out=errors)
        errors /= 1 - leverage
        return weights.T, errors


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
