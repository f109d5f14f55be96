"""Time as trials record it: numbers, dates, timestamps, or a day and its slots.

A fit needs only the order of each participant's rows. Windows and lags must also count decision
points, and so need the step between two of them, which is learned from all the partitions.
"""

from __future__ import annotations

import datetime
import math
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.columns.column import Column
from mrtbinary.columns.dtypes import factorize, is_missing, is_number, parse_number
from mrtbinary.columns.keys import Ids, key_columns, key_subject
from mrtbinary.columns.messages import Locator
from mrtbinary.parts import Array, Parts, add

HOUR = 3_600_000_000  # in microseconds, as all moments here are
DAY = 24 * HOUR
_ISO_DATE = re.compile(r"\s*\d{4}-\d\d-\d\d")
_CLOCK_TIME = re.compile(r"\s*(\d\d?):(\d\d)(?::(\d\d))?\s*")


@dataclass(frozen=True)
class Clock:
    step: int = 0  # between two dates or timestamps; 0 if none is commoner than the rest together
    slots: tuple[tuple[float, ...], ...] = ()  # the values of each column after the first


def _moments(values: pd.Series) -> tuple[Array, Array] | None:
    """Dates, timestamps or durations: as a wall clock shows them, and in UTC. None for others."""
    if values.dtype.kind == "m":
        durations = np.asarray(values, dtype="m8[us]")
        return durations, durations
    if is_number(values):
        return None
    if isinstance(values.dtype, np.dtype | pd.DatetimeTZDtype) and values.dtype.kind == "M":
        utc = values if values.dt.tz is None else values.dt.tz_convert(None)
        return values.dt.tz_localize(None).to_numpy("M8[us]"), utc.to_numpy("M8[us]")
    codes, labels = factorize(values)
    stamps = [_timestamp(label) for label in labels] + [pd.NaT]
    if all(stamp is pd.NaT for stamp in stamps):
        return None
    wall = pd.DatetimeIndex([stamp.tz_localize(None) for stamp in stamps])
    utc = pd.to_datetime(stamps, utc=True).tz_convert(None)
    return wall.to_numpy("M8[us]")[codes], utc.to_numpy("M8[us]")[codes]


def _timestamp(label: Any) -> Any:
    """Text is read only in the order year, month, day, which no country reads otherwise."""
    if isinstance(label, pd.Period):
        return label.start_time
    if isinstance(label, datetime.date) or (isinstance(label, str) and _ISO_DATE.match(label)):
        with suppress(ValueError):
            return pd.Timestamp(label)
    return pd.NaT


def _slot_number(label: Any) -> float:
    if isinstance(label, datetime.timedelta):
        return label.total_seconds()
    if found := _CLOCK_TIME.fullmatch(str(label)):
        return 3600 * int(found[1]) + 60 * int(found[2]) + int(found[3] or 0)
    return parse_number(label)


def _slot_numbers(column: Column) -> Array:
    values = column.values
    if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
        return np.where(values.isna(), np.nan, values.cat.codes)
    return column.numbers(_slot_number)


class Times:
    """One partition's decision points."""

    def __init__(self, frame: pd.DataFrame, given: Any, clock: Clock) -> None:
        self.first, *self.slots = columns = key_columns(frame, given, "time")
        self.subject, self.clock = key_subject(columns), clock
        self.moments = _moments(self.first.values)
        self.slot_numbers = [_slot_numbers(column) for column in self.slots]

    @property
    def values(self) -> pd.Series:
        """For examples in messages."""
        return self.first.values

    @cached_property
    def whole_days(self) -> bool:
        wall = None if self.moments is None else self.moments[0]
        return wall is not None and not (wall[~np.isnat(wall)].view(np.int64) % DAY).any()

    @cached_property
    def positions(self) -> Array:
        """Floats or dates that order the rows, and place them on a plot. Slots divide their day."""
        share: Any = 0.0
        for numbers, known in reversed(list(zip(self.slot_numbers, self.clock.slots, strict=True))):
            rank = np.where(np.isfinite(numbers), np.searchsorted(known, numbers), np.nan)
            share = (share + rank) / max(len(known), 1)
        if self.moments is None:
            return self.first.numbers() + share if self.slots else self.first.numbers()
        wall, utc = self.moments
        if self.slots:
            return wall.astype(f"{wall.dtype.kind}8[D]") + np.asarray(share * DAY).astype("m8[us]")
        # When clocks go back, one hour on the wall stands for two.
        return utc if len(pd.unique(wall)) < len(pd.unique(utc)) else wall

    @property
    def instants(self) -> Array:
        """What tells earlier from later, whatever the wall clock did."""
        return self.positions if self.moments is None or self.slots else self.moments[1]

    def countable(self) -> Array:
        """The rows whose time can number a decision point."""
        known = ~pd.isna(self.positions)
        if self.moments is not None:
            return known
        numbers = self.first.numbers()
        return known & np.isfinite(numbers) & (numbers == np.round(numbers))

    def check(self, locator: Locator, rows: Array, counting: bool) -> None:
        for column, numbers in zip(self.slots, self.slot_numbers, strict=True):
            remedy = (
                "Number the slots, give clock times, or make the column an ordered categorical."
            )
            trouble = "slot(s) with no known order"
            locator.refuse(rows & np.isinf(numbers), column.subject, trouble, remedy, column.values)
        if self.moments is not None:
            bad = np.isnat(self.moments[0])
            bad = bad & ~is_missing(self.values) if bad.any() else bad
        else:
            bad = np.isinf(numbers := self.first.numbers())
            if counting or self.slots:
                bad |= np.isfinite(numbers) & (numbers != np.round(numbers))
        locator.refuse(
            rows & bad,
            self.first.subject,
            "value(s) that cannot number a decision point",
            "Use whole numbers, or dates from mrtbinary.read_trial or pd.to_datetime.",
            self.values,
        )

    def gaps(self, order: Array) -> tuple[Array, Array]:
        """From each row in ``order`` to the next: on the wall clock, and in UTC."""
        assert self.moments is not None
        wall, utc = (np.diff(moments[order].view(np.int64)) for moments in self.moments)
        return wall, wall if self.whole_days else utc

    def ticks(self, order: Array, codes: Array) -> tuple[Array, Array]:
        """For rows in ``order``: their decision point's number, and which follow an uneven gap."""
        uneven = np.zeros(len(order), dtype=bool)
        if self.moments is None or self.slots:
            days = self.positions[order]
            days = days if self.moments is None else days.view(np.int64) / DAY
            return np.round(days * math.prod(map(len, self.clock.slots))), uneven
        (wall, utc), step = self.gaps(order), self.clock.step or 1
        gaps = np.where((utc % step != 0) & (step > HOUR), wall, utc)
        same = codes[order][1:] == codes[order][:-1]
        uneven[1:] = same & ((gaps % step != 0) | (gaps <= 0) | (not self.clock.step))
        steps = np.where(same & ~uneven[1:], gaps // step, 2)
        return np.append(0.0, np.cumsum(steps, dtype=float))[: len(order)], uneven

    def refuse_uneven(self, locator: Locator, rows: Array) -> None:
        usual = f" (here {pd.Timedelta(self.clock.step, 'us')} apart)" if self.clock.step else ""
        locator.refuse(
            rows,
            self.subject,
            "uneven timestamp(s)",
            f"Windows and lags count evenly spaced decision points{usual}. Pass time=[day, slot], "
            "round the times to their schedule, or give them the time zone whose clocks changed.",
            self.values,
        )


def _survey(frame: pd.DataFrame, groups: Any, time: Any) -> tuple[Any, ...]:
    """The gaps between a participant's timestamps, whether any has a time of day, and the slots."""
    times = Times(frame, time, Clock())
    slots = [Counter(pd.unique(x[np.isfinite(x)]).tolist()) for x in times.slot_numbers]
    if times.moments is None or slots:
        return Counter(), 0, *slots
    codes = Ids(frame, groups, "groups").sorted()[0]
    order = np.flatnonzero((codes >= 0) & ~np.isnat(times.instants))
    order = order[np.lexsort([times.instants[order], codes[order]])]
    gaps = times.gaps(order)[1][codes[order][1:] == codes[order][:-1]]
    return Counter(pd.Series(gaps[gaps > 0]).value_counts().to_dict()), int(not times.whole_days)


def learn_clock(frames: Parts[pd.DataFrame], groups: Any, time: Any) -> Clock:
    """Dates step by their shortest gap, and timestamps by their usual one."""
    gaps, times_of_day, *slots = frames.reduce(partial(_survey, groups=groups, time=time), add)
    step = min(gaps, default=DAY)
    if times_of_day and gaps:
        ((step, count),) = gaps.most_common(1)
        step = step if 2 * count > gaps.total() else 0
    return Clock(step, tuple(tuple(sorted(values)) for values in slots))
