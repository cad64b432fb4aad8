"""Which columns, with time, tell the rows apart."""

from __future__ import annotations

from itertools import combinations
from math import prod

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xcmfm.errors import CMFMError, listing
from xcmfm.io.tables.labelling import absent
from xcmfm.io.tables.numerals import Numerals
from xcmfm.io.tables.table import Column, Table
from xcmfm.io.tables.timing import DIMS_OPTION

# Keys that repeat in up to this share of rows are the right keys of a faulty file. Without the
# allowance, a repeated row would turn some column of values into a key.
_REPEATS_ALLOWED = 0.25
# Numbers are taken for keys only if they fill this share of their cube.
_LEAST_FILL = 0.1
_MOST_CANDIDATES = 16
# Kinds of column, from the likeliest key to the least likely.
_TEXT, _NUMBERS, _RARE_TEXT = range(3)


def _combined(keys: list[Column]) -> NDArray[np.intp]:
    """One code for each row, equal where all the keys are."""
    codes = keys[0].codes
    for key in keys[1:]:
        codes = pd.factorize(codes * key.size + key.codes)[0]
    return codes


def mostly_numbers(column: Column, numerals: Numerals) -> bool:
    survey = numerals.survey(column)
    numeric = survey.numeric()
    words = ~numeric & ~survey.missing
    return bool(numeric.any() and numeric[column.codes].sum() >= words[column.codes].sum())


def find_keys(
    numerals: Numerals, time: Column, columns: list[Column], values: list[Column]
) -> list[Column]:
    """One key or two, in the file's order. `values` are the value columns, if they were named."""
    n_rows = len(time.codes)
    kinds = _candidates(numerals, time, columns)
    numeric = {column for column in columns if numerals.survey(column).numeric().any()}
    choices = [
        list(keys)
        for count in ((1,) if len(values) > 1 else (1, 2))
        for keys in combinations(kinds, count)
        if values or numeric - set(keys)
    ]
    if not choices:
        raise CMFMError(
            f"{numerals.table.source} needs a column of labels and a column of numbers beside "
            f"{time.name!r}, but has {listing(column.name for column in columns)}. "
            f"If numbers are the labels, name them in {DIMS_OPTION}."
        )

    def rank(keys: list[Column]) -> tuple[int, int]:
        """Text first. Among numbers, keys usually stand to the left of values."""
        worst = max(kinds[key] for key in keys)
        return worst, columns.index(keys[-1]) if worst == _NUMBERS else len(keys)

    def repeats(keys: list[Column]) -> int:
        return n_rows - int(_combined([time, *keys]).max()) - 1

    def plausible(keys: list[Column]) -> bool:
        cells = time.size * prod(key.size for key in keys)
        too_sparse = any(kinds[key] == _NUMBERS for key in keys) and n_rows < _LEAST_FILL * cells
        return cells >= (1 - _REPEATS_ALLOWED) * n_rows and not too_sparse

    faulty: list[Column] = []
    for keys in sorted(filter(plausible, choices), key=rank):
        if faulty and rank(keys)[0] != _TEXT:
            break
        count = repeats(keys)
        if count == 0:
            return keys
        # Values that recur can come close to telling rows apart by chance; text cannot.
        share = _REPEATS_ALLOWED if rank(keys)[0] == _TEXT else _REPEATS_ALLOWED / 10
        if count <= max(share * n_rows, 1) and not faulty:
            faulty = keys
    least = min(rank(keys)[0] for keys in choices)
    return faulty or min((keys for keys in choices if rank(keys)[0] == least), key=repeats)


def _candidates(numerals: Numerals, time: Column, columns: list[Column]) -> dict[Column, int]:
    """Possible keys, each with its kind."""
    n_rows = len(time.codes)
    kinds: dict[Column, int] = {}
    for column in columns:
        recurs = column.size <= n_rows / 2 or time.size == 1
        is_number = mostly_numbers(column, numerals)
        if is_number and not recurs:
            continue
        if absent(column)[column.codes].mean() > _REPEATS_ALLOWED:
            continue
        own = _NUMBERS if is_number else _TEXT if recurs else _RARE_TEXT
        # Of a code and its name, the first in the file is the key.
        twin = next((c for c in kinds if c.size == column.size > 1 and c.determines(column)), None)
        if twin is None:
            kinds[column] = own
        else:
            kinds[twin] = min(kinds[twin], own)
    kept = sorted(kinds, key=kinds.__getitem__)[:_MOST_CANDIDATES]
    return {column: kinds[column] for column in kinds if column in kept}


def require_unique_keys(table: Table, keys: list[Column], others: list[Column]) -> None:
    codes = _combined(keys)
    counts = np.bincount(codes)
    repeated = np.flatnonzero(counts > 1)
    if not repeated.size:
        return
    examples = []
    for code in repeated[:3]:
        rows = np.flatnonzero(codes == code)
        labels = ", ".join(key.texts[key.codes[rows[0]]] for key in keys)
        examples.append(f"({labels}) on {table.unit}s {listing(table.lines[rows], 4)}")
    more = f"; and {repeated.size - 3:,} more" if repeated.size > 3 else ""
    rows = np.flatnonzero(codes == repeated[0])
    differing = [column.name for column in others if np.ptp(column.codes[rows]) > 0]
    raise CMFMError(
        f"{table.source} has duplicate keys ({', '.join(key.name for key in keys)}): "
        f"{'; '.join(examples)}{more}. "
        + (f"The first of these differ in {listing(differing)}. " if differing else "")
        + f"Keep one row for each, or name other keys in {DIMS_OPTION}."
    )
