"""Participants and decision points: who each row belongs to, and in which order rows come."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.columns.column import Column
from mrtbinary.columns.dtypes import factorize_sorted, is_missing
from mrtbinary.columns.messages import Locator
from mrtbinary.errors import DataError
from mrtbinary.parts import Array


def sorted_ids(column: Column, rows: Array | slice = slice(None)) -> tuple[Array, pd.Index]:
    """Each row's place among the ids, -1 if it has none; and the ids."""
    codes, ids = factorize_sorted(column.values.iloc[rows])
    if ids.dtype.kind == "f" and len(ids):
        if np.abs(ids).max() > 2**53:
            raise DataError(
                f"{column.subject} holds ids such as {ids[-1]:.17g}, too long for floating point "
                "numbers to tell apart. Read them as text: read_csv(..., dtype={column: str})."
            )
        ids = ids.astype(np.int64) if (ids % 1 == 0).all() else ids
    return codes, pd.Index(ids, name=column.name)


def locate(frame: pd.DataFrame, groups: Column) -> tuple[Locator, Array]:
    """Each row's participant, and the rows that are wholly empty, as spreadsheets export them."""
    codes, ids = sorted_ids(groups)
    empty = codes < 0
    for j in range(frame.shape[1] if empty.any() else 0):
        rows = np.flatnonzero(empty)
        empty[rows] = is_missing(frame.iloc[rows, j])
    return Locator(frame.index, codes, ids, "participant"), empty


def refuse_missing_ids(locator: Locator, groups: Column, rows: Array) -> None:
    remedy = "Fill in the participant, or remove these rows."
    locator.refuse(rows & (locator.codes < 0), groups.subject, "missing id(s)", remedy)


def read_time(time: Column, locator: Locator, rows: Array, steps: bool) -> Array:
    """Times as floats, or dates; with ``steps`` they must count decision points."""
    values = time.values
    if values.dtype.kind in "mM" and not steps:
        dates = pd.Series(pd.array(values.array if values.dtype.kind == "m" else values.tolist()))
        return (dates.dt.tz_localize(None) if dates.dtype.kind == "M" else dates).to_numpy()
    numbers = time.numbers()
    bad = np.isinf(numbers)
    if steps:
        bad |= np.isfinite(numbers) & (numbers != np.round(numbers))
    locator.refuse(
        rows & bad,
        time.subject,
        "value(s) that cannot number a decision point",
        "Number each participant's decision points with consecutive whole numbers; "
        "for daily dates, (date - first_date).dt.days does it.",
        values,
    )
    return numbers


def arrange(locator: Locator, rows: Array, times: Array | None, time: Column | None) -> Array:
    """The positions of the marked rows, by participant and then by time, which must not repeat."""
    places = np.flatnonzero(rows)
    keep: Any = slice(None) if len(places) == len(rows) else places
    key = locator.codes[keep]
    if times is not None and time is not None:
        ticks = times[keep]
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
            "Remove duplicate rows; with several decisions a day, number the decisions instead.",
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
