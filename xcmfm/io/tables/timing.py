"""Which column is time."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from xcmfm.errors import CMFMError, listing
from xcmfm.io.tables.advice import dims_option
from xcmfm.io.tables.table import Column, Table, as_text
from xcmfm.panel.time.spellings import YEAR, month_number, split_date, whole_number

_TIME_NAMES = frozenset({
    "time", "date", "datetime", "timestamp", "year", "yr", "period", "timeperiod", "t", "step",
    "timestep", "fyear", "fiscalyear", "yearmonth", "yyyymm", "datum", "jahr", "zeit", "année",
    "annee", "période", "periode", "fecha", "año", "ano", "anno", "periodo",
})  # fmt: skip
# These can also be a season or a maturity.
_UNIT_NAMES = frozenset({"quarter", "qtr", "month", "week", "day", "hour", "wave"})
_CELLS_SAMPLED = 200


def _folded(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def has_time_name(column: Column) -> bool:
    return _folded(column.name) in _TIME_NAMES | _UNIT_NAMES


def _claim(column: Column) -> int:
    """How strongly a column's name and cells say that it is time; 0 for not at all."""
    texts = [as_text(cell) for cell in column.cells[:_CELLS_SAMPLED]]
    texts = [text for text in texts if text]
    numbers = [number for number in map(whole_number, texts) if number]
    # A decimal such as 2001.05 is more often a value than a month.
    dates = [text for text in texts if not re.fullmatch(r"\d+\.\d+", text) and split_date(text)]
    stamps = [n for n in numbers if re.fullmatch(rf"{YEAR}((0[1-9]|1[0-2])([0-3]\d)?)?", n)]
    half, name = len(texts) / 2, _folded(column.name)
    if name in _TIME_NAMES and len(dates) + len(numbers) > half:
        return 5
    if name in _UNIT_NAMES and len(dates) + len(stamps) > half:
        return 5
    if len(dates) > half:
        return 4
    if name in _UNIT_NAMES and len(numbers) > half:
        return 3
    if len(stamps) == len(texts) > 0 and column.size <= len(column.codes) / 2:
        return 2
    return int(has_time_name(column))


def find_time(table: Table, candidates: list[Column]) -> Column:
    claims = {column: _claim(column) for column in candidates}
    strongest = max(claims.values(), default=0)
    periods = [name for name in table.names() if re.fullmatch(YEAR, name) or split_date(name)]
    if not strongest or (len(periods) > 1 and strongest < 3):
        fix = (
            "Times seem to run across the header; reshape the table so that they run down a column."
            if len(periods) > 1
            else f"Name it, like {dims_option(table.names()[:1])}."
        )
        raise CMFMError(
            f"{table.source} has no column that looks like time among "
            f"{listing(table.names(), 20)}. {fix}"
        )
    best = [column for column in candidates if claims[column] == strongest]
    for column in best:  # a date outranks the year that it falls in
        if all(column.determines(other) for other in best):
            return column
    raise CMFMError(
        f"In {table.source}, any of {listing(column.name for column in best)} could be time. "
        f"Name the right one, like {dims_option([best[0].name])}."
    )


def require_header(table: Table, time: Column) -> None:
    """In a file without a header, the first row of data would be taken for one and lost."""
    if split_date(time.name) or (whole_number(time.name) and time.name != "0"):
        raise CMFMError(
            f"{table.source} has no row that names every column: the first full one is "
            f"{listing(table.names())}. Add a header, or fill in the name that it lacks."
        )


def join_calendar(table: Table) -> Table:
    """Replace year and quarter columns, or year, month and perhaps day, by one named time."""
    year, quarter, month, day = map(table.find, ("year", "quarter", "month", "day"))
    part = month or quarter
    if year is None or part is None or table.find("time") or table.find("date"):
        return table
    spelling, most = ("m?", 12) if month else ("q?", 4)
    within = [
        month_number(re.sub(rf"^{spelling}(\d+)(\.0)?$", r"\1", t.lower())) for t in part.texts
    ]
    if sum(n is not None and 1 <= n <= most for n in within) <= len(within) / 2:
        return table
    if any(n is not None and n > 2 * most for n in within):  # maturities, not a calendar
        return table

    parts = [year, part, *([day] if month and day else [])]
    codes, combinations = pd.MultiIndex.from_arrays([part.codes for part in parts]).factorize()
    texts = []
    for cells in combinations:
        fields = [whole_number(p.texts[n]) or p.texts[n] for p, n in zip(parts, cells, strict=True)]
        fields[1] = ("" if month else "Q") + str(within[cells[1]] or fields[1])
        texts.append("-".join(fields))
    time = Column("time", codes, np.array(texts, dtype=object))
    kept = [time if c is year else c for c in table.columns if c is year or c not in parts]
    return replace(table, columns=kept)
