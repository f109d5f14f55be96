"""Holes in a log: runs of days, or of ids, that are silent although many events were due.

Events come in bursts, so the rules count days of use: days on which a participant has both a
decision point and an event.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import warn
from mrtbinary.preparation.columns.messages import counted, show
from mrtbinary.preparation.derived.events import Events
from mrtbinary.preparation.timing.datetimes import DAY, implausible
from mrtbinary.preparation.timing.time_spans import DURATIONS, ZONED, Timestamps

MANY = 15  # days of use
SEVERAL = 5  # participants; fewer may all go quiet by chance
TREND = 21  # days, from which to tell how fast people were drifting away
FEWEST_IDS = 3  # in a hole
CHANCE = 1e-3  # that those who never log anything have neighbouring ids


class _ParticipantDays(NamedTuple):
    """Whether each participant logged an event, on each of their days with a decision point."""

    who: Array
    date: Array  # in days since the first decision point's
    used: Array  # whether the participant logged anything that day


class _Calendar(NamedTuple):
    """How many participants were enrolled and how many logged events, on each date of the trial.

    Only dates with a decision point appear, in order.
    """

    dates: Array
    enrolled: Array  # participants with a decision point, times the weight of the day of the week
    users: Array  # those with an event too


def _participant_days(
    events: Events, codes: Array, dates: Array, midnights: Array
) -> _ParticipantDays:
    """Each participant's dates with a window, and whether they logged an event on each."""
    width = dates.max() + 1
    keys = codes.astype(np.int64) * width + dates
    if (keys[1:] < keys[:-1]).any():
        keys.sort()
    keys = keys[np.append(True, keys[1:] != keys[:-1])]
    who = keys // width
    date = keys - who * width
    before, after = events.index.first_from(who, midnights[np.stack([date, date + 1])])
    return _ParticipantDays(who, date, after > before)


def _weekday_weights(dates: Array, enrolled: Array, users: Array) -> Array:
    """Each date's weight: 1, or less if its day of the week has under half of the usual use.

    The weight falls in proportion, to 0 for a day on which the log is never used. It takes more
    than a week of use to tell such a day from a hole.
    """
    if np.ptp(dates[users > 0]) <= 7:
        return np.ones(len(dates))
    weekday = dates % 7
    rates = np.bincount(weekday, users) / np.maximum(np.bincount(weekday, enrolled), 1)
    return np.minimum(2 * rates / np.median(rates[rates > 0]), 1)[weekday]


def _calendar(days: _ParticipantDays) -> _Calendar:
    dates = np.flatnonzero(enrolled := np.bincount(days.date))
    enrolled, users = enrolled[dates], np.bincount(days.date[days.used], minlength=len(enrolled))
    return _Calendar(
        dates, enrolled * _weekday_weights(dates, enrolled, users[dates]), users[dates]
    )


def _runs(silent: Array) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of marked places."""
    edges = np.flatnonzero(np.diff(silent, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def _rate(calendar: _Calendar, places: Array) -> float:
    return float(calendar.users[places].sum() / calendar.enrolled[places].sum())


def _due_from_side(calendar: _Calendar, side: Array, run: Array) -> tuple[float, Array]:
    """The days of use expected in a silent run from the dates on one side; and the dates used.

    ``side`` and ``run`` are places in the calendar, and ``side`` begins next to the run. Its rate
    is that of the nearest dates that hold ``MANY`` days of use, and of one more. Before a run,
    people may have been drifting away. So only the latest two thirds of those dates count, and if
    the rate was higher in the ``TREND`` days before them, it goes on falling in a straight line.
    """
    reach = int(np.searchsorted(calendar.users[side].cumsum(), MANY)) + 2
    if side[0] > run[0]:
        return _rate(calendar, side[:reach]) * calendar.enrolled[run].sum(), side[:reach]
    recent, earlier = np.split(side, [max(2 * reach // 3, 2)])
    earlier = earlier[calendar.dates[earlier] >= calendar.dates[recent[-1]] - TREND]
    rate, fall_a_day = _rate(calendar, recent), 0.0
    if calendar.enrolled[earlier].any():
        days_apart = (len(recent) + len(earlier)) / 2  # from middle to middle
        fall_a_day = max(_rate(calendar, earlier) - rate, 0) / days_apart
    days_ahead = (len(recent) + 1) / 2 + np.arange(len(run))
    rates = np.maximum(rate - fall_a_day * days_ahead, 0)
    return float(rates @ calendar.enrolled[run]), recent


def _is_one_edge_date(calendar: _Calendar, run: Array) -> bool:
    """Whether a silent run is a single date, next to a date with no decision points.

    Dates of zero weight do not count. In another zone than the participants', such a date may hold
    just the edge of their day.
    """
    dates = calendar.dates[run[calendar.enrolled[run] > 0]]
    return len(dates) == 1 and not np.isin([dates[0] - 1, dates[0] + 1], calendar.dates).all()


def _holes_in_time(days: _ParticipantDays) -> Iterator[tuple[int, int]]:
    """The first and last date of each run of dates with no use that is a hole.

    A side of the run is asked if it has ``MANY`` days of use. Each side that is asked must predict
    more than ``MANY``, and ``SEVERAL`` of the first side's users must still be in the trial.
    """
    calendar = _calendar(days)
    for start, stop in _runs(calendar.users == 0):
        run = np.arange(start, stop)
        sides = np.arange(start)[::-1], np.arange(stop, len(calendar.dates))
        asked = [_due_from_side(calendar, x, run) for x in sides if calendar.users[x].sum() >= MANY]
        if not asked or min(due for due, _ in asked) <= MANY or _is_one_edge_date(calendar, run):
            continue
        users = days.who[days.used & np.isin(days.date, calendar.dates[asked[0][1]])]
        enrolled = days.who[np.isin(days.date, calendar.dates[run])]
        if len(np.intersect1d(users, enrolled)) >= SEVERAL:
            yield calendar.dates[start], calendar.dates[stop - 1]


def _holes_in_ids(events: Events, days: _ParticipantDays) -> Iterator[tuple[int, int]]:
    """The first and last participant of each run of ids with no event that is a hole.

    Everyone else's rate must predict more than ``MANY`` days of use for the run. And were the
    silent ids scattered at random, so long a run must have less than ``CHANCE``: at either end of
    the ids if it lies at one, and otherwise anywhere.
    """
    ids = np.flatnonzero(days_enrolled := np.bincount(days.who))
    days_enrolled, silent = days_enrolled[ids], events.sizes[ids] == 0
    all_silent, rate = silent.sum(), np.count_nonzero(days.used) / days_enrolled[~silent].sum()
    for start, stop in _runs(silent):
        if stop - start < FEWEST_IDS or rate * days_enrolled[start:stop].sum() <= MANY:
            continue
        taken = np.arange(stop - start)
        positions = 2 if start == 0 or stop == len(ids) else len(ids)
        if positions * np.prod((all_silent - taken) / (len(ids) - taken)) < CHANCE:
            yield ids[start], ids[stop - 1]


def _warn(how: str, places: Array, holes: list[tuple[int, int]], where: str) -> None:
    """Warn of holes in the log, and count the windows that lie in them.

    ``places`` has each window's date or participant, and ``where`` describes the last hole.
    """
    windows = sum(np.count_nonzero((places >= start) & (places <= end)) for start, end in holes)
    where += f", and has {counted(len(holes) - 1, 'more such hole(s)')}" * (len(holes) > 1)
    warn(
        f"The log {how} {counted(int(windows), 'window(s)')}, which count as having no events. "
        f"It is silent {where}. Check that it is complete, with plots.log_coverage. Pass "
        "until= if logging stopped, or leave out the decision points that it does not cover."
    )


def _local_dates(decisions: Timestamps, times: Array) -> tuple[int, Array, Array]:
    """The first local date; each time's date, counted from it; and when each date begins."""
    ends = np.array([times.min(), times.max()])
    in_zone = decisions.kind == ZONED and not implausible(ends).any()  # zones end before year 10000
    first, last = decisions.dates(ends) if in_zone else ends // DAY
    midnights = np.arange(first, last + 2) * DAY
    if in_zone:  # where clocks change at midnight, a date begins at its first moment
        local = pd.DatetimeIndex(midnights.view("M8[us]")).tz_localize(
            decisions.zone, ambiguous=np.ones(len(midnights), bool), nonexistent="shift_forward"
        )
        midnights = local.tz_convert(None).to_numpy("M8[us]").view(np.int64)
    dates = (times - midnights[0]) // DAY  # faster than searching the midnights
    if (np.diff(midnights) != DAY).any():  # after a change of clocks, it may be one date off
        dates -= times < midnights[dates]
        dates += times >= midnights[dates + 1]
    return first, dates, midnights


def warn_of_holes(events: Events, codes: Array, decisions: Timestamps, rows: Array | slice) -> None:
    """Warn of local dates, or ids, for which the log is silent although many events were due.

    ``rows`` are the decision points that have a window, and ``codes`` their participants.
    """
    if not len(times := decisions.microseconds[rows]):
        return
    first_date, dates, midnights = _local_dates(decisions, times)
    days, last = _participant_days(events, codes, dates, midnights), dates.max()
    if not len(events.rows) and len(days.who) > MANY:
        _warn("misses", dates, [(0, last)], "for every participant")
    if not days.used.any():  # if the two tables' times disagree, that has a warning of its own
        return
    if holes := list(_holes_in_time(days)):
        start, end = holes[-1]
        how = "ends before" if end == last else "begins after" if start == 0 else "misses"
        unit = "m8[D]" if decisions.kind == DURATIONS else "M8[D]"
        shown = (first_date + np.array([start, end])).astype(unit)
        _warn(how, dates, holes, "from {} to {}".format(*shown))
    if holes := list(_holes_in_ids(events, days)):
        ids = (show(events.ids[code]) for code in holes[-1])
        _warn("misses", codes, holes, "for every id from {} to {}".format(*ids))
