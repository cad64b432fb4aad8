"""An array along time whose rows repeat, as they do while the same series are observed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xcmfm.core.arrays import Floats
from xcmfm.prediction.statespace.observations import Positions


@dataclass(frozen=True)
class Runs:
    """Each of the `rows` holds up to the step before its end, and the last end is the length."""

    ends: Positions
    rows: Floats

    @classmethod
    def of_product(cls, by_step: Floats, right: Floats) -> Runs:
        """by_step @ right, worked out once for each run of equal rows."""
        changes = (by_step[1:] != by_step[:-1]).any(axis=1)
        last = np.flatnonzero(np.append(changes, True)[: len(by_step)])
        return cls(last + 1, (by_step if len(last) == len(by_step) else by_step[last]) @ right)

    @classmethod
    def of_sparse_product(
        cls, length: int, places: Positions, terms: Floats, right: Floats
    ) -> Runs:
        """The same, where by_step is the sum of some terms at its flattened places."""
        from scipy.sparse import csr_array

        steps, cells = np.divmod(places, len(right))
        # Each step with a term is a run of its own, and those between them are runs of zeros.
        is_end = np.arange(length + 1) == length
        is_end[steps] = is_end[steps + 1] = True
        is_end[0] = False
        ends, runs = np.flatnonzero(is_end), np.cumsum(is_end)[steps]
        return cls(ends, csr_array((terms, (runs, cells)), (len(ends), len(right))) @ right)

    def __add__(self, other: Runs) -> Runs:
        ends = np.union1d(self.ends, other.ends)
        return Runs(ends, self._ending(ends) + other._ending(ends))

    def expanded(self) -> Floats:
        return np.repeat(self.rows, np.diff(self.ends, prepend=0), axis=0)

    def _ending(self, ends: Positions) -> Floats:
        """The rows for a finer division into runs."""
        return self.rows if len(ends) == len(self.ends) else self.rows[self.ends.searchsorted(ends)]
