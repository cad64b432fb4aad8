"""Autoregressions of the active factors, and the mean and covariance of their forecasts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from xcmfm.core.arrays import EPSILON, Flags, Floats, cut
from xcmfm.core.autoregression import matrix_coefficients, triangle, vector_coefficients
from xcmfm.core.factors import Design

KINDS = ("var", "ar", "mar")

# A combination of factors with less than this share of the largest spread is rounding.
_EMPTY_BELOW = 1e-10
_PRODUCTS_AT_ONCE = 1 << 20

Positions = NDArray[np.intp]


@dataclass(frozen=True)
class Dynamics:
    """factors = mean + basis @ state; state = intercept + Σ coefficients @ lags + shocks @ N(0, I).

    `radius` is the largest modulus of a root: above 1, forecasts grow without bound.
    """

    mean: Floats
    basis: Floats
    states: Floats
    intercept: Floats
    coefficients: Floats
    shocks: Floats
    radius: float
    settled: bool

    def forecasts(self) -> Iterator[tuple[Floats, Floats]]:
        """The factors' mean and covariance at each step after the last, without end."""
        means, roots = self._origin()
        responses = np.zeros((len(means), *self.shocks.shape))
        response, accumulated = self.shocks, np.zeros((len(self.mean),) * 2)
        while True:
            means = _pushed(means, self.intercept + self._next(means))
            roots, responses = _pushed(roots, self._next(roots)), _pushed(responses, response)
            fresh, inherited = self.basis @ response, self.basis @ roots[0]
            accumulated += fresh @ fresh.T
            yield self.mean + self.basis @ means[0], accumulated + inherited @ inherited.T
            response = self._next(responses)

    def _next(self, lags: Floats) -> Floats:
        if lags.ndim == 2:
            return np.einsum("lij,lj->i", self.coefficients, lags)
        return np.asarray((self.coefficients @ lags).sum(axis=0))

    def _origin(self) -> tuple[Floats, Floats]:
        """The last states, newest first, and a root of their covariance.

        This is a Kalman filter from the last full set of lags, so that an empty step is carried
        through and the steps after it still count.
        """
        order, count, _ = self.coefficients.shape
        start = _run_ends(self.states, order)[-1] + 1
        means, roots = self.states[start - order : start][::-1], np.zeros((order, count, 0))
        for state in self.states[start:]:
            means = _pushed(means, self.intercept + self._next(means))
            shocks = _pushed(np.zeros((order, *self.shocks.shape)), self.shocks)
            roots = np.concatenate([_pushed(roots, self._next(roots)), shocks], axis=2)
            if not np.isnan(state).any():
                inverse = np.linalg.pinv(roots[0], _EMPTY_BELOW)
                means = means + roots @ (inverse @ (state - means[0]))
                roots = roots - roots @ inverse @ roots[0]
                means[0], roots[0] = state, 0
            roots = triangle(roots.reshape(order * count, -1).T).T.reshape(order, count, -1)
        return means, roots


def _pushed(lags: Floats, newest: Floats) -> Floats:
    return np.concatenate([newest[None], lags[:-1]])


def _run_ends(series: Floats, length: int) -> Positions:
    """The steps that end a run of `length` steps with no NaN."""
    empty = np.concatenate([[0], np.cumsum(np.isnan(series).any(axis=1))])
    return np.flatnonzero(empty[length:] == empty[:-length]) + length - 1


def count_pairs(series: Floats, order: int) -> int:
    """How many steps of a (time, factor) series are known together with all their lags."""
    return len(_run_ends(series, order + 1)) if order < len(series) else 0


def _groups(active: Flags, kind: str) -> list[tuple[Positions, tuple[int, int]]]:
    """The sets of active factors that depend on each other's past, each with its shape."""
    count = int(active.sum())
    if kind == "var":
        return [(np.arange(count), (count, 1))]
    if kind == "ar":
        return [(np.array([n]), (1, 1)) for n in range(count)]
    numbers = np.cumsum(active).reshape(active.shape) - 1
    blocks = [
        numbers[np.ix_((active == line).all(axis=1), line)] for line in np.unique(active, axis=0)
    ]
    return [(block.ravel(), (block.shape[0], block.shape[1])) for block in blocks if block.size]


def _per_factor(shape: tuple[int, int], order: int) -> float:
    rows, cols = shape
    return 1 + order * (rows**2 + cols**2 - 1) / (rows * cols)


def count_parameters(active: Flags, kind: str, order: int) -> float:
    """The most coefficients that one factor's series has to determine, with its intercept."""
    return max(_per_factor(shape, order) for _, shape in _groups(active, kind))


def fit_dynamics(series: Floats, active: Flags, kind: str, order: int) -> Dynamics:
    """Fit a (time, active factor) series that has more pairs than parameters."""
    known = series[~np.isnan(series).any(axis=1)]
    mean = known.mean(axis=0)
    basis, inverse = _coordinates(known, mean, mixed=kind == "var")
    states = (series - mean) @ inverse.T
    states[np.isnan(series).any(axis=1)] = np.nan
    count = states.shape[1]
    ends = _run_ends(states, order + 1)
    lags, targets = states[ends[:, None] - np.arange(1, order + 1)], states[ends]
    lag_means, target_means = lags.mean(axis=0), targets.mean(axis=0)
    lags, targets = lags - lag_means, targets - target_means

    coefficients, freedom = np.zeros((order, count, count)), np.empty(count)
    radius, settled = 0.0, True
    for own, shape in _groups(np.ones((count, 1), bool) if kind == "var" else active, kind):
        if kind == "mar":
            found, done = matrix_coefficients(lags[:, :, own], targets[:, own], shape)
            settled &= done
        else:
            found = vector_coefficients(lags[:, :, own], targets[:, own])
        coefficients[:, own[:, None], own] = found
        freedom[own] = len(ends) - _per_factor(shape, order)
        radius = max(radius, _radius(found))

    residuals = targets - np.tensordot(lags, coefficients, ((1, 2), (0, 2)))
    # Shocks are correlated between factors even where their dynamics are separate.
    shocks = triangle(residuals / np.sqrt(freedom)).T
    intercept = target_means - np.einsum("lij,lj->i", coefficients, lag_means)
    return Dynamics(mean, basis, states, intercept, coefficients, shocks, radius, settled)


def _coordinates(known: Floats, mean: Floats, mixed: bool) -> tuple[Floats, Floats]:
    """The maps from states to factors and back. What varies only by rounding is left out.

    A VAR is the same in any coordinates, so it is `mixed` into uncorrelated ones of unit
    variance, where neither collinear factors nor unequal scales cost digits.
    """
    deviations = (known - mean) / np.sqrt(len(known))
    if mixed:
        _, spreads, directions = np.linalg.svd(deviations, full_matrices=False)
    else:
        spreads, directions = np.linalg.norm(deviations, axis=0), np.eye(len(mean))
    floor = max(_EMPTY_BELOW * spreads.max(), 100 * EPSILON * float(np.linalg.norm(mean)))
    kept = spreads > floor
    if mixed and kept.any():
        return directions[kept].T * spreads[kept], directions[kept] / spreads[kept, None]
    return directions.T * kept, directions * kept[:, None]


def _radius(coefficients: Floats) -> float:
    order, count, _ = coefficients.shape
    companion = np.eye(order * count, k=-count)
    companion[:count] = np.hstack(list(coefficients))
    return float(abs(np.linalg.eigvals(companion)).max())


def cell_variances(design: Design, covariance: Floats) -> Floats:
    """The variance of each cell of A Z B', given the covariance of the active entries of Z.

    It is bilinear in the products of pairs of row loadings and of pairs of column loadings, so
    no array has a value for each cell and factor.
    """
    height, width = design.active.shape
    full = np.zeros((height * width,) * 2)
    full[np.ix_(design.active.ravel(), design.active.ravel())] = covariance
    paired = full.reshape(height, width, height, width).swapaxes(1, 2).reshape(height**2, -1)
    variances = np.empty((len(design.rows), len(design.cols)))
    thickness = _PRODUCTS_AT_ONCE // max(height, width) ** 2
    for rows in cut(len(design.rows), thickness):
        half = _pair_products(design.rows[rows]) @ paired
        for cols in cut(len(design.cols), thickness):
            np.matmul(half, _pair_products(design.cols[cols]).T, out=variances[rows, cols])
    return np.maximum(variances, 0, out=variances)


def _pair_products(loadings: Floats) -> Floats:
    return (loadings[:, :, None] * loadings[:, None]).reshape(len(loadings), -1)
