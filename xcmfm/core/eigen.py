"""All eigenvalues of a symmetric matrix, and only as many eigenvectors as are then asked for."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal, eigvalsh_tridiagonal, lapack

from xcmfm.core.arrays import Floats


def eigen(matrix: Floats) -> tuple[Floats, Callable[[int], Floats]]:
    """The eigenvalues, descending, and a function from k to the k leading eigenvectors.

    The rank is chosen in between, so the two share one tridiagonal form. On a free side of 2,000
    entries, a whole eigendecomposition makes the fit 1.6 times as slow.
    """
    size = len(matrix)
    if size == 1:
        return matrix[0], lambda count: np.ones((1, count))
    reflectors, diagonal, beside, scales, _ = lapack.dsytrd(matrix, lower=1, lwork=32 * size)

    def leading(count: int) -> Floats:
        if not count:
            return np.empty((size, 0))
        wanted = (size - count, size - 1)
        vectors = eigh_tridiagonal(diagonal, beside, select="i", select_range=wanted)[1][:, ::-1]
        rest = lapack.dormqr("L", "N", reflectors[1:, :-1], scales, vectors[1:], 64 * count)[0]
        return np.vstack([vectors[:1], rest])

    return eigvalsh_tridiagonal(diagonal, beside, lapack_driver="sterf")[::-1], leading
