"""Time as trials record it: numbers, dates, timestamps, or a day and its slots.

A fit needs only the order of each participant's rows. Windows and lags must also count decision
points, and so need the step between two of them: the Clock, learned from all the partitions.
"""

from __future__ import annotations

import datetime
import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.partitions import Partitions, add
from mrtbinary.preparation.columns.column import Column
from mrtbinary.preparation.columns.dtypes import factorize_sorted, is_missing, parse_number
from mrtbinary.preparation.columns.keys import Ids, key_columns, key_subject
from mrtbinary.preparation.columns.messages import Locator, counted, listing, show
from mrtbinary.preparation.timing.datetimes import (
    DAY,
    HOUR,
    doubt_years,
    duration_in_words,
    read_moments,
)
from mrtbinary.preparation.timing.days import SHORTEST_NIGHT, days_between, too_few_complete_days
from mrtbinary.preparation.timing.time_formats import parse_time_of_day
from mrtbinary.type_hints import Key

SMALL_HOURS_END = 5  # o'clock
SAME_SLOTS = "Number the slots 1, 2, 3, ... within each day, whatever their clock times."
RENUMBER = "number each participant's rows in order with groupby(...).cumcount(), as time"


@dataclass(frozen=True)
class Clock:
    """How the decision points are spaced, over all participants."""

    step: int = 0  # in microseconds; 0 if no gap is commoner than the rest together
    slots: tuple[tuple[float, ...], ...] = ()  # each later column's values, in their daily order
    months: int = 0  # the step, if it is a number of calendar months
    dates_split_days: bool = False  # whether timestamps change date amid a day's slots, as in UTC

    @property
    def slots_a_day(self) -> int:
        return math.prod(map(len, self.slots))


def _has_own_order(column: Column) -> bool:
    return isinstance(column.values.dtype, pd.CategoricalDtype) and column.values.cat.ordered


def _slot_number(label: object) -> float:
    """A slot's label as a number to sort by: the number itself, or a time of day in hours."""
    if isinstance(label, datetime.timedelta):
        return label.total_seconds() / 3600
    hours = parse_time_of_day(str(label))
    return parse_number(label) if hours is None else hours


def _slot_numbers(column: Column) -> Array:
    if _has_own_order(column):
        return np.where(column.values.isna(), np.nan, column.values.cat.codes)
    return column.numbers(_slot_number)


def _whole_months(dates: Array) -> Array:
    """The calendar months from each date to the next; 0 where that is no whole number.

    The end of a short month stands for any later day, so 29 February follows 31 January.
    """
    days, months = dates.astype("M8[D]"), dates.astype("M8[M]")
    later_by = np.diff((days - months).view(np.int64))
    at_end = (days + np.timedelta64(1, "D")).astype("M8[M]") != months
    whole = (later_by == 0) | np.where(later_by < 0, at_end[1:], at_end[:-1])
    return np.diff(months.view(np.int64)) * whole


class Times:
    """One partition's ``time`` columns, read so that decision points can be ordered and counted.

    In the methods, ``order`` lists rows by participant and time.
    """

    def __init__(self, frame: pd.DataFrame, given: Key, clock: Clock) -> None:
        self.first, *self.slots = columns = key_columns(frame, given, "time")
        self.subject, self.clock = key_subject(columns), clock
        self.moments = read_moments(self.first.values)
        self.slot_numbers = [_slot_numbers(column) for column in self.slots]

    @property
    def values(self) -> pd.Series:
        """The first ``time`` column as it was given, for examples in messages."""
        return self.first.values

    @property
    def has_times_of_day(self) -> bool:
        return self.moments is not None and self.moments.has_times_of_day

    @property
    def has_one_slot(self) -> bool:
        return bool(self.slots) and self.clock.slots_a_day == 1

    def slot_ranks(self, slots: tuple[tuple[float, ...], ...]) -> Array:
        """Each row's place in a day of these slots, from 0; NaN if it has none."""
        ranks = np.zeros(len(self.values))
        for numbers, known in zip(self.slot_numbers, slots, strict=True):
            place = pd.Index(known, dtype=float).get_indexer(numbers)
            ranks = ranks * len(known) + np.where(place < 0, np.nan, place)
        return ranks

    @cached_property
    def positions(self) -> Array:
        """Floats or dates that order the rows, and place them on a plot. Slots divide their day."""
        if not self.slots:
            if self.moments is None:
                return self.first.numbers()
            wall, utc = self.moments.wall, self.moments.utc
            # When clocks go back, one hour on the wall stands for two.
            return utc if len(pd.unique(wall)) < len(pd.unique(utc)) else wall
        ranks = self.slot_ranks(self.clock.slots)
        share = ranks / max(self.clock.slots_a_day, 1)
        if self.moments is None:
            return self.first.numbers() + share
        if self.clock.dates_split_days:  # a microsecond a slot orders those that share a timestamp
            return self.moments.utc + ranks.astype("m8[us]")
        wall = self.moments.wall
        return wall.astype(f"{wall.dtype.kind}8[D]") + (share * DAY).astype("m8[us]")

    @property
    def instants(self) -> Array:
        """The values to sort rows by. Timestamps are in UTC, where clocks never change."""
        return self.positions if self.moments is None or self.slots else self.moments.utc

    def countable(self) -> Array:
        """The rows whose time can number a decision point."""
        known = ~pd.isna(self.positions)
        if self.moments is not None:
            return known
        numbers = self.first.numbers()
        return known & np.isfinite(numbers) & (numbers == np.round(numbers))

    def check(self, locator: Locator, rows: Array, counting: bool) -> None:
        """Refuse times that have no order, or when ``counting``, that are fractions."""
        for column, numbers in zip(self.slots, self.slot_numbers, strict=True):
            remedy = (
                "Number the slots, give clock times, or make the column an ordered categorical."
            )
            trouble = "slot(s) with no known order"
            locator.refuse(rows & np.isinf(numbers), column.subject, trouble, remedy, column.values)
        if self.moments is not None:
            bad = np.isnat(self.moments.utc)
            bad = bad & ~is_missing(self.values) if bad.any() else bad
            doubt_years(self.moments, rows, self.first, matters=counting)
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
        """Microseconds from each row to the next: on the wall clock, and as they elapsed."""
        assert self.moments is not None
        wall, utc = (
            np.diff(x[order].view(np.int64)) for x in (self.moments.wall, self.moments.utc)
        )
        return wall, utc if self.has_times_of_day else wall

    def steps(self, order: Array, codes: Array) -> Array:
        """Decision points from each timestamp to the next; 0 where that is no whole number."""
        assert self.moments is not None
        if self.clock.months:
            gaps, step = _whole_months(self.moments.wall[order]), self.clock.months
        elif self.has_one_slot:
            wall = self.moments.wall[order].view(np.int64)
            gaps, step = days_between(wall, codes[order], not self.clock.dates_split_days), 1
        elif self.clock.dates_split_days:
            # A later slot is later in its day, by under 24 hours. That gives the days between.
            days, slots = (
                self.gaps(order)[0] / DAY,
                np.diff(self.slot_ranks(self.clock.slots)[order]),
            )
            days = np.select(
                [slots > 0, slots < 0], [np.floor(days), np.ceil(days)], np.round(days)
            )
            gaps, step = days * self.clock.slots_a_day + slots, 1
        elif step := self.clock.step:
            wall, elapsed = self.gaps(order)
            gaps = np.where((elapsed % step != 0) & (step > HOUR), wall, elapsed)
        else:
            return np.zeros_like(order[1:])
        return np.where((gaps > 0) & (gaps % step == 0), gaps // step, 0)

    def count(self, order: Array, codes: Array) -> tuple[Array, Array]:
        """The number of each row's decision point, and whether it follows an uneven gap."""
        uneven = np.zeros(len(order), dtype=bool)
        by_date = not (self.clock.dates_split_days or (self.has_one_slot and self.has_times_of_day))
        if self.moments is None or (self.slots and by_date):
            days = self.positions[order]
            days = days if self.moments is None else days.view(np.int64) / DAY
            return np.round(days * self.clock.slots_a_day), uneven
        steps, same_participant = self.steps(order, codes), np.diff(codes[order]) == 0
        uneven[1:] = same_participant & (steps == 0)
        steps = np.where(same_participant & ~uneven[1:], steps, 2)  # 2 leaves a gap
        return np.append(0.0, np.cumsum(steps, dtype=float))[: len(order)], uneven

    def places_in_cycle(self) -> Array:
        """Each row's place in its day: its slot, its time of day, or a number's last digit.

        The last is for times written as 10 * day + slot.
        """
        if self.slots:
            return self.slot_ranks(self.clock.slots)
        if self.moments is None:
            return self.first.numbers() % 10
        return self.moments.wall.view(np.int64) % DAY

    def step_in_words(self) -> str:
        """What was taken for one step, for messages about gaps."""
        if self.slots:
            values = listing(factorize_sorted(self.slots[0].values)[1])
            return f"one of {counted(self.clock.slots_a_day, 'slot(s)')} a day ({values})"
        if self.moments is None:
            return "1"
        if self.clock.months:
            return counted(self.clock.months, "month(s)")
        return duration_in_words(self.clock.step)

    def lacks_complete_days(self, order: Array, codes: Array, points: Array) -> bool:
        """Whether the slots cannot be one daily schedule. ``points`` are from :meth:`count`."""
        if self.clock.slots_a_day < 2:
            return False
        ranks = self.slot_ranks(self.clock.slots)[order]
        return too_few_complete_days(codes[order], points, ranks, self.clock.slots_a_day)

    def doubt_schedule(self, order: Array, codes: Array, points: Array) -> None:
        if self.lacks_complete_days(order, codes, points):
            doubt(
                "incomplete-days",
                f"{self.subject} has {self.clock.slots_a_day:,} slots, but hardly a day has them "
                "all. Windows that pass an absent slot were left out.",
                f"{SAME_SLOTS} Then build the outcome again.",
                threat="bias",
                names=filter(None, [column.name for column in self.slots]),
            )

    def false_gaps(self, order: Array, codes: Array, points: Array) -> str:
        """A sentence on what may be making gaps where there are none; or nothing."""
        if self.lacks_complete_days(order, codes, points):
            counts = pd.concat([x.values.value_counts() for x in self.slots]).loc[lambda n: n > 0]
            return (
                f" Hardly a day has them all: the slot {show(counts.idxmin())} is on "
                f"{counted(counts.min(), 'row(s)')} only, and counts as missing on every other "
                f"day. {SAME_SLOTS}"
            )
        numbers = self.first.numbers() if self.moments is None else np.empty(0)
        dates = numbers[(numbers > 1990_00_00) & (numbers < 2100_00_00)]
        if len(dates) and (dates % 1_00_00 <= 12_31).all():
            return ' The times look like dates: use pd.to_datetime(..., format="%Y%m%d").'
        return ""

    def refuse_uneven(self, locator: Locator, rows: Array, other_way: str) -> None:
        usual = f" (here {self.step_in_words()} apart)" if self.clock.step else ""
        locator.refuse(
            rows,
            self.subject,
            "uneven timestamp(s)",
            f"Windows and lags count evenly spaced decision points{usual}. Pass time=[day, slot], "
            "round the times to their schedule, or give them the time zone whose clocks changed. "
            + other_way,
            self.values,
        )


class _TimeCounts(NamedTuple):
    """Counts of the slots and gaps in ``time``, from which the Clock is learned.

    They add up over partitions. A gap is from a participant's row to their next.
    """

    slots: tuple[Counter[float], ...]  # the values of each column after the first
    first_day_slots: Counter[float]  # on each participant's first day, unless they have an order
    gaps: Counter[int]  # in microseconds
    month_gaps: Counter[int]  # in calendar months, or 0
    split_days: int  # gaps that begin a new day of slots within one date
    timestamps: int  # partitions with a time of day in the first column
    dates: int  # partitions with dates or timestamps there
    twelve_hour: int = 0  # participants whose slots seem to be on a 12-hour clock
    at_night: int = 0  # participants whose slots all lie around midnight


def _tally(values: Array) -> Counter:
    return Counter(pd.Series(values).value_counts().to_dict())


def _odd_slots(times: Times, codes: Array, on_first_day: Array) -> tuple[int, int]:
    """How many participants seem to use a 12-hour clock, and how many have slots past midnight."""
    hours = times.slot_numbers[0]
    distinct = pd.unique(hours[np.isfinite(hours)])
    may_be_ranks = 2 * len(distinct) >= distinct.max(initial=0)  # as 1 to 8 are
    if may_be_ranks and not any(":" in str(x) for x in times.slots[0].values.unique()):
        return 0, 0

    def has(start: int, end: int, rows: Array | bool = True, least: int = 1) -> Array:
        marked = rows & (hours >= start) & (hours < end) & (codes >= 0)
        return np.bincount(codes[marked], minlength=codes.max() + 1) >= least

    twelve_hour = has(1, 6, least=3) & has(7, 13, least=3) & ~has(0, 1) & ~has(13, 48)
    at_night = has(0, SMALL_HOURS_END, on_first_day) & has(17, 24, least=3) & ~has(7, 17)
    return int(twelve_hour.sum()), int(at_night.sum())


def _count_times(frame: pd.DataFrame, groups: Key, time: Key) -> _TimeCounts:
    times = Times(frame, time, Clock())
    slots = tuple(_tally(numbers[np.isfinite(numbers)]) for numbers in times.slot_numbers)
    counts = _TimeCounts(slots, Counter(), Counter(), Counter(), 0, int(times.has_times_of_day), 0)
    if times.moments is None and not slots:
        return counts
    codes = Ids(frame, groups, "groups").sorted()[0]
    first = times.first.numbers() if times.moments is None else times.moments.utc
    counts = counts._replace(dates=int(first.dtype.kind == "M"))
    if slots and not times.has_times_of_day:
        if not _has_own_order(times.slots[0]):
            on_first_day = first == pd.Series(first).groupby(codes).transform("min").to_numpy()
            counts.first_day_slots.update(_tally(times.slot_numbers[0][on_first_day]))
            twelve_hour, at_night = _odd_slots(times, codes, on_first_day)
            counts = counts._replace(twelve_hour=twelve_hour, at_night=at_night)
        return counts

    assert times.moments is not None
    ranks = times.slot_ranks(tuple(tuple(sorted(values)) for values in slots))
    order = np.flatnonzero((codes >= 0) & ~np.isnat(first) & ~np.isnan(ranks))
    order = order[np.lexsort([key[order] for key in ([ranks] if slots else []) + [first, codes]])]
    same_participant = np.diff(codes[order]) == 0
    gaps, wall = times.gaps(order)[1], times.moments.wall[order]
    if slots:
        moved = np.diff(ranks[order])
        new_day = (moved < 0) | ((moved == 0) & (gaps >= SHORTEST_NIGHT))
        same_date = np.diff(wall.view(np.int64) // DAY) == 0
        return counts._replace(split_days=int(np.sum(same_participant & new_day & same_date)))
    real = same_participant & (gaps > 0)
    counts.gaps.update(_tally(gaps[real]))
    if counts.gaps:
        monthly = counts.dates and min(counts.gaps) > 27 * DAY
        counts.month_gaps.update(_tally(_whole_months(wall)[real]) if monthly else [0])
    return counts


def _step(counts: _TimeCounts) -> int:
    """The microseconds in one step: the shortest gap between dates, or timestamps' usual gap."""
    if not (counts.timestamps and counts.gaps):
        return min(counts.gaps, default=DAY)
    ((step, count),) = counts.gaps.most_common(1)
    return step if 2 * count > counts.gaps.total() else 0


def _in_hours(slots: Array) -> Array:
    """Slots as hours since midnight, from hours, the form 2130, minutes or seconds."""
    if slots.max() < 24:
        return slots
    if slots.max() < 2400 and (slots % 100 < 60).all():
        return slots // 100 + slots % 100 / 60
    return slots / (60 if slots.max() < 1440 else 3600)


def _slots_after_midnight(slots: tuple[float, ...], counts: _TimeCounts) -> int:
    """How many of the sorted slots end their day, as 00:30 does after 18:00 and 21:30.

    These are in the small hours, before the longest pause on the clock. If participants' first
    days lack them, days turn at midnight. Otherwise the data cannot tell, and we say what we took.
    """
    if counts.timestamps or not counts.first_day_slots or len(slots) < 2:
        return 0
    hours = _in_hours(np.array(slots))
    pauses = np.diff(hours, prepend=hours[-1] - 24).round(6)
    late = int(pauses.argmax())
    # A night that runs on past the small hours must show by a far longer pause after it.
    through_night = hours[0] < SMALL_HOURS_END and pauses[late] >= max(8, 2 * pauses[0])
    if hours[-1] >= 24 or hours[0] < 0:
        return 0
    rows = [counts.first_day_slots[slot] for slot in slots]
    if not late or (hours[late - 1] >= SMALL_HOURS_END and not through_night):
        if not counts.at_night:
            return 0
        late = 0  # only some participants have such nights, and one order must serve them all
    elif 2 * max(rows[:late]) < max(rows[late:]):
        return 0
    taken = "begin their date" if counts.dates or not late else "end their day"
    doubt(
        "night-slots",
        "time: the slots just after midnight could end a day or begin it. They were taken to "
        f"{taken}.",
        "To say which, make the slot an ordered categorical, as in "
        'pd.Categorical(slot, ["18:00", "21:30", "00:30"], ordered=True).',
        threat="bias",
    )
    return 0 if counts.dates else late


def learn_clock(frames: Partitions[pd.DataFrame], groups: Key, time: Key) -> Clock:
    counts = _TimeCounts(*frames.reduce(partial(_count_times, groups=groups, time=time), add))
    slots = [tuple(sorted(values)) for values in counts.slots]
    if counts.twelve_hour:
        doubt(
            "twelve-hour",
            "The times of day seem to be on a 12-hour clock, so 1:00 was put before 9:00.",
            'Write them as "13:00" or "1:00 pm", or make the slot an ordered categorical.',
            threat="bias",
        )
    if slots:
        late = _slots_after_midnight(slots[0], counts)
        slots[0] = slots[0][late:] + slots[0][:late]
    months = min(counts.month_gaps, default=0)
    return Clock(_step(counts), tuple(slots), months, dates_split_days=counts.split_days > 0)
