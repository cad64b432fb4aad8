"""Several tables in one file or sheet, one below the other."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from xcmfm.errors import CMFMError
from xcmfm.io.tables.advice import option
from xcmfm.io.tables.table import Grid, Table
from xcmfm.io.tables.time_column import header_time
from xcmfm.io.tables.words import is_value

_MOST_LISTED = 20
_TITLE_CHARACTERS = 100


def choose_sections(
    cells: Grid | Table, wanted: list[str | int], key: str | None
) -> dict[str, Grid | Table]:
    """The chosen tables by title. `key` is the label column of a classification."""
    sections = _sections(cells) if isinstance(cells, Grid) and key is None else {}
    if len(sections) < 2:
        if wanted not in ([], [1], ["1"]):
            raise CMFMError(f"{cells.source} holds only one table. Drop table (--table).")
        return {"": cells}
    titles = list(sections)
    contents = "; ".join(
        f"{number}, {title[:_TITLE_CHARACTERS]!r}"
        for number, title in enumerate(titles[:_MOST_LISTED], 1)
    )
    fix = (
        f"holds {len(titles)} tables: {contents}. Choose one by its number or by words of its "
        f"title, like {option('table', '--table', 1)}."
    )
    if not wanted:
        raise CMFMError(f"{cells.source} {fix}")
    chosen: dict[str, Grid | Table] = {}
    for name in map(str, wanted):
        found = [title for number, title in enumerate(titles, 1) if name in (title, str(number))]
        found = found or [title for title in titles if name.casefold() in title.casefold()]
        if len(found) != 1:
            raise CMFMError(f"{len(found)} tables match {name!r}. {cells.source} {fix}")
        chosen[found[0]] = sections[found[0]]
    return chosen


def _sections(grid: Grid) -> dict[str, Grid]:
    counts = (grid.codes != 0).sum(axis=1)
    rows = np.flatnonzero(counts)
    # A title may have a few delimiters in it.
    wide = rows[counts[rows] > max(1, np.median(counts[rows]) / 2)]
    set_off = np.diff(grid.lines[wide], prepend=-1) > 1
    headers: list[int] = []
    for at in np.flatnonzero(set_off[:-1] & ~set_off[1:]):
        block = wide[at : at + 4]
        if _is_header(grid, block, counts, headers):
            headers.append(int(block[0]))
    if len(headers) < 2:
        return {}

    titles = [_title_rows(grid, rows, wide, header) for header in headers]
    sections: dict[str, Grid] = {}
    starts, names, last = [], [], None
    for header, title in zip(headers, titles, strict=True):
        name = " ".join(", ".join(filter(None, grid.row(row))) for row in title)
        # Files that were joined end to end repeat the header, and so do the pages of a report.
        same = last is not None and (grid.codes[header] == grid.codes[last]).all()
        if not (same and (not name or name.startswith("#"))):
            starts.append(min([header, *title]))
            names.append(name or ", ".join(filter(None, grid.row(header))))
        last = header
    for name, (start, end) in zip(names, pairwise([*starts, len(counts)]), strict=True):
        place = f" ({grid.unit} {grid.lines[start]})" * (names.count(name) > 1)
        sections[name + place] = grid.part(start, end)
    return sections


def _is_header(
    grid: Grid, block: NDArray[np.intp], counts: NDArray[np.intp], earlier: list[int]
) -> bool:
    """Whether the first of some rows names the columns of values below it."""
    values = list(filter(is_value, grid.row(block[0])))
    # Values can look like years, so a later header has times only if the first one has.
    may_be_times = not earlier or any(map(header_time, grid.row(earlier[0])))
    if values and not (may_be_times and all(map(header_time, values))):
        return False
    below = any(any(map(is_value, grid.row(row)[1:])) for row in block[1:])
    return below and counts[block[0]] >= counts[block[1]] - 1


def _title_rows(
    grid: Grid, rows: NDArray[np.intp], wide: NDArray[np.intp], header: int
) -> list[int]:
    """The last paragraph between the table before and this header."""
    title: list[int] = []
    before = wide[wide < header].max(initial=-1)
    for row in rows[(rows > before) & (rows < header)][::-1]:
        ends = title and grid.lines[title[0]] - grid.lines[row] > 1
        if ends or (before >= 0 and any(map(is_value, grid.row(row)[1:]))):
            break
        title.insert(0, int(row))
    return title
