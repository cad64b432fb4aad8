"""Putting a Dataset together from parts that are known to agree.

xarray's constructors copy, check and align every variable, which takes longer than the whole fit
of a small panel. So this module sets xarray's internals, but only while they are laid out as we
know them.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.indexes import PandasIndex

from xcmfm.core.arrays import Raw

Attrs = Mapping[Any, Any]
_Indexed = tuple[PandasIndex, xr.Variable]

_MOST_CACHED_LABELS = 1000
_KNOWN_LAYOUT = hasattr(xr.Dataset, "_construct_direct") and {
    slot for kind in xr.IndexVariable.__mro__ for slot in vars(kind).get("__slots__", ())
} == {"_attrs", "_data", "_dims", "_encoding"}


def _wrapped(kind: Any, dims: tuple[Hashable, ...], data: Any, attrs: Attrs) -> xr.Variable:
    if not _KNOWN_LAYOUT:
        return kind(dims, data, attrs)
    new = object.__new__(kind)
    new._dims, new._data, new._attrs, new._encoding = dims, data, dict(attrs), None
    return new


class Assembly:
    """The variables, coordinates and indexes of one new Dataset."""

    def __init__(self) -> None:
        self._variables: dict[Hashable, xr.Variable] = {}
        self._coords: dict[Hashable, xr.Variable] = {}
        self._indexes: dict[Hashable, Any] = {}

    def variable(self, name: str, dims: tuple[Hashable, ...], values: Any, attrs: Attrs) -> None:
        self._variables[name] = _wrapped(xr.Variable, dims, values, attrs)

    def coord(self, name: Hashable, dims: tuple[Hashable, ...], values: Raw, attrs: Attrs) -> None:
        """Add plain values; as an index if they are their dimension's own."""
        kind = values.dtype.kind
        if dims != (name,):
            make = partial(_wrapped, xr.Variable) if kind in "iufU" else xr.Variable
            self._coords[name] = make(dims, values, attrs)
        elif kind == "U" and len(values) <= _MOST_CACHED_LABELS:
            self.index(*_texts(name, tuple(values.tolist()), values.dtype), attrs)
        else:
            self.index(*_indexed(name, values), attrs)

    def numbers(self, name: str, count: int, attrs: Attrs) -> None:
        """Add an index that counts from 1."""
        self.index(*_numbers(name, count), attrs)

    def index(self, index: PandasIndex, variable: xr.Variable, attrs: Attrs) -> None:
        """Indexes never change, so they are shared; only the attributes are the result's own."""
        name, labels = index.dim, variable._data if _KNOWN_LAYOUT else variable
        self._coords[name] = _wrapped(xr.IndexVariable, (name,), labels, attrs)
        self._indexes[name] = index

    def dataset(self, attrs: dict[str, Any], sizes: dict[Any, int] | None = None) -> xr.Dataset:
        """`sizes`, if they are known, spare a look at every variable."""
        if _KNOWN_LAYOUT:
            direct = xr.Dataset._construct_direct
            everything = self._variables | self._coords
            return direct(everything, set(self._coords), sizes, attrs, self._indexes)
        return xr.Dataset(self._variables, xr.Coordinates(self._coords, self._indexes), attrs)


def _indexed(name: Hashable, values: Raw) -> _Indexed:
    labels = values if values.dtype.kind == "O" else pd.Index(values, name=name)  # "O" is cftime.
    index = PandasIndex(labels, name, coord_dtype=values.dtype)
    return index, index.create_variables()[name]


# A loop of small fits would spend much of its time making the same few indexes.
@lru_cache(maxsize=64)
def _texts(name: Hashable, texts: tuple[str, ...], dtype: Any) -> _Indexed:
    return _indexed(name, np.array(texts, dtype))


@lru_cache(maxsize=64)
def _numbers(name: str, count: int) -> _Indexed:
    return _indexed(name, np.arange(1, count + 1))
