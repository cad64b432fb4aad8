"""Raw values as the smoother sees them: standardized observations, in groups of like series."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xcmfm.chunked.signal import checked
from xcmfm.core.arrays import ALL, COL, ROW, Floats, Raw, Region, cut, flat
from xcmfm.core.factors import Design
from xcmfm.core.schedule import EVERY_STEP, Schedule
from xcmfm.panel.panel import describe_places
from xcmfm.prediction.statespace.observations import Observations, Positions
from xcmfm.prediction.statespace.regressors import Lags
from xcmfm.prediction.statespace.residuals import LEAST_VARIANCE, VALUES_OF_THE_FIT, Standardized
from xcmfm.preparation.applying import Preparation, differences
from xcmfm.preparation.steps import Recipe
from xcmfm.result.matching import Matched

# From this many values on, new data is trusted for a mean or for dynamics, and not the fit. A mean
# of so many has an error of under a quarter of a standard deviation.
MIN_OBSERVATIONS = 20
# Scattered gaps do not bias a fit's loadings, so a series counts as unseen only for those tenths
# of the record in which it has no value.
_PARTS = 10
# A constant differs from its mean by about this share of it, which is no sign of variation.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Group:
    """Series of a block that share a recipe and a schedule. Arrays are (period, series).

    A period is a time step, or on a `schedule` the steps of one value. The `recipe`'s lags count
    periods. A prepared value is `center` + `unit` · a standardized one. `cells` are the series'
    positions in the block, and `numbers` those in the fit. `raw` ends with the last period that is
    over; `offsets` and the `places` in the seasonal cycle go on through those ahead.
    """

    cells: Positions
    numbers: Positions
    recipe: Recipe
    schedule: Schedule
    raw: Raw
    offsets: Floats
    places: Positions
    lags: Lags
    learned_share: Floats
    center: Floats
    unit: Floats
    counts: Floats
    series: Standardized


@dataclass(frozen=True)
class GroupReader:
    """What a fit says of each (row, col). Its active factors are `axes` @ the smoother's.

    `noise` is the deviation of a series' residual, and `ahead` the steps that follow the data.
    """

    preparation: Preparation
    design: Design
    axes: Floats
    center: Floats
    scale: Floats
    noise: Floats
    numbers: Positions
    centered: bool
    ahead: int

    @classmethod
    def of(cls, matched: Matched, axes: Floats, ahead: int) -> GroupReader:
        center, varies = matched.cells("center"), ~matched.cells("constant").astype(bool)
        describe = partial(describe_places, matched.raw.axes)
        plain = Preparation((Recipe(),), np.zeros(center.shape, np.int16), describe)
        return cls(
            matched.preparation(ahead) or plain,
            matched.design(),
            axes,
            center,
            matched.cells("scale") * varies,
            np.sqrt(matched.cells("residual_variance")) * varies,
            matched.positions[ROW][:, None] * center.shape[1] + matched.positions[COL],
            matched.result.options.settings.center,
            ahead,
        )

    def at(self, rows: Positions, cols: Positions) -> GroupReader:
        """The reader of a panel of some rows and columns."""
        cells: Any = np.ix_(rows, cols)
        return replace(
            self,
            preparation=self.preparation.at(rows, cols),
            design=Design(self.design.rows[rows], self.design.cols[cols], self.design.active),
            **{
                name: getattr(self, name)[cells] for name in ("center", "scale", "noise", "numbers")
            },
        )

    def groups(self, block: Raw, region: Region) -> Iterator[Group]:
        """Of a raw block of whole series. Those of which nothing is known, as land, are in none."""
        preparation, raw, steps = self.preparation, checked(flat(block)), len(block)
        preparation.require_domain(raw, region)
        with_ahead = slice(0, steps + self.ahead), region[ROW], region[COL]
        fitted = ~np.isnan(self.center[region[ROW:]]).ravel()
        for recipe, schedule, cells in preparation.schedules(raw, region):
            # Differences may have left the fit no value of a series whose levels still tell.
            cells = cells[
                fitted[cells] | (bool(recipe.lags) and ~np.isnan(raw[:, cells]).all(axis=0))
            ]
            if not cells.size:
                continue
            own = ALL if len(cells) == len(fitted) else cells
            # Indexing would put time innermost, and arrays of unlike layouts are slow to combine.
            own_raw = raw if own is ALL else raw.take(cells, axis=1)
            prepared, offsets = preparation.of_series(own_raw, recipe, with_ahead, own)
            lags, mass = tuple(lag // recipe.spacing for lag in recipe.lags), 1
            if recipe.interpolated:
                lags, mass, schedule = recipe.step_lags, recipe.mass, EVERY_STEP
            over = slice(schedule.first, max(steps - schedule.lead, 0), schedule.spacing)
            recipe, own_raw = replace(recipe, lags=lags), own_raw[over]
            values = differences(own_raw, recipe) if mass > 1 else prepared[over]
            observations, own_offsets = Observations(values), offsets[schedule.stamps]
            if lags and np.isnan(own_raw).any():
                levels = recipe.transform.apply(own_raw)
                observations = Observations.across_gaps(values, levels, lags, own_offsets)
            places, season, cycles = preparation.cycle(recipe, steps + self.ahead)
            yield Group(
                cells,
                self.numbers[region[ROW:]].ravel()[own],
                recipe,
                schedule,
                own_raw,
                own_offsets,
                places[schedule.stamps],
                Lags.of(len(values), season, cycles),
                preparation.learned_share((region[ROW], region[COL]))[own],
                *self._standardized(observations, recipe, schedule, mass, region, own),
            )

    def _standardized(
        self,
        observations: Observations,
        recipe: Recipe,
        schedule: Schedule,
        mass: int,
        region: Region,
        own: Positions | slice,
    ) -> tuple[Floats, Floats, Floats, Standardized]:
        """The fit's center and scale are of values that sum `mass` of these series' changes."""
        center, scale, noise = (
            cells[region[ROW:]].ravel()[own] for cells in (self.center, self.scale, self.noise)
        )
        center, scale, noise = center / mass, scale / mass, noise / np.sqrt(mass)
        values, seen = observations.values, observations.counts
        counts = np.broadcast_to(observations.lengths().sum(axis=0), seen.shape)
        totals = observations.weighted(observations.known(values)).sum(axis=0)
        means = totals / np.maximum(counts, 1)
        deviations = observations.known(values - means)
        squares = np.einsum("tn,tn->n", observations.weighted(deviations), deviations)
        deviations = np.sqrt(squares / np.maximum(seen, 1))
        deviations[deviations <= _ROUNDING * abs(means)] = 0

        spanned = np.zeros(len(seen), bool)
        for span in observations.spans:
            spanned[span.cells] = True
        fitted = ~np.isnan(center)
        # The fit's center knows nothing of the changes across gaps.
        own_mean = spanned & (~fitted | (len(values) >= MIN_OBSERVATIONS))
        own_mean |= fitted & (counts >= (MIN_OBSERVATIONS if self.centered else 1))
        center = np.where(own_mean, means, center)
        loadings = self.design.lines(*region[ROW:])[own] @ self.axes
        loadings *= np.where(fitted, scale, 0)[:, None]
        noise = np.where(np.isnan(noise), deviations, noise)
        by_fit = np.hypot(np.linalg.norm(loadings, axis=1), noise)
        by_data = np.hypot(deviations, (means - center) * (seen > 0))
        share = seen / (seen + VALUES_OF_THE_FIT)
        unit = np.hypot(np.sqrt(share) * by_data, np.sqrt(1 - share) * by_fit)
        unit[np.isnan(unit) | (own_mean & (seen > 1) & (by_data == 0))] = 0

        # A series that does not vary says nothing, and so is all gaps.
        inverse = np.divide(1, unit, out=np.zeros(unit.shape), where=unit > 0)
        values = values - center
        values *= np.where(unit > 0, inverse, np.nan)
        lacking = np.isnan(observations.one_step()[recipe.reach :])
        parts = [
            lacking[part].all(axis=0) for part in cut(len(lacking), -(-len(lacking) // _PARTS))
        ]
        covered = 1 - np.mean(parts, axis=0) if parts else 0
        series = Standardized(
            observations.with_values(values),
            loadings * inverse[:, None],
            np.maximum((noise * inverse) ** 2, LEAST_VARIANCE),
            (1 - covered / schedule.spacing) * (seen > 0) * (unit > 0),
            own_mean,
        )
        return center, unit, counts, series
