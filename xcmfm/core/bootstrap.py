"""The circular block bootstrap of lagged pairs."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from xcmfm.core.arrays import Floats


def block_counts(
    steps: int, length: int, draws: int, random: np.random.Generator
) -> Iterator[Floats]:
    """How often each step starts a pair. Blocks wrap round, so that all steps are as likely."""
    for _ in range(draws):
        starts = random.integers(steps, size=-(-steps // length))
        taken = (starts[:, None] + np.arange(length)).ravel()[:steps] % steps
        yield np.bincount(taken, minlength=steps).astype(float)


class Resamples:
    """Those counts for each step and draw, kept as bytes. Draw 0 is all ones: the data itself."""

    def __init__(self, steps: int, length: int, draws: int, seed: int) -> None:
        self.count = draws + 1
        self._counts = np.ones((steps, self.count), dtype=np.uint8)
        for n, counts in enumerate(block_counts(steps, length, draws, np.random.default_rng(seed))):
            self._counts[:, n + 1] = counts

    def of_pairs(self, first: int, weights: Floats, lag: int, draws: slice) -> Floats:
        """The weights in each draw of the pairs that start from step `first` on."""
        return weights[:, None] * self._counts[first : first + len(weights), draws]
