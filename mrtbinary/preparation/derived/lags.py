"""New columns that follow each participant's decision points: lags and window outcomes."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Literal

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError, check_choice, check_count, warn
from mrtbinary.partitions import Partitions
from mrtbinary.preparation.columns.column import Column, as_frame
from mrtbinary.preparation.columns.messages import Locator, counted, show
from mrtbinary.preparation.timing.clock import RENUMBER, Times
from mrtbinary.preparation.timing.clock_learning import learn_clock
from mrtbinary.preparation.timing.datetimes import as_duration
from mrtbinary.preparation.timing.timeline import (
    arrange,
    last_rows,
    mostly,
    next_marked,
    participants,
)
from mrtbinary.type_hints import Data, Key, PerRow

# The shares of lags or windows that gaps may take before we doubt the step.
MOST_FILLED = 0.02
MOST_LOST = 0.5
REGULAR_GAPS = 8  # fewer could be alike by chance
PREVIOUS_ROW = "For the previous row, however long ago, pass across_gaps=True."


def _timeline(
    frame: pd.DataFrame, groups: Key, time: Key, counting: bool
) -> tuple[Locator, Times, Array]:
    """Each row's participant and time, and the rows in that order."""
    locator = participants(frame, groups)
    empty = locator.codes < 0
    times = Times(frame, time, learn_clock(Partitions(frame), groups, time))
    times.check(locator, ~empty, counting)
    remedy = "Fill in the decision point, or remove these rows."
    locator.refuse(~empty & pd.isna(times.positions), times.subject, "missing value(s)", remedy)
    return locator, times, arrange(locator, ~empty, times)


def _decision_points(locator: Locator, times: Times, order: Array, if_uneven: str) -> Array:
    """The number of each ordered row's decision point."""
    points, uneven = times.count(order, locator.codes)
    times.refuse_uneven(locator, np.isin(np.arange(len(locator.codes)), order[uneven]), if_uneven)
    return points


def _rows_before(codes: Array, points: Array, periods: int) -> Array:
    """The place of the same participant's row ``periods`` decision points earlier, or -1."""
    return pd.MultiIndex.from_arrays([codes, points]).get_indexer(
        pd.MultiIndex.from_arrays([codes, points - periods])
    )


def _cause_of_gaps(locator: Locator, times: Times, order: Array, points: Array) -> str:
    """A sentence on what may be making gaps where no row is missing; or nothing.

    Rows go missing here and there. A night leaves the same gap at the same time of day.
    """
    if cause := times.false_gaps(order, locator.codes, points):
        return cause
    codes, gaps = locator.codes[order], np.diff(points, prepend=np.nan)
    follows = np.diff(codes, prepend=-1) == 0
    rows, codes, gaps = order[follows], codes[follows], gaps[follows]
    at_place = pd.Series(gaps).groupby([codes, times.places_in_cycle()[rows]])
    regular = (gaps == at_place.transform("min")) & (at_place.transform("size") >= 3)
    regular = mostly(regular.to_numpy()[gaps > 1], codes[gaps > 1], REGULAR_GAPS, REGULAR_GAPS)
    if not regular.any():
        return ""
    row = rows[gaps > 1][regular.argmax()]
    shown = (times.slots[0] if times.slots else times).values.iloc[row]
    return (
        " The same gap recurs, as a night would, such as before "
        f"{show(shown)} {locator.who(row)}. With several decisions a day, pass time=[day, slot], "
        "and number the slots alike for everyone."
    )


def _warn_of_gaps(times: Times, by_time: Array, by_row: Array, fill: Hashable, cause: str) -> None:
    """Warn if gaps in time cost many lags, or seem to come from a misread ``time``."""
    lags, at_gaps = np.count_nonzero(by_row >= 0), (by_row >= 0) & (by_time != by_row)
    absent = np.count_nonzero(at_gaps & (by_time < 0))
    lost = absent if pd.isna(fill) else 0
    filled = np.count_nonzero(at_gaps) - lost  # with ``fill``, or from a row beyond the gap
    if cause or absent > (MOST_LOST if pd.isna(fill) else MOST_FILLED) * lags:
        warn(
            f"{times.subject} has gaps that leave {lost:,} of {lags:,} lags missing, and "
            f"{filled:,} filled across a gap. One step was taken to be {times.step_in_words()}."
            f"{cause} {PREVIOUS_ROW} If the gaps are real, pass across_gaps=False."
        )


def _take(source: pd.Series, places: Array, fill: Hashable) -> pd.Series:
    """A column's values at these places, with ``fill`` where the place is -1."""
    if isinstance(source.dtype, pd.CategoricalDtype):
        levels = list(source.cat.categories)
        if not pd.isna(fill) and fill not in levels:
            levels.insert(0 if source.cat.ordered else len(levels), fill)
            source = source.cat.set_categories(levels)
        codes = np.append(source.cat.codes, -1 if pd.isna(fill) else levels.index(fill))
        return pd.Series(pd.Categorical.from_codes(codes[places], dtype=source.dtype))
    values = np.asarray(source)
    if values.dtype.kind == "b":  # True beside NaN or 0 would be neither a flag nor a number
        values = values if isinstance(fill, bool) else values.astype(np.int64)
    if values.dtype.kind != "O" and not pd.isna(fill):  # the dtype may have to widen to hold it
        return pd.Series(values[places]).where(places >= 0, fill)
    fill = np.nan if fill is pd.NaT else fill
    return pd.Series(pd.api.extensions.take(values, places, allow_fill=True, fill_value=fill))


def lag(
    data: Data,
    column: PerRow,
    *,
    groups: Key,
    time: Key,
    periods: int = 1,
    fill: Hashable = np.nan,
    across_gaps: bool | None = None,
) -> pd.Series:
    """A column's value at the same participant's earlier decision point.

    Parameters
    ----------
    data : DataFrame
        Rows in any order.
    column, groups, time : str or array_like
        What to lag, the participant, and the decision point, as the models take them.
    periods : int
        How many decision points to go back; negative values go forward.
    fill : scalar
        The value where there is no such decision point: at the start, and after a gap. In a
        categorical column a new value becomes a category: the lowest, if they are ordered.
    across_gaps : bool, optional
        True takes the participant's previous row, however long ago, and needs no even spacing.
        False takes the row at ``time - periods``, and ``fill`` if there is none. The default is
        False, with a warning if gaps give over 2% of lags your ``fill`` or leave over half
        missing, if the same gap recurs, or if hardly a day has all the slots.

    Returns
    -------
    Series
        On the index of ``data``. A categorical column stays categorical.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = {"id": [1, 1, 1], "day": [1, 2, 4], "mood": [5, 6, 7]}
    >>> mrt.lag(data, "mood", groups="id", time="day").tolist()
    [nan, 5.0, nan]
    >>> mrt.lag(data, "mood", groups="id", time="day", across_gaps=True).tolist()
    [nan, 5.0, 6.0]
    """
    frame = as_frame(data)
    if as_duration(periods) is not None:
        raise DataError(f"lag counts decision points, not {periods!r}. Pass a number as periods.")
    periods = min(check_count("periods", periods, minimum=-(2**53)), 2**53)
    check_choice("across_gaps", across_gaps, [True, False, None])
    source = Column(frame, column, "column")
    locator, times, order = _timeline(frame, groups, time, counting=not across_gaps)
    codes = locator.codes[order]
    shifted = np.arange(len(order)) - periods
    inside = (shifted >= 0) & (shifted < len(order))
    found = by_row = np.where(inside & (codes.take(shifted, mode="clip") == codes), shifted, -1)
    if not across_gaps:
        points = _decision_points(locator, times, order, PREVIOUS_ROW)
        found = _rows_before(codes, points, periods)
        if across_gaps is None and ((found != by_row) & (by_row >= 0)).any():
            _warn_of_gaps(times, found, by_row, fill, _cause_of_gaps(locator, times, order, points))
    earlier = np.full(len(frame), -1)
    earlier[order] = np.where(found < 0, -1, order[found])
    lagged = _take(source.values, earlier, fill)
    if len(order) < len(frame):  # empty rows stay empty, so that models still skip them
        lagged = lagged.where(locator.codes >= 0)
    return lagged.set_axis(frame.index).rename(source.name)


def window_outcome(
    data: Data,
    event: PerRow,
    *,
    groups: Key,
    time: Key,
    delta: int,
    partial: Literal["keep", "blank"] = "keep",
) -> pd.Series:
    """Whether an event happened at any of the decision points t, ..., t + delta - 1.

    Parameters
    ----------
    data : DataFrame
        Rows in any order, unavailable ones included.
    event, groups, time : str or array_like
        The binary event, the participant, and the decision point, as the models take them.
    delta : int
        The window's length. A window stops at the participant's last row. For a window in
        clock time, use :func:`from_log`.
    partial : {"keep", "blank"}
        What becomes of a window that is only partly seen, because it has a gap or a missing
        event. "blank" makes it NaN. "keep" makes it NaN only if no event was seen in it, and so
        keeps too many windows with events for a fit; it warns when that has happened.

    Returns
    -------
    Series
        1.0, 0.0 or NaN, on the index of ``data``.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = {"id": [1, 1, 1, 1], "day": [1, 2, 3, 4], "opened": [0, 1, None, 0]}
    >>> days = {"groups": "id", "time": "day", "delta": 2}
    >>> mrt.window_outcome(data, "opened", **days, partial="blank").tolist()
    [1.0, nan, nan, 0.0]
    """
    frame = as_frame(data)
    in_clock_time = "For a window in clock time, use mrtbinary.from_log."
    if as_duration(delta) is not None:
        raise DataError(f"window_outcome counts decision points, not {delta!r}. {in_clock_time}")
    delta = check_count("delta", delta)
    check_choice("partial", partial, ["keep", "blank"])
    source = Column(frame, event, "event")
    locator, times, order = _timeline(frame, groups, time, counting=True)
    points = _decision_points(locator, times, order, in_clock_time)
    events = source.binary()
    source.refuse_non_binary(events == -2, events != -1, locator)
    events, last = events[order], last_rows(locator.codes[order])

    def within(marked: Array, reach: int) -> Array:
        place = next_marked(marked)
        return (place <= last) & (points[np.minimum(place, last)] - points < reach)

    before_gap = (np.diff(points, append=np.inf) > 1) & (np.arange(len(order)) < last)
    has_event, has_gap = within(events == 1, delta), within(before_gap, delta - 1)
    partly_seen = has_gap | within(events < 0, delta)
    kept = partly_seen & has_event & (partial == "keep")
    blank = partly_seen & ~kept
    cause = _cause_of_gaps(locator, times, order, points) if has_gap.any() else ""
    gaps = (
        f"{times.subject} has gaps in {has_gap.sum():,} of {len(order):,} windows. One step was "
        f"taken to be {times.step_in_words()}.{cause} If no row is missing, {RENUMBER}."
    )
    if kept.any() and blank.any():
        warn(
            f"{source.subject} has {counted(int(kept.sum()), 'partly seen window(s)')} kept for "
            f"holding an event, and {blank.sum():,} left missing for holding none. A fit to this "
            'outcome is biased, with missing="drop" or missing="model" alike. Pass '
            f'partial="blank".{f" Also, {gaps}" if has_gap.any() else ""}'
        )
    elif cause or has_gap.sum() > MOST_LOST * np.count_nonzero(np.arange(len(order)) < last):
        warn(gaps)
    outcome = np.full(len(frame), np.nan)
    outcome[order] = np.where(blank, np.nan, has_event)
    return pd.Series(outcome, index=frame.index, name=source.name)
