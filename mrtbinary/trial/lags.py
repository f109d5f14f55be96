"""New columns that follow each participant's decision points: lags and window outcomes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.columns.column import Column, as_frame
from mrtbinary.columns.keys import Ids
from mrtbinary.columns.messages import Locator
from mrtbinary.errors import check_count
from mrtbinary.parts import Array, Parts
from mrtbinary.trial.clock import Times, learn_clock
from mrtbinary.trial.timeline import arrange, last_rows, locate, next_marked, refuse_missing_ids


def _timeline(frame: pd.DataFrame, groups: Any, time: Any) -> tuple[Locator, Array, Array]:
    """The rows by participant and time, and the number of each one's decision point."""
    ids, times = (
        Ids(frame, groups, "groups"),
        Times(frame, time, learn_clock(Parts(frame), groups, time)),
    )
    locator, empty = locate(frame, ids)
    refuse_missing_ids(locator, ids, ~empty)
    times.check(locator, ~empty, counting=True)
    remedy = "Fill in the decision point, or remove these rows."
    locator.refuse(~empty & ~times.countable(), times.subject, "missing value(s)", remedy)
    order = arrange(locator, ~empty, times)
    ticks, uneven = times.ticks(order, locator.codes)
    times.refuse_uneven(locator, np.isin(np.arange(len(frame)), order[uneven]))
    return locator, order, ticks


def lag(
    data: Any, column: Any, *, groups: Any, time: Any, periods: int = 1, fill: Any = np.nan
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
        The binary event, the participant, and the decision point, as the models take them.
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
    source.refuse_non_binary(events == -2, events != -1, locator)
    events, last = events[order], last_rows(locator.codes[order])

    def within(marked: Array, reach: int) -> Array:
        place = next_marked(marked)
        return (place <= last) & (times[np.minimum(place, last)] - times < reach)

    before_gap = (np.diff(times, append=np.inf) > 1) & (np.arange(len(order)) < last)
    unknown = within(events < 0, delta) | within(before_gap, delta - 1)
    out = np.full(len(frame), np.nan)
    out[order] = np.where(within(events == 1, delta), 1.0, np.where(unknown, np.nan, 0.0))
    return pd.Series(out, index=frame.index, name=source.name)
