"""A set of loadings, one matrix for each block."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcmfm.core.arrays import COL, ROW, Floats
from xcmfm.core.factors import Design
from xcmfm.core.spaces import distance
from xcmfm.core.structure import Structure
from xcmfm.estimate.eigenanalysis import Eigenanalysis


@dataclass
class Estimate:
    """Each block's loadings, orthonormal in the weighted space, and the last `analysis`."""

    loadings: list[Floats]
    analysis: Eigenanalysis
    iterations: int = 0
    converged: bool = True

    @property
    def ranks(self) -> list[int]:
        return [block.shape[1] for block in self.loadings]


def design_of(structure: Structure, loadings: Sequence[Floats]) -> Design:
    rows, cols = [np.concatenate([loadings[n] for n in structure.on(s)], 1) for s in (ROW, COL)]
    return Design(rows, cols, structure.active([block.shape[1] for block in loadings]))


def largest_move(before: Sequence[Floats], after: Sequence[Floats]) -> float:
    return max(distance(old, new) for old, new in zip(before, after, strict=True))
