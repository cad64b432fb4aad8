"""Weights for the entries of each side."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xcmfm.core.arrays import COL, ROW, SIDES, Floats
from xcmfm.errors import CMFMError, listing, suggestion
from xcmfm.panel.labels import Axis, align_labels
from xcmfm.panel.panel import Panel

WeightsSpec = str | Mapping[Any, Any] | None
Weights = dict[int, Floats]

_LATITUDE_NAMES = frozenset({"lat", "lats", "latitude", "latitudes"})
_LATITUDE_UNITS = frozenset({"degrees_north", "degree_north", "degrees_n", "degree_n", "degreesn"})


def read_weights(panel: Panel, spec: WeightsSpec) -> Weights:
    """The weights of each side that has them."""
    if spec is None:
        return {}
    if isinstance(spec, str) and spec == "coslat":
        return _coslat(panel)
    if not isinstance(spec, Mapping):
        shown = repr(spec) if isinstance(spec, str) else f"a {type(spec).__name__}"
        raise CMFMError(f'weights is {shown}; expected "coslat" or {{dim: DataArray}}.')
    sides = {panel.side(dim, "weights"): values for dim, values in spec.items()}
    return {side: _aligned(panel.axes[side], values) for side, values in sides.items()}


def cell_weights(weights: Weights, shape: tuple[int, ...]) -> Floats | None:
    if not weights:
        return None
    rows = weights.get(ROW, np.ones(1))[:, None]
    return np.broadcast_to(rows * weights.get(COL, np.ones(1)), shape[-2:])


def is_latitude(name: Hashable, attrs: Mapping[Any, Any]) -> bool:
    return (
        str(name).lower() in _LATITUDE_NAMES
        or str(attrs.get("standard_name")) == "latitude"
        or str(attrs.get("units")).lower() in _LATITUDE_UNITS
    )


def _coslat(panel: Panel) -> Weights:
    found = [
        (side, name, coord)
        for side in SIDES
        for name, coord in panel.axes[side].coords.items()
        if is_latitude(name, coord.attrs)
    ]
    if len(found) != 1:
        names = [name for _, name, _ in found]
        raise CMFMError(
            f'weights="coslat" needs one 1-D latitude coordinate along {panel.dims[ROW]!r} or '
            f"{panel.dims[COL]!r}, but found {listing(names)}. Name it 'lat' or 'latitude', "
            "or pass the weights as {dim: DataArray}."
        )
    side, name, coord = found[0]
    degrees = _numbers(coord.values, f"Latitude {name!r}")
    if "rad" in str(coord.attrs.get("units")):
        degrees = np.rad2deg(degrees)
    if not (abs(degrees) <= 90.001).all():
        raise CMFMError(
            f"Latitude {name!r} has {listing(degrees[~(abs(degrees) <= 90.001)])}; "
            "expected degrees from -90 to 90."
        )
    # The cosine of a pole is rounding error, and must be a true zero.
    return {side: np.sqrt(np.where(abs(degrees) < 90 - 1e-5, np.cos(np.deg2rad(degrees)), 0.0))}


def _aligned(axis: Axis, given: Any) -> Floats:
    what = f"weights[{axis.name!r}]"
    labels = None
    if isinstance(given, str):
        if given not in axis.coords:
            raise CMFMError(
                f"{what} names {given!r}, but the coordinates of {axis.name!r} are "
                f"{listing(axis.coords)}." + suggestion(given, axis.coords)
            )
        given = axis.coords[given].values
    elif isinstance(given, xr.DataArray):
        if given.dims != (axis.name,):
            raise CMFMError(f"{what} has dimensions {given.dims}; expected {(axis.name,)}.")
        labels = given.indexes.get(axis.name)
    elif isinstance(given, Mapping | pd.Series):
        given = pd.Series(given)
        labels = given.index
    values = _numbers(given, what)
    if labels is not None:
        values = values[align_labels(axis, labels, what)]
    if values.shape != (axis.size,):
        raise CMFMError(f"{what} has shape {values.shape}; expected one for each of {axis.size}.")
    if (bad := ~(np.isfinite(values) & (values >= 0))).any():
        raise CMFMError(
            f"{what} is {listing(values[bad])} at {listing(axis.labels()[bad])}; "
            "expected finite numbers, zero or above."
        )
    if not values.any():
        raise CMFMError(f"{what} is zero everywhere; at least one weight must be positive.")
    return values


def _numbers(values: Any, what: str) -> Floats:
    try:
        return np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise CMFMError(f"{what} must be numbers, but {error}.") from error
