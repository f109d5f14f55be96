"""Building the records that a fit keeps: of its design, its window and the rows left out."""

from __future__ import annotations

from collections.abc import Hashable
from typing import cast

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from mrtbinary.arrays import Array
from mrtbinary.estimation.basis import Basis
from mrtbinary.preparation.columns.keys import key_names
from mrtbinary.preparation.formulas.matrix import Matrix
from mrtbinary.preparation.record.design import Counts, Design
from mrtbinary.preparation.record.left_out import REASONS, LeftOut
from mrtbinary.preparation.record.window import Window
from mrtbinary.preparation.timing.datetimes import microseconds
from mrtbinary.preparation.trial.reader import Reader
from mrtbinary.preparation.trial.request import Request
from mrtbinary.preparation.trial.window_options import WindowOptions


def record_design(
    request: Request,
    arms: tuple[Hashable, ...],
    counts: Counts,
    controls: Matrix,
    moderators: Matrix,
    mediators: Matrix | None,
    basis: Basis,
    rows_per_draw: int,
) -> Design:
    options, scale = request.options, request.kind.scale
    return Design(
        outcome=request.outcome.name,
        treatment=options.treatment_name,
        groups=options.name("groups"),
        time=None if options.time is None else options.name("time") or "Decision point",
        arms=arms,
        named_arms=options.several_arms,
        formulas=request.formulas,
        controls=controls,
        moderators=moderators,
        caller_objects=request.caller_objects,
        basis=basis,
        counts=counts,
        numerator=options.numerator_sources(),
        window=record_window(options),
        weights=None if options.weights is None else options.name("weights") or "supplied",
        clusters=None if options.clusters is None else options.name("clusters") or "cluster",
        scale=scale if counts.non_binary_rows else scale.for_binary_outcome(),
        distal=request.kind.distal,
        mediator=options.mediator_formula and options.mediator_formula.strip(" ~"),
        mediator_names=() if mediators is None else mediators.names,
        id_columns=(*key_names(options.groups), *key_names(options.clusters)),
        rows_per_draw=rows_per_draw,
    )


def record_window(options: WindowOptions) -> Window | None:
    supplied, delta, policy = (
        options.excursion_weights is not None,
        options.delta,
        options.excursion_policy,
    )
    if not (supplied or options.has_window):
        return None
    is_duration = isinstance(delta, pd.Timedelta)
    per_row = is_list_like(policy) or isinstance(policy, str)
    return Window(
        decision_points=delta if isinstance(delta, int) and delta > 1 else None,
        microseconds=int(microseconds(delta)) if is_duration else None,
        until=options.name("delta") or "" if options.in_clock_time and not is_duration else None,
        policy=options.name("excursion_policy") or ""
        if per_row
        else float(cast(float, policy or 0)),
        per_decision=options.per_decision,
        supplied=supplied,
        column=options.name("excursion_weights"),
    )


def record_left_out(
    reader: Reader, rows: Array, complete: Array, firsts: tuple[Array, Array]
) -> LeftOut:
    """The record of the rows that are not analysed, each with its reason.

    ``firsts`` are the places of each analysed participant's first row, and each unit's.
    """
    in_subset, candidate = reader.in_subset[rows], reader.candidates[rows]
    reasons = REASONS + tuple(reader.options.exclusions)
    # A row counts under the first that holds.
    conditions = {
        "empty": reader.empty[rows],
        **{
            name: marked[rows]
            for name, marked in zip(reader.options.exclusions, reader.excluded, strict=True)
        },
        "outside the subset": ~in_subset,
        "unavailable": ~candidate,
        "missing values": ~complete[rows],
        "zero weight": candidate,
    }
    arm, rand_prob = reader.assignment.arm[rows], reader.assignment.rand_prob.at(rows)
    available = reader.available[rows]
    known = (available == 1) & (arm >= 0) & ~np.isnan(rand_prob).any(axis=0)
    participants = reader.locator.codes
    units = participants if reader.clusters is None else reader.clusters.sorted()[0]
    return LeftOut(
        places=rows,
        reason=np.select(list(conditions.values()), list(map(reasons.index, conditions))).astype(
            np.int8
        ),
        arm=arm,
        rand_prob=rand_prob,
        randomized=candidate & known,
        outcome_missing=np.isnan(reader.outcome[rows]),
        participant=participants[rows],
        unit=units[rows],
        analysed_participants=participants[firsts[0]],
        analysed_units=units[firsts[1]],
        exclusions=tuple(reader.options.exclusions),
        user_weight=None if reader.weights is None else reader.weights.numbers()[rows],
        available=available,
    )
