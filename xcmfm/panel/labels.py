"""Labels along one dimension: their plain form, and matching them to other labels."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xcmfm.errors import CMFMError, listing

LEVEL_SEPARATOR = " | "


@dataclass
class Axis:
    """One dimension of a panel.

    `index` is None where the dimension has no coordinate. `coords` has every 1-D coordinate
    along it, as the user gave them: its own labels and the levels of a MultiIndex too.
    """

    name: Hashable
    size: int
    index: pd.Index | None
    coords: Mapping[Hashable, xr.Variable]

    @classmethod
    def of(cls, data: xr.DataArray | xr.Dataset, dim: Hashable) -> Axis:
        coords = {n: _loaded(v) for n, v in data.coords.variables.items() if v.dims == (dim,)}
        return cls(dim, data.sizes[dim], coords[dim].to_index() if dim in coords else None, coords)

    def labels(self) -> NDArray[Any]:
        """Plain labels, or positions where there are none."""
        return np.arange(self.size) if self.index is None else plain_values(self.index)

    def sorted_order(self) -> NDArray[np.intp]:
        return np.argsort(self.labels(), kind="stable")


def _loaded(coord: xr.Variable) -> xr.Variable:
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
        values = values.to_index() if isinstance(values, xr.IndexVariable) else _loaded(values).data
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
            "Each label must appear once; drop, rename or average the repeats."
        )


def find_labels(wanted: Any, given: Any, what: str) -> NDArray[np.intp]:
    """Where each wanted label is among the given ones, which `what` names; -1 where it is not.

    Labels match across bytes and text, Unicode forms of an accent, and float32 and float64.
    """
    if isinstance(wanted, pd.MultiIndex) and isinstance(given, pd.MultiIndex):
        named = None not in given.names and set(given.names) == set(wanted.names)
        given = given.reorder_levels(wanted.names) if named else given
    ours, theirs = pd.Index(plain_values(wanted)), pd.Index(plain_values(given))
    require_unique(theirs, what)
    positions = theirs.get_indexer(ours)
    if (positions < 0).any():
        ours, theirs = _loosened(ours), _loosened(theirs)
        if ours.is_unique and theirs.is_unique:
            positions = theirs.get_indexer(ours)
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
    positions = find_labels(axis.index, given, what)
    if (positions < 0).any():
        raise CMFMError(
            f"{what} has nothing for {axis.name} {listing(axis.labels()[positions < 0])}. "
            f"Its labels are {listing(plain_values(given), 5)}. "
            "Add the missing ones, or drop them from the panel."
        )
    return positions
