"""Where the table is in a grid: below any titles, above any footnotes."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from xcmfm.errors import CMFMError, listing, warn
from xcmfm.io.tables.table import Column, Grid, Table, as_text
from xcmfm.panel.time.spellings import split_date

_NOTE_WORD = (
    r"\W*(data )?(sources?|(foot)?notes?|quellen?|fuentes?|fonte|units?|copyright|"
    r"last updated?|generated|exported|extracted|downloaded|retrieved|printed)\b"
)
_NOTE_SIGN = r"[#*†©]|[(\[]\w[)\]] |\w\) "
_FIGURE = r"[-+−($€£]*[.,]?\d[-+\d.,:/ 'eEQMT%)]*"
_ROWS_SEARCHED = 1000
_LAST_ROWS = 30


def find_table(grid: Grid, key: str | None) -> Table:
    """The header and data rows. `key` is the label column, where this is a classification."""
    if grid.refusal:
        raise CMFMError(grid.refusal)
    filled = grid.codes != 0
    rows = np.flatnonzero(filled.any(axis=1))
    header = _header(grid, filled, rows, key)
    body = rows[rows > header]
    # Files that were joined end to end repeat the header.
    body = body[(grid.codes[body] != grid.codes[header]).any(axis=1)]
    body = _without_notes(grid, filled, header, body, key)
    if not body.size:
        raise CMFMError(f"{grid.place(header)} is a header with no rows of data below it.")

    names = [" ".join(name.split()) for name in grid.row(header)]
    present = np.flatnonzero(filled[header] | filled[body].any(axis=0))
    for position in present[1:]:
        if not names[position]:
            row = body[filled[body, position].argmax()]
            raise _extra_cell(grid, header, row, grid.row(row)[position])
    _check_lengths(grid, header, body, int(present[-1]) + 1, key)
    named = [names[position] for position in present]
    if repeated := sorted({name for name in named if named.count(name) > 1}):
        raise CMFMError(
            f"{grid.place(header)}: the header has {listing(repeated)} more than once. "
            "Expected a row that gives each column its own name."
        )
    columns = [Column.of(names[n], grid.codes[body, n], grid.cells) for n in present]
    return Table(grid.source, columns, grid.lines[body], grid.unit, grid.delimiter == ",")


def _header(grid: Grid, filled: NDArray[np.bool_], rows: NDArray[np.intp], key: str | None) -> int:
    """The first row with a name for each column that most rows fill."""
    least = 3 if key is None else 2
    # A saved index has no name, so the first column is let off, here and below.
    leftmost = filled.any(axis=0).argmax()
    wide = rows[filled[rows, leftmost + 1 :].sum(axis=1) >= least - 1]
    if not wide.size:
        wanted = "time, a label and values" if key is None else "the labels and their groups"
        fix = ' If it has another delimiter, name it, like delimiter=":" (--delimiter :).'
        raise CMFMError(
            f"{grid.source} has no row of {least} or more cells; it starts with "
            f"{listing(cell[:60] for cell in grid.row(rows[0]))}. Expected columns for {wanted}."
            + (fix if grid.delimiter else "")
        )
    if key is not None:
        for row in wide[:_ROWS_SEARCHED]:
            if key.casefold() in [name.casefold() for name in grid.row(row)]:
                return int(row)
    usual = np.flatnonzero(filled[wide].mean(axis=0) > 0.5)
    complete = wide[filled[np.ix_(wide, usual[1:])].all(axis=1)]
    for row in complete[:_ROWS_SEARCHED]:
        first = next(filter(None, grid.row(row)))
        if re.match(r"# .*[ :]|.*:$|" + _NOTE_WORD + " ?:", first, re.I):
            continue
        for above in wide[wide < row]:
            if _recurring(grid, above, wide[wide > row]).sum() >= 2:
                raise CMFMError(
                    f"{grid.place(above)} looks like data, but no row above it names every "
                    "column. Add a header, or fill in the name that it lacks."
                )
        return int(row)
    return int(wide[0])


def _recurring(grid: Grid, row: int, others: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Which of a row's cells recur in their columns, as keys do."""
    others = others[others != row]
    own = enumerate(grid.codes[row])
    return np.array([code != 0 and (grid.codes[others, n] == code).any() for n, code in own])


def _without_notes(
    grid: Grid, filled: NDArray[np.bool_], header: int, body: NDArray[np.intp], key: str | None
) -> NDArray[np.intp]:
    """Drop comments and footnotes. A doubtful row stays, and later checks name its line."""
    counts = filled[body].sum(axis=1)
    lone = body[counts == 1]
    comments = [row for row in lone if re.match(r"#(?!N/A)", grid.row(row)[0])]
    width = int(filled[header].sum())
    wide = body[counts >= min(3, width)]
    if key is not None:  # notes that stay are labels that the panel does not ask for
        notes = [row for row in body[-_LAST_ROWS:] if _is_note(grid, row, wide, width, key)]
        return body[~np.isin(body, notes)]
    end = len(body)
    while end and len(body) - end < _ROWS_SEARCHED:
        if not _is_note(grid, body[end - 1], wide, width, key):
            break
        end -= 1
    if end < len(body) and grid.ends_mid_line and counts[end:].sum() == 1:
        stub = grid.row(body[-1])[0]
        labels = grid.cells[np.unique(grid.codes[wide, 0])]
        if stub and any(as_text(label).startswith(stub) for label in labels):
            raise _cut_short(grid, body[-1])
    return body[:end][~np.isin(body[:end], comments)]


def _is_note(grid: Grid, row: int, wide: NDArray[np.intp], width: int, key: str | None) -> bool:
    """A row with a value has two signs of data at least, its time and that value."""
    cells = [cell for cell in grid.row(row) if cell]
    recurs = _recurring(grid, row, wide)[grid.codes[row] != 0]
    signs = sum(
        bool(again or re.fullmatch(_FIGURE, cell) or split_date(cell))
        for cell, again in zip(cells, recurs, strict=True)
    )
    if re.match(f"{_NOTE_WORD}|{_NOTE_SIGN}", cells[0], re.I):
        # In a classification, a firm called Source Energy may show no sign of being data.
        return signs < 2 and (key is None or ":" in cells[0] or len(cells) > width)
    return key is None and not signs and len(cells) < width


def _check_lengths(
    grid: Grid, header: int, body: NDArray[np.intp], width: int, key: str | None
) -> None:
    """A delimiter too many or too few moves numbers into the wrong column."""
    if grid.n_fields is None:
        return
    lengths = grid.n_fields[body]
    # Most rows may end in a spare delimiter; a few that do have had a cell split in two.
    usual = max(grid.n_fields[header], np.bincount(lengths).argmax())
    long = body[(lengths > usual) & (grid.codes[body, width - 1] != 0)]
    if long.size and (grid.codes[body, width - 1] == 0).any():
        raise _extra_cell(grid, header, long[0], "")
    short = body[lengths < width]
    if not short.size or key is not None:
        return
    if grid.ends_mid_line and short[-1] == len(grid.codes) - 1:
        raise _cut_short(grid, short[-1])
    # With fewer than three cells a key is absent, which is an error of its own.
    short = short[grid.n_fields[short] >= 3]
    if short.size:
        warn(
            f"{grid.place(short[0])} has {grid.n_fields[short[0]]} cells and the header has "
            f"{width} (short lines in all: {short.size:,}). The last cells were read as missing. "
            "Add delimiters to show which cells are empty."
        )


def _extra_cell(grid: Grid, header: int, row: int, cell: str) -> CMFMError:
    return CMFMError(
        f"{grid.place(row)} has a cell, {cell[:60]!r}, under no name in the header on {grid.unit} "
        f"{grid.lines[header]}. Name the column or remove the cell"
        + (
            f"; a number or label with {grid.delimiter!r} in it needs quotes."
            if grid.delimiter
            else "."
        )
    )


def _cut_short(grid: Grid, row: int) -> CMFMError:
    return CMFMError(
        f"{grid.place(row)} stops in the middle of a row, so the file seems cut short. "
        "Get a whole copy, or complete the row."
    )
