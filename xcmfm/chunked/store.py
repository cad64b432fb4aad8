"""An array that can be passed over region by region, and the one that is in memory."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from xcmfm.chunked.machine import cores
from xcmfm.chunked.partials import merge
from xcmfm.chunked.progress import Progress
from xcmfm.chunked.threads import blas_threads, in_threads
from xcmfm.core.arrays import TIME, Raw, Region, cut, series_boxes

Total = TypeVar("Total")
Kernel = Callable[[Raw, Region], Total]

# After a product, BLAS's threads keep the other cores for a tenth of a second. So work that is over
# sooner, as a fit of fewer values than this is, does better with those than with threads of ours.
_THREADED_FROM_VALUES = 1 << 23
_BLOCK_VALUES = 1 << 24
# A run of steps with this many cells each stays in the processor's cache.
_BOX_CELLS = 1 << 14


class Store(ABC):
    """A (time, row, col) array. `passes` counts how often it has been passed over."""

    lazy: bool

    def __init__(self, array: Any, progress: Progress | None = None) -> None:
        self.array = array
        self.shape: tuple[int, int, int] = array.shape
        self.dtype: np.dtype[Any] = array.dtype
        self.progress = progress or Progress()
        self.passes = 0
        self.workers = 1
        self.batch_bytes = 1 << 27

    @property
    def chunk_bytes(self) -> int:
        """The memory that reading any value takes."""
        return 0

    @abstractmethod
    def blocks(self) -> list[Region]:
        """The regions that are cheapest to read, with time varying fastest."""

    def boxes(self) -> list[Region]:
        """Regions for sums over time: the blocks, or narrower ones if those are as cheap."""
        return self.blocks()

    @abstractmethod
    def cuts(self, axis: int, thickness: int, start: int = 0) -> list[slice]:
        """Cut an axis into parts no thicker than `thickness`."""

    @abstractmethod
    def rereads(self, axis: int, thickness: int) -> float:
        """How often a pass in such parts reads each value."""

    @abstractmethod
    def fold(self, kernel: Kernel[Total], regions: Sequence[Region], label: str) -> Total:
        """The sum of the kernel over the regions. The kernel must not change its block."""

    @abstractmethod
    def select(self, spans: Sequence[slice]) -> Store:
        """A store of some spans of steps, joined."""

    def sum_over(self, function: Callable[[Any], Total], items: Sequence[Any], label: str) -> Total:
        """The sum of a function over some things in memory, shared out among threads."""
        total: Any = None
        workers = min(self.workers, len(items))
        with self.progress.bar(label, len(items)) as advance:
            for partial in in_threads(function, items, workers):
                total = partial if total is None else merge(total, partial)
                advance()
        return total

    def slice_along(self, axis: int, part: slice, halo: int = 0) -> Region:
        """A part of one axis, with the whole of the others."""
        whole = [slice(0, size) for size in self.shape]
        whole[axis] = slice(part.start, min(part.stop + halo, self.shape[axis]))
        return whole[0], whole[1], whole[2]


class MemoryStore(Store):
    """A numpy array. Its regions are views, shared out among threads.

    `effort` is how many times as long as a fit the work on each value takes.
    """

    lazy = False

    def __init__(self, array: Raw, progress: Progress | None = None, effort: int = 1) -> None:
        super().__init__(array, progress)
        if array.size * effort >= _THREADED_FROM_VALUES:
            self.workers = min(cores(), blas_threads())

    def blocks(self) -> list[Region]:
        return [self.slice_along(TIME, part) for part in self._time_cuts(1)]

    def boxes(self) -> list[Region]:
        everything = self.slice_along(TIME, slice(0, self.shape[TIME]))
        places = [place for _, place in series_boxes(everything, _BOX_CELLS)]
        parts = self._time_cuts(len(places))
        return [(part, rows, cols) for _, rows, cols in places for part in parts]

    def _time_cuts(self, across: int) -> list[slice]:
        """Enough to share the array out evenly, where each is cut again into so many."""
        rounds = -(-self.array.size // (_BLOCK_VALUES * self.workers))
        count = -(-rounds * self.workers // across)
        return self.cuts(TIME, -(-self.shape[TIME] // count))

    def cuts(self, axis: int, thickness: int, start: int = 0) -> list[slice]:
        return cut(self.shape[axis], thickness, start)

    def rereads(self, axis: int, thickness: int) -> float:
        return 1.0

    def fold(self, kernel: Kernel[Total], regions: Sequence[Region], label: str) -> Total:
        self.passes += 1
        if len(regions) == 1:
            return kernel(self.array[regions[0]], regions[0])
        return self.sum_over(lambda region: kernel(self.array[region], region), regions, label)

    def select(self, spans: Sequence[slice]) -> Store:
        pieces = [self.array[span] for span in spans]
        return MemoryStore(pieces[0] if len(pieces) == 1 else np.concatenate(pieces), self.progress)
