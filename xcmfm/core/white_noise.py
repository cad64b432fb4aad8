"""The white-noise statistic and its sign-flip null draws, tile by tile."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from xcmfm.core.arrays import Flags, Floats, cut
from xcmfm.core.bootstrap import Resamples
from xcmfm.core.moments import keep_below_diagonal
from xcmfm.core.pairs import PairSet

_DRAWS_AT_ONCE = 512
_DEPENDENT_BELOW = 1e-8
_SOLVED_WITHIN = 1e-13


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


def time_basis(steps: int, usable: Flags | None, learned: Floats | None) -> Floats:
    """Orthonormal columns for what was taken off each series: its mean, and any `learned` ones."""
    columns = np.ones((steps, 1)) if learned is None else np.hstack([np.ones((steps, 1)), learned])
    if usable is not None:
        columns = columns * usable[:, None]
    sizes = np.linalg.norm(columns, axis=0)
    left, values, _ = np.linalg.svd(columns[:, sizes > 0] / sizes[sizes > 0], full_matrices=False)
    return np.asarray(left[:, values > _DEPENDENT_BELOW * values[0]])


def centering(basis: Floats, products: Floats, diagonal: Floats) -> Floats:
    """The A for which G − QA′ − AQ′ is least off its diagonal, from Q, GQ and G's diagonal.

    Taking the `basis` Q off the data gives every inner product a small bias of that form. Summed
    over the many cells of a wide panel, it would reject every null. For the mean alone, this is
    U-centering.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    def half(along: Floats) -> Floats:
        return along - basis @ (basis.T @ along) / 2

    def left_on_diagonal(own: Floats, along: Floats) -> Floats:
        return own - 2 * np.einsum("tk,tk->t", basis, half(along))

    # The diagonal is the steps' variances. Replace it by the one that leaves none after centering.
    shape = (len(basis), len(basis))
    operator = LinearOperator(shape, lambda d: left_on_diagonal(d, d[:, None] * basis), dtype=float)
    rounding = _SOLVED_WITHIN * np.linalg.norm(diagonal)
    wanted = left_on_diagonal(diagonal, products)
    variances = (
        cg(operator, wanted, rtol=0, atol=rounding, maxiter=200)[0] if rounding else diagonal
    )
    return half(products - variances[:, None] * basis)


def near_products(diagonals: Sequence[Floats], basis: Floats) -> Floats:
    """The part of GQ that comes from G's first diagonals above the main one, and their mirrors."""
    products = np.zeros(basis.shape)
    for lag, diagonal in enumerate(diagonals, start=1):
        early, late = slice(len(diagonal)), slice(lag, lag + len(diagonal))
        products[early] += diagonal[:, None] * basis[late]
        products[late] += diagonal[:, None] * basis[early]
    return products


def tile_statistics(
    gram: Floats,
    later: slice,
    earlier: slice,
    pair_sets: Sequence[PairSet],
    basis: Floats,
    shift: Floats,
    signs: Signs | Resamples,
    band: int = 0,
) -> Floats:
    """A tile's share of the statistic, then of each draw. Overwrites `gram`."""
    down = slice(later.start, later.start + gram.shape[0])
    across = slice(earlier.start, earlier.start + gram.shape[1])
    gram -= np.hstack([basis[down], shift[down]]) @ np.hstack([shift[across], basis[across]]).T
    totals = np.zeros(signs.count)
    for pairs in pair_sets:
        rows, rows_ahead, row_weights = pairs.within(later)
        cols, cols_ahead, col_weights = pairs.within(earlier)
        first_row, first_col = later.start + rows.start, earlier.start + cols.start
        kernel = gram[rows, cols] * gram[rows_ahead, cols_ahead]
        keep_below_diagonal(kernel, first_row - first_col - band, 0.0)
        for draws in cut(signs.count, _DRAWS_AT_ONCE):
            left = signs.of_pairs(first_row, row_weights, pairs.lag, draws)
            right = signs.of_pairs(first_col, col_weights, pairs.lag, draws)
            totals[draws] += 2 * np.einsum("td,td->d", left, kernel @ right)
    if isinstance(signs, Signs):
        # Centering ties the inner products together, which random signs undo.
        usable = np.count_nonzero(abs(basis).max(axis=1) > _DEPENDENT_BELOW)
        totals[1:] *= (usable - 1) / max(usable - basis.shape[1], 1)
    return totals


def p_value(statistics: Floats) -> float:
    """The share of all draws, the data's own among them, that reach the data's."""
    # On a short series some draws repeat the data's signs, and must tie despite rounding.
    slack = 1e-12 * abs(statistics).max()
    return float((statistics >= statistics[0] - slack).mean())
