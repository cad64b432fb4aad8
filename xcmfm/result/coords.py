"""The input's coordinates in a form that every file format can hold."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from xcmfm.panel.labels import plain_values
from xcmfm.panel.missing.packing import RANGE_ATTRIBUTES
from xcmfm.panel.panel import Panel

# These name variables that a result does not carry, or describe how the input file was packed.
_DROPPED_ATTRIBUTES = frozenset(
    {"bounds", "climatology", "coordinates", "grid_mapping", "formula_terms", "missing_value"}
    | {"scale_factor", "add_offset", "CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST"}
    | set(RANGE_ATTRIBUTES)
)
# xarray writes these itself for times.
_TIME_ATTRIBUTES = frozenset({"units", "calendar", "dtype"})


def portable_names(
    data: xr.DataArray, reserved: Collection[str], stacked: Collection[Hashable] = ()
) -> dict[Hashable, str]:
    """New names for the coordinates and dimensions that are ours too, or that netCDF refuses.

    A `stacked` side such as "lat+lon" becomes "lat_lon", a name that the CF conventions allow.
    """
    names = dict.fromkeys((*data.dims, *data.coords.variables))
    renamed: dict[Hashable, str] = {}
    for name in names:
        if isinstance(name, str) and name.isidentifier() and name not in reserved:
            continue
        # A file lists its coordinates with spaces between them; dimensions are not in that list.
        illegal = r"^\W|[/\x00-\x1f\x7f]|\s$" if name in data.dims else r"^\W|[/\x00-\x1f\x7f\s]"
        new = re.sub(r"\W" if name in stacked else illegal, "_", str(name)) or "unnamed"
        while new in reserved or (new != name and (new in names or new in renamed.values())):
            new += "_input"
        if new != name:
            renamed[name] = new
    return renamed


def portable_coords(
    panel: Panel, renamed: Mapping[Hashable, str], within: Collection[Hashable]
) -> dict[Hashable, xr.Variable]:
    """The coordinates that lie `within` some dimensions, with plain values and no encoding."""
    coords = {}
    for name, variable in panel.data.coords.variables.items():
        # A coordinate on all three dimensions is as large as the data, and stays with it.
        if variable.ndim <= 2 and set(variable.dims) <= set(within):
            dims = [renamed.get(dim, dim) for dim in variable.dims]
            if dims == [name] and _is_plain(variable.dtype):
                own = variable.copy()  # Its index need not be built again.
            else:
                own = xr.Variable(dims, plain_values(variable).copy())
            own.attrs, own.encoding = portable_attrs(variable.attrs, own.dtype.kind in "MmO"), {}
            coords[renamed.get(name, name)] = own
    return coords


def _is_plain(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "iufUM" and dtype != np.float16


def portable_attrs(attrs: Mapping[Any, Any], of_times: bool = False) -> dict[str, Any]:
    """Attributes as text, numbers or lists of numbers."""
    return {
        str(key): portable_value(value)
        for key, value in attrs.items()
        if re.fullmatch(r"[^\W_][^/\x00-\x1f]*(?<!\s)", str(key))
        and key not in _DROPPED_ATTRIBUTES
        and not (of_times and key in _TIME_ATTRIBUTES)
    }


def portable_value(value: Any) -> Any:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, int | float | np.number | np.ndarray):
        array = np.asarray(value)
        fits = array.dtype.kind == "f" or (array.dtype.kind in "iu" and (abs(array) < 2**31).all())
        if fits and array.ndim <= 1 and array.size:
            return array.item() if array.size == 1 else array.tolist()
    try:
        return json.dumps(value, default=str)
    except (TypeError, ValueError):
        return str(value)
