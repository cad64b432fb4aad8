"""Size limits. Each is checked before the work it bounds begins."""

from __future__ import annotations

from xcmfm.errors import CMFMError

MAX_LENGTH = 1_000  # characters in a formula
MAX_DEPTH = 10  # parentheses within parentheses
MAX_POWER = 10  # n in (a + b)**n
MAX_TERMS = 1_000  # products that a formula expands to, repeats included
MAX_COLUMNS = 2_000  # columns of a formula, before the dependent ones are dropped
MAX_CELLS = 200_000_000  # entries of a built matrix, which is dense: 1.6 GB


def require_room(rows: int, columns: int, description: str) -> None:
    """Refuse a matrix that is too large to build."""
    if rows * columns > MAX_CELLS:
        raise CMFMError(
            f"The constraint {description!r} needs a matrix of {rows:,} by {columns:,} or more; "
            f"the limit is {MAX_CELLS:,} entries. Use fewer groups or basis functions."
        )
