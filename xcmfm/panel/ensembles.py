"""A time axis that runs through several members, such as the runs of an ensemble."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from xcmfm.errors import warn
from xcmfm.panel.dims import time_candidates
from xcmfm.panel.labels import Axis, plain_values

# Beside a year or a date, these go on counting time.
_PARTS_OF_DATES = frozenset(
    {"half", "semester", "season", "quarter", "qtr", "q", "month", "mon", "m", "period", "week"}
    | {"dekad", "pentad", "day", "dayofyear", "doy", "weekday", "hour", "minute", "second"}
)


def warn_of_members(time: Axis) -> None:
    """Lags pair each step with the next, whichever member that belongs to."""
    if time.index is not None and time.index.nlevels == 1:
        return
    names = [n for n in time.coords if n != time.name] if time.index is None else time.index.names
    keys = {name: plain_values(time.coords[name]) for name in names}
    clocks = time_candidates(xr.DataArray(np.empty(time.size), time.coords, [time.name]), names)
    clocks += [name for name in names if str(name).lower() in _PARTS_OF_DATES]

    def tell_steps_apart(chosen: Sequence[Hashable]) -> bool:
        return bool(pd.MultiIndex.from_arrays([keys[name] for name in chosen]).is_unique)

    if not clocks or tell_steps_apart(clocks):
        return
    for name in names:
        changes = int(np.count_nonzero(keys[name][1:] != keys[name][:-1]))
        if (
            changes
            and name not in clocks
            and (time.index is not None or tell_steps_apart([*clocks, name]))
        ):
            warn(
                f"Time dimension {time.name!r} runs through several of {name!r}, so {changes:,} of "
                f"its {time.size - 1:,} pairs of neighbouring steps join one {name} to another. "
                f"Unstack it, and make {name!r} part of a side in dims; or put each {name}'s "
                "steps together, with an empty step after them."
            )
            return
