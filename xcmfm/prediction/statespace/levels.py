"""Levels from estimates of their differences, with errors that add up as the differences do.

Arrays are (time, series), with NaN gaps.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_solve_banded, cholesky_banded

from xcmfm.core.arrays import Flags, Floats, Raw
from xcmfm.core.gaps import carried, nearest_steps, steps_until
from xcmfm.prediction.statespace.banded import invert_within_band
from xcmfm.prediction.statespace.recursion import continued

# However persistent an error is, this share of its variance is new at each step.
_LEAST_NEW = 1e-4
# A change of which nothing is known has this many times the usual variance.
_UNKNOWN = 1e6
# This gives a level that no equation holds a variance far above that of any other.
_RIDGE, _UNDETERMINED = 1e-15, 1e11


@dataclass(frozen=True)
class Expectation:
    """Estimates of some series at their own steps and at those ahead, and the errors of these.

    `variances` leave out the shocks that are still to come: `responses[h, series, shock]` is what
    each of those does h steps after it. Within a gap, errors follow an AR(1) of this `persistence`.
    `of_mean` is the variance of each series' estimated mean, an error that all its steps share.
    """

    means: Floats
    variances: Floats
    persistence: Floats
    responses: Floats
    of_mean: Floats | float = 0.0

    @property
    def steps(self) -> int:
        """How many are the data's own."""
        return len(self.means) - len(self.responses)

    def of(self, series: Flags | slice) -> Expectation:
        return Expectation(
            self.means[:, series],
            self.variances[:, series],
            self.persistence[series],
            self.responses[:, series],
            np.broadcast_to(self.of_mean, self.persistence.shape)[series],
        )

    def scaled(self, unit: Floats, center: Floats | float = 0.0) -> Expectation:
        """That of center + unit · each series."""
        return Expectation(
            center + unit * self.means,
            unit**2 * self.variances,
            self.persistence,
            unit[:, None] * self.responses,
            unit**2 * self.of_mean,
        )

    def total_variances(self) -> Floats:
        total = self.variances.copy()
        total[self.steps :] += accumulated(self.responses)
        return total


def accumulated(responses: Floats) -> Floats:
    """The variance that the shocks to come have added by each step ahead."""
    return np.cumsum(np.einsum("hns,hns->hn", responses, responses), axis=0)


def difference_weights(lags: Sequence[int]) -> Floats:
    """The coefficients of ∏(1 − Bˢ), from that of B⁰."""
    product = np.ones(1)
    for lag in lags:
        product = np.pad(product, (0, lag)) - np.pad(product, (lag, 0))
    return product


def integrate(levels: Floats, changes: Expectation, lags: Sequence[int]) -> tuple[Floats, Floats]:
    """The means and variances of levels whose differences over the `lags` are the `changes`.

    Filled levels meet the observed ones on both sides. Those that no observed level is linked to
    are NaN.
    """
    integration = Integration(~np.isnan(levels), changes, lags)
    means = integration.means(levels[:, :, None], changes.means[:, :, None])
    return means[:, :, 0], integration.variances()


class Integration:
    """Least squares for the levels that were not `seen`, weighted by the errors of the changes."""

    def __init__(self, seen: Flags, changes: Expectation, lags: Sequence[int]) -> None:
        self._changes, self._weights = changes, difference_weights(lags)
        if not lags:
            return
        pinned, unlinked = _unlinked(seen, lags)
        self._unknown = unknown = ~seen & ~pinned
        self._nearest = nearest_steps(seen)
        # The unknown levels are numbered along each series in turn, and the others are -1.
        self._numbers = np.where(unknown, np.cumsum(unknown.T).reshape(unknown.T.shape).T - 1, -1)
        self._lost = unlinked | (unknown & np.isnan(changes.means[: len(seen)]))
        # Entry [d, n] is the covariance of unknowns n + d and n. A last column of 0 stands for -1.
        self._covariances = np.zeros((1, 1))
        if unknown.any():
            self._factorize()

    def means(self, levels: Floats, changes: Floats) -> Floats:
        """For (time, series, path) levels and expected changes, with those of the steps ahead."""
        weights, steps = self._weights, len(levels)
        if (reach := len(weights) - 1) == 0:
            return changes
        filled = np.nan_to_num(np.take_along_axis(levels, self._nearest[:, :, None], axis=0))
        filled = filled + self._moves(filled, np.nan_to_num(changes))
        # The last change's error lives on.
        last = np.pad(filled, ((1, 0), (0, 0), (0, 0)), "edge")[-reach - 1 :]
        surprise = np.tensordot(weights[::-1][-len(last) :], last, 1) - changes[steps - 1]
        surprise = self._decay()[:, :, None] * np.nan_to_num(surprise) * (steps > reach)
        filled[self._lost] = np.nan
        return np.concatenate([filled, summed(weights, changes[steps:] + surprise, filled)])

    def variances(self) -> Floats:
        changes, weights = self._changes, self._weights
        if (reach := len(weights) - 1) == 0:
            return changes.total_variances()
        steps, decay = changes.steps, self._decay()
        # How far each level moves if every change is 1 larger, as with an error in their mean.
        ones = np.ones((*changes.means.shape, 1))
        drifts = np.nan_to_num(self._moves(0 * ones[:steps], ones)[:, :, 0])
        past = self._covariances[0, self._numbers] + drifts**2 * changes.of_mean
        future = _inherited(self._numbers[-reach - 1 :], self._covariances, weights, decay)
        # What is left, such as the error of the mean, is much the same from step to step.
        rest = changes.variances[steps:] - decay**2 * changes.variances[steps - 1]
        future += summed(weights, np.sqrt(rest.clip(0))) ** 2
        # That error has been adding up since the series was last seen.
        ones = ones[steps:, :, 0]
        longer = summed(weights, ones, drifts) ** 2 - summed(weights, ones) ** 2
        future += longer.clip(0) * changes.of_mean
        future += accumulated(summed(weights, changes.responses))
        return np.vstack([np.where(self._unknown, past, 0.0), future])

    def _decay(self) -> Floats:
        return self._changes.persistence ** np.arange(1, len(self._changes.responses) + 1)[:, None]

    def _factorize(self) -> None:
        unknown, weights = self._unknown, self._weights
        self._equations = equations = _Equations.of(self._numbers, self._changes, weights)
        normal = (equations.design.T @ equations.design).tocoo()
        below = normal.row >= normal.col
        diagonals, columns = (normal.row - normal.col)[below], normal.col[below]
        width = max(diagonals.max() + 1, unknown[-len(weights) :].sum(axis=0).max())
        band = np.zeros((width, normal.shape[0]))
        band[diagonals, columns] = normal.data[below]
        band[0] += _RIDGE * (band[0] + 1)
        self._root, counts = cholesky_banded(band, lower=True), unknown.sum(axis=0)
        covariances = _inverse_band(self._root, counts)
        self._undetermined = covariances[0] > _UNDETERMINED
        covariances *= np.repeat(equations.scales, counts)
        self._covariances = np.pad(covariances, ((0, 0), (0, 1)))

    def _moves(self, start: Floats, changes: Floats) -> Floats:
        """What to add to the unknown levels so that their differences come nearest the changes."""
        found = np.zeros(np.broadcast_shapes(start.shape, changes[: len(start)].shape))
        if not self._unknown.any():
            return found
        equations, root = self._equations, (self._root, True)
        steps, series, design = equations.steps, equations.series, equations.design
        target = changes[steps, series] - sum(
            self._weights[lag] * start[steps - lag, series] for lag in np.flatnonzero(self._weights)
        )
        target = equations.whitening @ target
        moves = cho_solve_banded(root, design.T @ target)
        # Normal equations square the condition of a long gap, and one refinement mends that.
        moves += cho_solve_banded(root, design.T @ (target - design @ moves))
        moves[self._undetermined] = np.nan
        found[self._unknown] = moves[self._numbers[self._unknown]]
        return found


def summed(weights: Floats, changes: Floats, start: Floats | None = None) -> Floats:
    """The levels that follow `start`, or follow zeros."""
    return continued(-weights[1:], changes[:0] if start is None else start, changes)


def _unlinked(seen: Flags, lags: Sequence[int]) -> tuple[Flags, Flags]:
    """The gaps to hold fixed so that the others have one solution, and all that this decides.

    A difference over s steps links only every s-th level, so each such chain needs a value.
    """
    pinned, unlinked = np.zeros((2, *seen.shape), dtype=bool)
    for lag in sorted(set(lags), reverse=True):
        needed = sum(other % lag == 0 for other in lags)
        for first in range(lag):
            chain = slice(first, None, lag)
            free = ~(seen[chain] | pinned[chain])
            lacking = needed - (~free).sum(axis=0)
            pinned[chain] |= free & (np.cumsum(free, axis=0) <= lacking)
            unlinked[chain] |= free & (lacking > 0)
    return pinned, unlinked


@dataclass(frozen=True)
class _Equations:
    """One for each change that has an unknown level, at its step and series.

    The `design` is already multiplied by the `whitening`. `scales` are each series' unit of
    variance.
    """

    steps: Raw
    series: Raw
    design: Any
    whitening: Any
    scales: Floats

    @classmethod
    def of(cls, numbers: NDArray[np.intp], changes: Expectation, weights: Floats) -> _Equations:
        from scipy.sparse import csr_array, diags_array

        steps, reach, lags = len(numbers), len(weights) - 1, np.flatnonzero(weights)
        involved = np.zeros(numbers.shape, dtype=bool)
        for lag in lags:
            involved[reach:] |= numbers[reach - lag : steps - lag] >= 0
        series, at = np.nonzero(involved.T)
        places = numbers[at[:, None] - lags, series[:, None]]
        rows, terms = np.nonzero(places >= 0)
        shape = len(at), numbers.max() + 1
        design = csr_array((weights[lags][terms], (rows, places[rows, terms])), shape)

        variances = np.nan_to_num(changes.variances[at, series])
        scales = np.zeros(numbers.shape[1])
        np.maximum.at(scales, series, variances)
        variances = np.divide(variances, scales[series], out=np.ones(len(at)), where=variances > 0)
        variances[np.isnan(changes.means[at, series])] = _UNKNOWN
        # An AR(1) that is tied down at the end of the gap depends less on the step before.
        persistence = changes.persistence[series]
        to_end = carried(persistence, steps_until(~involved)[at, series]) ** 2
        slopes = (
            persistence * (1 - to_end) / (1 - to_end * persistence**2) * involved[at - 1, series]
        )
        new = np.maximum(variances - slopes**2 * np.roll(variances, 1), _LEAST_NEW * variances)
        whitening = diags_array([new**-0.5, -(slopes * new**-0.5)[1:]], offsets=[0, -1])
        return cls(at, series, whitening @ design, whitening, scales)


def _inverse_band(root: Floats, counts: NDArray[np.intp]) -> Floats:
    """The band of the inverse, with the series side by side so that one recursion serves all."""
    counts = counts[counts > 0]
    used = np.arange(counts.max()) < counts[:, None]
    columns = np.zeros((*used.shape, len(root)))
    columns[:, :, 0], columns[used] = 1, root.T
    invert_within_band(columns.swapaxes(0, 1)[..., None])
    return columns[used].T


def _inherited(
    numbers: NDArray[np.intp], covariances: Floats, weights: Floats, decay: Floats
) -> Floats:
    """The variance that the unknown ones of the last levels bring to the steps ahead."""
    numbers = np.pad(numbers, ((len(weights) - len(numbers), 0), (0, 0)), constant_values=-1)
    most = (numbers >= 0).sum(axis=0).max()
    own = numbers.max(axis=0)[:, None] - np.arange(most)
    unit_errors = (numbers[:, :, None] == own) & (own >= 0)
    last_change = np.tensordot(weights[::-1], unit_errors, 1)
    effects = summed(weights, decay[:, :, None] * last_change, unit_errors[1:] * 1.0)
    order = np.arange(most)
    joint = covariances[
        abs(order[:, None] - order), np.minimum(own[:, None], own[:, :, None]).clip(-1)
    ]
    return np.einsum("hna,nab,hnb->hn", effects, joint, effects, optimize=True)
