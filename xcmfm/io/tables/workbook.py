"""One sheet of an xlsx workbook to a grid of cells."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from typing import Any
from xml.etree import ElementTree

import numpy as np

from xcmfm.errors import CMFMError, import_extra, listing, suggestion
from xcmfm.io.tables.advice import option
from xcmfm.io.tables.table import Grid, encode_cells


def read_workbook(data: bytes, source: str, sheet: str | int | None, key: str | None) -> Grid:
    """The chosen sheet. `key` is the label column, where the table is a classification."""
    page = _choose(_load(data, source, results=False), source, sheet, key)
    source = f"{source}, sheet {page.title!r}"
    found = _filled(page)
    if formulas := [place for place, cell in found.items() if cell.data_type == "f"]:
        stored = _load(data, source, results=True)[page.title]
        results = {place: stored.cell(*place) for place in formulas}
        _require_calculated(results, _asks_for_calculation(data), source)
        found |= results
    for merged in page.merged_cells.ranges:
        # A label merged down over several rows belongs to each of them.
        if (top := found.get((merged.min_row, merged.min_col))) is not None:
            found |= dict.fromkeys(merged.left, top)

    places = np.array(list(found), np.intp).reshape(-1, 2)
    lines, rows = np.unique(places[:, 0], return_inverse=True)
    codes, cells = encode_cells(source, rows, places[:, 1] - 1, list(map(_item, found.values())))
    return Grid(source, codes, cells, lines, unit="row")


def _asks_for_calculation(data: bytes) -> bool:
    """openpyxl reports this flag as set wherever the file does not mention it."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        name = next(name for name in archive.namelist() if name.endswith("workbook.xml"))
        settings = ElementTree.fromstring(archive.read(name)).findall("{*}calcPr")
    return any(setting.get("fullCalcOnLoad") in ("1", "true") for setting in settings)


def _require_calculated(results: dict[tuple[int, int], Any], pending: bool, source: str) -> None:
    """Programs that write formulas store no result, or store 0 and leave a request to calculate."""
    calculated = {column for (_, column), cell in results.items() if cell.value}
    for (_, column), cell in results.items():
        is_absent = cell.value is None and cell.data_type == "n"
        if is_absent or (pending and cell.value == 0 and column not in calculated):
            raise CMFMError(
                f"{source}: the formula in {cell.coordinate} has no stored result, since it was "
                "never calculated. Open the workbook in a spreadsheet program, recalculate it "
                "(Ctrl+Alt+F9 in Excel, Ctrl+Shift+F9 in LibreOffice) and save it."
            )


def _load(data: bytes, source: str, results: bool) -> Any:
    openpyxl = import_extra("openpyxl", "formats", "Reading an xlsx file")
    try:
        with warnings.catch_warnings():
            # These are about styles and extensions, which are not read here.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            return openpyxl.load_workbook(io.BytesIO(data), data_only=results, keep_links=False)
    except MemoryError:
        raise
    except Exception as error:  # the zip, zlib and XML readers share no narrower class
        raise CMFMError(
            f"{source} cannot be read as an xlsx workbook ({error}). It is cut short or is "
            "another kind of file; save it again as xlsx or CSV."
        ) from error


def _filled(page: Any) -> dict[tuple[int, int], Any]:
    # iter_rows would create every cell up to the last formatted one, which can be billions.
    return {place: cell for place, cell in page._cells.items() if cell.value is not None}


def _choose(book: Any, source: str, sheet: str | int | None, key: str | None) -> Any:
    pages = book.worksheets
    names = [page.title for page in pages]
    if sheet is not None:
        if sheet in names:
            return book[sheet]
        if isinstance(sheet, int) and 0 <= sheet < len(pages):
            return pages[sheet]
        raise CMFMError(
            f"{source} has no sheet {sheet!r}. Its sheets are {listing(names)}."
            + suggestion(sheet, names)
        )
    visible = [page for page in pages if page.sheet_state == "visible"] or pages
    tables = [page for page in visible if _holds_table(page, 3 if key is None else 2)]
    if key is not None and len(tables) > 1:
        tables = [page for page in tables if _mentions(page, key)] or tables
    if len(tables) > 1:
        first = tables[0].title
        fix = f"Choose one, like {option('sheet', '--sheet', first)}."
        raise CMFMError(
            f"{source} has tables on several sheets: {listing(page.title for page in tables)}. "
            + (fix if key is None else "Save the classification as a file of its own.")
        )
    if not visible:
        raise CMFMError(f"{source} has only charts. Expected a sheet with a table.")
    return (tables or visible)[0]


def _holds_table(page: Any, least: int) -> bool:
    per_row = np.bincount(np.array([row for row, _ in _filled(page)], np.intp))
    return bool((per_row >= least).sum() >= 2)


def _mentions(page: Any, key: str) -> bool:
    return any(
        str(cell.value).strip().casefold() == key.casefold() for cell in _filled(page).values()
    )


def _item(cell: Any) -> str | float:
    value = cell.value
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        # A format such as 000 is how a sheet shows codes with leading zeros.
        padded = isinstance(value, int) and re.fullmatch("00+", cell.number_format)
        return str(value).zfill(len(cell.number_format)) if padded else value
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    return "" if value is None else str(value)
