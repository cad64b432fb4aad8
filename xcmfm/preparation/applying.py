"""Raw values to prepared ones: a block at a time in numpy, and lazily through dask."""

from __future__ import annotations

import itertools
import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xcmfm.chunked.signal import checked
from xcmfm.core.arrays import (
    ALL,
    COL,
    ROW,
    TIME,
    Flags,
    Floats,
    Raw,
    Region,
    flat,
    is_lazy,
    series_boxes,
)
from xcmfm.core.schedule import EVERY_STEP, Schedule
from xcmfm.errors import CMFMError
from xcmfm.preparation.assigning import Codes
from xcmfm.preparation.seasons import Regressors
from xcmfm.preparation.steps import Recipe, WithRecipes
from xcmfm.preparation.transforms import TRANSFORMS

# Boxes of about this many values stay in the processor's cache between operations.
_BOX_VALUES = 1 << 19
_LEAST_BOX_SERIES = 64
# What is left of a series that its offset fits exactly, as a share of that offset.
_ROUNDING = 2.0**-42

Cells = tuple[slice, slice]
# From (time, row, col) positions, and how many there are in all, to their labels.
Describe = Callable[[Sequence[Sequence[int]], int], str]


@dataclass(frozen=True)
class Learned:
    """A series' seasonal and trend part is means[place] + covariates · slopes.

    Both are zero for a series that learns nothing. A mean that was never observed is NaN. `steps`
    is how many they were learned from.
    """

    means: Floats
    slopes: Floats
    steps: int


@dataclass(frozen=True)
class Preparation(WithRecipes):
    """The recipe of every series, and what it learned, on one time axis. It can be pickled.

    `codes[row, col]` says which of the `recipes` a series has. Where steps are whole months,
    `calendar` has the month of the first, from January as 0, and the months in each.
    """

    recipes: tuple[Recipe, ...]
    codes: Codes
    describe: Describe
    regressors: Regressors | None = None
    learned: Learned | None = None
    calendar: tuple[int, int] | None = None

    def at(self, rows: Raw | slice, cols: Raw | slice) -> Preparation:
        """That of the panel of some rows and columns. Its errors name the same labels."""

        def own(by_cell: Raw) -> Raw:
            return by_cell[..., rows, :][..., cols]

        if (learned := self.learned) is not None:
            learned = Learned(own(learned.means), own(learned.slopes), learned.steps)
        entries = np.arange(len(self.codes))[rows], np.arange(self.codes.shape[1])[cols]
        describe = partial(_describe_within, self.describe, *entries)
        return replace(self, codes=own(self.codes), learned=learned, describe=describe)

    def groups(self, cells: Cells) -> Iterator[tuple[Recipe, Flags | slice]]:
        """The recipes in some cells, each with its share of them, once they are flattened."""
        if len(self.recipes) == 1:
            yield self.recipes[0], ALL
            return
        codes = self.codes[cells].ravel()
        for code in np.unique(codes):
            yield self.recipes[code], codes == code

    def schedules(self, raw: Raw, region: Region) -> Iterator[tuple[Recipe, Schedule, Raw]]:
        """The positions of whole (time, series) values that share a recipe and a schedule."""
        for recipe, own in self.groups((region[ROW], region[COL])):
            cells, spacing = np.arange(raw.shape[1])[own], recipe.spacing
            if spacing == 1:
                yield recipe, EVERY_STEP, cells
                continue
            seen = ~np.isnan(raw[:, cells])
            month, months = self.calendar or (0, 0)
            ends = (spacing - 1 - month // max(months, 1)) % spacing
            firsts = np.where(seen.any(axis=0), seen.argmax(axis=0) % spacing, ends)
            astray = seen & (np.arange(len(raw))[:, None] % spacing != firsts)
            if astray.any() and not recipe.interpolated:
                places = places_of(astray, own, region)
                raise CMFMError(
                    f"The fit has series with one value in every {spacing} steps, but the data has "
                    f"more, at {self.describe(places[:3], len(places))}. Stamp each period's value "
                    "at the same place in it, or fit again."
                )
            for first in np.unique(firsts).tolist():
                covers = self.calendar is not None and recipe.aggregation != "last"
                lead = (ends - first) % spacing if covers else 0
                yield recipe, Schedule(spacing, first, lead, recipe.weights), cells[firsts == first]

    def apply(self, block: Raw, region: Region, spaced: bool = False) -> Floats:
        """The prepared values of a block. Those that look back beyond its start are gaps.

        So are those that span several steps, unless the `spaced` series are asked for.
        """
        block, prepared = checked(block), np.empty(block.shape)
        region = self._bounded(region, len(block))
        for inside, box in series_boxes(region, series_per_box(len(block))):
            raw = flat(block[inside])
            found = np.empty(raw.shape)
            self.require_domain(raw, box)
            for recipe, own in self.groups((box[ROW], box[COL])):
                values = self.of_series(raw[:, own], recipe, box, own)[0]
                found[:, own] = values if spaced or recipe.spacing == 1 else np.nan
            prepared[inside] = found.reshape(block[inside].shape)
        return prepared

    def apply_after_halo(self, block: Raw, region: Region) -> Floats:
        """The prepared values of a region, from a block that begins with steps before it."""
        steps, rows, cols = region
        first = steps.stop - len(block)
        return self.apply(block, (slice(first, steps.stop), rows, cols))[steps.start - first :]

    def of_series(
        self, raw: Raw, recipe: Recipe, region: Region, own: Raw | slice
    ) -> tuple[Floats, Floats]:
        """The prepared values of those of a region's series that are `own`, and their offsets.

        The offsets cover the region's steps, which may go on after the (time, series) raw values.
        """
        values, steps = differences(raw, recipe), region[TIME]
        if not recipe.learns:
            return values, np.broadcast_to(0.0, (steps.stop - steps.start, values.shape[1]))
        offsets, size = self._offsets(recipe, steps, (region[ROW], region[COL]), own)
        values -= offsets[: len(values)]
        # Standardizing would blow the rounding error up into a signal.
        values[abs(values) < _ROUNDING * size] = 0
        return values, offsets

    def require_domain(self, raw: Raw, region: Region) -> None:
        """Refuse any of a region's (time, series) values that their transform does not take."""
        for recipe, own in self.groups((region[ROW], region[COL])):
            if (refused := out_of_domain(raw[:, own], recipe)) is not None:
                places = places_of(refused, own, region)
                raise self.domain_error(places[:3], len(places[:3]))

    def domain_error(self, places: Sequence[Sequence[int]], count: int) -> CMFMError:
        """For values that their transform refuses, at the first few of `count` places."""
        recipes = [self.recipes[self.codes[row, col]] for _, row, col in places]
        needs = dict.fromkeys(
            f"{own.transform.name} needs {own.transform.domain}" for own in recipes
        )
        others = {name: replace(recipes[0], transform=own) for name, own in TRANSFORMS.items()}
        options = {
            name: own.option if len(self.recipes) == 1 else f'"{own}" for those series'
            for name, own in others.items()
        }
        return CMFMError(
            f"{' and '.join(needs)}, but the data has others at {self.describe(places, count)}. "
            + recipes[0].transform.advice.format(**options)
        )

    def offsets(self, region: Region) -> Floats:
        """The seasonal and trend part of a box, as it stands after any later differences.

        NaN where it was not learned, and at first steps where it looks back beyond the axis.
        """
        steps, *cells = self._bounded(region)
        shape = [part.stop - part.start for part in (steps, *cells)]
        found = np.zeros((shape[TIME], shape[ROW] * shape[COL]))
        for recipe, own in self.groups((cells[0], cells[1])):
            if recipe.learns:
                found[:, own] = self._offsets(recipe, steps, (cells[0], cells[1]), own)[0]
        return found.reshape(shape)

    def learned_share(self, cells: Cells) -> Floats:
        """For each series, the seasonal means and slopes learned for each step, less the mean."""
        found = np.zeros(self.codes[cells].size)
        if (learned := self.learned) is None:
            return found
        slopes = flat(learned.slopes[(ALL, *cells)])
        for recipe, own in self.groups(cells):
            seasonal_terms = (len(learned.means) - 1) * recipe.seasonal
            terms = seasonal_terms + np.count_nonzero(slopes[:, own], axis=0)
            found[own] = np.minimum(terms, learned.steps - 1) / learned.steps
        return found

    def cycle(self, recipe: Recipe, steps: int) -> tuple[Raw, int, float]:
        """Each step's place in a recipe's seasonal cycle, the cycle's steps, and its turns so far.

        The turns are those that seasonal means were learned from, and 0 if there are none.
        """
        if recipe.seasonal and self.regressors is not None and self.learned is not None:
            if (length := len(self.learned.means)) > 1:
                return self.regressors.places, length, self.learned.steps / length
            if self.regressors.covariates.shape[1] > 1:  # Annual harmonics, in twelfths of a turn.
                angles = np.arctan2(*self.regressors.covariates[:, 1::-1].T) % (2 * np.pi)
                return np.minimum(angles * 6 / np.pi, 11).astype(np.intp), 0, 0.0
        length = max(recipe.lags, default=1)
        return np.arange(steps) % length, length, 0.0

    def _bounded(self, region: Region, length: int | None = None) -> Region:
        steps, rows, cols = region
        first = steps.start or 0
        if length is None and steps.stop is None:
            assert self.regressors is not None, "The steps need an end."
            length = len(self.regressors.places) - first
        rows, cols = (
            slice(*part.indices(size)[:2])
            for part, size in zip((rows, cols), self.codes.shape, strict=True)
        )
        return slice(first, steps.stop if length is None else first + length), rows, cols

    def _offsets(
        self, recipe: Recipe, steps: slice, cells: Cells, own: Raw | slice
    ) -> tuple[Floats, Floats]:
        """Those of some series, and how large each one's terms get."""
        assert self.regressors is not None
        assert self.learned is not None
        later = recipe.after_learning()
        first = max(steps.start - later.reach, 0)
        regressors = self.regressors[first : steps.stop]
        means = flat(self.learned.means[(ALL, *cells)])[:, own]
        part, size = means.take(regressors.places, axis=0), np.fmax.reduce(abs(means))
        if len(self.learned.slopes):
            slopes = flat(self.learned.slopes[(ALL, *cells)])[:, own]
            part += regressors.covariates @ slopes
            size += abs(regressors.covariates).max(axis=0, initial=0) @ abs(slopes)
        return (differences(part, later) if later.lags else part)[steps.start - first :], size

    def of(self, values: Any) -> Any:
        """A whole (time, row, col) array, prepared. Lazy if it is."""
        if not is_lazy(values):
            return self.apply(values, (ALL, ALL, ALL))
        from dask.array.overlap import overlap
        from dask.delayed import delayed

        reach = min(self.reach, len(values))
        values = values.rechunk({TIME: joined(values.chunks[TIME], reach)})
        chunks, edges = values.chunks, [[0, *itertools.accumulate(own)] for own in values.chunks]
        if reach and values.numblocks[TIME] > 1:
            values = overlap(values, {TIME: (reach, 0), ROW: 0, COL: 0}, "none")
        # One node holds the arrays, so a cluster gets them once and not with every task.
        token = uuid.uuid4().hex
        shared = delayed(partial(_chunk, self, edges), f"steps-{token}", traverse=False)
        meta = np.empty((0, 0, 0))
        return values.map_blocks(_call, shared, chunks=chunks, meta=meta, name=f"prepare-{token}")


def _describe_within(
    describe: Describe, rows: Raw, cols: Raw, places: Sequence[Sequence[int]], count: int
) -> str:
    return describe([(place[TIME], rows[place[ROW]], cols[place[COL]]) for place in places], count)


def _call(block: Raw, function: Any, block_id: tuple[int, ...] = ()) -> Floats:
    return function(block, block_id)


def _chunk(
    preparation: Preparation, edges: list[list[int]], block: Raw, index: tuple[int, ...]
) -> Floats:
    steps, rows, cols = (slice(own[n], own[n + 1]) for own, n in zip(edges, index, strict=True))
    return preparation.apply_after_halo(block, (steps, rows, cols))


def joined(sizes: Sequence[int], least: int) -> tuple[int, ...]:
    """Neighbouring sizes added up until none is below `least`."""
    found = [0]
    for size in sizes:
        if found[-1] >= max(least, 1):
            found.append(0)
        found[-1] += size
    if len(found) > 1 and found[-1] < max(least, 1):
        found[-2:] = [sum(found[-2:])]
    return tuple(found)


def series_per_box(steps: int) -> int:
    return max(_BOX_VALUES // max(steps, 1), _LEAST_BOX_SERIES)


def differences(raw: Raw, recipe: Recipe) -> Floats:
    """∏(1 − Bˢ) g(x) of series in columns, as a new array whose first steps are gaps."""
    values = recipe.transform.apply(raw)
    for lag in recipe.lags:
        values[lag:] = values[lag:] - values[:-lag]
        values[:lag] = np.nan
    return values


def out_of_domain(raw: Raw, recipe: Recipe) -> Flags | None:
    """Where the recipe's transform is not defined, if anywhere."""
    if recipe.transform.refuses is None:
        return None
    refused = recipe.transform.refuses(raw)
    return refused if refused.any() else None


def places_of(found: Flags, own: Flags | slice, region: Region) -> list[list[int]]:
    """The (time, row, col) of flags on a group of a box's flattened cells."""
    shape = [part.stop - part.start for part in region[ROW:]]
    steps, series = np.nonzero(found)
    rows, cols = np.unravel_index(np.arange(shape[0] * shape[1])[own][series], shape)
    return (np.transpose([steps, rows, cols]) + [part.start for part in region]).tolist()
