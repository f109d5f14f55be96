"""A log's events by participant and day, beside the days that have decision points."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mrtbinary.errors import DataError
from mrtbinary.preparation.derived.events import Events, check_shared_names, one_time_column
from mrtbinary.preparation.derived.log_checks import warn_of_strangers
from mrtbinary.preparation.timing.time_spans import DURATIONS, ZONED, Timestamps
from mrtbinary.preparation.timing.timeline import participants
from mrtbinary.type_hints import PerRow

MOST_DAYS = 3660


def daily_events(
    frame: pd.DataFrame,
    log: pd.DataFrame,
    groups: str | Sequence[str],
    time: PerRow,
    log_time: PerRow | None,
) -> tuple[pd.DataFrame, int]:
    """Events by participant (rows) and day of the trial (columns); and how many lie outside it.

    A day with neither an event nor a decision point is NaN. The columns' name describes the days.
    """
    column = one_time_column(frame, time, "time")
    check_shared_names(groups, time if log_time is None else "")
    trial = participants(frame, groups)
    decisions = Timestamps(column, trial.codes >= 0, trial)
    if not decisions.known.any():
        raise DataError(f"{column.subject} has no decision point to draw. Pass its timestamps.")
    events = Events(log, groups, time if log_time is None else log_time, trial.ids, decisions)
    warn_of_strangers(events)
    decided = decisions.dates(decisions.microseconds[decisions.known])
    first, width = decided.min(), np.ptp(decided) + 1
    if width > MOST_DAYS:
        raise DataError(
            f"{column.subject} spans {width:,} days, too many to draw. Look for wrong dates among "
            "the earliest and the latest, or pass the rows of a shorter period."
        )
    logged = decisions.dates(events.at(slice(None))) - first
    inside = (logged >= 0) & (logged < width)
    cells = np.repeat(np.arange(len(trial.ids)), events.sizes) * width + logged
    counts = np.bincount(cells[inside], minlength=len(trial.ids) * width).reshape(-1, width)
    shown = counts > 0
    shown[trial.codes[decisions.known], decided - first] = True
    days = np.arange(first, first + width)
    if decisions.kind == DURATIONS:
        columns = pd.Index(days, name="Day")
    else:
        zone = f" ({decisions.zone})" if decisions.kind == ZONED else ""
        columns = pd.Index(days.astype("M8[D]"), name=f"Date{zone}")
    table = pd.DataFrame(np.where(shown, counts, np.nan), trial.ids, columns)
    return table, int(np.sum(~inside))
