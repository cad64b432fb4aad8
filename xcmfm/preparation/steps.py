"""A list of steps, read and reduced to what it does to one series."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xcmfm.errors import CMFMError, suggestion

_NAMES = ("log", "diff", "seasonal", "detrend")
_STEP = re.compile(r"([a-z_]+) *(?:\( *(\d{1,9}) *\))?")
# McCracken and Ng's transformation codes. Only the last has the growth rate.
_FRED_MD = {
    1: [],
    2: ["diff"],
    3: ["diff", "diff"],
    4: ["log"],
    5: ["log", "diff"],
    6: ["log", "diff", "diff"],
    7: ["growth", "diff"],
}

# A step's name, and the number in its brackets.
Step = tuple[str, int | None]


@dataclass(frozen=True)
class Recipe:
    """z = ∏(1 − Bˢ) g(x) − offset, over the `lags` s, where B steps back.

    g is the `transform`: "identity", "log", or "growth" for xₜ/xₜ₋₁ − 1. The offset is the
    seasonal means and the trend, learned after the first `learned_after` differences, as it stands
    after the others. `period` is the seasonal cycle's length, where that was given.
    """

    transform: str = "identity"
    lags: tuple[int, ...] = ()
    seasonal: bool = False
    period: int | None = None
    trend: bool = False
    learned_after: int = 0

    @property
    def learns(self) -> bool:
        return self.seasonal or self.trend

    @property
    def logged(self) -> bool:
        """Whether its values are relative, as logs and growth rates are, and so have no units."""
        return self.transform != "identity"

    @property
    def reach(self) -> int:
        """How many steps back a value looks, and so how many first steps are used up."""
        return sum(self.lags) + (self.transform == "growth")

    def before_learning(self) -> Recipe:
        return Recipe(self.transform, self.lags[: self.learned_after])

    def after_learning(self) -> Recipe:
        return Recipe(lags=self.lags[self.learned_after :])

    def __str__(self) -> str:
        steps = ["diff" if lag == 1 else f"diff({lag})" for lag in self.lags]
        seasonal = "seasonal" if self.period is None else f"seasonal({self.period})"
        learned = [seasonal] * self.seasonal + ["detrend"] * self.trend
        steps[self.learned_after : self.learned_after] = learned
        return ",".join([self.transform] * self.logged + steps) or "none"


class WithRecipes:
    """What the recipes of a panel's series need together."""

    recipes: tuple[Recipe, ...]

    @property
    def reach(self) -> int:
        """The furthest that any value looks back."""
        return max(recipe.reach for recipe in self.recipes)

    @property
    def used_up(self) -> int:
        """The first steps, at which no series has a prepared value."""
        return min(recipe.reach for recipe in self.recipes)


def read_steps(given: Any) -> list[Step]:
    """Text such as "log,diff(4)", a list of such texts, or one of FRED-MD's codes."""
    if given is None:
        return []
    if isinstance(given, list | tuple | np.ndarray) and all(isinstance(s, str) for s in given):
        given = ",".join(given)
    is_number = isinstance(given, int | float | np.number) and not isinstance(given, bool)
    if is_number or (isinstance(given, str) and re.fullmatch(r" *\d+(\.0*)? *", given)):
        if float(given) not in _FRED_MD:
            raise CMFMError(f"{given} is not one of FRED-MD's codes, which run from 1 to 7.")
        return [(name, None) for name in _FRED_MD[int(float(given))]]
    if not isinstance(given, str):
        raise CMFMError(
            f'{given!r} is not a step or a list of steps, such as "seasonal" or ["log", "diff"].'
        )
    texts = [text.strip().lower() for text in given.split(",")]
    return [_read_step(text) for text in texts if text not in ("", "none")]


def _read_step(text: str) -> Step:
    found = _STEP.fullmatch(text)
    if found is None or found[1] not in _NAMES:
        raise CMFMError(
            f"{text!r} is not a step; expected log, diff, diff(N), seasonal, seasonal(N) or "
            "detrend, with commas between them." + suggestion(text.partition("(")[0], _NAMES)
        )
    name, number = found[1], None if found[2] is None else int(found[2])
    if number is not None and name in ("log", "detrend"):
        raise CMFMError(f"{text!r} has a number, but {name} takes none.")
    if number is not None and number < (least := 1 if name == "diff" else 2):
        raise CMFMError(f"{text!r} needs a number of steps that is {least} or more.")
    return name, number


def recipe_of(steps: Sequence[Step]) -> Recipe:
    recipe = Recipe()
    for place, (name, number) in enumerate(steps):
        if name == "diff":
            recipe = replace(recipe, lags=(*recipe.lags, number or 1))
        elif name in ("log", "growth"):
            if place:
                raise CMFMError(
                    f"{name} comes after {steps[place - 1][0]}, but it must be the first step: "
                    "the others leave values that are not positive. Write it once, as in log,diff."
                )
            recipe = replace(recipe, transform=name)
        elif recipe.seasonal if name == "seasonal" else recipe.trend:
            raise CMFMError(f"{name} is there twice; expected it once.")
        elif recipe.learns and recipe.learned_after < len(recipe.lags):
            raise CMFMError(
                "seasonal and detrend are fitted together, so no diff can come between them. "
                "Put it before both or after both."
            )
        elif name == "seasonal":
            recipe = replace(recipe, seasonal=True, period=number, learned_after=len(recipe.lags))
        else:
            recipe = replace(recipe, trend=True, learned_after=len(recipe.lags))
    return recipe
