"""Labels to groups: their order, their names, and the checks on them."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xcmfm.constraints.basis import unique_names
from xcmfm.constraints.coordinates import Values, dropping, entries
from xcmfm.errors import CMFMError, listing, warn
from xcmfm.panel.labels import Axis, plain_values

# What a missing value turns into when an array is cast to text.
_CAST_GAPS = ("nan", "<NA>", "NaT")
# Above this many text labels, hashing them is quicker than sorting them.
_HASH_FROM = 2_000


class Groups(NamedTuple):
    """A partition: the names of the groups, none of them empty, and each entry's group."""

    names: NDArray[np.str_]
    codes: NDArray[np.intp]


def group_labels(values: Values, name: str | None, axis: Axis) -> Groups:
    """Group equal labels, in sorted or category order. They are a coordinate's, if it is named."""
    what = f"The group mapping for {axis.name!r}" if name is None else f"Coordinate {name!r}"
    if isinstance(values, np.ndarray) and values.dtype.kind == "U" and values.size < _HASH_FROM:
        names = np.array(sorted(set(values.tolist())), values.dtype)
        codes = names.searchsorted(values)
    else:
        names, codes = _factorize(values)
    texts = names.tolist()
    keys = _folded(texts)
    # The code of an absent label, -1, picks the last of these.
    if (absent := np.array([*(not key for key in keys), True])[codes]).any():
        kept = ",".join(text for text, key in zip(texts, keys, strict=True) if key)
        raise CMFMError(
            f"{what} has no group for {entries(axis, absent)}. Every entry needs a label; "
            f"give these one, such as 'other'{dropping(axis, absent, name, kept)}"
        )
    if len(set(keys)) < len(keys):
        _warn_of_lookalikes(texts, keys, what)
        names = unique_names(texts)
    for gap in _CAST_GAPS:
        if gap in texts:
            warn(
                f"{what} has the text {gap!r} for {entries(axis, codes == texts.index(gap))}. "
                "It counts as a group; if it marks missing labels, fill them in or drop them."
            )
    return Groups(names, codes)


def _factorize(values: Values) -> Groups:
    """Any kind of label; the code is -1 where it is absent."""
    if isinstance(values, pd.MultiIndex) or isinstance(values.dtype, np.dtype):
        values = plain_values(values)
    codes, levels = pd.factorize(values, sort=True)
    if isinstance(levels.dtype, pd.CategoricalDtype):
        levels = levels.astype(levels.dtype.categories.dtype)
    return Groups(_level_names(levels), codes)


def _level_names(levels: Any) -> NDArray[np.str_]:
    if levels.dtype.kind in "mM" or isinstance(levels.dtype, pd.PeriodDtype):
        return np.array(pd.Index(levels).astype(str).tolist(), dtype=str)
    plain = plain_values(levels)
    if plain.dtype.kind == "f":
        # A code reads the same before and after a file format turns it into a float.
        return np.array([str(level + 0).removesuffix(".0") for level in plain], dtype=str)
    return plain.astype(str)


def _folded(texts: list[str]) -> list[str]:
    """Each text without its case, its spaces or its Unicode form."""
    joined = "\0".join(texts)  # One pass over a long string is several times quicker.
    keys = _fold(joined).split("\0")
    return keys if len(keys) == len(texts) else [_fold(text) for text in texts]


def _fold(text: str) -> str:
    return "".join(unicodedata.normalize("NFC", text).casefold().split())


def _warn_of_lookalikes(texts: list[str], keys: list[str], what: str) -> None:
    spellings: dict[str, list[str]] = {}
    for text, key in zip(texts, keys, strict=True):
        spellings.setdefault(key, []).append(text)
    alike = [tuple(group) for group in spellings.values() if len(group) > 1]
    warn(
        f"{what} has labels that differ only in case, spaces or the encoding of an accent: "
        f"{listing(alike, 4)}. They count as different groups; spell them alike to merge them."
    )


def crossed(groupings: Sequence[Groups]) -> Groups:
    """The combinations of groups that occur, the first grouping varying slowest."""
    names, codes = groupings[0]
    for other in groupings[1:]:
        cells, codes = np.unique(codes * other.names.size + other.codes, return_inverse=True)
        left, right = np.divmod(cells, other.names.size)
        names = np.char.add(np.char.add(names[left], ":"), other.names[right])
    return Groups(names, codes)
