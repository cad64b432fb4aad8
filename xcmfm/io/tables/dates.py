"""A column's cells to times. What is ambiguous or mistyped is refused, with its line."""

from __future__ import annotations

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcmfm.errors import CMFMError, warn
from xcmfm.io.tables.table import Column, Table
from xcmfm.panel.time.spellings import (
    Parts,
    first_instant,
    split_date,
    split_packed,
    whole_number,
    with_century,
)

_ORDER_OPTIONS = "dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst)"
_EXPECTED = "Expected a form such as 2001, 2001-Q1, 2001M01, 200101, 2001-01-31 or 31/01/2001"


def read_times(table: Table, column: Column, dayfirst: bool | None) -> NDArray[Any]:
    """The time in each distinct cell: datetime64, or integers for years and step numbers."""
    digits = [whole_number(text) for text in column.texts]
    if all(digits):
        numbers = [str(number) for number in digits]
        found = [split_packed(number, column.name) for number in numbers]
        if sum(parts is not None for parts in found) <= len(found) / 2:
            return _integers(table, column, np.array(list(map(int, numbers)), np.int64))
    else:
        found = [
            split_date(text)
            if number is None
            else split_packed(number, column.name) or {"kind": "whole number"}
            for text, number in zip(column.texts, digits, strict=True)
        ]
    if None in found:
        raise CMFMError(
            f"{table.cite(column, found.index(None))}, which is not a time. {_EXPECTED}. "
            "Correct or remove that row."
        )
    cells = [parts for parts in found if parts is not None]
    _require_one_kind(table, column, cells)
    dayfirst = _day_is_first(table, column, cells, dayfirst)
    moments = []
    for cell, parts in enumerate(_with_century(table, column, cells)):
        try:
            moments.append(first_instant(parts, dayfirst))
        except (ValueError, OverflowError) as error:
            hint = f", or choose {_ORDER_OPTIONS}" if "a" in parts else ""
            raise CMFMError(
                f"{table.cite(column, cell)}, which is not a valid {parts['kind']} ({error}). "
                f"Correct it{hint}."
            ) from None
    times = np.array(moments, "datetime64[us]")
    fits_nanoseconds = min(moments).year > 1677 and max(moments).year < 2262
    return times.astype("datetime64[ns]") if fits_nanoseconds else times


def _integers(table: Table, column: Column, numbers: NDArray[np.int64]) -> NDArray[np.int64]:
    if "date" in column.name.lower() and numbers.min() >= 10_000 and numbers.max() < 100_000:
        warn(
            f"{table.cite(column, 0)}, which may count days from an origin that the file does "
            "not give. It was read as a step number; format the column as dates to get dates."
        )
    return numbers


def _require_one_kind(table: Table, column: Column, cells: list[Parts]) -> None:
    """The year 2001 and its first quarter start together, but are not steps of one series."""
    kinds = [parts["kind"] + (" with a time zone" if "zone" in parts else "") for parts in cells]
    ranked = [kind for kind, _ in Counter(kinds).most_common()]
    if len(ranked) > 1:
        raise CMFMError(
            f"{table.cite(column, kinds.index(ranked[-1]))}, a {ranked[-1]}, but "
            f"{column.texts[kinds.index(ranked[0])]!r} is a {ranked[0]}. "
            "Keep one frequency in the file, and write it one way."
        )


def _day_is_first(table: Table, column: Column, cells: list[Parts], dayfirst: bool | None) -> bool:
    pairs = {n: (int(p["a"]), int(p["b"])) for n, p in enumerate(cells) if "a" in p}
    if dayfirst is None:
        days_first = [n for n, (a, b) in pairs.items() if a > 12 >= b]
        months_first = [n for n, (a, b) in pairs.items() if b > 12 >= a]
        if days_first and months_first:
            raise CMFMError(
                f"{table.cite(column, days_first[0])}, with the day first, but "
                f"{table.cite(column, months_first[0])}. Write all dates the same way."
            )
        # Countries that write dates with points put the day first.
        doubtful = [n for n, (a, b) in pairs.items() if a != b and cells[n]["mark"] != "."]
        if doubtful and not days_first and not months_first:
            raise CMFMError(
                f"{table.cite(column, doubtful[0])}, and no date shows whether the day or the "
                f"month comes first. Choose {_ORDER_OPTIONS}."
            )
        return not months_first
    return dayfirst


def _with_century(table: Table, column: Column, cells: list[Parts]) -> list[Parts]:
    dated = with_century(cells)
    if short := {n: dated[n]["y"] for n, parts in enumerate(cells) if len(parts["y"]) == 2}:
        warn(
            f"{table.cite(column, next(iter(short)))}. Its last two digits were read as the year, "
            f"and the years as {min(short.values())} to {max(short.values())}. Write four-digit "
            "years to be certain."
        )
    return dated
