"""Fixes for messages: the Python keyword, and the flag as it can be pasted into a shell."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Mapping, Sequence

from xcmfm.errors import CMFMError, listing
from xcmfm.panel.advice import select_flag
from xcmfm.panel.dims import dims_advice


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


def select_option(labels: Mapping[str, object]) -> str:
    flags = " ".join(select_flag(name, label) for name, label in labels.items())
    return f"select={dict(labels)!r} ({flags})"


def too_many_keys(
    source: str, time: str, labels: Mapping[str, Sequence[object]], named: Sequence[str]
) -> CMFMError:
    """`labels` has those of each key beside time. The first of each occur together."""
    by_size = sorted(labels, key=lambda key: (key not in named, -len(labels[key])))
    sides = [key for key in labels if key in by_size[: max(2, len(named))]]
    extra = [key for key in labels if key not in sides]
    found = " and ".join(f"{key!r} ({listing(labels[key], 5)})" for key in extra)
    largest, *rest = by_size
    return CMFMError(
        f"{source} has {len(labels)} keys beside {time!r}, and a panel has two sides: rows with "
        f"the same {listing([time, *sides])} differ in {found}. Select one, like "
        f"{select_option({key: labels[key][0] for key in extra})}, or keep all by making one side "
        f"of several keys: {dims_advice([time, largest, tuple(rest)])}."
    )
