"""The varimax rotation."""

from __future__ import annotations

import itertools

import numpy as np

from xcmfm.core.arrays import Floats

_ANGLE_TOLERANCE = 1e-12
_MOST_SWEEPS = 2000


def varimax(loadings: Floats, normalize: bool = False) -> Floats:
    """The rotation that maximizes the variance of the squared loadings within columns.

    Each pair of columns in turn is rotated by its best angle. Unlike a gradient step, that also
    leaves a stationary point such as two equal groups, and it ignores the loadings' scale.
    """
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    if normalize:
        loadings = loadings / np.where(lengths > 1e-12 * lengths.max(), lengths, np.inf)
    columns = loadings.T / abs(loadings).max()
    rotation = np.eye(len(columns))
    for _ in range(_MOST_SWEEPS):
        largest = 0.0
        for first, second in itertools.combinations(range(len(columns)), 2):
            angle = _best_angle(columns[first], columns[second])
            turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
            pair = [first, second]
            columns[pair], rotation[pair] = turn @ columns[pair], turn @ rotation[pair]
            largest = max(largest, abs(angle))
        if largest < _ANGLE_TOLERANCE:
            break
    return rotation.T


def _best_angle(first: Floats, second: Floats) -> float:
    squares = (first + 1j * second) ** 2
    spread = ((squares - squares.mean()) ** 2).sum()
    # Where every angle is as good as any other, as for a sine and its cosine, stay.
    flat = abs(spread) <= 1e-12 * (abs(squares) ** 2).sum()
    return 0.0 if flat else float(np.angle(spread)) / 4
