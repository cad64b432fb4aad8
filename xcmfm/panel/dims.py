"""Which dimension is time, which are the row and the column, and which are left over."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import pandas as pd
import xarray as xr

from xcmfm.errors import CMFMError, listing, suggestion

Dims = tuple[Hashable, Hashable, Hashable]

_TIME_NAMES = frozenset(
    {"time", "times", "date", "dates", "datetime", "timestamp", "year", "years"}
)
# These also name sides of a panel, such as a forecast's lead, so any other sign outranks them.
_WEAK_TIME_NAMES = frozenset(
    {"t", "step", "period", "quarter", "month", "week", "day", "hour", "time_period", "valid_time"}
)
_TIME_ATTRIBUTES = {"axis": "t", "standard_name": "time", "_CoordinateAxisType": "time"}
_TIME_CONTENTS = frozenset({"date", "datetime", "datetime64", "period"})
_SAY_DIMS = "Name them with dims=(time, row, col) (--dims T,R,C)."


def find_dims(data: xr.DataArray, dims: Sequence[Hashable] | None) -> Dims:
    """The (time, row, col) dimensions. All others have size 1."""
    if dims is not None:
        return _checked(data, dims)
    if data.ndim < 3:
        raise CMFMError(
            f"The data has dimensions {listing(data.dims)}; expected three: time, row and col. "
            "For a vector series, add a side of size 1 with expand_dims."
        )
    kept = [dim for dim in data.dims if data.ndim == 3 or data.sizes[dim] != 1]
    if len(kept) != 3:
        fix = "Select one entry of the extra ones, or stack them." if len(kept) > 3 else _SAY_DIMS
        raise CMFMError(
            f"The data has dimensions {dict(data.sizes)}; expected three of size above 1: "
            f"time, row and col. {fix}"
        )
    times = time_candidates(data, kept)
    if len(times) != 1:
        cause = f"Each of {listing(times)} could be" if times else f"None of {listing(kept)} is"
        raise CMFMError(f"{cause} the time dimension, by type, attributes or name. {_SAY_DIMS}")
    row, col = (dim for dim in kept if dim != times[0])
    return times[0], row, col


def time_candidates(data: xr.DataArray, dims: Sequence[Hashable]) -> list[Hashable]:
    coords = data.coords.variables
    strong = [
        dim
        for dim in dims
        if str(dim).lower() in _TIME_NAMES or (dim in coords and _holds_time(coords[dim]))
    ]
    return strong or [dim for dim in dims if str(dim).lower() in _WEAK_TIME_NAMES]


def _holds_time(coord: xr.Variable) -> bool:
    dtype = coord.dtype
    if dtype.kind == "M" or isinstance(dtype, pd.PeriodDtype):
        return True
    if dtype.kind == "O" and coord.ndim == 1 and coord.size:
        index = coord.to_index()
        if isinstance(index, xr.CFTimeIndex) or index.inferred_type in _TIME_CONTENTS:
            return True
    attrs = coord.attrs
    return bool(attrs) and (
        " since " in str(attrs.get("units"))
        or any(str(attrs.get(key)).lower() == sign for key, sign in _TIME_ATTRIBUTES.items())
    )


def _checked(data: xr.DataArray, dims: Sequence[Hashable]) -> Dims:
    if (
        isinstance(dims, str)
        or not isinstance(dims, Sequence)
        or not len(set(dims)) == len(dims) == 3
    ):
        raise CMFMError(
            f"dims is {dims!r}; expected three different names, (time, row, col), "
            f"out of {listing(data.dims)}."
        )
    for dim in dims:
        if dim not in data.dims:
            raise CMFMError(
                f"The data has no dimension {dim!r}; it has {listing(data.dims)}."
                + suggestion(dim, data.dims)
            )
    if extra := {dim: size for dim, size in data.sizes.items() if dim not in dims and size != 1}:
        raise CMFMError(
            f"Besides {listing(dims)}, the data has dimensions {extra}. Select one entry of "
            "each, or stack them into the row or column dimension."
        )
    return dims[0], dims[1], dims[2]
