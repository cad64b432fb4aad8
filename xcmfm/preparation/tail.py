"""Each series' last raw values, from which differences are added up again."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xcmfm.core.arrays import Floats, Raw

# The last values of series that end early are looked for among this many.
_SEARCHED_VALUES = 4 * 10**6


@dataclass(frozen=True)
class Tail:
    """`values[n]` is each series' n-th last observed value, `ages[n]` steps before the last step.

    It is NaN for a series that has no more.
    """

    values: Raw
    ages: NDArray[np.int32]

    @classmethod
    def of(cls, last_steps: Raw, reach: int) -> Tail:
        latest = last_steps[::-1].astype(np.result_type(last_steps.dtype, np.float32), copy=False)
        gaps = np.isnan(latest)
        # After a gap, the value that a difference needs is a turn further back.
        ragged = (gaps[:reach].any(axis=0) & ~gaps.all(axis=0)).any()
        ages = np.argsort(gaps, axis=0, kind="stable")[: reach * (2 if ragged else 1)]
        return cls(np.take_along_axis(latest, ages, axis=0), ages.astype(np.int32))

    def steps(self, least: int) -> Floats:
        """As (time, row, col) with gaps: back to the oldest value, or `least` steps if further."""
        known = ~np.isnan(self.values)
        ages = self.ages[known].astype(np.intp)
        steps = np.full((ages.max(initial=least - 1) + 1, *self.values.shape[1:]), np.nan)
        steps[(-1 - ages, *np.nonzero(known)[1:])] = self.values[known]
        return steps


def steps_to_search(shape: tuple[int, int, int], reach: int) -> int:
    steps, rows, cols = shape
    return min(max(_SEARCHED_VALUES // (rows * cols), reach), steps) if reach else 0
