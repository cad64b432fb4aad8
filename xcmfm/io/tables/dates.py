"""Cells to times: dates, periods, years and step numbers."""

from __future__ import annotations

import re
from collections import Counter
from datetime import UTC, date, datetime, time
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcmfm.errors import CMFMError, warn
from xcmfm.io.tables.table import Column, Table

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)
_ORDER_OPTIONS = "dayfirst=True (--dayfirst) or dayfirst=False (--monthfirst)"
_EXPECTED = "Expected a form such as 2001, 2001-Q1, 2001M01, 200101, 2001-01-31 or 31/01/2001"
YEAR = r"(?:1[5-9]|2[01])\d\d"

Parts = dict[str, str]


@cache
def _forms() -> list[tuple[str, re.Pattern[str]]]:
    """Each spelling with its frequency. Fields a and b are a day and a month in some order."""
    year, any_year, gap = r"(?P<y>\d{4})", r"(?P<y>\d{4}|\d\d)", r"[-/.,:_ ]*"
    month, day, name = r"(?P<m>\d\d?)", r"(?P<d>\d\d?)(?:st|nd|rd|th)?", r"(?P<m>[a-z]{3,9})"
    weekday = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
    clock = (
        r"(?:(?:t|,? +)(?P<clock>\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?) ?(?P<half>[ap]m)?"
        r" ?(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?)?"
    )
    forms = [
        ("date", rf"{year}[-/.] ?{month}[-/.] ?{day}\.?{clock}"),
        ("date", rf"(?P<a>\d\d?)(?P<mark>[-/.]) ?(?P<b>\d\d?)(?P=mark) ?{any_year}{clock}"),
        ("date", rf"{weekday}{day}{gap}{name}{gap}{any_year}{clock}"),
        ("date", rf"{weekday}{name}{gap}{day}[-/, ]+{any_year}{clock}"),
        ("date", rf"{year}{gap}{name}{gap}{day}{clock}"),
        ("quarter", rf"{year}{gap}q(?P<q>\d)"),
        ("quarter", rf"q(?P<q>\d){gap}{any_year}"),
        ("quarter", rf"(?P<q>\d)q{gap}{any_year}"),
        ("half-year", rf"{year}{gap}[hs](?P<h>\d)"),
        ("week", rf"{year}{gap}w(?P<w>\d\d?)"),
        ("month", rf"{year}(?:{gap}m|[-/]|\.(?=\d\d)){month}"),
        ("month", rf"{month}[-/.]{year}"),
        ("month", rf"{name}{gap}{any_year}"),
        ("month", rf"{year}{gap}{name}"),
    ]
    return [(kind, re.compile(pattern)) for kind, pattern in forms]


def month_number(text: str) -> int | None:
    """From a number, or an English name or its first three letters or more."""
    if text.isdecimal():
        return int(text)
    text = text.lower()
    return next(
        (n for n, name in enumerate(_MONTHS, 1) if len(text) > 2 and name.startswith(text)), None
    )


def split_date(text: str) -> Parts | None:
    """The fields of a date or period, and its frequency as "kind"."""
    for kind, form in _forms():
        if match := form.fullmatch(text.lower()):
            parts = {field: part for field, part in match.groupdict().items() if part}
            if month_number(parts.get("m", "1")) is not None:
                return {"kind": kind, **parts}
    return None


def whole_number(text: str) -> str | None:
    """The digits of a whole number, which may have passed through a float."""
    match = re.fullmatch(r"(-?\d{1,18})(?:[.,]00?)?", text)
    return match[1] if match else None


def read_times(table: Table, column: Column, dayfirst: bool | None) -> NDArray[Any]:
    """The time in each distinct cell: datetime64, or integers for years and step numbers."""
    digits = [whole_number(text) for text in column.texts]
    if all(digits):
        numbers = [str(number) for number in digits]
        found = [_split_packed(number, column.name) for number in numbers]
        if sum(parts is not None for parts in found) <= len(found) / 2:
            return _integers(table, column, np.array(list(map(int, numbers)), np.int64))
    else:
        found = [
            split_date(text)
            if number is None
            else _split_packed(number, column.name) or {"kind": "whole number"}
            for text, number in zip(column.texts, digits, strict=True)
        ]
    if None in found:
        raise CMFMError(
            f"{table.cite(column, found.index(None))}, which is not a time. {_EXPECTED}. "
            "Correct or remove that row."
        )
    cells = [parts for parts in found if parts is not None]
    _require_one_kind(table, column, cells)
    _settle_order(table, column, cells, dayfirst)
    _settle_century(table, column, cells)
    moments = []
    for cell, parts in enumerate(cells):
        try:
            moments.append(_moment(parts))
        except (ValueError, OverflowError) as error:
            hint = f", or choose {_ORDER_OPTIONS}" if "a" in parts else ""
            raise CMFMError(
                f"{table.cite(column, cell)}, which is not a valid {parts['kind']} ({error}). "
                f"Correct it{hint}."
            ) from None
    times = np.array(moments, "datetime64[us]")
    fits_nanoseconds = min(moments).year > 1677 and max(moments).year < 2262
    return times.astype("datetime64[ns]") if fits_nanoseconds else times


def _split_packed(digits: str, name: str) -> Parts | None:
    """200101 and 20010131; in a column named for quarters or weeks, 20011 and 200152."""
    if re.search("quarter|qtr", name.lower()) and re.fullmatch(rf"{YEAR}0?[1-4]", digits):
        return {"kind": "quarter", "y": digits[:4], "q": digits[-1]}
    if "week" in name.lower() and re.fullmatch(rf"{YEAR}\d\d", digits):
        return {"kind": "week", "y": digits[:4], "w": digits[4:]}
    if not re.fullmatch(rf"{YEAR}(0[1-9]|1[0-2])([0-3]\d)?", digits):
        return None
    kind = "month" if len(digits) == 6 else "date"
    return {"kind": kind, "y": digits[:4], "m": digits[4:6], "d": digits[6:] or "1"}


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


def _settle_order(table: Table, column: Column, cells: list[Parts], dayfirst: bool | None) -> None:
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
        dayfirst = not months_first
    for n in pairs:
        cells[n]["d"], cells[n]["m"] = (cells[n][field] for field in ("ab" if dayfirst else "ba"))


def _settle_century(table: Table, column: Column, cells: list[Parts]) -> None:
    """Two-digit years become the shortest run of years, ending between 1950 and 2049."""
    short = {n: int(parts["y"]) for n, parts in enumerate(cells) if len(parts["y"]) == 2}
    if not short:
        return
    years = np.unique(list(short.values()))
    last = int(years[np.diff(years, append=years[0] + 100).argmax()])
    last += 2000 if last < 50 else 1900
    for n, year in short.items():
        cells[n]["y"] = str(last - (last - year) % 100)
    first = min(cells[n]["y"] for n in short)
    warn(
        f"{table.cite(column, next(iter(short)))}. Its last two digits were read as the year, "
        f"and the years as {first} to {last}. Write four-digit years to be certain."
    )


def _moment(parts: Parts) -> datetime:
    """A period's first instant, or a date's; in UTC if it has a zone."""
    year = int(parts["y"])
    if "w" in parts:
        return datetime.fromisocalendar(year, int(parts["w"]), 1)
    month = month_number(parts.get("m", "1")) or 0
    month += 3 * (int(parts.get("q", 1)) - 1) + 6 * (int(parts.get("h", 1)) - 1)
    hour, rest = parts.get("clock", "0:00").split(":", 1)
    if "half" in parts and int(hour) <= 12:
        hour = str(int(hour) % 12 + 12 * (parts["half"] == "pm"))
    zone = "Z" if parts.get("zone", "").isalpha() else parts.get("zone", "")
    moment = datetime.combine(
        date(year, month, int(parts.get("d", 1))), time.fromisoformat(f"{hour:0>2}:{rest}{zone}")
    )
    return moment.astimezone(UTC).replace(tzinfo=None) if zone else moment
