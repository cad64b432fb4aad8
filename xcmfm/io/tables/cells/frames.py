"""Parquet and Stata files, whose columns have types, to a table."""

from __future__ import annotations

import contextlib
import decimal
import io
import struct
import warnings

import numpy as np
import pandas as pd

from xcmfm.errors import CMFMError, import_extra
from xcmfm.io.tables.table import CELL_SEPARATOR, Column, Table, empty_file, tidy
from xcmfm.panel.labels import plain_values


def read_parquet(data: bytes, source: str) -> Table:
    pyarrow = import_extra("pyarrow", "formats", "Reading a Parquet file")
    try:
        frame = pd.read_parquet(io.BytesIO(data), engine="pyarrow")
    except (pyarrow.ArrowException, OSError, ValueError) as error:
        raise CMFMError(
            f"{source} cannot be read as Parquet ({error}). It is cut short or damaged; "
            "get a whole copy."
        ) from error
    return _table(frame, source)


def read_stata(data: bytes, source: str) -> Table:
    """Values with labels are read as those, unless that would mix them with numbers."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.CategoricalConversionWarning)
            frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
            with contextlib.suppress(ValueError):  # Stata lets two values have one label.
                labelled = pd.read_stata(io.BytesIO(data)).select_dtypes("category")
                for name, values in labelled.items():
                    if values.cat.categories.inferred_type == "string":
                        frame[name] = values
    except (ValueError, OSError, EOFError, IndexError, KeyError, struct.error) as error:
        raise CMFMError(
            f"{source} cannot be read as a Stata file ({error}). It is cut short or damaged; "
            "get a whole copy."
        ) from error
    return _table(frame, source)


def _table(frame: pd.DataFrame, source: str) -> Table:
    if frame.empty:
        raise empty_file(source)
    parts = [
        (name, frame.index.get_level_values(level))
        for level, name in enumerate(frame.index.names)
        if name not in frame.columns and not (name is None and frame.index.dtype.kind == "i")
    ]
    columns = []
    for label, values in [*parts, *frame.items()]:
        name = "" if label is None else str(label).strip()
        try:
            columns.append(_column(name, values))
        except (TypeError, NotImplementedError):
            raise CMFMError(
                f"{source}: column {name!r} holds lists or records. Expected numbers, text or "
                "dates; save the table without it."
            ) from None
    return Table(source, columns, np.arange(len(frame)) + 1, "row", point_is_usual=True)


def _column(name: str, values: pd.Series | pd.Index) -> Column:
    codes, distinct = pd.factorize(values)
    cells = np.asarray(distinct)
    if cells.size and isinstance(cells[0], decimal.Decimal):
        cells = cells.astype(float)
    # Absent cells have code -1, which picks the cell added at the end.
    if cells.dtype.kind == "f":
        return Column.of(name, codes, np.append(cells, cells.dtype.type("nan")))
    if cells.dtype.kind in "iu":
        whole = cells if codes.min() >= 0 else np.append(cells.astype(object), "")
        return Column.of(name, codes, whole)
    if cells.dtype.kind != "b":
        cells = plain_values(distinct)
    if cells.dtype.kind == "M":
        cells = np.datetime_as_string(cells, unit="auto")
    texts = tidy([*(str(cell).replace(CELL_SEPARATOR, "") for cell in cells), ""])
    merged, cells = pd.factorize(np.array(texts, dtype=object))
    return Column.of(name, merged[codes], cells)
