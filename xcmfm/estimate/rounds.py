"""The rounds of gap filling at given ranks: exact ones, and rough ones between them.

An exact round fills the gaps from the loadings and takes the moment M of the filled panel. A rough
round takes the moment R of that panel compressed in time. What compression leaves out hardly
depends on the fill, so after an exact round at loadings L₀, R(L) + M(L₀) − R(L₀) stands for M(L).
This is defect correction: its error vanishes as L nears L₀.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from xcmfm.chunked.least_squares import Filler, Solution
from xcmfm.core.anderson import Anderson
from xcmfm.core.arrays import TIME, Flags, Floats
from xcmfm.core.spaces import coordinates, distance
from xcmfm.core.spectrum import Spectrum, decompose, no_spectrum
from xcmfm.errors import CMFMError, either
from xcmfm.estimate.eigenanalysis import Eigenanalysis
from xcmfm.estimate.loadings import design_of, largest_move
from xcmfm.estimate.rough import Compressed, compressed

# Rounds stop when the loadings move by this share of their sampling error's scale. A slow fit is
# then some ten such moves from its end, which is still a fifth of that error.
_SHARE_OF_SAMPLING_ERROR = 0.02
# Without noise there is no sampling error, and eigenvectors keep about half of their digits.
_LEAST_TOLERANCE = 1e-8
# Undamped, a factor can drift onto cells that are never observed and grow there without bound.
# Damping by this share of the sampling error stops that. The bias that it brings is a like share of
# that error, and vanishes with the noise.
_DAMPING = 0.3
# Compression itself moves the loadings by five to ten tolerances, so uncorrected rounds stop there.
_UNCORRECTED_SLACK = 5
# Gaps at the center add noise that hides the panel's directions in time. A power step on each of
# the first fills finds them again; later fills differ too little to be worth one.
_REFINED_ROUNDS = 3
# A rough round renews its moment along twice as many eigenvectors as there are loadings, and this
# many more. The others are too weak to become loadings in one round.
_SPARE_VECTORS = 8
# A correction shrinks the move by about the share of the eigenvalues that compression misses. Where
# it would not halve it, or four have not settled the loadings, exact rounds go on alone.
_MOST_MISSED, _MOST_CORRECTIONS = 0.5, 4
# A fit ends on rough rounds if an exact one is expected to differ by less than this share of the
# tolerance. The expectation has been good to a factor of two on fields and simulated panels.
_SHARE_LEFT_IN_DOUBT = 0.5


class Rounds:
    """The `loadings` that the next round fills from, and the `analysis` of the last exact one.

    Loadings have settled when they move by less than `slack` tolerances. Rough rounds give up after
    `most` in a row. A `sweeping` round takes one sweep of the iterated estimator, and is exact.
    """

    def __init__(
        self,
        analysis: Eigenanalysis,
        most: int,
        slack: float = 1,
        sweeping: bool = False,
        end_exactly: bool = False,
    ) -> None:
        self.analysis, self.slack, self.count = analysis, slack, 0
        self.loadings: list[Floats] = []
        self.updated: list[Floats] = []
        self.roughly_settled = False
        self._most, self._sweeping, self._end_exactly = most, sweeping, end_exactly
        self._filler = Filler(analysis.projector, analysis.structure.views())
        self._error = self._damped_by = 1 / np.sqrt(analysis.projector.store.shape[TIME])
        self._anderson = Anderson()
        self._rough: Compressed | None = None
        self._exact: list[Spectrum] = []
        self._corrections, self._resumed = 0, False

    @property
    def ranks(self) -> list[int]:
        return [block.shape[1] for block in self.loadings]

    def begin(self, ranks: Sequence[int]) -> Rounds:
        """Start from the analysis's loadings at these ranks, in rough rounds if they pay."""
        self._anderson, self._corrections, self.roughly_settled = Anderson(), 0, False
        self._rough, self._resumed = None, False  # Frees the maps before others are made.
        self._rough = compressed(self.analysis, ranks, self._filler)
        if self._rough is None:
            self.loadings = self.analysis.loadings(ranks)
        else:
            spectra = self._spectra(self._rough.opening_moments())
            self.loadings = _leading(spectra, ranks)
            self._settle_roughly(self._rough, spectra, None)
        return self

    def resume(self, loadings: list[Floats]) -> Rounds:
        """Start with an exact round, from loadings that may have settled already."""
        self.loadings, self._resumed = loadings, True
        return self

    def exact(self) -> float:
        """Take an exact round, which sets `updated`. Returns its move, in tolerances."""
        if self._rough is None and not self.count:
            # The spectra of a very long side keep the first analysis's arrays, and may be read yet.
            self.analysis.projector.held.clear()
        design, self._damped_by = design_of(self.analysis.structure, self.loadings), self._error
        solution, filled = self._filler.fill(design, _DAMPING * self._error)
        self._error, self.count = _sampling_error(solution), self.count + 1
        self.analysis = replace(self.analysis, projector=filled, usable=solution.determined)
        _require_pairs(self.analysis, solution.determined, design.count)
        if self._sweeping:
            self.updated = self.analysis.sweep(self.loadings)
        else:
            self._exact = []
            directions = None if self._rough is None else self._rough.directions
            self.updated = self.analysis.loadings(self.ranks, directions)
            self._exact = self.analysis.spectra()
        return largest_move(self.loadings, self.updated) / self._tolerance

    def advance(self, may_end: bool) -> bool:
        """Choose the next loadings after an exact round. Returns whether they need no other."""
        if self._resumed and not self._sweeping:
            self._rough, self._resumed = compressed(self.analysis, self.ranks, self._filler), False
        anchor, rough = self.loadings, self._rough
        if rough is not None:
            self._anderson.shift()
        self.loadings = self._anderson.propose(anchor, self.updated)
        if rough is None:
            return False
        defects = self._defects(rough, anchor)
        missed, self._corrections = self._missed_shares(defects), self._corrections + 1
        if max(missed) > _MOST_MISSED or self._corrections > _MOST_CORRECTIONS:
            self._rough = None
            return False
        moments = self._settle_roughly(rough, self._exact, defects)
        if moments is None or not may_end or self._end_exactly:
            return False
        # What an exact round would add to the move: the defect changes with the way gone.
        doubts = [s * distance(a, b) for s, a, b in zip(missed, anchor, self.loadings, strict=True)]
        if max(doubts) >= _SHARE_LEFT_IN_DOUBT * self.slack * self._tolerance:
            return False
        spectra = self._spectra(moments)
        for spectrum, corrected in zip(self._exact, spectra, strict=True):
            spectrum.adopt(corrected)
        self.loadings = _leading(spectra, self.ranks)
        return True

    def _defects(self, rough: Compressed, anchor: list[Floats]) -> list[Floats]:
        """M − R for each block, at the loadings of the last exact round."""
        design = design_of(self.analysis.structure, anchor)
        counterparts = rough.counterparts(self.analysis, design, _DAMPING * self._damped_by)
        return [
            own if spectrum.moment is None else spectrum.moment - own
            for spectrum, own in zip(self._exact, counterparts, strict=True)
        ]

    def _settle_roughly(
        self, rough: Compressed, spectra: list[Spectrum], defects: list[Floats] | None
    ) -> list[Floats] | None:
        """Rough rounds from these spectra. Returns the last moments, if the loadings settle."""
        structure, start = self.analysis.structure, self.loadings
        slack = max(self.slack, _UNCORRECTED_SLACK) if defects is None else self.slack
        for number in range(self._most):
            design = design_of(structure, self.loadings)
            vectors, refine = self._strongest(spectra), defects is None and number < _REFINED_ROUNDS
            found = rough.round(design, _DAMPING * self._error, vectors, refine)
            if found is None:
                break
            (solution, moments), self.count = found, self.count + 1
            if defects is None:
                self._error = _sampling_error(solution)
            else:
                moments = [own + defect for own, defect in zip(moments, defects, strict=True)]
            spectra = self._spectra(moments, vectors)
            updated = _leading(spectra, self.ranks)
            moved = largest_move(self.loadings, updated)
            self.loadings = self._anderson.propose(self.loadings, updated)
            if moved < slack * self._tolerance:
                self.roughly_settled = True
                return moments
        self.loadings, self._rough, self._anderson = start, None, Anderson()
        return None

    @property
    def _tolerance(self) -> float:
        return max(_SHARE_OF_SAMPLING_ERROR * self._error, _LEAST_TOLERANCE)

    def _spectra(self, moments: Sequence[Floats], near: Sequence[Floats] = ()) -> list[Spectrum]:
        return [
            decompose(moment, block.space, own) if block.moment_views else no_spectrum(block.space)
            for moment, block, own in zip_longest(moments, self.analysis.structure.blocks, near)
        ]

    def _strongest(self, spectra: Sequence[Spectrum]) -> list[Floats]:
        """Each block's loadings and their nearest rivals, in the coordinates of its moment."""
        blocks = self.analysis.structure.blocks
        return [
            coordinates(block.space, own.leading(min(2 * rank + _SPARE_VECTORS, len(own.values))))
            for block, own, rank in zip(blocks, spectra, self.ranks, strict=True)
        ]

    def _missed_shares(self, defects: Sequence[Floats]) -> list[float]:
        """For each block, the largest share of a loading's eigenvalue that compression misses."""
        shares = []
        blocks, spectra = self.analysis.structure.blocks, self._exact
        for block, spectrum, own, defect in zip(
            blocks, spectra, self.updated, defects, strict=True
        ):
            if not own.size:
                shares.append(0.0)
                continue
            missed = np.linalg.norm(defect @ coordinates(block.space, own), axis=0)
            values = np.maximum(abs(spectrum.values[: own.shape[1]]), np.finfo(float).tiny)
            shares.append(float((np.minimum(missed, values) / values).max()))
        return shares


def _leading(spectra: Sequence[Spectrum], ranks: Sequence[int]) -> list[Floats]:
    return [spectrum.leading(rank) for spectrum, rank in zip(spectra, ranks, strict=True)]


def _require_pairs(analysis: Eigenanalysis, determined: Flags, factors: int) -> None:
    lags, steps = analysis.settings.lags_of(analysis.settings.method), np.flatnonzero(determined)
    if len(steps) < 2 or analysis.timeline.pair_sets(lags, determined):
        return
    apart = int(np.diff(steps).min())
    scaling = "use standardize=True (--standardize) if they are the largest"
    raise CMFMError(
        f"Only {len(steps):,} of the {len(determined):,} steps have the cells to determine "
        f"{factors} factors, and no two of them are {' or '.join(map(str, lags))} apart. Some "
        "factors rest on series that the other steps lack, as on quarterly series among monthly "
        "ones. "
        + either(
            scaling * (not analysis.settings.standardize),
            "give lower ranks" * (factors > 1),
            f"fit those steps alone with lags=[{apart}] (--lags {apart},)",
        )
    )


def _sampling_error(solution: Solution) -> float:
    """Loadings have a sampling error of the order of √(noise / signal / T)."""
    signal = max(solution.tss - solution.rss, np.finfo(float).tiny)
    noise_to_signal = min(solution.rss / signal, 1.0)
    return float(np.sqrt(noise_to_signal / max(solution.determined.sum(), 1)))
