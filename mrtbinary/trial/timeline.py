"""Participants and decision points: who each row belongs to, and in which order rows come."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.columns.dtypes import is_missing
from mrtbinary.columns.keys import Ids
from mrtbinary.columns.messages import Locator
from mrtbinary.parts import Array
from mrtbinary.trial.clock import Times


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


def arrange(locator: Locator, rows: Array, time: Times | None) -> Array:
    """The positions of the marked rows, by participant and then by time, which must not repeat."""
    places = np.flatnonzero(rows)
    keep: Any = slice(None) if len(places) == len(rows) else places
    key = locator.codes[keep]
    if time is not None:
        ticks = time.instants[keep]
        if ((key[1:] > key[:-1]) | ((key[1:] == key[:-1]) & (ticks[1:] > ticks[:-1]))).all():
            return places
        rank, seen = pd.factorize(ticks, sort=True)
        key = key.astype(np.int64) * len(seen) + rank
        order = np.argsort(key)
        places, key = places[order], key[order]
        repeated = np.zeros(len(rows), dtype=bool)
        repeated[places[1:][key[1:] == key[:-1]]] = True
        locator.refuse(
            repeated,
            time.subject,
            "repeated decision point(s)",
            "Remove duplicate rows; with several decisions a day, pass time=[day, slot].",
            time.values,
        )
    elif (key[1:] < key[:-1]).any():
        # Sorting one packed key is stable, and several times faster than a stable argsort.
        places = np.sort(key.astype(np.int64) * len(rows) + places) % len(rows)
    return places


def last_rows(codes: Array) -> Array:
    """For rows sorted by participant, the position of each one's last row."""
    return next_marked(np.append(codes[1:] != codes[:-1], True)[: len(codes)])


def next_marked(marked: Array) -> Array:
    """The first marked position at or after each one; len(marked) if there is none."""
    places = np.where(marked, np.arange(len(marked)), len(marked))
    return np.minimum.accumulate(places[::-1])[::-1]
