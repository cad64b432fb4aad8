"""Cutting a continuous coordinate into regimes."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcmfm.constraints.groups import Groups
from xcmfm.errors import warn


def cut(x: NDArray[Any], name: str, bins: int | tuple[float, ...]) -> Groups:
    """Group by a count of quantile bins, or by edges. Equal values always share a bin."""
    if isinstance(bins, int):
        # The value at or below each quantile cuts where the quantile would, with no rounding.
        edges = np.unique(np.sort(x)[(x.size - 1) * np.arange(1, bins) // bins])
        closed_below = False
    else:
        # In the coordinate's own precision, a float32 0.1 lies on the edge 0.1, not above it.
        with np.errstate(over="ignore"):
            edges = np.array(bins).astype(x.dtype)
        closed_below = edges.size > 1
    cells = edges.searchsorted(x)
    if closed_below:
        cells[x == edges[0]] = 1
    used, codes = np.unique(cells, return_inverse=True)
    names = _interval_names(name, edges, closed_below)[used]
    if isinstance(bins, int) and used.size < bins:
        warn(
            f"bins({name}, {bins}) fills only {used.size} of its bins, because equal values stay "
            f"together and {name!r} has {np.unique(x).size} different ones. "
            "Ask for fewer bins, or give a list of edges."
        )
    elif used.size == 1:
        warn(
            f"Every value of {name!r}, from {x.min():g} to {x.max():g}, is in the one bin "
            f"{names[0]}. Check that the edges are in the coordinate's units."
        )
    return Groups(names, codes)


def _interval_names(name: str, edges: NDArray[Any], closed_below: bool) -> NDArray[np.str_]:
    texts = [str(edge).removesuffix(".0") for edge in edges]
    short = [f"{edge:.7g}" for edge in edges]
    if len(set(short)) == len(short):
        texts = [min(pair, key=len) for pair in zip(texts, short, strict=True)]
    inner = [f"{low}<{name}<={high}" for low, high in pairwise(texts)]
    below = f"{name}<={texts[0]}"
    if closed_below:
        below, inner[0] = f"{name}<{texts[0]}", f"{texts[0]}<={name}<={texts[1]}"
    return np.array([below, *inner, f"{name}>{texts[-1]}"])
