"""All eigenvalues of a symmetric matrix, and only as many eigenvectors as are then asked for."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import eigh_tridiagonal, lapack

from xcmfm.core.arrays import Floats

# Up to this size one call for everything is quicker than four for a part.
_SMALL = 24
_UNBROKEN_ABOVE = 1e-13


def eigen(matrix: Floats) -> tuple[Floats, Callable[[int], Floats]]:
    """The eigenvalues, descending, and a function from k to the k leading eigenvectors."""
    size = len(matrix)
    if size <= _SMALL:
        values, vectors, failed = lapack.dsyev(matrix.T, lower=1)
        _check(failed)
        return values[::-1], lambda count: vectors[:, : -count - 1 : -1]
    # With entries near 1, one threshold tells where the tridiagonal form breaks into blocks.
    unit = max(matrix.max(), -matrix.min()) or 1.0
    reduced = lapack.dsytrd(matrix.T / unit, lower=1, lwork=32 * size, overwrite_a=1)
    values, failed = lapack.dsterf(*reduced[1:3])
    _check(failed)
    return values[::-1] * unit, partial(_leading, values, *reduced[:4])


def _check(failed: int) -> None:
    if failed:
        raise np.linalg.LinAlgError("The eigenvalues did not converge.")


def _leading(
    values: Floats, reflectors: Floats, diagonal: Floats, beside: Floats, scales: Floats, count: int
) -> Floats:
    """Eigenvectors of the tridiagonal form, taken back through its reflections."""
    size = len(diagonal)
    if not count:
        return np.empty((size, 0))
    failed = True
    if abs(beside).min() > _UNBROKEN_ABOVE:
        # Inverse iteration, which needs the matrix to be one block.
        one_block = np.ones(size, dtype=np.int32)
        vectors, failed = lapack.dstein(
            diagonal, beside, values[-count:], one_block, one_block * size
        )
    if failed:
        vectors = eigh_tridiagonal(
            diagonal, beside, select="i", select_range=(size - count, size - 1)
        )[1]
    vectors = vectors[:, ::-1].copy()
    vectors[1:] = lapack.dormqr("L", "N", reflectors[1:, :-1], scales, vectors[1:], 64 * count)[0]
    return vectors
