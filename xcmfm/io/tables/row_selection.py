"""The rows of a selection. It comes before the layout, so that it can take a key away."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from xcmfm.errors import CMFMError
from xcmfm.io.lookup import LabelLookup
from xcmfm.io.tables.columns.dates import FREQUENCY, frequency_of
from xcmfm.io.tables.columns.labelling import key_labels, natural_order
from xcmfm.io.tables.columns.numerals import Numerals
from xcmfm.io.tables.table import Column, Table
from xcmfm.io.tables.words import NO_LABEL

Name = TypeVar("Name")


def select_rows(
    tables: dict[Name, Table], select: Mapping[Any, Any], decimal: str | None
) -> tuple[dict[Name, Table], dict[Any, Any]]:
    """The tables that have rows left, and the part of the selection that names no key column."""
    later = {}
    for key, wanted in select.items():
        columns = {name: _column(table, key) for name, table in tables.items()}
        found = {name: column for name, column in columns.items() if column is not None}
        if len(found) < len(tables):
            later[key] = wanted
            continue
        # A label may be in only some of the tables.
        texts = sorted({text for column in found.values() for text in column.texts} - NO_LABEL)
        if not texts:
            raise CMFMError(f"Cannot select by {key!r}: that column is empty in the chosen rows.")
        known = Column.from_cells(str(key), texts, np.arange(len(texts)))
        labels = key_labels(known, Numerals(next(iter(tables.values())), decimal))
        order = natural_order(labels)
        chosen = set(known.cells[order][LabelLookup(key, labels[order]).matching(wanted)])
        rows = {n: np.array([t in chosen for t in c.texts])[c.codes] for n, c in found.items()}
        tables = {name: tables[name].only(kept) for name, kept in rows.items() if kept.any()}
    return tables, later


def _column(table: Table, name: object) -> Column | None:
    """Time is selected once it has been read. Its frequency is a key, with a column or not."""
    column, time = table.find(name), table.time_column()
    if column is None and name == FREQUENCY:
        kinds = [frequency_of(text, time.name) or "" for text in time.texts]
        return Column.from_cells(FREQUENCY, kinds, time.codes)
    return None if column is time else column
