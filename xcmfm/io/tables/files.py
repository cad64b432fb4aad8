"""A path to a table, by what the file holds."""

from __future__ import annotations

import os
from pathlib import Path

from xcmfm.errors import CMFMError
from xcmfm.io.tables.decoding import decode
from xcmfm.io.tables.delimited import read_delimited
from xcmfm.io.tables.layout import find_table
from xcmfm.io.tables.parquet import read_parquet
from xcmfm.io.tables.sheets import choose_sheet
from xcmfm.io.tables.table import EmptyError, Table
from xcmfm.io.tables.workbook import xlsx_sheets

_BINARY_SUFFIXES = frozenset({".xlsx", ".xlsm", ".parquet", ".pq"})
TABLE_SUFFIXES: frozenset[str] = _BINARY_SUFFIXES | {".csv", ".tsv", ".tab", ".txt"}

_OTHER_KINDS = {
    (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"): "a netCDF or HDF5 file",
    (b"\xd0\xcf\x11\xe0",): "an old xls workbook, or one with a password",
    (b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "a compressed file",
    (b"%PDF",): "a PDF document",
    (b"<!DOCTYPE", b"<!doctype", b"<html", b"<HTML", b"<?xml"): "a web page or XML",
    (b'{"', b"[{", b"{\n", b"[\n", b"{\r", b"[\r"): "JSON",
}


def load_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    key: str | None = None,
) -> Table:
    """The table in a file. `key` is the label column, where the table is a classification."""
    if not isinstance(path, str | os.PathLike):
        raise CMFMError(f"Expected the path of a table file, not a {type(path).__name__}.")
    source = os.fspath(path)
    try:
        data = Path(source).expanduser().read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise CMFMError(f"Cannot read {source}: {reason}. Expected a table file's path.") from None
    if not data:
        raise EmptyError(source)
    if data.startswith(b"PK\x03\x04"):
        return find_table(choose_sheet(xlsx_sheets(data, source), source, sheet, key), key)

    for starts, kind in _OTHER_KINDS.items():
        if data[:100].lstrip().startswith(starts):
            raise CMFMError(f"{source} is {kind}. Expected plain CSV, TSV, xlsx or Parquet.")
    if sheet is not None:
        raise CMFMError(f"{source} is not a workbook, so it has no sheets. Drop sheet (--sheet).")
    if data.startswith(b"PAR1\x15"):
        return read_parquet(data, source)
    if (suffix := Path(source).suffix.lower()) in _BINARY_SUFFIXES:
        raise CMFMError(
            f"{source} is named {suffix}, but does not start like such a file. "
            "If it is text, rename it to .csv; otherwise save it again."
        )
    text = decode(data, source, encoding)
    return find_table(read_delimited(text, source, delimiter, 3 if key is None else 2), key)
