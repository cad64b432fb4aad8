"""Passes over the groups of a panel's series, and over those of a sample of them."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from functools import partial, reduce
from typing import Any

import numpy as np

from xcmfm.chunked.budget import Budget, allot, nearest, open_store, size_text
from xcmfm.chunked.by_series import SeriesPasses
from xcmfm.chunked.machine import return_freed_memory
from xcmfm.chunked.partials import merge
from xcmfm.chunked.progress import Progress
from xcmfm.chunked.store import Store
from xcmfm.core.arrays import COL, ROW, SIDES, TIME, Raw, Region
from xcmfm.errors import warn
from xcmfm.prediction.groups import Group, GroupReader
from xcmfm.prediction.statespace.observations import Positions
from xcmfm.result.matching import Matched

# The sample has about this many values, and at least this many series: enough to tell a mean and a
# variance across series to a few percent, and a few dozen factors.
_SAMPLED_VALUES = 1 << 20
_LEAST_SAMPLED = 1024
# A pass of the smoother takes about this many times as long as one of a fit.
_EFFORT = 16
# A group holds raw and standardized values, offsets and its spans.
_BYTES_PER_HELD_VALUE = 32
# Reading this much in each pass takes minutes.
_SLOW_BYTES = 10**11


class GroupPasses:
    """Sums of a kernel over groups. With `hold`, the groups are read once if there is room."""

    def __init__(self, store: Store, budget: Budget, reader: GroupReader, hold: bool) -> None:
        self._passes = SeriesPasses(store, budget, reader.design.count**2)
        self._reader, self._held, self._store = reader, None, store
        self._change: Callable[[Group], Group] | None = None
        if hold and _BYTES_PER_HELD_VALUE * store.array.size <= budget.held:
            self._held = self.fold(_listed, "reading", [])

    def through(self, change: Callable[[Group], Group]) -> GroupPasses:
        """The same passes, over changed groups."""
        changed = copy(self)
        changed._change = change
        return changed

    def fold(self, kernel: Callable[[Group], Any], label: str, zero: Any) -> Any:
        """`zero` is the sum over no groups."""
        if self._change is not None:
            kernel = partial(_after, self._change, kernel)
        if self._held is None:
            return_freed_memory(self._store.array)
            return self._passes.fold(partial(_over_groups, self._reader, kernel, zero), label)
        return merge(zero, self._store.sum_over(kernel, self._held, label)) if self._held else zero


def _after(change: Callable[[Group], Group], kernel: Callable[[Group], Any], group: Group) -> Any:
    return kernel(change(group))


def _listed(group: Group) -> list[Group]:
    return [group]


def _over_groups(
    reader: GroupReader, kernel: Callable[[Group], Any], zero: Any, block: Raw, region: Region
) -> Any:
    return reduce(merge, map(kernel, reader.groups(block, region)), zero)


def raw_store(matched: Matched, memory: int | str | None, shown: Progress) -> tuple[Store, Budget]:
    store = open_store(matched.raw.values(), shown, _EFFORT)
    return store, allot(store, memory)


def open_passes(
    matched: Matched, reader: GroupReader, store: Store, budget: Budget
) -> tuple[GroupPasses, GroupPasses]:
    """Those over all series, and over the sample. For a small panel they are one and the same."""
    reads = SeriesPasses(store, budget, 0).reads
    if reads > 2 and (read := reads * store.array.nbytes) > _SLOW_BYTES:
        warn(
            f"predict works on whole series, and these chunks are cut along time, so each pass "
            f"reads {size_text(read)}. Chunk along {matched.raw.dims[ROW]!r} instead "
            "(--chunks), or allow more memory= (--memory)."
        )
    if (entries := _sampled(matched)) is None:
        passes = GroupPasses(nearest(store, budget, _EFFORT), budget, reader, hold=True)
        return passes, passes
    rows, cols = entries
    part = open_store(store.array[:, rows][:, :, cols], store.progress, _EFFORT)
    part.workers, part.batch_bytes = store.workers, store.batch_bytes
    sample = GroupPasses(nearest(part, budget, _EFFORT), budget, reader.at(rows, cols), hold=True)
    return GroupPasses(store, budget, reader, hold=False), sample


def _sampled(matched: Matched) -> list[Positions] | None:
    """Random rows and columns, about as many of each; None if the panel is not twice that large.

    They depend on the fit and the number of steps alone, not on chunks, memory or the data's order.
    """
    shape, fitted = matched.raw.shape, ~np.isnan(matched.cells("center"))
    wanted = max(_SAMPLED_VALUES // shape[TIME], _LEAST_SAMPLED) / max(fitted.mean(), 1e-3)
    if 2 * wanted > fitted.size:
        return None
    short = min(shape[ROW], shape[COL], int(np.sqrt(wanted)))
    counts = [short, int(wanted / short)][:: 1 if shape[ROW] <= shape[COL] else -1]
    rng = np.random.default_rng(0)
    return [
        np.sort(np.argsort(matched.positions[side])[rng.permutation(shape[side])[:count]])
        for side, count in zip(SIDES, counts, strict=True)
    ]
