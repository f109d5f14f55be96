"""Holes in a log: runs of days, or of ids, that are silent although many events were due."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import warn
from mrtbinary.preparation.columns.messages import counted, show
from mrtbinary.preparation.derived.events import Events
from mrtbinary.preparation.timing.datetimes import DAY
from mrtbinary.preparation.timing.time_spans import DURATIONS

MANY = 15  # participants' days with an event
SEVERAL = 5  # participants; fewer may all go quiet by chance
TREND = 21  # days, from which to tell how fast people were drifting away
CHANCE = 1e-3  # that those who never log anything have neighbouring ids


def _runs(silent: Array) -> Iterator[tuple[int, int]]:
    """The start and stop of each run of marked places."""
    edges = np.flatnonzero(np.diff(silent, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def _due(enrolled: Array, logging: Array, side: Array, run: Array) -> tuple[float, Array]:
    """How many would have logged on the days ``run``, judging by one side; and its nearest days.

    ``enrolled`` and ``logging`` count each day's participants. ``side`` begins next to the run.
    """
    reach, before = int(np.searchsorted(logging[side].cumsum(), MANY)) + 2, side[0] < run[0]
    # Before a hole, only the latest days count: use may have dwindled since a first visit.
    near, far = np.split(side, [max(2 * reach // 3, 2) if before else reach])
    rate, far = logging[near].sum() / enrolled[near].sum(), far[:TREND]
    if before and enrolled[far].any():  # a falling rate goes on falling, in a line
        fall = max(logging[far].sum() / enrolled[far].sum() - rate, 0)
        fall_a_day = fall / ((len(near) + len(far)) / 2)
        rate = np.maximum(rate - fall_a_day * ((len(near) + 1) / 2 + np.arange(len(run))), 0)
    return np.sum(rate * enrolled[run]), near


def _silent_days(who: Array, day: Array, active: Array) -> Iterator[tuple[int, int]]:
    """The first and last day of each hole, from each participant's days with decision points."""
    place, days = pd.factorize(day, sort=True)
    enrolled, logging = np.bincount(place), np.bincount(place, active)
    if np.ptp(in_use := days[logging > 0]) > 7:  # a log may rest on the same days of every week
        enrolled[~np.isin(days % 7, in_use % 7)] = 0
    for start, stop in _runs(logging == 0):
        # Where decision points begin or pause, a date may hold only the edge of someone's day.
        if stop - start == 1 and not np.isin(days[start] + [-1, 1], days).all():
            continue
        run, sides = np.arange(start, stop), (np.arange(start)[::-1], np.arange(stop, len(days)))
        judged = [_due(enrolled, logging, x, run) for x in sides if logging[x].sum() >= MANY]
        if judged and all(due > MANY for due, _ in judged):
            were_logging = who[active & np.isin(place, judged[0][1])]
            if len(np.intersect1d(were_logging, who[np.isin(place, run)])) >= SEVERAL:
                yield days[start], days[stop - 1]


def _silent_ids(events: Events, who: Array, active: Array) -> Iterator[tuple[int, int]]:
    """The first and last participant of each hole. What was due is judged by everyone else."""
    ids = np.flatnonzero(days := np.bincount(who))
    days, silent = days[ids], events.sizes[ids] == 0
    total, rate = silent.sum(), np.count_nonzero(active) / days[~silent].sum()
    for start, stop in _runs(silent):
        taken = np.arange(stop - start)
        places = 2 if start == 0 or stop == len(ids) else len(ids)
        chance = places * np.prod((total - taken) / (len(ids) - taken))
        if stop - start > 2 and chance < CHANCE and rate * days[start:stop].sum() > MANY:
            yield ids[start], ids[stop - 1]


def _warn(how: str, places: Array, holes: list[tuple[int, int]], where: str) -> None:
    """``places`` has each window's day or participant, and ``where`` describes the last hole."""
    windows = sum(np.count_nonzero((places >= start) & (places <= end)) for start, end in holes)
    where += f", and has {counted(len(holes) - 1, 'more such hole(s)')}" * (len(holes) > 1)
    warn(
        f"The log {how} {counted(int(windows), 'window(s)')}, which count as having no events. "
        f"It is silent {where}. Check that it is complete, with plots.log_coverage. Pass "
        "until= if logging stopped, or leave out the decision points that it does not cover."
    )


def warn_of_holes(events: Events, codes: Array, times: Array) -> None:
    """``codes`` and ``times`` are the participant and the decision time of each window."""
    if not len(times):
        return
    dates = times // DAY
    first, last = dates.min(), dates.max()
    # From here on there is one entry for each participant's day with a decision point.
    width = last - first + 1
    keys = np.sort(codes.astype(np.int64) * width + (dates - first))
    keys = keys[np.append(True, keys[1:] != keys[:-1])]
    who = keys // width
    day = first + keys - who * width
    if not len(events.rows):
        if len(who) > MANY:
            _warn("misses", dates, [(first, last)], "for every participant")
        return
    following = events.index.first_from(who, DAY * day)
    active = following < events.bounds[who + 1]
    active &= events.at(np.where(active, following, 0)) // DAY == day
    if not active.any():  # the two tables' times disagree, which has a warning of its own
        return
    if holes := list(_silent_days(who, day, active)):
        start, end = holes[-1]
        how = "ends before" if end == last else "begins after" if start == first else "misses"
        unit = "m8[D]" if events.times.kind == DURATIONS else "M8[D]"
        _warn(how, dates, holes, "from {} to {}".format(*np.array([start, end]).astype(unit)))
    if holes := list(_silent_ids(events, who, active)):
        ids = (show(events.ids[code]) for code in holes[-1])
        _warn("misses", codes, holes, "for every id from {} to {}".format(*ids))
