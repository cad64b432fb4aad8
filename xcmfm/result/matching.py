"""New data beside a fit. The model's small arrays are reordered, so the data never is."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xcmfm.chunked.signal import Check, factors_of
from xcmfm.core.arrays import COL, ROW, SIDES, TIME, is_lazy
from xcmfm.core.cells import Scaling
from xcmfm.core.factors import Design
from xcmfm.errors import CMFMError, listing, warn
from xcmfm.panel.chunks import file_chunks
from xcmfm.panel.dims import Dims, selection_advice, time_candidates
from xcmfm.panel.labels import Axis
from xcmfm.panel.missing.empty import with_empty_labels
from xcmfm.panel.panel import Panel, read_panel, require_data_array
from xcmfm.panel.stacks import gathered, members, side_name, split
from xcmfm.panel.time.periods import stamp_of
from xcmfm.preparation.applying import Preparation
from xcmfm.result.conventions import grid_mapping_of
from xcmfm.result.likeness import (
    warn_of_each_unit,
    warn_of_units,
    warn_of_values,
    warning_when_computed,
)
from xcmfm.result.locating import inverse_positions, locate
from xcmfm.result.preparation import after_fitted_steps, check_fitted_steps, preparation_for
from xcmfm.result.reading import Result, read_result


@dataclass(frozen=True)
class Matched:
    """`positions[side]` says where each of the panel's entries is in the fit.

    Where a ragged side has other combinations than the fit, the panel is given the fit's, and
    `taken[side]` says where each of the data's is among them.
    """

    result: Result
    raw: Panel
    positions: dict[int, NDArray[np.intp]]
    taken: dict[int, NDArray[np.intp]] = field(default_factory=dict)

    @cached_property
    def panel(self) -> Panel:
        """`raw` after the fit's steps of preparation, and the same if it has none."""
        if self.result.preparation is None:
            return self.raw
        return self.raw.with_values(after_fitted_steps(self.result, self.raw, self.positions))

    def cells(self, name: str) -> NDArray[Any]:
        return self.result.cells(name)[np.ix_(self.positions[ROW], self.positions[COL])]

    def design(self, weighted: bool = False) -> Design:
        whole = self.result.design(weighted)
        return Design(
            whole.rows[self.positions[ROW]], whole.cols[self.positions[COL]], whole.active
        )

    def scaling(self) -> Scaling:
        whole, cells = self.result.scaling(), np.ix_(self.positions[ROW], self.positions[COL])
        return Scaling(self.cells("center"), None if whole.gain is None else whole.gain[cells])

    def factors(self, check: Check | None = None) -> Any:
        """By least squares on each step's observed cells. Lazy on dask data."""
        found = factors_of(self.panel.values(), self.scaling(), self.design(weighted=True), check)
        return self.watched(found)

    def preparation(self, ahead: int = 0) -> Preparation | None:
        """The fit's steps on these cells and times, which must be sorted, and `ahead` more."""
        return preparation_for(self.result, self.raw.axes, self.positions, ahead)

    def watched(self, array: Any) -> Any:
        """An array along time. A lazy one warns of data unlike the fit's when it is computed."""
        if not is_lazy(array):
            return array
        return warning_when_computed(self.result, self.raw, self.positions, array)

    def like(
        self, data: xr.DataArray, values: Any, attrs: Any, leading: tuple[str, ...] = ()
    ) -> xr.DataArray:
        """(*leading, time, row, col) values in the shape and with the coordinates of the data."""
        dims = self.raw.dims
        variable = xr.Variable((*leading, *dims), values)
        for side, entries in self.taken.items():
            variable = gathered(variable, dims[side], entries)
        for side in SIDES:
            if dims[side] not in data.dims:
                own = members(data, _side_in(data, self.result.input_dims()[side]))
                variable = split(variable, dims[side], {dim: data.sizes[dim] for dim in own})
        if dims[TIME] not in data.dims:
            variable = variable.squeeze(dims[TIME])
        variable = variable.set_dims(
            {dim: variable.sizes[dim] for dim in leading} | dict(data.sizes)
        )
        attrs = attrs | grid_mapping_of(data)
        found = xr.DataArray(variable, data.coords, name=data.name, attrs=attrs)
        found.encoding = file_chunks(variable)
        # Lazy coordinates take the values' chunks, or xarray refuses `chunks` and `map_blocks`.
        lazy = {
            name: own.variable.chunk({dim: variable.chunksizes.get(dim, -1) for dim in own.dims})
            for name, own in data.coords.items()
            if own.chunks and variable.chunks
        }
        return found.assign_coords(lazy)


def match(result: Result, data: xr.DataArray, *, sort: bool) -> Matched:
    """Check new data against a fit. A single step may come with no time dimension.

    No values of dask data are read: `Matched.watched` judges those.
    """
    panel = _read_beside(result, data, sort)
    positions = {side: _located(result.axis(side), panel.axes[side], strict=True) for side in SIDES}
    warn_of_units(result, panel)
    _require_stamps(result, panel.axes[TIME])
    taken = {}
    for side, found in positions.items():
        size = result.dataset.sizes[result.dims[side]]
        if len(found) != size or (found < 0).any():
            _refuse_unknown_values(panel, side, np.flatnonzero(found < 0))
            panel = _with_entries(panel, side, result.axis(side), found)
            positions[side], taken[side] = np.arange(size), found
    check_fitted_steps(result, panel.axes[TIME])
    if panel.data.chunks is None:
        warn_of_values(result, panel, positions)
    return Matched(result, panel, positions, taken)


def align(fit: xr.Dataset, data: xr.DataArray) -> xr.DataArray:
    """Give data the fit's entries: drop those that it does not know, and add the rest as gaps.

    Unlike ``reindex``, this matches labels as the other methods do: longitudes modulo 360,
    float32 with float64, and either way of writing an accent.

    Parameters
    ----------
    fit : xarray.Dataset
        A result of `fit`.
    data : xarray.DataArray
        Has the fit's dimensions, and some of its labels.

    Returns
    -------
    xarray.DataArray
        On ``(time, row, col)``, with the fit's labels in the fit's order. Lazy on dask input.

    Examples
    --------
    >>> import xcmfm
    >>> panel = xcmfm.simulate().panel
    >>> fit = panel[:, :18].cmfm.fit(rank=(3, 2))
    >>> aligned = fit.cmfm.align(panel[:, 1:])
    >>> aligned.shape, bool(aligned[:, 0].isnull().all())
    ((200, 18, 20), True)
    """
    result = read_result(fit)
    panel = _read_beside(result, data, sort=False)
    for side in SIDES:
        ours = result.axis(side)
        panel = _with_entries(panel, side, ours, _located(ours, panel.axes[side], strict=False))
    time = panel.dims[TIME]
    sides = result.coords_within(*result.dims[ROW:])
    sides = sides.drop_vars([name for name, coord in sides.coords.items() if not coord.ndim])
    aligned = xr.DataArray(panel.values(), sides.coords, (time, *result.dims[ROW:]), data.name)
    aligned = result.with_input_names(aligned).assign_coords(panel.data.coords)
    aligned = aligned if time in data.dims else aligned.squeeze(time)
    return aligned.assign_attrs(panel.data.attrs)


def data_dims(result: Result, data: xr.DataArray) -> Dims:
    """The data's dimensions that stand for the fit's. Time may be one that it lacks."""
    time, row, col = (
        own if own in data.dims and _side_in(data, dim) not in data.dims else _side_in(data, dim)
        for own, dim in zip(result.dims, result.input_dims(), strict=True)
    )
    used = [*members(data, row), *members(data, col)]
    if absent := [dim for dim in used if dim not in data.dims]:
        raise CMFMError(
            f"The data has no dimension {listing(absent)}; it has {listing(data.dims)}. The fit's "
            f"sides are {side_name(row)!r} and {side_name(col)!r}: rename the data's to match."
        )
    others = [dim for dim in data.dims if dim not in used]
    if time not in others:
        long = [dim for dim in others if data.sizes[dim] != 1]
        time = (long if len(long) == 1 else time_candidates(data, others) or [time])[0]
    return time, row, col


def _side_in(data: xr.DataArray, side: Hashable) -> Hashable:
    """A result holds names as text, whatever they were."""
    names = {str(name): name for name in data.dims}
    if isinstance(side, tuple):
        return tuple(names.get(str(dim), dim) for dim in side)
    return names.get(str(side), side)


def _read_beside(result: Result, data: xr.DataArray, sort: bool) -> Panel:
    require_data_array(data)
    data = with_empty_labels(data, result.dataset.coords)
    dims = data_dims(result, data)
    used = {dim for side in dims for dim in members(data, side)}
    if extra := [dim for dim, size in data.sizes.items() if dim not in used and size != 1]:
        raise CMFMError(
            f"The data has dimensions that the fit lacks: {listing(extra)}. Select one entry of "
            f"each, as in {selection_advice(data, extra)}."
        )
    if dims[TIME] not in data.dims:
        data = data.expand_dims([dims[TIME]])
    return read_panel(data, dims, sort=sort, lagged=False)


def _require_stamps(result: Result, time: Axis) -> None:
    """January's mean that is stamped on 1 February would get February's seasonal mean."""
    if result.preparation is None or result.preparation.seasons is None or not stamp_of(time):
        return
    ours, theirs = stamp_of(result.axis(TIME)), stamp_of(time)
    if ours and ours != theirs and "end" in (ours, theirs):
        raise CMFMError(
            f"The data's times are stamped at the {theirs} of their periods, and the fit's were at "
            f"the {ours}, so its seasonal means or trend would be one step out. To stamp the data "
            "alike, open it with xcmfm.open_panel(path, fit=fit)."
        )


def _located(ours: Axis, theirs: Axis, strict: bool) -> NDArray[np.intp]:
    positions = locate(ours, theirs, strict=strict)
    warn_of_each_unit(ours, theirs, positions)
    return positions


def _with_entries(panel: Panel, side: int, ours: Axis, positions: NDArray[np.intp]) -> Panel:
    """The panel with the fit's entries along a side, and gaps at those that it lacks."""
    dim, data = panel.dims[side], panel.data
    values = gathered(data.variable, dim, inverse_positions(positions, ours.size))
    coords = data.coords.to_dataset().drop_dims([dim], errors="ignore").coords
    axes = list(panel.axes)
    axes[side] = replace(ours, name=dim)
    data = xr.DataArray(values, coords, name=data.name, attrs=data.attrs)
    return replace(panel, data=data, axes=(axes[TIME], axes[ROW], axes[COL]))


def _refuse_unknown_values(panel: Panel, side: int, unknown: NDArray[np.intp]) -> None:
    """Combinations that a ragged fit does not have may be there as gaps."""
    if not unknown.size:
        return
    axis, fix = panel.axes[side], "To drop them, use fit.cmfm.align(data) (--align)."
    if panel.data.chunks is not None:
        warn(
            f"Along {axis.name!r} the fit does not know {listing(axis.labels()[unknown])}, so any "
            f"values there are left out. {fix}"
        )
        return
    seen = ~np.isnan(panel.values().take(unknown, side).swapaxes(0, side)).all(axis=(1, 2))
    if seen.any():
        raise CMFMError(
            f"Along {axis.name!r} the data has values for {listing(axis.labels()[unknown[seen]])}, "
            f"which the fit does not know. {fix}"
        )
