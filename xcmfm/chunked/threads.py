"""Keeping our threads and those of BLAS from multiplying."""

from __future__ import annotations

import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeVar

from xcmfm.chunked.machine import cores

Item = TypeVar("Item")
Found = TypeVar("Found")


def _blas() -> Any:
    # Looking for the libraries is slow, and only an import can have loaded another.
    return _controller(len(sys.modules))


@lru_cache(maxsize=1)
def _controller(modules_loaded: int) -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def blas_threads() -> int:
    """The threads that BLAS may use now. A user's limit on them is a limit on ours too."""
    return max((library.num_threads for library in _blas().lib_controllers), default=cores())


_LIMITING = threading.Lock()


@contextmanager
def single_blas_thread() -> Iterator[None]:
    """Limit BLAS to one thread, unless another of our threads is doing so.

    The limit is process-wide, and OpenBLAS's can be lifted only by the thread that set it.
    """
    if not _LIMITING.acquire(blocking=False):
        yield
        return
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _LIMITING.release()


def in_threads(
    function: Callable[[Item], Found], items: Iterable[Item], workers: int
) -> Iterator[Found]:
    """In order, so that a sum of them is the same in every run, and only a few at a time."""
    if workers == 1:
        yield from map(function, items)
        return
    from concurrent.futures import Future, ThreadPoolExecutor

    waiting: deque[Future[Found]] = deque()
    with single_blas_thread(), ThreadPoolExecutor(workers) as pool:
        for item in items:
            waiting.append(pool.submit(function, item))
            if len(waiting) > workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
