"""The white-noise statistic and its sign-flip null draws, tile by tile."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from xcmfm.core.arrays import Floats, cut
from xcmfm.core.bootstrap import Resamples
from xcmfm.core.moments import keep_below_diagonal
from xcmfm.core.pairs import PairSet

_DRAWS_AT_ONCE = 512


class Signs:
    """A random sign for each step and draw, kept as bits. Draw 0 is all plus: the data itself."""

    def __init__(self, steps: int, draws: int, seed: int) -> None:
        self.count = draws + 1
        shape = (steps, -(-self.count // 8))
        self._bits = np.random.default_rng(seed).integers(0, 256, shape, dtype=np.uint8)
        self._bits[:, 0] &= 0x7F

    def of_pairs(self, first: int, weights: Floats, lag: int, draws: slice) -> Floats:
        """weights[t] · e[t] · e[t + lag], for the pairs that start from step `first` on."""
        early, late = (self._bits[start : start + len(weights)] for start in (first, first + lag))
        differ = np.unpackbits(early ^ late, axis=1, count=self.count)[:, draws]
        return np.where(differ, -weights[:, None], weights[:, None])


def centering(row_sums: Floats, usable_steps: int) -> Floats:
    """The c for which G[s, t] − c[s] − c[t] is U-centered, from G's off-diagonal row sums.

    Centering the data gives every inner product the same small negative bias. Summed over the
    many cells of a wide panel, it would reject every null.
    """
    return (row_sums - row_sums.sum() / (2 * (usable_steps - 1))) / (usable_steps - 2)


def tile_statistics(
    gram: Floats,
    later: slice,
    earlier: slice,
    pair_sets: Sequence[PairSet],
    shift: Floats,
    signs: Signs | Resamples,
) -> Floats:
    """A tile's share of the statistic, then of each draw. Overwrites `gram`."""
    gram -= shift[later.start : later.start + gram.shape[0], None]
    gram -= shift[earlier.start : earlier.start + gram.shape[1]]
    totals = np.zeros(signs.count)
    for pairs in pair_sets:
        rows, rows_ahead, row_weights = pairs.within(later)
        cols, cols_ahead, col_weights = pairs.within(earlier)
        first_row, first_col = later.start + rows.start, earlier.start + cols.start
        kernel = gram[rows, cols] * gram[rows_ahead, cols_ahead]
        keep_below_diagonal(kernel, first_row - first_col, 0.0)
        for draws in cut(signs.count, _DRAWS_AT_ONCE):
            left = signs.of_pairs(first_row, row_weights, pairs.lag, draws)
            right = signs.of_pairs(first_col, col_weights, pairs.lag, draws)
            totals[draws] += 2 * np.einsum("td,td->d", left, kernel @ right)
    return totals


def p_value(statistics: Floats) -> float:
    """The share of all draws, the data's own among them, that reach the data's."""
    # On a short series some draws repeat the data's signs, and must tie despite rounding.
    slack = 1e-12 * abs(statistics).max()
    return float((statistics >= statistics[0] - slack).mean())
