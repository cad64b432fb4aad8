"""From a prepared panel to loadings and factors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xcmfm.chunked.projector import Projector
from xcmfm.chunked.solving import Solution, solve_and_fill
from xcmfm.core.anderson import Anderson
from xcmfm.core.arrays import COL, ROW, TIME, Floats
from xcmfm.core.factors import Design, Equations
from xcmfm.core.legs import Timeline
from xcmfm.core.spaces import Span, distance
from xcmfm.core.structure import Rank, Structure
from xcmfm.errors import CMFMError
from xcmfm.estimate.evidence import Evidence
from xcmfm.estimate.options import Settings
from xcmfm.estimate.preparing import Prepared

_SWEEP_TOLERANCE = 1e-8
MOST_SWEEPS = 200
MOST_ROUNDS = 100
# Gap filling stops when the loadings move by this share of their sampling error's scale.
_SHARE_OF_SAMPLING_ERROR = 0.02
_LEAST_TOLERANCE = 1e-8
# Undamped, a factor can drift onto cells that are never observed and grow there without bound.
# Damping by this share of the sampling error stops that, and vanishes with the noise.
_DAMPING = 0.3
# Rank rules are applied again after these rounds, and on convergence: gaps at the mean can look
# like a factor. Applied in every round, a rule could flip back and forth for ever.
_RANK_REVIEWS = (1, 2, 4)


@dataclass(frozen=True)
class Estimate:
    """Each block's loadings, orthonormal in the weighted space, and the last `evidence`."""

    loadings: list[Floats]
    evidence: Evidence
    iterations: int = 0
    converged: bool = True

    @property
    def ranks(self) -> list[int]:
        return [block.shape[1] for block in self.loadings]


def design_of(structure: Structure, loadings: Sequence[Floats]) -> Design:
    rows, cols = (np.hstack([loadings[n] for n in structure.on(side)]) for side in (ROW, COL))
    return Design(rows, cols, structure.active([block.shape[1] for block in loadings]))


def first_evidence(
    prepared: Prepared, structure: Structure, settings: Settings, timeline: Timeline | None = None
) -> Evidence:
    """The panel with any gaps at the center."""
    timeline = timeline or Timeline([slice(0, prepared.projector.store.shape[TIME])])
    usable = prepared.observed_steps
    return Evidence(prepared.projector, structure, settings, timeline, usable, prepared.live)


def fills_gaps(evidence: Evidence) -> bool:
    return evidence.projector.reader.has_gaps and evidence.settings.missing == "fit"


def estimate(
    evidence: Evidence, rules: Sequence[Rank], start: list[Floats] | None = None
) -> Estimate:
    """Loadings by the evidence's method. Gap filling begins from `start`, if that is given."""
    if not fills_gaps(evidence):
        plain = Estimate(evidence.loadings(evidence.ranks(rules)), evidence)
        return _iterated(plain) if evidence.settings.iterate else plain
    current = Estimate(start or evidence.loadings(evidence.ranks(rules)), evidence)
    evidence.projector.held.clear()  # Each round holds views of its own.
    if not (start and evidence.settings.iterate):
        current = _through_gaps(current, rules, sweeping=False)
    if not evidence.settings.iterate:
        return current
    swept = _through_gaps(current, current.ranks, sweeping=True)
    return replace(swept, evidence=current.evidence)


def _largest_move(before: Sequence[Floats], after: Sequence[Floats]) -> float:
    return max(distance(old, new) for old, new in zip(before, after, strict=True))


def _iterated(start: Estimate) -> Estimate:
    loadings, evidence = start.loadings, start.evidence
    # A projector of rank k moves by √(2k) times the distance between the spaces.
    tolerance = _SWEEP_TOLERANCE / np.sqrt(2 * max(start.ranks))
    for sweep in range(1, MOST_SWEEPS + 1):
        previous, loadings = loadings, evidence.sweep(loadings)
        if _largest_move(previous, loadings) < tolerance:
            return Estimate(loadings, evidence, sweep)
    return Estimate(loadings, evidence, MOST_SWEEPS, converged=False)


def _through_gaps(start: Estimate, rules: Sequence[Rank], sweeping: bool) -> Estimate:
    """Fill the gaps with the signal and estimate again, until the loading spaces stop moving."""
    loadings, evidence = start.loadings, start.evidence
    structure, projector = evidence.structure, evidence.projector
    views = structure.views()
    anderson, tried = Anderson(), {tuple(start.ranks)}
    error = 1 / np.sqrt(projector.store.shape[TIME])
    for number in range(1, MOST_ROUNDS + 1):
        ranks = [block.shape[1] for block in loadings]
        evidence.projector.held.clear()
        design = design_of(structure, loadings)
        solution, filled = solve_and_fill(projector, design, views, _DAMPING * error)
        error = _sampling_error(solution)
        evidence = replace(evidence, projector=filled, usable=solution.determined)
        updated = evidence.sweep(loadings) if sweeping else evidence.loadings(ranks)
        tolerance = max(_SHARE_OF_SAMPLING_ERROR * error, _LEAST_TOLERANCE)
        settled = _largest_move(loadings, updated) < tolerance
        if settled or number in _RANK_REVIEWS:
            reviewed = evidence.ranks(rules)
            if tuple(reviewed) not in tried:
                tried.add(tuple(reviewed))
                loadings, anderson = evidence.loadings(reviewed), Anderson()
                continue
        if settled:
            return Estimate(updated, evidence, start.iterations + number, start.converged)
        loadings = anderson.propose(loadings, updated)
    return Estimate(loadings, evidence, start.iterations + MOST_ROUNDS, converged=False)


def _sampling_error(solution: Solution) -> float:
    """Loadings have a sampling error of the order of √(noise / signal / T)."""
    signal = max(solution.tss - solution.rss, np.finfo(float).tiny)
    noise_to_signal = min(solution.rss / signal, 1.0)
    return float(np.sqrt(noise_to_signal / max(solution.determined.sum(), 1)))


def solve_factors(prepared: Prepared, structure: Structure, loadings: list[Floats]) -> Solution:
    """Each step's factors by least squares. Without gaps, held views spare a pass."""
    design = design_of(structure, loadings)
    if not structure.orthogonal:
        _check_separable(design)
    if prepared.missing:
        solution = solve_and_fill(prepared.projector, design)[0]
        if not solution.determined.any():
            raise CMFMError(
                f"No step has the cells to determine {design.count} factors. Lower the ranks."
            )
        return solution
    factors = _cross_products(prepared.projector, structure, loadings, design)
    if structure.orthogonal:
        explained = float(np.vdot(factors, factors))
    else:
        right, steps = factors[:, design.active], len(factors)
        pattern = np.zeros(steps, dtype=np.intp)
        lines = Equations(right, design.normal()[None], pattern, np.zeros(steps)).solve()[0]
        factors, explained = design.matrices(lines), float(np.vdot(lines, right))
    return Solution(factors, max(prepared.tss - explained, 0.0), prepared.tss)


def _cross_products(
    projector: Projector, structure: Structure, loadings: Sequence[Floats], design: Design
) -> Floats:
    """A' Y_t B in the blocks that have factors."""
    ranks = [block.shape[1] for block in loadings]
    columns = structure.columns(ranks)
    spans = [Span(own, b.space) for own, b in zip(loadings, structure.blocks, strict=True)]
    pairs = [(row, col) for row, col in structure.pairs if ranks[row] and ranks[col]]
    arrays = projector.arrays([(spans[row], spans[col]) for row, col in pairs])
    products = np.zeros((projector.store.shape[TIME], *design.active.shape))
    for (row, col), array in zip(pairs, arrays, strict=True):
        products[:, columns[row], columns[col]] = array
    return products


def _check_separable(design: Design) -> None:
    strengths = np.linalg.eigvalsh(design.normal())
    if strengths[0] <= 1e-6 * strengths[-1]:
        raise CMFMError(
            "The terms are not identified: their estimated loadings nearly coincide, so their "
            "factors cannot be told apart. Lower their ranks, or join the constraints in one "
            'term, as in "a + b".'
        )
