"""The entries of one side in the order they are shown, with their groups."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xcmfm.core.arrays import SIDES
from xcmfm.errors import CMFMError
from xcmfm.panel.geography import is_latitude
from xcmfm.panel.labels import plain_values
from xcmfm.plot.canvas import BAND, Canvas, inches
from xcmfm.plot.text import LARGEST, LINE, LITERAL, SMALLEST, label_texts, short
from xcmfm.result.reading import Result
from xcmfm.result.schema import PREFIX

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BANDS = 250
# Every function of a formula but C() takes a number, not a grouping.
_SMOOTH_CALL = re.compile(r"\b(?!C\()\w+\([^()]*\)")


@dataclass(frozen=True)
class Entries:
    """`labels` are the fit's, taken in `order`. Group n runs from `edges[n]` to `edges[n + 1]`."""

    name: str
    order: NDArray[np.intp]
    labels: NDArray[Any]
    groups: list[str]
    edges: NDArray[np.intp]


def chosen_sides(result: Result, dim: Hashable | None, canvas: Canvas) -> list[int]:
    if dim is not None:
        return [result.side(dim)]
    if canvas.ax is not None:
        row, col = (result.input_name(result.dims[side]) for side in SIDES)
        raise CMFMError(f"One ax holds one side. Pass dim={row!r} or dim={col!r}, or leave out ax.")
    return list(SIDES)


def side_name(result: Result, side: int) -> str:
    return short(result.input_name(result.dims[side]))


def coordinates(result: Result, side: int) -> dict[Hashable, NDArray[Any]]:
    coords = result.axis(side).coords
    return {result.input_name(name): plain_values(values) for name, values in coords.items()}


def read_entries(result: Result, side: int, grouping: NDArray[Any] | None = None) -> Entries:
    """Groups come in order of first appearance, so a side already in groups keeps its order."""
    axis = result.axis(side)
    labels, order = axis.labels(), np.arange(axis.size)
    if axis.name in axis.coords and is_latitude(axis.name, axis.coords[axis.name].attrs):
        order = axis.sorted_order()[::-1] if labels.dtype.kind in "iuf" else order
    grouping = _constraint_groups(result, side) if grouping is None else grouping
    names, edges = [], np.zeros(1, np.intp)
    if grouping is not None:
        codes, values = pd.factorize(grouping[order], use_na_sentinel=False)
        order = order[np.argsort(codes, kind="stable")]
        names, edges = label_texts(np.asarray(values)), np.append(0, np.bincount(codes).cumsum())
    return Entries(side_name(result, side), order, labels[order], names, edges)


def _constraint_groups(result: Result, side: int) -> NDArray[Any] | None:
    """The groups of the side's first constraint that has any."""
    prefix, coords = PREFIX[side], coordinates(result, side)
    for block in result.options.blocks:
        if block.side != prefix or not (spec := block.constraint):
            continue
        own = result.terms(side, "basis") == block.term
        matrix = result.array(f"{prefix}_constraint", result.dims[side], f"{prefix}_basis")[:, own]
        if own.sum() > 1 and np.count_nonzero(matrix) == (matrix.max(1) == 1).sum() == len(matrix):
            names = plain_values(result.dataset.variables[f"{prefix}_basis"])[own]
            bare = [str(name).removeprefix(f"{block.term}: ") for name in names]
            return np.array(bare)[matrix.argmax(axis=1)]
        for word in re.findall(r"`[^`]+`|\w+", _SMOOTH_CALL.sub("", spec)):
            values = coords.get(word.strip("`"))
            if values is not None and (values.dtype.kind != "f" or f"C({word})" in spec):
                return values
    return None


def draw_groups(ax: Axes, entries: Entries, shade: bool = True) -> None:
    """Shade every other group, and name on the right those that have room."""
    if not 0 < len(entries.groups) <= _MOST_BANDS:
        return
    starts, stops = entries.edges[:-1] - 0.5, entries.edges[1:] - 0.5
    if shade:
        for start, stop in zip(starts[::2], stops[::2], strict=True):
            ax.axhspan(start, stop, color=BAND, linewidth=0, zorder=0)
    else:
        ax.hlines(starts[1:], 0, 1, "black", linewidth=0.5, transform=ax.get_yaxis_transform())
    pitch = 72 * inches(ax)[1] / len(entries.labels)
    middles = (starts + stops) / 2
    size = float(np.clip(np.diff(middles).min(initial=np.inf) * pitch / LINE, SMALLEST, LARGEST))
    place, last = ax.get_yaxis_transform(), -np.inf
    for middle, name in zip(middles, entries.groups, strict=True):
        if (middle - last) * pitch >= size:
            ax.text(1.015, middle, name, transform=place, va="center", size=size, **LITERAL)
            last = middle
