"""Loadings along a continuous coordinate."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from xcmfm.core.arrays import Floats
from xcmfm.plot.canvas import GREY, color, inches, tidy
from xcmfm.plot.entries import side_name
from xcmfm.plot.fields import mark_degrees
from xcmfm.plot.grids import direction, positions
from xcmfm.plot.text import LITERAL, legend, short
from xcmfm.result.reading import Result
from xcmfm.result.schema import PREFIX

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_MARKED = 30


@dataclass(frozen=True)
class Continuum:
    """Where each entry lies. `degrees` is "x" for a longitude and "y" for a latitude."""

    places: Floats
    name: str
    degrees: str | None


def continuum_of(result: Result, side: int) -> Continuum | None:
    """The side's own coordinate, if its numbers measure something and are not codes."""
    axis = result.axis(side)
    own = axis.coords.get(axis.name)
    if own is None or own.dtype.kind not in "iuf" or axis.size < 3:
        return None
    places, name = positions(axis.name, own), side_name(result, side)
    if not np.isfinite(places).all():
        return None
    which, degrees = direction(axis.name, own)
    specs = [b.constraint or "" for b in result.options.blocks if b.side == PREFIX[side]]
    smooth = re.compile(rf"\b(?!C\()\w+\(`?{re.escape(str(result.input_name(axis.name)))}\b")
    steps = np.diff(np.sort(places))
    if not (
        which
        or "units" in own.attrs
        or (places % 1).any()
        or any(map(smooth.search, specs))
        or (axis.size > _MOST_MARKED and (steps == steps[0]).all())
    ):
        return None
    if "units" in own.attrs and not degrees:
        name += f" ({short(own.attrs['units'])})"
    return Continuum(places, name, which if degrees else None)


def draw_curves(
    ax: Axes, along: Continuum, values: Floats, limits: Floats | None, names: list[str]
) -> None:
    order = np.argsort(along.places)
    places, lines = along.places[order], []
    marker = "o" if len(places) <= _MOST_MARKED else ""
    for n in range(len(names)):
        lines += ax.plot(places, values[order, n], color=color(n), lw=1.4, marker=marker, ms=3)
        if limits is not None:
            ax.fill_between(places, *limits[:, order, n], color=color(n), alpha=0.2, lw=0)
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=0)
    tidy(ax)
    if along.degrees:
        mark_degrees(ax.xaxis, along.degrees, max(int(inches(ax)[0] * 1.5), 3))
    ax.set_xlabel(along.name, size=9, **LITERAL)
    # The legend has a strip of its own, above the curves.
    columns, (low, high) = min(len(names), 2 if "\n" in names[0] else 4), ax.get_ylim()
    ax.set_ylim(low, high + 0.09 * -(-len(names) // columns) * (high - low))
    names = [name.replace("\n", ", ") for name in names]
    legend(ax, lines, names, loc="upper left", ncols=columns, borderpad=0, columnspacing=1)
