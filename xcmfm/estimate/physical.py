"""From the weighted space back to the data's own units: loadings and residual variances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcmfm.chunked.budget import Budget
from xcmfm.chunked.partials import Piece, assemble
from xcmfm.chunked.store import Store
from xcmfm.core.arrays import (
    COL,
    ROW,
    TIME,
    Floats,
    Raw,
    Region,
    cached_runs,
    flat,
    other_side,
)
from xcmfm.core.cells import Scaling
from xcmfm.core.factors import Design
from xcmfm.estimate.model import Model

_SAMPLE_BYTES = 64 * 10**6
# A standard deviation from this many steps is good to 9%.
_LEAST_SAMPLE_STEPS = 64
# With more factors than this, building the signal one side at a time is the cheaper way.
_FEW_FACTORS = 24


def unweighted(model: Model, loadings: Sequence[Floats]) -> list[Floats]:
    """Each block's loadings over the weights. Zero weights leave 0, unless a constraint tells."""
    blocks = []
    for block, constraint, own in zip(
        model.structure.blocks, model.constraints, loadings, strict=True
    ):
        weights = model.weights.get(block.side)
        if weights is not None and constraint is not None:
            own = constraint.basis.matrix @ constraint.coefficients(own)
        elif weights is not None:
            own = np.divide(
                own, weights[:, None], out=np.zeros_like(own), where=weights[:, None] > 0
            )
        blocks.append(own)
    return blocks


def regress_weightless(
    model: Model, store: Store, scaling: Scaling, design: Design, factors: Floats, free: Any
) -> None:
    """Set the `free[side]` loadings of entries of zero weight, by regression on the factors."""
    for side, weights in model.weights.items():
        entries = np.flatnonzero(weights == 0)
        if not entries.size or not free[side].any():
            continue
        own, across = (design.rows, design.cols) if side == ROW else (design.cols, design.rows)
        across_weights = model.weights.get(other_side(side), np.ones(len(across)))
        regression = _Regression(side, entries, scaling, across, across_weights, factors)
        regions = [r for r in store.blocks() if (weights[r[side]] == 0).any()]
        sums = store.fold(regression, regions, "entries of zero weight")
        normal, right = sums[:, :, :-1], sums[:, :, -1]
        right = (right - np.einsum("iab,ib->ia", normal, own[entries]))[:, free[side]]
        inverse = np.linalg.pinv(normal[:, free[side]][:, :, free[side]], hermitian=True)
        own[np.ix_(entries, free[side])] = np.einsum("iab,ib->ia", inverse, right)


@dataclass(frozen=True)
class _Regression:
    """A block's share of each entry's normal matrix, with the right-hand side as a last column."""

    side: int
    entries: NDArray[np.intp]
    scaling: Scaling
    across: Floats
    across_weights: Floats
    factors: Floats

    def __call__(self, block: Raw, region: Region) -> Floats:
        own, other = region[self.side], region[other_side(self.side)]
        weights = self.across_weights[other]
        count = self.factors.shape[self.side]
        sums = np.zeros((len(self.entries), count, count + 1))
        inside = np.flatnonzero((self.entries >= own.start) & (self.entries < own.stop))
        for run, place in cached_runs(block, region):
            values = self.scaling.apply(block[run], place).swapaxes(ROW, self.side)
            factors = self.factors[place[TIME]].swapaxes(ROW, self.side)
            regressors = (
                (factors @ self.across[other].T * weights).swapaxes(1, 2).reshape(-1, count)
            )
            for n in inside:
                target = (values[:, self.entries[n] - own.start] * weights).reshape(-1, 1)
                lines = np.hstack([regressors, target])
                lines = lines[~np.isnan(lines).any(axis=1)]
                sums[n] += lines[:, :-1].T @ lines
        return sums


def steps_to_sample(store: Store, budget: Budget) -> NDArray[np.intp] | None:
    """Steps to keep from the first pass, so that residual variances need no second one."""
    steps, rows, cols = store.shape
    count = min(_SAMPLE_BYTES, budget.workspace // 8) // (rows * cols * store.dtype.itemsize)
    if not store.lazy or count < min(steps, _LEAST_SAMPLE_STEPS):
        return None
    # Evenly spaced steps could all fall on one season.
    return np.sort(np.random.default_rng(0).permutation(steps)[:count])


def residual_variance(store: Store, scaling: Scaling, design: Design, factors: Floats) -> Floats:
    """Each cell's mean squared residual, in the units that `scaling` gives."""
    kernel = partial(_residual_squares, scaling, design, factors)
    total = store.fold(kernel, store.blocks(), "residuals")
    squares = assemble(total, "squares", store.shape[ROW:])
    counts: Any = store.shape[TIME]
    if any(key.name == "gaps" for key in total):
        counts = counts - assemble(total, "gaps", store.shape[ROW:])
    with np.errstate(invalid="ignore"):  # A cell that was never observed has none.
        return np.divide(squares, counts, out=squares)


def variance_by_products(
    store: Store, spread: Floats, scaling: Scaling, design: Design, factors: Floats
) -> Floats:
    """The same for complete data, from each cell's sum of squares about its center.

    Σ(y − s)² = Σy² − 2Σys + Σs². Only Σys needs the data, and it needs no copy of it.
    """
    lines = flat(factors)
    # What each factor adds to each cell. The factors sum to zero where the center does not, so
    # the center has no part in Σys.
    patterns = (design.rows.T[:, None, :, None] * design.cols.T[:, None]).reshape(
        lines.shape[1], -1
    )
    products = lines.T @ flat(store.array)
    products *= -2 if scaling.gain is None else -2 * scaling.gain.ravel()
    products += lines.T @ lines @ patterns
    products *= patterns
    squares = products.sum(axis=0).reshape(spread.shape)
    squares += spread if scaling.gain is None else spread * scaling.gain**2
    store.passes += 1
    return np.maximum(squares, 0) / len(lines)


def suits_products(store: Store, design: Design) -> bool:
    """Whether the products are small beside the data, and BLAS can take it as it lies."""
    plain = store.dtype == np.float64 and store.array.flags.c_contiguous
    return plain and design.active.size <= min(_FEW_FACTORS, store.shape[TIME] // 6)


def _residual_squares(
    scaling: Scaling, design: Design, factors: Floats, block: Raw, region: Region
) -> dict[Piece, Any]:
    cells = region[ROW], region[COL]
    squares = np.zeros(block[0].size)
    gaps = None
    for run, place in cached_runs(block, region):
        residuals = flat(scaling.apply(block[run], place))
        residuals -= flat(design.signal(factors[place[TIME]], *cells))
        run_squares = np.einsum("tn,tn->n", residuals, residuals)
        if np.isnan(run_squares.sum()):
            absent = np.isnan(residuals)
            gaps = absent.sum(axis=0) + (0 if gaps is None else gaps)
            residuals[absent] = 0
            run_squares = np.einsum("tn,tn->n", residuals, residuals)
        squares += run_squares
    found = {"squares": squares} if gaps is None else {"squares": squares, "gaps": gaps}
    return {Piece.at(name, *cells): sums.reshape(block.shape[ROW:]) for name, sums in found.items()}
