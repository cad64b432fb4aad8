"""Cells to labels and coordinates: numbers where that loses nothing, otherwise as typed."""

from __future__ import annotations

import re
import unicodedata
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcmfm.io.tables.columns.numerals import Numerals
from xcmfm.io.tables.table import Column
from xcmfm.io.tables.words import NO_LABEL

# Beyond this, float64 runs neighbouring codes together.
_LARGEST_EXACT = 2**53


def absent(column: Column) -> NDArray[np.bool_]:
    """Which distinct cells hold no label."""
    if column.cells.dtype != object:
        return np.isnan(column.cells)
    return np.array([cell in NO_LABEL for cell in column.cells])


def plain_spelling(label: str) -> str:
    """A label without the changes that typesetting makes: curly quotes, dashes, wide letters."""
    label = unicodedata.normalize("NFKC", label).translate(str.maketrans("‘’“”–—", "''\"\"--"))
    return " ".join(label.split())


def key_labels(column: Column, numerals: Numerals) -> NDArray[Any]:
    """The label in each distinct cell of a key column."""
    texts = column.texts
    whole = r"(0|-?[1-9][0-9]{0,17})"
    # In 1.0 the zero is a float's tail; 1.000 may be a thousand.
    if all(re.fullmatch(whole + r"([.,]00?)?", text) for text in texts):
        return np.array([int(re.split("[.,]", text)[0]) for text in texts], np.int64)
    # Three decimals could be thousands, unless the mark is known to be the decimal one.
    mark = "." if numerals.survey(column).stored.all() else numerals.mark or "."
    fraction = rf"-?(0|[1-9][0-9]{{0,14}})([{mark}][0-9]+|[.,](?![0-9]{{3}}$)[0-9]+)?"
    if all(re.fullmatch(fraction, text) for text in texts):
        numbers = np.array([float(text.replace(",", ".")) for text in texts])
        if len(np.unique(numbers)) == len(set(texts)):  # sections 1.1 and 1.10 are not numbers
            return numbers
    return np.array(texts, dtype=str)


def natural_order(labels: NDArray[Any]) -> NDArray[np.intp]:
    """The positions that sort labels. Amounts such as <1, 5-9 and 110+ go by their size."""
    order = np.argsort(labels, kind="stable")
    if labels.dtype.kind != "U":
        return order
    texts = labels[order].tolist()
    starts = [re.match(r"([<≤]?)[>≥= ]*(\d+(?:\.\d+)?)", text) for text in texts]
    amounts = [found for found in starts if found]
    # Codes are told by leading zeros or by a fixed width, and sort as text.
    are_codes = len(set(map(len, texts))) == 1 or any(re.match(r"0\d", a[2]) for a in amounts)
    if are_codes or len(amounts) <= len(texts) / 2:
        return order
    sizes = [(float(found[2]), not found[1]) if found else (np.inf, True) for found in starts]
    return order[sorted(range(len(texts)), key=sizes.__getitem__)]


def coordinate_values(column: Column, numerals: Numerals) -> NDArray[Any]:
    """The value in each row of a column that describes labels; NaN or "" where there is none."""
    survey = numerals.survey(column)
    numeric = survey.numeric()
    is_code = survey.matching(r"z9+|9{16,}|9+e[z9]+").any() or survey.flags
    if numeric.any() and (numeric | survey.missing).all() and not is_code:
        numerals.settle([column])
        # Codes such as 10.1 stay text in a file of decimal commas.
        if (survey.readable(numerals.mark or ".") | survey.stored | survey.missing).all():
            numbers = numerals.values(column)
            if (numbers == np.round(numbers)).all() and np.abs(numbers).max() < _LARGEST_EXACT:
                return numbers.astype(np.int64)[column.codes]
            if survey.stored.all() and column.cells.dtype.kind in "iu":
                return column.cells[column.codes]
            known = ~np.isnan(numbers)
            if len(np.unique(numbers[known])) == known.sum():
                return numbers[column.codes]
    return np.where(absent(column), "", np.array(column.texts, dtype=str))[column.codes]


def per_label(column: Column, key: Column, skip_absent: bool) -> NDArray[np.intp] | None:
    """A row that gives the column's value for each label of the key, if it has only one."""
    if column.size > key.size + len(NO_LABEL):
        return None
    rows = np.arange(len(key.codes))
    chosen = np.zeros(key.size, np.intp)
    chosen[key.codes] = rows
    if skip_absent:
        rows = rows[~absent(column)[column.codes]]
        chosen[key.codes[rows]] = rows
    constant = (column.codes[chosen][key.codes[rows]] == column.codes[rows]).all()
    return chosen if constant else None
