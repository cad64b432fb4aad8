"""Time labels of every kind as numbers: where each step is in its day, its year and all time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xcmfm.core.arrays import Floats
from xcmfm.panel.time.dating import GREGORIAN
from xcmfm.panel.time.horizon import zone_name
from xcmfm.panel.time.order import instants_of
from xcmfm.panel.time.spacing import Whole, usual_gap

HOUR = 3600.0
DAY = 24 * HOUR
_SECOND = np.timedelta64(1, "s")


@dataclass(frozen=True)
class Dates:
    """`months` count from the year 0, and seconds from 1970 in the dates' own calendar.

    All but `elapsed` follow the local clock.
    """

    calendar: str
    months: Whole
    seconds: Floats
    elapsed: Floats
    year_fraction: Floats

    @property
    def monthly(self) -> bool:
        """Whether steps are whole months, quarters or years."""
        apart = np.diff(self.seconds).min(initial=np.inf) > 20 * DAY
        return bool(apart and np.diff(self.months).min(initial=1) > 0)


def read_dates(labels: NDArray[Any], timezone: str | None = None) -> Dates | None:
    """Plain labels as dates, if they are any. With a `timezone` they are in UTC."""
    if labels.dtype.kind == "O":
        return _from_cftime(labels)
    instants = instants_of(pd.Index(labels))
    if instants is None or instants.dtype.kind != "M":
        return None
    return _from_numpy(instants, timezone)


def read_numbers(labels: NDArray[Any]) -> Floats | None:
    """Plain labels that are not dates as numbers, if they can be; durations in seconds."""
    if labels.dtype.kind in "iuf":
        return labels.astype(np.float64)
    instants = instants_of(pd.Index(labels)) if labels.dtype.kind in "Um" else None
    if instants is None or instants.dtype.kind == "M":
        return None
    return np.asarray(instants / _SECOND if instants.dtype.kind == "m" else instants, np.float64)


def usual_step(ticks: Floats) -> float:
    """The spacing of increasing numbers, which may have been rounded, or skip some steps."""
    gaps = np.diff(ticks)
    usual = usual_gap(gaps)
    return float(gaps[abs(gaps - usual) < usual / 2].mean())


def step_of(labels: NDArray[Any]) -> float | None:
    """The usual spacing of increasing labels: in seconds for dates, and None if they have none."""
    if len(labels) < 2:
        return None
    dates = read_dates(labels)
    ticks = read_numbers(labels) if dates is None else dates.elapsed
    return usual_step(ticks) if ticks is not None and (np.diff(ticks) > 0).all() else None


def _from_numpy(instants: NDArray[Any], timezone: str | None = None) -> Dates:
    local = instants
    if timezone:
        zoned = pd.DatetimeIndex(instants, tz="UTC").tz_convert(zone_name(timezone))
        local = np.asarray(zoned.tz_localize(None))

    def seconds(dates: NDArray[Any]) -> Floats:
        whole = dates.astype("M8[s]")
        rest = (dates - whole) / _SECOND if dates.dtype > whole.dtype else 0.0
        return np.asarray(whole.astype(np.int64) + rest, np.float64)

    years = local.astype("M8[Y]")
    start, end = seconds(years), seconds(years + 1)
    months = local.astype("M8[M]").astype(np.int64) + 12 * 1970
    fraction = (seconds(local) - start) / (end - start)
    return Dates("standard", months, seconds(local), seconds(instants), fraction)


def _from_cftime(dates: NDArray[Any]) -> Dates:
    epoch = dates[0].replace(year=1970, month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
    seconds = np.array([(date - epoch).total_seconds() for date in dates])
    years, which = np.unique([date.year for date in dates], return_inverse=True)
    start, end = (
        np.array([(epoch.replace(year=int(year)) - epoch).total_seconds() for year in own])[which]
        for own in (years, years + 1)
    )
    months = np.array([12 * date.year + date.month - 1 for date in dates])
    calendar = "standard" if epoch.calendar in GREGORIAN else epoch.calendar
    return Dates(calendar, months, seconds, seconds, (seconds - start) / (end - start))
