"""Which of a workbook's sheets, or of an archive's files, are meant."""

from __future__ import annotations

import numpy as np

from xcmfm.errors import CMFMError, listing, suggestion
from xcmfm.io.tables.advice import option
from xcmfm.io.tables.table import Grid, NoTableError, Sheet, Table, as_text
from xcmfm.io.tables.time_column import is_time, is_time_name
from xcmfm.io.tables.words import is_figure

ALL = "*"
_ROWS_SAMPLED = 300


def choose_sheets(
    sheets: list[Sheet], source: str, wanted: list[str | int], key: str | None
) -> tuple[dict[str, Grid | Table], list[Grid]]:
    """The chosen sheets by name, and any others that were read to choose them.

    `key` is the label column, where the table is a classification.
    """
    if wanted and wanted != [ALL]:
        pages = [_named(sheets, source, name) for name in wanted]
        return {page.name: page.read() for page in pages}, []
    found: dict[str, Grid | Table] = {}
    refusal = NoTableError(f"{source} holds no table. Expected one with a header.")
    for page in [page for page in sheets if page.visible] or sheets:
        try:
            found[page.name] = page.read()
        except NoTableError as error:
            refusal = error if len(sheets) == 1 else refusal
    if not found:
        raise refusal
    names = list(found)
    if len(names) > 1:
        names = [n for n in names if _holds_table(found[n], 2)] or names[:1]
        wide = [n for n in names if _holds_table(found[n], 3 if key is None else 2)]
        telling = [
            n for n in names if (_mentions(found[n], key) if key else _holds_panel(found[n]))
        ]
        names = telling or wide or names
    if len(names) > 1 and not wanted:
        fix = (
            f"Choose one, like {option('sheet', '--sheet', names[0])}, or join them all with "
            f"{option('sheet', '--sheet', ALL)}."
        )
        raise CMFMError(
            f"{source} has tables on several sheets: {listing(names)}. "
            + (fix if key is None else "Save the classification as a file of its own.")
        )
    others = [grid for name, grid in found.items() if name not in names and isinstance(grid, Grid)]
    return {name: found[name] for name in names}, others


def _named(sheets: list[Sheet], source: str, name: str | int) -> Sheet:
    names = [page.name for page in sheets]
    if names == [""]:
        raise CMFMError(f"{source} is not a workbook, so it has no sheets. Drop sheet (--sheet).")
    if name in names:
        return sheets[names.index(str(name))]
    if isinstance(name, int) and 0 <= name < len(sheets):
        return sheets[name]
    raise CMFMError(
        f"{source} has no sheet {name!r}. Its sheets are {listing(names)}.{suggestion(name, names)}"
    )


def _holds_table(cells: Grid | Table, least: int) -> bool:
    return isinstance(cells, Table) or ((cells.codes != 0).sum(axis=1) >= least).sum() >= 2


def _holds_panel(cells: Grid | Table) -> bool:
    """Lists of contents, of labels and of sources lack either times or numbers."""
    if isinstance(cells, Table):
        return True
    texts = [as_text(cell) for cell in cells.cells[np.unique(cells.codes[:_ROWS_SAMPLED])]]
    times = set(filter(is_time, texts))
    has_times = len(times) > 1 or any(map(is_time_name, texts))
    return has_times and sum(is_figure(text) for text in texts if text not in times) > 1


def _mentions(cells: Grid | Table, key: str) -> bool:
    texts = cells.names() if isinstance(cells, Table) else map(str, cells.cells)
    return any(text.casefold() == key.casefold() for text in texts)
