"""How far apart two loading spaces are."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcmfm.core.arrays import Floats
from xcmfm.core.spaces import distance, orthonormal
from xcmfm.errors import CMFMError
from xcmfm.panel.labels import Axis, align_labels
from xcmfm.result.schema import FACTOR_DIMS

_COLUMN_DIMS = (*FACTOR_DIMS, "row_basis", "col_basis", "basis")


def subspace_distance(a: Any, b: Any) -> float:
    """Measure the distance between the column spans of two matrices.

    For orthonormal bases with q1 and q2 columns it is ``sqrt(1 - tr(A A' B B') / max(q1, q2))``.

    Parameters
    ----------
    a, b : xarray.DataArray, pandas.DataFrame or array
        A line per entry and a column per factor, in any basis. Labelled ones are matched by label.

    Returns
    -------
    float
        0 for the same span, and 1 for orthogonal spans.

    Examples
    --------
    >>> import xcmfm
    >>> round(xcmfm.subspace_distance([[1], [0]], [[1], [1]]), 4)
    0.7071
    """
    (first, ours), (second, theirs) = _matrix(a, "a"), _matrix(b, "b")
    if len(first) != len(second):
        raise CMFMError(
            f"a has {len(first)} entries and b has {len(second)}; expected the same entries, "
            "one line each."
        )
    if ours is not None and theirs is not None:
        second = second[align_labels(Axis(ours.name, len(ours), ours, {}), theirs, "b")]
    return distance(first, second)


def _matrix(given: Any, name: str) -> tuple[Floats, pd.Index | None]:
    """An orthonormal basis, and the labels of its lines."""
    labels = given.index if isinstance(given, pd.DataFrame | pd.Series) else None
    if isinstance(given, xr.DataArray) and given.ndim:
        given = given.transpose(*sorted(given.dims, key=lambda dim: dim in _COLUMN_DIMS))
        labels = given.indexes.get(given.dims[0])
    try:
        matrix = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise CMFMError(f"{name} must be a matrix of numbers, but {error}.") from error
    if matrix.ndim not in (1, 2) or not np.isfinite(matrix).all() or not matrix.any():
        raise CMFMError(
            f"{name} has shape {matrix.shape}; expected a finite vector or matrix that is not zero."
        )
    matrix = matrix.reshape(len(matrix), -1)
    sizes = abs(matrix).max(axis=0)
    return orthonormal(matrix[:, sizes > 0] / sizes[sizes > 0]), labels
