"""A log's resolution: the longest duration that divides all its times, beyond chance."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.preparation.derived.events import Events
from mrtbinary.preparation.timing.datetimes import DAY, HOUR, MINUTE, SECOND
from mrtbinary.preparation.timing.time_spans import ZONED

ODDS = 10_000  # against exact times having so much in common
STRETCH = 8  # events, the fewest in which a change of resolution is sought


def _divisors(read: Callable[[Array], Array], starts: Array, sizes: Array, least: Array) -> Array:
    """The longest duration that divides all the times of each stretch, or ``least`` if longer.

    ``read`` gives the times at places in the log. The first few settle most stretches.
    """
    found, unsettled = least.copy(), np.arange(len(starts))
    for lengths in np.minimum(sizes, STRETCH), sizes:
        own = lengths[unsettled]
        firsts = np.cumsum(own) - own
        times = read(np.repeat(starts[unsettled] - firsts, own) + np.arange(own.sum()))
        divisors = np.abs(np.gcd.reduceat(times, firsts))
        found[unsettled] = np.maximum(np.where(divisors, divisors, DAY), least[unsettled])
        unsettled = np.flatnonzero(found > least)
    return found


def _as_bins(events: Events, divisors: Array) -> Array:
    """The divisors, less what a daily schedule explains.

    Events at 9:00, 15:00 and 21:00 are not in bins of 3 hours, unless others are at 12:00.
    """
    bins = np.where(divisors > DAY, np.gcd(divisors, DAY), divisors)
    for size in np.unique(bins[(bins < DAY) & (DAY % bins == 0) & (HOUR % bins > 0)]):
        if size not in np.diff(np.sort(pd.unique(events.times.microseconds % DAY))):
            bins[bins == size] = np.gcd(size, HOUR)
    return bins


def _beyond_chance(bins: Array | int, finer: int, distinct: Array, tries: int = 1) -> Array:
    """Whether so many times would hardly all fall on bins' edges. Something divides any one."""
    return (distinct - 1) * np.log(bins / finer) > np.log(ODDS * tries)


def resolutions(events: Events) -> Array:
    """What each participant's times were rounded to, or else a second.

    Those with few events get the whole log's. Each quarter of a participant's log is judged apart,
    since an update of the app may change it.
    """
    found = np.full(len(events.ids), SECOND)
    parts = np.clip(events.sizes // STRETCH, events.sizes > 0, 4)
    who = np.repeat(np.arange(len(parts)), parts)
    part = np.arange(len(who)) - np.searchsorted(who, who)
    starts = events.bounds[who] + events.sizes[who] * part // parts[who]
    sizes = np.diff(starts, append=len(events.rows))
    # One division of the whole log confirms a wearable's grid, far faster than seeking it.
    grid, times = max(np.gcd.reduce(events.at(starts)), SECOND), events.times.microseconds
    least = grid if grid == SECOND or (times // grid * grid == times).all() else SECOND
    own = _divisors(events.at, starts, sizes, np.full(len(starts), least))
    if (own == SECOND).all():
        return found
    if events.times.kind == ZONED:  # bins may follow the local clock, whole quarters from UTC
        some = own % (HOUR // 4) == 0
        own[some] = _divisors(events.wall, starts[some], sizes[some], own[some])
    bins = _as_bins(events, np.append(own, max(np.gcd.reduce(own), SECOND)))
    own, common, keys = bins[:-1], bins[-1], events.index.keys
    repeats = np.flatnonzero(keys[1:] == keys[:-1])
    distinct = sizes - np.diff(np.searchsorted(repeats, starts), append=len(repeats))
    for finer in MINUTE, SECOND:
        if common > finer and not _beyond_chance(common, finer, distinct.sum()):
            common = np.gcd(common, finer)
    own = np.where(_beyond_chance(own, common, distinct, len(own)), own, common)
    np.maximum.at(found, who, own)
    return found
