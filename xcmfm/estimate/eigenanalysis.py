"""What one version of the panel says: its spectra, and the ranks that the rules read from them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from xcmfm.chunked.projector import Projector
from xcmfm.chunked.routes import LINEAR_METHODS
from xcmfm.chunked.series import Series
from xcmfm.chunked.sketch import Sketch
from xcmfm.core.arrays import SIDES, TIME, Flags, Floats, other_side
from xcmfm.core.pairs import PairSet, Timeline
from xcmfm.core.spaces import live_rank, narrowed
from xcmfm.core.spectrum import Spectrum, eigenvalue_ratios
from xcmfm.core.structure import Block, Rank, Structure, surviving_rank
from xcmfm.errors import CMFMError, either
from xcmfm.estimate.rank_rules import rule_of
from xcmfm.estimate.settings import Settings
from xcmfm.estimate.solver import sketch_for
from xcmfm.estimate.spectra import plan, spectra_of
from xcmfm.estimate.whitening import whitened


def modes_of(block: Block, pair_count: int, live: dict[int, Flags]) -> int:
    """The most nonzero eigenvalues that a block's moment can have, from this many pairs."""
    beyond = live.get(other_side(block.side))
    across = sum(live_rank(window, beyond) for window, _ in block.windows)
    return min(live_rank(block.space, live.get(block.side)), pair_count * across)


@dataclass
class Eigenanalysis:
    """A panel, complete or with its gaps filled in some way. Spectra are computed once each.

    A sketch is as wide as the ranks need, so its spectra are those of the ranks last asked for.
    """

    projector: Projector
    structure: Structure
    settings: Settings
    timeline: Timeline
    usable: Flags | None
    live: dict[int, Flags]
    _pair_sets: dict[tuple[int, ...], list[PairSet]] = field(default_factory=dict, init=False)
    _sketch: Sketch | None = field(default=None, init=False)
    _spectra: dict[tuple[str, Sketch | None], tuple[list[Spectrum], str]] = field(
        default_factory=dict, init=False
    )

    def __post_init__(self) -> None:
        self._sketch = self._sketch_for([block.rank for block in self.structure.blocks])

    def _sketch_for(self, ranks: Sequence[Rank]) -> Sketch | None:
        if self.settings.solver != "sketch":
            return None
        return sketch_for(self.structure, ranks, self.settings.seed)

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        """The structure's blocks, in the metric that the loadings are estimated in."""
        if not self.settings.whiten:
            return self.structure.blocks
        return whitened(self.structure.blocks, self.projector, self.pair_sets("pca"))

    def pair_sets(self, method: str) -> list[PairSet]:
        lags = self.settings.lags_of(method)
        if lags not in self._pair_sets:
            self._pair_sets[lags] = self.timeline.pair_sets(lags, self.usable)
        if not self._pair_sets[lags]:
            steps = np.flatnonzero([] if self.usable is None else self.usable)
            least = int(np.diff(steps).min()) if len(steps) > 1 and lags[0] else 0
            several = any(block.rank not in (0, 1) for block in self.structure.blocks)
            apart = f"two usable steps are {' or '.join(map(str, lags))} apart"
            raise CMFMError(
                f"No {apart if lags[0] else 'step is usable'}: the steps are empty, or have too "
                "few cells to determine their factors. "
                + either(
                    f"use lags=[{least}] (--lags {least},)" * (least not in (0, *lags)),
                    "give low ranks as numbers" * several,
                    "use data with fewer gaps",
                )
            )
        return self._pair_sets[lags]

    def spectra(self, method: str | None = None) -> list[Spectrum]:
        return self._computed(method or self.settings.method)[0]

    @property
    def route(self) -> str:
        return self._computed(self.settings.method)[1]

    def _computed(self, method: str) -> tuple[list[Spectrum], str]:
        sketch = None if method in LINEAR_METHODS else self._sketch
        if (method, sketch) not in self._spectra:
            blocks, pair_sets = self.blocks, self.pair_sets(method)
            lags = [pairs.lag for pairs in pair_sets]
            chosen = plan(blocks, self.projector.layout, lags, method, sketch)
            spectra = spectra_of(blocks, chosen, self.projector.series, pair_sets, method)
            self._spectra[method, sketch] = spectra, chosen.describe()
        return self._spectra[method, sketch]

    def loadings(self, ranks: Sequence[int], directions: Floats | None = None) -> list[Floats]:
        """A sketch starts from the panel's leading `directions` in time, if those are known."""
        sketch = self._sketch_for(ranks)
        self._sketch = sketch and replace(sketch, known=directions)
        return [spectrum.leading(k) for spectrum, k in zip(self.spectra(), ranks, strict=True)]

    def modes(self, position: int) -> int:
        pair_sets = self.pair_sets(self.settings.method)
        shortest = min(pairs.lag for pairs in pair_sets)
        pair_count = sum(
            int(np.count_nonzero(pairs.weights)) for pairs in pair_sets if pairs.lag == shortest
        )
        if shortest == 0 and self.settings.center:
            pair_count -= 1
        modes = modes_of(self.structure.blocks[position], pair_count, self.live)
        return min(modes, len(self.spectra()[position].values))

    def eigenvalues(self, position: int) -> Floats:
        """Those that have ratios and fractions: the symmetric moment's can be negative."""
        method = self.settings.method
        return self.spectra("topup" if method == "symmetric" else method)[position].values

    def ratios(self, position: int, rule: Rank) -> Floats:
        """The ratios that the ratio rule sees; none where only they would need another moment."""
        if self.settings.method == "symmetric" and rule_of(rule).moment != "topup":
            return np.empty(0)
        return eigenvalue_ratios(self.eigenvalues(position), self.modes(position))

    def ranks(self, rules: Sequence[Rank]) -> list[int]:
        """A rank for each block. A block whose partners all have none gets none."""
        self._sketch = self._sketch_for(rules)
        while True:
            ranks = self._ranks(rules)
            needed = self._sketch_for(ranks)
            if not (needed and self._sketch and needed.width > self._sketch.width):
                return ranks
            self._sketch = needed

    def _ranks(self, rules: Sequence[Rank]) -> list[int]:
        ranks = [rule_of(rule).choose(self, position, rule) for position, rule in enumerate(rules)]
        if not self.structure.orthogonal:
            # A rule may not take more factors than survive the other terms' removal.
            for block in self.structure.blocks:
                partner = block.windows[0][1]
                ranks[partner] = min(ranks[partner], surviving_rank(self.structure, block))
        paired = {n for pair in self.structure.pairs if all(ranks[m] for m in pair) for n in pair}
        return [rank if position in paired else 0 for position, rank in enumerate(ranks)]

    def next_best_below(self, position: int, rank: int) -> int:
        """The ratio rule's best choice among lower ranks, or the rank itself if there is none."""
        ratios = self.ratios(position, "ratio")[: max(rank - 1, 0)]
        return int(ratios.argmin()) + 1 if len(ratios) else rank

    def sweep(self, loadings: Sequence[Floats]) -> list[Floats]:
        """Re-estimate the rows through the column loadings, then the columns through the rows."""
        updated = list(loadings)
        for side in SIDES:
            positions = [n for n in self.structure.on(side) if updated[n].shape[1]]
            blocks = [_narrowed(self.blocks[n], updated) for n in positions]
            for position, spectrum in zip(positions, self._narrow_spectra(blocks), strict=True):
                updated[position] = spectrum.leading(updated[position].shape[1])
        return updated

    def _narrow_spectra(self, blocks: Sequence[Block]) -> list[Spectrum]:
        projector, method = self.projector, self.settings.method
        views = [view for block in blocks for view in block.views]
        size = (
            8 * projector.store.shape[TIME] * sum(left.width * right.width for left, right in views)
        )
        if size > projector.budget.held // 2:
            series = {view: projector.series(view) for view in views}
        else:
            series = {
                view: Series.holding(array, projector.budget, projector.store)
                for view, array in zip(views, projector.arrays(views), strict=True)
            }
        pair_sets = self.pair_sets(method)
        chosen = plan(
            blocks,
            lambda view: series[view].layout,
            [pairs.lag for pairs in pair_sets],
            method,
        )
        return spectra_of(blocks, chosen, series.__getitem__, pair_sets, method)


def _narrowed(block: Block, loadings: Sequence[Floats]) -> Block:
    """The block, with each window narrowed to its partner's loadings."""
    windows = [(narrowed(own, loadings[n]), n) for own, n in block.windows if loadings[n].shape[1]]
    return replace(block, windows=tuple(windows))
