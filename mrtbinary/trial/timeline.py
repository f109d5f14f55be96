"""Participants and decision points: who each row belongs to, and in which order rows come."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.errors import DataError, check_count
from mrtbinary.estimation.sample import Array
from mrtbinary.trial.columns import Column, absent, as_frame, ranked
from mrtbinary.trial.findings import Locator

BINARY_REMEDY = "Code it as 0/1, true/false or yes/no; for 1/2 or counts, compare: column > 1."


def locate(frame: pd.DataFrame, groups: Column) -> tuple[Locator, Array]:
    """Each row's participant, and the rows that are wholly empty, as spreadsheets export them."""
    codes, ids = ranked(groups.values)
    if ids.dtype.kind == "f" and len(ids):
        if np.abs(ids).max() > 2**53:
            raise DataError(
                f"{groups.subject} holds ids such as {ids[-1]:.17g}, too long for floating point "
                "numbers to tell apart. Read them as text: read_csv(..., dtype={column: str})."
            )
        ids = ids.astype(np.int64) if (ids % 1 == 0).all() else ids
    empty = codes < 0
    for j in range(frame.shape[1] if empty.any() else 0):
        rows = np.flatnonzero(empty)
        empty[rows] = absent(frame.iloc[rows, j])
    return Locator(frame.index, codes, pd.Index(ids, name=groups.name)), empty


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


def _timeline(frame: pd.DataFrame, groups: Any, time: Any) -> tuple[Locator, Array, Array]:
    ids, clock = Column(frame, groups, "groups"), Column(frame, time, "time")
    locator, empty = locate(frame, ids)
    refuse_missing_ids(locator, ids, ~empty)
    times = read_time(clock, locator, ~empty, steps=True)
    remedy = "Fill in the decision point, or remove these rows."
    locator.refuse(~empty & np.isnan(times), clock.subject, "missing value(s)", remedy)
    order = arrange(locator, ~empty, times, clock)
    return locator, order, times[order]


def lag(
    data: Any, column: Any, *, groups: Any, time: Any, periods: int = 1, fill: Any = np.nan
) -> pd.Series:
    """A column's value at the same participant's earlier decision point.

    Parameters
    ----------
    data : DataFrame
        Rows in any order.
    column, groups, time : str or array_like
        What to lag, the participant, and the whole-number decision point.
    periods : int
        How many decision points to go back; negative values go forward.
    fill : scalar
        The value where the data has no row at ``time - periods``: at the start, and after a gap.

    Returns
    -------
    Series
        On the index of ``data``.
    """
    frame = as_frame(data)
    periods = check_count("periods", periods, minimum=-(2**53))
    source = Column(frame, column, "column")
    locator, order, times = _timeline(frame, groups, time)
    codes = locator.codes[order]
    found = pd.MultiIndex.from_arrays([codes, times]).get_indexer(
        pd.MultiIndex.from_arrays([codes, times - periods])
    )
    earlier = np.full(len(frame), -1)
    earlier[order] = np.where(found < 0, -1, order[found])
    values = np.asarray(source.values)
    if values.dtype.kind == "b":  # True beside NaN or 0 would be neither a flag nor a number
        values = values if isinstance(fill, bool) else values.astype(np.int64)
    lagged = pd.Series(pd.api.extensions.take(values, earlier, allow_fill=True, fill_value=fill))
    if len(order) < len(frame):  # empty rows stay empty, so that models still skip them
        lagged = lagged.where(locator.codes >= 0)
    return lagged.set_axis(frame.index).rename(source.name)


def window_outcome(data: Any, event: Any, *, groups: Any, time: Any, delta: int) -> pd.Series:
    """Whether an event happened at any of the decision points t, ..., t + delta - 1.

    Parameters
    ----------
    data : DataFrame
        Rows in any order, unavailable ones included.
    event, groups, time : str or array_like
        The binary event, the participant, and the whole-number decision point.
    delta : int
        The window's length. A window stops at the participant's last row.

    Returns
    -------
    Series
        On the index of ``data``: 1.0 if an event was seen, NaN if none was but the window has a
        gap or a missing event, and otherwise 0.0.
    """
    frame = as_frame(data)
    delta = check_count("delta", delta)
    source = Column(frame, event, "event")
    locator, order, times = _timeline(frame, groups, time)
    events = source.binary()
    trouble = "non-binary value(s)"
    locator.refuse(events == -2, source.subject, trouble, BINARY_REMEDY, source.values)
    events, last = events[order], last_rows(locator.codes[order])

    def within(marked: Array, reach: int) -> Array:
        place = next_marked(marked)
        return (place <= last) & (times[np.minimum(place, last)] - times < reach)

    before_gap = (np.diff(times, append=np.inf) > 1) & (np.arange(len(order)) < last)
    unknown = within(events < 0, delta) | within(before_gap, delta - 1)
    out = np.full(len(frame), np.nan)
    out[order] = np.where(within(events == 1, delta), 1.0, np.where(unknown, np.nan, 0.0))
    return pd.Series(out, index=frame.index, name=source.name)
