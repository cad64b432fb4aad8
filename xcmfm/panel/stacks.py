"""Several dimensions as one side, and back.

A stacked side is one dimension with no index. Each dimension that went into it is a coordinate
along it: its labels, or positions if it had none. The last dimension varies fastest.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xcmfm.panel.labels import JOINER, Axis, Stack, holder_of, loaded, plain_values

# The name of a side that has no dimensions, and so one entry.
_LONE_SIDE = "field"

Labelled = TypeVar("Labelled", xr.DataArray, xr.Dataset)


def side_name(side: Hashable) -> Hashable:
    """("lat", "lon") as "lat+lon"."""
    return JOINER.join(map(str, side)) if isinstance(side, tuple) else side


def members(data: xr.DataArray | xr.Dataset, side: Hashable) -> tuple[Hashable, ...]:
    """The data's dimensions that make a side."""
    if side in data.dims or not isinstance(side, tuple):
        return (side,)
    holder = holder_of(data, side)
    return side if holder is None else (holder,)


def stack(
    data: xr.DataArray, side: Hashable, time: Hashable = None
) -> tuple[xr.DataArray, Hashable, Stack | None]:
    """The data with a side as one dimension, that dimension's name, and how it was made."""
    if side in data.dims:
        parts: tuple[Hashable, ...] = tuple(str(side).split(JOINER))
        if len(parts) < 2 or holder_of(data, parts) != side:
            return data, side, None
    else:
        assert isinstance(side, tuple)
        parts = side
    name, holder = str(side_name(parts)) or _LONE_SIDE, holder_of(data, parts)
    while name != holder and (name in data.dims or name in data.coords):
        name += "_"
    if holder is not None:
        return _taken_as_stacked(data, holder, name, parts)
    variable = _merged(data.variable, parts, name)
    sizes = {part: data.sizes[part] for part in parts}
    coords, spans = {}, {}
    for key, coord in data.coords.variables.items():
        if not (span := tuple(dim for dim in coord.dims if dim in parts)):
            coords[key] = coord
        elif time not in coord.dims:  # Otherwise it could grow as large as the data.
            coords[key], spans[key] = _spread(coord, sizes, name), span
    for part in parts:
        if part not in coords:
            coords[part] = _spread(xr.Variable([part], np.arange(sizes[part])), sizes, name)
    kept = {key: index for key, index in data.xindexes.items() if key not in spans}
    stacked = xr.DataArray(variable, xr.Coordinates(coords, kept), name=data.name, attrs=data.attrs)
    return stacked, name, Stack(parts, spans)


def _merged(variable: xr.Variable, parts: Sequence[Hashable], name: Hashable) -> xr.Variable:
    """A view where the parts lie side by side. Dask chunks are joined, and never cut."""
    others = [dim for dim in variable.dims if dim not in parts]
    at = min((variable.dims.index(part) for part in parts), default=len(others))
    if variable.chunks is not None:
        variable = variable.chunk(dict.fromkeys(parts[1:], -1))
    variable = variable.transpose(*others[:at], *parts, *others[at:])
    before, after = variable.shape[:at], variable.shape[at + len(parts) :]
    size = math.prod(variable.sizes[part] for part in parts)
    values = variable.data.reshape(*before, size, *after)
    return xr.Variable([*others[:at], name, *others[at:]], values, variable.attrs)


def _spread(coord: xr.Variable, sizes: Mapping[Hashable, int], name: Hashable) -> xr.Variable:
    """A coordinate's value at each entry of the side."""
    if coord.ndim > 1:
        whole = loaded(coord).set_dims({**coord.sizes, **sizes})
        return _merged(whole, list(sizes), name)
    # Taking, unlike broadcasting, keeps pandas' types, and with them the order of categories.
    places = xr.Variable(coord.dims, np.arange(coord.size)).set_dims(sizes).values.ravel()
    joined = isinstance(coord, xr.IndexVariable) and coord.to_index().nlevels > 1
    values = plain_values(coord)[places] if joined else loaded(coord)[places].data
    return xr.Variable([name], values, coord.attrs)


def _taken_as_stacked(
    data: xr.DataArray, holder: Hashable, name: Hashable, parts: tuple[Hashable, ...]
) -> tuple[xr.DataArray, Hashable, Stack]:
    """Such a side may be ragged: it need not have every combination."""
    if holder in data.xindexes:
        data = data.reset_index(holder)
    data = data.drop_vars([holder], errors="ignore").rename(
        {holder: name} if holder != name else {}
    )
    codes = {part: pd.factorize(plain_values(data[part].variable))[0] for part in parts}
    spans: dict[Hashable, tuple[Hashable, ...]] = {part: (part,) for part in parts}
    for key, coord in data.coords.variables.items():
        if coord.dims == (name,) and key not in parts:
            values = pd.Series(plain_values(coord))
            owners = [p for p in parts if values.groupby(codes[p]).nunique(False).max() == 1]
            spans[key] = tuple(owners[:1]) or parts
    return data, name, Stack(parts, spans)


def unstack(array: Labelled, dim: Hashable, how: Stack) -> Labelled:
    """A side's dimensions back in its place. Combinations that it lacks are NaN."""
    if not how.dims:
        return array.isel({dim: 0}) if array.sizes[dim] == 1 else array
    parts = Axis.of(array, dim, how).parts()
    place_of = {part.name: places for part, places in parts}
    size_of = {part.name: part.size for part, _ in parts}

    def back(variable: xr.Variable, span: Sequence[Hashable]) -> xr.Variable:
        if dim not in variable.dims:
            return variable
        sizes = {part: size_of[part] for part in span}
        entries = np.full(tuple(sizes.values()), -1)
        entries[tuple(place_of[part] for part in span)] = np.arange(array.sizes[dim])
        return split(gathered(variable, dim, entries.ravel()), dim, sizes)

    coords = {
        name: back(coord, how.spans.get(name, how.dims))
        for name, coord in array.coords.variables.items()
        if name in how.spans or name not in how.dims
    }
    if isinstance(array, xr.DataArray):
        values = back(array.variable, how.dims)
        return xr.DataArray(values, coords, name=array.name, attrs=array.attrs)
    variables = {name: back(array.variables[name], how.dims) for name in array.data_vars}
    return xr.Dataset(variables, coords, array.attrs)


def gathered(variable: xr.Variable, dim: Hashable, entries: NDArray[np.intp]) -> xr.Variable:
    """The values at these positions along a dimension; a gap where the position is -1."""
    if np.array_equal(entries, np.arange(variable.sizes[dim])):
        return variable
    taken = variable.isel({dim: np.maximum(entries, 0)})
    if (entries >= 0).all():
        return taken
    present = xr.Variable([dim], entries >= 0)
    return taken.where(present, "") if taken.dtype.kind == "U" else taken.where(present)


def split(variable: xr.Variable, dim: Hashable, sizes: Mapping[Hashable, int]) -> xr.Variable:
    """One dimension as several, in its place."""
    at = variable.dims.index(dim)
    dims = (*variable.dims[:at], *sizes, *variable.dims[at + 1 :])
    shape = (*variable.shape[:at], *sizes.values(), *variable.shape[at + 1 :])
    values = variable.data if len(sizes) == 1 else variable.data.reshape(shape)
    return xr.Variable(dims, values, variable.attrs)
