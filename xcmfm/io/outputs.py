"""Writing a Dataset in the format that its file name asks for."""

from __future__ import annotations

from pathlib import Path

import xarray as xr

from xcmfm.errors import CMFMError
from xcmfm.io.atomic import replacing
from xcmfm.io.datasets import write_dataset
from xcmfm.io.tables import TABLE_SUFFIXES

_MOST_CSV_LINES = 10**7
# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def check_format(path: Path, table_allowed: bool) -> None:
    suffix = path.suffix.lower()
    if suffix in TABLE_SUFFIXES and not (table_allowed and suffix == ".csv"):
        choices = ".nc, .zarr or .csv" if table_allowed else ".nc or .zarr"
        raise CMFMError(f"Cannot write {str(path)!r} in that format. Use {choices}.")


def write_output(dataset: xr.Dataset, path: Path) -> None:
    if path.suffix.lower() != ".csv":
        write_dataset(dataset, path)
        return
    largest = max(dataset.data_vars.values(), key=lambda variable: variable.size)
    if largest.size > _MOST_CSV_LINES:
        raise CMFMError(
            f"{str(path)!r} would have {largest.size:,} lines; the limit for CSV is "
            f"{_MOST_CSV_LINES:,}. Write .nc or .zarr."
        )
    table = dataset.reset_coords(drop=True).to_dataframe(largest.dims)
    table = table.reset_index().rename(columns=_inert)
    for name in table.columns[[dtype.kind in "OU" for dtype in table.dtypes]]:
        table[name] = table[name].map(_inert)
    with replacing(path) as draft:
        # The byte-order mark is how a spreadsheet knows that accents are in UTF-8.
        table.to_csv(draft, index=False, encoding="utf-8-sig")


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell
