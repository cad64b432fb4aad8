"""Loadings: a column of bars for each factor, or a heat map where there are many."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xcmfm.core.arrays import Floats
from xcmfm.errors import CMFMError, listing, suggestion
from xcmfm.plot.canvas import (
    BAND,
    BLUE,
    DIVERGING,
    GREY,
    MARGIN,
    RED,
    Canvas,
    figure_of,
    matplotlib,
    tidy,
)
from xcmfm.plot.entries import Entries, chosen_sides, coordinates, draw_groups, read_entries
from xcmfm.plot.intervals import read_intervals
from xcmfm.plot.text import LITERAL, label_texts, list_height, name_ticks, short, text_width, title
from xcmfm.result.reading import Result, read_result
from xcmfm.result.schema import FACTOR_DIMS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COLUMNS = 8
_MOST_BARS = 250
_COLUMN_INCHES = 1.5


def loadings(
    fit: xr.Dataset,
    dim: Hashable | None = None,
    *,
    intervals: xr.Dataset | None = None,
    groups: str | Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Plot the loadings by label, in bands for the constraint's groups.

    Parameters
    ----------
    fit : xarray.Dataset
        A result of `fit`.
    dim : str, optional
        One side. By default, both.
    intervals : xarray.Dataset, optional
        A result of `bootstrap`, matched by label. By default, any that was merged into `fit`.
    groups : str or list of str, optional
        A coordinate to make the bands from, or one for each side.
    ax : matplotlib.axes.Axes, optional
        Where to draw. Needs `dim`.

    Returns
    -------
    matplotlib.figure.Figure
        Each factor has a column of bars. A side with more than 8 factors is a heat map, where
        loadings whose interval covers zero are faded.

    Examples
    --------
    >>> import xcmfm
    >>> fit = xcmfm.simulate().panel.cmfm.fit({"row": "row_group"}, rank=(3, 2))
    >>> figure = fit.cmfm.plot.loadings("row")
    >>> [text.get_text() for text in figure.axes[0].texts]
    ['R1', 'R2', 'R3', 'R4', 'R5', 'R6']
    """
    return draw_loadings(read_result(fit), Canvas(ax), dim, intervals, groups)


def draw_loadings(
    result: Result,
    canvas: Canvas,
    dim: Hashable | None = None,
    intervals: xr.Dataset | None = None,
    groups: str | Sequence[str] | None = None,
) -> Figure:
    sides = chosen_sides(result, dim, canvas)
    groupings = _read_groups(result, sides, groups)
    shown = {side: read_entries(result, side, groupings.get(side)) for side in sides}
    bounds = {side: read_intervals(result, side, intervals) for side in sides}
    for side, ax in zip(sides, _axes(result, shown, canvas), strict=True):
        entries, limits = shown[side], bounds[side]
        values = result.loadings(side)[entries.order]
        limits = None if limits is None else limits[:, entries.order]
        numbers = result.dataset[FACTOR_DIMS[side - 1]].values
        as_bars = len(numbers) <= _MOST_COLUMNS
        tidy(ax, ("top", "right", "left"))
        if as_bars:
            _draw_bars(ax, values, limits, _headings(numbers, result.terms(side)))
        else:
            _draw_heat(ax, values, limits, numbers, result.terms(side))
        draw_groups(ax, entries, shade=as_bars)
        name_ticks(ax, "y", entries.labels)
        if as_bars and not entries.groups and len(ax.get_yticks()) == len(values):
            ax.grid(True, axis="y", color=BAND, alpha=0.2, linewidth=0.6)
            ax.set_axisbelow(True)
        ax.set_ylim(len(values) - 0.5, -0.5)
        title(ax, f"{entries.name} loadings", fontweight="bold")
    return figure_of(ax)


def _read_groups(
    result: Result, sides: list[int], groups: str | Sequence[str] | None
) -> dict[int, NDArray[Any]]:
    if groups is None:
        return {}
    known = {n: (side, v) for side in sides for n, v in coordinates(result, side).items()}
    names = list(groups) if isinstance(groups, list | tuple) else [groups]
    for name in names:
        if not isinstance(name, str) or name not in known:
            given = repr(name) if isinstance(name, str) else f"a {type(name).__name__}"
            raise CMFMError(
                f"groups has {given}; expected the name of a coordinate along a side that is "
                f"plotted: {listing(known)}." + suggestion(given, known)
            )
    found = dict(known[name] for name in names)
    if len(found) < len(names):
        raise CMFMError(f"groups is {groups!r}; expected at most one coordinate for each side.")
    return found


def _axes(result: Result, shown: dict[int, Entries], canvas: Canvas) -> list[Axes]:
    if canvas.ax is not None:
        return [canvas.ax]
    widths = [float(np.clip(_COLUMN_INCHES * len(result.terms(s)), 2.5, 6.0)) for s in shown]
    heights = [list_height(entries.labels) for entries in shown.values()]
    words = sum(text_width(label_texts(e.labels)) + text_width(e.groups) for e in shown.values())
    tallest = max(heights)
    figure = canvas.figure(sum(widths) + words + MARGIN * len(shown), tallest + 2 * MARGIN + 0.2)
    figure.set_layout_engine("constrained", wspace=0.04)
    cells, axes = figure.add_gridspec(1, len(shown), width_ratios=widths), []
    for n, height in enumerate(heights):
        cell = cells[0, n]
        if 2 * height < tallest:  # A short side is not stretched to the length of a long one.
            cell = cell.subgridspec(2, 1, height_ratios=[height + 1, tallest - height - 1])[0]
        axes.append(figure.add_subplot(cell))
    return axes


def _headings(numbers: NDArray[Any], terms: NDArray[np.str_]) -> list[str]:
    if len(set(terms)) == 1:
        return [f"factor {number}" for number in numbers]
    return [f"factor {n}\n{short(term, 12)}" for n, term in zip(numbers, terms, strict=True)]


def _draw_bars(ax: Axes, values: Floats, limits: Floats | None, headings: list[str]) -> None:
    """The columns share one Axes and one scale: each has its own zero along x."""
    reach = _reach(values if limits is None else np.append(values, limits))
    zeros, rows = 2.3 * reach * np.arange(len(headings)), np.arange(len(values))
    for n, zero in enumerate(zeros):
        ends = zero + values[:, n]
        if len(rows) <= _MOST_BARS:
            across = np.column_stack([np.full(len(rows), zero), ends])[:, [0, 1, 1, 0]]
            corners = np.stack([across, rows[:, None] + 0.36 * np.array([-1, -1, 1, 1])], axis=-1)
            colors = np.where(values[:, n] < 0, BLUE, RED)
            bars = matplotlib("collections").PolyCollection(corners, facecolors=colors, lw=0)
            ax.add_collection(bars)
            if limits is not None:
                lower, upper = zero + limits[:, :, n]
                ax.hlines(rows, lower, upper, colors="#1b1f24", linewidth=0.9)
        else:
            ax.plot(ends, rows, color=BLUE, linewidth=0.9, rasterized=len(rows) > 5000)
            if limits is not None:
                lower, upper = zero + limits[:, :, n]
                ax.fill_betweenx(rows, lower, upper, color=BLUE, alpha=0.3, lw=0, rasterized=True)
        ax.axvline(zero, color=GREY, linewidth=0.7)
    unit = 10.0 ** np.floor(np.log10(0.8 * reach))
    mark = unit * np.floor(0.8 * reach / unit)
    marks = [f"−{mark:g}", "0", f"{mark:g}"] if len(zeros) <= 5 else ["", "0", f"{mark:g}"]
    ax.set_xticks((zeros[:, None] + [-mark, 0, mark]).ravel(), marks * len(zeros), size=7.5)
    ax.set_xlim(-1.15 * reach, zeros[-1] + 1.15 * reach)
    top = ax.secondary_xaxis("top")
    top.spines["top"].set_visible(False)
    top.tick_params(length=0, labelsize=9 if len(zeros) <= 5 else 7.5)
    top.set_xticks(zeros, headings, **LITERAL)


def _draw_heat(
    ax: Axes, values: Floats, limits: Floats | None, numbers: NDArray[Any], terms: NDArray[np.str_]
) -> None:
    reach = _reach(values)
    alpha = None if limits is None else np.where((limits[0] <= 0) & (limits[1] >= 0), 0.25, 1.0)
    image = ax.imshow(values, DIVERGING, vmin=-reach, vmax=reach, aspect="auto", alpha=alpha)
    image.set_interpolation("nearest" if len(values) <= _MOST_BARS else "antialiased")
    name_ticks(ax, "x", numbers)
    for edge in np.flatnonzero(terms[1:] != terms[:-1]):
        ax.axvline(edge + 0.5, color="black", linewidth=0.8)
    names = [short(term, 16) for term in dict.fromkeys(terms)]
    ax.set_xlabel("factor" + f" ({' | '.join(names)})" * (len(names) > 1), size=9, **LITERAL)
    bar = ax.figure.colorbar(image, ax=ax, location="bottom", shrink=0.6, aspect=30, pad=0.01)
    bar.ax.tick_params(labelsize=8)
    if limits is not None:
        bar.set_label("faded where the interval covers zero", size=8)


def _reach(values: Floats) -> float:
    return float(abs(values[np.isfinite(values)]).max(initial=0.0)) or 1.0
