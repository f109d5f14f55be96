"""Outcomes and controls out of a log of timestamped events."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.columns.column import Column, as_frame
from mrtbinary.columns.dtypes import parse_flag
from mrtbinary.columns.keys import Ids
from mrtbinary.columns.messages import Locator, listing, show
from mrtbinary.errors import DataError, check_choice, warn
from mrtbinary.hints import Data, Duration, PerRow
from mrtbinary.trial.moments import DAY, as_duration, microseconds, read_moments
from mrtbinary.trial.spans import DURATIONS, ZONED, TimeIndex, Timestamps, window_ends
from mrtbinary.trial.timeline import locate, refuse_missing_ids


def _participants(frame: pd.DataFrame, groups: str | Sequence[str], role: str) -> Locator:
    ids = Ids(frame, groups, role)
    locator, empty = locate(frame, ids)
    refuse_missing_ids(locator, ids, ~empty)
    return locator


def _spelling_aside(label: object) -> object:
    """What "P07" shares with "p07 ", and 7 with "007" and "7.0"."""
    if isinstance(label, tuple):
        return tuple(map(_spelling_aside, label))
    return str(label).strip().casefold().removesuffix(".0").lstrip("0")


def _match_participants(trial: Locator, log: Locator) -> Array:
    """Each log row's place among the trial's participants, or -1."""
    places = trial.ids.get_indexer(log.ids)
    codes, unknown = np.append(places, -1)[log.codes], log.ids[places < 0]
    if not len(unknown):
        return codes
    spellings = {_spelling_aside(label): label for label in trial.ids}
    for label in unknown:
        if (known := spellings.get(_spelling_aside(label))) is not None:
            as_text = isinstance(label, str) and isinstance(known, str)
            cause = "case or spelling" if as_text else "type or case"
            raise DataError(
                f"groups: the log has the id {show(label)} where the data has {show(known)}. They "
                f"differ in {cause}. Write them alike in both tables, as with .astype(int) or "
                ".str.strip().str.upper()."
            )
    if len(unknown) == len(log.ids) and len(trial.ids):
        raise DataError(
            f"groups: no id in the log ({listing(unknown, 3)}) is in the data "
            f"({listing(trial.ids, 3)}). Give both tables the same ids."
        )
    remedy = "They are ignored. Correct the ids, or remove these rows."
    trouble = "row(s) of participants who are not in the data"
    warn(str(log.find((log.codes >= 0) & (codes < 0), "The log", trouble, remedy)))
    return codes


def _range_sums(values: Array, starts: Array, stops: Array) -> Array:
    """Each sum of values[start:stop], from sums of pairs, of pairs of pairs, and so on.

    Unlike a difference of running sums, it is untouched by a huge or missing value elsewhere.
    """
    sums, rows = np.zeros(len(starts)), np.arange(len(starts))
    while (unfinished := starts < stops).any():
        rows, starts, stops = rows[unfinished], starts[unfinished], stops[unfinished]
        sums[rows] += np.where(starts % 2, values[starts], 0) + np.where(
            stops % 2, values[stops - 1], 0
        )
        values, starts, stops = values[:-1:2] + values[1::2], (starts + 1) // 2, stops // 2
    return sums


def _as_times(values: Array, known: Array, decisions: Timestamps) -> pd.Series:
    """Microseconds as times of the decision points' kind: in their zone, or UTC if it was text."""
    unit = "m8[us]" if decisions.kind == DURATIONS else "M8[us]"
    times = pd.Series(values.view(unit)).where(known)
    if decisions.kind != ZONED:
        return times
    dtype = decisions.column.values.dtype
    zone = getattr(getattr(dtype, "pyarrow_dtype", dtype), "tz", "UTC")
    return times.dt.tz_localize("UTC").dt.tz_convert(zone)


def _holds_only_dates(column: Column, rows: Array) -> bool:
    """Judged by the first rows. One or two events might really be at midnight."""
    first = column.values.iloc[np.flatnonzero(rows)[:1000]]
    moments = read_moments(first)
    return len(first) > 2 and moments is not None and not moments.has_times_of_day


def _event_times(column: Column, rows: Array, locator: Locator, decisions: Timestamps) -> Array:
    events = Timestamps(column, rows, locator).comparable_with(decisions)
    remedy = "An event with no time could lie in any window. Fill them in, or remove these rows."
    locator.refuse(rows & ~events.known, column.subject, "missing time(s)", remedy)
    times, trial = events.microseconds[rows], decisions.microseconds[decisions.known]
    if len(times) and len(trial):
        apart = max(times.min() - trial.max(), trial.min() - times.max())
        if apart > 30 * DAY:
            warn(
                f"{column.subject} lies over a month from every decision point. Check that it is "
                "the right log and, if the times were numbers, the unit= that converted them."
            )
        if _holds_only_dates(column, rows) and not _holds_only_dates(
            decisions.column, decisions.known
        ):
            warn(
                f"{column.subject} has dates with no time of day, which are taken as midnight, so "
                "events may fall in the wrong window. Give the log its clock times."
            )
    return times


def from_log(
    data: Data,
    log: Data,
    *,
    groups: str | Sequence[str],
    time: PerRow,
    window: Duration | PerRow,
    log_time: PerRow | None = None,
    how: Literal["any", "count", "sum", "mean", "first"] = "any",
    value: PerRow | None = None,
    until: PerRow | None = None,
) -> pd.Series:
    """Summarize each participant's logged events in a window after, or before, each decision.

    Parameters
    ----------
    data : DataFrame
        One row per decision point, in any order.
    log : DataFrame
        One row per event, in any order. A participant with no rows here had no events.
    groups : str or list of str
        The participant's column, or columns, in both tables.
    time : str or array_like
        The decision point's timestamp. Text is read in the order year, month, day. The tables
        may be in different zones, but either both have a zone or neither has.
    window : str, Timedelta or array_like
        A duration in elapsed time, or a column of end times. A window holds its start and not
        its end: ``"1h"`` is [t, t + 1h), and ``"-30min"``, for a control, is [t - 30min, t).
    log_time : str or array_like, optional
        The event's timestamp, if its column is not named as ``time`` is.
    how : {"any", "count", "sum", "mean", "first"}
        Whether there was an event, how many there were, the sum or mean of their ``value``, or
        the time of the first. With no events, the first three are 0 and the others are missing.
    value : str or array_like, optional
        The log's column to sum or average. A missing value makes its windows missing.
    until : str or array_like, optional
        A column of ``data``: when the participant's logging ended. A window that passes it is
        missing even if it holds an event, since keeping only those would overstate the risk.

    Returns
    -------
    Series
        Floats, or times for "first", on the index of ``data``. Missing where the decision
        point's time, or the window's end, is missing.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> decisions = {"id": [1, 1], "at": ["2024-05-01 09:00", "2024-05-01 15:00"]}
    >>> opens = {"id": [1, 1], "at": ["2024-05-01 09:20", "2024-05-01 14:45"]}
    >>> mrt.from_log(decisions, opens, groups="id", time="at", window="1h").tolist()
    [1.0, 0.0]
    >>> mrt.from_log(decisions, opens, groups="id", time="at", window="-30min").tolist()
    [0.0, 1.0]
    """
    frame, events = as_frame(data), as_frame(log)
    _check_arguments(groups, time if log_time is None else "", window, how, value)
    trial, logged = _participants(frame, groups, "groups"), _participants(events, groups, "log")
    decisions = Timestamps(Column(frame, time, "time"), trial.codes >= 0, trial)
    other_end, known = window_ends(frame, window, "window", decisions, decisions.known, trial)
    start, end = (pick(decisions.microseconds, other_end) for pick in (np.minimum, np.maximum))
    if until is not None:
        last = Timestamps(Column(frame, until, "until"), known, trial).comparable_with(decisions)
        remedy = "Where logging never stopped, fill in the time at which the log was exported."
        trial.refuse(known & ~last.known, last.column.subject, "missing time(s)", remedy)
        known = known & (end <= last.microseconds)

    codes = _match_participants(trial, logged)
    rows = codes >= 0
    stamps = Column(events, time if log_time is None else log_time, "log_time")
    times = _event_times(stamps, rows, logged, decisions)
    index = TimeIndex(codes[rows], times, len(trial.ids))
    starts, stops = (index.first_from(trial.codes, edge) for edge in (start, end))
    counts = (stops - starts).astype(float)
    if how == "first":
        seen, first = known & (counts > 0), np.zeros(len(frame), dtype=np.int64)
        first[seen] = times[index.order[starts[seen]]]
        return _as_times(first, seen, decisions).set_axis(frame.index).rename(how)
    if value is None:
        answers = counts if how == "count" else np.minimum(counts, 1)
    else:
        column = Column(events, value, "value")
        amounts, trouble = column.numbers(parse_flag), "infinite or non-numeric value(s)"
        remedy = "Convert the column to numbers."
        logged.refuse(rows & np.isinf(amounts), column.subject, trouble, remedy, column.values)
        answers = _range_sums(amounts[rows][index.order], starts, stops)
        answers = answers if how == "sum" else answers / np.where(counts, counts, np.nan)
    return pd.Series(np.where(known, answers, np.nan), index=frame.index, name=how)


def _check_arguments(
    groups: object, log_time: object, window: object, how: str, value: object
) -> None:
    check_choice("how", how, ["any", "count", "sum", "mean", "first"])
    if (value is None) == (how in ("sum", "mean")):
        raise DataError(
            'value= goes with how="sum" or how="mean", and names the column of the log to add up. '
            "To count only some events, pass those rows of the log."
        )
    names = groups if isinstance(groups, list | tuple) else [groups]
    if not all(isinstance(name, str) for name in [*names, log_time]):
        raise DataError(
            "groups must name columns of both tables, and so must time without log_time."
        )
    if (duration := as_duration(window)) is not None and not microseconds(duration):
        raise DataError(f'window={window!r} has no length. Pass a duration such as "1h".')
