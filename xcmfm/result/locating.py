"""Where the entries of a side of new data are in a fit, and what to do if some are not."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xcmfm.errors import CMFMError, listing, suggestion
from xcmfm.panel.labels import Axis, find_labels, plain_values

_ALIGN = "fit.cmfm.align(data) (--align)"
# Labels that differ by less than this share of their spacing were rounded differently.
_ROUNDED_WITHIN = 0.05


def locate(ours: Axis, theirs: Axis, *, strict: bool) -> NDArray[np.intp]:
    """The position among the fit's entries of each of the data's; -1 where it has none.

    `strict` refuses labels that only one of them has. Combinations of labels may still differ.
    """
    if ours.stack is None or theirs.stack is None:
        return _positions(ours, theirs, strict)
    if not ours.stack.dims:
        return np.zeros(1, np.intp)
    our_parts, their_parts = ours.parts(), theirs.parts()
    places = [
        _positions(own, part, strict)[entries]
        for (own, _), (part, entries) in zip(our_parts, their_parts, strict=True)
    ]
    known = pd.MultiIndex.from_arrays([entries for _, entries in our_parts])
    return np.asarray(known.get_indexer(pd.MultiIndex.from_arrays(places)))


def inverse_positions(positions: NDArray[np.intp], size: int) -> NDArray[np.intp]:
    """Which entry is at each of so many positions; -1 where none is."""
    entries = np.full(size, -1)
    entries[positions[positions >= 0]] = np.flatnonzero(positions >= 0)
    return entries


def _positions(ours: Axis, theirs: Axis, strict: bool) -> NDArray[np.intp]:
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
            f"{listing(ours.labels(), 4)}. Give it its own with assign_coords."
        )
    labels = theirs.index
    if labels.nlevels > 1 and set(labels.names) <= set(ours.coords):
        # The fit has the levels as coordinates, and the data may have them in another order.
        joined = _joined_levels(ours, list(labels.names))
        positions = joined.get_indexer(_joined_levels(theirs, list(labels.names)))
    else:
        circular = ours.circular or theirs.circular
        positions = find_labels(labels, ours.index, f"The fit's dimension {name!r}", circular)
    # A meridian that the data has twice, as 0 and as 360, counts once.
    positions[pd.Index(positions).duplicated()] = -1
    found = np.count_nonzero(positions >= 0)
    if found < max(ours.size, theirs.size) and (strict or not found):
        raise _mismatch(ours, theirs, positions)
    return np.asarray(positions)


def _joined_levels(axis: Axis, names: list[Hashable]) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([plain_values(axis.coords[name]) for name in names])


def _mismatch(ours: Axis, theirs: Axis, positions: NDArray[np.intp]) -> CMFMError:
    extra = theirs.labels()[positions < 0]
    absent = np.delete(ours.labels(), positions[positions >= 0])
    causes, effects = [], []
    if extra.size:
        causes.append(f"has extra labels {listing(extra)}, which the fit does not know")
        effects.append(f"drop {extra.size:,} of the data's {theirs.size:,} entries")
    if absent.size:
        causes.append(f"is missing the fit's labels {listing(absent)}")
        effects.append(f"take {absent.size:,} of the fit's {ours.size:,} as gaps")
    fixes = [_if_the_same(ours, theirs, extra, absent)] if extra.size and absent.size else []
    # Labels that mostly differ are written another way, and aligning would blank the data.
    if not fixes or 2 * min(extra.size, absent.size) < min(ours.size, theirs.size):
        fixes.append(f"To {' and '.join(effects)}, use {_ALIGN}.")
    return CMFMError(f"Along {theirs.name!r} the data {', and '.join(causes)}. {' '.join(fixes)}")


def _if_the_same(ours: Axis, theirs: Axis, extra: NDArray[Any], absent: NDArray[Any]) -> str:
    """Labels that are each unknown to the other may be the same entries."""
    kinds = {extra.dtype.kind, absent.dtype.kind}
    if "f" not in kinds or not kinds <= set("iuf"):
        hint = suggestion(extra[0], absent.tolist())
        return f"If they are the same entries, spell them as the fit does.{hint}"
    name, own, given = theirs.name, np.sort(ours.labels()), np.sort(theirs.labels())
    data, target = "data", f"{{{name!r}: np.unique(fit[{ours.name!r}])}}"
    if ours.circular or theirs.circular:
        west = round(float(own[0] + own[-1]) / 2 - 180, 3)
        if not np.allclose(turned := (given - west) % 360 + west, given):
            values = f"(data[{name!r}] {-west:+}) % 360 {west:+}"
            data += f".assign_coords({{{name!r}: {values}}}).sortby({name!r})"
            given = np.sort(turned)
    if own.size == given.size > 1 and abs(own - given).max() < _ROUNDED_WITHIN * np.diff(own).min():
        return f"They differ by rounding: use {data}.reindex({target}, method='nearest')."
    outside = int(np.count_nonzero((own < given[0]) | (own > given[-1])))
    if 2 * outside >= own.size:
        return "If they are in other units, convert them. Otherwise fit again, on these labels."
    gaps = f", which leaves {outside:,} of the fit's {own.size:,} as gaps" * bool(outside)
    return (
        f"If the data is on another grid, fit again on that, or use {data}.interp({target}){gaps}."
    )
