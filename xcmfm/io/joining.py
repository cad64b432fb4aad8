"""Many files' panels as one, along time."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

from xcmfm.errors import CMFMError, listing
from xcmfm.panel.labels import Axis, align_labels, plain_values


def join_along_time(parts: Mapping[str, xr.DataArray], time: Hashable) -> xr.DataArray:
    """Join panels, given by file name, that must agree in everything but time."""
    (lead_name, lead), *others = parts.items()
    pieces = [lead]
    for name, part in others:
        try:
            pieces.append(_conformed(part, lead, time))
        except CMFMError as error:
            raise CMFMError(f"{name!r} cannot be joined to {lead_name!r}: {error}") from None
    try:
        if time in lead.indexes:
            pieces.sort(key=lambda piece: piece.indexes[time].min())
        return xr.concat(pieces, time, coords="minimal", compat="override", join="exact")
    except (TypeError, ValueError) as error:
        raise CMFMError(f"The files' times or coordinates do not go together: {error}") from error


def _conformed(part: xr.DataArray, lead: xr.DataArray, time: Hashable) -> xr.DataArray:
    """The part with its sides in the lead's order."""
    for what, ours, theirs in (
        ("variable is", lead.name, part.name),
        ("dimensions are", sorted(map(str, lead.dims)), sorted(map(str, part.dims))),
        ("units are", lead.attrs.get("units"), part.attrs.get("units")),
        ("time units are", lead[time].attrs.get("units"), part[time].attrs.get("units")),
    ):
        if ours != theirs:
            raise CMFMError(f"its {what} {theirs!r}, not {ours!r}. Make the files agree.")
    for dim in lead.dims:
        if dim == time:
            continue
        axis = Axis.of(lead, dim)
        if axis.index is not None and dim in part.indexes:
            order = align_labels(axis, part.indexes[dim], "it")
            if len(order) == part.sizes[dim] and (np.diff(order) != 1).any():
                part = part.isel({dim: order})
        if part.sizes[dim] != axis.size or (dim in part.indexes) != (dim in lead.indexes):
            raise CMFMError(
                f"it has other entries along {dim!r}: {listing(Axis.of(part, dim).labels(), 4)}. "
                "Files may differ in time alone; reindex them to the same labels."
            )
        for name in (axis.coords.keys() & part.coords.keys()) - {dim}:
            ours, theirs = (xr.Variable(dim, plain_values(d[name].variable)) for d in (lead, part))
            if not ours.equals(theirs):
                raise CMFMError(f"its coordinate {name!r} differs. Make the files agree.")
        part = part.assign_coords(dict(axis.coords))
    for name in lead.coords.keys() & part.coords.keys():
        ours, theirs = lead[name].variable, part[name].variable
        # Reference times differ from file to file as a matter of course.
        fixed = ours.ndim != 1 and time not in ours.dims and ours.dtype.kind not in "MmO"
        if fixed and not ours.broadcast_equals(theirs):
            raise CMFMError(f"its coordinate {name!r} differs. Make the files agree.")
    return part.transpose(*lead.dims)
