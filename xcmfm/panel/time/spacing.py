"""The spacing of increasing numbers, and continuing it through a cycle or a few skips."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

Whole = NDArray[np.int64]
# A cycle's length, and the places within it that are in use: the weekdays of a week, say.
Cycle = tuple[int, Whole]

# Months, mid-month stamps and clock changes vary by less than this; a skipped step doubles.
EVEN_WITHIN = 1.5
_MOST_SKIPS = 1 / 4
_MOST_MISSING = 1 / 3
# Of a step. Months written as years to two decimals are this far from even.
_ROUNDED_WITHIN = 0.1
_MOST_DECIMALS = 9


def usual_gap(gaps: NDArray[Any]) -> Any:
    """The lower median, which is itself one of the gaps."""
    return np.sort(gaps)[(len(gaps) - 1) // 2]


def is_regular(gaps: NDArray[Any]) -> bool:
    """Whether the gaps are as near even as a calendar's are, so that no step is skipped."""
    return not gaps.size or bool(gaps.max() <= gaps.min() * EVEN_WITHIN)


def is_even(values: NDArray[Any]) -> bool:
    gaps = np.diff(values)
    return bool((gaps == gaps[0]).all())


def seen_cycles(values: Whole, lengths: Iterable[int]) -> list[Cycle]:
    """The places in use within each length that the values cover twice."""
    span = int(values[-1]) - int(values[0])
    return [(length, np.unique(values % length)) for length in lengths if span >= 2 * length]


def continue_whole(values: Whole, steps: int, cycles: Iterable[Cycle] = ()) -> Whole | None:
    """The next values, or None if they are irregular. Raises OverflowError beyond 64 bits."""
    gaps = np.diff(values)
    if not gaps.size or gaps.min() <= 0:
        return None
    step, ahead = int(gaps.min()), np.arange(1, steps + 1)
    if int(values[-1]) + int(gaps.max()) * steps > np.iinfo(np.int64).max:
        raise OverflowError
    skips = np.count_nonzero(gaps != step)
    found = values[-1] + step * ahead if _few_skips(gaps, step) else None
    for length, places in cycles:
        ranks = values // length * len(places) + np.searchsorted(places, values % length)
        left = np.count_nonzero(np.diff(ranks) != 1)
        # Chance skips can leave a place unused, but then the cycle explains few of them.
        if 2 * left < skips and _few_skips(np.diff(ranks), 1):
            turns, place = np.divmod(ranks[-1] + ahead, len(places))
            found, skips = turns * length + places[place], left
    return found


def _few_skips(gaps: Whole, step: int) -> bool:
    skips = np.count_nonzero(gaps != step)
    if (gaps % step).any() or 2 * skips >= len(gaps):
        return False
    missing = 1 - len(gaps) / (gaps // step).sum()
    return bool(skips <= 1 or (skips <= _MOST_SKIPS * len(gaps) and missing <= _MOST_MISSING))


def continue_fractions(values: NDArray[Any], steps: int) -> NDArray[Any] | None:
    """The same for floats, which may have been rounded."""
    exact = values.astype(np.float64)
    gaps = np.diff(exact)
    if gaps.min() <= 0:
        return None
    counts = np.rint(gaps / usual_gap(gaps))
    if counts.min() < 1 or counts.max() > 2**53 or not _few_skips(counts.astype(np.int64), 1):
        return None
    places = np.concatenate([[0], np.cumsum(counts)])
    step = (exact[-1] - exact[0]) / places[-1]
    errors = exact - (exact[0] + step * places)
    if abs(errors).max() > _ROUNDED_WITHIN * step:
        return None
    step, start = np.polyfit(places, exact - exact[0], 1)
    following = exact[0] + start + step * (places[-1] + np.arange(1, steps + 1))
    # So that 0.1, 0.2 goes on to 0.3 and not to a neighbour of it.
    rounding = 4 * np.finfo(values.dtype).eps * abs(exact).max()
    for decimals in range(_MOST_DECIMALS + 1):
        if 10.0**-decimals < 1.5 * step and abs(exact.round(decimals) - exact).max() <= rounding:
            following = following.round(decimals)
            break
    return np.asarray(following.astype(values.dtype))
