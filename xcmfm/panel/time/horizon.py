"""The labels that follow those of a time axis, in the same form."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from xcmfm.panel.time.calendars import continue_cftimes, continue_datetimes
from xcmfm.panel.time.spacing import continue_fractions, continue_whole, is_even, seen_cycles
from xcmfm.panel.time.spellings import coded_dates, readings, respelled, split_date

Labels = NDArray[Any]

# Codes like 20014, for the fourth quarter of 2001, use four places in ten.
_DIGIT = 10


def continue_labels(
    labels: Labels, steps: int, timezone: str | None = None, period: str | None = None
) -> Labels | None:
    """The `steps` labels after some plain, increasing ones; None where that would be a guess.

    With a `timezone` the labels are in UTC, and so is the answer. With a `period` they are the
    starts of periods of that frequency.
    """
    if len(labels) < 2 or pd.isna(labels).any():
        return None
    try:
        if labels.dtype.kind == "U":
            return _texts(labels, steps)
        if labels.dtype.kind == "M" and timezone:
            following = _zoned(labels, steps, timezone)
        elif labels.dtype.kind == "M":
            following = continue_datetimes(labels, steps, business=period == "B")
        else:
            following = _others(labels, steps)
    except OverflowError:
        return None
    return following if following is not None and _follows(labels, following) else None


def _follows(labels: Labels, following: Labels) -> bool:
    last = labels[-1:].astype(following.dtype)
    return bool(following[0] > last[0] and (following[1:] > following[:-1]).all())


def _others(labels: Labels, steps: int) -> Labels | None:
    kind = labels.dtype.kind
    if kind == "O":
        return continue_cftimes(labels, steps)
    if kind == "m":
        ticks = continue_whole(labels.astype(np.int64), steps)
        return None if ticks is None else ticks.astype(labels.dtype)
    if kind not in "iuf" or not np.isfinite(labels).all():
        return None
    if kind == "f" and ((labels != labels.round()).any() or abs(labels).max() > 2**53):
        return continue_fractions(labels, steps)
    whole = _integers(labels.astype(np.int64), steps)
    if whole is None:
        return None
    narrowed = whole.astype(labels.dtype)
    return narrowed if (narrowed == whole).all() else whole


def _integers(numbers: Labels, steps: int) -> Labels | None:
    dates = coded_dates(numbers)
    if dates is None:
        return continue_whole(numbers, steps, seen_cycles(numbers, [_DIGIT]))
    following = continue_datetimes(dates.astype("M8[s]"), steps)
    if following is None:
        return None
    index = pd.DatetimeIndex(following)
    months = np.asarray(index.year * 100 + index.month, np.int64)
    return months if numbers[0] < 10**6 else months * 100 + np.asarray(index.day)


def _zoned(labels: Labels, steps: int, timezone: str) -> Labels | None:
    """Days and working hours keep their time on the clock; hours round the clock, their length."""
    try:
        zoned = pd.DatetimeIndex(labels, tz="UTC").tz_convert(zone_name(timezone))
    except (KeyError, ValueError, TypeError):
        return continue_datetimes(labels, steps)
    local = np.asarray(zoned.tz_localize(None))
    within_days = np.diff(labels).min() < np.timedelta64(23, "h")
    by_length = zoned.hour.nunique() == 24 or (
        is_even(labels) and (within_days or not is_even(local))
    )
    on_clock = None if by_length else continue_datetimes(local, steps)
    if on_clock is not None:
        first = np.ones(steps, bool)  # Of an hour that comes twice.
        placed = pd.DatetimeIndex(on_clock).tz_localize(zoned.tz, first, "shift_forward")
        following = np.asarray(placed.tz_convert(None))
        if _follows(labels, following):
            return following
    return continue_datetimes(labels, steps)


def zone_name(text: str) -> str:
    """A name that pandas reads, from the way that a pytz or dateutil zone prints."""
    found = re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.+)'\)", text)
    if found:
        return found[1]
    if found := re.fullmatch(r"pytz\.FixedOffset\((-?)(\d+)\)|tzoffset\(.*, (-?)(\d+)\)", text):
        hours, minutes = divmod(int(found[2]) if found[2] else int(found[4]) // 60, 60)
        return f"{found[1] or found[3] or '+'}{hours:02}:{minutes:02}"
    return text


def _texts(labels: Labels, steps: int) -> Labels | None:
    texts = [text.strip() for text in labels.tolist()]
    if all(re.fullmatch(r"-?\d{1,18}", text) for text in texts):
        numbers = _integers(np.array([int(text) for text in texts]), steps)
        width = min(map(len, texts))
        return None if numbers is None else np.array([f"{n:0{width}}" for n in numbers])
    cells = list(filter(None, map(split_date, texts)))
    if len(cells) < len(texts) or not texts[0].startswith(cells[0]["y"]):
        return None
    width = min(len(parts.get(field, "00")) for parts in cells for field in "md")

    def written(dates: Labels) -> list[str]:
        return [respelled(texts[-1], moment, width) for moment in dates.tolist()]

    for dates in readings(cells):
        if written(dates) == texts and (following := continue_datetimes(dates, steps)) is not None:
            return np.array(written(following))
    return None
