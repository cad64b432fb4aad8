"""All eigenvalues of a symmetric matrix, and only as many eigenvectors as are then asked for."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal, eigvalsh_tridiagonal, lapack

from xcmfm.core.arrays import Floats

# scipy's wheels bring a BLAS of their own, whose threads go on spinning after a call and slow
# numpy's next products by half. Only a large matrix is worth that.
_SHARED_FROM_SIZE = 500


def eigen(matrix: Floats) -> tuple[Floats, Callable[[int], Floats]]:
    """The eigenvalues, descending, and a function from k to the k leading eigenvectors.

    The rank is chosen in between, so those of a large matrix share one tridiagonal form. On a free
    side of 2,000 entries, a whole eigendecomposition makes the fit 1.6 times as slow.
    """
    size = len(matrix)
    if size < _SHARED_FROM_SIZE:
        values, all_vectors = np.linalg.eigh(matrix)
        return values[::-1], lambda count: all_vectors[:, ::-1][:, :count].copy()
    reflectors, diagonal, beside, scales, _ = lapack.dsytrd(matrix, lower=1, lwork=32 * size)

    def leading(count: int) -> Floats:
        if not count:
            return np.empty((size, 0))
        wanted = (size - count, size - 1)
        vectors = eigh_tridiagonal(diagonal, beside, select="i", select_range=wanted)[1][:, ::-1]
        rest = lapack.dormqr("L", "N", reflectors[1:, :-1], scales, vectors[1:], 64 * count)[0]
        return np.vstack([vectors[:1], rest])

    return eigvalsh_tridiagonal(diagonal, beside, lapack_driver="sterf")[::-1], leading
