"""Each factor's pattern over the cells: its row loadings times its column loadings."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xcmfm.core.arrays import COL, ROW, SIDES, other_side
from xcmfm.errors import CMFMError
from xcmfm.plot.canvas import DIVERGING, Canvas, figure_of, inches, matplotlib, tidy
from xcmfm.plot.entries import Entries, read_entries
from xcmfm.plot.grids import MapAxis, degree_text, map_axes
from xcmfm.plot.selection import Which, choose_factors, heading, omitted_note
from xcmfm.plot.text import LITERAL, label_texts, name_ticks, text_width, title
from xcmfm.result.reading import Result, read_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_UNOBSERVED = "#b4b8be"


def patterns(fit: xr.Dataset, which: Which = None, *, ax: Axes | None = None) -> Figure:
    """Plot how each factor moves every cell: row loadings ⊗ column loadings.

    Latitude and longitude make a map, with north up, whatever their order in the data. Cells
    that were never observed are grey.

    Parameters
    ----------
    fit : xarray.Dataset
        A result of `fit`.
    which : (int, int) or list of them, optional
        (row factor, col factor) pairs, counted from 1. By default all the model's factors, or
        the 12 with the largest sums of squares.
    ax : matplotlib.axes.Axes, optional
        Where to draw a single pattern.

    Returns
    -------
    matplotlib.figure.Figure
        The panels share one color scale. For a standardized fit it is in standard deviations.

    Examples
    --------
    >>> import xcmfm
    >>> fit = xcmfm.simulate().panel.cmfm.fit(rank=(3, 2))
    >>> fit.cmfm.plot.patterns((2, 1)).axes[0].get_title("left")
    'factor (2, 1)'
    """
    return draw_patterns(read_result(fit), Canvas(ax), which)


def draw_patterns(result: Result, canvas: Canvas, which: Which = None) -> Figure:
    chosen = choose_factors(result, which)
    if canvas.ax is not None and len(chosen) > 1:
        raise CMFMError(
            f"One ax holds one pattern, but {len(chosen)} would be drawn. Choose one, as in "
            "which=(1, 1), or leave out ax."
        )
    mapped = map_axes(result)
    up = mapped["y"].side if "y" in mapped else other_side(mapped["x"].side) if mapped else ROW
    sides = {"x": other_side(up), "y": up}
    entries = {w: read_entries(result, side) for w, side in sides.items()}
    placed = {w: mapped.get(w) or _listed(sides[w], entries[w]) for w in sides}
    shape = _map_shape(mapped["x"], mapped["y"]) if len(mapped) == 2 else None
    columns, size, figure_size = _layout(len(chosen), entries, mapped, shape)
    axes = canvas.grid(len(chosen), columns, *figure_size)
    size = size if canvas.ax is None else (0.8 * inches(canvas.ax)[0], inches(canvas.ax)[1])

    loadings = {side: result.loadings(side) for side in SIDES}
    unobserved, cells = np.isnan(result.cells("center")), np.ix_(*(placed[w].order for w in "yx"))
    colors = matplotlib("colors").Normalize()
    palette = matplotlib("cm").ScalarMappable(cmap=DIVERGING).cmap
    palette, reach = palette.with_extremes(bad=_UNOBSERVED), 0.0
    for n, (ax, factor) in enumerate(zip(axes, chosen, strict=True)):
        pattern = np.outer(loadings[ROW][:, factor.row], loadings[COL][:, factor.col])
        pattern[unobserved] = np.nan
        reach = max(reach, float(np.nanmax(abs(pattern), initial=0.0)))
        values = np.ma.masked_invalid((pattern if up == ROW else pattern.T)[cells])
        image = ax.pcolorfast(
            placed["x"].edges, placed["y"].edges, values, cmap=palette, norm=colors
        )
        tidy(ax, ())
        outer = {"x": n >= len(axes) - columns, "y": n % columns == 0}
        for w, room in zip("xy", size, strict=True):
            _mark_axis(ax, w, entries[w], mapped.get(w), room, outer[w])
        if shape is not None:
            ax.set_box_aspect(shape)
        title(ax, factor.name, 9 if len(factor.name) < 30 else 8)
    colors.vmin, colors.vmax = -(reach or 1.0), reach or 1.0
    length = min(1.0, 3.0 / figure_size[1]) if canvas.ax is None else 1.0
    bar = ax.figure.colorbar(image, ax=axes, shrink=length, pad=0.02)
    bar.ax.tick_params(labelsize=8)
    if canvas.ax is None:
        heading(ax, f"Patterns{omitted_note(result, chosen, which)}")
    return figure_of(ax)


def _listed(side: int, entries: Entries) -> MapAxis:
    return MapAxis(side, entries.order, np.arange(-0.5, len(entries.order), dtype=float), False)


def _map_shape(x: MapAxis, y: MapAxis) -> float:
    """Height over width: true at the middle latitude, unless that would leave a sliver."""
    narrowing = np.cos(np.deg2rad(y.edges[[0, -1]].mean())) if x.degrees and y.degrees else 1.0
    return float(np.clip(np.ptp(y.edges) / (np.ptp(x.edges) * narrowing), 0.15, 2.0))


def _layout(
    count: int, entries: dict[str, Entries], mapped: dict[str, MapAxis], shape: float | None
) -> tuple[int, tuple[float, float], tuple[float, float]]:
    """The number of columns, and the inches of one panel and of the figure."""
    across, down = (len(entries[w].labels) for w in "xy")
    if shape is None:
        width = float(np.clip(0.115 * across, 2.6, 9.0)) if "x" not in mapped else 4.5
        height = float(np.clip(0.115 * down, 2.0, 4.6))
    else:
        width = 3.0 if shape > 0.55 else 4.6 if shape > 0.25 else 8.5
        height = width * shape
    columns = 2 if count == 4 and width < 5 else min(count, max(int(9.5 / width), 1))
    if count == 1 and width < 5:
        width, height = 1.5 * width, 1.5 * height
    words = {w: 0.3 if w in mapped else text_width(label_texts(entries[w].labels)) for w in "xy"}
    return (
        columns,
        (width, height),
        (
            columns * (width + 0.12) + words["y"] + 1.4,
            -(-count // columns) * (height + 0.33) + words["x"] + 0.65,
        ),
    )


def _mark_axis(
    ax: Axes, which: str, entries: Entries, mapped: MapAxis | None, room: float, outer: bool
) -> None:
    axis = ax.xaxis if which == "x" else ax.yaxis
    if mapped is None:
        if outer:
            name_ticks(ax, which, entries.labels, room)
        else:
            axis.set_ticks([])
        ends = (-0.5, len(entries.labels) - 0.5)
        ax.set(**{f"{which}lim": ends if which == "x" else ends[::-1]})
    else:
        ticks = max(int(room * (1.5 if which == "x" else 2.5)), 3)
        steps = [1, 2, 3, 5, 6, 10] if mapped.degrees else [1, 2, 5, 10]
        axis.set_major_locator(matplotlib("ticker").MaxNLocator(ticks, steps=steps))
        if mapped.degrees:
            axis.set_major_formatter(lambda value, _: degree_text(value, which))
        axis.set_tick_params(label1On=outer)
        ax.set(**{f"{which}lim": mapped.edges[[0, -1]]})
    if outer and not (mapped and mapped.degrees):
        axis.set_label_text(entries.name, size=9, **LITERAL)
