"""Delimited text to a grid of cells."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from dataclasses import replace
from itertools import chain

import numpy as np

from xcmfm.errors import CMFMError
from xcmfm.io.tables.cells.spaced import spaced_rows, with_tabs
from xcmfm.io.tables.table import Grid, encode_cells

_SAMPLE_CHARACTERS = 100_000
_SPACES = "spaces"
# Read after the last line. If it does not come back as a row, an open quote swallowed it.
_END = "\x03"


def read_delimited(text: str, source: str, delimiter: str | None, least: int) -> Grid:
    """Split text into cells. `least` is the fewest columns that the table can have."""
    text = text.rstrip("\x1a")  # the end-of-file mark of DOS programs
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=[\r\n])', text, re.IGNORECASE):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    delimiter = _detect(text, least) if delimiter is None else _checked(delimiter)
    if delimiter == _SPACES:
        grid = read_delimited(with_tabs(text, source), source, "\t", least)
        return replace(grid, delimiter=None, n_fields=None)

    items: list[str] = []
    counts: list[int] = []
    ends = [0]
    lines = chain(io.StringIO(text, newline=""), [_END])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for fields in reader:
            items += fields
            counts.append(len(fields))
            ends.append(reader.line_num)
    except csv.Error as error:
        raise CMFMError(
            f"{source}, line {ends[-1] + 1} cannot be split into cells ({error}). "
            "Look there for a quote that is never closed."
        ) from None
    if items.pop() != _END or ends[-1] - ends[-2] > 1:
        raise _open_quote(source, ends[-2] + 1)

    n_fields = np.array(counts[:-1], np.intp)
    starts = np.cumsum(n_fields) - n_fields
    wrapped = np.flatnonzero(np.diff(ends[:-1]) > 1)
    physical = io.StringIO(text, newline="").readlines() if wrapped.size else []
    for row in wrapped:
        # A cell may span lines, but one that holds whole rows may come from a stray quote.
        for cell in items[starts[row] : starts[row] + n_fields[row]]:
            spans_lines = "\n" in cell or "\r" in cell
            holds_rows = spans_lines and cell.count(delimiter) >= n_fields[row] - 1 >= least - 1
            if holds_rows and _has_stray_quote(physical[ends[row] : ends[row + 1]], delimiter):
                raise _open_quote(source, ends[row] + 1)
    rows = np.repeat(np.arange(len(n_fields)), n_fields)
    codes, cells = encode_cells(source, rows, np.arange(len(rows)) - starts[rows], items)
    return Grid(
        source,
        codes,
        cells,
        lines=np.array(ends[: len(codes)]) + 1,
        delimiter=delimiter,
        n_fields=n_fields[: len(codes)],
        ends_mid_line=not text.endswith(("\n", "\r")),
    )


def _has_stray_quote(lines: list[str], delimiter: str) -> bool:
    """Whether a row's quoting is invalid, or valid only because two ditto marks pair up."""
    try:
        list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return True
    cells = [[cell.strip() for cell in line.split(delimiter)] for line in lines]
    return '"' in cells[0][:-1] and len(cells[0]) == len(cells[-1])


def _open_quote(source: str, line: int) -> CMFMError:
    return CMFMError(
        f"{source}, line {line}: a quote opens and is not closed on that row. "
        "Close or remove it; if the file is cut short, get a whole copy."
    )


def _checked(delimiter: str) -> str:
    if delimiter == _SPACES:
        return delimiter
    # A tab is hard to type in a shell.
    delimiter = "\t" if delimiter in ("\\t", "tab") else delimiter
    if not isinstance(delimiter, str) or len(delimiter) != 1 or delimiter in '"\r\n':
        raise CMFMError(
            f"The delimiter {delimiter!r} cannot be used. Expected one character, tab or "
            "spaces, like delimiter=\";\" (--delimiter ';')."
        )
    return delimiter


def _detect(text: str, least: int) -> str:
    """The delimiter that splits the most rows alike; commas lose ties, being common in cells."""
    # Doubled quotes stand for one inside a cell, which would look unpaired.
    sample = text[:_SAMPLE_CHARACTERS].replace('""', "")
    support = {mark: _rows_alike(sample, mark, least) for mark in "\t;|"}
    rival = max(support, key=support.__getitem__)
    commas = _rows_alike(sample, ",", least)
    most = max(support[rival], commas)
    if least > 2 and not most:
        return _detect(text, 2)
    if _is_spaced(sample):
        return _SPACES
    if support[rival] > commas / 2:  # then commas between digits may be decimal marks
        commas = _rows_alike(re.sub(r"(?<=\d),(?=\d)", "", sample), ",", least)
    return rival if support[rival] >= max(commas, 1) else ","


def _is_spaced(sample: str) -> bool:
    """Whether spaces split most rows alike, and few have any other delimiter."""
    lines = sample.splitlines()
    # A comma is let off where it can only be part of a number.
    plain = re.sub(r"(?<!\S)-?\d+(,\d+|(,\d{3})+(\.\d+)?)(?!\S)", "0", sample).splitlines()
    marked = sum(bool(re.search(r"[,;|\t]", line)) for line in plain)
    return marked < len(lines) / 3 and spaced_rows(sample) > max(2 * marked, 1)


def _rows_alike(sample: str, delimiter: str, least: int) -> int:
    rows = csv.reader(io.StringIO(sample, newline=""), delimiter=delimiter, skipinitialspace=True)
    # The wrong delimiter cuts through quoted cells, and leaves unpaired quotes.
    widths = Counter(
        len(row)
        for row in rows
        if len(row) >= least and not any(cell.count('"') % 2 for cell in row)
    )
    return max(widths.values(), default=0)
