"""Constraints given as data: a matrix, or a mapping from label to group."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xcmfm.constraints.basis import (
    DOUBLE_TOLERANCE,
    SINGLE_TOLERANCE,
    Basis,
    partition_basis,
    reduced_basis,
)
from xcmfm.constraints.coordinates import Values, entries, quoted, values_of
from xcmfm.constraints.groups import group_labels
from xcmfm.errors import CMFMError, listing
from xcmfm.panel.labels import Axis, along, plain_values, positions_in, warn_of_position


def from_mapping(spec: Mapping[Any, Any] | pd.Series, axis: Axis) -> Basis:
    """Groups from label → group, whatever the type of the groups."""
    what = f"The group mapping for {axis.name!r}"
    if not isinstance(spec, pd.Series):
        spec = pd.Series(list(spec.values()), index=pd.Index(list(spec)), dtype=object)
    if spec.dtype == object:
        for label, group in spec.items():
            if pd.api.types.is_list_like(group) and not isinstance(group, tuple):
                raise CMFMError(
                    f"{what} maps {label!r} to a {type(group).__name__}, but each label needs one "
                    "group. To turn {group: members} round, write "
                    "{m: group for group, members in mapping.items() for m in members}."
                )
    chosen = spec.iloc[positions_in(axis, spec.index, len(spec), what)]
    plain = isinstance(chosen.dtype, np.dtype)
    return _grouping(chosen.to_numpy() if plain else pd.Index(chosen.array), axis)


def from_dataarray(spec: xr.DataArray, axis: Axis) -> Basis:
    """A matrix in either order of dims; or, with one dim, a column or group labels."""
    what = f"The constraint array for {axis.name!r}"
    spec = along(axis, spec, what)
    if axis.name not in spec.dims or spec.ndim > 2:
        raise CMFMError(
            f"{what} has dimensions {spec.dims}. It needs {axis.name!r} and at most one other, "
            "for the columns. Rename or select its dimensions."
        )
    rows = positions_in(axis, Axis.of(spec, axis.name).index, spec.sizes[axis.name], what)
    if spec.ndim == 2:
        spec = spec.transpose(axis.name, ...)
        columns = Axis.of(spec, spec.dims[1]).index
        return _matrix(spec.to_numpy()[rows], columns, axis)
    values = values_of(spec.variable)[rows]
    kind = "O" if isinstance(values.dtype, pd.CategoricalDtype) else values.dtype.kind
    # As for a coordinate's name: integers are codes, such as those of `cluster`.
    if kind not in "fc":
        return _grouping(values, axis)
    names = None if spec.name is None else pd.Index([str(spec.name)])
    return _matrix(plain_values(values)[:, None], names, axis)


def from_dataframe(spec: pd.DataFrame, axis: Axis) -> Basis:
    """A matrix whose index holds the labels."""
    what = f"The constraint table for {axis.name!r}"
    spec = spec.iloc[positions_in(axis, spec.index, len(spec), what)]
    single = any(dtype == np.float32 for dtype in spec.dtypes)
    return _matrix(spec.to_numpy(), spec.columns, axis, single=single)


def from_array(spec: Any, axis: Axis) -> Basis:
    """An unlabelled matrix, taken in the axis's order."""
    what = f"The constraint matrix for {axis.name!r}"
    if isinstance(spec, np.ma.MaskedArray):
        spec = np.where(np.ma.getmaskarray(spec), np.nan, spec.data)
    try:
        array = np.asarray(spec.toarray() if hasattr(spec, "toarray") else spec)
    except (TypeError, ValueError) as error:
        raise CMFMError(
            f"{what} is not rectangular. Give {axis.size} rows of numbers, all of one length."
        ) from error
    if array.ndim == 2 and len(array) == axis.size:
        warn_of_position(axis, what)
        return _matrix(array, None, axis)
    fix = f"Give one row for each {axis.name}."
    if array.ndim == 2 and array.shape[1] == axis.size:
        fix = "Transpose it."
    elif array.ndim == 1 and array.size and all(str(item) in axis.coords for item in array):
        formula = " + ".join(quoted(str(item)) for item in array)
        fix = f"To combine coordinates, write a formula: {formula!r}."
    elif array.shape == (axis.size,):
        fix = (
            "For a single column, reshape it with [:, None]. For group labels, attach them "
            "with assign_coords and give the coordinate's name."
        )
    raise CMFMError(f"{what} has shape {array.shape}; expected ({axis.size}, columns). {fix}")


def _grouping(values: Values, axis: Axis) -> Basis:
    names, codes = group_labels(values, None, axis)
    return partition_basis(names, codes, "mapping")


def _matrix(
    array: NDArray[Any], columns: pd.Index | None, axis: Axis, *, single: bool = False
) -> Basis:
    what = f"The constraint matrix for {axis.name!r}"
    if columns is None:
        names = [f"h{j + 1}" for j in range(array.shape[1])]
    else:
        names = plain_values(columns).astype(str).tolist()
    single = single or array.dtype in (np.float16, np.float32)
    matrix = np.empty(array.shape)
    if array.dtype.kind in "biuf":
        matrix[:] = array
    else:
        for j, name in enumerate(names):
            matrix[:, j] = _real_column(array[:, j], name, what)
    absent = np.count_nonzero(~np.isfinite(matrix), axis=1) > 0
    if absent.any():
        raise CMFMError(
            f"{what} is missing or infinite for {entries(axis, absent)}. "
            "Every entry must be finite; use 0 where a column does not apply."
        )
    return reduced_basis(names, matrix, "matrix", SINGLE_TOLERANCE if single else DOUBLE_TOLERANCE)


def _real_column(column: NDArray[Any], name: str, what: str) -> NDArray[Any]:
    absent = pd.isna(column)
    numbers = plain_values(column[~absent])
    if numbers.size and numbers.dtype.kind not in "biuf":
        raise CMFMError(
            f"{what} must hold real numbers, but column {name!r} has "
            f"{listing(column[:3], total=column.size)}. For groups, give a Series or dict of "
            "label → group, or the name of a coordinate."
        )
    result = np.full(column.size, np.nan)
    result[~absent] = numbers
    return result
