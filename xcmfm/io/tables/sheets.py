"""Which of a workbook's sheets is meant."""

from __future__ import annotations

from xcmfm.errors import CMFMError, listing, suggestion
from xcmfm.io.tables.advice import option
from xcmfm.io.tables.table import EmptyError, Grid, Sheet


def choose_sheet(
    sheets: list[Sheet], source: str, sheet: str | int | None, key: str | None
) -> Grid:
    """`key` is the label column, where the table is a classification."""
    names = [page.name for page in sheets]
    if sheet is not None:
        if sheet in names:
            return sheets[names.index(str(sheet))].read()
        if isinstance(sheet, int) and 0 <= sheet < len(sheets):
            return sheets[sheet].read()
        raise CMFMError(
            f"{source} has no sheet {sheet!r}. Its sheets are {listing(names)}."
            + suggestion(sheet, names)
        )
    grids = {}
    for page in [page for page in sheets if page.visible] or sheets:
        try:
            grids[page.name] = page.read()
        except EmptyError:
            continue
    if not grids:
        raise EmptyError(source)
    least = 3 if key is None else 2
    tables = [n for n, g in grids.items() if ((g.codes != 0).sum(axis=1) >= least).sum() >= 2]
    if key is not None and len(tables) > 1:
        tables = [name for name in tables if _mentions(grids[name], key)] or tables
    if len(tables) > 1:
        fix = f"Choose one, like {option('sheet', '--sheet', tables[0])}."
        raise CMFMError(
            f"{source} has tables on several sheets: {listing(tables)}. "
            + (fix if key is None else "Save the classification as a file of its own.")
        )
    return grids[(tables or list(grids))[0]]


def _mentions(grid: Grid, key: str) -> bool:
    return any(str(cell).casefold() == key.casefold() for cell in grid.cells)
