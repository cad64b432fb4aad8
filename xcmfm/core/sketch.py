"""Kernels of the sketched moment.

M sees the later step of each pair only through the steps' Gram matrix G. The sketch puts
Z Z' + diag(d) in its place. Z has the steps' scores on V, an orthonormal basis of the leading
directions of the series, and d keeps the diagonal exact.

V spans X' A² X X' A Ψ, column by column, for random signs Ψ and the steps' weights A. So its first
half is a narrower sketch, which checks the whole. Ψ has a row per step and none per cell, so the
order and the basis of the rows and columns do not matter.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xcmfm.core.arrays import EPSILON, Floats, Raw, contract, flat
from xcmfm.core.moments import weighted_squares
from xcmfm.core.pairs import PairSet

# Each 9 factors get 24 directions, so that the half that checks has room for them too.
_DIRECTIONS, _FACTORS = 24, 9


def sketch_width(factors: int) -> int:
    return _DIRECTIONS * max(-(-factors // _FACTORS), 1)


def random_signs(steps: int, width: int, seed: int) -> Raw:
    return 2 * np.random.default_rng(seed).integers(0, 2, (steps, width), dtype=np.int8) - 1


def step_emphasis(pair_sets: Sequence[PairSet], steps: int) -> Floats:
    """How much each step counts in the pairs, so that V is not spent on steps that do not."""
    emphasis = np.zeros(steps)
    for pairs in pair_sets:
        early, late, weights = pairs.within(slice(0, steps))
        emphasis[early] += weights * len(weights)
        emphasis[late] += weights * len(weights)
    return emphasis


def scores_from_gram(probes: Floats, images: Floats) -> Floats:
    """Z for the V that spans X' probes, from images = G probes, without forming V."""
    inner = probes.T @ images
    # The shift keeps the factor real where the series has fewer directions than the sketch.
    shift = max(len(probes) * EPSILON * np.trace(inner), np.finfo(float).tiny)
    root = np.linalg.cholesky(inner + shift * np.eye(len(inner)))
    return np.asarray((np.linalg.inv(root) @ images.T).T)


def squared_norms(matrix: Floats) -> Floats:
    return np.einsum("tn,tn->t", matrix, matrix)


def score_products(
    values: Floats, own: slice, scores: Floats, pair_sets: Sequence[PairSet], symmetric: bool
) -> Iterator[Floats]:
    """The slice's share of S V for each pair set, and of S' V too if `symmetric`.

    Each has a matrix shaped like a step for every direction of V.
    """
    matrix = flat(values)
    for pairs in pair_sets:
        early, late, weights = pairs.within(own)
        for first, second in [(early, late), (late, early)][: 1 + symmetric]:
            product = (scores[second] * weights[:, None]).T @ matrix[first]
            yield product.reshape(-1, *values.shape[1:])


def diagonal_terms(
    values: Floats,
    own: slice,
    scores: Floats,
    norms: Floats | None,
    pair_sets: Sequence[PairSet],
    sides: Sequence[int],
) -> dict[int, Floats]:
    """What makes the t = s terms exact, given the steps' squared `norms`.

    Without them it is what takes those terms out, forward and backward, as "symmetric" does.
    """
    sketched = squared_norms(scores)
    totals = np.zeros(len(values))
    for pairs in pair_sets:
        early, late, weights = pairs.within(own)
        if norms is None:
            totals[early] += weights**2 * sketched[late]
            totals[late] += weights**2 * sketched[early]
        else:
            totals[early] += weights**2 * np.maximum(norms[late] - sketched[late], 0)
    sums = weighted_squares(values, totals, sides)
    return {side: -total if norms is None else total for side, total in sums.items()}


@dataclass
class SketchedMoment:
    """A share of M, and the part of it that the second half of the directions gave."""

    whole: Floats
    second_half: Floats

    @classmethod
    def of(cls, diagonal: Floats | float, products: Iterable[Floats], side: int) -> SketchedMoment:
        """From the diagonal terms and from products that are summed over all steps."""
        first: Any = diagonal
        second: Any = 0
        for product in products:
            head, tail = np.array_split(product, 2)
            first, second = first + contract(head, head, side), second + contract(tail, tail, side)
        return cls(first + second, second)

    def __add__(self, other: SketchedMoment) -> SketchedMoment:
        return SketchedMoment(self.whole + other.whole, self.second_half + other.second_half)
