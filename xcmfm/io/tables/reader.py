"""A table file to a (time, row, col) panel."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xcmfm.errors import CMFMError, listing, warn
from xcmfm.io.tables.advice import dims_option
from xcmfm.io.tables.files import load_table
from xcmfm.io.tables.labelling import coordinate_values
from xcmfm.io.tables.numerals import Numerals
from xcmfm.io.tables.roles import MEASURE, Roles, assign_roles
from xcmfm.io.tables.sentinels import warn_of_sentinels
from xcmfm.panel.empty import EMPTY_LABELS

# A cube of more cells than this (80 MB) must have at least this share of them in the file.
_LARGE_CUBE = 10_000_000
_LEAST_FILL = 0.01


def read_table(
    path: str | os.PathLike[str],
    *,
    dims: Sequence[str] | None = None,
    value: str | Sequence[str] | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    missing_values: Iterable[str | float] | str | float = (),
) -> xr.DataArray:
    """Read a panel from a CSV, TSV, xlsx or Parquet file.

    The table is either long, with columns for time, row, col and the value, or has columns for
    time and row and then one per measure. Any other column that is constant for each row or col
    label becomes a coordinate. Options are needed only where the file is ambiguous.

    Parameters
    ----------
    path : str or path-like
        The file.
    dims : sequence of str, optional
        The key columns, as (time, row, col). With one column per measure, give (time, row) or
        (time, row, "measure"). By default time is recognised by its name or content, and the
        other keys come in the file's order.
    value : str or sequence of str, optional
        The value column, or the measure columns in the order wanted.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0. Needed if several hold tables.
    encoding : str, optional
        The code page of a text file that is not Unicode, such as "cp1250".
    delimiter : str, optional
        The character between cells. Commas, semicolons, tabs and bars are detected.
    decimal : {".", ","}, optional
        The decimal mark. Needed if every number could be read both ways, as 1,234 can.
    dayfirst : bool, optional
        Whether 01/02/2001 is in February. Needed if no date settles it.
    missing_values : sequence of str or float, optional
        Marks for a gap, such as -99.99, beside the usual ones such as "..", "NA" and "#N/A".

    Returns
    -------
    xarray.DataArray
        float64 on (time, row, col), named after the columns, with NaN in absent cells. Labels
        are sorted and measures keep their order. Time is datetime64, or integers for years and
        step numbers.

    Raises
    ------
    CMFMError
        If the file is unreadable or ambiguous, repeats a key, has a word among its values, or
        would fill under 1% of a cube of over 10 million cells.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "macro.csv")
    ...     _ = path.write_text(
    ...         "country;region;quarter;gdp;prices\\n"
    ...         "NA;Africa;2001-Q1;1,5;..\\n"
    ...         "NA;Africa;2001-Q2;1,7;9,1\\n"
    ...         "FR;Europe;2001-Q1;0,6;1,3\\n"
    ...         "FR;Europe;2001-Q2;0,1;2,0\\n"
    ...     )
    ...     panel = read_table(path)
    >>> panel.dims
    ('quarter', 'country', 'measure')
    >>> panel.sel(country="NA").values.tolist()
    [[1.5, nan], [1.7, 9.1]]
    >>> panel.region.values.tolist()
    ['Europe', 'Africa']
    """
    if dims is not None and (not isinstance(dims, list | tuple) or len(dims) not in (1, 2, 3)):
        raise CMFMError(f"dims is {dims!r}. Expected the key columns, as (time, row, col).")
    if dayfirst not in (None, True, False):
        raise CMFMError(f"dayfirst is {dayfirst!r}. Expected True, False or None.")
    table = load_table(path, sheet=sheet, encoding=encoding, delimiter=delimiter)
    numerals = Numerals(table, decimal, missing_values)
    roles = assign_roles(numerals, dims, value, dayfirst)
    panel = _cube(roles, numerals)
    if numerals.unmatched:
        warn(
            f"No cell of {table.source} holds {listing(sorted(numerals.unmatched))}, which "
            "missing_values (--missing-value) names. Check how the file spells its gaps."
        )
    if dims is None:
        return panel
    for name in dims[1:]:
        if table.find(name) is None and name not in roles.added_dims:
            table.require(name, "dims (--dims)")
    measures_are_rows = MEASURE in dims[1:2] and panel.dims[2] == MEASURE
    return panel.transpose(panel.dims[0], MEASURE, ...) if measures_are_rows else panel


def _cube(roles: Roles, numerals: Numerals) -> xr.DataArray:
    coords: dict[str, Any] = {key.name: key.cells for key in roles.keys}
    added = roles.added_dims
    coords |= zip(added, (np.array([c.name for c in roles.values]), ["value"]), strict=False)
    sizes = {dim: len(labels) for dim, labels in coords.items()}
    _require_filled(numerals.table.source, sizes, len(numerals.table.lines) * len(roles.values))

    numerals.settle(roles.values)
    values = {column: numerals.values(column) for column in roles.values}
    warn_of_sentinels(numerals.table, values)
    cube = np.full((*(key.size for key in roles.keys), len(values)), np.nan)
    places = tuple(key.codes for key in roles.keys)
    for position, (column, numbers) in enumerate(values.items()):
        cube[..., position][places] = numbers[column.codes]
    for column, (key, rows) in roles.coords.items():
        coords[column.name or "index"] = key.name, coordinate_values(column, numerals)[rows]
    name = "value" if added else roles.values[0].name
    # netCDF cannot hold an array named like one of its coordinates.
    panel = xr.DataArray(
        cube.reshape(*sizes.values()), coords, list(sizes), None if name in coords else name
    )
    if roles.empty:
        panel.encoding[EMPTY_LABELS] = {added[0]: [column.name for column in roles.empty]}
    return panel


def _require_filled(source: str, sizes: dict[str, int], n_values: int) -> None:
    cells = prod(sizes.values())
    if cells > _LARGE_CUBE and n_values < _LEAST_FILL * cells:
        shape = " × ".join(f"{size:,} {dim}" for dim, size in sizes.items())
        raise CMFMError(
            f"The keys of {source} would make a nearly empty cube: {shape} is {cells:,} cells "
            f"for {n_values:,} values. The limit is that a cube of over {_LARGE_CUBE:,} cells be "
            f"at least {_LEAST_FILL:.0%} full. If the keys are wrong, correct "
            f"{dims_option(sizes)}; otherwise aggregate to coarser times or labels."
        )
