"""Sides that are coordinates on a map."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcmfm.core.arrays import SIDES, Floats
from xcmfm.panel.weights import is_latitude
from xcmfm.result.reading import Result

_LONGITUDE_NAMES = frozenset({"lon", "lons", "long", "longitude", "longitudes"})
_LONGITUDE_UNITS = frozenset({"degrees_east", "degree_east", "degrees_e", "degree_e", "degreese"})
_PLANE_NAMES = {"y": "y", "rlat": "y", "northing": "y", "x": "x", "rlon": "x", "easting": "x"}


@dataclass(frozen=True)
class MapAxis:
    """A side's entries taken in `order` lie between the rising `edges`."""

    side: int
    order: NDArray[np.intp]
    edges: Floats
    degrees: bool


def map_axes(result: Result) -> dict[str, MapAxis]:
    """The sides that run north ("y") and east ("x"), where there are any."""
    found: dict[str, MapAxis] = {}
    for side in SIDES:
        axis = result.axis(side)
        for name in sorted(axis.coords, key=lambda name: name != axis.name):
            coord = axis.coords[name]
            which, degrees = _direction(name, coord.attrs)
            if which and which not in found and coord.dtype.kind in "iuf":
                values = coord.values.astype(float)
                degrees = degrees and "rad" not in str(coord.attrs.get("units"))
                values = _unwrapped(values) if degrees and which == "x" else values
                if np.isfinite(values).all() and len(np.unique(values)) == len(values):
                    order = np.argsort(values)
                    found[which] = MapAxis(side, order, _edges(values[order]), degrees)
                    break
    if len(found) == 2:
        return found
    # Named stations have latitudes too, but are better shown by name.
    return {w: a for w, a in found.items() if _is_own_direction(result, a.side, w)}


def _is_own_direction(result: Result, side: int, which: str) -> bool:
    axis = result.axis(side)
    own = axis.coords.get(axis.name)
    return own is not None and _direction(axis.name, own.attrs)[0] == which


def _direction(name: Hashable, attrs: Mapping[Any, Any]) -> tuple[str | None, bool]:
    """Which way a coordinate runs, and whether it is a latitude or longitude."""
    if is_latitude(name, attrs):
        return "y", True
    if (
        str(name).lower() in _LONGITUDE_NAMES
        or str(attrs.get("standard_name")) == "longitude"
        or str(attrs.get("units")).lower() in _LONGITUDE_UNITS
    ):
        return "x", True
    return _PLANE_NAMES.get(str(attrs.get("axis", name)).lower()), False


def _unwrapped(longitudes: Floats) -> Floats:
    """Keep a region in one piece where it crosses the meridian at which the numbers restart."""
    ordered = np.sort(longitudes)
    gaps = np.diff(ordered)
    outside = 360 - (ordered[-1] - ordered[0])
    if gaps.size < 2 or gaps.max() <= 1.5 * max(outside, float(np.median(gaps))):
        return longitudes
    return np.where(longitudes > ordered[gaps.argmax()], longitudes - 360, longitudes)


def _edges(centers: Floats) -> Floats:
    if len(centers) == 1:
        return centers + np.array([-0.5, 0.5])
    middles = (centers[1:] + centers[:-1]) / 2
    return np.concatenate([[2 * centers[0] - middles[0]], middles, [2 * centers[-1] - middles[-1]]])


def degree_text(value: float, which: str) -> str:
    value = round((value + 180) % 360 - 180, 6)
    letters = "WE" if which == "x" else "SN"
    return f"{abs(value):g}°" + ("" if value % 180 == 0 else letters[int(value > 0)])
