"""Users' text on a plot: shown as it is, cut to length, and thinned to fit."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xcmfm.plot.canvas import inches

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Without these, "$1 to $5" is typeset as mathematics, and "$x^$" fails to draw.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
# Sizes are in points; a line and a mean character are multiples of the size.
LARGEST, SMALLEST, LINE, _CHARACTER = 8.5, 6.5, 1.15, 0.6
_MOST_NAMED = 250
_MOST_NUMBERED = 30


def printable(value: object) -> str:
    return "".join(c if c.isprintable() or c == "\xa0" else repr(c)[1:-1] for c in str(value))


def short(value: object, most: int = 36) -> str:
    """Cut from the middle, since long labels tend to differ at one end or the other."""
    text, tail = printable(value), most // 3
    return text if len(text) <= most else f"{text[: most - tail - 1]}…{text[-tail:]}"


def label_texts(labels: NDArray[Any]) -> list[str]:
    if labels.dtype.kind == "f":
        # Digits a little finer than the spacing keep labels apart, and hide the noise of float32.
        gaps = np.diff(np.unique(labels[np.isfinite(labels)]))
        decimals = max(1 - math.floor(math.log10(gaps.min())), 2) if gaps.size else 6
        texts = [f"{round(float(value), decimals):z.10g}" for value in labels]
        return texts if len(set(texts)) == len(texts) else [str(value) for value in labels]
    if labels.dtype.kind in "Mm":
        return list(pd.Index(labels).astype(str))
    return [short(label) for label in labels]


def text_width(texts: Sequence[str], size: float = LARGEST) -> float:
    """About how many inches the longest text takes."""
    return max(map(len, texts), default=0) * _CHARACTER * size / 72


def list_height(labels: NDArray[Any]) -> float:
    """Inches for a list of labels: enough for every name, or for a sample of numbers."""
    count = len(labels)
    if count > _MOST_NAMED or (labels.dtype.kind != "U" and count > _MOST_NUMBERED):
        return 5.5
    return max(min(0.19 * count, 5.5), 0.12 * count, 1.6)


def name_ticks(ax: Axes, which: str, labels: NDArray[Any], room: float | None = None) -> None:
    """Label the positions 0, 1, … of the "x" or "y" axis, as many as fit in `room` inches."""
    room = inches(ax)["xy".index(which)] if room is None else room
    texts, pitch = label_texts(labels), 72 * room / len(labels)
    # Where some labels must go anyway, or can be inferred, the rest may as well be easy to read.
    sparse = labels.dtype.kind != "U" or pitch < SMALLEST * LINE
    size = 8.0 if sparse else min(pitch / LINE, LARGEST)
    need = size * (1.5 if sparse else LINE)
    width = 72 * text_width(texts, size) + size
    turned = which == "x" and labels.dtype.kind == "U" and width > pitch
    if which == "x" and not turned:
        need = width
    step = max(math.ceil(need / pitch - 1e-9), 1)
    if labels.dtype.kind != "U":
        step = min(n for n in 10 ** int(math.log10(step)) * np.array([1, 2, 5, 10]) if n >= step)
    positions = np.arange(0, len(texts), step)
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_tick_params(labelsize=size, length=2 * (step > 1), labelrotation=90 * turned)
    axis.set_ticks(positions, texts[::step], **LITERAL)


def title(ax: Axes, text: str, size: float = 10.5, **options: Any) -> None:
    ax.set_title(text, loc="left", fontsize=size, **LITERAL, **options)


def heading(ax: Axes, text: str) -> None:
    ax.figure.suptitle(text, x=0.01, ha="left", fontsize=10.5, fontweight="bold", **LITERAL)


def legend(ax: Axes, handles: Sequence[Any], names: Sequence[str], **options: Any) -> None:
    # matplotlib can drop an entry whose name starts with "_", so the names go in afterwards.
    box = ax.legend(handles, ["name"] * len(names), fontsize=8, frameon=False, **options)
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, **LITERAL)
