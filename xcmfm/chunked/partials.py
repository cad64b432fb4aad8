"""Partial results of a pass, and how they combine."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xcmfm.core.arrays import Raw


# Not a named tuple, which a cluster would hand back as a plain one.
@dataclass(frozen=True)
class Piece:
    """The key of a piece of the array `name`. Pieces in the same place add up."""

    name: Hashable
    bounds: tuple[tuple[int, int], ...]

    @classmethod
    def at(cls, name: Hashable, *place: slice) -> Piece:
        return cls(name, tuple((part.start, part.stop) for part in place))


def merge(*partials: Any) -> Any:
    """Add partial results: dicts key by key, anything else with +.

    Nothing is changed in place, since a cluster may run a task twice.
    """
    total = partials[0]
    for partial in partials[1:]:
        if isinstance(total, dict):
            shared = {key: merge(total[key], partial[key]) for key in total.keys() & partial.keys()}
            total = {**total, **partial, **shared}
        else:
            total = total + partial
    return total


def take_pieces(total: dict[Any, Any], name: Hashable) -> Iterator[tuple[tuple[slice, ...], Any]]:
    """Remove one array's pieces from a result, one at a time so that each can be freed."""
    for key in [key for key in total if isinstance(key, Piece) and key.name == name]:
        yield tuple(slice(*bound) for bound in key.bounds), total.pop(key)


def assemble(total: dict[Any, Any], name: Hashable, shape: Sequence[int]) -> Raw:
    """Remove one array's pieces from a result and put them together."""
    array = None
    for place, piece in take_pieces(total, name):
        if array is None and piece.shape == tuple(shape) and piece.flags.writeable:
            array = np.ascontiguousarray(piece)
            continue
        if array is None:
            array = np.zeros(shape, piece.dtype)
        array[place] += piece
    if array is None:
        raise KeyError(name)
    return array
