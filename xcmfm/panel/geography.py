"""Coordinates on the globe."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

_LATITUDE_NAMES = frozenset({"lat", "lats", "latitude", "latitudes", "xlat", "nav_lat"})
_LATITUDE_UNITS = frozenset({"degrees_north", "degree_north", "degrees_n", "degree_n", "degreesn"})
_LONGITUDE_NAMES = frozenset({"lon", "lons", "long", "longitude", "longitudes", "xlong", "nav_lon"})
_LONGITUDE_UNITS = frozenset({"degrees_east", "degree_east", "degrees_e", "degree_e", "degreese"})
# A gap between longitudes is the outside of a region if it is this much wider than the seam's.
_WIDER = 1.5


def is_latitude(name: Hashable, attrs: Mapping[Any, Any]) -> bool:
    return _is(name, attrs, "latitude", _LATITUDE_NAMES, _LATITUDE_UNITS)


def is_longitude(name: Hashable, attrs: Mapping[Any, Any]) -> bool:
    return _is(name, attrs, "longitude", _LONGITUDE_NAMES, _LONGITUDE_UNITS)


def is_rotated_latitude(name: Hashable, attrs: Mapping[Any, Any]) -> bool:
    return _is(name, attrs, "grid_latitude", frozenset({"rlat", "grid_latitude"}))


def on_globe(name: Hashable, attrs: Mapping[Any, Any]) -> bool:
    """Whether a coordinate is a latitude or a longitude, true or rotated."""
    tests = is_latitude, is_longitude, is_rotated_latitude, wraps
    return any(test(name, attrs) for test in tests)


def wraps(name: Hashable, attrs: Mapping[Any, Any]) -> bool:
    """Whether a coordinate is a longitude in degrees, true or rotated."""
    rotated = _is(name, attrs, "grid_longitude", frozenset({"rlon", "grid_longitude"}))
    in_degrees = str(attrs.get("units") or "deg").lower().startswith(("deg", "°"))
    return in_degrees and (rotated or is_longitude(name, attrs))


def _is(
    name: Hashable,
    attrs: Mapping[Any, Any],
    standard_name: str,
    names: frozenset[str],
    units: frozenset[str] = frozenset(),
) -> bool:
    return (
        str(name).lower() in names
        or str(attrs.get("standard_name")) == standard_name
        or str(attrs.get("units")).lower() in units
    )


def unwrapped(longitudes: NDArray[Any]) -> NDArray[Any]:
    """Keep a region in one piece where it crosses the meridian at which the numbers restart.

    Such a region runs from -20 to 20 about Greenwich, and from 160 to 200 about the date line.
    """
    ordered = np.unique(longitudes)
    gaps = np.diff(ordered)
    seam = 360 - (ordered[-1] - ordered[0])
    if gaps.size < 2 or seam < 0 or gaps.max() <= _WIDER * max(seam, float(np.median(gaps))):
        return longitudes
    western = longitudes > ordered[gaps.argmax()]
    turns = ~western if ordered[0] < 0 else -1 * western
    return longitudes + 360 * turns.astype(longitudes.dtype)


def on_sphere(longitudes: NDArray[Any], latitudes: NDArray[Any]) -> NDArray[Any]:
    """Points of the unit sphere, with x, y and z along a last axis."""
    lon, lat = np.deg2rad(longitudes), np.deg2rad(latitudes)
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def cell_areas(latitudes: NDArray[Any], longitudes: NDArray[Any]) -> NDArray[Any]:
    """The rough area of each cell of a 2-D grid on the unit sphere, from its neighbours."""
    points = on_sphere(longitudes, latitudes)
    down, across = np.gradient(points, axis=(0, 1), edge_order=1 + (min(latitudes.shape) > 2))
    return np.asarray(np.linalg.norm(np.cross(down, across), axis=-1))
