"""Each series' mean, loadings and residual AR(1), given the factors.

Series have about unit variance, and the factors are uncorrelated with unit variance.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from xcmfm.core.arrays import Flags, Floats
from xcmfm.core.gaps import without_gaps
from xcmfm.prediction.statespace.equations import (
    LONGEST_LINK,
    SeriesModel,
    symmetric,
    triangle_products,
)
from xcmfm.prediction.statespace.observations import Observations, correlation_of
from xcmfm.prediction.statespace.shrinkage import Correlations, PersistencePrior

# What the fit knows of a series' variance counts for this many of its values, so that it decides
# only where new data has next to none.
VALUES_OF_THE_FIT = 2
# Without some pooling, a series that one factor follows closely would soon be that factor alone.
# A tenth is a round figure, chosen with the panels of the benchmark in view.
_SHARE_OF_TYPICAL_VARIANCE = 0.1
# An exact fit has no residual, but the equations divide by its variance.
LEAST_VARIANCE = 1e-8
# A series that lacks less of the record keeps the fit's loadings, which saves the work.
_REFITTED_FROM = 0.2


@dataclass(frozen=True)
class Standardized:
    """Observations, and what the fit says of their series.

    `unseen` is the share of the record in which the fit could see no one-step value. A series with
    `own_mean` has enough values to tell its mean.
    """

    observations: Observations
    loadings: Floats
    variance: Floats
    unseen: Floats
    own_mean: Flags


@dataclass(frozen=True)
class ResidualPrior:
    """What the series of a panel have in common."""

    persistence: PersistencePrior
    variance: float | None = None

    @classmethod
    def of(cls, correlations: Correlations, variances: Floats) -> ResidualPrior:
        typical = float(np.median(variances)) if variances.size else None
        return cls(PersistencePrior.of(correlations), typical)


NO_PRIOR = ResidualPrior(PersistencePrior({}))


@dataclass(frozen=True)
class SeriesFit:
    """The `observations` are less their `means`, and the `residuals` are theirs."""

    model: SeriesModel
    means: Floats
    observations: Observations
    residuals: Floats
    correlations: Correlations


def fit_series(
    series: Standardized,
    factors: Floats,
    error: Floats,
    prior: ResidualPrior,
    weights: Floats | None = None,
) -> SeriesFit:
    """`error` is the usual covariance of the factors' errors.

    The `weights` of a robust fit multiply the steps, for all but the variance: outliers can recur.
    """
    observations, loadings = series.observations, series.loadings
    residuals = observations.values - observations.averaged(factors @ loadings.T)
    by_step = np.ones(len(factors)) if weights is None else weights**2
    lengths = observations.lengths() * by_step[:, None]
    if (refitted := series.unseen >= _REFITTED_FROM).any():
        loadings = loadings.copy()
        loadings[refitted] += _ridge(series, residuals, lengths, refitted, factors, prior)
        residuals = observations.values - observations.averaged(factors @ loadings.T)
    totals = by_step @ observations.weighted(observations.known(residuals))
    means = totals / np.maximum(lengths.sum(axis=0), 1) * series.own_mean
    residuals -= means
    one_step = observations.with_values(residuals).one_step()
    one_step = one_step if weights is None else one_step * weights[:, None]
    correlations = Correlations.of(one_step, LONGEST_LINK)
    persistence = prior.persistence.persistence(correlations)

    known, counts = observations.known(residuals), observations.counts
    squares = np.einsum("tn,tn->n", known, known)
    for span in observations.spans:  # An average has only a share of a one-step value's variance.
        share = correlation_of(span.weights, span.weights, 0, persistence[span.cells])
        np.add.at(squares, span.cells, known[span.steps, span.cells] ** 2 * (1 / share - 1))
    # The factors were fitted to these cells, so the residuals lack that share of their variance.
    squares += counts * (loadings @ error * loadings).sum(axis=1)
    variance = (squares + VALUES_OF_THE_FIT * series.variance) / (counts + VALUES_OF_THE_FIT)
    if prior.variance is not None:
        variance += _SHARE_OF_TYPICAL_VARIANCE * (prior.variance - variance)
    model = SeriesModel(loadings, persistence, np.maximum(variance, LEAST_VARIANCE))
    centered = observations.with_values(observations.values - means)
    return SeriesFit(model, means, centered, residuals, correlations)


def _ridge(
    series: Standardized,
    residuals: Floats,
    lengths: Floats,
    chosen: Flags,
    factors: Floats,
    prior: ResidualPrior,
) -> Floats:
    """What to add to the loadings of some series, fitted together with their means.

    The fit centers a series that starts late on its own period, which biases its loadings. They
    are therefore a prior here, which is as loose as the share of the series that the fit lacked.
    """
    count, observations = factors.shape[1], series.observations
    terms = np.column_stack([factors, np.ones(len(factors))])
    weights = (lengths * ~np.isnan(observations.one_step()))[:, chosen].T
    residuals = without_gaps(residuals)
    normal, right = weights @ triangle_products(terms), (weights * residuals[:, chosen].T) @ terms
    numbers = np.cumsum(chosen) - 1
    for span in observations.spans:
        steps, cells = (own[chosen[span.cells]] for own in (span.steps, span.cells))
        ends, which = np.unique(steps, return_inverse=True)
        averages = np.tensordot(
            terms[ends[:, None] - np.arange(len(span.weights))], span.weights, (1, 0)
        )
        shares = np.zeros((2, len(normal), len(ends)))
        shares[:, numbers[cells], which] = lengths[steps, cells] * np.array(
            [np.ones(len(steps)), residuals[steps, cells]]
        )
        normal += shares[0] @ triangle_products(averages)
        right += shares[1] @ averages
    normal = symmetric(normal, count + 1)
    means = normal[:, :-1, -1] / np.maximum(normal[:, -1:, -1], 1) * series.own_mean[chosen, None]
    right = right[:, :-1] - means * right[:, -1:]
    normal = normal[:, :-1, :-1] - means[:, :, None] * normal[:, None, -1, :-1]

    loadings, rho = series.loadings[chosen], max(prior.persistence.typical, 0)
    spread = np.eye(count) / count + loadings[:, :, None] * loadings[:, None]
    # Persistent residuals are worth fewer independent ones.
    noise = series.variance[chosen] * (1 + rho) / (1 - rho)
    spread *= (series.unseen[chosen] ** 2 / noise)[:, None, None]
    return np.linalg.solve(np.eye(count) + spread @ normal, spread @ right[:, :, None])[:, :, 0]
