"""A log's events in each arm, by the time since the decision."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.estimation.estimators.risks import outcome_weights
from mrtbinary.preparation.columns.column import Column
from mrtbinary.preparation.columns.messages import Locator
from mrtbinary.preparation.derived.events import Events
from mrtbinary.preparation.derived.log_checks import warn_of_distant_events
from mrtbinary.preparation.record.design import Design, Trial
from mrtbinary.preparation.timing.time_spans import Timestamps
from mrtbinary.type_hints import PerRow


def _decisions(design: Design, trial: Trial) -> Timestamps:
    if trial.instants is None:
        raise DataError(
            "event_times needs each decision point's timestamp. Build the model from a DataFrame, "
            "with time= one column of timestamps."
        )
    if None in trial.ids.names:
        raise DataError("event_times finds the log's ids by name. Pass groups= a column's name.")
    times = pd.Series(trial.instants, name=design.time)
    frame = (times.dt.tz_localize("UTC") if trial.zoned else times).to_frame()
    every_row = np.ones(len(frame), dtype=bool)
    return Timestamps(Column(frame, design.time, "time"), every_row, Locator.of(frame.index))


def event_rates(
    design: Design,
    trial: Trial,
    log: pd.DataFrame,
    log_time: PerRow | None,
    value: PerRow | None,
    edges: Array,
) -> Array:
    """Each arm's mean count or sum of events, in bins of the time since the decision.

    The shape is (arms, bins), and ``edges`` are in microseconds. A bin holds its start and not its
    end, and leaves out a decision whose sum there is unknown.
    """
    decisions, sample = _decisions(design, trial), trial.sample
    log_time = design.time if log_time is None else log_time
    events = Events(log, list(trial.ids.names), log_time, trial.ids, decisions)
    rows = sample.randomized
    codes = trial.participant_of_row[rows]
    times, sample = decisions.microseconds[rows], replace(sample.only(rows), pseudo_outcomes=None)
    warn_of_distant_events(events, codes, times + edges[0], times + edges[-1])
    weights = outcome_weights(sample) * (1 if sample.user_weight is None else sample.user_weight)

    amounts = np.ones(len(events.rows)) if value is None else events.amounts(value)
    totals, gaps = (np.append(0, np.cumsum(x)) for x in (np.nan_to_num(amounts), np.isnan(amounts)))
    rates, stops = [], events.index.first_from(codes, times + edges[0])
    for edge in edges[1:]:
        starts, stops = stops, events.index.first_from(codes, times + edge)
        known = weights * (gaps[stops] == gaps[starts])
        with np.errstate(invalid="ignore"):
            rates.append(known @ (totals[stops] - totals[starts]) / known.sum(axis=1))
    return np.transpose(rates)
