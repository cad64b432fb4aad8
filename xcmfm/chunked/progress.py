"""A progress bar on standard error for long work."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

QUIET_SECONDS = 2.0


class Progress:
    """Shows each pass of one call: always, never, or (None) once it has run long on a screen."""

    def __init__(self, wanted: bool | None = False) -> None:
        self._wanted = wanted
        self._started = time.monotonic()

    @property
    def enabled(self) -> bool:
        return _on_screen() if self._wanted is None else self._wanted

    @contextmanager
    def bar(self, label: str, total: int) -> Iterator[Callable[[], object]]:
        """Yields the function to call as each of `total` pieces is done."""
        if not self.enabled or (total < 2 and not self._wanted):
            yield lambda: None
            return
        from tqdm import tqdm

        wait = 0 if self._wanted else max(self._started + QUIET_SECONDS - time.monotonic(), 0)
        with tqdm(total=total, desc=label, delay=wait, leave=False, unit="") as bar:
            yield bar.update


def _on_screen() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
