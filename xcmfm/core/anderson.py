"""Anderson acceleration of a fixed-point iteration on loading spaces."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from xcmfm.core.arrays import Floats
from xcmfm.core.spaces import nearest_orthonormal, procrustes

_MEMORY = 6
# A move this many times the last one shows that the history no longer describes the map.
_RESTART_GROWTH = 2.0


class Anderson:
    """Proposes the mix of recent updates whose moves cancel best."""

    def __init__(self) -> None:
        self._updates: list[Floats] = []
        self._moves: list[Floats] = []

    def propose(self, current: Sequence[Floats], updated: Sequence[Floats]) -> list[Floats]:
        """The loadings to try next, given that the map took `current` to `updated`."""
        # Only the spans matter, so turn each update to face where it came from.
        turned = [new @ procrustes(new, old) for old, new in zip(current, updated, strict=True)]
        update = np.concatenate([block.ravel() for block in turned])
        move = update - np.concatenate([block.ravel() for block in current])
        if self._moves and np.linalg.norm(move) > _RESTART_GROWTH * np.linalg.norm(self._moves[-1]):
            self._updates, self._moves = [], []
        self._updates = [*self._updates[-_MEMORY:], update]
        self._moves = [*self._moves[-_MEMORY:], move]
        if len(self._moves) == 1:
            return turned
        mix = np.linalg.lstsq(np.diff(self._moves, axis=0).T, move, rcond=1e-6)[0]
        proposal = update - mix @ np.diff(self._updates, axis=0)
        pieces = np.split(proposal, np.cumsum([block.size for block in turned])[:-1])
        return [
            nearest_orthonormal(piece.reshape(block.shape))
            for piece, block in zip(pieces, turned, strict=True)
        ]
