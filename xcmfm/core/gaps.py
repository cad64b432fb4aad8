"""Where each series was last and is next seen. Arrays are (time, series), with NaN gaps."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from xcmfm.core.arrays import Flags, Floats, Raw

Distances = NDArray[np.int32]


def without_gaps(values: Floats) -> Floats:
    """The values with 0 in their gaps. Complete ones are not copied."""
    gaps = np.isnan(values)
    return np.where(gaps, 0.0, values) if gaps.any() else values


def count_seen(seen: Flags) -> Distances:
    """How many values each series has. numpy adds flags twice as fast in 32 bits as in 64."""
    return seen.sum(axis=0, dtype=np.int32)


def shared_if_alike(seen: Flags) -> Flags:
    """One series stands for all where they have the same gaps, and broadcasts against them."""
    return seen[:, :1] if (seen == seen[:, :1]).all() else seen


def _runs_of_gaps(seen: Flags) -> tuple[Raw, Raw, Raw]:
    """The series of each, in order; its first step; and the step after its last."""
    broken = np.flatnonzero(~seen.all(axis=0))
    # Along a series, the changes are by turns where a run starts and where it stops.
    changes = np.diff(seen.T[broken], prepend=True, append=True)
    cells, steps = np.divmod(np.flatnonzero(changes), len(seen) + 1)
    return broken[cells[::2]], steps[::2], steps[1::2]


def list_gaps(seen: Flags, first: int = 0) -> tuple[Raw, Raw, Raw, Raw]:
    """The step and the series of each gap from the step `first`, and the steps of its neighbours.

    Those are its series' last value before it, or -1; and the next after it, or the length.
    """
    cells, starts, stops = _runs_of_gaps(seen)
    lengths = np.maximum(stops - np.maximum(starts, first), 0)
    runs = np.repeat(np.arange(len(starts)), lengths)
    steps = np.arange(len(runs)) + (stops - np.cumsum(lengths))[runs]
    return steps, cells[runs], (starts - 1)[runs], stops[runs]


def steps_between(seen: Flags) -> Distances:
    """How far each value is from the one before it; 0 for a series' first value, and in gaps."""
    cells, starts, stops = _runs_of_gaps(seen)
    distances = np.zeros((len(seen) + 1, seen.shape[1]), np.int32)
    distances[1:-1] = seen[1:]
    distances[stops, cells] = (stops + 1 - starts) * (starts > 0)
    return distances[:-1]


def steps_since(seen: Flags) -> Distances:
    """How far back the last earlier value of each series is; 0 where there is none."""
    steps = np.arange(len(seen), dtype=np.int32)[:, None]
    last = np.full(seen.shape, -1, dtype=np.int32)
    np.maximum.accumulate(np.where(seen, steps, -1)[:-1], axis=0, out=last[1:])
    return np.where(last < 0, 0, steps - last)


def steps_until(seen: Flags) -> Distances:
    """How far ahead the next later value of each series is; 0 where there is none."""
    return steps_since(seen[::-1])[::-1]


def first_gap(seen: Flags) -> int:
    """The first step that any series lacks, or the length if there is none."""
    return int(np.append(seen.all(axis=1), False).argmin())


def last_steps(seen: Flags) -> Raw:
    """The step of each series' last value; -1 where it has none."""
    steps, ragged = np.full(seen.shape[1], len(seen) - 1), ~seen[-1]
    steps[ragged] -= seen[::-1, ragged].argmax(axis=0)
    return np.where(seen.any(axis=0), steps, -1)


def shifted(values: Floats, by: Distances) -> Floats:
    """Each cell's value that many steps later, or earlier if the number is negative."""
    return np.take_along_axis(values, np.arange(len(values))[:, None] + by, axis=0)


def carried(persistence: Floats, distances: Raw) -> Floats:
    """The share of an AR(1) that lasts over each distance; nothing, where there is no distance."""
    shares = persistence * (distances == 1)
    far = np.nonzero(distances > 1)
    shares[far] = np.broadcast_to(persistence, distances.shape)[far] ** distances[far]
    return shares


def nearest_steps(seen: Flags) -> Raw:
    """Each value's own step; for a gap, that of its series' last value, or else of its next."""
    back = steps_since(seen)
    return np.arange(len(seen))[:, None] + np.where(back, -back, steps_until(seen)) * ~seen


def nearest_values(values: Floats) -> Floats:
    """Each gap at its series' last value, or else at its next; 0 where there is neither."""
    return np.nan_to_num(np.take_along_axis(values, nearest_steps(~np.isnan(values)), axis=0))
