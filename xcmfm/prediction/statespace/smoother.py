"""The factors and the gaps of a panel, given all of its observations.

The factors' precision is that of their VAR plus what the series' equations add. A band is held as
an array whose entry [t, d] is the block of steps (t + d, t).
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded, get_lapack_funcs

from xcmfm.core.arrays import Flags, Floats, Raw, cut
from xcmfm.core.gaps import carried, list_gaps, without_gaps
from xcmfm.core.schedule import EVERY_STEP, Schedule
from xcmfm.prediction.statespace.banded import invert_within_band
from xcmfm.prediction.statespace.equations import SeriesModel, folded, symmetric
from xcmfm.prediction.statespace.factor_var import FactorVar
from xcmfm.prediction.statespace.observations import Positions
from xcmfm.prediction.statespace.runs import Runs

# A block of the band that under this share of the series ask for is cheaper series by series.
_RARELY_ASKED = 0.1
# So many such products are made at once, to stay in the processor's cache.
_PRODUCTS_AT_ONCE = 128
# For each schedule and distance in its periods, the triangles of `Equations.band`.
Bands = Mapping[tuple[Schedule, int], Runs]


@dataclass(frozen=True)
class Smoothed:
    """The factors' means (time, factor), and the band of their covariance."""

    means: Floats
    covariances: Floats

    def until(self, steps: int) -> Smoothed:
        if steps == len(self.means):
            return self
        return Smoothed(self.means[:steps], self.covariances[:steps])

    @cached_property
    def _folded(self) -> Floats:
        """The band's blocks in a row each, and then one of zeros for all beyond the band."""
        blocks = folded(self.covariances.reshape(-1, *self.covariances.shape[2:]))
        return np.pad(blocks, ((0, 1), (0, 0)))

    def on(self, schedule: Schedule, count: int) -> Smoothed:
        """That of the factors' averages over the first periods of a schedule."""
        if schedule == EVERY_STEP:
            return self.until(count)
        steps, width, *block = self.covariances.shape
        band = self.covariances.reshape(steps * width, -1)
        lags = range((width - len(schedule.weights)) // schedule.spacing + 1)
        found = [schedule.pairs(count, lag, steps, width) @ band for lag in lags]
        covariances = np.stack(found, axis=1).reshape(count, -1, *block)
        return Smoothed(schedule.averages(self.means)[:count], covariances)

    def between(self, series: SeriesModel, steps: Raw, cells: Raw, lags: Raw) -> Floats:
        """The covariance of some cells' signals with their own `lags` later; 0 beyond the band.

        The cells go with the last axis of the steps and the lags.
        """
        width, products = self.covariances.shape[1], series.products
        blocks = np.where(lags < width, steps * width + lags, len(self._folded) - 1)
        asked = np.bincount(blocks.ravel(), minlength=len(self._folded))
        common = asked >= _RARELY_ASKED * len(products)
        common[-1] = True
        by_block = self._folded[common] @ products.T
        found = by_block.take(((np.cumsum(common) - 1) * len(products))[blocks] + cells)
        rare = np.flatnonzero(~common[blocks])
        rare_blocks, rare_cells = blocks.take(rare), cells[rare % max(len(cells), 1)]
        for part in cut(len(rare), _PRODUCTS_AT_ONCE):
            pairs = self._folded[rare_blocks[part]], products[rare_cells[part]]
            found.put(rare[part], np.einsum("np,np->n", *pairs))
        return found

    def last_covariance(self) -> Floats:
        """That of the last steps together, as many as the band spans."""
        recent, count = min(self.covariances.shape[:2]), self.means.shape[1]
        joint = np.empty((recent, count, recent, count))
        for early, blocks in enumerate(self.covariances[-recent:]):
            for late in range(early, recent):
                joint[late, :, early] = blocks[late - early]
                joint[early, :, late] = blocks[late - early].T
        return joint.reshape(recent * count, -1)


@dataclass(frozen=True)
class FactorSystem:
    """The Cholesky factor of the factors' precision, in LAPACK's banded layout."""

    root: Floats
    count: int

    @classmethod
    def of(cls, bands: Bands, dynamics: FactorVar, steps: int) -> FactorSystem:
        """From the series' summed bands. Steps beyond theirs have only the dynamics."""
        count = len(dynamics.shocks)
        width = max([dynamics.order + 1, *itertools.starmap(band_width, bands)])
        columns = _prior(dynamics, steps, width)
        blocks = columns.reshape(steps * width, count, count)
        for (schedule, lag), runs in bands.items():
            share = runs.expanded()
            spread = schedule.pairs(len(share), lag, steps, width).T.tocsr()
            places = np.flatnonzero(np.diff(spread.indptr))
            # The band holds one of each two blocks that mirror each other across the diagonal.
            mirrored = np.where(places % width, 1, 2) / (1 if lag else 2)
            blocks[places] += symmetric(spread[places] @ share * mirrored[:, None], count)
        # LAPACK's layout has each column from its diagonal down.
        columns = columns.reshape(steps, width * count, count)
        packed = np.zeros((steps, count, width * count))
        for n in range(count):
            packed[:, n, : width * count - n] = columns[:, n:, n]
        root = cholesky_banded(packed.reshape(steps * count, -1).T, overwrite_ab=True, lower=True)
        return cls(root, count)

    @property
    def steps(self) -> int:
        return self.root.shape[1] // self.count

    def solve(self, right: Floats) -> Floats:
        """For a (time, factor) right-hand side, which is zero at any steps that it lacks."""
        right = np.pad(right, ((0, self.steps - len(right)), (0, 0)))
        return np.asarray(cho_solve_banded((self.root, True), right.ravel()).reshape(right.shape))

    def errors(self, noise: Floats) -> Floats:
        """Draws of the factors' errors, from standard normal (time, factor, draw) noise."""
        (solve,) = get_lapack_funcs(("tbtrs",), (self.root,))
        found = solve(self.root, noise.reshape(-1, noise.shape[-1]), uplo="L", trans="T")[0]
        return np.asarray(found.reshape(noise.shape))

    def smooth(self, right: Floats) -> Smoothed:
        height, count = len(self.root), self.count
        packed = self.root.T.reshape(self.steps, count, height)
        columns = np.zeros((self.steps, height, count))
        for n in range(count):
            columns[:, n:, n] = packed[:, n, : height - n]
        invert_within_band(columns)
        return Smoothed(self.solve(right), columns.reshape(self.steps, -1, count, count))


def band_width(schedule: Schedule, lag: int) -> int:
    """The time steps from the start of a period to the end of the one `lag` later."""
    return lag * schedule.spacing + len(schedule.weights)


def _prior(dynamics: FactorVar, steps: int, width: int) -> Floats:
    """The band of the factors' precision. The first lags are independent, of their usual spread."""
    order, count = dynamics.order, len(dynamics.shocks)
    band = np.zeros((steps, width, count, count))
    band[:order, 0] = np.linalg.inv(dynamics.spread)
    filters = np.linalg.solve(dynamics.shocks, np.array([np.eye(count), *-dynamics.coefficients]))
    for early in range(order + 1):
        for late in range(early + 1):
            starts = slice(order - early, max(steps - early, order - early))
            band[starts, early - late] += filters[late].T @ filters[early]
    return band


@dataclass(frozen=True)
class Bridge:
    """Each gap's residual, as the AR(1) bridge between its series' nearest observed ones.

    The gaps are at `steps` and `cells`. `last` and `next` are the steps of those residuals, which
    count by `on_last` and `on_next`. `unexplained` is the share of the variance that they leave.
    """

    steps: Positions
    cells: Positions
    last: Positions
    next: Positions
    on_last: Floats
    on_next: Floats
    unexplained: Floats

    @classmethod
    def of(cls, seen: Flags, persistence: Floats, first: int = 0) -> Bridge:
        """For the gaps from the step `first` on."""
        steps, cells, last, following = list_gaps(seen, first)
        # Where a series has no such value, the gap's own step stands in, and counts for nothing.
        last = np.where(last < 0, steps, last)
        following = np.where(following < len(seen), following, steps)
        from_last = carried(persistence[cells], steps - last)
        to_next = carried(persistence[cells], following - steps)
        unshared = 1 - (from_last * to_next) ** 2
        return cls(
            steps,
            cells,
            last,
            following,
            from_last * (1 - to_next**2) / unshared,
            to_next * (1 - from_last**2) / unshared,
            (1 - from_last**2) * (1 - to_next**2) / unshared,
        )

    def residuals(self, observed: Floats, first: int = 0) -> Floats:
        """As (gap, path), from the (time, series, path) residuals since step `first`."""
        last, following = (
            without_gaps(observed[steps - first, self.cells]) for steps in (self.last, self.next)
        )
        return self.on_last[:, None] * last + self.on_next[:, None] * following

    def variances(self, series: SeriesModel, smoothed: Smoothed) -> tuple[Floats, Floats]:
        """What the factors and the residual each bring to the error in each gap."""
        # The factors' error is that of signal[t] − on_last · signal[last] − on_next · signal[next].
        places = np.array([self.last, self.steps, self.next])
        weights = np.array([-self.on_last, np.ones(len(self.steps)), -self.on_next])
        early, late = np.triu_indices(3)
        terms = smoothed.between(series, places[early], self.cells, places[late] - places[early])
        common = (1 + (early < late)) @ (weights[early] * weights[late] * terms)
        return common.clip(0), series.variance[self.cells] * self.unexplained
