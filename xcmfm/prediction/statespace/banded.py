"""The band of the inverse of a banded matrix, which holds the covariances of nearby steps."""

from __future__ import annotations

import numpy as np

from xcmfm.core.arrays import Floats


def invert_within_band(columns: Floats) -> None:
    """Overwrite a Cholesky factor's block columns with the inverse's, by Takahashi's recursion.

    `columns` is (block, ..., height, width), each from its diagonal down. The axes between hold
    separate matrices.
    """
    *_, height, width = columns.shape
    later = np.zeros((*columns.shape[1:-1], height))
    tops = columns[..., :width, :]
    inverses = 1 / tops if width == 1 else np.linalg.inv(tops)
    for column, inverse in zip(columns[::-1], inverses[::-1], strict=True):
        top, below = column[..., :width, :], column[..., width:, :]
        regression = below @ inverse
        later[..., width:, width:] = later[..., :-width, :-width]
        below[:] = -(later[..., width:, width:] @ regression)
        own = inverse.swapaxes(-1, -2) @ inverse - regression.swapaxes(-1, -2) @ below
        top[:] = (own + own.swapaxes(-1, -2)) / 2  # Any asymmetry would grow from step to step.
        later[..., :width], later[..., :width, :] = column, column.swapaxes(-1, -2)
