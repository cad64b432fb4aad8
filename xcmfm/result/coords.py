"""The input's coordinates in a form that every file format can hold."""

from __future__ import annotations

import json
import re
from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from xcmfm.panel.labels import plain_values

# These name variables that a result does not carry, or describe how the input file was packed.
_DROPPED_ATTRIBUTES = frozenset(
    {"bounds", "climatology", "coordinates", "grid_mapping", "formula_terms", "missing_value"}
    | {"scale_factor", "add_offset", "CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST"}
)
# xarray writes these itself for times.
_TIME_ATTRIBUTES = frozenset({"units", "calendar", "dtype"})


@dataclass
class Coords:
    """Coordinate variables and their indexes, gathered for one new Dataset."""

    variables: dict[Hashable, xr.Variable] = field(default_factory=dict)
    indexes: dict[Hashable, Any] = field(default_factory=dict)

    def add(self, name: Hashable, dims: tuple[Hashable, ...], values: Any, attrs: Any) -> None:
        if dims != (name,):
            self.variables[name] = xr.Variable(dims, values, attrs)
        elif values.dtype.kind == "O":  # cftime needs its own kind of index
            self.add_index(name, xr.IndexVariable(dims, values).to_index(), values.dtype, attrs)
        else:
            held = object if values.dtype.kind == "U" else None
            self.add_index(name, pd.Index(values, held, name=name), values.dtype, attrs)

    def add_index(self, name: Hashable, labels: pd.Index, dtype: Any, attrs: Any) -> None:
        labels = labels if labels.name == name else labels.rename(name)
        self.indexes[name] = index = PandasIndex(labels, name, coord_dtype=dtype)
        self.variables[name] = variable = index.create_variables()[name]
        variable.attrs = attrs

    def dataset(self, variables: Mapping[Any, xr.Variable], attrs: dict[str, Any]) -> xr.Dataset:
        return xr.Dataset(variables, xr.Coordinates(self.variables, self.indexes), attrs)


def portable_names(data: xr.DataArray, reserved: Collection[str]) -> dict[Hashable, str]:
    """New names for the coordinates and dimensions that are ours too, or that netCDF refuses."""
    names = dict.fromkeys([*data.dims, *data.coords])
    renamed: dict[Hashable, str] = {}
    for name in names:
        if isinstance(name, str) and name.isidentifier() and name not in reserved:
            continue
        # A file lists its coordinates with spaces between them; dimensions are not in that list.
        illegal = r"^\W|[/\x00-\x1f\x7f]|\s$" if name in data.dims else r"^\W|[/\x00-\x1f\x7f\s]"
        new = re.sub(illegal, "_", str(name)) or "unnamed"
        while new in reserved or (new != name and (new in names or new in renamed.values())):
            new += "_input"
        if new != name:
            renamed[name] = new
    return renamed


def portable_coords(
    data: xr.DataArray, renamed: Mapping[Hashable, str], within: Collection[Hashable]
) -> Coords:
    """The coordinates that lie `within` some dimensions, with plain values and no encoding."""
    coords = Coords()
    for name, variable in data.coords.variables.items():
        # A coordinate on all three dimensions is as large as the data, and stays with it.
        if variable.ndim > 2 or not all(dim in within for dim in variable.dims):
            continue
        dims = tuple(renamed.get(dim, dim) for dim in variable.dims)
        new_name, dtype = renamed.get(name, name), variable.dtype
        plain = isinstance(dtype, np.dtype) and dtype.kind in "iufUM" and dtype != np.float16
        if plain and variable.dims == (name,):
            attrs = portable_attrs(variable.attrs, dtype.kind == "M")
            coords.add_index(new_name, variable.to_index(), dtype, attrs)
        else:
            values = plain_values(variable)
            attrs = portable_attrs(variable.attrs, values.dtype.kind in "MmO")
            coords.add(new_name, dims, values.copy(), attrs)
    return coords


def portable_attrs(attrs: Mapping[Any, Any], of_times: bool = False) -> dict[str, Any]:
    """Attributes as text, numbers or lists of numbers."""
    return {
        str(key): _portable(value)
        for key, value in attrs.items()
        if re.fullmatch(r"[^\W_][^/\x00-\x1f]*(?<!\s)", str(key))
        and key not in _DROPPED_ATTRIBUTES
        and not (of_times and key in _TIME_ATTRIBUTES)
    }


def _portable(value: Any) -> Any:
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
