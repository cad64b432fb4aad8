"""Each cell's mean and spread, and the preparation that follows from them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcmfm.core.arrays import COL, EPSILON, ROW, Flags, Floats, Raw, Region, flat


@dataclass(frozen=True)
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
    """Sums over a block, taken about each cell's first value so that an offset costs no digits."""

    def __init__(self, block: Raw) -> None:
        self.origin = block[0].astype(np.float64)
        if not np.isfinite(self.origin).all():
            first = np.isfinite(block).argmax(axis=0)
            origin = np.take_along_axis(block, first[None], axis=0)[0].astype(np.float64)
            self.origin = np.where(np.isfinite(origin), origin, 0.0)
        self._count: Any = len(block)
        self._sums = np.zeros(self.origin.size)
        self._squares = np.zeros(self.origin.size)

    def add(self, run: Raw) -> tuple[Floats, Flags | None]:
        """Take in some steps. Returns them less the origin, and where they are not finite."""
        moved = np.subtract(run, self.origin, dtype=np.float64, order="C")
        ones = np.ones(len(run))
        sums, unusable = ones @ flat(moved), None
        if not np.isfinite(sums.sum()):
            unusable = ~np.isfinite(run)
            moved[unusable] = 0
            sums = ones @ flat(moved)
            self._count = self._count - unusable.sum(axis=0, dtype=np.int32)
        self._sums += sums
        self._squares += np.einsum("tn,tn->n", flat(moved), flat(moved))
        return moved, unusable

    def moments(self) -> CellMoments:
        sums = self._sums.reshape(self.origin.shape)
        offset = sums / np.maximum(self._count, 1)
        squares = self._squares.reshape(sums.shape) - offset * sums
        return CellMoments(self._count, self.origin + offset, np.maximum(squares, 0))


@dataclass(frozen=True)
class Preparation:
    """Prepared data is gain · (data − center). A NaN center makes its cell a gap."""

    center: Floats
    gain: Floats | None

    def apply(self, block: Raw, region: Region) -> Floats:
        """A new array; the block is never changed."""
        cells = region[ROW], region[COL]
        prepared = np.subtract(block, self.center[cells], dtype=np.float64, order="C")
        if self.gain is not None:
            prepared *= self.gain[cells]
        return prepared
