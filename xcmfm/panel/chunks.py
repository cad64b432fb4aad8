"""Chunks for a variable that is still in its file."""

from __future__ import annotations

import math
from collections.abc import Hashable

import xarray as xr

from xcmfm.panel.dims import Dims
from xcmfm.panel.stacks import members

CHUNK_BYTES = 16 * 10**6
# With fewer steps than this in a chunk, its per-cell totals outweigh the chunk itself.
_LEAST_STEPS = 32


def suitable_chunks(data: xr.DataArray, dims: Dims, size: int = CHUNK_BYTES) -> dict[Hashable, int]:
    """Chunks of about `size` bytes, each a whole number of the file's own.

    Whole steps where enough of them fit; otherwise many steps of part of one side.
    """
    time, row, col = dims[0], members(data, dims[1]), members(data, dims[2])
    stored = data.encoding.get("preferred_chunks") or {}
    chunks = {dim: min(stored.get(dim, 1), data.sizes[dim]) for dim in data.dims}
    # Stacking joins the chunks of all but a side's first dimension.
    chunks |= {dim: data.sizes[dim] for dim in (*row[1:], *col[1:])}
    most = max(size // data.dtype.itemsize, 1)

    def grow(dim: Hashable, limit: int) -> None:
        factor = max(most // math.prod(chunks.values()), 1)
        wanted = -(-limit // chunks[dim])
        chunks[dim] = min(chunks[dim] * min(factor, wanted), data.sizes[dim])

    def width(side: tuple[Hashable, ...]) -> int:
        return math.prod(data.sizes[dim] for dim in side)

    if width(row) * width(col) * _LEAST_STEPS <= most:
        order = [*col, *row, time]
    else:
        grow(time, _LEAST_STEPS)
        # Slabs of the longer side with all their steps suit the Gram matrix.
        short, long = sorted((row, col), key=width)
        slim = data.sizes[time] * width(short) * _LEAST_STEPS**2 <= most
        inner_first = [dim for dim in reversed(data.dims) if dim in (*row, *col)]
        order = [*short, time, *long] if slim else [*inner_first, time]
    for dim in order:
        grow(dim, data.sizes[dim])
    return chunks
