"""Spans of clock time: reading their starts and ends, and finding the rows that lie in them."""

from __future__ import annotations

import datetime

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.column import Column
from mrtbinary.preparation.columns.dtypes import is_missing
from mrtbinary.preparation.columns.messages import Locator
from mrtbinary.preparation.timing.datetimes import (
    DAY,
    HOUR,
    MINUTE,
    as_duration,
    microseconds,
    read_moments,
)
from mrtbinary.type_hints import Duration, PerRow

ZONED, UNZONED, DURATIONS = "timestamps with a zone", "timestamps with no zone", "durations"
GIVE_A_ZONE = (
    "Give those with none the zone that they were recorded in, as in "
    'pd.to_datetime(column).dt.tz_localize("America/Chicago").'
)


class Timestamps:
    """A column of times in microseconds, ready to be compared with another column's.

    Only ``rows`` are read. The others count as missing.
    """

    def __init__(self, column: Column, rows: Array, locator: Locator, advice: str = "") -> None:
        self.column = column
        self.moments = moments = read_moments(column.values)
        utc = np.full(len(rows), "NaT", "M8[us]") if moments is None else moments.utc
        self.known = rows & ~np.isnat(utc)
        self.microseconds = np.where(self.known, utc.view(np.int64), 0)
        unreadable = rows & ~self.known
        unreadable[unreadable] = ~is_missing(column.values[unreadable])
        remedy = advice or (
            "Convert them with pd.to_datetime, stating the format of text or the unit of numbers: "
            'unit="s" for 10 digits, or unit="ms" for 13, with utc=True.'
        )
        trouble = "value(s) that cannot be read as a time"
        locator.refuse(unreadable, column.subject, trouble, remedy, column.values)
        self.kind = None
        if moments is not None and self.known.any():
            zoned = bool((self.known & moments.zoned).any())
            unzoned = self.known & ~np.asarray(moments.zoned) & zoned
            trouble = "timestamp(s) with no zone, among others that have one"
            locator.refuse(unzoned, column.subject, trouble, GIVE_A_ZONE, column.values)
            self.kind = DURATIONS if utc.dtype.kind == "m" else ZONED if zoned else UNZONED

    def wall(self, rows: Array) -> Array:
        """The local clock times, in microseconds, of rows whose time is known."""
        assert self.moments is not None
        local = self.moments.local
        local = (
            local.iloc[rows].dt.tz_localize(None) if isinstance(local, pd.Series) else local[rows]
        )
        return np.asarray(local, dtype=self.moments.utc.dtype).view(np.int64)

    @property
    def zone(self) -> datetime.tzinfo | str:
        """The column's time zone, if it is zoned. Text, whose offsets may vary, counts as UTC."""
        dtype = self.column.values.dtype
        return getattr(getattr(dtype, "pyarrow_dtype", dtype), "tz", "UTC")

    def of_same_kind(self, values: Array) -> pd.Series:
        """Microseconds as a Series like this column: durations, or timestamps in its zone."""
        times = pd.Series(values.view("m8[us]" if self.kind == DURATIONS else "M8[us]"))
        return times.dt.tz_localize("UTC").dt.tz_convert(self.zone) if self.kind == ZONED else times

    def dates(self, values: Array) -> Array:
        """The date of each of these microseconds in this column's zone, in days since 1970."""
        if self.kind == ZONED:
            values = self.of_same_kind(values).dt.tz_localize(None).to_numpy("M8[us]")
        return values.view(np.int64) // DAY

    def comparable_with(self, other: Timestamps) -> Timestamps:
        if None in (self.kind, other.kind) or self.kind == other.kind:
            return self
        either = DURATIONS in (self.kind, other.kind)
        raise DataError(
            f"{self.column.subject} holds {self.kind}, but {other.column.subject} holds "
            f"{other.kind}, so they cannot be compared. "
            + ("Add the durations to the time that they count from." if either else GIVE_A_ZONE)
        )


def _doubt_bare_dates(start: Timestamps, end: Array, rows: Array, codes: Array) -> None:
    """Doubt decision points that are dates with no time of day, and so start at midnight.

    A window of whole days can start at a date. A shorter one needs the time of day.
    """
    times, quarter = start.microseconds, HOUR // 4  # every zone is whole quarters from UTC
    on_grid = rows & (times // quarter * quarter == times)
    if start.kind in (None, DURATIONS) or not len(midnight := np.flatnonzero(on_grid)):
        return
    if (
        start.kind == ZONED
        and len(midnight) == rows.sum()
        and (start.wall(midnight[:9]) % DAY).any()
    ):
        return  # a schedule, which needs no slow conversion of every row
    if not len(midnight := midnight[start.wall(midnight) % DAY == 0]):
        return
    in_utc = start.kind == ZONED and "UTC" in str(start.zone).upper()
    if in_utc and not (times[midnight] % DAY).any() and not (times % MINUTE).any():
        return  # midnight there is 09:00 in Tokyo, and stands out only among times with seconds
    at_midnight, scheduled, every = (
        np.bincount(codes[x], minlength=codes.max() + 1) for x in (midnight, on_grid, rows)
    )
    if len(midnight) == every.sum():
        dated = len(midnight) > 2 and (np.abs(end - times)[midnight] < DAY - HOUR).any()
    else:  # Midnight may be one time in a schedule, and in UTC it is someone's evening.
        alone = (at_midnight == every) & (start.kind != ZONED or (scheduled < every).any())
        among_others = (10 * at_midnight > every) & (scheduled < every)
        dated = ((at_midnight > 2) & (alone | among_others)).any()
    if dated:
        doubt(
            "bare-dates",
            f"{start.column.subject} has dates with no time of day, on some or all rows. "
            "Their windows were measured from midnight.",
            "Give the decision points their clock times.",
            threat="bias",
            names=filter(None, [start.column.name]),
        )


def window_ends(
    frame: pd.DataFrame,
    given: Duration | PerRow,
    role: str,
    start: Timestamps,
    rows: Array,
    locator: Locator,
) -> tuple[Array, Array]:
    """Where the windows of ``rows`` end, in microseconds; and which of them have a known end."""
    if (duration := as_duration(given)) is not None:
        ends = start.microseconds + microseconds(duration)
        _doubt_bare_dates(start, ends, rows, locator.codes)
        return ends, rows
    if not (isinstance(given, str) or pd.api.types.is_list_like(given)):
        raise DataError(f'{role} must be a duration such as "1h", or end times, not {given!r}.')
    try:
        column = Column(frame, given, role)
    except DataError as error:
        raise DataError(f'{error} A duration is written as "30min", "12h" or "7D".') from None
    advice = "Give the time at which each window ends, as a timestamp and not as a length."
    end = Timestamps(column, rows, locator, advice).comparable_with(start)
    locator.refuse(
        end.known & (end.microseconds <= start.microseconds),
        column.subject,
        "end time(s) at or before the decision point",
        "Correct them, or make them missing and leave those rows out.",
        column.values,
    )
    _doubt_bare_dates(start, end.microseconds, end.known, locator.codes)
    return end.microseconds, end.known


def _is_sorted(values: Array) -> bool:
    return bool((values[1:] >= values[:-1]).all())


def _search(keys: Array, wanted: Array) -> Array:
    """How many sorted keys lie below each wanted value, as ``np.searchsorted`` gives.

    With under a quarter as many keys, it is faster to search the other way.
    """
    if 4 * len(keys) >= len(wanted) or not _is_sorted(wanted):
        return np.searchsorted(keys, wanted)
    passed = np.searchsorted(wanted, keys, side="right")
    return np.repeat(np.arange(len(keys) + 1), np.diff(passed, prepend=0, append=len(wanted)))


class TimeIndex:
    """An index of rows by participant and time, for finding the rows in any span of time.

    Both go into one integer key: the time counts from the earliest, or by rank if that would
    overflow.
    """

    def __init__(self, codes: Array, times: Array, participants: int) -> None:
        self.earliest, latest = (int(times.min()), int(times.max())) if len(times) else (0, 0)
        self.width, self.distinct = latest - self.earliest + 2, None
        if self.width * participants < 2**63:
            offsets = times - self.earliest
        else:
            self.distinct, offsets = np.unique(times, return_inverse=True)
            self.width = len(self.distinct) + 1
        keys = codes.astype(np.int64) * self.width + offsets
        if _is_sorted(keys):
            self.order, self.keys = np.arange(len(keys)), keys
        else:
            self.order = np.argsort(keys)
            self.keys = keys[self.order]

    def first_from(self, codes: Array, times: Array) -> Array:
        """The place in ``order`` of each participant's first row at or after the time.

        If there is none, it is the place after their last row. ``times`` may have several rows,
        such as the starts and the ends of windows, which then share one sort.
        """
        if self.distinct is None:
            offsets = np.clip(times - self.earliest, 0, self.width - 1)
        else:
            offsets = np.searchsorted(self.distinct, times)
        keys = np.atleast_2d(codes.astype(np.int64) * self.width + offsets)
        ascending = slice(None) if _is_sorted(keys[0]) else np.argsort(keys[0])
        places = np.empty(keys.shape, dtype=np.intp)
        for found, own in zip(places, keys, strict=True):
            found[ascending] = _search(self.keys, own[ascending])  # in order, for the cache
        return places.reshape(times.shape)
