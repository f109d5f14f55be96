"""Time as trials record it: numbers, dates, timestamps, or a day and its slots.

A fit needs only the order of each participant's rows. Windows and lags must also count decision
points, and so need the step between two of them: the Clock, which ``learn_clock`` finds.
"""

from __future__ import annotations

import datetime
import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.preparation.columns.column import Column
from mrtbinary.preparation.columns.dtypes import factorize_sorted, is_missing, parse_number
from mrtbinary.preparation.columns.keys import key_columns, key_subject
from mrtbinary.preparation.columns.messages import Locator, counted, listing, show
from mrtbinary.preparation.timing.datetimes import (
    DAY,
    HOUR,
    doubt_years,
    duration_in_words,
    read_moments,
)
from mrtbinary.preparation.timing.days import days_between, too_few_complete_days
from mrtbinary.preparation.timing.time_formats import parse_time_of_day
from mrtbinary.type_hints import Key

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


def has_own_order(column: Column) -> bool:
    return isinstance(column.values.dtype, pd.CategoricalDtype) and column.values.cat.ordered


def _slot_number(label: object) -> float:
    """A slot's label as a number to sort by: the number itself, or a time of day in hours."""
    if isinstance(label, datetime.timedelta):
        return label.total_seconds() / 3600
    hours = parse_time_of_day(str(label))
    return parse_number(label) if hours is None else hours


def _slot_numbers(column: Column) -> Array:
    if has_own_order(column):
        return np.where(column.values.isna(), np.nan, column.values.cat.codes)
    return column.numbers(_slot_number)


def whole_months(dates: Array) -> Array:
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
            gaps, step = whole_months(self.moments.wall[order]), self.clock.months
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
