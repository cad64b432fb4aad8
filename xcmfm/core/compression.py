"""The moment of a series that is compressed in time.

The series is X_t = Σ_a U[t, a] C_a, for a few orthonormal columns U and as many maps C, each shaped
like a step. A lagged covariance is then Σ_ab K[a, b] C_a ⊗ C_b, with K = Σ_t w_t U[t]' U[t + lag].
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from xcmfm.core.arrays import Floats, contract, flat, times
from xcmfm.core.pairs import PairSet


@dataclass(frozen=True)
class CompressedMoment:
    """Each of the `forms` F gives P = Σ_ab F[a, b] C_a C_b' for the rows, or C_a' C_b for columns.

    The moment M is the sum of those; or if it is `squared`, the sum of P P'.
    """

    maps: Floats
    forms: list[Floats]
    squared: bool = False

    @classmethod
    def of(
        cls, basis: Floats, maps: Floats, pair_sets: Sequence[PairSet], method: str
    ) -> CompressedMoment:
        """`basis` is U."""
        steps, lines = slice(0, len(basis)), flat(maps)
        pairings = [pairs.within(steps) for pairs in pair_sets]
        couplings = [(basis[early].T * weights) @ basis[late] for early, late, weights in pairings]
        if method in ("pca", "tipup"):
            return cls(maps, couplings, squared=method == "tipup")
        gram = lines @ lines.T
        form = np.sum([coupling @ gram @ coupling.T for coupling in couplings], axis=0)
        if method == "symmetric":
            norms = np.einsum("ta,ta->t", basis @ gram, basis)
            for coupling, (early, late, weights) in zip(couplings, pairings, strict=True):
                form += coupling.T @ gram @ coupling
                for own, other in ((early, late), (late, early)):
                    form -= (basis[own].T * (weights**2 * norms[other])) @ basis[own]
        return cls(maps, [form])

    def applied(self, side: int, vectors: Floats | None = None) -> Floats:
        """A side's M times some column vectors, without forming it; or else M itself."""

        def product(form: Floats, right: Floats | None) -> Floats:
            narrowed = self.maps if right is None else times(self.maps, right, side)
            return contract(self.maps, (form @ flat(narrowed)).reshape(narrowed.shape), side)

        terms = [
            product(form, product(form.T, vectors) if self.squared else vectors)
            for form in self.forms
        ]
        return np.asarray(np.sum(terms, axis=0))


def updated_along(moment: Floats, vectors: Floats, images: Floats) -> Floats:
    """The symmetric matrix nearest to the moment that takes orthonormal vectors to these images."""
    change = images - moment @ vectors
    change -= vectors @ (vectors.T @ change) / 2
    return moment + change @ vectors.T + vectors @ change.T
