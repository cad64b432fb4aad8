"""The regressors of a series' own autoregression: its lags, and means of them.

Series have about zero mean and unit variance. Values are (time, series), with NaN gaps.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xcmfm.core.arrays import ALL, Flags, Floats, Raw
from xcmfm.core.gaps import shared_if_alike, without_gaps

# A year of quarters; and the means of a year and of three years of months, as in Corsi's HAR model.
_SHORT_LAGS = 4
_MEANS = (12, 36)
# A regressor may look back over this share of the record.
_LONGEST_SHARE = 1 / 3
# In standard deviations: a larger value is estimated from as if it were this large.
LARGEST_VALUE = 5.0
# Picking out a step costs about three times as much as copying it.
_PICKED_BELOW = 1 / 3


@dataclass(frozen=True)
class Lags:
    """Each regressor is the mean of the values from `windows[j][0]` to `[1]` steps back.

    Where seasonal means were taken off, `cycles` is how many values each was the mean of.

    A mean that contains the target would make the lags seem to predict it. So all are taken from
    the mean of the earlier values (Shin and So, 2001), and those of the target's season from the
    mean of its other cycles, as they are when a forecast is made.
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

    @property
    def own_share(self) -> float:
        """Taking a value out of its seasonal mean moves that mean by this share of its anomaly."""
        return 1 / (self.cycles - 1) if self.cycles > 1 and self.season > 1 else 0.0

    @cached_property
    def corrections(self) -> Floats:
        """As (age, regressor, 2): the weights of the recursive mean, and of the target's value.

        A series of that age has no earlier lags.
        """
        same_season = np.arange(1, len(self.basis) + 1) % max(self.season, 1) == 0
        terms = np.stack([-self.basis, self.basis * same_season[:, None] * self.own_share], axis=2)
        return np.cumsum(np.pad(terms, ((1, 0), (0, 0), (0, 0))), axis=0)

    @cached_property
    def mixing(self) -> Floats:
        """From the terms of a `Table` to the corrected regressors, and last the target."""
        count = len(self.windows)
        return np.hstack([np.eye(count + 1, count), np.vstack([self.corrections[-1], [-1, 1]])])


@dataclass(frozen=True)
class Table:
    """`terms` are each window's mean, the recursive mean and the value, as (term, series, place).

    The `places` are an index of (series, time). A place is `usable` if it has its value and its
    nearest lags, and otherwise its terms are 0. A gap further back counts as the series' mean.
    """

    lags: Lags
    terms: Floats
    usable: Flags
    places: Any

    @classmethod
    def of(cls, values: Floats, lags: Lags) -> Table:
        (steps, count), order = values.shape, len(lags.basis)
        seen = shared_if_alike(~np.isnan(values)).T.copy()
        usable = _after_a_run(seen, min(order, _SHORT_LAGS))
        places = _places_of(usable)
        usable = usable[places]
        past = np.zeros((count, order + 1 + steps))
        past[:, order + 1 :] = without_gaps(values).clip(-LARGEST_VALUE, LARGEST_VALUE).T
        sums = np.cumsum(past, axis=1)

        def back(padded: Floats, lag: int) -> Floats:
            return padded[:, order + 1 - lag :][:, :steps][places]

        terms = np.empty((len(lags.windows) + 2, count, usable.shape[1]))
        for term, (first, last) in zip(terms[:-2], lags.windows, strict=True):
            if first == last:
                term[:] = back(past, last)
            else:
                np.subtract(back(sums, first), back(sums, last + 1), out=term)
                term /= last - first + 1
        earlier = np.maximum(np.cumsum(seen, axis=1, dtype=np.int32)[places] - 1, 1)
        same_season = earlier // max(lags.season, 1) * lags.own_share
        terms[-1] = back(past, 0)
        np.divide(back(sums, 1) + same_season * terms[-1], earlier, out=terms[-2])

        # `mixing` corrects every lag, so those from before a series' start get the opposite here.
        first_places = usable.argmax(axis=1)[:, None] + np.arange(order)
        young = _index_of(first_places.clip(max=usable.shape[1] - 1))
        ages = (np.arange(steps) - seen.argmax(axis=1)[:, None])[places][young].clip(0, order)
        on_mean, on_value = (lags.corrections - lags.corrections[-1]).T[..., ages]
        terms[(slice(-2), *young)] += on_mean * terms[-2][young] + on_value * terms[-1][young]

        complete_from = usable.shape[1] - np.argmin(np.flip(usable.all(axis=0)))
        terms[:, :, :complete_from] *= usable[:, :complete_from]
        return cls(lags, terms, usable, places)

    @property
    def counts(self) -> Raw:
        """How many usable steps each series has."""
        return np.broadcast_to(self.usable.sum(axis=1), self.terms.shape[1])

    def by_series(self) -> Floats:
        """The products of the regressors and the target, summed over each series' steps."""
        return self._products(self.terms)

    def by_step(self, steps: int, deviations: Floats) -> Floats:
        """The same, summed over each step's series, in units of their `deviations`."""
        terms = np.zeros((len(self.terms), steps, len(deviations)))
        terms.swapaxes(1, 2)[(ALL, *self.places)] = self.terms / deviations[:, None]
        return self._products(terms)

    def predictions(self, steps: int, weights: Floats) -> Floats:
        """As (time, series), from (series, regressor) weights; NaN where a step is not usable.

        They are about the whole record's mean, as are the factor model's beside them.
        """
        on_terms = weights @ self.lags.mixing[:-1]
        on_terms[:, -2] += weights.sum(axis=1)
        at_places = (on_terms[:, None] @ self.terms.swapaxes(0, 1))[:, 0]
        np.copyto(at_places, np.nan, where=~self.usable)
        found = np.full((steps, len(weights)), np.nan)
        found.T[self.places] = at_places
        return found

    def _products(self, terms: Floats) -> Floats:
        terms, mixing = terms.swapaxes(0, 1), self.lags.mixing
        return mixing @ (terms @ terms.swapaxes(1, 2)) @ mixing.T


def _after_a_run(seen: Flags, length: int) -> Flags:
    """The (series, time) values that come straight after so many others."""
    found = seen.copy()
    for lag in range(1, length + 1):
        found[:, lag:] &= seen[:, :-lag]
    found[:, :length] = False
    return found


def _places_of(usable: Flags) -> Any:
    """An index of (series, time) that covers the usable steps: all steps, unless those are few."""
    most = max(usable.sum(axis=1).max(), 1)
    if most >= _PICKED_BELOW * usable.shape[1]:
        return ALL, ALL
    return _index_of(np.argsort(~usable, axis=1, kind="stable")[:, :most])


def _index_of(steps: Raw) -> Any:
    """The index of (series, time) that takes each series' own steps. A single row serves all."""
    if len(steps) > 1:
        return np.arange(len(steps))[:, None], steps
    in_a_run = (np.diff(steps[0]) == 1).all()
    return ALL, slice(steps[0, 0], steps[0, -1] + 1) if in_a_run else steps[0]
