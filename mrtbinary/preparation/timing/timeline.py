"""Participants and decision points: who each row belongs to, and in which order rows come."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.preparation.columns.dtypes import is_missing
from mrtbinary.preparation.columns.keys import Ids, doubt_spelling
from mrtbinary.preparation.columns.messages import Locator
from mrtbinary.preparation.timing.clock import Times
from mrtbinary.type_hints import Key


def locate(frame: pd.DataFrame, groups: Ids) -> tuple[Locator, Array]:
    """Each row's participant, and the rows that are wholly empty, as spreadsheets export them."""
    codes, ids = groups.sorted()
    empty = codes < 0
    for j in range(frame.shape[1] if empty.any() else 0):
        rows = np.flatnonzero(empty)
        empty[rows] = is_missing(frame.iloc[rows, j])
    return Locator(frame.index, codes, ids, "participant"), empty


def refuse_missing_ids(locator: Locator, groups: Ids, rows: Array) -> None:
    remedy = "Fill in the participant, or remove these rows."
    locator.refuse(rows & (locator.codes < 0), groups.subject, "missing id(s)", remedy)


def participants(frame: pd.DataFrame, groups: Key) -> Locator:
    """Each row's participant, or an error if a row that is not empty has no id."""
    ids = Ids(frame, groups, "groups")
    locator, empty = locate(frame, ids)
    refuse_missing_ids(locator, ids, ~empty)
    if locator.ids.dtype.kind not in "biuf":
        doubt_spelling(locator.ids, ids.subject)
    return locator


def mostly(marked: Array, codes: Array, least: int, least_in_all: int) -> Array:
    """Keep the marks that cover over two thirds of all rows, or of one participant's rows.

    That takes at least ``least_in_all`` marks in all, or ``least`` for a participant.
    """
    if marked.sum() >= least_in_all and marked.mean() > 2 / 3:
        return marked.copy()
    counts = np.bincount(codes, marked)
    return marked & ((counts >= least) & (counts > 2 / 3 * np.bincount(codes)))[codes]


def arrange(locator: Locator, rows: Array, time: Times | None) -> Array:
    """The positions of the marked rows, by participant and then by time, which must not repeat."""
    places = np.flatnonzero(rows)
    marked: slice | Array = slice(None) if len(places) == len(rows) else places
    codes = locator.codes[marked]
    if time is None:
        if (codes[1:] >= codes[:-1]).all():
            return places
        # Sorting one packed key is stable, and several times faster than a stable argsort.
        return np.sort(codes.astype(np.int64) * len(rows) + places) % len(rows)
    instants, repeated = time.instants[marked], np.zeros(len(rows), dtype=bool)
    later = (codes[1:] == codes[:-1]) & (instants[1:] > instants[:-1])
    if not (later | (codes[1:] > codes[:-1])).all():
        rank, distinct = pd.factorize(instants, sort=True)
        key = codes.astype(np.int64) * len(distinct) + rank
        order = np.argsort(key)
        places = places[order]
        repeated[places[1:][np.diff(key[order]) == 0]] = True
    if time.clock.dates_split_days:  # one slot of one day may then have two timestamps
        repeated[places[time.count(places, locator.codes)[1]]] = True
    locator.refuse(
        repeated,
        time.subject,
        "repeated decision point(s)",
        "Drop duplicate rows from the data: outcome windows read even the rows that are excluded. "
        "With several decisions a day, pass time=[day, slot]. If the table stacks imputations, fit "
        "each alone and combine the fits with mrtbinary.pool.",
        time.values,
    )
    return places


def last_rows(codes: Array) -> Array:
    """For rows sorted by participant, the position of each one's last row."""
    return next_marked(np.append(codes[1:] != codes[:-1], True)[: len(codes)])


def next_marked(marked: Array) -> Array:
    """The first marked position at or after each one; len(marked) if there is none."""
    places = np.where(marked, np.arange(len(marked)), len(marked))
    return np.minimum.accumulate(places[::-1])[::-1]
