"""Zarr stores, which are folders: whose they are, and whether all their chunks are there."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

from xcmfm.errors import CMFMError, listing
from xcmfm.result.schema import FORMAT_ATTRIBUTE

# The start of the `history` attribute of every output but a fit.
_OWN_HISTORY = re.compile(r"\w+ by xcmfm \d")
# Each array's number of stored chunks. xarray hides attributes that start with "_nc", so this one
# is not carried into a copy, whose chunks may differ.
_COUNTS = "_nchunks_stored"
# Zarr stores no chunk that is all NaN or 0. No chunk of these is.
_NEVER_BLANK = ("_loadings", "_factor", "_mode", "_term", "_basis", "scale", "factor_mask")


def metadata_file(store: Path) -> Path:
    names = ("zarr.json", ".zattrs", ".zgroup", ".zarray")
    return next(store / name for name in names if (store / name).is_file())


def _metadata(node: Path) -> dict[str, Any]:
    """As Zarr 3 has it. Nothing, if it cannot be read."""
    try:
        file = metadata_file(node)
        found = dict(json.loads(file.read_bytes()))
    except (StopIteration, OSError, ValueError, TypeError):
        return {}
    kind = "array" if (node / ".zarray").is_file() else "group"
    return found if file.name == "zarr.json" else {"node_type": kind, "attributes": found}


def require_replaceable(store: Path, name: str, result: bool) -> None:
    """A store may hold a whole project, so only one that xcmfm wrote is replaced."""
    attrs = _metadata(store).get("attributes") or {}
    is_output = _OWN_HISTORY.match(str(attrs.get("history")))
    if FORMAT_ATTRIBUTE not in attrs and (result or not is_output):
        which = " as a fit" if result else ", or that version 0.1 left unmarked"
        raise CMFMError(
            f"Cannot write {name!r}: it is a Zarr store that xcmfm did not write{which}, and all "
            "that it holds would be lost. Choose another name, or move the store away."
        )
    others = [
        child.name
        for child in sorted(store.iterdir())
        if not child.name.startswith((".", "zarr.json"))
        and _metadata(child).get("node_type") != "array"
    ]
    if others:
        raise CMFMError(
            f"Cannot write {name!r}: the store also holds {listing(others)}, which would be lost. "
            "Choose another name."
        )


def count_chunks(store: Path) -> None:
    """Record how many chunks a new store has. Zarr reads one that is lost as NaN or 0."""
    import zarr

    group = zarr.open_group(store, mode="r+")
    group.attrs[_COUNTS] = {name: array.nchunks_initialized for name, array in group.arrays()}


def require_chunks(store: str | Path, name: str) -> None:
    """Refuse a result that has lost some."""
    import zarr

    group = zarr.open_group(store, mode="r")
    arrays = dict(group.arrays())
    counts: Any = group.attrs.get(_COUNTS)
    if not isinstance(counts, dict):
        counts = {key: array.nchunks for key, array in arrays.items() if key.endswith(_NEVER_BLANK)}
        counts |= dict.fromkeys(arrays.keys() & {"factors", "center"}, 1)
    lost = [
        key for key, n in counts.items() if key not in arrays or arrays[key].nchunks_initialized < n
    ]
    if lost:
        raise CMFMError(
            f"{name!r} has lost chunks of {listing(sorted(lost))}. Copy the whole folder again, "
            "or fit again."
        )
