"""Where a plot is drawn, and the look that all plots share."""

from __future__ import annotations

from dataclasses import dataclass
from types import ModuleType
from typing import TYPE_CHECKING, Any

from xcmfm.errors import CMFMError, import_extra

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BLUE, RED, GREY, INK = "#2f6fad", "#c8553d", "#8a9099", "#1b1f24"
# Translucent, so that it also suits a dark style.
BAND = "#8a909922"
DIVERGING = "RdBu_r"
_COLORS = (BLUE, RED, "#2a9d78", "#8661b0", "#d9981e", "#3fb0cf", "#c75d9f", "#7a6a3a")
# Inches that titles and tick labels are expected to take on each side of a figure.
MARGIN = 0.5


def matplotlib(module: str) -> ModuleType:
    return import_extra(f"matplotlib.{module}", "plot", "Plotting")


def color(number: int) -> str:
    return _COLORS[number % len(_COLORS)]


@dataclass(frozen=True)
class Canvas:
    """The user's axes, or else a new figure. pyplot knows of that figure only if `shown`."""

    ax: Axes | None = None
    shown: bool = True

    def __post_init__(self) -> None:
        if self.ax is not None and not isinstance(self.ax, matplotlib("axes").Axes):
            raise CMFMError(
                f"ax is a {type(self.ax).__name__}; expected one matplotlib Axes. Pass one, or "
                "leave it out for a new figure."
            )

    def figure(self, width: float, height: float) -> Figure:
        create = matplotlib("pyplot").figure if self.shown else matplotlib("figure").Figure
        figure = create(figsize=(width, height), layout="constrained")
        # Layout happens only when the figure is drawn. These margins foretell it, for `inches`.
        across, up = MARGIN / width, MARGIN / height
        figure.subplotpars.update(across, up, 1 - across, 1 - up, wspace=0.1, hspace=0.0)
        return figure

    def axes(self, width: float, height: float) -> Axes:
        return self.figure(width, height).add_subplot() if self.ax is None else self.ax

    def grid(self, count: int, columns: int, width: float, height: float, **share: Any) -> Any:
        """A list of `count` axes, filled row by row, on a figure of this size."""
        if self.ax is not None:
            return [self.ax]
        axes = self.figure(width, height).subplots(
            -(-count // columns), columns, squeeze=False, **share
        )
        for spare in axes.flat[count:]:
            spare.remove()
        return list(axes.flat[:count])


def figure_of(ax: Axes) -> Figure:
    """The whole figure, even for axes in a subfigure."""
    return ax.figure.figure


def inches(ax: Axes) -> tuple[float, float]:
    """The width and height of the axes."""
    dpi = figure_of(ax).dpi
    return ax.bbox.width / dpi, ax.bbox.height / dpi


def tidy(ax: Axes, hidden: tuple[str, ...] = ("top", "right")) -> None:
    for name, spine in ax.spines.items():
        spine.set(visible=name not in hidden, edgecolor=GREY)
    ax.tick_params(which="both", color=GREY, labelsize=8)
    ax.grid(False)
