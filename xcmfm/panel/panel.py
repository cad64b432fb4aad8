"""A checked (time, row, col) view of a DataArray. Making one reads no values."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from xcmfm.core.arrays import Flags, is_lazy
from xcmfm.errors import CMFMError, listing, suggestion
from xcmfm.panel.chunks import CHUNK_BYTES, suitable_chunks
from xcmfm.panel.dims import Dims, find_dims
from xcmfm.panel.ensembles import warn_of_members
from xcmfm.panel.geography import is_latitude, is_longitude
from xcmfm.panel.labels import Axis, loaded, require_unique
from xcmfm.panel.missing.packing import decoded
from xcmfm.panel.missing.screening import Screen
from xcmfm.panel.stacks import members, stack
from xcmfm.panel.time.dating import with_dates
from xcmfm.panel.time.order import time_order

Axes = tuple[Axis, Axis, Axis]

_SERIES_NAMED = 4
# A variable this large that is still in its file is streamed, though opened without chunks.
_STREAMED_FROM_BYTES = 16 * CHUNK_BYTES


@dataclass
class Panel:
    """`data` has exactly the three dimensions, in the user's order; stacked sides are one each."""

    data: xr.DataArray
    dims: Dims
    axes: Axes
    screen: Screen = field(default_factory=Screen)

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.axes[0].size, self.axes[1].size, self.axes[2].size

    def values(self) -> Any:
        """The numpy or dask array, as (time, row, col)."""
        array = self.data.data
        if not is_lazy(array):
            array = np.asarray(array)
        return array.transpose([self.data.dims.index(dim) for dim in self.dims])

    def side(self, dim: Hashable, argument: str) -> int:
        """1 for the row dimension and 2 for the column dimension."""
        sides = self.dims[1:]
        for side in (1, 2):
            if self.axes[side].is_called(dim):
                return side
        owner = next((axis.name for axis in self.axes[1:] if dim in axis.coords), None)
        hint = suggestion(dim, sides) if owner is None else f" It is a coordinate of {owner!r}."
        what = "the time dimension" if dim == self.dims[0] else "not a dimension of the panel"
        raise CMFMError(
            f"{argument} names {dim!r}, which is {what}; expected {sides[0]!r} or {sides[1]!r}."
            + hint
        )

    def by_side(self, given: Mapping[Any, Any], argument: str) -> dict[int, Any]:
        """A mapping from dimensions as one from sides."""
        found = {self.side(dim, argument): value for dim, value in given.items()}
        if len(found) < len(given):
            raise CMFMError(f"{argument} has {listing(given)}: one side twice. Give each once.")
        return found

    def at_steps(self, steps: Any) -> Panel:
        """The panel at a slice of its steps, or at some positions."""
        time, row, col = self.axes
        data = self.data.isel({time.name: steps})
        return replace(self, data=data, axes=(Axis.of(data, time.name), row, col))

    def with_values(self, values: Any) -> Panel:
        """The panel with other (time, row, col) values."""
        order = [self.dims.index(dim) for dim in self.data.dims]
        return replace(self, data=self.data.copy(deep=False, data=values.transpose(order)))

    def describe(self, places: Sequence[Sequence[int]], total: int) -> str:
        return describe_places(self.axes, places, total)

    def describe_series(self, chosen: Flags) -> str:
        """The labels of the first few series that a (row, col) array flags."""
        places = np.argwhere(chosen)
        return self.describe(places[:_SERIES_NAMED].tolist(), len(places))


def describe_places(axes: Axes, places: Sequence[Sequence[int]], total: int) -> str:
    """The labels of some (time, row, col) or (row, col) positions, for a message."""
    own = axes[3 - len(places[0]) :]
    texts = [", ".join(filter(None, map(Axis.describe, own, place))) for place in places]
    more = f" and {total - len(texts):,} more" if total > len(texts) else ""
    return "; ".join(f"({text})" for text in texts) + more


def read_panel(
    data: xr.DataArray,
    dims: Sequence[Hashable] | None = None,
    *,
    sort: bool = True,
    lagged: bool = True,
) -> Panel:
    """Check a DataArray. `lagged` says that the spacing of its steps matters."""
    require_data_array(data)
    found = find_dims(data, dims)
    if 0 in data.shape:
        raise CMFMError(
            f"The data is empty: its sizes are {dict(data.sizes)}. Check the selection."
        )
    used = [dim for side in found for dim in members(data, side)]
    # Squeezing keeps the encoding, and with it the file's own chunks.
    if data.ndim > len(used):
        data = data.squeeze([dim for dim in data.dims if dim not in used])
    if data.nbytes > _STREAMED_FROM_BYTES and data.chunks is None and _still_in_file(data):
        data = data.chunk(suitable_chunks(data, found))
    screen = Screen()
    data = with_dates(screen.over(_as_numbers(data)), found[0])
    data = with_fixed_grid(data, found[0])
    data, row = _as_side(data, found[1], found[0])
    data, col = _as_side(data, found[2], found[0])
    found, time = (found[0], row.name, col.name), Axis.of(data, found[0])
    if sort and lagged:
        warn_of_members(time)
    if sort and (order := time_order(time, check_spacing=lagged)) is not None:
        reverse = bool((np.diff(order) == -1).all())
        data = data.isel({found[0]: slice(None, None, -1) if reverse else order})
        time = Axis.of(data, found[0])
    return Panel(data, found, (time, row, col), screen)


def _as_side(data: xr.DataArray, side: Hashable, time: Hashable) -> tuple[xr.DataArray, Axis]:
    data, name, how = stack(data, side, time)
    axis = Axis.of(data, name, how)
    if axis.index is not None:
        require_unique(axis.index, f"Dimension {name!r}")
    return data, axis


def with_fixed_grid(
    data: xr.DataArray, time: Hashable, others: Collection[Hashable] = ()
) -> xr.DataArray:
    """WRF writes its latitudes and longitudes, and `others` of its maps, again at every step."""
    for name, coord in list(data.coords.variables.items()):
        on_globe = is_latitude(name, coord.attrs) or is_longitude(name, coord.attrs)
        if (on_globe or name in others) and coord.ndim > 2 and time in coord.dims:
            first, last = (loaded(coord.isel({time: step})) for step in (0, -1))
            data = data.assign_coords({name: first}) if first.equals(last) else data
    return data


def require_data_array(data: object) -> None:
    if isinstance(data, xr.Dataset):
        raise CMFMError(
            f"Expected a DataArray, but got a Dataset. Pick one of its variables: "
            f"{listing(data.data_vars)}."
        )
    if not isinstance(data, xr.DataArray):
        raise CMFMError(
            f"Expected a DataArray, but got a {type(data).__name__}. "
            'Wrap it: xr.DataArray(values, dims=("time", "row", "col")).'
        )
    if np.isnan(data.shape).any():
        raise CMFMError(
            f"The data's dask chunks are of unknown size, so its shape is {data.shape}. Find the "
            "sizes with compute_chunk_sizes() on the dask array, before wrapping it."
        )


def _still_in_file(data: xr.DataArray) -> bool:
    """Two looks at a value in memory see the same bytes; from a file, each gets its own copy."""
    corner = (slice(0, 1),) * data.ndim
    return not np.shares_memory(data.variable[corner].values, data.variable[corner].values)


def _as_numbers(data: xr.DataArray) -> xr.DataArray:
    if data.dtype.kind == "O":
        try:
            return data.copy(data=data.fillna(np.nan).data.astype(np.float64))
        except (TypeError, ValueError) as error:
            raise CMFMError(f"The values must be real numbers, but {error}.") from error
    if data.dtype.kind not in "fiub":
        fixes = {
            "c": 'To keep both parts, use xr.concat([data.real, data.imag], "part") and make '
            '"part" part of a side.',
            "m": 'Divide them by their unit, as in data / np.timedelta64(1, "D").',
            "M": "Subtract a date, and divide by a unit of time.",
        }
        fix = fixes.get(data.dtype.kind, "If they spell numbers, use data.astype(float).")
        raise CMFMError(f"The values have type {data.dtype}; expected real numbers. {fix}")
    return decoded(data)
