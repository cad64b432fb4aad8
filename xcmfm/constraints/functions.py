"""The allowlist: the functions a formula may call, and the arguments each one takes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

Argument = bool | int | float | tuple[float, ...] | None


class Parameter(NamedTuple):
    """An argument after the coordinate. `expected` completes "… must be"."""

    name: str
    expected: str
    accepts: Callable[[Any], bool]
    default: Argument = None
    required: bool = False


class Function(NamedTuple):
    """A function's example call and its parameters, in order."""

    usage: str
    parameters: tuple[Parameter, ...]


def _is_number(value: Argument) -> bool:
    return type(value) in (int, float)


def _is_positive(value: Any) -> bool:
    return _is_number(value) and value > 0


def _is_rising(value: Argument) -> bool:
    return isinstance(value, tuple) and len(value) > 0 and all(a < b for a, b in pairwise(value))


def _count(name: str, low: int, high: int, default: int | None = None) -> Parameter:
    return Parameter(
        name,
        f"a whole number from {low} to {high:,}",
        lambda value: type(value) is int and low <= value <= high,
        default,
    )


_BIN_COUNT = _count("bins", 2, 1_000)
_BINS = Parameter(
    "bins",
    f"{_BIN_COUNT.expected}, or a list of increasing edges",
    lambda value: _BIN_COUNT.accepts(value) or _is_rising(value),
    required=True,
)
_DECAY = Parameter(
    "decay",
    "a positive rate per unit of the coordinate, such as 0.73 for years or 0.0609 for months",
    _is_positive,
    required=True,
)

FUNCTIONS = {
    "C": Function("C(code)", ()),
    "bins": Function("bins(x, 4)", (_BINS,)),
    "poly": Function("poly(x, 2)", (_count("degree", 1, 100, default=1),)),
    "bs": Function(
        "bs(x, df=6)",
        (
            _count("df", 1, 1_000),
            Parameter("knots", "a list of increasing numbers", _is_rising),
            _count("degree", 0, 10, default=3),
            Parameter("include_intercept", "True or False", lambda v: type(v) is bool, False),
        ),
    ),
    "harmonics": Function(
        "harmonics(lon, 4, period=360)",
        (
            _count("order", 1, 500)._replace(required=True),
            Parameter("period", "a positive number", _is_positive, 360),
        ),
    ),
    "nelson_siegel": Function("nelson_siegel(maturity, decay=0.73)", (_DECAY,)),
}


@dataclass(frozen=True)
class Call:
    """A coordinate, bare (`function` is None) or in a function, with defaults filled in."""

    coordinate: str
    function: str | None = None
    arguments: tuple[Any, ...] = ()

    def conflict(self) -> str | None:
        """What is wrong with arguments that are each valid alone."""
        if self.function != "bs":
            return None
        df, knots, degree, include_intercept = self.arguments
        if (df is None) == (knots is None):
            return "bs needs either df or knots, as in bs(x, df=6) or bs(x, knots=[0, 30])."
        if df is not None and df < degree + include_intercept:
            return (
                f"df={df} is too few for a spline of degree {degree}. "
                f"Raise df to {degree + include_intercept}, or lower degree."
            )
        return None

    def width(self) -> int:
        """The most columns this can have as numbers, its constant included."""
        match self.function, self.arguments:
            case "poly", (degree,):
                return int(degree + 1)
            case "bs", (df, knots, degree, include_intercept):
                return int(len(knots) + degree + 1 if knots else df + 1 - include_intercept)
            case "harmonics", (order, _):
                return int(2 * order + 1)
            case "nelson_siegel", _:
                return 3
        return 1
