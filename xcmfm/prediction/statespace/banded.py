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
    tops, belows = columns[..., :width, :], columns[..., width:, :]
    inverses = 1 / tops if width == 1 else np.linalg.inv(tops)
    tops[:] = inverses.swapaxes(-1, -2) @ inverses
    belows[:] = belows @ -inverses
    for column in columns[::-1]:
        top, below = column[..., :width, :], column[..., width:, :]
        later[..., width:, width:] = later[..., :-width, :-width]
        covariances = later[..., width:, width:] @ below
        own = top + below.swapaxes(-1, -2) @ covariances
        top[:] = (own + own.swapaxes(-1, -2)) / 2  # Any asymmetry would grow from step to step.
        below[:] = covariances
        later[..., :width], later[..., :width, :] = column, column.swapaxes(-1, -2)
