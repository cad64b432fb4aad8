"""The recipes of a fit and what they learned: put in a result, and read back for any data."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xcmfm.core.arrays import ALL, COL, ROW, TIME, Floats, Raw
from xcmfm.errors import CMFMError, warn
from xcmfm.panel.dims import Dims
from xcmfm.panel.labels import Axis
from xcmfm.panel.panel import Axes, Panel, describe_places
from xcmfm.panel.stacks import Labelled
from xcmfm.panel.time.clock import step_of
from xcmfm.panel.time.order import time_order
from xcmfm.panel.time.spacing import EVEN_WITHIN
from xcmfm.preparation.applying import Learned, Preparation
from xcmfm.preparation.panels import PreparedPanel
from xcmfm.preparation.spacing import calendar_of
from xcmfm.preparation.tail import Tail
from xcmfm.preparation.transforms import IDENTITY
from xcmfm.result.options import StoredPreparation
from xcmfm.result.reading import Result
from xcmfm.result.schema import PREPARATION_NAMES

Positions = Mapping[int, NDArray[np.intp]]


def stored_preparation(panel: Panel, prepared: PreparedPanel) -> StoredPreparation:
    time, plan = panel.axes[TIME], prepared.plan
    return StoredPreparation(plan.recipes, plan.seasons, time.size, _end(time))


def _end(time: Axis) -> str:
    """The last label, in a form that a file's encoding of times does not change."""
    last = time.labels()[-1:]
    return str((last.astype("M8[s]") if last.dtype.kind == "M" else last)[0])


def with_preparation(
    variables: Mapping[str, xr.Variable], prepared: PreparedPanel, dims: Dims
) -> dict[str, xr.Variable]:
    """A result's variables with gaps at the steps that were used up, and those of `prepare`."""
    time, cells, plan = dims[TIME], dims[ROW:], prepared.plan
    own: dict[str, tuple[tuple[Hashable, ...], Any]] = {"prepare_code": (cells, plan.codes.copy())}
    if plan.seasons is not None and (learned := prepared.preparation.learned) is not None:
        own["prepare_means"] = ("prepare_place", *cells), learned.means
        own["prepare_place"] = ("prepare_place",), np.array(plan.seasons.phases)
        if names := plan.seasons.covariate_names:
            own["prepare_slopes"] = ("prepare_covariate", *cells), learned.slopes
            own["prepare_covariate"] = ("prepare_covariate",), np.array(names)
    if prepared.tail is not None:
        own["prepare_tail"] = ("prepare_recency", *cells), prepared.tail.values
        own["prepare_tail_age"] = ("prepare_recency", *cells), prepared.tail.ages
    found = {
        name: variable.pad({time: (plan.used_up, 0)}, keep_attrs=True)
        if time in variable.dims and plan.used_up
        else variable
        for name, variable in variables.items()
    }
    for name, (along, values) in own.items():
        found[name] = xr.Variable(along, values, {"long_name": PREPARATION_NAMES[name]})
    found["prepare_code"].attrs["steps"] = "; ".join(map(str, plan.recipes))
    return found


def preparation_for(
    result: Result, axes: Axes, positions: Positions, ahead: int = 0
) -> Preparation | None:
    """The fit's recipes on a panel's axes, whose times are in order, and `ahead` steps after them.

    `positions[side]` says where each of the panel's entries is in the fit, if that differs.
    """
    stored = result.preparation
    if stored is None:
        return None

    def by_cell(name: str, *leading: str) -> NDArray[Any]:
        values = result.array(name, *leading, *result.dims[ROW:])
        for side, order in positions.items():
            axis = len(leading) + side - 1
            if not np.array_equal(order, np.arange(values.shape[axis])):
                values = values.take(order, axis)
        return values

    used, which = np.unique(by_cell("prepare_code"), return_inverse=True)
    codes = which.astype(np.int16).reshape(axes[ROW].size, axes[COL].size)
    recipes = tuple(stored.recipes[code] for code in used)
    describe = partial(describe_places, axes)
    calendar = calendar_of(axes[TIME]) if stored.spacing > 1 else None
    if stored.seasons is None:
        return Preparation(recipes, codes, describe, calendar=calendar)
    slopes = np.zeros((0, *codes.shape))
    if stored.seasons.covariate_names:
        slopes = by_cell("prepare_slopes", "prepare_covariate")
    learned = Learned(by_cell("prepare_means", "prepare_place"), slopes, stored.steps)
    expected = len(stored.seasons.phases), len(stored.seasons.covariate_names)
    if (len(learned.means), len(slopes)) != expected:
        raise CMFMError(
            "This result has lost some of its seasonal means or slopes. Use it with all of "
            "'prepare_place' and 'prepare_covariate'."
        )
    regressors = stored.seasons.regressors(axes[TIME], ahead)
    return Preparation(recipes, codes, describe, regressors, learned, calendar)


def own_preparation(result: Result, ahead: int = 0) -> Preparation | None:
    """The fit's recipes on its own cells and time axis, and for `ahead` steps after it."""
    if result.preparation is None:
        return None
    time, row, col = (result.axis(side) for side in (TIME, ROW, COL))
    _require_own_times(result.preparation, time)
    return preparation_for(result, (time, row, col), {}, ahead)


def raw_tail(result: Result) -> Floats:
    """The last raw values that undoing the differences needs, as (time, row, col) with gaps.

    It ends at the fit's last step, and has no steps if there are no differences.
    """
    stored, cells = result.preparation, result.dims[ROW:]
    if stored is None or not stored.reach:
        return np.zeros((0, *result.cells("center").shape))
    _require_own_times(stored, result.axis(TIME))
    names = "prepare_tail", "prepare_tail_age"
    tail = Tail(*(result.array(name, "prepare_recency", *cells) for name in names))
    return tail.steps(stored.reach)


def _require_own_times(stored: StoredPreparation, time: Axis) -> None:
    by_position = stored.seasons is not None and stored.seasons.clock == "positions"
    moved = stored.reach and _end(time) != stored.end
    shuffled = time_order(time, check_spacing=False) is not None
    if moved or shuffled or (by_position and time.size != stored.steps):
        raise CMFMError(
            f"This result's {time.name!r} was cut or reordered after the fit, so it no longer "
            "matches what its preparation stored. Use the whole result, and pass the span of "
            "data that you want as data= (--data)."
        )


def check_fitted_steps(result: Result, time: Axis) -> None:
    """Whether the fit's preparation can be applied to new data at these times."""
    if (stored := result.preparation) is None:
        return
    if time.size <= (least := stored.used_up):
        raise CMFMError(
            f"The fit's differences use up {least} step(s), and the data has only {time.size}. "
            f"Give it the {least} step(s) before those too."
        )
    if stored.seasons and stored.seasons.clock == "positions" and time.size != stored.steps:
        warn(
            f"The fit's {time.name!r} had no dates or numbers, so this data's seasons and trend "
            "are counted as if it began where the fitted data did. If it does not, label the "
            "steps of both, and fit again."
        )
    if stored.reach:
        # A difference across a skip would be taken for the change in one step.
        order = time_order(time, check_spacing=True)
        _warn_of_spacing(result.axis(TIME), time, ALL if order is None else order)


def after_fitted_steps(
    result: Result, raw: Panel, positions: Positions, rows: slice = ALL, cols: slice = ALL
) -> Any:
    """New data's values after the fit's preparation, with their times in the order they came in."""
    if result.preparation is None:
        return raw.values()[:, rows, cols]
    order = time_order(raw.axes[TIME], check_spacing=False)
    ordered = raw if order is None else raw.at_steps(order)
    preparation = preparation_for(result, ordered.axes, positions)
    assert preparation is not None
    values = preparation.at(rows, cols).of(ordered.values()[:, rows, cols])
    return values[ALL if order is None else np.argsort(order)]


def _warn_of_spacing(fitted: Axis, time: Axis, order: Raw | slice) -> None:
    if fitted.index is None or time.index is None:
        return
    ours, theirs = step_of(fitted.labels()), step_of(time.labels()[order])
    # Two steps alone may lie across a weekend.
    if ours and theirs and time.size > 2 and max(ours / theirs, theirs / ours) > EVEN_WITHIN:
        warn(
            f"The steps of {time.name!r} are {theirs / ours:.3g} times as long as those that were "
            "fitted, so their differences are not the fit's. Resample the data to the fit's steps."
        )


def scale_attributes(result: Result, attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """The attributes of the data, as they hold for an output on the prepared scale."""
    if result.preparation is None:
        return dict(attrs)
    recipes = result.preparation.recipes
    steps = "; ".join(map(str, recipes))
    found = {key: value for key, value in attrs.items() if key != "standard_name"}
    if "long_name" in found:
        found["long_name"] = f"{found['long_name']} (after {steps})"
    if "units" in found:
        units = {recipe.transform.units.format(found["units"]) for recipe in recipes}
        found["units"] = units.pop()
        if units:  # The series no longer share any.
            del found["units"]
    return found | {"scale": "prepared", "prepare": steps}


def without_raw_units(result: Result, array: Labelled) -> Labelled:
    """A side of variables has its units in a coordinate, which a transform makes untrue."""
    recipes = result.preparation.recipes if result.preparation else ()
    transformed = any(recipe.transform is not IDENTITY for recipe in recipes)
    stale = transformed and "units" in array.coords and "units" not in array.dims
    return array.drop_vars("units") if stale else array
