"""Days of slots: where one day ends in timestamps of any zone, and whether days are complete."""

from __future__ import annotations

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.preparation.timing.datetimes import DAY, HOUR

SHORTEST_NIGHT = 4 * HOUR
LOCAL_NIGHT = 6 * HOUR  # a pause this long around midnight shows that the dates are local
FULL_NIGHT = 8 * HOUR  # one this long at another hour overrules dates that could be
SOME_DAYS = 0.1  # the share that must be complete
FEWEST_DAYS = 5  # to judge a schedule by


def days_between(times: Array, codes: Array, may_be_local: bool) -> Array:
    """The days from each time to the next, in a trial with one decision point a day.

    ``times`` are microseconds, by participant and in order. Their zone may not be the
    participant's, so a day ends in that participant's night: the longest pause on the 24-hour
    clock that leaves no two times in one day. With no such pause, gaps are rounded to days.
    While the dates ``may_be_local``, midnight has the benefit of the doubt.
    """
    is_first = np.diff(codes, prepend=-1) != 0
    firsts, who = np.flatnonzero(is_first), np.cumsum(is_first) - 1
    nights = np.zeros((24, len(firsts)), dtype=np.int64)  # if days end at each hour
    for hour in range(24):
        days, clock = np.divmod(times - hour * HOUR, DAY)
        shares_day = ~is_first & (np.diff(days, prepend=0) == 0)
        awake = np.maximum.reduceat(clock, firsts) - np.minimum.reduceat(clock, firsts)
        nights[hour] = np.where(np.logical_or.reduceat(shares_day, firsts), 0, DAY - awake)
        if may_be_local and (nights[0] >= LOCAL_NIGHT).all():
            break
    longest = nights.max(axis=0)
    by_date = may_be_local & ((nights[0] >= LOCAL_NIGHT) | (longest < FULL_NIGHT))
    day_end = HOUR * np.where(by_date, 0, nights.argmax(axis=0))
    found = (by_date | (longest >= SHORTEST_NIGHT))[who[1:]]
    return np.where(found, np.diff((times - day_end[who]) // DAY), np.round(np.diff(times) / DAY))


def too_few_complete_days(codes: Array, points: Array, ranks: Array, slots_a_day: int) -> bool:
    """Whether the slots cannot be one daily schedule, since hardly a day has them all.

    Each row, in order, has a participant, a decision point's number and a place in its day. A long
    day is seldom complete if a few rows go missing, but then each slot is still on most days.
    """
    new_day = (np.diff(codes) != 0) | (np.diff(points - ranks) != 0)
    sizes = np.bincount(np.cumsum(np.append(0, new_day)))
    rarest = np.bincount(ranks.astype(np.intp), minlength=slots_a_day).min()
    few_complete = np.mean(sizes == slots_a_day) < SOME_DAYS
    return bool(len(sizes) >= FEWEST_DAYS and few_complete and 2 * rarest <= len(sizes))
