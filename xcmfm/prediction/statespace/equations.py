"""What the observations of some series say about the factors.

The model is z[t, i] = loadings[i] · f[t] + u[t, i], with an AR(1) for each u. An observation less
its regression on the series' previous one gives an equation whose noise is new. For one-step values
d steps apart that is exact:

    z[t] − ρ^d z[t − d] = loadings · (f[t] − ρ^d f[t − d]) + noise of variance s² (1 − ρ^2d).

For averages it is Vecchia's approximation, which is exact where ρ = 0. So the series need no
states, and the factors' precision matrix is banded.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xcmfm.core.arrays import Flags, Floats
from xcmfm.core.gaps import steps_between
from xcmfm.prediction.statespace.observations import Observations, Positions, correlation_of
from xcmfm.prediction.statespace.runs import Runs

# One-step values further apart than this are not linked: a year of months keeps the band narrow.
LONGEST_LINK = 12
_ONE_STEP = np.ones(1)


@dataclass(frozen=True)
class SeriesModel:
    """The loadings (series, factor) of some series, and the ρ and s² of their residuals."""

    loadings: Floats
    persistence: Floats
    variance: Floats

    @cached_property
    def products(self) -> Floats:
        """The upper triangle of each series' outer product of loadings."""
        return triangle_products(self.loadings)

    @property
    def shock(self) -> Floats:
        """The standard deviation of what is new in a residual at each step."""
        return np.sqrt(self.variance * (1 - self.persistence**2))

    def factor_errors(self, values: Floats, factors: Floats, predictions: Floats) -> Floats:
        """The one-step errors of the factor model, from those `predictions` of the factors."""
        errors = values - predictions @ self.loadings.T
        errors[1:] -= self.persistence * (values - factors @ self.loadings.T)[:-1]
        return errors

    def quadratic(self, matrices: Floats) -> Floats:
        """loadings · matrix · loadings, as (matrix, series)."""
        return folded(matrices) @ self.products.T


def folded(matrices: Floats) -> Floats:
    """Their upper triangles, with the entries below the diagonal added to their mirror images."""
    first, second = np.triu_indices(size := matrices.shape[-1])
    entries = matrices.reshape(len(matrices), size * size)
    upper, lower = (entries.take(a * size + b, 1) for a, b in ((first, second), (second, first)))
    return upper + lower * (first < second)


def triangle_products(rows: Floats) -> Floats:
    first, second = np.triu_indices(rows.shape[1])
    return rows.take(first, axis=1) * rows.take(second, axis=1)


def symmetric(triangles: Floats, size: int) -> Floats:
    """Matrices from their upper triangles."""
    place, (first, second) = np.empty((size, size), np.intp), np.triu_indices(size)
    place[first, second] = place[second, first] = np.arange(len(first))
    return triangles[..., place]


@dataclass(frozen=True)
class _Pattern:
    """Equations at some `places`, with their `weights` on the one-step values so many `lags` back.

    The weights are (lag, equation), and over the equation's deviation.
    """

    places: Positions
    lags: Positions
    weights: Floats

    def before(self, lags: Positions, count: int) -> Positions:
        """The places so many steps before its own, among `count` series, for each lag in turn."""
        return (self.places - count * lags[:, None]).ravel()


@dataclass(frozen=True)
class Equations:
    """Those of `adjacent` one-step values are held as a mask; the others are listed.

    Each listed one is at a place in the flattened (time, series) array, and has the place of the
    `previous` observation, its slope on that and its deviation. `too_long` has the steps of
    observations that are left out.
    """

    series: SeriesModel
    adjacent: Flags
    places: Positions
    previous: Positions
    slopes: Floats
    deviations: Floats
    patterns: list[_Pattern]
    too_long: Positions

    @classmethod
    def of(cls, observations: Observations, series: SeriesModel, width: int) -> Equations:
        """No equation spans more than `width` steps."""
        seen = ~np.isnan(observations.values)
        count, kinds = seen.shape[1], np.zeros(seen.shape, np.int32)
        weights, too_long = [_ONE_STEP], [np.zeros(0, np.intp)]
        for span in observations.spans:
            kinds[span.steps, span.cells] = len(weights)
            weights.append(span.weights)
            if len(span.weights) > width:
                too_long.append(span.steps[seen[span.steps, span.cells]])
                seen[span.steps, span.cells] = False
        single = seen & (kinds == 0) if observations.spans else seen
        adjacent = np.zeros(seen.shape, bool)
        adjacent[1:] = single[1:] & single[:-1]
        places = np.flatnonzero(seen & ~adjacent)
        cells, apart = places % count, steps_between(seen).take(places)
        lengths = np.array([len(own) for own in weights])
        own, other = kinds.ravel()[places], kinds.ravel()[places - apart * count]
        linked = (apart > 0) & (apart - lengths[own] < LONGEST_LINK)
        linked &= apart + lengths[other] <= width
        apart *= linked
        slopes, deviations = np.zeros((2, len(places)))
        patterns = []
        for members in _members((own * len(weights) + other * linked) * (width + 1) + apart):
            first, rho = members[0], series.persistence
            late, early = weights[own[first]], weights[other[first]] * linked[first]
            distance = int(apart[first])
            shared = correlation_of(late, early, distance, rho)
            slope = shared / correlation_of(early, early, 0, rho) if distance else 0 * rho
            variance = series.variance * (correlation_of(late, late, 0, rho) - slope * shared)
            own_cells = cells[members]
            slopes[members], deviations[members] = slope[own_cells], np.sqrt(variance)[own_cells]
            terms = np.zeros((2, max(len(late), distance + len(early))))
            terms[0, : len(late)], terms[1, distance : distance + len(early)] = late, early
            lags = np.flatnonzero(terms.any(axis=0))
            on_lags = (terms[0, lags, None] - slope * terms[1, lags, None]) / np.sqrt(variance)
            patterns.append(_Pattern(places[members], lags, on_lags.take(own_cells, axis=1)))
        previous, left_out = places - apart * count, np.concatenate(too_long)
        return cls(series, adjacent, places, previous, slopes, deviations, patterns, left_out)

    @cached_property
    def _precision(self) -> Floats:
        return 1 / (self.series.variance * (1 - self.series.persistence**2))

    def innovations(self, values: Floats) -> Floats:
        """What each observation adds to the one before, in units of its deviation; else NaN."""
        found = np.empty(values.shape)
        np.subtract(values[1:], self.series.persistence * values[:-1], out=found[1:])
        found[~self.adjacent] = np.nan
        found *= np.sqrt(self._precision)
        new = values.take(self.places) - self.slopes * values.take(self.previous)
        found.put(self.places, new / self.deviations)
        return found

    def weighted(self, values: Floats) -> Floats:
        """The precision of the one-step values, times any that give these observations."""
        innovations = self.innovations(values)
        found = np.where(self.adjacent, innovations, 0.0)
        found *= np.sqrt(self._precision)
        found[:-1] -= self.series.persistence * found[1:]
        for own in self.patterns:
            terms = own.weights * innovations.take(own.places)
            np.add.at(found.reshape(-1), own.before(own.lags, found.shape[1]), terms.ravel())
        return found

    def band(self, *wanted: int) -> dict[int, Runs]:
        """For each distance d, the upper triangles of the factors' precision blocks (t + d, t).

        Distances at which all are zero are left out, unless they are `wanted`.
        """
        (steps, count), rho = self.adjacent.shape, self.series.persistence
        distances = [own.lags - own.lags[:, None] for own in self.patterns]
        below = np.roll(self.adjacent, -1, axis=0) * (-rho * self._precision)
        near = {0: self.adjacent * self._precision - rho * below, 1: below}
        band = {}
        for distance in {0, 1, *wanted}.union(*(own[own > 1].tolist() for own in distances)):
            listed = [(np.zeros(0, np.intp), np.zeros(0))]
            for own, apart in zip(self.patterns, distances, strict=True):
                late, early = np.nonzero(apart == distance)
                terms = own.weights[late] * own.weights[early]
                listed.append((own.before(own.lags[early], count), terms.ravel()))
            places, terms = map(np.concatenate, zip(*listed, strict=True))
            if distance in near:
                np.add.at(near[distance].reshape(-1), places, terms)
                band[distance] = Runs.of_product(near[distance], self.series.products)
            else:
                band[distance] = Runs.of_sparse_product(steps, places, terms, self.series.products)
        return band


def _members(keys: Positions) -> list[Positions]:
    """The positions of each distinct key."""
    # numpy sorts small integers by counting.
    order = np.argsort(keys.astype(np.min_scalar_type(keys.max(initial=0))), kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if keys.size else []
