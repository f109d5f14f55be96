"""Reading dates, timestamps and durations, in any unit, zone or dtype, to the microsecond."""

from __future__ import annotations

import datetime
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.preparation.columns.column import Column
from mrtbinary.preparation.columns.dtypes import factorize, is_number
from mrtbinary.preparation.columns.messages import counted
from mrtbinary.preparation.timing.time_formats import (
    guess_timestamp,
    parse_duration,
    parse_timestamp,
)

SECOND = 1_000_000  # in microseconds
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
YEAR = 365 * DAY
_WALL_AND_OFFSET = r"^(\d{4}-\d\d-\d\d[ T]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)(Z|[+-]\d\d:\d\d|)$"


@dataclass(frozen=True)
class Datetimes:
    """A column of dates, timestamps or durations, with NaT where one is missing or unreadable."""

    utc: Array  # as written, where there is no zone; durations stay durations
    zoned: Array | bool  # whether a zone or an offset was given
    local: pd.Series | Array

    @cached_property
    def wall(self) -> Array:
        """The times as the participant's own clock showed them."""
        if isinstance(self.local, pd.Series):
            return self.local.dt.tz_localize(None).to_numpy("M8[us]")
        return self.local

    @cached_property
    def has_times_of_day(self) -> bool:
        return bool((self.wall[~np.isnat(self.wall)].view(np.int64) % DAY).any())


def read_moments(values: pd.Series) -> Datetimes | None:
    """Read a column as dates, timestamps or durations; None if it holds none of those."""
    if isinstance(values.dtype, pd.ArrowDtype) and values.dtype.kind in "mM":
        values = values.array.__arrow_array__().to_pandas()
    if isinstance(values.dtype, pd.DatetimeTZDtype):
        return Datetimes(values.dt.tz_convert(None).to_numpy("M8[us]"), True, values)
    if values.dtype.kind in "mM":
        plain = np.asarray(values, dtype=f"{values.dtype.kind}8[us]")
        return Datetimes(plain, False, plain)
    if is_number(values):
        return None
    codes, labels = factorize(values)
    wall, offset = _read_labels(np.append(labels.astype(object), np.nan))  # NaN is for code -1
    if np.isnat(wall).all():
        return None
    zoned = ~np.isnat(offset)
    return Datetimes(np.where(zoned, wall - offset, wall)[codes], zoned[codes], wall[codes])


def _read_labels(labels: Array) -> tuple[Array, Array]:
    """Read labels as local clock times and their offsets from UTC (NaT for none).

    ISO text is read all at once, for speed.
    """
    parts = pd.Series(labels).astype(str).str.extract(_WALL_AND_OFFSET)
    wall = pd.to_datetime(parts[0], format="ISO8601", errors="coerce").to_numpy("M8[us]", copy=True)
    codes, suffixes = pd.factorize(parts[1].fillna(""))
    offsets = [_timestamp(f"2000-01-01 00:00{suffix}") for suffix in suffixes]
    offset = np.array([None if x is None else x.utcoffset() for x in offsets], "m8[us]")[codes]
    wall[np.array([x is None for x in offsets])[codes]] = np.datetime64("NaT", "us")
    guessed = ""
    for place in np.flatnonzero(np.isnat(wall)):
        stamp = _timestamp(label := labels[place])
        if stamp is None and isinstance(label, str):
            stamp = _timestamp(guess_timestamp(label))
            guessed = guessed or ("" if stamp is None else f"{label!r} was taken for {stamp}.")
        if stamp is not None:
            wall[place], offset[place] = stamp.tz_localize(None).asm8, stamp.utcoffset()
    if guessed:
        doubt(
            "time-text",
            "Some times can be read in two ways, and may have been misread.",
            'Write them as "2024-05-01 09:45:30", with a zone as "-05:00": its name is ignored.',
            threat="bias",
            example=guessed,
        )
    return wall, offset


def _timestamp(label: object) -> pd.Timestamp | None:
    if isinstance(label, pd.Period):
        return label.start_time
    moment = parse_timestamp(label) if isinstance(label, str) else label
    return pd.Timestamp(moment) if isinstance(moment, datetime.date) else None


def implausible(times: Array) -> Array:
    """Which times, in microseconds since 1970, lie in years that no trial could have.

    They come of a wrong unit, or stand in for a missing date.
    """
    if not len(times) or (times.min() > 20 * YEAR and times.max() < 1000 * YEAR):
        return np.zeros(len(times), dtype=bool)
    years = times / YEAR
    odd, near_zero = (years < -69) | (years > 1000), np.abs(years) < 1
    if near_zero.any() and not ((years >= 1) & (years < 20)).any():
        # Times may rightly count from zero. A wrong unit shrinks real ones by powers of 1,000.
        meant = years[near_zero, None] * [1e3, 1e6, 1e9]
        if years.max() >= 20 or ((meant > 30) & (meant < 80)).any(axis=1).all():
            odd |= near_zero
    return odd


def doubt_years(moments: Datetimes, rows: Array, column: Column, matters: bool = True) -> None:
    times, rows = moments.utc.view(np.int64), rows & ~np.isnat(moments.utc)
    times = times if rows.all() else times[rows]
    if moments.utc.dtype.kind == "M" and implausible(times).any():
        doubt(
            "time-unit",
            f"{column.subject} has times in impossible years, such as 1970.",
            'If they were numbers, convert them in their own unit: unit="s" for 10 digits, and '
            'unit="ms" for 13. If they stand for an unknown date, fill it in.',
            threat="bias" if matters else "none",
            names=filter(None, [column.name]),
        )


def as_duration(given: object) -> pd.Timedelta | None:
    """A Timedelta from text with a unit, such as "12h", or from any type of duration; or None."""
    if isinstance(given, str):
        return parse_duration(given)
    if isinstance(given, datetime.timedelta | np.timedelta64 | pd.offsets.BaseOffset):
        with suppress(ValueError):
            duration = pd.Timedelta(days=given.n) if isinstance(given, pd.offsets.Day) else given
            return None if pd.isna(duration) else pd.Timedelta(duration)
    return None


def microseconds(duration: pd.Timedelta) -> int:
    return int(duration // pd.Timedelta(1, "us"))


def duration_in_words(length: int) -> str:
    """A duration in microseconds as text, such as "90 minutes", in the largest unit that fits."""
    for unit, size in (("day(s)", DAY), ("hour(s)", HOUR), ("minute(s)", MINUTE)):
        if length % size == 0:
            return counted(length // size, unit)
    return f"{length / 1e6:.12g} s"
