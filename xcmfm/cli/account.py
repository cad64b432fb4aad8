"""What was taken for time, sides and values, so that a wrong guess shows at once."""

from __future__ import annotations

from collections.abc import Collection, Hashable

import numpy as np
import xarray as xr

from xcmfm.panel.advice import label_text
from xcmfm.panel.dims import Dims
from xcmfm.panel.labels import Axis, plain_values
from xcmfm.panel.stacks import members

_LISTED_UP_TO = 4


def account_of(panel: xr.DataArray, dims: Dims, selected: Collection[Hashable]) -> str:
    values = str(panel.name or "unnamed")
    if units := panel.attrs.get("units"):
        values += f" ({units})"
    for name in selected:
        if name in panel.coords and not panel[name].ndim:
            values += f", at {name} = {label_text(plain_values(panel[name].variable)[()])}"
    lines = {"Values": values}
    for title, side in zip(("Time", "Rows", "Columns"), dims, strict=True):
        parts = [_extent(panel, dim) for dim in members(panel, side) if dim in panel.dims]
        lines[title] = " x ".join(parts) or "one"
    return "".join(f"{title + ':':9}{text}\n" for title, text in lines.items())


def _extent(panel: xr.DataArray, dim: Hashable) -> str:
    axis = Axis.of(panel, dim)
    if axis.index is None:
        return f"{dim} ({axis.size:,}, no labels)"
    labels = axis.labels()
    if labels.dtype.kind in "MO":
        labels = np.sort(labels)
    if axis.size <= _LISTED_UP_TO and labels.dtype.kind not in "MO":
        return f"{dim} ({axis.size}: {', '.join(map(label_text, labels))})"
    return f"{dim} ({axis.size:,}: {label_text(labels[0])} to {label_text(labels[-1])})"
