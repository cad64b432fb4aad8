"""The first pass: each cell's moments, the gaps, and the projections that need nothing more."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xcmfm.chunked.partials import Piece, assemble, take_pieces
from xcmfm.chunked.store import Store
from xcmfm.core.arrays import COL, ROW, Flags, Floats, Raw, Region, cached_runs
from xcmfm.core.cells import CellAccumulator, CellMoments
from xcmfm.core.spaces import Span, View, project

_PLACES_KEPT = 3
# The ragged edge that a forecast starts from.
EDGE_STEPS = 8
_EXCERPT_STEPS, _EXCERPT_ENTRIES = 64, 12


@dataclass
class Occurrences:
    """How many values of some kind there are, and the (time, row, col) of the first few."""

    count: int = 0
    places: list[tuple[int, ...]] = field(default_factory=list)

    @classmethod
    def of(cls, found: Flags, region: Region) -> Occurrences:
        steps = np.flatnonzero(found.any(axis=(ROW, COL)))[:_PLACES_KEPT]
        first = np.flatnonzero(found[steps])[:_PLACES_KEPT]
        which, rows, cols = np.unravel_index(first, (len(steps), *found.shape[ROW:]))
        places = np.transpose([steps[which], rows, cols]) + [part.start for part in region]
        return cls(int(np.count_nonzero(found)), [tuple(place) for place in places.tolist()])

    def __add__(self, other: Occurrences) -> Occurrences:
        places = sorted(self.places + other.places)[:_PLACES_KEPT]
        return Occurrences(self.count + other.count, places)


@dataclass
class Scan:
    """`projected` has the views of the weighted raw data; it is empty if there are gaps.

    `excerpt` has the values at `excerpt_of`. If there are gaps, `last_gaps` says which cells of the
    last steps are among them.
    """

    cells: CellMoments
    gaps: Occurrences
    infinities: Occurrences
    observed_steps: Flags
    projected: dict[View, Floats]
    sample: Raw | None
    excerpt: Raw
    last_gaps: Flags | None


class Shares:
    """A block's share of each projected series, built run by run. Series n is the piece n."""

    def __init__(self, views: Sequence[View], region: Region) -> None:
        self._views, self._region = views, region
        self.pieces: dict[Any, Floats] = {}

    def add(self, scaled: Floats, run: slice) -> None:
        steps, rows, cols = self._region
        for n, view in enumerate(self._views):
            share = project(scaled, view, rows, cols)
            left, right = (
                slice(0, space.width) if isinstance(space, Span) else part
                for space, part in zip(view, (rows, cols), strict=True)
            )
            piece = Piece.at(n, steps, left, right)
            if piece not in self.pieces:
                self.pieces[piece] = np.empty((steps.stop - steps.start, *share.shape[ROW:]))
            self.pieces[piece][run] = share


def view_shape(steps: int, view: View) -> tuple[int, int, int]:
    return steps, view[0].width, view[1].width


def scan(
    store: Store,
    views: Sequence[View],
    weights: Floats | None,
    sampled_steps: NDArray[np.intp] | None,
) -> Scan:
    """Read the store once. Keeps a copy of `sampled_steps`, which are in increasing order."""
    kernel = partial(_scan_block, store.shape, views, weights, sampled_steps)
    # Where a view mixes the rows, each box would have a share as large as the whole series.
    mixed = any(isinstance(left, Span) for left, _ in views)
    total = store.fold(kernel, store.blocks() if mixed else store.boxes(), "reading")
    steps, rows, cols = store.shape
    gaps, infinities = total["gaps"], total["infinities"]
    projected, sample = {}, None
    # A sum that overflows marks its block too, though nothing in it is missing.
    complete = not any(isinstance(key, Piece) and key.name == "missing" for key in total)
    if complete:
        projected = {v: assemble(total, n, view_shape(steps, v)) for n, v in enumerate(views)}
        if sampled_steps is not None:
            sample = assemble(total, "sample", (len(sampled_steps), rows, cols))
    observed_steps, last_gaps = np.ones(steps, dtype=bool), None
    if gaps.count:
        last_gaps = _put_together(total, "edge", _edge_of(store.shape))
        observed_steps = assemble(total, "missing", (steps,)) < rows * cols
    cells = joined_cells(total, (rows, cols), steps, complete)
    excerpt = _put_together(total, "excerpt", excerpt_of(store.shape))
    return Scan(cells, gaps, infinities, observed_steps, projected, sample, excerpt, last_gaps)


def excerpt_of(shape: Sequence[int]) -> Region:
    """The last steps of a few series that are spread over the panel."""
    steps, rows, cols = shape
    rows_taken, cols_taken = (slice(0, n, -(-n // _EXCERPT_ENTRIES)) for n in (rows, cols))
    return slice(max(steps - _EXCERPT_STEPS, 0), steps, 1), rows_taken, cols_taken


def _edge_of(shape: Sequence[int]) -> Region:
    steps, rows, cols = shape
    return slice(max(steps - EDGE_STEPS, 0), steps, 1), slice(0, rows, 1), slice(0, cols, 1)


def _share_of(name: str, wanted: Region, block: Raw, region: Region) -> tuple[Piece, Raw]:
    """A block's part of some evenly spaced values."""
    places, inside = [], []
    for taken, part in zip(wanted, region, strict=True):
        first, stop = (len(range(taken.start, end, taken.step)) for end in (part.start, part.stop))
        places.append(slice(first, stop))
        inside.append(slice(taken.start + first * taken.step - part.start, None, taken.step))
    return Piece.at(name, *places), block[tuple(inside)]


def _put_together(total: dict[Any, Any], name: str, wanted: Region) -> Raw:
    return assemble(total, name, [len(range(s.start, s.stop, s.step)) for s in wanted])


def _scan_block(
    shape: Sequence[int],
    views: Sequence[View],
    weights: Floats | None,
    sampled_steps: NDArray[np.intp] | None,
    block: Raw,
    region: Region,
) -> dict[Any, Any]:
    steps, rows, cols = region
    weights = None if weights is None else weights[rows, cols]
    cells = CellAccumulator(block)
    shares = Shares(views, region)
    gaps = infinities = Occurrences()
    missing = np.zeros(len(block), dtype=np.int64)
    complete = True
    # Infinities and overflow are reported from the totals, with their labels.
    with np.errstate(all="ignore"):
        for run, place in cached_runs(block, region):
            moved, unusable = cells.add(block[run])
            if unusable is not None:
                complete = False
                infinite = np.isinf(block[run])
                infinities += Occurrences.of(infinite, place)
                gaps += Occurrences.of(unusable ^ infinite, place)
                missing[run] = unusable.sum(axis=(ROW, COL))
            elif complete and views:
                shares.add(moved if weights is None else moved * weights, run)
        result: dict[Any, Any] = {"gaps": gaps, "infinities": infinities}
        result[Piece.at("cells", rows, cols)] = cells.moments()
        piece, values = _share_of("excerpt", excerpt_of(shape), block, region)
        result[piece] = values.astype(np.float64)
        if not complete:
            piece, values = _share_of("edge", _edge_of(shape), block, region)
            return {**result, piece: np.isnan(values), Piece.at("missing", steps): missing}
        if cells.origin is not None:
            origin = cells.origin if weights is None else cells.origin * weights
            for view, share in zip(views, shares.pieces.values(), strict=True):
                share += project(origin[None], view, rows, cols)
        result.update(shares.pieces)
    if sampled_steps is not None:
        kept = slice(*np.searchsorted(sampled_steps, [steps.start, steps.stop]).tolist())
        result[Piece.at("sample", kept, rows, cols)] = block[sampled_steps[kept] - steps.start]
    return result


def joined_cells(
    total: dict[Any, Any], shape: tuple[int, ...], steps: int, complete: bool
) -> CellMoments:
    count: Any = steps if complete else np.empty(shape, dtype=np.int32)
    mean, squares = np.empty(shape), np.empty(shape)
    for place, cells in take_pieces(total, "cells"):
        mean[place], squares[place] = cells.mean, cells.squares
        if not complete:
            count[place] = cells.count
    return CellMoments(count, mean, squares)
