"""Labels that a reader left out for having no values, which a fit may still ask for."""

from __future__ import annotations

from collections.abc import Hashable, Mapping

import numpy as np
import xarray as xr

# In an array's encoding: for a dimension, the labels that were left out.
EMPTY_LABELS = "empty_labels"


def with_empty_labels(data: xr.DataArray, known: Mapping[Hashable, xr.DataArray]) -> xr.DataArray:
    """The data with gaps for those of its empty labels that are in the known coordinates."""
    empty = data.encoding.get(EMPTY_LABELS, {})
    for dim in empty.keys() & data.indexes.keys() & known.keys():
        names = set(known[dim].values.tolist())
        if back := [n for n in empty[dim] if n in names and n not in data.indexes[dim]]:
            fill = {name: "" for name, coord in data.coords.items() if coord.dtype.kind == "U"}
            data = data.reindex({dim: np.append(data[dim], back)}, fill_value=fill)
    return data
