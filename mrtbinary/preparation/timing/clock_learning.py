"""Learning the Clock from the data: the step between decision points, and the order of slots."""

from __future__ import annotations

from collections import Counter
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.partitions import Partitions, add
from mrtbinary.preparation.columns.keys import Ids
from mrtbinary.preparation.timing.clock import Clock, Times, has_own_order, whole_months
from mrtbinary.preparation.timing.datetimes import DAY
from mrtbinary.preparation.timing.days import SHORTEST_NIGHT
from mrtbinary.type_hints import Key

SMALL_HOURS_END = 5  # o'clock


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
        if not has_own_order(times.slots[0]):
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
        counts.month_gaps.update(_tally(whole_months(wall)[real]) if monthly else [0])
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
