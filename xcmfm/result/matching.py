"""New data beside a fit. The model's small arrays are reordered, so the data never is."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xcmfm.core.arrays import COL, ROW, SIDES
from xcmfm.core.cells import Scaling
from xcmfm.core.factors import Design
from xcmfm.errors import CMFMError, listing
from xcmfm.estimate.centering import gain_of
from xcmfm.panel.dims import time_candidates
from xcmfm.panel.labels import Axis, find_labels, plain_values
from xcmfm.panel.panel import Panel, read_panel, require_data_array
from xcmfm.panel.weights import cell_weights
from xcmfm.result.reading import Result


@dataclass(frozen=True)
class Matched:
    """`positions[side]` says where each of the panel's entries is in the fit."""

    result: Result
    panel: Panel
    positions: dict[int, NDArray[np.intp]]

    def cells(self, name: str) -> NDArray[Any]:
        return self.result.cells(name)[np.ix_(self.positions[ROW], self.positions[COL])]

    def design(self, weighted: bool = False) -> Design:
        loadings = self.result.weighted_loadings if weighted else self.result.loadings
        rows, cols = (loadings(side)[self.positions[side]] for side in SIDES)
        return Design(rows, cols, self.result.design().active)

    def scaling(self) -> Scaling:
        """The training center, scale and weights."""
        weights = {s: values[self.positions[s]] for s, values in self.result.weights().items()}
        scale = self.cells("scale") if self.result.options.settings.standardize else None
        constant = self.cells("constant").astype(bool)
        gain = gain_of(scale, constant, cell_weights(weights, self.panel.shape))
        return Scaling(self.cells("center"), gain)


def match(result: Result, data: xr.DataArray, *, sort: bool) -> Matched:
    """Check new data against a fit. A single step may come with no time dimension."""
    require_data_array(data)
    time, row, col = (_name_in(data, result, dim) for dim in result.dims)
    if absent := [dim for dim in (row, col) if dim not in data.dims]:
        raise CMFMError(
            f"The data has no dimension {listing(absent)}; it has {listing(data.dims)}. "
            f"The fit's sides are {row!r} and {col!r}: rename the data's to match."
        )
    others = [dim for dim in data.dims if dim not in (row, col)]
    if time not in others:
        long = [dim for dim in others if data.sizes[dim] != 1]
        candidates = long if len(long) == 1 else time_candidates(data, others)
        if candidates:
            time = candidates[0]
        else:
            data = data.expand_dims([time])
    panel = read_panel(data, (time, row, col), sort=sort, lagged=False)
    return Matched(result, panel, {s: _positions(result.axis(s), panel.axes[s]) for s in SIDES})


def _name_in(data: xr.DataArray, result: Result, dim: Hashable) -> Hashable:
    names = {str(name): name for name in data.dims}
    original = result.input_name(dim)
    return names.get(str(original), dim if dim in data.dims else original)


def _positions(ours: Axis, theirs: Axis) -> NDArray[np.intp]:
    name = theirs.name
    if ours.index is None:
        if theirs.size != ours.size:
            raise CMFMError(
                f"The data has {theirs.size} entries along {name!r} and the fit has {ours.size}. "
                "The fit has no labels there, so they must be the same entries in the same order."
            )
        return np.arange(ours.size)
    if theirs.index is None:
        raise CMFMError(
            f"The data has no labels along {name!r} to match to the fit's, "
            f"{listing(ours.labels(), 4)}. Give it them with assign_coords."
        )
    labels = theirs.index
    if labels.nlevels > 1 and set(labels.names) <= set(ours.coords):
        # The fit has the levels as coordinates, and the data may have them in another order.
        joined = _joined_levels(ours, list(labels.names))
        positions = joined.get_indexer(_joined_levels(theirs, list(labels.names)))
    else:
        positions = find_labels(labels, ours.index, f"The fit's dimension {name!r}")
    extra = theirs.labels()[positions < 0]
    absent = np.delete(ours.labels(), positions[positions >= 0])
    if extra.size or absent.size:
        causes = [f"has extra labels {listing(extra)}, which the fit does not know"] * bool(
            extra.size
        )
        causes += [f"is missing the fit's labels {listing(absent)}"] * bool(absent.size)
        raise CMFMError(
            f"Along {name!r} the data {', and '.join(causes)}. To drop extra entries and treat "
            f"missing ones as gaps, use data.reindex({{{name!r}: fit[{ours.name!r}]}})."
        )
    return positions


def _joined_levels(axis: Axis, names: list[Hashable]) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([plain_values(axis.coords[name]) for name in names])
