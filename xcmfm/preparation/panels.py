"""A panel prepared: its recipes checked from its labels, then learned from its values."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xcmfm.chunked.budget import Budget
from xcmfm.chunked.store import Store
from xcmfm.core.arrays import ALL, TIME, Floats, Raw, cut, is_lazy
from xcmfm.errors import CMFMError, warn
from xcmfm.panel.panel import Panel, describe_places
from xcmfm.preparation.applying import Preparation
from xcmfm.preparation.assigning import (
    AggregationSpec,
    Codes,
    PrepareSpec,
    Words,
    assign_aggregation,
    assign_recipes,
)
from xcmfm.preparation.faults import refuse_gaps, refuse_infinities
from xcmfm.preparation.learning import Survey, survey
from xcmfm.preparation.seasons import Seasons, read_seasons
from xcmfm.preparation.spacing import calendar_of, find_spacing, spaced_recipes
from xcmfm.preparation.steps import Recipe, WithRecipes
from xcmfm.preparation.tail import Tail, steps_to_search

# A fit needs a lagged pair, and one more step.
_LEAST_STEPS = 3
# Threads prepare slices of about this many values. A slice also reads the steps that it looks back
# to, and so is at least this many times as long as those.
_SLICE_VALUES, _LEAST_REACHES = 1 << 21, 8


@dataclass(frozen=True)
class PreparationPlan(WithRecipes):
    """What `prepare` asks of a panel. Making one reads no values.

    `words` are those of `aggregation`. `series_spacing` is there if `learn_spaced` looked for it.
    """

    recipes: tuple[Recipe, ...]
    codes: Codes
    seasons: Seasons | None
    words: Words | None = None
    series_spacing: Raw | None = None

    def errors(self, estimates: Floats, truth: Floats) -> Floats:
        """Between raw values as (..., row, col), on each series' additive scale."""
        errors = np.empty(estimates.shape)
        for code, recipe in enumerate(self.recipes):
            own = self.codes == code
            errors[..., own] = recipe.transform.errors(estimates[..., own], truth[..., own])
        return errors


@dataclass(frozen=True)
class PreparedPanel:
    """`panel` starts after the steps that are used up."""

    plan: PreparationPlan
    preparation: Preparation
    panel: Panel
    tail: Tail | None

    @property
    def nbytes(self) -> int:
        """The memory that the prepared values, what was learned, and the tail hold."""
        values, learned = self.panel.values(), self.preparation.learned
        arrays = [] if is_lazy(values) else [values]
        if learned is not None:
            arrays += [learned.means, learned.slopes]
        if self.tail is not None:
            arrays += [self.tail.values, self.tail.ages]
        return sum(array.nbytes for array in arrays)


def read_plan(
    panel: Panel, spec: PrepareSpec, aggregation: AggregationSpec = "last"
) -> PreparationPlan | None:
    """None if there is nothing to do."""
    words = assign_aggregation(panel, aggregation)
    recipes, codes = assign_recipes(panel, spec)
    if recipes == (Recipe(),) and words is None:
        return None
    return _checked_plan(panel, recipes, codes, words)


def _checked_plan(
    panel: Panel, recipes: tuple[Recipe, ...], codes: Codes, words: Words | None
) -> PreparationPlan:
    longest, time = max(recipes, key=lambda recipe: recipe.reach), panel.axes[TIME]
    if longest.reach + _LEAST_STEPS > time.size:
        raise CMFMError(
            f"The steps {longest} need at least {longest.reach + _LEAST_STEPS} time steps, but "
            f"there are {time.size}. Use a longer series, or shorter differences."
        )
    return PreparationPlan(recipes, codes, read_seasons(time, recipes), words)


def learn(
    panel: Panel, plan: PreparationPlan, store: Store, budget: Budget, kept: int = 0, ahead: int = 0
) -> tuple[Preparation, Survey]:
    """Learn from the store, which has the panel's shape, and refuse what cannot be prepared.

    The preparation also covers `ahead` steps after the panel's.
    """
    seasons, regressors = plan.seasons, None
    if seasons is not None:
        regressors = seasons.regressors(panel.axes[TIME])
        numbers = len(seasons.phases) + len(seasons.covariate_names)
        purpose = f"{numbers} seasonal means and slopes of each series"
        budget.require(2 * 8 * numbers * plan.codes.size, purpose, "fit fewer series")
    describe = partial(describe_places, panel.axes)
    calendar = calendar_of(panel.axes[TIME]) if plan.words is not None else None
    preparation = Preparation(plan.recipes, plan.codes, describe, regressors, calendar=calendar)
    found = survey(store, preparation, seasons, kept)
    refuse_infinities(panel, found.infinities)
    if found.refused.count:
        raise preparation.domain_error(found.refused.places, found.refused.count)
    if seasons is not None and ahead:
        regressors = seasons.regressors(panel.axes[TIME], ahead)
    return replace(preparation, regressors=regressors, learned=found.learned), found


def learn_spaced(
    panel: Panel, plan: PreparationPlan, store: Store, budget: Budget, tail: bool, ahead: int = 0
) -> tuple[PreparationPlan, Preparation, Survey]:
    """As `learn`, after giving series that skip steps the recipes that suit their spacing.

    With `tail`, the survey keeps the last steps that undoing the differences needs.
    """

    def learned(plan: PreparationPlan) -> tuple[PreparationPlan, Preparation, Survey]:
        kept = steps_to_search(store.shape, plan.reach) if tail else 0
        return plan, *learn(panel, plan, store, budget, kept, ahead)

    if plan.words is None and not (plain := learned(plan))[2].sparse:
        return plain
    spacing = find_spacing(panel, plan.words, store, budget)
    if spacing.max() > 1 and not (spacing == 1).any():
        if plan.words is None:
            return plain
        raise CMFMError(
            "aggregation is for series that are seen less often than others, but all are seen "
            f"every {spacing[spacing > 0].min()} steps or more. Drop the empty steps, and leave "
            "aggregation out."
        )
    recipes, codes = spaced_recipes(plan.recipes, plan.codes, spacing, plan.words)
    if recipes == plan.recipes and plan.words is None:
        return replace(plan, series_spacing=spacing), *plain[1:]
    return learned(
        replace(_checked_plan(panel, recipes, codes, plan.words), series_spacing=spacing)
    )


def prepare_panel(
    panel: Panel, plan: PreparationPlan, store: Store, budget: Budget, complete: bool = False
) -> PreparedPanel:
    """Learn from the panel's store in one pass. The prepared values are lazy if the raw are.

    With `complete`, gaps are refused.
    """
    plan, preparation, found = learn_spaced(panel, plan, store, budget, tail=True)
    if complete:
        refuse_gaps(panel, found.gaps)
    _warn_of_series(panel, plan, found)
    tail = None if found.last_steps is None else Tail.of(found.last_steps, plan.reach)
    whole = panel.with_values(prepared_values(preparation, store, budget))
    return PreparedPanel(plan, preparation, whole.at_steps(slice(plan.used_up, None)), tail)


def prepared_values(preparation: Preparation, store: Store, budget: Budget) -> Any:
    """Where a prepared copy of data in memory has no room, it is made again in each pass."""
    values = store.array
    if store.lazy:
        return preparation.of(values)
    if 8 * values.size > budget.ceiling / 2:
        import dask.array as da

        steps = max(budget.slice_bytes // (8 * preparation.codes.size), 1)
        return preparation.of(da.from_array(values, (steps, -1, -1), name=False))
    prepared = np.empty(values.shape)

    def prepare(steps: slice) -> int:
        block = values[max(steps.start - preparation.reach, 0) : steps.stop]
        prepared[steps] = preparation.apply_after_halo(block, (steps, ALL, ALL))
        return 0

    thickness = max(
        _SLICE_VALUES // preparation.codes.size, _LEAST_REACHES * (preparation.reach + 1)
    )
    store.sum_over(prepare, cut(len(values), thickness), "preparing")
    return prepared


def _warn_of_series(panel: Panel, plan: PreparationPlan, found: Survey) -> None:
    def named(flags: Any) -> str:
        return f"{np.count_nonzero(flags):,} series, {panel.describe_series(flags)}"

    if (lost := found.spacing > 0).any():
        apart = round(float(np.median(found.spacing[lost])))
        if apart > 1 and not found.survivors:
            recipe = plan.recipes[plan.codes[lost][0]]
            longer = replace(recipe, lags=tuple(math.lcm(lag, apart) for lag in recipe.lags))
            fix = f"Use {longer.option}" if len(plan.recipes) == 1 else f"Give each diff({apart})"
            raise CMFMError(
                f"Differences leave no value of any series. They are observed about every {apart} "
                f"steps. {fix}. If they share their empty steps, give lags=[{apart}] "
                f"(--lags {apart},) too, or drop those steps."
            )
        cause = "They are too short for these steps."
        if apart > 1:
            cause = (
                f"Their values lie about {apart} steps apart, but not evenly. predict (xcmfm "
                "predict) still fills and forecasts them, from their changes across the gaps."
            )
        warn(f"Differences leave no value of {named(lost)}, so the fit leaves them out. {cause}")
    if found.unsure.any():
        warn(
            "Too little of the year is observed to tell the annual cycle of "
            f"{named(found.unsure)}. Their predictions will be poor in the other seasons."
        )
