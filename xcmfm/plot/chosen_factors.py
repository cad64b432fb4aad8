"""Which factors a plot shows, and what they are called."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcmfm.core.arrays import COL, ROW, TIME
from xcmfm.errors import CMFMError, listing
from xcmfm.plot.text import short
from xcmfm.result.reading import Result
from xcmfm.result.schema import FACTOR_DIMS

Which = tuple[int, int] | Sequence[tuple[int, int]] | None

_MOST_FACTORS = 12


@dataclass(frozen=True)
class Factor:
    """`row` and `col` are positions; the name has the numbers that users see."""

    row: int
    col: int
    name: str


def choose_factors(result: Result, which: Which) -> list[Factor]:
    """The factors asked for; by default the model's own, or the largest of them."""
    rows, cols = (result.dataset[dim].values.tolist() for dim in FACTOR_DIMS)
    active = {(rows[r], cols[c]): (r, c) for r, c in np.argwhere(result.design().active).tolist()}
    if not active:
        raise CMFMError("This selection from a fit has none of its factors. Select others.")
    if which is None:
        values = np.nan_to_num(result.factors())
        sizes = ((values / (abs(values).max() or 1.0)) ** 2).sum(axis=TIME)
        pairs = sorted(sorted(active, key=lambda pair: -sizes[active[pair]])[:_MOST_FACTORS])
    else:
        pairs = _read_pairs(which)
    if absent := [pair for pair in pairs if pair not in active]:
        raise CMFMError(
            f"The model has no factor {listing(absent)}. Choose from {listing(active, 12)}."
        )
    row_terms, col_terms = result.terms(ROW), result.terms(COL)
    several = len(set(row_terms)) > 1 or len(set(col_terms)) > 1
    chosen = []
    for pair in pairs:
        row, col = active[pair]
        terms = " × ".join(short(t, 14) for t in dict.fromkeys([row_terms[row], col_terms[col]]))
        chosen.append(Factor(row, col, f"factor {pair}" + f", {terms}" * several))
    return chosen


def _read_pairs(which: Which) -> list[tuple[int, int]]:
    try:
        pairs = np.array(which, ndmin=2)
    except ValueError:
        pairs = np.empty(0)
    if pairs.dtype.kind not in "iu" or pairs.shape[1:] != (2,) or not pairs.size:
        raise CMFMError(
            f"which is {which!r}; expected a (row factor, col factor) pair such as (1, 2), "
            "or a list of pairs."
        )
    return [(row, col) for row, col in pairs.tolist()]


def omitted_note(result: Result, chosen: list[Factor], which: Which) -> str:
    """Words for a heading, if the default left factors out."""
    total = int(result.design().active.sum())
    left_out = which is None and len(chosen) < total
    return f": the {len(chosen)} largest of {total:,}" if left_out else ""
