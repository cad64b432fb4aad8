"""Columns that are set off by spaces, as in tables made for printing."""

from __future__ import annotations

import re
from collections import Counter

from xcmfm.errors import CMFMError
from xcmfm.io.tables.time_column import header_time
from xcmfm.io.tables.words import is_figure, is_value

# Cells are words; or, where labels have spaces in them, runs of words with one space between.
_CELLS = re.compile(r'"[^"]*"|\S+'), re.compile(r'"[^"]*"|\S+(?: \S+)*')


def spaced_rows(sample: str) -> int:
    """How many rows spaces split alike."""
    return max(_usual_width(sample.splitlines(), cell)[1] for cell in _CELLS)


def _usual_width(lines: list[str], cell: re.Pattern[str]) -> tuple[int, int]:
    """The commonest number of cells in a row that ends in a value, and how many rows have it."""
    rows = (cell.findall(line) for line in lines)
    widths = Counter(len(row) for row in rows if len(row) > 1 and is_value(row[-1]))
    return widths.most_common(1)[0] if widths else (0, 0)


def with_tabs(text: str, source: str) -> str:
    """The same lines, with tabs between cells. Titles and notes become one cell, and rules none."""
    lines = [line if re.search(r"\w", line) else "" for line in re.split(r"\r\n?|\n", text)]
    sample = lines[:1000]
    cell = max(_CELLS, key=lambda cell: _usual_width(sample, cell)[::-1])
    width = _usual_width(sample, cell)[0]
    rows = {n: cell.findall(line) for n, line in enumerate(lines) if line}
    is_data = [False, *(len(row) == width and _has_values(row) for row in rows.values()), False]
    if True in is_data:  # The first row of numbers may be a header of times.
        first = is_data.index(True)
        is_data[first] = not all(map(header_time, list(rows.values())[first - 1][-2:]))
    tabbed = [""] * len(lines)
    for at, (n, row) in enumerate(rows.items()):
        above, here, below = is_data[at : at + 3]
        if here or (below and not above and (header := _header(lines[n], width))):
            tabbed[n] = "\t".join(row if here else header or ())
        elif len(row) > 1 and _has_values(row) and (above or below):
            raise CMFMError(
                f"{source}, line {n + 1} has {len(row)} cells and most rows have {width}. With "
                "spaces between columns, write NA in each empty cell and quotes around a label "
                "of several words."
            )
        else:
            tabbed[n] = " ".join(lines[n].replace('"', "").split())
    return "\n".join(tabbed)


def _has_values(row: list[str]) -> bool:
    """Whether it is more than a sentence that ends in a number."""
    enough = 2 * sum(map(is_value, row)) >= len(row) or any(map(is_figure, row[:-1]))
    return is_value(row[-1]) and enough


def _header(line: str, width: int) -> list[str] | None:
    """The first column may have no name."""
    readings = [cell.findall(line) for cell in _CELLS]
    fitting = [names for count in (width, width - 1) for names in readings if len(names) == count]
    return [""] * (width - len(fitting[0])) + fitting[0] if fitting else None
