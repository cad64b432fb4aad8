"""Each cell's mean and spread, and the scaling that follows from them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcmfm.core.arrays import COL, EPSILON, ROW, Flags, Floats, Raw, Region, flat

# With this share of its squares left after centering, a variance keeps eleven of sixteen digits.
_LEAST_VARYING_SHARE = 1e-5


@dataclass
class CellMoments:
    """Count, mean and squared deviations of each cell. Those of two periods add up.

    `count` is one number where no value is missing, and the mean is 0 where all are.
    """

    count: int | NDArray[np.int32]
    mean: Floats
    squares: Floats

    def __add__(self, other: CellMoments) -> CellMoments:
        count = self.count + other.count
        share = other.count / np.maximum(count, 1)
        with np.errstate(all="ignore"):  # The caller refuses values whose squares overflow.
            move = other.mean - self.mean
            between = move * share
            mean = self.mean + between
            between *= self.count
            between *= move
            between += self.squares
            between += other.squares
        return CellMoments(count, mean, between)

    def deviation(self) -> Floats:
        return np.sqrt(self.squares / np.maximum(self.count, 1))

    def constant(self, deviation: Floats, dtype: np.dtype[Any]) -> Flags:
        """Observed cells that vary by no more than the rounding of their type."""
        narrow = dtype.kind == "f" and dtype.itemsize < 8
        rounding = 0.5 * float(np.finfo(dtype).eps) if narrow else 8 * EPSILON
        return (deviation <= rounding * abs(self.mean)) & (self.count > 0)


class CellAccumulator:
    """Sums over a block's runs of steps, taken about an `origin` so that an offset costs no digits.

    The origin stays None if the first run shows no offset to speak of.
    """

    def __init__(self, block: Raw) -> None:
        self.origin: Floats | None = None
        self._block = block
        self._count: Any = len(block)
        self._totals: Floats | None = None

    def add(self, run: Raw) -> tuple[Floats, Flags | None]:
        """Take in the next run. Returns it less the origin, and where it is not finite.

        The first may be the run itself, which must not be changed.
        """
        if self.origin is None:
            moved = np.ascontiguousarray(run, dtype=np.float64)
        else:
            moved = _less(run, self.origin)
        totals, unusable = _totals(moved), None
        if self._totals is None and self.origin is None:
            # False for NaN too, and wherever the sum of squares is nearly all offset.
            if not (totals[0] ** 2 < totals[1] * (len(run) * (1 - _LEAST_VARYING_SHARE))).all():
                self.origin = _own_values(self._block)
                return self.add(run)
        elif not np.isfinite(totals[0].sum()):
            unusable = ~np.isfinite(run)
            moved = np.where(unusable, 0.0, moved)
            totals = _totals(moved)
            self._count = self._count - unusable.sum(axis=0, dtype=np.int32)
        if self._totals is None:
            self._totals = totals
        else:
            self._totals += totals
        return moved, unusable

    def moments(self) -> CellMoments:
        assert self._totals is not None
        sums, squares = self._totals.reshape(2, *self._block.shape[ROW:])
        mean = sums / np.maximum(self._count, 1)
        squares = squares - mean * sums
        if self.origin is not None:
            mean += self.origin
        return CellMoments(self._count, mean, np.maximum(squares, 0, out=squares))


def _less(block: Raw, offset: Floats | None) -> Floats:
    """A new float64 array. Converting first is faster than letting the subtraction do it."""
    if offset is not None and block.dtype == np.float64:
        return np.subtract(block, offset, order="C")
    copy = block.astype(np.float64, order="C")
    if offset is not None:
        copy -= offset
    return copy


def _totals(run: Floats) -> Floats:
    """Each cell's sum, and its sum of squares."""
    matrix = flat(run)
    totals = np.empty((2, matrix.shape[1]))
    np.einsum("tn,tn->n", matrix, matrix, out=totals[1])
    np.matmul(np.ones(len(matrix)), matrix, out=totals[0])
    return totals


def _own_values(block: Raw) -> Floats:
    """One value of each cell: its first, or its largest if that is a gap; 0 if it has none."""
    values = block[0].astype(np.float64)
    if np.isnan(values).any():
        values = np.where(np.isnan(values), np.fmax.reduce(block), values)
    return np.where(np.isfinite(values), values, 0.0)


@dataclass
class Scaling:
    """Scaled data is gain · (data − center). A NaN center makes its cell a gap."""

    center: Floats | None
    gain: Floats | None

    def apply(self, block: Raw, region: Region) -> Floats:
        """A new array; the block is never changed."""
        cells = region[ROW], region[COL]
        scaled = _less(block, None if self.center is None else self.center[cells])
        if self.gain is not None:
            scaled *= self.gain[cells]
        return scaled
