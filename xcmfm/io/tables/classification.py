"""A classification table to coordinates of a panel."""

from __future__ import annotations

import os
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xcmfm.errors import CMFMError, listing, suggestion
from xcmfm.io.tables.dates import read_times
from xcmfm.io.tables.files import load_table
from xcmfm.io.tables.labelling import coordinate_values, plain_spelling
from xcmfm.io.tables.numerals import Numerals
from xcmfm.io.tables.roles import is_row_number
from xcmfm.io.tables.table import Column, Table, as_text, tidy
from xcmfm.panel.labels import Axis, find_labels, plain_values


def attach_labels(
    panel: xr.DataArray,
    dim: Hashable,
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> xr.DataArray:
    """Add the columns of a classification table to a panel, as coordinates.

    Parameters
    ----------
    panel : xarray.DataArray
        The panel, which is left unchanged.
    dim : hashable
        The dimension that the table classifies.
    path : str or path-like
        A CSV, TSV, xlsx or Parquet file with a header and a row for each of the panel's labels,
        in any order; it may have others too. The labels are in the column named like `dim`, or
        else in the first.
    encoding, delimiter, decimal : str, optional
        As for `read_table`.

    Returns
    -------
    xarray.DataArray
        The panel with a coordinate along `dim` for each other column.

    Raises
    ------
    CMFMError
        If a label has no row or has rows that disagree, or if a column would replace a different
        coordinate.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> panel = xr.DataArray([1.0, 2.0], coords={"company": ["IBM", "GM"]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "industries.csv")
    ...     _ = path.write_text("company,industry\\nGM,cars\\nGE,power\\nIBM,computers\\n")
    ...     panel = attach_labels(panel, "company", path)
    >>> panel.industry.values.tolist()
    ['computers', 'cars']
    """
    if dim not in panel.dims:
        raise CMFMError(
            f"The panel has no dimension {dim!r} to attach {path} to. Its dimensions are "
            f"{listing(panel.dims)}.{suggestion(dim, panel.dims)}"
        )
    axis = Axis.of(panel, dim)
    if axis.index is None:
        raise CMFMError(
            f"Dimension {dim!r} has no labels to match {path} to. Give it some with assign_coords."
        )
    table = load_table(path, encoding=encoding, delimiter=delimiter, key=str(dim))
    key = table.find(dim) or _first_column(table)
    columns = [c for c in table.columns if c is not key and c.name and not is_row_number(c)]
    if not columns:
        raise CMFMError(f"{table.source} has only labels. Expected a column of groups beside them.")
    rows = _rows_of_labels(table, key, columns, axis)

    # Only the panel's rows are interpreted, so that others cannot turn numbers into text.
    columns = [Column.of(column.name, column.codes[rows], column.cells) for column in columns]
    numerals = Numerals(replace(table, columns=columns, lines=table.lines[rows]), decimal)
    # Columns that show the decimal mark go first, and settle it for the others.
    numerals.settle(c for c in columns if _all_numbers(c, numerals))
    coords = {column.name: coordinate_values(column, numerals) for column in columns}
    for name, values in coords.items():
        _require_no_clash(panel, axis, name, values, table.source)
    return panel.assign_coords({n: (dim, v) for n, v in coords.items() if n not in panel.coords})


def _all_numbers(column: Column, numerals: Numerals) -> bool:
    survey = numerals.survey(column)
    return bool((survey.numeric() | survey.missing).all())


def _first_column(table: Table) -> Column:
    first = table.columns[0]
    is_saved_index = not first.name and is_row_number(first) and len(table.columns) > 2
    return table.columns[1] if is_saved_index else first


def _rows_of_labels(
    table: Table, key: Column, columns: list[Column], axis: Axis
) -> NDArray[np.intp]:
    wanted, given = _comparable(axis.labels(), table, key)
    codes, distinct = pd.factorize(given[key.codes], use_na_sentinel=False)
    found = find_labels(wanted, distinct, table.source)
    if (found < 0).any():
        lacking = axis.labels()[found < 0]
        header = " The first row is read as a header." if key.name in map(as_text, lacking) else ""
        raise CMFMError(
            f"{table.source} has no row for {axis.name} {listing(lacking)}. Its column "
            f"{key.name!r} has {listing(key.texts, 5)}. Add the missing labels, or drop them from "
            f"the panel.{header}{suggestion(lacking[0], key.texts)}"
        )
    first = np.unique(codes, return_index=True)[1]
    for column in columns:
        differs = (column.codes != column.codes[first[codes]]) & np.isin(codes, found)
        if differs.any():
            row = int(differs.argmax())
            raise CMFMError(
                f"{table.source} has {axis.name} {key.texts[key.codes[row]]!r} on {table.unit}s "
                f"{table.lines[first[codes[row]]]} and {table.lines[row]}, with different values "
                f"of {column.name!r}. Keep one row for each label."
            )
    return first[found]


def _comparable(
    labels: NDArray[Any], table: Table, key: Column
) -> tuple[NDArray[Any], NDArray[Any]]:
    """The panel's labels and the key's cells in one type. The panel's type decides."""
    if labels.dtype.kind == "M":
        return labels, read_times(table, key, None)
    if labels.dtype.kind in "iu":  # compared as text, which is exact at any length
        digits = pd.Series(key.texts).str.replace(r"^0*(\d+?)(?:[.,]00?)?$", r"\1", regex=True)
        return labels.astype(str), digits.to_numpy(object)
    if labels.dtype.kind == "f":
        numbers = pd.to_numeric(pd.Series(key.texts).str.replace(",", "."), errors="coerce")
        return labels, numbers.to_numpy(float)
    wanted, given = tidy(map(str, labels)), key.texts
    if not set(wanted) <= set(given):
        wanted, given = list(map(plain_spelling, wanted)), list(map(plain_spelling, given))
    return np.array(wanted), np.array(given, dtype=object)


def _require_no_clash(
    panel: xr.DataArray, axis: Axis, name: str, values: NDArray[Any], source: str
) -> None:
    if name not in panel.coords and name not in panel.dims:
        return
    fix = "Rename the column, or drop the coordinate from the panel first."
    if name not in axis.coords:
        raise CMFMError(
            f"{source} has a column {name!r}, but the panel has a dimension or coordinate of that "
            f"name that does not lie along {axis.name!r}. {fix}"
        )
    existing = plain_values(axis.coords[name])
    for label, old, new in zip(axis.labels(), existing, values, strict=True):
        if as_text(old) != as_text(new):
            raise CMFMError(
                f"{source} gives {name} {as_text(new)!r} for {axis.name} {as_text(label)!r}, but "
                f"the panel already has {as_text(old)!r}. {fix}"
            )
