"""Outcomes and controls out of a log of timestamped events."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError, check_choice
from mrtbinary.preparation.columns.column import Column, as_frame
from mrtbinary.preparation.derived import log_checks
from mrtbinary.preparation.derived.events import Events, check_shared_names, one_time_column
from mrtbinary.preparation.derived.log_holes import warn_of_holes
from mrtbinary.preparation.timing.datetimes import as_duration, doubt_years, microseconds
from mrtbinary.preparation.timing.time_formats import parse_timestamp
from mrtbinary.preparation.timing.time_spans import Timestamps, window_ends
from mrtbinary.preparation.timing.timeline import participants
from mrtbinary.type_hints import Data, Duration, PerRow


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


def _logging_ends(frame: pd.DataFrame, until: PerRow | datetime.date) -> Column:
    is_time = isinstance(until, str) and until not in frame and parse_timestamp(until)
    if is_time or isinstance(until, datetime.date | datetime.timedelta | np.datetime64):
        until = pd.Series([until]).repeat(len(frame)).set_axis(frame.index)
    return Column(frame, until, "until")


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
    until: PerRow | datetime.date | None = None,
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
        The decision point's timestamp. Text has the year first, or the month by name. The tables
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
    until : str, array_like or Timestamp, optional
        When logging ended: a column of ``data``, or one time for everyone. A window that passes it
        is missing even if it holds an event, since keeping only those would overstate the risk.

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
    frame = as_frame(data)
    time_column = one_time_column(frame, time, "time")
    _check_arguments(groups, time if log_time is None else "", window, how, value)
    trial = participants(frame, groups)
    decisions = Timestamps(time_column, trial.codes >= 0, trial)
    if decisions.moments is not None:
        doubt_years(decisions.moments, decisions.known, time_column)
    other_end, known = window_ends(frame, window, "window", decisions, decisions.known, trial)
    start, end = (pick(decisions.microseconds, other_end) for pick in (np.minimum, np.maximum))
    if until is not None:
        last = Timestamps(_logging_ends(frame, until), known, trial).comparable_with(decisions)
        remedy = "Where logging never stopped, fill in the time at which the log was exported."
        trial.refuse(known & ~last.known, last.column.subject, "missing time(s)", remedy)
        known = known & (end <= last.microseconds)

    events = Events(
        as_frame(log), groups, time if log_time is None else log_time, trial.ids, decisions
    )
    amounts = None if value is None else events.amounts(value)
    starts, stops = events.index.first_from(trial.codes, np.stack([start, end]))
    counts = (stops - starts).astype(float)
    rows = slice(None) if known.all() else known
    codes, edges = trial.codes[rows], [start[rows], end[rows]]
    log_checks.warn_of_strangers(events)
    log_checks.warn_of_distant_events(events, codes, *edges)
    warn_of_holes(events, codes, decisions, rows)
    if len(events.rows):
        log_checks.warn_of_coarse_times(events, codes, edges, [starts[rows], stops[rows]])
    log_checks.warn_of_one_time_of_day(events, codes, *edges)
    if how not in ("any", "first"):
        log_checks.warn_of_repeats(events, amounts)
    if amounts is not None and how == "sum":
        log_checks.warn_of_running_totals(events, amounts)

    if how == "first":
        seen, first = known & (counts > 0), np.zeros(len(frame), dtype=np.int64)
        first[seen] = events.at(starts[seen])
        return decisions.of_same_kind(first).where(seen).set_axis(frame.index).rename(how)
    if amounts is None:
        answers = counts if how == "count" else np.minimum(counts, 1)
    else:
        answers = _range_sums(amounts, starts, stops)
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
    check_shared_names(groups, log_time)
    if (duration := as_duration(window)) is not None and not microseconds(duration):
        raise DataError(f'window={window!r} has no length. Pass a duration such as "1h".')
