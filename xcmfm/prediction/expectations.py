"""What a learned model expects of a group of series, at the data's steps and after them."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from xcmfm.core.arrays import Floats
from xcmfm.core.correlation import correlation
from xcmfm.core.gaps import first_gap, last_steps
from xcmfm.core.schedule import EVERY_STEP
from xcmfm.prediction import intervals
from xcmfm.prediction.estimation import PredictionModel
from xcmfm.prediction.groups import MIN_OBSERVATIONS, Group
from xcmfm.prediction.original_units import additive_moments
from xcmfm.prediction.statespace.autoregression import OwnAutoregression
from xcmfm.prediction.statespace.edge import Edge
from xcmfm.prediction.statespace.levels import Expectation, accumulated
from xcmfm.prediction.statespace.outlook import Origins
from xcmfm.prediction.statespace.recursion import impulse_responses
from xcmfm.prediction.statespace.smoother import Bridge


class GroupPrediction:
    """Arrays are (period, series), of standardized values, unless their names say otherwise.

    The data has `steps` periods, and `ahead` more are forecast. On a schedule those ahead are
    gaps like the others, since the factors were smoothed that far. Periods are returned from
    `first`, the first one at or after the time step that was asked for, and worked out from
    `start`.
    """

    def __init__(self, model: PredictionModel, group: Group, first_step: int = 0) -> None:
        self.model, self.group, self.fit = model, group, model.conditions.fit(group)
        self.series, schedule = self.fit.model, group.schedule
        self.ahead = model.reader.ahead if schedule == EVERY_STEP else 0
        self.steps = len(group.offsets) - self.ahead
        self.smoothed = model.smoothed.on(schedule, self.steps)
        self.values, self.raw = map(self._padded, (self.fit.observations.one_step(), group.raw))
        self.seen = seen = ~np.isnan(self.values)
        self.last = last_steps(seen)

        self.own = self._autoregression()
        # A series with no run of values has no autoregression of its own.
        self._lacks_runs = np.isnan(self.own.errors).all(axis=0)
        self.share = np.where(self._lacks_runs, 1.0, model.weight)
        self.first, reach = schedule.count(first_step), group.recipe.reach
        self.start = max(min(self.first, self.steps - 1) - reach - 1, 0)
        if reach and np.isnan(self.raw).any():  # A gap's levels depend on all of its changes.
            self.start = 0
        earliest = self.last[self.share < 1].min(initial=self.start) - len(self.own.coefficients)
        earliest = min(max(earliest, sum(group.recipe.lags)), self.steps - 1)
        self.bridge = Bridge.of(seen, self.series.persistence, earliest)
        self._common, self._residual = self.bridge.variances(self.series, self.smoothed)
        counts = group.counts
        # For a short panel, and a series that it lacks, the fit stands in.
        self.counts = np.where(
            (counts > 0) & (model.steps >= MIN_OBSERVATIONS), counts, MIN_OBSERVATIONS
        )

    def _padded(self, values: Floats) -> Floats:
        if len(values) == self.steps:
            return values
        return np.pad(values * 1.0, ((0, self.steps - len(values)), (0, 0)), constant_values=np.nan)

    def _autoregression(self) -> OwnAutoregression:
        prior, count = self.model.autoregressions.get(self.group.lags), len(self.last)
        if prior is None or self.group.schedule != EVERY_STEP:
            return OwnAutoregression(
                np.zeros((1, count)), np.full((1, count), np.nan), np.ones(count)
            )
        return prior.fit(self.values)

    @cached_property
    def innovations(self) -> Floats:
        """What each residual adds to the one before it, in units of its own deviation."""
        equations = self.model.conditions.equations(self.group, self.fit)
        return self._padded(equations.innovations(self.fit.residuals))

    @cached_property
    def _by_factors(self) -> tuple[Floats, Floats]:
        """The factor model's variances but for the shocks to come, and its responses to those."""
        variances = np.zeros((self.steps + self.ahead, len(self.last)))
        variances[self.bridge.steps, self.bridge.cells] = self._common + self._residual
        if not self.ahead:
            return variances, np.zeros((0, len(self.last), 1))
        outlook = self.model.outlook
        variances[self.steps :], responses = outlook.of_series(
            self.series, self.smoothed, self.last
        )
        return variances, responses

    @cached_property
    def _origins(self) -> tuple[Origins, Floats]:
        """After a series' last value its own forecast counts, at each of the origins' places.

        It counts less as far as later values of other series have resolved the variance.
        """
        total = self.steps + self.ahead
        origins = Origins(np.where(self.share < 1, self.last, total - 1), total)
        horizons, steps, cells = origins.places()
        variances, responses = self._by_factors
        left, ahead = variances[steps, cells], steps >= self.steps
        shocks = accumulated(responses)
        left[ahead] += shocks[steps[ahead] - self.steps, cells[ahead]]
        left /= np.add(*origins.variances(self.series, self.model.dynamics))[horizons, cells]
        left = np.where(ahead, left, np.minimum(left, self._unresolved_sum[cells]))
        return origins, (1 - self.share[cells]) * np.minimum(left, 1)

    @cached_property
    def _unresolved_sum(self) -> Floats:
        """The variance of the last level of a ragged edge, over that of a blind forecast of it.

        Another series' end level says little of any one change, but much of their sum.
        """
        found = np.ones(len(self.last))
        if (edge := self._edge) is None:
            return found
        origins, ages = Origins(self.last, self.steps), self.steps - 1 - self.last[edge.ragged]
        common, residual = (
            own[ages - 1, np.flatnonzero(edge.ragged)]
            for own in origins.variances(self.series, self.model.dynamics, self.group.recipe.lags)
        )
        left = edge.variances(np.ones(edge.open.shape))[len(edge.open) - 1] + residual
        found[edge.ragged] = np.where(ages < len(edge.open), left / (common + residual), 1)
        return found.clip(max=1)

    @cached_property
    def _edge(self) -> Edge | None:
        recipe, last = self.group.recipe, last_steps(~np.isnan(self.raw))
        if not recipe.lags or recipe.transform.lags or np.isin(last, [-1, self.steps - 1]).all():
            return None
        inherited = self.model.outlook.inherited[: self.ahead]
        return Edge.of(self.series, self.smoothed, inherited, last, self.last, recipe.lags)

    @cached_property
    def _gap_scales(self) -> list[Floats]:
        """The products of the adjustments of what the factors and the residual bring to a gap.

        The first follows the local volatility of forecast errors. Both are from the period `start`.
        """
        model, steps = self.model, self.steps
        by_step = np.pad(model.common_volatility, (0, len(model.smoothed.means)), constant_values=1)
        shared = self.group.schedule.averages(by_step)[:steps, None] * self._seasons[0][:steps]
        inflation = intervals.estimation_inflation(self.counts) * model.gap_inflation
        return [
            inflation
            * shared[self.start :]
            * intervals.local_volatility(errors / np.sqrt(shared), self.start)
            for errors in (self.forecast_errors(), self.innovations)
        ]

    def means(self, values: Floats, factors: Floats) -> Floats:
        """From one-step values (period, series, path) and factors (period, factor, path).

        With the parameters and the gaps as they are, this is linear in both.
        """
        series, bridge, dynamics, steps = self.series, self.bridge, self.model.dynamics, self.steps
        factors = np.concatenate([factors, dynamics.continued(factors, self.ahead)])
        # The signal is needed only from the step before the first gap.
        first = max(first_gap(self.seen) - 1, 0)
        signal = np.tensordot(factors[first:], series.loadings, (1, 1)).swapaxes(1, 2)
        means = np.concatenate(
            [np.broadcast_to(values[:first], (first, *signal.shape[1:])), signal]
        )
        residuals, last_signal = values[first:] - means[first:steps], means[steps - 1].copy()
        means[bridge.steps, bridge.cells] += bridge.residuals(residuals, first)
        np.copyto(means[first:steps], values[first:], where=self.seen[first:, :, None])
        decay = series.persistence ** np.arange(1, self.ahead + 1)[:, None]
        means[steps:] += decay[:, :, None] * (means[steps - 1] - last_signal)

        origins, shares = self._origins
        if origins.horizons:
            apart = origins.by_own_past(self.own.coefficients, means)
            apart -= origins.by_factors(series, dynamics, factors, means)
            horizons, *places = origins.places()
            means[tuple(places)] += shares[:, None] * apart[horizons, places[1]]
        return means

    @cached_property
    def _seasons(self) -> list[Floats]:
        """The factors by which the season multiplies the variances of errors and of values."""
        group, total = self.group, self.steps + self.ahead
        if group.schedule != EVERY_STEP or group.lags not in self.model.seasons:
            return [np.ones((total, 1))] * 2
        pairs = zip(self.model.seasons[group.lags], (self.own.errors, self.values), strict=True)
        return [season.factors(own, group.places) for season, own in pairs]

    @cached_property
    def expectation(self) -> Expectation:
        """Of the prepared values with their offsets, from the period `start`.

        Its variances leave out what the factors bring to a ragged edge of levels.
        """
        group, own, share, steps, start = self.group, self.own, self.share, self.steps, self.start
        variances, responses = self._by_factors
        inflation = intervals.estimation_inflation(self.counts)
        at_origin, inherited = variances[steps - 1], variances[steps:]
        if self.ahead:
            impulses = impulse_responses(own.coefficients, np.ones(len(share)), self.ahead + 1)
            inherited = share * inherited + (1 - share) * impulses[1:] ** 2 * at_origin
            own_responses = np.sqrt(1 - share) * own.deviations * impulses[:-1]
            responses = np.dstack([np.sqrt(share)[:, None] * responses, own_responses])
            responses = intervals.unbiased_responses(responses, self.counts)
            inherited += intervals.mean_error_ahead(responses, self.counts)
            errors = self.forecast_errors() / np.sqrt(self._seasons[0][:steps])
            lately = inflation * intervals.local_volatility(errors, steps - 1)[0]
            inherited, responses = inherited * lately, responses * np.sqrt(lately)[:, None]
        common, bridge = self._common, self.bridge
        if (edge := self._edge) is not None:
            at_edge = np.zeros(self.seen.shape, bool)
            at_edge[-len(edge.open) :, edge.ragged] = edge.open
            common = common * ~at_edge[bridge.steps, bridge.cells]
        in_gaps = np.zeros((steps - start, len(share)))
        if (asked := bridge.steps >= start).any():
            places = ((bridge.steps - start) * len(share) + bridge.cells)[asked]
            parts = zip((common, self._residual), self._gap_scales, strict=True)
            in_gaps.put(places, sum(part[asked] * scales.take(places) for part, scales in parts))
        found = Expectation(
            self.means(self.values[:, :, None], self.smoothed.means[:, :, None])[start:, :, 0],
            np.vstack([in_gaps, inherited]),
            self._gap_persistence(common),
            responses,
            inflation * self._mean_variance(),
        )
        means = group.center + group.unit * (self.fit.means + found.means) + group.offsets[start:]
        return replace(found.scaled(self._unit), means=means)

    @cached_property
    def _unit(self) -> Floats:
        """That of errors, on the prepared scale."""
        return self.group.unit * np.sqrt(intervals.offset_inflation(self.group.learned_share))

    def _mean_variance(self) -> Floats:
        """The residual's; and the whole series', as far as the factors are unknown in its gaps."""
        series, own, cells, count = self.series, self.own, self.bridge.cells, len(self.last)
        least = intervals.mean_variance(series.persistence[None], series.shock, self.counts)
        most = intervals.mean_variance(own.coefficients, own.deviations, self.counts)
        signal = np.bincount(cells, minlength=count) * (series.loadings**2).sum(axis=1)
        unknown = np.divide(
            np.bincount(cells, self._common, count), signal, out=np.ones(count), where=signal > 0
        )
        return least + np.minimum(unknown, self._unresolved_sum) * (most - least).clip(0)

    def forecast_errors(self) -> Floats:
        """One step ahead: the series' own autoregression's, or else its residual's."""
        if not self._lacks_runs.any():
            return self.own.errors
        return np.where(self._lacks_runs, self.innovations, self.own.errors)

    def _gap_persistence(self, common: Floats) -> Floats:
        """The residual's and the series' own, weighted by who brings the errors in its gaps."""
        if not (self.group.recipe.reach and self.bridge.cells.size):
            return self.series.persistence
        count = len(self.share)
        shared, residual = (
            np.bincount(self.bridge.cells, own, count) for own in (common, self._residual)
        )
        share = np.divide(shared, shared + residual, out=np.zeros(count), where=shared > 0)
        whole = correlation(self.values[:-1], self.values[1:])[0]
        return share * whole + (1 - share) * self.series.persistence

    def additive_moments(self) -> tuple[Floats, Floats]:
        """The means and variances on the transform's additive scale, from the period `first`."""
        recipe, expected = self.group.recipe, self.expectation
        means, variances = additive_moments(expected, self.raw[self.start :], recipe)
        if (edge := self._edge) is not None:
            scales = (self._unit * np.sqrt(self._gap_scales[0][-len(edge.open) :]))[:, edge.ragged]
            added, last = edge.variances(scales), slice(-len(edge.open) - self.ahead, None)
            variances[last, edge.ragged] = intervals.with_edge(variances[last, edge.ragged], added)
        if self.ahead:
            errors, values = (own[self.steps :] for own in self._seasons)
            factors = intervals.seasonal_ahead(errors, values, expected.responses, recipe.reach > 0)
            variances[-self.ahead :] *= factors
        # A mean, a line or a season can pass through a few values of a series that does vary.
        counts = self.group.counts
        few = (counts > 0) & (counts < min(MIN_OBSERVATIONS, self.steps / 2))
        variances[:, few & (self.group.unit == 0)] = np.nan
        return means[self.first - self.start :], variances[self.first - self.start :]
