"""The passes of a sketched moment, in slices of time or of a side. Both give the same sketch."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import lapack

from xcmfm.chunked.partials import merge
from xcmfm.chunked.series import Series, fold_together
from xcmfm.chunked.sketch_routes import SketchRoute
from xcmfm.chunked.threads import single_blas_thread
from xcmfm.core import sketch as kernels
from xcmfm.core.arrays import TIME, Floats, Raw, cut, flat, other_side
from xcmfm.core.pairs import PairSet, halo
from xcmfm.core.sketch import SketchedMoment

Sketched = dict[int, SketchedMoment]
_LABELS = "sketching", "refining the sketch", "lagged moments"


@dataclass(frozen=True)
class Sketch:
    """How many directions a sketch has, and the seed of its random start.

    `known` are (time, direction) columns that a power iteration has already found for the series,
    the strongest first. They take the place of the random start and its iteration.
    """

    width: int
    seed: int
    known: Floats | None = field(default=None, compare=False)

    def start(self, steps: int) -> Raw:
        if self.known is not None:
            return self.known[:, : self.width]
        return kernels.random_signs(steps, self.width, self.seed)


def sketched_moments(
    stack: Sequence[tuple[Series, Sequence[int]]],
    route: SketchRoute,
    pair_sets: Sequence[PairSet],
    method: str,
    sketch: Sketch,
) -> list[Sketched]:
    """M for the sides of each series. The series are of one store, and share its passes."""
    steps, symmetric = stack[0][0].layout.shape[TIME], method == "symmetric"
    emphasis = kernels.step_emphasis(pair_sets, steps)
    if route.axis == TIME:
        return _along_time(stack, route, sketch, emphasis, pair_sets, symmetric)
    ((series, sides),) = stack
    scores, norms = _scores(series, route.axis, sketch, emphasis)
    kernel = partial(_side_slice, scores, None if symmetric else norms, pair_sets)
    return [{s: series.fold(partial(kernel, s), _LABELS[2], other_side(s)) for s in sides}]


def _along_time(
    stack: Sequence[tuple[Series, Sequence[int]]],
    route: SketchRoute,
    sketch: Sketch,
    emphasis: Floats,
    pair_sets: Sequence[PairSet],
    symmetric: bool,
) -> list[Sketched]:
    """Holds V, a row per direction, and never Z."""
    all_series, all_sides = zip(*stack, strict=True)

    def passed(tasks: Sequence[Callable[..., Any]], label: str, halo: int = 0) -> list[Any]:
        return fold_together(all_series, tasks, label, route.tile, halo)

    start = _orthonormal(sketch.start(len(emphasis)) * emphasis[:, None])
    found = passed([partial(_mixed_steps, start)] * len(stack), _LABELS[0])
    if sketch.known is None:
        found = passed([partial(_power_step, rows.T, emphasis) for rows in found], _LABELS[1])
        # Once is enough: these rows are cubic in the data, so they lose fewer digits than M does.
        found = [_orthonormal(rows.T) for rows in found]
    else:  # These are linear in the data, so their Gram matrix keeps enough digits, and is quicker.
        found = [kernels.scores_from_gram(rows.T, rows.T) for rows in found]
    totals: list[Sketched] = [{} for _ in stack]
    for batch in cut(len(pair_sets), route.batch):
        kernel = partial(_time_slice, pair_sets, batch, symmetric)
        tasks = [partial(kernel, *own) for own in zip(found, all_sides, strict=True)]
        totals = [
            merge(total, _finished(sums, sides))
            for total, sides, sums in zip(
                totals, all_sides, passed(tasks, _LABELS[2], halo(pair_sets)), strict=True
            )
        ]
    return totals


def _orthonormal(vectors: Floats) -> Floats:
    """The Q of a QR. For a thin matrix, LAPACK's recursive routine takes under half the time."""
    count = min(vectors.shape)
    with single_blas_thread():  # scipy's threads would go on spinning, and slow the next pass.
        reflectors, blocks, _ = lapack.dgeqrt(count, vectors)
        identity = np.eye(len(vectors), count, order="F")
        return np.asarray(lapack.dgemqrt(reflectors[:, :count], blocks, identity, overwrite_c=1)[0])


def _finished(sums: dict[str, dict[int, Floats]], sides: Sequence[int]) -> Sketched:
    products = sums["products"].values()
    return {
        side: SketchedMoment.of(sums["diagonals"].get(side, 0), products, side) for side in sides
    }


def _mixed_steps(start: Floats, values: Floats, own: slice) -> Floats:
    return start[own].T @ flat(values)


def _power_step(basis: Floats, emphasis: Floats, values: Floats, own: slice) -> Floats:
    matrix = flat(values)
    return (matrix @ basis * emphasis[own, None] ** 2).T @ matrix


def _time_slice(
    pair_sets: Sequence[PairSet],
    batch: slice,
    symmetric: bool,
    basis: Floats,
    sides: Sequence[int],
    values: Floats,
    own: slice,
) -> dict[str, dict[int, Floats]]:
    """The products of a batch of pair sets. The first batch has the diagonal terms of all."""
    scores = flat(values) @ basis
    diagonals = {}
    if not batch.start:
        norms = None if symmetric else kernels.squared_norms(flat(values))
        diagonals = kernels.diagonal_terms(values, own, scores, norms, pair_sets, sides)
    products = kernels.score_products(values, own, scores, pair_sets[batch], symmetric)
    return {"products": dict(enumerate(products)), "diagonals": diagonals}


def _scores(series: Series, axis: int, sketch: Sketch, emphasis: Floats) -> tuple[Floats, Floats]:
    """Z and the steps' squared norms, from slices of a side. Never holds V."""
    weights = emphasis[:, None]
    probes = sketch.start(len(weights)) * weights
    if sketch.known is None:
        probes = series.fold(partial(_gram_times, probes), _LABELS[0], axis)["images"] * weights**2
    probes = _orthonormal(probes)
    sums = series.fold(partial(_gram_times, probes), _LABELS[1], axis)
    return kernels.scores_from_gram(probes, sums["images"]), sums["norms"]


def _gram_times(probes: Floats, values: Floats, own: slice) -> dict[str, Floats]:
    matrix = flat(values)
    return {"images": matrix @ (matrix.T @ probes), "norms": kernels.squared_norms(matrix)}


def _side_slice(
    scores: Floats,
    norms: Floats | None,
    pair_sets: Sequence[PairSet],
    side: int,
    values: Floats,
    own: slice,
) -> SketchedMoment:
    values, steps = np.ascontiguousarray(values), slice(0, len(values))
    diagonal = kernels.diagonal_terms(values, steps, scores, norms, pair_sets, [side])[side]
    products = kernels.score_products(values, steps, scores, pair_sets, norms is None)
    return SketchedMoment.of(diagonal, products, side)
