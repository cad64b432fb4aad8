"""The correlation of two sets of series. Arrays are (time, series), with NaN gaps."""

from __future__ import annotations

import numpy as np

from xcmfm.core.arrays import Floats
from xcmfm.core.gaps import count_seen

# Keeps Fisher's transform finite, and an AR(1)'s innovation variance above zero.
_LARGEST_CORRELATION = 0.9999


def correlation(early: Floats, late: Floats) -> tuple[Floats, Floats]:
    """That of each series about zero, and how many pairs it rests on."""
    paired = ~(np.isnan(early) | np.isnan(late))
    if not paired.all():
        early, late = np.where(paired, early, 0.0), np.where(paired, late, 0.0)
    products, *squares = (
        np.einsum("tn,tn->n", *pair) for pair in ((early, late), (early, early), (late, late))
    )
    sizes = np.sqrt(squares).prod(axis=0)
    found = products / np.where(sizes > 0, sizes, 1)
    pairs = count_seen(paired) * (sizes > 0)
    return found.clip(-_LARGEST_CORRELATION, _LARGEST_CORRELATION), pairs
