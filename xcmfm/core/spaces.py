"""Subspaces of one side of a panel, held without ever building an identity or a complement."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcmfm.core.arrays import ALL, COL, ROW, Floats, times, unfold

# Below this many groups, one dense product beats the copy that a sparse one needs.
_SPARSE_FROM_GROUPS = 16
# Below this many multiplications, building the sparse matrix costs more than it saves.
_SPARSE_FROM_WORK = 1 << 21
# A direction that keeps less than this share of its length under a projection is lost.
OVERLAP_TOLERANCE = 1e-8


@dataclass(frozen=True)
class Whole:
    """A side with no constraint.

    Every space has `size` entries, `rank` dimensions, and `width` coordinates to hold them.
    `reduce` takes an array from entries to coordinates, and `lift` takes vectors back.
    """

    size: int

    @property
    def rank(self) -> int:
        return self.size

    @property
    def width(self) -> int:
        return self.size

    def reduce(self, array: Floats, side: int, part: slice = ALL) -> Floats:
        return array

    def lift(self, vectors: Floats) -> Floats:
        return vectors


class Span:
    """The span of orthonormal columns, which may be known to lie `within` another space."""

    def __init__(self, basis: Floats, within: Space | None = None) -> None:
        self._basis = basis
        self.within = within
        self.size, self.rank = basis.shape
        self.width = self.rank

    def basis(self, part: slice = ALL) -> Floats:
        return self._basis[part]

    def reduce(self, array: Floats, side: int, part: slice = ALL) -> Floats:
        """Coordinates; or, of an array that holds a `part` of the entries, their share of them."""
        return times(array, self.basis(part), side)

    def expand(self, array: Floats, side: int, part: slice = ALL) -> Floats:
        """From coordinates back to a part of the entries."""
        return times(array, self.basis(part).T, side)

    def lift(self, vectors: Floats) -> Floats:
        return self._basis @ vectors


class Groups(Span):
    """The span of a partition: each entry is in one column, so a projection is a sparse sum."""

    def __init__(self, codes: NDArray[np.intp], count: int, weights: Floats | None = None) -> None:
        weights = np.ones(len(codes)) if weights is None else weights
        self._codes = codes
        self._values = weights / np.sqrt(np.bincount(codes, weights**2, count))[codes]
        self._sparse: dict[tuple[int | None, int | None], Any] = {}
        self._dense = self._indicator(ALL, count) if count < _SPARSE_FROM_GROUPS else None
        self.within = None
        self.size, self.rank, self.width = len(codes), count, count

    def _indicator(self, part: slice, count: int) -> Floats:
        codes = self._codes[part]
        dense = np.zeros((len(codes), count))
        dense[np.arange(len(codes)), codes] = self._values[part]
        return dense

    def basis(self, part: slice = ALL) -> Floats:
        return self._indicator(part, self.rank) if self._dense is None else self._dense[part]

    def reduce(self, array: Floats, side: int, part: slice = ALL) -> Floats:
        if self._dense is not None or array.size * self.rank < _SPARSE_FROM_WORK:
            return super().reduce(array, side, part)
        summed = self._summing(part) @ unfold(array, side)
        if side == ROW:
            return summed.reshape(self.rank, len(array), -1).swapaxes(0, 1)
        return summed.T.reshape(len(array), -1, self.rank)

    def _summing(self, part: slice) -> Any:
        key = (part.start, part.stop)
        if key not in self._sparse:
            from scipy.sparse import csc_array

            codes = self._codes[part]
            starts = np.arange(len(codes) + 1)
            shape = (self.rank, len(codes))
            self._sparse[key] = csc_array((self._values[part], codes, starts), shape)
        return self._sparse[key]

    def expand(self, array: Floats, side: int, part: slice = ALL) -> Floats:
        if self._dense is not None:
            return super().expand(array, side, part)
        spread = array.take(self._codes[part], axis=side)
        spread *= self._values[part, None] if side == ROW else self._values[part]
        return spread

    def lift(self, vectors: Floats) -> Floats:
        return vectors[self._codes] * self._values[:, None]


@dataclass(frozen=True)
class Complement:
    """All that is orthogonal to a span. Its coordinates are the entries, less the projection."""

    span: Span

    @property
    def size(self) -> int:
        return self.span.size

    @property
    def rank(self) -> int:
        return self.span.size - self.span.rank

    @property
    def width(self) -> int:
        return self.span.size

    def reduce(self, array: Floats, side: int, part: slice = ALL) -> Floats:
        """Needs every entry of the side."""
        inside = self.span.expand(self.span.reduce(array, side), side)
        return np.subtract(array, inside, out=inside)

    def lift(self, vectors: Floats) -> Floats:
        return coordinates(self, vectors)


Space = Whole | Span | Complement
# The series X_t = L' Y_t R, for a row space L and a column space R.
View = tuple[Space, Space]


def view_of(side: int, own: Space, other: Space) -> View:
    return (own, other) if side == ROW else (other, own)


def project(block: Floats, view: View, rows: slice = ALL, cols: slice = ALL) -> Floats:
    """Project a block on both sides, first on the side that shrinks it more."""
    left, right = view
    if left.width * right.size < right.width * left.size:
        return right.reduce(left.reduce(block, ROW, rows), COL, cols)
    return left.reduce(right.reduce(block, COL, cols), ROW, rows)


def coordinates(space: Space, vectors: Floats) -> Floats:
    """The coordinates in `space` of column vectors."""
    return space.reduce(vectors[None], ROW)[0]


def orthonormal(vectors: Floats) -> Floats:
    """An orthonormal basis of the span of columns of about unit length, dependent or not."""
    left, lengths, _ = np.linalg.svd(vectors, full_matrices=False)
    return left[:, lengths > OVERLAP_TOLERANCE]


def nearest_orthonormal(matrix: Floats) -> Floats:
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def procrustes(vectors: Floats, target: Floats) -> Floats:
    """The rotation that brings `vectors` nearest to `target`."""
    return nearest_orthonormal(vectors.T @ target)


def distance(first: Floats, second: Floats) -> float:
    """The paper's distance between the spans of two orthonormal matrices, from 0 to 1."""
    narrow, wide = sorted((first, second), key=lambda matrix: matrix.shape[1])
    if not wide.shape[1]:
        return 0.0
    # The part left outside keeps all its digits near 0, where 1 - trace keeps half.
    outside = wide - narrow @ (narrow.T @ wide)
    return min(float(np.linalg.norm(outside) / np.sqrt(wide.shape[1])), 1.0)
