"""Bootstrap intervals, matched to a fit's loadings."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xcmfm.core.arrays import Floats
from xcmfm.errors import CMFMError, listing
from xcmfm.panel.labels import Axis, align_labels
from xcmfm.result.reading import Result
from xcmfm.result.schema import FACTOR_DIMS, PREFIX


def read_intervals(result: Result, side: int, given: xr.Dataset | None) -> Floats | None:
    """Lower and upper bounds, (2, entries, factors), from `given` or else from the fit itself."""
    names = [f"{PREFIX[side]}_loadings_{end}" for end in ("lower", "upper")]
    if given is None:
        if not all(name in result.dataset for name in names):
            return None
        given = result.dataset
    if not isinstance(given, xr.Dataset):
        raise CMFMError(
            f"intervals is a {type(given).__name__}; expected the Dataset that bootstrap returns."
        )
    dims = (result.dims[side], FACTOR_DIMS[side - 1])
    for name in names:
        if name not in given or set(given[name].dims) != set(dims):
            raise CMFMError(
                f"intervals has no {name!r} on {dims}; it has {listing(given.data_vars)}. "
                "Pass the Dataset that bootstrap returns for this fit."
            )
    cells = np.ix_(*(_positions(result.dataset, given, dim) for dim in dims))
    return np.array([given[name].transpose(*dims).values[cells] for name in names], dtype=float)


def _positions(fit: xr.Dataset, given: xr.Dataset, dim: Hashable) -> NDArray[np.intp]:
    ours, theirs = Axis.of(fit, dim), Axis.of(given, dim)
    if theirs.index is not None and given is not fit:
        return align_labels(ours, theirs.index, "intervals")
    if theirs.size != ours.size or (theirs.index is None) != (ours.index is None):
        raise CMFMError(
            f"intervals has {theirs.size:,} unlabelled entries along {dim!r}, which cannot be "
            f"matched to the fit's {ours.size:,}. Pass what bootstrap returns for this fit."
        )
    return np.arange(ours.size)
