"""The named basis, and the reduction of any set of columns to one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xcmfm.constraints.limits import require_room
from xcmfm.errors import CMFMError

# A column is dependent if a relative change this small in the columns would make it so exactly.
DOUBLE_TOLERANCE = 1e-11
SINGLE_TOLERANCE = 2 * float(np.finfo(np.float32).eps)


@dataclass
class Basis:
    """A constraint matrix with named columns.

    Attributes
    ----------
    names
        The columns' names, all different.
    matrix
        Shape (p, m), finite and of full column rank.
    codes
        Each entry's column if `matrix` is the 0/1 indicator of a partition; otherwise None.
    description
        The formula or coordinate name, or "matrix" or "mapping".
    """

    names: NDArray[np.str_]
    matrix: NDArray[np.float64]
    codes: NDArray[np.intp] | None
    description: str


def partition_basis(names: NDArray[np.str_], codes: NDArray[np.intp], description: str) -> Basis:
    """The indicator of groups that all have members, whose rank needs no check."""
    require_room(codes.size, names.size, description)
    matrix = np.zeros((codes.size, names.size))
    matrix[np.arange(codes.size), codes] = 1.0
    return Basis(names, matrix, codes, description)


def reduced_basis(
    names: Sequence[str], matrix: NDArray[np.float64], description: str, tolerance: float
) -> Basis:
    """Keep each column of a finite matrix that the columns before it do not span."""
    keep = np.flatnonzero(matrix.any(axis=0))
    if keep.size == 0:
        raise CMFMError(
            f"The constraint {description!r} is zero everywhere, so it allows no loadings. "
            "Give it at least one column that is not zero."
        )
    matrix = matrix.take(keep, axis=1)
    codes = _partition_codes(matrix)
    if codes is None:
        independent = independent_columns(matrix, tolerance)
        if independent.size < keep.size:
            keep, matrix = keep[independent], matrix.take(independent, axis=1)
            codes = _partition_codes(matrix)
    return Basis(unique_names([names[j] for j in keep.tolist()]), matrix, codes, description)


def _partition_codes(matrix: NDArray[np.float64]) -> NDArray[np.intp] | None:
    if np.count_nonzero(matrix) == len(matrix) and (matrix.max(axis=1) == 1).all():
        return matrix.argmax(axis=1)
    return None


def independent_columns(matrix: NDArray[np.float64], tolerance: float) -> NDArray[np.intp]:
    """Positions of the columns that earlier ones do not span, whatever their scales.

    With unit columns, column j of R⁻¹ is the combination that isolates what is new in column j.
    Its length is the factor by which rounding is magnified, so it is compared with 1/tolerance.
    The diagonal of R alone would take magnified rounding, as in (1, year, year − 2000), for news.
    """
    peaks = np.abs(matrix).max(axis=0)
    # Dividing by the peak first keeps the squares in the norm from overflowing or vanishing.
    triangle = np.linalg.qr(matrix / np.where(peaks > 0, peaks, 1.0), mode="r")
    triangle /= np.where(peaks > 0, np.linalg.norm(triangle, axis=0), 1.0)
    height, width = triangle.shape
    if height == width and np.abs(triangle.diagonal()).min() > tolerance:
        with np.errstate(over="ignore", invalid="ignore"):
            if np.linalg.norm(np.linalg.inv(triangle), axis=0).max() * tolerance < 1:
                return np.arange(width)
    return _scan_columns(triangle, tolerance)


def _scan_columns(triangle: NDArray[np.float64], tolerance: float) -> NDArray[np.intp]:
    """Gram-Schmidt that skips dependent columns and carries R⁻¹ along, transposed."""
    height, width = triangle.shape
    directions, inverse = np.zeros((height, height)), np.zeros((height, height))
    keep: list[int] = []
    for j in range(width):
        rank = len(keep)
        column, known = triangle[: j + 1, j], directions[:rank, : j + 1]
        overlap = known @ column
        rest = column - overlap @ known
        rest -= (known @ rest) @ known  # A second pass restores orthogonality.
        combination = np.append(-overlap @ inverse[:rank, :rank], 1.0)
        length = np.linalg.norm(rest)
        if length > tolerance * np.linalg.norm(combination):
            directions[rank, : j + 1] = rest / length
            inverse[rank, : rank + 1] = combination / length
            keep.append(j)
            if len(keep) == height:
                break
    return np.array(keep, dtype=np.intp)


def unique_names(names: Sequence[str]) -> NDArray[np.str_]:
    """Number the repeats: a, a (2), a (3)."""
    taken = set(names)
    counts: dict[str, int] = {}
    result = []
    for name in names:
        unique = name
        if name in counts:
            while unique in taken:
                counts[name] += 1
                unique = f"{name} ({counts[name]})"
            taken.add(unique)
        counts.setdefault(name, 1)
        result.append(unique)
    return np.array(result, dtype=str)
