"""Rough rounds of gap filling, whose moments are those of the filled panel compressed in time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np

from xcmfm.chunked.compression import (
    compress,
    compress_with_squares,
    directions_of,
    power_step,
    scores_on,
)
from xcmfm.chunked.least_squares import Filler, Solution
from xcmfm.chunked.projector import Projector
from xcmfm.chunked.routes import COST_OF_READING, LINEAR_METHODS, is_very_long
from xcmfm.chunked.store import MemoryStore
from xcmfm.core.arrays import COL, ROW, TIME, Flags, Floats
from xcmfm.core.cells import Scaling
from xcmfm.core.compression import CompressedMoment, updated_along
from xcmfm.core.factors import Design
from xcmfm.core.sketch import random_signs
from xcmfm.core.spaces import View, whole
from xcmfm.estimate.eigenanalysis import Eigenanalysis

# The maps must span the factors, and the strongest of what those leave, which competes to be one.
# These many miss about 1% of the eigenvalues of a field, so that one exact round is enough.
_MAPS_A_FACTOR, _LEAST_MAPS = 2, 48
# Exact rounds on fewer values take hundredths of a second.
_LEAST_VALUES = 1 << 21
# Compressing takes a few products and adds a few rounds, so a smaller saving would be spent.
_LEAST_SAVING = 2
# Besides the workers' sums: the maps, their filled copy, its mixtures, and one sum being made.
_COPIES_OF_MAPS = 4


def compressed(analysis: Eigenanalysis, ranks: Sequence[int], filler: Filler) -> Compressed | None:
    """The analysis's panel in compressed form, if that fits in memory and saves time."""
    projector, structure = analysis.projector, analysis.structure
    shape, budget = projector.store.shape, projector.budget
    width = max(_MAPS_A_FACTOR * int(structure.active(ranks).sum()), _LEAST_MAPS)
    usable = np.ones(shape[TIME], dtype=bool) if analysis.usable is None else analysis.usable
    needed = 8 * width * shape[ROW] * shape[COL] * (_COPIES_OF_MAPS + budget.workers)
    if prod(shape) < _LEAST_VALUES or width >= usable.sum() or needed > budget.workspace // 2:
        return None
    for block in structure.blocks:
        layouts = [projector.layout(view) for view in block.moment_views]
        if layouts and is_very_long(layouts, block.side):
            return None  # Such a side's moment is never formed.
    return Compressed(analysis, width, usable, filler) if _pays(analysis, width) else None


def _sides_of_views(analysis: Eigenanalysis) -> dict[View, list[int]]:
    sides: dict[View, list[int]] = {}
    for block in analysis.structure.blocks:
        for view in block.moment_views:
            sides.setdefault(view, []).append(block.side)
    return sides


def _pays(analysis: Eigenanalysis, width: int) -> bool:
    """Compares the operations of a round for each step. Only shapes count, and not chunks."""
    (steps, rows, cols), settings = analysis.projector.store.shape, analysis.settings
    lags, share = len(settings.lags_of(settings.method)), width / steps
    shared = analysis.projector.shared_mask
    exact = float(COST_OF_READING * rows * cols)
    rough = exact * share if shared else exact
    for view, sides in _sides_of_views(analysis).items():
        cells, entries = view[0].width * view[1].width, sum(view[s - 1].width for s in sides)
        if settings.method in LINEAR_METHODS:
            exact += cells * 2 * lags * entries
        else:
            exact += cells * 2 * min(lags * cells, steps + entries)
        rough += cells * (share * (3 * width + entries) + (0 if shared else 2 * width))
    return exact > _LEAST_SAVING * rough


class Compressed:
    """A panel with gaps, and a few directions in time that hold most of its variance.

    Factors and fills are linear in the data. So where all steps share a mask, filling the maps
    gives the maps of the filled panel, and a round reads no data. Otherwise it fills the panel.
    """

    def __init__(self, analysis: Eigenanalysis, width: int, usable: Flags, filler: Filler) -> None:
        self._analysis, self._usable, self._filler = analysis, usable, filler
        self._views, self._blocks = list(_sides_of_views(analysis)), analysis.structure.blocks
        projector = analysis.projector
        self._shared, self._left_out, self._opening = projector.shared_mask, 0.0, projector
        self._latest: list[Floats] = []
        self._basis = random_signs(len(usable), width, seed=0).astype(float)
        # While gaps that move are at the center, a second step would only follow their noise.
        for _ in range(2 if self._shared or projector.filling else 1):
            self._basis = power_step(map(projector.series, self._views), self._basis, usable)
        if self._shared:
            self._opening, self._left_out = self._of_maps(projector)
            self._filler = Filler(self._opening, analysis.structure.views())

    def _of_maps(self, projector: Projector) -> tuple[Projector, float]:
        """The maps as a panel with the same mask, and the observed squares that they leave out."""
        store, center = projector.store, projector.scaling.center
        assert center is not None
        series = projector.series((whole(store.shape[ROW]), whole(store.shape[COL])))
        maps, squares = compress_with_squares(series, self._basis)
        left_out = (squares - np.einsum("aij,aij->ij", maps, maps))[~np.isnan(center)].sum()
        maps[:, np.isnan(center)] = np.nan
        small = Projector(MemoryStore(maps), projector.budget, Scaling(None, None), has_gaps=True)
        small.hold(self._analysis.structure.views())
        return small, max(float(left_out), 0.0)

    @property
    def directions(self) -> Floats | None:
        """Those in time, unless several views share them: a small view's own may be left out."""
        return self._basis if len(self._views) == 1 else None

    def opening_moments(self) -> list[Floats]:
        """Each block's moment before any round."""
        return self._moments(self._opening, self._usable)

    def round(
        self, design: Design, damping: float, vectors: Sequence[Floats], refine: bool
    ) -> tuple[Solution, list[Floats]] | None:
        """The factors, and each block's moment of the filled panel. None without a lagged pair.

        A moment is worked out only along the block's orthonormal `vectors`, and elsewhere stays as
        it was. If they are its leading eigenvectors, that is all that moves those to first order.

        With `refine`, a panel that is filled anew also improves the directions of later rounds.
        """
        solution, filled = self._filler.fill(design, damping)
        if self._shared:
            factors = np.tensordot(self._basis, solution.factors, 1)
            factors[~self._usable] = np.nan
            solution = Solution(
                factors, solution.rss + self._left_out, solution.tss + self._left_out
            )
        settings, timeline = self._analysis.settings, self._analysis.timeline
        if not timeline.pair_sets(settings.lags_of(settings.method), solution.determined):
            return None
        images = self._applied(filled, solution.determined, vectors, refine)
        self._latest = [
            updated_along(moment, own, image) if own.size else moment
            for moment, own, image in zip(self._latest, vectors, images, strict=True)
        ]
        return solution, self._latest

    def counterparts(self, exact: Eigenanalysis, design: Design, damping: float) -> list[Floats]:
        """The rough moments of an exact round, which filled its gaps by this design."""
        filled = self._filler.fill(design, damping)[1] if self._shared else exact.projector
        return self._moments(filled, self._usable if exact.usable is None else exact.usable)

    def _moments(self, projector: Projector, usable: Flags) -> list[Floats]:
        """Each block's whole moment, which the next rounds update."""
        self._latest = self._applied(projector, usable, [None] * len(self._blocks))
        return self._latest

    def _applied(
        self,
        projector: Projector,
        usable: Flags,
        vectors: Sequence[Floats | None],
        refine: bool = False,
    ) -> list[Floats]:
        """Each block's moment, times its vectors if it has any."""
        method = self._analysis.settings.method
        pair_sets = replace(self._analysis, usable=usable).pair_sets(method)
        shares: list[list[Floats]] = [[] for _ in self._blocks]
        scores = []
        for view in self._views:
            if self._shared:
                (maps,) = projector.arrays([view])
            else:
                series = projector.series(view)
                maps = compress(series, self._basis)
                if refine:
                    scores.append(scores_on(series, maps))
            moment = CompressedMoment.of(self._basis, maps, pair_sets, method)
            for block, own, found in zip(self._blocks, vectors, shares, strict=True):
                if view in block.moment_views:
                    found.append(moment.applied(block.side, own))
        if scores:
            self._basis = directions_of(scores, self._usable)
        return [np.sum(found, axis=0) for found in shares]
