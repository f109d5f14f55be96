"""Warnings that a log's times or rows are wrong. Each participant is judged, as phones differ."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import warn
from mrtbinary.preparation.columns.messages import counted, show
from mrtbinary.preparation.derived.events import Events
from mrtbinary.preparation.derived.log_resolution import resolutions
from mrtbinary.preparation.timing.datetimes import (
    DAY,
    HOUR,
    SECOND,
    duration_in_words,
    implausible,
)
from mrtbinary.preparation.timing.time_spans import DURATIONS
from mrtbinary.preparation.timing.timeline import mostly

FEW = 5  # events may all lie outside a trial, or at one time of day, by chance
RUN = 3  # times in a row that are repeated equally often, which chance seldom brings about


def _whose(events: Events, codes: Array) -> str:
    return f"for {counted(len(codes), 'participant(s)')}, such as {show(events.ids[codes[0]])}"


def warn_of_strangers(events: Events) -> None:
    rows, log = (events.locator.codes >= 0) & ~events.matched, events.locator
    remedy = "They are ignored. Correct the ids, or remove these rows."
    trouble = "row(s) of participants who are not in the data"
    if problem := log.find(rows, "The log", trouble, remedy):
        warn(str(problem))


def warn_of_distant_events(events: Events, codes: Array, start: Array, end: Array) -> None:
    """Warn of participants whose events lie over a month from all their decision points.

    ``codes``, ``start`` and ``end`` are each window's participant and edges.
    """
    earliest, latest = np.full(len(events.ids), 2**63 - 1), np.full(len(events.ids), -(2**63))
    np.minimum.at(earliest, codes, start)
    np.maximum.at(latest, codes, end)
    if not (judged := (earliest <= latest)[events.active]).any():
        return
    who, first, last = events.active[judged], events.first[judged], events.last[judged]
    apart = np.maximum(first - latest[who], earliest[who] - last)
    # A few may use the app only at a follow-up, months later. A wrong year is further still.
    distant = apart > (30 if np.mean(apart > 30 * DAY) > 1 / 3 else 300) * DAY
    distant &= (events.sizes[who] >= FEW) | (distant.all() and len(who) > 2)
    distant |= max(first.min() - latest.max(), earliest.min() - last.max()) > 30 * DAY
    if events.times.kind != DURATIONS and not implausible(earliest[who]).any():
        odd = implausible(np.concatenate([first, last, earliest[who]]))
        distant |= odd.reshape(3, -1).any(axis=0)
    if distant.any():
        warn(
            f"{events.subject} lies over a month from every decision point "
            f"{_whose(events, who[distant])}, wholly or in part. Check that it is the right log "
            "and, if the times were numbers, the unit= that converted them."
        )


def warn_of_coarse_times(
    events: Events, codes: Array, edges: list[Array], places: list[Array]
) -> None:
    """Warn if the log's times are rounded to bins, and a window's edge splits one with an event.

    ``places`` say where the ``edges`` fall among the sorted events.
    """
    bins = resolutions(events)
    binned, split = bins > SECOND, np.zeros(len(bins), dtype=bool)
    if not binned.any():
        return
    longest = np.lcm.reduce(bins)
    on_grid = 0 < longest <= HOUR and not (events.first % bins[events.active]).any()
    for edge, place in zip(edges, places, strict=True):
        if on_grid and np.array_equal(edge // longest * longest, edge):
            continue  # every edge is between two bins
        rows = np.flatnonzero(binned[codes])
        who = codes[rows]
        size = (bins - HOUR * (bins == DAY))[who]  # a day is shorter when the clocks go forward
        for neighbour in (place[rows] - 1, place[rows]):
            own = np.clip(neighbour, events.bounds[who], events.bounds[who + 1] - 1)
            apart = np.abs(events.at(own) - edge[rows])
            split[who[(apart > 0) & (apart < size)]] = True
    if len(who := np.flatnonzero(split & (bins == DAY))):
        warn(
            f"{events.subject} has dates with no time of day {_whose(events, who)}. They are taken "
            "as midnight, so events may fall in the wrong window. Give the log its clock times."
        )
    elif len(who := np.flatnonzero(split)):
        warn(
            f"{events.subject} is rounded or binned to {duration_in_words(int(bins[who[0]]))} "
            f"{_whose(events, who)}, but windows begin or end inside those bins. An event just "
            "after a decision point may seem to precede it. Use the exact times, or else round "
            "the decision times down to the same bins, and make the window a whole number of them."
        )


def warn_of_one_time_of_day(events: Events, codes: Array, start: Array, end: Array) -> None:
    """Warn of participants whose events all have one time of day, far from every window.

    Dates leave midnight when they change zone, and a daily upload stamps its events alike.
    """
    fixed, who = np.zeros(len(events.ids), np.int64), events.active
    for code in who[((events.last - events.first) % DAY == 0) & (events.sizes[who] > FEW)]:
        clock = np.unique(events.at(np.arange(*events.bounds[code : code + 2]))) % DAY
        fixed[code] = clock[0] * (len(clock) > FEW and (clock == clock[0]).all())
    if not fixed.any():  # midnight has a warning of its own
        return
    # On a daily schedule, true responses may all come at one time, in or near their windows.
    near = (fixed[codes] + HOUR - start) % DAY <= end - start + 2 * HOUR
    if len(who := np.setdiff1d(codes[fixed[codes] > 0], codes[near])):
        warn(
            f"{events.subject} has one time of day {_whose(events, who)}, far from "
            "every window, as if it held dates or the time of an upload. Give the log the time "
            "at which each event happened."
        )


def _repeated_times(events: Events, amounts: Array | None) -> tuple[Array, Array]:
    """The first place of each event time that repeats beyond chance, and its number of copies."""
    keys = events.index.keys
    if not len(tied := np.flatnonzero(keys[1:] == keys[:-1])):
        return tied, tied
    begins = np.flatnonzero(np.diff(tied, prepend=-2) > 1)
    places, copies = tied[begins], np.diff(begins, append=len(tied)) + 1
    who = keys[places] // events.index.width
    follows = (np.diff(places) == copies[:-1]) & (np.diff(copies) == 0)
    run = np.cumsum(np.append(False, ~follows))
    least_in_all = RUN if copies.sum() == len(keys) else 2 * RUN
    suspect = mostly(np.bincount(run)[run] >= RUN, who, 2 * RUN, least_in_all)

    # Chance seldom repeats a millisecond, or a value that varies. There a scattering is enough.
    some, copied = places[:: len(places) // 1000 + 1], False
    if amounts is not None:
        varies, agrees = np.diff(amounts[some]) != 0, amounts[some] == amounts[some + 1]
        copied = len(some) >= RUN and min(varies.mean(), agrees.mean()) > 0.8
    if copied or (events.at(some) % SECOND).any():
        frequent = np.bincount(who, minlength=len(events.ids)) > 1 + 0.01 * events.sizes
        suspect |= frequent[who] & (copied or events.at(places) % SECOND > 0)
    return places[suspect], copies[suspect]


def _content(log: pd.DataFrame, rows: Array) -> pd.DataFrame:
    """These rows as text, without any column that only numbers them."""
    kept = [x.dtype.kind not in "iu" or not x.is_unique for _, x in log.items()]
    return log.iloc[rows, np.flatnonzero(kept)].astype(str)


def warn_of_repeats(events: Events, amounts: Array | None) -> None:
    """Warn of identical rows in the log, as a repeated upload leaves.

    Events of different kinds may share a time, so compare the rows at a few of those times.
    """
    places, copies = _repeated_times(events, amounts)
    if amounts is not None:  # a sleeper's zeros come twice when the clocks go back, and add nothing
        places, copies = (x[amounts[places] != 0] for x in (places, copies))
    if not len(places):
        return
    who = events.index.keys[places] // events.index.width
    few = np.arange(len(who)) - np.searchsorted(who, who) < 2 * RUN
    places, copies, who = places[few], copies[few], np.repeat(who[few], copies[few])
    places = np.repeat(places - np.cumsum(copies) + copies, copies) + np.arange(len(who))
    rows = _content(events.log, events.rows[places]) if amounts is None else amounts[places]
    alike = pd.DataFrame(rows).assign(_time=events.index.keys[places]).duplicated(keep=False)
    if len(repeated := np.flatnonzero(np.bincount(who, alike) > 0.8 * np.bincount(who))):
        warn(
            f"The log has identical rows {_whose(events, repeated)}, as if an upload was repeated. "
            "Each copy is counted. If they are one event, use log.drop_duplicates(subset=...)."
        )


def warn_of_running_totals(events: Events, amounts: Array) -> None:
    """Warn if the values to be summed hardly ever fall, and so seem to be a running total.

    Amounts rise and fall alike. A counter falls only when it is reset.
    """
    who = np.flatnonzero(events.sizes > 20)
    later = events.bounds[who] + np.arange(100)[:, None]
    later = np.minimum(later, events.bounds[who + 1] - 1)
    changes = np.diff(amounts[later], axis=0)
    rises, falls = (changes > 0).sum(axis=0), (changes < 0).sum(axis=0)
    if len(who := who[rises > 18 + 8 * falls]):
        warn(
            f"The log's value hardly ever falls {_whose(events, who)}, as if it were a running "
            "total. If it is, sum its increases: sort the log, and take groupby(...).diff()."
        )
