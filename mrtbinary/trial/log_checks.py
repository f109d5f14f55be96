"""Does a log fit its decision points? Each participant is judged, since phones differ."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.columns.messages import counted, show
from mrtbinary.errors import warn
from mrtbinary.trial.events import Events
from mrtbinary.trial.moments import DAY, HOUR, MINUTE, SECOND, duration_in_words, implausible
from mrtbinary.trial.spans import DURATIONS
from mrtbinary.trial.timeline import mostly

BINS = np.array([MINUTE, 5 * MINUTE, 10 * MINUTE, 15 * MINUTE, 30 * MINUTE, HOUR, DAY])
ODDS = 10_000  # against sound times all falling on a bin's edges
SAMPLED = 16  # of each participant's events, to find their bin
FEW_EVENTS = 5  # may well all be from before or after the trial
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
    """``codes``, ``start`` and ``end`` are each window's participant and edges."""
    sizes = np.diff(events.bounds)
    earliest, latest = np.full(len(sizes), 2**63 - 1), np.full(len(sizes), -(2**63))
    np.minimum.at(earliest, codes, start)
    np.maximum.at(latest, codes, end)
    if not len(who := np.flatnonzero((sizes > 0) & (earliest <= latest))):
        return
    first, last = events.at(events.bounds[who]), events.at(events.bounds[who + 1] - 1)
    distant = np.maximum(first - latest[who], earliest[who] - last) > 30 * DAY
    distant &= (sizes[who] >= FEW_EVENTS) | (distant.all() and len(who) > 2)
    distant |= max(first.min() - latest.max(), earliest.min() - last.max()) > 30 * DAY
    if events.times.kind != DURATIONS and not implausible(earliest[who]).any():
        odd = implausible(np.concatenate([first, last, earliest[who]]))
        distant |= odd.reshape(3, -1).any(axis=0)
    if distant.any():
        warn(
            f"{events.times.column.subject} lies over a month from every decision point "
            f"{_whose(events, who[distant])}, wholly or in part. "
            "Check that it is the right log and, if the times were numbers, the unit= that "
            "converted them."
        )


def _bin(divisors: Array) -> Array:
    """The longest of BINS that divides each number, or else a second."""
    return np.where(divisors[:, None] % BINS == 0, BINS, SECOND).max(axis=1)


def _participants_bins(events: Events, first: Array) -> Array:
    """What each participant's times were rounded to. With few events, what the whole log's were."""
    sizes = np.diff(events.bounds)
    taken = np.minimum(sizes, np.where(first % MINUTE, 1, SAMPLED))
    who = np.repeat(np.arange(len(sizes)), taken)
    nth = np.arange(len(who)) - (np.cumsum(taken) - taken)[who]
    wall = events.times.wall(events.rows[events.bounds[who] + nth * sizes[who] // taken[who]])
    distinct = np.bincount(who, (nth == 0) | (np.diff(wall, prepend=0) != 0), len(sizes))
    divisors = np.zeros(len(sizes), dtype=np.int64)
    divisors[taken > 0] = np.gcd.reduceat(wall, np.flatnonzero(nth == 0))
    own, (common,) = _bin(divisors), _bin(np.gcd.reduce(divisors, keepdims=True))
    finer = MINUTE if common > MINUTE else SECOND
    if distinct.sum() < 3 or distinct.sum() * np.log(common / finer) < np.log(ODDS):
        common = finer
    beyond_chance = distinct * np.log(own / common) > np.log(ODDS * len(sizes))
    return np.where(beyond_chance, own, common)


def warn_of_coarse_times(
    events: Events, codes: Array, edges: list[Array], places: list[Array]
) -> None:
    """Warn if a window's edge splits a bin that holds an event. ``places`` are the edges'."""
    if not len(events.rows):
        return
    first = events.at(np.minimum(events.bounds[:-1], len(events.rows) - 1))
    bins = _participants_bins(events, first)
    binned, split = (bins > SECOND) & (np.diff(events.bounds) > 0), np.zeros(len(bins), dtype=bool)
    if not binned.any():
        return
    longest = np.lcm.reduce(bins)
    for edge, place in zip(edges, places, strict=True):
        if np.array_equal(edge // longest * longest, edge) and not (first % bins).any():
            continue  # every edge is between two bins
        rows = np.flatnonzero(binned[codes])
        who = codes[rows]
        size = (bins - HOUR * (bins == DAY))[who]  # a day is shorter when the clocks go forward
        for neighbour in (place[rows] - 1, place[rows]):
            own = np.clip(neighbour, events.bounds[who], events.bounds[who + 1] - 1)
            apart = np.abs(events.at(own) - edge[rows])
            split[who[(apart > 0) & (apart < size)]] = True
    subject = events.times.column.subject
    if len(who := np.flatnonzero(split & (bins == DAY))):
        warn(
            f"{subject} has dates with no time of day {_whose(events, who)}. They are taken as "
            "midnight, so events may fall in the wrong window. Give the log its clock times."
        )
    elif len(who := np.flatnonzero(split)):
        warn(
            f"{subject} is rounded or binned to {duration_in_words(int(bins[who[0]]))} "
            f"{_whose(events, who)}, but windows begin or end inside those bins. An event just "
            "after a decision point may seem to precede it. Use the exact times, or else round "
            "the decision times down to the same bins, and make the window a whole number of them."
        )


def warn_of_repeats(events: Events, amounts: Array | None) -> None:
    """Rows can agree by chance. An upload that was repeated gives a run of them."""
    keys = events.index.keys
    tied = np.flatnonzero(keys[1:] == keys[:-1])
    if not len(tied):
        return
    begins = np.flatnonzero(np.diff(tied, prepend=-2) > 1)
    places, copies = tied[begins], np.diff(begins, append=len(tied)) + 1
    who = keys[places] // events.index.width
    follows = (np.diff(places) == copies[:-1]) & (np.diff(copies) == 0)
    run = np.cumsum(np.append(False, ~follows))
    in_run = np.bincount(run)[run] >= RUN
    suspect = mostly(in_run, who, least=2 * RUN, least_in_all=RUN)
    # Chance hardly ever repeats a time to the millisecond, so there a scattering is enough.
    frequent = np.bincount(who, minlength=len(events.ids)) > 1 + 0.01 * np.diff(events.bounds)
    if (events.at(places[:: len(places) // 1000 + 1]) % SECOND).any():
        suspect |= frequent[who] & (events.at(places) % SECOND > 0)
    # Events of different kinds may share a time, so compare the rows at a few of those times.
    places, copies, who = places[suspect], copies[suspect], who[suspect]
    few = np.arange(len(who)) - np.searchsorted(who, who) < 2 * RUN
    places, copies, who = places[few], copies[few], np.repeat(who[few], copies[few])
    places = np.repeat(places - np.cumsum(copies) + copies, copies) + np.arange(len(who))
    rows = events.log.iloc[events.rows[places]].astype(str) if amounts is None else amounts[places]
    alike = pd.DataFrame(np.column_stack([keys[places].astype(object), rows])).duplicated(
        keep=False
    )
    if len(repeated := np.flatnonzero(np.bincount(who, 2 * alike - 1) > 0)):
        warn(
            f"The log has identical rows {_whose(events, repeated)}, as if an upload was repeated. "
            "Each copy is counted. If they are one event, use log.drop_duplicates(subset=...)."
        )
