"""Least squares for each series on its seasonal means and covariates, from sums that add up."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xcmfm.chunked.partials import merge
from xcmfm.core.arrays import Flags, Floats
from xcmfm.core.gaps import shared_if_alike, without_gaps
from xcmfm.preparation.seasons import Regressors

# With every covariate at most 1, a direction whose variance is below this is rounding error.
_LEAST_VARIANCE = 1e-13
# Harmonics that a part of the year can hardly tell apart would swing wildly in the rest of it.
_LEAST_HARMONIC_VARIANCE = 1e-4


@dataclass
class Sums:
    """Sums over the observed steps of some series, which lie along the last axis.

    For each place in the cycle, `values` has the sum of the values, and `terms` those of 1 and of
    each covariate. `products` are of values with covariates, and `squares` of covariates with each
    other. Where all series have the same steps, one copy of `terms` and `squares` serves them all.
    """

    values: dict[int, Floats]
    terms: dict[int, Floats]
    products: Floats
    squares: Floats

    @classmethod
    def of(cls, series: Floats, regressors: Regressors) -> Sums:
        from scipy.sparse import csc_array

        seen, series = shared_if_alike(~np.isnan(series)), without_gaps(series)
        weights, covariates = seen.astype(np.float64), regressors.covariates
        with_one = np.column_stack([np.ones(len(series)), covariates])
        places, members = np.unique(regressors.places, return_inverse=True)

        def by_place(factors: Floats, terms: Floats) -> Floats:
            """For each place, the sum over its steps of the factors times the terms."""
            shape, starts = (len(places), len(series)), np.arange(len(series) + 1)
            return np.asarray(csc_array((factors, members, starts), shape) @ terms)

        sums = np.stack([by_place(own, weights) for own in with_one.T], axis=1)
        values = dict(zip(places.tolist(), by_place(with_one[:, 0], series), strict=True))
        terms = dict(zip(places.tolist(), sums, strict=True))
        pairs = covariates[:, :, None] * covariates[:, None, :]
        return cls(values, terms, covariates.T @ series, np.tensordot(pairs, weights, (0, 0)))

    def __add__(self, other: Sums) -> Sums:
        values, terms = merge(self.values, other.values), merge(self.terms, other.terms)
        return Sums(values, terms, self.products + other.products, self.squares + other.squares)

    def solve(self, places: int, sizes: Floats, harmonics: bool) -> tuple[Floats, Floats, Flags]:
        """The means and the slopes, and which series could not tell all their slopes apart.

        `sizes` has the largest value of each covariate.
        """
        series, count = self.products.shape[1], len(sizes)
        values = np.zeros((places, series))
        terms = np.zeros((places, 1 + count, max(own.shape[1] for own in self.terms.values())))
        for place, own in self.values.items():
            values[place], terms[place] = own, self.terms[place]
        counts, totals = terms[:, 0], terms[:, 1:]
        averages = totals / np.maximum(counts, 1)[:, None]
        # The slopes are those of the values on the covariates, both less their seasonal means.
        squares = self.squares - np.einsum("pin,pjn->ijn", totals, averages)
        products = self.products - (averages * values[:, None]).sum(axis=0)
        steps = np.maximum(counts.sum(axis=0), 1)
        covariance = np.moveaxis(squares / steps, -1, 0) / np.outer(sizes, sizes)
        variances, axes = np.linalg.eigh(covariance)
        identified = variances > (_LEAST_HARMONIC_VARIANCE if harmonics else _LEAST_VARIANCE)
        along = ((products / steps).T / sizes)[:, None] @ axes
        along *= np.divide(1, variances, out=np.zeros_like(variances), where=identified)[:, None]
        slopes = ((along @ axes.swapaxes(1, 2))[:, 0] / sizes).T
        means = values / np.where(counts, counts, np.nan) - (averages * slopes).sum(axis=1)
        return means, slopes, np.broadcast_to(~identified.all(axis=1) & counts.any(axis=0), series)
