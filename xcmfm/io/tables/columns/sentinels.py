"""Numbers such as -99.99, which publishers write for a gap."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from xcmfm.errors import warn
from xcmfm.io.tables.advice import missing_option
from xcmfm.io.tables.table import Column, Table
from xcmfm.panel.missing.marks import SENTINELS

# Nothing real is this large. Positive nines are left to `fit`, since prices end in them too.
_HUGE = 1e19
_NEIGHBOURS = 10
# A real value is seldom this many times as frequent as each of its neighbours.
_SPIKE = 4


def warn_of_sentinels(table: Table, values: dict[Column, NDArray[np.float64]]) -> list[float]:
    """Returns those it named. `values` has the number in each distinct cell of each column."""
    named = []
    extremes = {
        c: (np.fmin.reduce(numbers), np.fmax.reduce(numbers)) for c, numbers in values.items()
    }
    for sentinel in (number for number in SENTINELS if not 0 < number < _HUGE):
        slack = 1e-7 * abs(sentinel)  # A float32 file holds it rounded.
        found = {
            column: marked
            for column, (low, high) in extremes.items()
            if low - slack <= sentinel <= high + slack
            and (marked := np.abs(values[column] - sentinel) <= slack).any()
        }
        count = sum(int(marked[column.codes].sum()) for column, marked in found.items())
        for column, marked in found.items():
            if abs(sentinel) > _HUGE or _stands_out(column, values[column], marked, count):
                warn(
                    f"{table.cite(column, int(marked.argmax()))} (cells that do: {count:,}), "
                    "which was read as a number. If it marks a gap, pass "
                    f"{missing_option(sentinel)}."
                )
                named.append(sentinel)
                break
    return named


def _stands_out(
    column: Column, numbers: NDArray[np.float64], marked: NDArray[np.bool_], in_table: int
) -> bool:
    """Whether it is far below the column's other values, or recurs as those near it do not."""
    others = np.flatnonzero(~marked & ~np.isnan(numbers))
    if not others.size:
        return in_table > 1
    sentinel, rest = numbers[marked][0], numbers[others]
    if rest.min() - sentinel > np.ptp(rest) / 2:
        return True
    counts = np.bincount(column.codes)
    distances = np.abs(rest - sentinel)
    nearest = np.argsort(distances)[:_NEIGHBOURS]
    # Out in the tail, chance seldom gives the same value twice.
    sparse = distances[nearest[0]] > 1 and distances[nearest[-1]] > 2 * len(nearest)
    spike = counts[marked].sum() >= _SPIKE * counts[others[nearest]].max()
    return bool(spike or (in_table > 1 and sparse and (rest > sentinel).mean() > 0.99))
