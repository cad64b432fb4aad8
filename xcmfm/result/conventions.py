"""The attributes that the CF conventions ask of a result, and of what is made from one."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from xcmfm.panel.geography import is_latitude, is_longitude
from xcmfm.panel.time.dating import holds_dates


def described_for_cf(dataset: xr.Dataset, title: str) -> xr.Dataset:
    """The dataset, changed in place: titled, with dates marked as time and maps naming a grid."""
    dataset.attrs = {"Conventions": "CF-1.8", "title": title} | dataset.attrs
    coords = dataset.coords.variables
    for name, coord in coords.items():
        if coord.dims == (name,) and holds_dates(coord):
            coord.attrs.setdefault("standard_name", "time")
    mappings = [name for name, coord in coords.items() if "grid_mapping_name" in coord.attrs]
    if len(mappings) == 1:
        grid = {dim for n, c in coords.items() if _is_horizontal(n, c.attrs) for dim in c.dims}
        for variable in dataset.data_vars.variables.values():
            if grid and grid <= set(variable.dims):
                variable.attrs.setdefault("grid_mapping", str(mappings[0]))
    return dataset


def grid_mapping_of(data: xr.DataArray) -> dict[str, str]:
    """The attribute, if there is one. With decode_coords="all", xarray moves it to the encoding."""
    name = data.attrs.get("grid_mapping", data.encoding.get("grid_mapping"))
    return {} if name is None else {"grid_mapping": str(name)}


def _is_horizontal(name: Hashable, attrs: Mapping[Any, Any]) -> bool:
    projected = str(attrs.get("standard_name")).startswith(("projection_", "grid_l"))
    on_globe = is_latitude(name, attrs) or is_longitude(name, attrs)
    return projected or on_globe or name in ("x", "y") or str(attrs.get("axis")) in ("X", "Y")
