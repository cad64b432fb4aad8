"""What is known of a series' one-step values: each observation is a weighted average of them.

A one-step value has the single weight 1. Under differences, a level after a gap gives the average
of the changes since the last level. Arrays are (time, series), with NaN gaps.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from xcmfm.core.arrays import Flags, Floats, Raw
from xcmfm.core.gaps import count_seen, shared_if_alike, steps_between

Positions = NDArray[np.intp]


@dataclass(frozen=True)
class Span:
    """The observations, at some steps and series, that share their `weights`.

    These run back in time from the observation's step, and sum to 1.
    """

    weights: Floats
    steps: Positions
    cells: Positions

    def average(self, one_step: Floats) -> Floats:
        lags = np.flatnonzero(self.weights)
        return one_step[self.steps[:, None] - lags, self.cells[:, None]] @ self.weights[lags]


@dataclass(frozen=True)
class Observations:
    """`values` has each observation at its last step. Those of no span are one-step values."""

    values: Floats
    spans: tuple[Span, ...] = ()

    @classmethod
    def across_gaps(
        cls, one_step: Floats, levels: Floats, lags: Sequence[int], offsets: Floats
    ) -> Observations:
        """The `one_step` values are the levels' differences over the `lags`, less the offsets."""
        values, spans = one_step.copy(), []
        for span, averages in _spans(levels, lags):
            averages = averages - span.average(offsets)
            known = ~np.isnan(averages)
            values[span.steps, span.cells] = averages
            spans.append(Span(span.weights, span.steps[known], span.cells[known]))
        return cls(values, tuple(span for span in spans if span.steps.size))

    def with_values(self, values: Floats) -> Observations:
        return replace(self, values=values)

    def averaged(self, one_step: Floats) -> Floats:
        """What would be observed of other one-step values."""
        return self._set(one_step, [span.average(one_step) for span in self.spans])

    def one_step(self) -> Floats:
        return self._set(self.values, [np.nan] * len(self.spans))

    @cached_property
    def seen(self) -> Flags:
        """Where there is an observation. It broadcasts against the values."""
        return shared_if_alike(~np.isnan(self.values))

    @property
    def counts(self) -> Raw:
        return np.broadcast_to(count_seen(self.seen), self.values.shape[1])

    def lengths(self) -> Floats | Flags:
        """How many independent one-step values each observation is worth. It broadcasts too."""
        if not self.spans:
            return self.seen
        worth = [1 / (own.weights**2).sum() for own in self.spans]
        return self.seen * self._set(np.ones(self.values.shape), worth)

    def known(self, values: Floats) -> Floats:
        """Other values with the same gaps, and 0 in those."""
        return values if self.seen.all() else np.where(self.seen, values, 0.0)

    def weighted(self, known: Floats) -> Floats:
        """Values with 0 in the gaps, times the lengths."""
        return known * self.lengths() if self.spans else known

    def _set(self, array: Raw, by_span: Sequence[Floats | float]) -> Raw:
        array = array.copy() if self.spans else array
        for span, own in zip(self.spans, by_span, strict=True):
            array[span.steps, span.cells] = own
        return array


def correlation_of(late: Floats, early: Floats, distance: int, persistence: Floats) -> Floats:
    """The covariance of two averages of an AR(1) of unit variance, which end `distance` apart."""
    apart = abs(distance + np.arange(1 - len(late), len(early)))
    by_distance = np.bincount(apart, np.correlate(early, late, "full"))
    return np.asarray(np.polynomial.polynomial.polyval(persistence, by_distance))


def _spans(levels: Floats, lags: Sequence[int]) -> Iterator[tuple[Span, Floats]]:
    """Divided differences over the shortest lag, once or twice, after taking any others."""
    lag = min(lags)
    order = min(lags.count(lag), 2)
    for other in sorted(lags)[order:]:
        levels = np.vstack([np.full_like(levels[:other], np.nan), levels[other:] - levels[:-other]])
    seen, turns = ~np.isnan(levels), np.zeros(levels.shape, np.intp)
    for first in range(lag):
        turns[first::lag] = steps_between(seen[first::lag])
    steps, cells = np.nonzero(turns)
    late = turns[steps, cells]
    early = turns[steps - lag * late, cells] if order == 2 else np.ones_like(late)
    kinds = np.where((early > 0) & (late * early > 1), late * len(levels) + early, 0)
    for kind in np.unique(kinds[kinds > 0]).tolist():
        (near, far), own = divmod(kind, len(levels)), kinds == kind
        now, series = steps[own], cells[own]
        before = now - lag * near
        change, weights = levels[now, series] - levels[before, series], np.ones(near)
        if order == 2:
            change -= near / far * (levels[before, series] - levels[before - lag * far, series])
            weights = np.r_[1 : near + 1, near / far * np.arange(far - 1, 0, -1)]
        spaced = np.zeros(lag * (len(weights) - 1) + 1)
        spaced[::lag] = weights / weights.sum()
        yield Span(spaced, now, series), change / weights.sum()
