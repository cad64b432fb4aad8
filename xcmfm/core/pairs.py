"""Which pairs of steps enter a lagged moment, and with what weight."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcmfm.core.arrays import Flags, Floats

_LEAST_SHARE_OF_PAIRS = 0.05


@dataclass(frozen=True)
class PairSet:
    """One lagged covariance: the pairs (t, t + lag) from t = start on, with weights that sum to 1.

    Each set is squared on its own, and a moment is the sum over sets. Gaps, folds and bootstrap
    draws differ only in their sets.
    """

    lag: int
    start: int
    weights: Floats

    def within(self, own: slice) -> tuple[slice, slice, Floats]:
        """The pairs that start in `own`: their early and late steps, counted from its start."""
        first = max(self.start, own.start)
        stop = max(min(self.start + len(self.weights), own.stop), first)
        early = slice(first - own.start, stop - own.start)
        late = slice(early.start + self.lag, early.stop + self.lag)
        return early, late, self.weights[first - self.start : stop - self.start]


@dataclass(frozen=True)
class Timeline:
    """Unbroken spans of steps; no pair crosses from one to the next.

    `counts` says how often the pairs that start at each step are taken, if not once. A pair
    is also weighed by the product of its two `step_weights`. `learned` has columns along time
    that were taken off each series, such as a trend.
    """

    spans: Sequence[slice]
    counts: Floats | None = None
    step_weights: Floats | None = None
    learned: Floats | None = None

    def pair_sets(self, lags: Sequence[int], usable: Flags | None = None) -> list[PairSet]:
        """A set for each span and lag that has a pair of usable steps."""
        pair_sets: list[PairSet] = []
        # Every set counts alike, so one that gaps have all but emptied would add only its noise.
        sparse: list[PairSet] = []
        longest = max(span.stop - span.start for span in self.spans)
        for span in self.spans:
            for lag in lags:
                early = slice(span.start, max(span.stop - lag, span.start))
                late = slice(early.start + lag, early.stop + lag)
                taken = np.ones(early.stop - early.start)
                if self.counts is not None:
                    taken *= self.counts[early]
                if usable is not None:
                    taken *= usable[early] & usable[late]
                if total := taken.sum():
                    if self.step_weights is not None:
                        taken *= self.step_weights[early] * self.step_weights[late]
                    pairs = PairSet(lag, span.start, taken / taken.sum())
                    few = total < min(len(taken) / 2, _LEAST_SHARE_OF_PAIRS * longest)
                    (sparse if few and len(self.spans) > 1 else pair_sets).append(pairs)
        return pair_sets or sparse


def halo(pair_sets: Sequence[PairSet]) -> int:
    """How many steps past its own a slice must hold."""
    return max(pairs.lag for pairs in pair_sets)
