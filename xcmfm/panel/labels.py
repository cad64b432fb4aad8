"""Labels along one dimension: their plain form, and matching them to other labels."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xcmfm.errors import CMFMError, listing, warn
from xcmfm.panel.geography import wraps

LEVEL_SEPARATOR = " | "
JOINER = "+"
# In a coordinate's encoding: a reader sorted its text by size, and not alphabetically.
SORTED_BY_SIZE = "sorted_by_size"
# Longitudes near 360 are stored to this accuracy as float32.
_SAME_DEGREES = 4e-5


@dataclass(frozen=True)
class Stack:
    """The `dims` that make a side, and which of them each of their coordinates lay along."""

    dims: tuple[Hashable, ...]
    spans: Mapping[Hashable, tuple[Hashable, ...]]

    def renamed(self, names: Mapping[Hashable, str]) -> Stack:
        def new(old: tuple[Hashable, ...]) -> tuple[Hashable, ...]:
            return tuple(names.get(name, name) for name in old)

        spans = {names.get(name, name): new(span) for name, span in self.spans.items()}
        return Stack(new(self.dims), spans)


def names_stack(name: Hashable, dims: tuple[Hashable, ...]) -> bool:
    """A stacked side goes by its dimensions, as a tuple or joined, in any order."""
    parts = name if isinstance(name, tuple) else str(name).split(JOINER)
    return sorted(str(part).strip() for part in parts) == sorted(map(str, dims))


def holder_of(data: xr.DataArray | xr.Dataset, parts: Sequence[Hashable]) -> Hashable | None:
    """The dimension along which the data has these stacked already, as a table may."""
    coords = data.coords.variables
    if any(part in data.dims or part not in coords for part in parts):
        return None
    along = {coords[part].dims for part in parts}
    return dims[0] if len(along) == 1 and len(dims := along.pop()) == 1 else None


@dataclass
class Axis:
    """One dimension of a panel.

    `index` is None where the dimension has no coordinate. `coords` has every 1-D coordinate
    along it, as the user gave them: its own labels and the levels of a MultiIndex too.
    The index of a side with a `stack` has a level for each of its dimensions.
    """

    name: Hashable
    size: int
    index: pd.Index | None
    coords: Mapping[Hashable, xr.Variable]
    stack: Stack | None = None

    @classmethod
    def of(cls, data: xr.DataArray | xr.Dataset, dim: Hashable, stack: Stack | None = None) -> Axis:
        coords = {n: loaded(v) for n, v in data.coords.variables.items() if v.dims == (dim,)}
        index = coords[dim].to_index() if dim in coords else None
        if stack is not None and stack.dims:
            if absent := [part for part in stack.dims if part not in coords]:
                raise CMFMError(
                    f"Dimension {dim!r} has lost its coordinate {listing(absent)}, which says "
                    "where its entries belong. Use it as it was returned, or a selection from that."
                )
            levels = [plain_values(coords[part]) for part in stack.dims]
            index = pd.MultiIndex.from_arrays(levels, names=stack.dims)
        return cls(dim, data.sizes[dim], index, coords, stack)

    def parts(self) -> list[tuple[Axis, NDArray[np.intp]]]:
        """The dimensions that make this one, each with every entry's place along it.

        A whole grid keeps the order of its labels. Those of a ragged one are sorted.
        """
        if self.stack is None or not isinstance(self.index, pd.MultiIndex):
            return [(self, np.arange(self.size))]
        whole = math.prod(self.index.levshape) == self.size
        parts = []
        for dim in self.stack.dims:
            values = self.index.get_level_values(dim)
            places, labels = pd.factorize(values, sort=not whole, use_na_sentinel=False)
            coords = {dim: xr.Variable([dim], plain_values(labels), self.coords[dim].attrs)}
            labelled = dim in self.stack.spans
            parts.append((Axis(dim, len(labels), labels if labelled else None, coords), places))
        return parts

    def describe(self, entry: int) -> str:
        if self.stack is None:
            return f"{self.name}={entry if self.index is None else self.index[entry]}"
        pairs = zip(self.stack.dims, () if self.index is None else self.index[entry], strict=True)
        return ", ".join(f"{dim}={label!s}" for dim, label in pairs)

    @property
    def circular(self) -> bool:
        """Whether the labels are longitudes."""
        return self.name in self.coords and wraps(self.name, self.coords[self.name].attrs)

    def is_called(self, name: Hashable) -> bool:
        return name == self.name or (self.stack is not None and names_stack(name, self.stack.dims))

    def labels(self) -> NDArray[Any]:
        """Plain labels, or positions where there are none."""
        return np.arange(self.size) if self.index is None else plain_values(self.index)

    def sorted_order(self) -> NDArray[np.intp]:
        return np.argsort(self.labels(), kind="stable")


def loaded(coord: xr.Variable) -> xr.Variable:
    """Labels are needed at once and are small, so lazy ones are read in this thread."""
    if isinstance(coord, xr.IndexVariable) or not hasattr(coord.data, "dask"):
        return coord
    from dask.base import get_scheduler

    on_cluster = hasattr(getattr(get_scheduler(), "__self__", None), "scheduler_info")
    return coord.compute() if on_cluster else coord.compute(scheduler="synchronous")


def plain_values(values: Any) -> NDArray[Any]:
    """Labels as numbers, naive times or text, which every file format can hold.

    Periods become their first instant, zoned times become UTC, and absent text becomes "".
    """
    if isinstance(values, xr.Variable):
        values = values.to_index() if isinstance(values, xr.IndexVariable) else loaded(values).data
    if isinstance(values, pd.MultiIndex):
        levels = [plain_values(values.get_level_values(n)) for n in range(values.nlevels)]
        return np.array([LEVEL_SEPARATOR.join(map(str, key)) for key in zip(*levels, strict=True)])
    dtype = getattr(values, "dtype", None)
    if isinstance(dtype, pd.PeriodDtype):
        return np.asarray(pd.PeriodIndex(values).to_timestamp())
    if isinstance(dtype, pd.DatetimeTZDtype):
        return np.asarray(pd.DatetimeIndex(values).tz_convert(None))
    array = np.asarray(values)
    if array.dtype.kind in "OST":
        return _plain_objects(array.astype(object).ravel()).reshape(array.shape)
    return array.astype(np.float32) if array.dtype == np.float16 else array


def _plain_objects(items: NDArray[Any]) -> NDArray[Any]:
    kind = pd.api.types.infer_dtype(items, skipna=True)
    absent = pd.isna(items)
    if kind == "string" and not absent.any():
        return items.astype(str)
    if kind in ("integer", "boolean") and not absent.any():
        return np.array(items.tolist())
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        return np.where(absent, np.nan, items).astype(float)
    if kind == "period":
        return plain_values(pd.PeriodIndex(items))
    if kind in ("datetime", "datetime64", "date"):
        return plain_values(pd.to_datetime(items, utc=True))
    if kind in ("timedelta", "timedelta64"):
        return np.asarray(pd.to_timedelta(items))
    if items.size and hasattr(items[0], "calendar"):  # cftime, which xarray encodes itself
        return items
    texts = ["" if gone else _text(item) for item, gone in zip(items, absent, strict=True)]
    return np.array(texts, dtype=str)


def _text(item: object) -> str:
    if not isinstance(item, bytes):
        return str(item)
    try:
        return item.decode()
    except UnicodeDecodeError:
        return item.decode("latin-1")


def require_unique(index: pd.Index, what: str) -> None:
    """Refuse repeated labels, which cannot be matched."""
    if not index.is_unique:
        raise CMFMError(
            f"{what} has repeated labels: {listing(index[index.duplicated()].unique())}. "
            "Each label must appear once. Give different series different labels, and drop only "
            "copies."
        )


def find_labels(wanted: Any, given: Any, what: str, circular: bool = False) -> NDArray[np.intp]:
    """Where each wanted label is among the given ones, which `what` names; -1 where it is not.

    Labels match across bytes and text, Unicode forms of an accent, and float32 and float64.
    `circular` ones are longitudes, which also match modulo 360.
    """
    if isinstance(wanted, pd.MultiIndex) and isinstance(given, pd.MultiIndex):
        named = None not in given.names and set(given.names) == set(wanted.names)
        given = given.reorder_levels(wanted.names) if named else given
    ours, theirs = pd.Index(plain_values(wanted)), pd.Index(plain_values(given))
    require_unique(theirs, what)
    positions = theirs.get_indexer(ours)
    if (positions < 0).any():
        loose, looser = _loosened(ours), _loosened(theirs)
        if loose.is_unique and looser.is_unique:
            positions = looser.get_indexer(loose)
    if circular and (positions < 0).any() and {ours.dtype.kind, theirs.dtype.kind} <= set("iuf"):
        free = np.setdiff1d(np.arange(len(theirs)), positions)
        free = free[np.argsort(theirs[free])]
        for turn in (0, 360, -360) if free.size else ():
            sought = ours.astype(float) + turn
            found = theirs[free].astype(float).get_indexer(sought, "nearest", None, _SAME_DEGREES)
            positions = np.where((positions < 0) & (found >= 0), free[found], positions)
    return positions


def _loosened(index: pd.Index) -> pd.Index:
    if index.dtype.kind == "f":
        narrow = index.astype(np.float32)
        # Whole numbers are codes, which must not match their neighbours.
        return index if (index == np.round(index)).all() else narrow
    return index.str.normalize("NFC") if index.inferred_type == "string" else index


def align_labels(axis: Axis, given: Any, what: str) -> NDArray[np.intp]:
    """Positions in `given` of each of the axis's labels; it may hold others too."""
    if axis.index is None:
        raise CMFMError(
            f"{what} is labelled, but dimension {axis.name!r} has no coordinate to match it to. "
            f"Give it one with assign_coords."
        )
    positions = find_labels(axis.index, given, what, axis.circular)
    if (positions < 0).any():
        raise CMFMError(
            f"{what} has nothing for {axis.name} {listing(axis.labels()[positions < 0])}. "
            f"Its labels are {listing(plain_values(given), 5)}. "
            "Add the missing ones, or drop them from the panel."
        )
    return positions


def along(axis: Axis, given: xr.DataArray, what: str) -> xr.DataArray:
    """An array on some of a stacked side's dimensions, or stacked too, at each of its entries."""
    if axis.stack is None:
        return given
    places = {}
    if (holder := holder_of(given, axis.stack.dims)) is not None:
        places[holder] = align_labels(axis, Axis.of(given, holder, axis.stack).index, what)
    for part, own in axis.parts():
        if part.name in given.dims:
            labels = Axis.of(given, part.name).index
            places[part.name] = positions_in(part, labels, given.sizes[part.name], what)[own]
    bare = given.drop_vars(
        [n for n, c in given.coords.items() if not places.keys().isdisjoint(c.dims)]
    )
    return bare.compute().isel({dim: xr.Variable([axis.name], own) for dim, own in places.items()})


def positions_in(axis: Axis, index: pd.Index | None, size: int, what: str) -> NDArray[np.intp]:
    """Where each entry is in an array: by label, or by position where that has no labels."""
    if index is not None and not (axis.index is None and index.equals(pd.RangeIndex(size))):
        return align_labels(axis, index, what)
    if size != axis.size:
        raise CMFMError(
            f"{what} has {size} unlabelled entries, but the panel has {axis.size}. "
            f"Give one for each {axis.name}, or label both so that they can be matched."
        )
    warn_of_position(axis, what)
    return np.arange(size)


def warn_of_position(axis: Axis, what: str) -> None:
    """Values without labels follow an order, which the user may have taken to be alphabetical."""
    if axis.name in axis.coords and axis.coords[axis.name].encoding.get(SORTED_BY_SIZE):
        warn(
            f"{what} has no labels, so it is taken in the panel's order, which is by size and not "
            f"alphabetical: {listing(axis.labels(), 12)}. To match by label, give a pandas object "
            "indexed by these."
        )
