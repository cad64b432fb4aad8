"""The arguments of a fit, checked before any data is read."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xcmfm.constraints import ConstraintSpec
from xcmfm.core.structure import Rank
from xcmfm.errors import CMFMError, listing, suggestion
from xcmfm.panel.panel import Panel

METHODS = ("topup", "symmetric", "tipup", "pca")
SOLVERS = ("exact", "sketch")
MISSING = ("fit", "mean", "raise")
RULES = ("ratio", "test")

Constraints = Mapping[Any, ConstraintSpec | None] | None
RankSpec = Rank | Sequence[Rank | None] | Mapping[Any, Rank | None]
LagsSpec = int | Sequence[int]


@dataclass(frozen=True)
class Term:
    """One term of a multi-term model.

    Parameters
    ----------
    constraints : dict, optional
        ``{dim: spec}``, as in `fit`.
    rank : int, float, str, tuple or dict, default "ratio"
        The term's numbers of row and column factors, as in `fit`.

    Examples
    --------
    >>> import xcmfm
    >>> xcmfm.Term({"country": "region", "indicator": "category"}, rank=(2, 1)).rank
    (2, 1)
    """

    constraints: Constraints = None
    rank: RankSpec = "ratio"


@dataclass(frozen=True)
class Settings:
    """How a model is estimated."""

    lags: tuple[int, ...] = (1,)
    method: str = "topup"
    iterate: bool = False
    center: bool = True
    standardize: bool = False
    missing: str = "fit"
    seed: int = 0
    solver: str = "exact"
    robust: bool = False
    whiten: bool = False

    def lags_of(self, method: str) -> tuple[int, ...]:
        return (0,) if method == "pca" else self.lags


def read_settings(
    steps: int,
    lags: LagsSpec = 1,
    method: str = "topup",
    iterate: bool = False,
    center: bool = True,
    standardize: bool = False,
    missing: str = "fit",
    seed: int = 0,
    solver: str = "exact",
    robust: bool = False,
    whiten: bool = False,
) -> Settings:
    return Settings(
        read_lags(lags, steps),
        read_choice(method, METHODS, "method"),
        read_flag(iterate, "iterate"),
        read_flag(center, "center"),
        read_flag(standardize, "standardize"),
        read_choice(missing, MISSING, "missing"),
        read_count(seed, "seed", least=0),
        read_choice(solver, SOLVERS, "solver"),
        read_flag(robust, "robust"),
        read_flag(whiten, "whiten"),
    )


def model_keywords(own: Any, common: dict[str, Any], known: Collection[str]) -> dict[str, Any]:
    """One of several models' keywords of fit: its own, then the common ones."""
    if not isinstance(own, Mapping):
        raise CMFMError(f"it is {own!r}; expected a dict of keywords of fit.")
    # Terms bring their own constraints and ranks, so the common ones are not for them.
    unused = {"constraints", "rank", "remainder"} if own.get("terms") else set()
    keywords = {key: value for key, value in common.items() if key not in unused} | dict(own)
    if unknown := [key for key in keywords if key not in known]:
        raise CMFMError(
            f"{listing(unknown)} is not a keyword of a model; expected "
            f"{listing(sorted(known), 20)}." + suggestion(unknown[0], known)
        )
    return keywords


def is_whole(value: object) -> bool:
    return isinstance(value, int | np.integer) and not isinstance(value, bool)


def read_count(value: Any, name: str, least: int = 1) -> int:
    if not is_whole(value) or value < least:
        raise CMFMError(f"{name} is {value!r}; expected a whole number, {least} or more.")
    return int(value)


def read_level(value: Any) -> float:
    if not isinstance(value, float | np.floating) or not 0 < value < 1:
        raise CMFMError(f"level is {value!r}; expected a number between 0 and 1, such as 0.95.")
    return float(value)


def read_block(value: Any, steps: int) -> int:
    """The length of a bootstrap's blocks: by default, the cube root of the series'."""
    length = round(steps ** (1 / 3)) if value is None else read_count(value, "block")
    if 2 * length > steps:
        raise CMFMError(f"block is {length}; expected at most half of the {steps} time steps.")
    return int(length)


def read_flag(value: object, name: str) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise CMFMError(f"{name} is {value!r}; expected True or False.")
    return bool(value)


def read_choice(value: object, choices: Sequence[str], name: str) -> str:
    if not isinstance(value, str) or value not in choices:
        raise CMFMError(
            f"{name} is {value!r}; expected one of {listing(choices)}." + suggestion(value, choices)
        )
    return value


def read_lags(lags: Any, steps: int) -> tuple[int, ...]:
    listed = list(lags) if isinstance(lags, Iterable) else [lags]
    if not listed or not all(is_whole(lag) and lag >= 1 for lag in listed):
        raise CMFMError(
            f"lags is {lags!r}; expected a whole number h0 ≥ 1, for lags 1 to h0, or a list of "
            'lags such as [1, 4]. For lag 0 alone, use method="pca" (--method pca).'
        )
    if len(set(listed)) < len(listed):
        raise CMFMError(f"lags is {lags!r}; expected each lag once.")
    if max(listed) > steps - 2:
        fix = f"Use lags up to {steps - 2}." if steps > 2 else "Use a longer series."
        raise CMFMError(
            f"Lag {max(listed)} needs at least {max(listed) + 2} time steps, but there are "
            f"{steps}. {fix}"
        )
    return tuple(sorted(map(int, listed)) if isinstance(lags, Iterable) else range(1, lags + 1))


def read_ranks(spec: Any, panel: Panel, name: str, least: int = 1) -> list[Rank]:
    """The row and the column rank."""
    if isinstance(spec, Mapping):
        by_side = panel.by_side(spec, name)
        values = [by_side.get(1), by_side.get(2)]
    elif isinstance(spec, list | tuple | np.ndarray) and len(spec) == 2:
        values = list(spec)
    else:
        values = [spec, spec]
    return [_read_rank(value, spec, name, least) for value in values]


def _read_rank(value: Any, spec: object, name: str, least: int) -> Rank:
    if value is None:
        return "ratio"
    if is_whole(value) and value >= least:
        return int(value)
    if isinstance(value, float | np.floating) and 0 < value < 1:
        return float(value)
    if isinstance(value, str) and value in RULES:
        return value
    raise CMFMError(
        f"{name} is {spec!r}; expected (row, col), {{dim: value}} or one value for both, where a "
        f'value is a whole number from {least}, a fraction between 0 and 1, "ratio" or "test".'
    )
