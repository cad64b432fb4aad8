"""Reading a coordinate: its values, whether it is a grouping, and its numbers."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xcmfm.errors import CMFMError, listing
from xcmfm.panel.advice import select_flag
from xcmfm.panel.labels import Axis, plain_values

# A pandas index where numpy would lose something, such as the order of categories.
Values: TypeAlias = NDArray[Any] | pd.Index

_LONGEST_FLAG = 400


def values_of(variable: xr.Variable) -> Values:
    """A 1-D variable's values, in memory."""
    if isinstance(variable, xr.IndexVariable):
        return variable.to_index()
    data = variable.data
    if isinstance(data, np.ndarray):
        return data
    if isinstance(data.dtype, np.dtype):
        return variable.to_numpy()
    return pd.Index(getattr(data, "array", data))  # Some xarray versions wrap pandas arrays.


def quoted(name: str) -> str:
    """A coordinate's name as a formula must spell it."""
    return name if name.isidentifier() else f"`{name}`"


def entries(axis: Axis, chosen: NDArray[np.bool_]) -> str:
    """Name some of the axis's entries in a message."""
    where = f"{axis.name} at position" if axis.index is None else axis.name
    return f"{where} {listing(axis.labels()[chosen][:8], total=int(chosen.sum()))}"


def dropping(axis: Axis, absent: NDArray[np.bool_], name: str | None, kept: str) -> str:
    """The end of a message: how to drop the entries that have no value of a coordinate.

    `kept` selects the others on the command line.
    """
    if absent.all():
        return "."
    words = f", or drop them from the panel, which loses {absent.sum():,} of its {axis.size:,}"
    # On a stacked side, selecting by a map would leave those entries there, as gaps.
    if name is None or (axis.stack is not None and len(axis.stack.spans.get(name, ())) != 1):
        return f"{words}."
    return f"{words} ({select_flag(name, kept)})." if len(kept) <= _LONGEST_FLAG else f"{words}."


def is_covariate(values: Values, name: str, axis: Axis) -> bool:
    """Whether a bare name means a linear covariate, as floats do, or a grouping."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return False
    if values.dtype == object:
        kind = pd.api.types.infer_dtype(values, skipna=True)
        if kind not in ("floating", "mixed-integer-float", "decimal"):
            return False
    elif values.dtype.kind != "f":
        return False
    numbers = numbers_of(values, name, axis)
    if (numbers == np.round(numbers)).all():
        raise CMFMError(
            f"Coordinate {name!r} holds whole numbers stored as floats "
            f"({listing(np.unique(numbers), 4)}), which could be group codes or a quantity. "
            f"Write 'C({quoted(name)})' for groups, or 'poly({quoted(name)}, 1)' for a line."
        )
    return True


def numbers_of(values: Values, name: str, axis: Axis, *, times: bool = False) -> NDArray[Any]:
    """Finite floats. They stay float32 if they were, so that callers know their precision.

    `times` admits dates and durations, for uses in which the unit makes no difference.
    """
    plain = plain_values(values)
    if plain.dtype.kind in "mM":
        if not times:
            raise CMFMError(
                f"Coordinate {name!r} holds dates or durations, but numbers are needed here. "
                "Convert it to the unit you mean, as in `duration / np.timedelta64(1, 'D')`."
            )
        plain = np.where(np.isnat(plain), np.nan, plain.astype(np.int64))
    if plain.dtype.kind not in "biuf":
        # One label such as 110+ makes text of all the others.
        words = plain[pd.isna(pd.to_numeric(plain.astype(str), errors="coerce"))]
        shown = words if words.size else plain
        raise CMFMError(
            f"Coordinate {name!r} holds {listing(shown[:3], total=shown.size)}, but real numbers "
            "are needed here. Attach the numbers that it stands for as another coordinate "
            "(--labels DIM=FILE), or use its bare name for groups."
        )
    numbers = plain if plain.dtype == np.float32 else plain.astype(np.float64)
    absent = ~np.isfinite(numbers)
    if absent.any():
        ends = np.sort(numbers[~absent])
        kept = ":".join(map(str, ends[:1].tolist() + ends[-1:].tolist()))  # With every digit.
        raise CMFMError(
            f"Coordinate {name!r} is missing or infinite for {entries(axis, absent)}. "
            f"Every entry needs a finite value; fill these in{dropping(axis, absent, name, kept)}"
        )
    return numbers
