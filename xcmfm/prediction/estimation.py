"""What the smoother needs besides a fit's loadings, learned from the data.

What the series share is learned from a sample of them, and the factors from all. A series' own
parameters follow from those, and are worked out wherever its values are at hand.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from xcmfm.chunked.budget import Budget
from xcmfm.core.arrays import ALL, TIME, Flags, Floats
from xcmfm.core.gaps import last_steps
from xcmfm.core.schedule import EVERY_STEP
from xcmfm.errors import warn
from xcmfm.prediction.groups import MIN_OBSERVATIONS, Group, GroupReader
from xcmfm.prediction.intervals import SeasonalVariance, common_volatility
from xcmfm.prediction.passes import GroupPasses
from xcmfm.prediction.statespace.autoregression import AutoregressionPrior, Moments
from xcmfm.prediction.statespace.equations import LONGEST_LINK, Equations, SeriesModel
from xcmfm.prediction.statespace.factor_var import MOST_LAGS, FactorVar, fit_shrunk_var
from xcmfm.prediction.statespace.observations import Observations
from xcmfm.prediction.statespace.outlook import FactorOutlook, best_weight, weight_terms
from xcmfm.prediction.statespace.regressors import LARGEST_VALUE, Lags
from xcmfm.prediction.statespace.residuals import NO_PRIOR, ResidualPrior, SeriesFit, fit_series
from xcmfm.prediction.statespace.shrinkage import PersistencePrior
from xcmfm.prediction.statespace.smoother import FactorSystem, Smoothed, band_width
from xcmfm.result.matching import Matched

# The band's height, in factors times steps. Its factorization costs the square of this for each
# factor and step, and beyond it would take longer than the passes do.
_LARGEST_BAND = 600
# Five years of months, as far ahead as scenarios reach.
_LONGEST_SPAN = 60
# The band is there as each worker's share, as sums of those, as its factor and as its inverse.
_BAND_COPIES = 6


@dataclass(frozen=True)
class Conditions:
    """All that a series' parameters depend on, besides its own values.

    `error` is the usual covariance of the errors of the `factors`. There is a prior for each
    spacing of a schedule. `step_weights` are those of a robust fit.
    """

    factors: Floats
    error: Floats
    priors: dict[int, ResidualPrior]
    step_weights: Floats | None

    def fit(self, group: Group) -> SeriesFit:
        schedule = group.schedule
        error = self.error * np.dot(schedule.weights, schedule.weights)
        prior = self.priors.get(schedule.spacing, NO_PRIOR)
        weights = None if self.step_weights is None else schedule.least(self.step_weights)
        return fit_series(group.series, schedule.averages(self.factors), error, prior, weights)

    def periods(self, group: Group) -> int:
        """The most that one of a group's equations may span."""
        schedule, width = group.schedule, longest_span(self.factors.shape[1])
        return max((width - len(schedule.weights)) // schedule.spacing + 1, 2)

    def equations(self, group: Group, fit: SeriesFit) -> Equations:
        return Equations.of(fit.observations, fit.model, self.periods(group))


def longest_span(factors: int) -> int:
    """The most time steps that an observation in the factors' system may cover."""
    return min(max(_LARGEST_BAND // factors, LONGEST_LINK + 1), _LONGEST_SPAN)


@dataclass(frozen=True)
class PredictionModel:
    """`weight` is the factor model's in a forecast; the rest goes to each series' own past.

    `smoothed` covers the data's `steps`, and those ahead too where a series needs their averages.
    It was `smoothed_under` the conditions of the round before.
    `seasons` has the seasonal variances of one-step errors and of values. `extremes` are the
    data's, and `centers` the (row, col) means that were learned for series of one-step values.
    """

    reader: GroupReader
    steps: int
    conditions: Conditions
    smoothed_under: Conditions
    dynamics: FactorVar
    smoothed: Smoothed
    outlook: FactorOutlook
    autoregressions: dict[Lags, AutoregressionPrior]
    weight: float
    seasons: dict[Lags, tuple[SeasonalVariance, ...]]
    common_volatility: Floats
    gap_inflation: float
    extremes: tuple[float, float]
    has_gaps: bool
    centers: Floats

    def factors(self) -> Floats:
        """At the data's steps and at those ahead."""
        means = self.smoothed.means[: self.steps]
        return np.vstack(
            [means, self.dynamics.continued(means[:, :, None], self.reader.ahead)[..., 0]]
        )


class Estimator:
    """Learns models of a matched panel, for forecasts of so many steps `ahead`."""

    def __init__(self, matched: Matched, ahead: int, budget: Budget) -> None:
        self._steps, self._count = matched.raw.shape[TIME], matched.design().count
        self._budget, self._weights = budget, _step_weights(matched)
        self._require_band(self._steps, MOST_LAGS + 1)
        self._fitted, axes = _principal_factors(matched)
        self._importance = ((axes / abs(axes).max()) ** 2).sum(axis=0)
        self._persistence = float(matched.result.dataset.get("residual_persistence", np.nan))
        self.reader = GroupReader.of(matched, axes, ahead)

    def learn(
        self, everything: GroupPasses, sample: GroupPasses
    ) -> tuple[PredictionModel, FactorSystem]:
        steps, reader = self._steps, self.reader
        nothing = {"bands": {}, "right": np.zeros((steps, self._count))}
        total = sample.fold(partial(_white_equations, steps), "smoothing", nothing)
        smoothed = self._smoothed(total, FactorVar.white(np.eye(self._count)))
        known = _known_steps(smoothed, self._importance)
        # A few new steps cannot tell how anything persists, so the fit's own steps stand in.
        borrowed = known.sum() < min(MIN_OBSERVATIONS, (~np.isnan(self._fitted[:, 0])).sum() / 2)

        # Estimating and smoothing alternate twice, the second time with all series.
        conditions = Conditions(smoothed.means, np.zeros(0), {}, self._weights)
        for passes, last in ((sample, False), (everything, True)):
            dynamics, predictions, error = self._dynamics(smoothed, known, borrowed)
            conditions = replace(conditions, factors=smoothed.means, error=error)
            conditions = replace(conditions, priors=self._priors(sample, conditions, borrowed))
            total = passes.fold(partial(_equations, conditions), "smoothing", nothing)
            if not last or everything is not sample:
                smoothed = self._smoothed(total, dynamics)
        if everything is not sample:
            known = _known_steps(smoothed, self._importance)
            dynamics, predictions, _ = self._dynamics(smoothed, known, borrowed)
        # The factors' averages over periods that lie ahead, or are not over, are smoothed too.
        spacing = reader.preparation.spacing
        system = self._system(total, dynamics, steps + (reader.ahead + spacing) * (spacing > 1))
        smoothed = system.smooth(total["right"])
        _warn_of_long_spans(total.get("too long", []), steps, self._count)

        final = replace(conditions, factors=smoothed.means[:steps])
        moments = {} if borrowed else sample.fold(partial(_own_moments, final), "own lags", {})
        own = {lags: AutoregressionPrior.of(found, lags) for lags, found in moments.items()}
        blank = {"weight": np.zeros((2, steps)), "volatility": np.zeros((2, steps)), "seasons": {}}
        terms = sample.fold(partial(_terms, final, predictions, own), "weighing", blank)
        extremes, centers = total.get("extremes", [np.nan]), np.full(reader.numbers.size, np.nan)
        for numbers, own_centers in total.get("centers", []):
            centers[numbers] = own_centers
        model = PredictionModel(
            reader=reader,
            steps=steps,
            conditions=final,
            smoothed_under=conditions,
            dynamics=dynamics,
            smoothed=smoothed,
            outlook=FactorOutlook.of(smoothed.until(steps), dynamics, reader.ahead),
            autoregressions=own,
            weight=best_weight(*terms["weight"]) if own else 1.0,
            seasons={
                lags: tuple(map(SeasonalVariance.of, np.concatenate(halves, axis=1)))
                for lags, halves in terms["seasons"].items()
            },
            common_volatility=common_volatility(*terms["volatility"]),
            gap_inflation=1.0,
            extremes=(float(np.fmin.reduce(extremes)), float(np.fmax.reduce(extremes))),
            has_gaps=bool(total.get("gaps")),
            centers=centers[reader.numbers],
        )
        return model, system

    def _require_band(self, steps: int, width: int) -> None:
        purpose = f"the system of {self._count:,} factor(s) at {steps:,} time steps"
        remedy = "use fewer steps" + ", or a fit of lower ranks" * (self._count > 1)
        self._budget.require(_BAND_COPIES * 8 * steps * width * self._count**2, purpose, remedy)

    def _system(self, total: dict[Any, Any], dynamics: FactorVar, steps: int) -> FactorSystem:
        self._require_band(steps, max((band_width(*key) for key in total["bands"]), default=0))
        return FactorSystem.of(total["bands"], dynamics, steps)

    def _smoothed(self, total: dict[Any, Any], dynamics: FactorVar) -> Smoothed:
        return self._system(total, dynamics, self._steps).smooth(total["right"])

    def _dynamics(
        self, smoothed: Smoothed, known: Flags, borrowed: bool
    ) -> tuple[FactorVar, Floats, Floats]:
        """With the factors' one-step predictions, and their error at a typical observed cell."""
        covariances = smoothed.covariances[known if known.any() else ALL, 0]
        factors = np.where(known[:, None], smoothed.means, np.nan)
        dynamics, predictions = fit_shrunk_var(factors, self._importance, covariances.mean(axis=0))
        if borrowed:
            dynamics = fit_shrunk_var(self._fitted, self._importance, 0 * covariances[0])[0]
        # Observed cells are where the factors are known best, so they see the harmonic mean.
        return dynamics, predictions, np.linalg.inv(np.linalg.inv(covariances).mean(axis=0))

    def _priors(
        self, sample: GroupPasses, conditions: Conditions, borrowed: bool
    ) -> dict[int, ResidualPrior]:
        found = sample.fold(partial(_residual_statistics, conditions), "residuals", {})
        priors = {
            spacing: ResidualPrior.of(own["correlations"], np.concatenate(own["variances"]))
            for spacing, own in found.items()
        }
        if borrowed and np.isfinite(self._persistence) and 1 in priors:
            priors[1] = replace(priors[1], persistence=PersistencePrior.fixed(self._persistence))
        return priors


def _principal_factors(matched: Matched) -> tuple[Floats, Floats]:
    """The fit's factors in their principal axes with unit variance, and the matrix back."""
    factors = matched.result.active_factors().astype(np.float64)
    known = ~np.isnan(factors).any(axis=1)
    size = abs(factors[known]).max(initial=0) or 1.0
    deviations = (factors - factors[known].sum(axis=0) / max(known.sum(), 1)) / size
    variances, axes = np.linalg.eigh(deviations[known].T @ deviations[known] / max(known.sum(), 1))
    spreads = np.sqrt(np.maximum(variances, 1e-12 * variances[-1] or 1.0))
    return deviations @ axes / spreads, axes * spreads * size


def _step_weights(matched: Matched) -> Floats | None:
    """A robust fit's, found by label; 1 at the steps that it did not have."""
    result = matched.result
    if not result.options.settings.robust:
        return None
    fitted, given = (
        pd.Index(time.labels()) for time in (result.axis(TIME), matched.raw.axes[TIME])
    )
    return np.asarray(pd.Series(result.step_weights(), fitted).reindex(given, fill_value=1.0))


def _known_steps(smoothed: Smoothed, importance: Floats) -> Flags:
    """Those whose own cells say at least half as much of the factors as the best step's do."""
    unexplained = smoothed.covariances[:, 0].diagonal(axis1=1, axis2=2) @ importance
    explained = 1 - unexplained / importance.sum()
    return explained > explained.max() / 2


def _share(
    group: Group, observations: Observations, equations: Equations, steps: int, lag: int = 0
) -> Any:
    """A group's share of the factors' system, whose band is to reach at least that `lag`."""
    right = equations.weighted(observations.values) @ equations.series.loadings
    return {
        "bands": {(group.schedule, apart): own for apart, own in equations.band(lag).items()},
        "right": group.schedule.spread(right, steps),
    }


def _white_equations(steps: int, group: Group) -> dict[str, Any]:
    """To start with, residuals are white and as large as the fit found them."""
    series = group.series
    model = SeriesModel(series.loadings, np.zeros(len(series.variance)), series.variance)
    # Without the changes across gaps, which would widen the band, unless there are no others.
    width = 1 + LONGEST_LINK * bool((series.unseen == 1).all())
    return _share(
        group, series.observations, Equations.of(series.observations, model, width), steps
    )


def _edge_lag(conditions: Conditions, group: Group, observations: Observations) -> int:
    """How many periods back the band must reach, as far as it may, to hold the last values.

    The errors of forecasts and of the last gaps depend on each series' last value.
    """
    periods = len(conditions.factors) if group.schedule == EVERY_STEP else len(group.offsets)
    last = last_steps(~np.isnan(observations.values))
    ages, linked = periods - 1 - last[last >= 0], LONGEST_LINK // group.schedule.spacing
    most = conditions.periods(group) - 1 if group.recipe.lags else linked
    ages = ages.clip(max=most) if group.recipe.spacing > 1 else ages[ages <= most]
    return int(ages.max(initial=0))


def _equations(conditions: Conditions, group: Group) -> dict[str, Any]:
    fit = conditions.fit(group)
    equations, steps = conditions.equations(group, fit), len(conditions.factors)
    lag = _edge_lag(conditions, group, fit.observations)
    found = _share(group, fit.observations, equations, steps, lag)
    if group.recipe.spacing == 1:
        found["centers"] = [(group.numbers, group.center + group.unit * fit.means)]
    found["gaps"] = int(np.isnan(group.raw).any())
    found["too long"] = group.schedule.covered(len(group.raw))[equations.too_long, 0].tolist()
    found["extremes"] = [
        own.reduce(group.raw, axis=None, initial=np.nan) for own in (np.fmin, np.fmax)
    ]
    return found


def _warn_of_long_spans(ends: list[int], steps: int, factors: int) -> None:
    """One that ends the data is likely a scenario, which is meant to move the other series."""
    if count := ends.count(steps - 1):
        warn(
            f"{count:,} value(s) at the last step come after a gap of over "
            f"{longest_span(factors)} steps. Each moves its own series, but not the factors or the "
            "other series. To move those, give values along the way too."
        )


def _residual_statistics(conditions: Conditions, group: Group) -> dict[int, Any]:
    fit = conditions.fit(group)
    variances = fit.model.variance[~np.isnan(fit.residuals).all(axis=0)]
    return {group.schedule.spacing: {"correlations": fit.correlations, "variances": [variances]}}


def _own_moments(conditions: Conditions, group: Group) -> dict[Lags, Moments]:
    if group.schedule != EVERY_STEP:
        return {}
    moments = Moments.of(conditions.fit(group).observations.one_step(), group.lags)
    return {group.lags: moments} if len(moments.by_series) else {}


def _terms(
    conditions: Conditions,
    predictions: Floats,
    autoregressions: dict[Lags, AutoregressionPrior],
    group: Group,
) -> dict[str, Any]:
    """A group's share of what the weight and the volatilities need."""
    if group.schedule != EVERY_STEP:
        return {}
    fit = conditions.fit(group)
    innovations = conditions.equations(group, fit).innovations(fit.residuals)
    squares = np.nan_to_num(innovations).clip(-LARGEST_VALUE, LARGEST_VALUE) ** 2
    found: dict[str, Any] = {
        "volatility": np.array([squares.sum(axis=1), (~np.isnan(innovations)).sum(axis=1)]),
    }
    if group.lags in autoregressions:
        values = fit.observations.one_step()
        alone = autoregressions[group.lags].fit(values).errors
        by_factors = fit.model.factor_errors(values, conditions.factors, predictions)
        found["weight"] = weight_terms(by_factors, alone)
        halves = [SeasonalVariance.halves(own, group.places) for own in (alone, values)]
        found["seasons"] = {group.lags: [np.array(halves)[:, ~np.isnan(alone).all(axis=0)]]}
    return found
