"""Work that needs each series whole: summed in a pass, or mapped to a new array."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from xcmfm.chunked.budget import Budget
from xcmfm.chunked.partials import merge
from xcmfm.chunked.rereading import reread
from xcmfm.chunked.store import Kernel, Store, Total
from xcmfm.chunked.threads import single_blas_thread
from xcmfm.core.arrays import ALL, COL, ROW, TIME, Floats, Raw, Region, series_boxes

# Kernels make this many float64 arrays the size of their block. Larger blocks are no faster.
_TEMPORARIES = 24
_MOST_VALUES = 1 << 20


class SeriesPasses:
    """Kernels get blocks with all steps of a few series.

    `depth` is how many values a kernel holds for each series in one of its arrays. Where chunks
    are cut along time, a batch of series at a time is gathered from them.
    """

    def __init__(self, store: Store, budget: Budget, depth: int) -> None:
        self._store = store
        steps, depth = store.shape[TIME], max(depth, store.shape[TIME])
        budget.require(
            8 * _TEMPORARIES * depth * budget.workers, "one whole series", "use fewer steps"
        )
        most = min(_MOST_VALUES, budget.slice_bytes // (4 * _TEMPORARIES))
        each = -(-store.shape[ROW] // store.workers) * store.shape[COL]  # A share for every worker.
        self._few = max(min(most // depth, each), 1)
        self._per_read = max(budget.slice_bytes // (store.dtype.itemsize * steps), 1)
        self._per_output = max(budget.slice_bytes // (3 * 8 * depth), 1)
        self._per_batch = max(store.batch_bytes // (store.dtype.itemsize * steps), 1)

    @property
    def reads(self) -> float:
        """How often a pass reads each value."""
        store = self._store
        if not store.lazy or store.array.numblocks[TIME] == 1:
            return 1.0
        return max(np.prod(store.array.chunksize[ROW:]) / self._per_batch, 1.0)

    def _regions(self, series: int) -> list[list[Region]]:
        """A grid of boxes of at most that many series, which end where chunks do."""
        store = self._store
        width = min(series, store.array.chunksize[COL] if store.lazy else store.shape[COL])
        steps, cols = slice(0, store.shape[TIME]), store.cuts(COL, width)
        return [[(steps, i, j) for j in cols] for i in store.cuts(ROW, max(series // width, 1))]

    def fold(self, kernel: Kernel[Total], label: str) -> Total:
        """The sum of the kernel over all series."""
        grid = self._regions(self._per_read if self._store.lazy else self._few)
        regions = list(itertools.chain.from_iterable(grid))
        return self._store.fold(partial(_summed, kernel, self._few), regions, label)

    def map(self, kernel: Callable[..., Floats], outputs: int, steps: int, *given: Any) -> Any:
        """The kernel's (output, time, row, col) arrays as one. Lazy if the store is.

        The kernel first takes the small arrays that are `given`, which may be lazy too.
        """
        return self.write(partial(_assigned, kernel), outputs, steps, *given)

    def write(self, kernel: Callable[..., None], outputs: int, steps: int, *given: Any) -> Any:
        """As `map`, for a kernel that fills its part of the array, which it gets as `out`."""
        store = self._store
        if not store.lazy:
            mapped = np.empty((outputs, steps, *store.shape[ROW:]))
            self.fold(partial(_written, partial(kernel, *given), mapped), "filling")
            return mapped
        import dask.array as da
        from dask.delayed import delayed

        # One node holds the kernel's arrays, so a cluster gets them once and not with every task.
        bound = delayed(partial)(delayed(kernel, traverse=False), *given)
        shared = delayed(partial)(_mapped, bound, self._few, (outputs, steps))

        def batch(region: Region) -> Any:
            values = store.array[region]
            # Chunks that were shared with other work would all stay in memory until that is done.
            if given or self.reads > 1:
                values = reread(values, *given)
            width = min(self._per_output, values.shape[COL])
            values = values.rechunk((-1, max(self._per_output // width, 1), width))
            return values.map_blocks(
                partial(_map_chunk, region),
                shared,
                new_axis=0,
                chunks=((outputs,), (steps,), *values.chunks[ROW:]),
                meta=np.empty((0, 0, 0, 0)),
            )

        # Dask starts on the next batch before it has finished with the last.
        batches = self._regions(max(self._per_batch // 2, 1))
        return da.block([list(map(batch, row)) for row in batches])


def _summed(kernel: Kernel[Total], series: int, block: Raw, region: Region) -> Total:
    return reduce(
        merge, (kernel(block[inside], box) for inside, box in series_boxes(region, series))
    )


def _assigned(kernel: Callable[..., Floats], *arguments: Any, out: Floats) -> None:
    out[:] = kernel(*arguments)


def _written(kernel: Callable[..., None], mapped: Floats, block: Raw, region: Region) -> int:
    kernel(block, region, out=mapped[:, :, region[ROW], region[COL]])
    return 0


def _mapped(
    kernel: Callable[..., None], series: int, leading: tuple[int, int], block: Raw, region: Region
) -> Floats:
    mapped = np.empty((*leading, *block.shape[ROW:]))
    with single_blas_thread():  # Dask's threads have the cores already.
        for inside, box in series_boxes(region, series):
            kernel(block[inside], box, out=mapped[(ALL, *inside)])
    return mapped


def _map_chunk(
    batch: Region, block: Raw, function: Callable[[Raw, Region], Floats], block_info: Any = None
) -> Floats:
    steps, rows, cols = (
        slice(part.start + start, part.start + stop)
        for part, (start, stop) in zip(batch, block_info[0]["array-location"], strict=True)
    )
    return function(block, (steps, rows, cols))
