"""Fixes for messages: the Python keyword, and the flag as it can be pasted into a shell."""

from __future__ import annotations

import shlex
from collections.abc import Iterable


def option(keyword: str, flag: str, value: object) -> str:
    return f"{keyword}={value!r} ({flag} {shlex.quote(str(value))})"


def _list_option(keyword: str, flag: str, names: Iterable[str]) -> str:
    names = list(names)
    return f"{keyword}={names!r} ({flag} {shlex.quote(','.join(names))})"


def dims_option(names: Iterable[str]) -> str:
    return _list_option("dims", "--dims", names)


def value_option(names: Iterable[str]) -> str:
    return _list_option("value", "--var", names)


def missing_option(marker: object) -> str:
    return f"missing_values=[{marker!r}] (--missing-value {shlex.quote(str(marker))})"
