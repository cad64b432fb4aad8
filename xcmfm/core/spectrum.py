"""From a moment to eigenvalues, a rank and signed loadings."""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xcmfm.core.arrays import EPSILON, Floats
from xcmfm.core.eigen import eigen
from xcmfm.core.spaces import Complement, Space

# A sum below this share of the absolute sum has no sign that survives rounding.
_SIGN_TOLERANCE = 1e-8


@dataclass
class Spectrum:
    """Eigenvalues, descending, and a function from k to the k leading loadings.

    That of a sketch has `halved`, which gives the loadings of a sketch half as wide. `moment` is
    what was decomposed, if it was formed.
    """

    values: Floats
    leading: Callable[[int], Floats]
    halved: Callable[[int], Floats] | None = None
    moment: Floats | None = None

    def adopt(self, other: Spectrum) -> None:
        """Become the spectrum of a nearby moment. A sketch's check holds for that one too."""
        self.values, self.leading, self.moment = other.values, other.leading, other.moment


def decompose(moment: Floats, space: Space, near: Floats | None = None) -> Spectrum:
    """The spectrum of a moment that is in the coordinates of `space`.

    Given vectors `near` the leading ones, it has only the Rayleigh-Ritz approximations from the
    span of those and of their images.
    """
    shifted = moment
    if isinstance(space, Complement):
        # Push the excluded directions below every real one, negative ones too.
        basis = space.span.basis()
        shifted = moment - (2 * np.linalg.norm(moment) or 1.0) * (basis @ basis.T)
    if near is not None:
        span = np.linalg.qr(np.hstack([near, shifted @ near]))[0]
        values, within = eigen(span.T @ shifted @ span)
        return Spectrum(values[: space.rank], lambda k: space.lift(span @ within(k)))
    values, leading = eigen(shifted)
    return Spectrum(values[: space.rank], lambda k: space.lift(leading(k)), moment=moment)


def no_spectrum(space: Space) -> Spectrum:
    """That of a block that has no factors."""
    return Spectrum(np.empty(0), lambda count: np.empty((space.size, 0)))


def rounding_level(values: Floats) -> float:
    return max(float(values[0]), sys.float_info.min) * max(len(values), 16) * EPSILON


def eigenvalue_ratios(values: Floats, modes: int) -> Floats:
    """λ[j+1] / λ[j] for each rank that the ratio rule may choose, of `modes` possible ones."""
    candidates = min(-(-modes // 2), modes - 1)
    if candidates < 1:
        return np.empty(0)
    floored = np.maximum(values[: candidates + 1], rounding_level(values))
    return floored[1:] / floored[:-1]


def rank_by_ratio(values: Floats, modes: int) -> int:
    ratios = eigenvalue_ratios(values, modes)
    return int(ratios.argmin()) + 1 if len(ratios) else min(modes, 1)


def rank_by_fraction(values: Floats, modes: int, fraction: float) -> int:
    """The fewest leading eigenvalues that reach a fraction of the sum."""
    if not modes:
        return 0
    totals = np.cumsum(np.maximum(values[:modes], 0))
    return int(np.searchsorted(totals, fraction * totals[-1])) + 1


def column_signs(loadings: Floats, label_order: Callable[[], NDArray[np.intp]]) -> Floats:
    """Signs that give each column a positive sum.

    Where the sum is zero the sum of cubes decides, and then the first nonzero entry in the sorted
    order of the labels. None of these depends on the order of the rows.
    """
    deciders = loadings.sum(axis=0)
    for n in np.flatnonzero(abs(deciders) <= _SIGN_TOLERANCE * abs(loadings).sum(axis=0)):
        deciders[n] = _tie_break(loadings[:, n], label_order)
    return np.where(deciders < 0, -1.0, 1.0)


def _tie_break(column: Floats, label_order: Callable[[], NDArray[np.intp]]) -> float:
    cubes = column**3
    if abs(cubes.sum()) > _SIGN_TOLERANCE * abs(cubes).sum():
        return float(cubes.sum())
    ordered = column[label_order()]
    return float(ordered[np.argmax(abs(ordered) > _SIGN_TOLERANCE**0.5 * abs(column).max())])
