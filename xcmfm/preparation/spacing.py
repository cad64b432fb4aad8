"""Series that have a value only every n-th time step, as quarterly ones do among months."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcmfm.chunked.budget import Budget
from xcmfm.chunked.by_series import SeriesPasses
from xcmfm.chunked.partials import Piece, assemble
from xcmfm.chunked.store import Store
from xcmfm.core.arrays import ROW, TIME, Raw, Region, flat
from xcmfm.core.gaps import steps_between
from xcmfm.errors import CMFMError
from xcmfm.panel.labels import Axis
from xcmfm.panel.panel import Panel
from xcmfm.panel.time.clock import read_dates
from xcmfm.panel.time.order import zone_and_period
from xcmfm.preparation.assigning import Codes, Words
from xcmfm.preparation.steps import Recipe

# Days among hours. The factors' band is three times as wide, so more would be too slow.
_LARGEST_SPACING = 24
# Quarters, half-years and years.
_CALENDAR_MONTHS = (3, 6, 12)
# Fewer distances than this between values are often all even by chance.
_LEAST_DISTANCES = 3
# Random gaps leave this share of distances at 3 or more only if nearly half of the values are lost.
_SHARE_FAR_APART = 0.2


def calendar_of(time: Axis) -> tuple[int, int] | None:
    """The first step's month, from January as 0, and the months in a step; if those are whole."""
    dates = None if time.index is None else read_dates(time.labels(), zone_and_period(time)[0])
    if dates is None or time.size < 2 or not dates.monthly:
        return None
    return int(dates.months[0] % 12), int(np.diff(dates.months).min())


def find_spacing(panel: Panel, words: Words | None, store: Store, budget: Budget) -> Raw:
    """Each series' steps between values, from one pass: 1 unless it keeps to a longer rhythm.

    It is 0 for a series with no two values. `words` say which series are means or sums, and those
    must fit a period.
    """
    total = SeriesPasses(store, budget, 0).fold(_rhythms, "finding quarterly series")
    divisor, count, single, far = (
        assemble(total, name, store.shape[ROW:]) for name in ("divisor", "count", "single", "far")
    )
    possible = (divisor > 1) & (divisor <= _LARGEST_SPACING)
    regular = possible & (count >= _LEAST_DISTANCES) & (2 * single >= count)
    if words is None:
        return np.where(regular, divisor, count > 0)
    if (calendar := calendar_of(panel.axes[TIME])) is not None:
        possible &= np.isin(divisor * calendar[1], _CALENDAR_MONTHS)
    sparse = (divisor > 1) | (far >= np.maximum(_SHARE_FAR_APART * count, _LEAST_DISTANCES))
    covers = words != "last"
    if (misfits := covers & sparse & ~possible).any():
        apart = int(divisor[misfits][0])
        periods = "quarter, half-year or year" if calendar else f"2 to {_LARGEST_SPACING} steps"
        raise CMFMError(
            f"aggregation is {str(words[misfits][0])!r} for {misfits.sum():,} series whose spacing "
            f"fits no period: {panel.describe_series(misfits)}. The first has values "
            f"{f'every {apart} steps' if apart > 1 else 'at uneven distances'}; expected one for "
            f"each {periods}, always at the same place in it. If their values are those of single "
            "steps, name only the others, as in aggregation={dim: {label: word}} "
            "(--aggregation DIM:LABEL=WORD). If a series changes its frequency, split it in two."
        )
    return np.where(np.where(covers, possible, regular), divisor, count > 0)


def _rhythms(block: Raw, region: Region) -> dict[Piece, Any]:
    distances = steps_between(~np.isnan(flat(block)))
    divisor = np.gcd.reduce(distances)
    found = {
        "divisor": divisor,
        "count": np.count_nonzero(distances, axis=0),
        "single": (distances == divisor).sum(axis=0),
        "far": (distances >= 3).sum(axis=0),
    }
    return {
        Piece.at(name, *region[ROW:]): own.reshape(block.shape[ROW:]) for name, own in found.items()
    }


def spaced_recipes(
    recipes: Sequence[Recipe], codes: Codes, spacing: Raw, words: Words | None
) -> tuple[tuple[Recipe, ...], Codes]:
    """The recipes, and each cell's number among them, once differences span whole periods."""
    words = np.full(spacing.shape, "last") if words is None else words
    one_step_lags = {lag for code in np.unique(codes[spacing == 1]) for lag in recipes[code].lags}
    names, word_codes = np.unique(words, return_inverse=True)
    keys: NDArray[Any] = np.stack([codes, spacing, word_codes.reshape(spacing.shape)], axis=-1)
    kinds, which = np.unique(keys.reshape(-1, 3), axis=0, return_inverse=True)
    found = [
        _spaced(recipes[code], int(apart), str(names[word]), one_step_lags)
        for code, apart, word in kinds
    ]
    distinct = sorted(set(found), key=lambda own: (str(own), own.spacing, own.aggregation))
    numbers = np.array([distinct.index(recipe) for recipe in found], np.int16)
    return tuple(distinct), numbers[which].reshape(spacing.shape)


def _spaced(recipe: Recipe, spacing: int, word: str, one_step_lags: set[int]) -> Recipe:
    # A growth rate is always taken over one step.
    if spacing <= 1 or recipe.transform.lags:
        return recipe
    # Among monthly changes, diff(3) of a quarterly series is the sum of three of them. Among
    # monthly series that have diff(3) too, it is a value like theirs.
    own = tuple(1 if lag == spacing and lag not in one_step_lags else lag for lag in recipe.lags)
    if word == "last" and all(lag % spacing == 0 for lag in own):
        return recipe
    return replace(
        recipe,
        lags=tuple(math.lcm(lag, spacing) for lag in recipe.lags),
        spacing=spacing,
        aggregation=word,
        step_lags=own,
        interpolated=word == "last" and own == recipe.lags and not recipe.learns,
    )
