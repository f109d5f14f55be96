"""A log's resolution: the longest duration that divides all its times, beyond chance.

Phones differ, and an update of the app may change the resolution. So it is sought in the whole log,
and also in each *stretch*: a quarter of one participant's events, or a larger share of a few.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.preparation.derived.events import Events
from mrtbinary.preparation.timing.datetimes import DAY, HOUR, MINUTE, SECOND
from mrtbinary.preparation.timing.time_spans import ZONED

ODDS = 10_000  # against exact times having so much in common
FEWEST_EVENTS = 8  # in a stretch, unless they are all that the participant has


def _stretches(events: Events) -> tuple[Array, Array, Array]:
    """Split each participant's events into up to four stretches of time.

    It gives each stretch's participant, first place in ``events.rows`` and number of events.
    """
    parts = np.clip(events.sizes // FEWEST_EVENTS, events.sizes > 0, 4)
    who = np.repeat(np.arange(len(parts)), parts)
    part = np.arange(len(who)) - np.searchsorted(who, who)
    starts = events.bounds[who] + events.sizes[who] * part // parts[who]
    return who, starts, np.diff(starts, append=len(events.rows))


def _known_grid(events: Events, starts: Array) -> int:
    """A duration that divides every time in the log, guessed from a few; or else a second.

    This is only for speed: one division confirms a wearable's grid far faster than seeking it.
    """
    grid, times = int(np.gcd.reduce(events.at(starts))), events.times.microseconds
    return grid if grid > SECOND and (times // grid * grid == times).all() else SECOND


def _divisors(read: Callable[[Array], Array], starts: Array, sizes: Array, least: Array) -> Array:
    """The longest duration that divides all the times of each stretch, or ``least`` if longer.

    ``read`` gives the times at places in the log. A stretch is read whole only if its first few
    times have more than ``least`` in common.
    """
    found, unsettled = least.copy(), np.arange(len(starts))
    for to_read in np.minimum(sizes, FEWEST_EVENTS), sizes:
        lengths = to_read[unsettled]
        firsts = np.cumsum(lengths) - lengths
        times = read(np.repeat(starts[unsettled] - firsts, lengths) + np.arange(lengths.sum()))
        divisors = np.abs(np.gcd.reduceat(times, firsts))
        divisors[divisors == 0] = DAY  # all the times are zero, which is a midnight
        found[unsettled] = np.maximum(divisors, least[unsettled])
        unsettled = np.flatnonzero(found > least)
    return found


def _as_bins(events: Events, divisors: Array) -> Array:
    """The widths of bin that these common divisors imply, once a daily schedule is allowed for.

    Events at 9:00, 15:00 and 21:00 are not in bins of 3 hours, unless others are at 12:00. So a
    part of a day that does not divide an hour counts only if two times of day are that far apart.
    """
    bins = np.where(divisors > DAY, np.gcd(divisors, DAY), divisors)
    doubtful = (bins < DAY) & (DAY % bins == 0) & (HOUR % bins > 0)
    if doubtful.any():
        gaps = np.diff(np.sort(pd.unique(events.times.microseconds % DAY)))
        scheduled = doubtful & ~np.isin(bins, gaps)
        bins[scheduled] = np.gcd(bins[scheduled], HOUR)
    return bins


def _distinct_times(events: Events, starts: Array, sizes: Array) -> Array:
    """How many different times each stretch has, since a repeated one is no further evidence."""
    keys = events.index.keys
    repeats = np.flatnonzero(keys[1:] == keys[:-1])
    return sizes - np.diff(np.searchsorted(repeats, starts), append=len(repeats))


def _beyond_chance(bins: Array | int, finer: int, distinct: Array, tries: int = 1) -> Array:
    """Whether so many times on the ``finer`` grid would hardly all fall on the edges of ``bins``.

    Each does so with a chance of ``finer / bins``, but for the first: something divides any time.
    """
    return (distinct - 1) * np.log(bins / finer) > np.log(ODDS * tries)


def resolutions(events: Events) -> Array:
    """What each participant's times were rounded to, or else a second.

    It is the whole log's resolution, unless one of their stretches is coarser beyond chance.
    """
    found = np.full(len(events.ids), SECOND)
    who, starts, sizes = _stretches(events)
    divisors = _divisors(events.at, starts, sizes, np.full(len(who), _known_grid(events, starts)))
    if (divisors == SECOND).all():
        return found
    if events.times.kind == ZONED:  # bins may follow the local clock, whole quarters from UTC
        some = divisors % (HOUR // 4) == 0
        divisors[some] = _divisors(events.wall, starts[some], sizes[some], divisors[some])
    bins = _as_bins(events, np.append(divisors, max(np.gcd.reduce(divisors), SECOND)))
    of_stretch, of_log = bins[:-1], bins[-1]
    distinct = _distinct_times(events, starts, sizes)
    for finer in MINUTE, SECOND:
        if of_log > finer and not _beyond_chance(of_log, finer, distinct.sum()):
            of_log = np.gcd(of_log, finer)
    coarser = _beyond_chance(of_stretch, of_log, distinct, tries=len(who))
    np.maximum.at(found, who, np.where(coarser, of_stretch, of_log))
    return found
