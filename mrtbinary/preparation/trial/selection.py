"""Choosing the rows to analyse, and gathering everything on them but the design matrices."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array, is_stored_once
from mrtbinary.estimation.sample import Sample
from mrtbinary.preparation.columns.column import Column
from mrtbinary.preparation.columns.dtypes import (
    factorize,
    fingerprint,
    hash_rows,
    is_number,
    parse_number,
)
from mrtbinary.preparation.columns.messages import Locator
from mrtbinary.preparation.record.design import Counts
from mrtbinary.preparation.record.left_out import LeftOut
from mrtbinary.preparation.timing.timeline import arrange
from mrtbinary.preparation.trial.arms import GapsByArm, likelihood_ratio
from mrtbinary.preparation.trial.clusters import order_by_cluster
from mrtbinary.preparation.trial.distal import complete_distal_rows
from mrtbinary.preparation.trial.reader import Reader
from mrtbinary.preparation.trial.recording import record_left_out
from mrtbinary.preparation.trial.request import Request
from mrtbinary.preparation.trial.shared_draws import Grouping, group_draws
from mrtbinary.preparation.trial.unavailable import Unavailable, find_unavailable
from mrtbinary.preparation.trial.windows import window_weights


@dataclass(frozen=True)
class Selection:
    """A partition's analysed rows."""

    locator: Locator  # in the caller's order, as are the covariates
    covariates: dict[str, pd.Series]  # on the available rows
    available: Array | None  # which those are, if a distal effect keeps others too
    moderators: dict[str, pd.Series]  # their columns, on all the rows
    order: Array | None  # from the caller's order to the sample's, which the next six are in
    sample: Sample  # without its controls and moderators
    ids: pd.Index
    participant_sizes: Array
    cluster_ids: pd.Index | None
    times: Array | None
    turns: Array | None  # see Reader.turns; only to check a p~ that varies
    unavailable_times: Array | None
    instants: Array | None  # if time is one column of timestamps
    zoned: bool
    counts: Counts
    arm_levels: Counter[Hashable]  # rows per label, of a treatment with several arms
    text_kinds: set[tuple[str, str]]  # see _text_kinds
    left_out: LeftOut
    in_windows: Array  # which of the rows left out a window weight reads
    gaps: GapsByArm
    unavailable: Unavailable
    groupings: list[Grouping]


def _text_kinds(columns: dict[str, Column], analysed: Array) -> set[tuple[str, str]]:
    """(column, "words") where analysed rows hold text that is no number; "junk" where others do."""
    found = set()
    for name, column in columns.items():
        values = column.values
        if is_number(values) or values.dtype == "category":
            continue
        for kind, rows in (("words", analysed), ("junk", ~analysed)):
            if not rows.any():
                continue
            first = values.iloc[rows.argmax()]
            words = isinstance(first, str) and first.strip() and np.isinf(parse_number(first))
            if words or np.isinf([parse_number(x) for x in factorize(values[rows])[1]]).any():
                found.add((name, kind))
    return found


def _count(
    sample: Sample,
    left_out: LeftOut,
    ids: pd.Index,
    sizes: Array,
    times: Array | None,
    request: Request,
) -> Counts:
    def by_participant(values: Array) -> int:
        totals = np.add.reduceat(values, np.cumsum(sizes) - sizes, dtype=float)
        return fingerprint(totals, earlier=id_hashes)

    id_hashes = hash_rows(*map(ids.get_level_values, range(ids.nlevels)))
    window, repeats, arms = sample.window_weight, 1, range(sample.n_arms + 1)
    if is_stored_once(window):
        window, repeats = window[:1], len(window)
    missing = np.flatnonzero(np.isnan(sample.outcome) if request.options.missing == "model" else [])
    non_binary = 0
    if not request.kind.scale.binary:  # or else the reader has refused them
        non_binary = int(np.count_nonzero((sample.outcome != 0) & (sample.outcome != 1)))
        non_binary -= len(missing)
    return Counts(
        participants=len(ids),
        clusters=len(sample.sizes),
        non_binary_rows=non_binary,
        rows=sample.n_rows,
        left_out={
            reason: int(np.count_nonzero(left_out.because(reason))) for reason in left_out.reasons
        },
        excluded={reason: left_out.participants_with(reason) for reason in left_out.exclusions},
        arm_rows=np.array([np.count_nonzero(sample.arm == a) for a in arms]),
        arm_missing=np.bincount(sample.arm[missing], minlength=len(arms)),
        weighted_rows=repeats * int(np.count_nonzero(window > 0)),
        weight_sum=repeats * float(window.sum()),
        weight_squares=repeats * float(np.square(window).sum()),
        participants_fingerprint=fingerprint(sizes, earlier=id_hashes),
        times_fingerprint=0 if times is None else by_participant(times.astype(float, copy=False)),
        arms_fingerprint=by_participant(sample.arm),
    )


def _sample(
    reader: Reader, places: Array, taken: Array | slice, sizes: Array, window: Array
) -> Sample:
    """The rows at ``places``. ``taken`` is the same ones, as a slice if that spares copies."""
    assignment = reader.assignment
    arm, outcome = assignment.arm[taken], reader.outcome[taken]
    if isinstance(taken, slice):
        outcome = outcome.copy()  # the caller may change their table
    rand_prob, numerator = assignment.rand_prob.at(places), assignment.numerator.at(places)
    if not (randomized := reader.randomized[taken]).all():  # a distal effect keeps the others
        window = randomized * 1.0
        arm, rand_prob = arm * randomized, np.where(randomized, rand_prob, 0)
    with np.errstate(over="ignore"):  # the solver reports equations that are not finite
        weight = likelihood_ratio(numerator, rand_prob, arm)
        weight *= window
    no_columns = np.empty((0, len(places)))
    return Sample(
        sizes=sizes,
        controls=no_columns,
        moderators=no_columns,
        outcome=outcome,
        arm=arm,
        rand_prob=rand_prob,
        numerator_prob=numerator,
        window_weight=window,
        treatment_weight=weight,
        user_weight=None if reader.weights is None else reader.weights.numbers()[places],
    )


def _on_rows(
    columns: dict[str, Column], rows: Array | slice, index: pd.Index
) -> dict[str, pd.Series]:
    return {name: column.on_rows(rows, index) for name, column in columns.items()}


def select_rows(frame: pd.DataFrame, request: Request) -> Selection:
    """Read one partition of whole participants."""
    reader = Reader(frame, request)
    locator = reader.locator
    complete, gaps = complete_distal_rows(reader) if request.kind.distal else reader.complete_rows()
    analysed = complete
    if reader.weights is not None:
        analysed = complete & (reader.weights.numbers() > 0)
    places = arrange(locator, analysed, reader.time)
    cluster_ids = cluster_sizes = None
    if reader.clusters is not None:
        places, cluster_ids, cluster_sizes = order_by_cluster(reader.clusters, locator, places)

    window, in_windows = np.broadcast_to(1.0, len(places)), analysed
    if reader.own_weights is not None:
        window = reader.own_weights.numbers()[places]
    elif request.options.computes_windows:
        window, in_windows = window_weights(reader, analysed)
        window = window[places]

    in_order = bool((places[1:] > places[:-1]).all())
    rows: Array | slice = slice(None)
    if len(places) < len(frame):
        rows = places if in_order else np.flatnonzero(analysed)
    part, taken = locator.take(rows), rows if in_order else places
    codes = part.codes if in_order else locator.codes[places]
    starts = np.flatnonzero(np.append(True, codes[1:] != codes[:-1])[: len(codes)])
    sizes = np.diff(starts, append=len(codes))
    sample = _sample(
        reader, places, taken, sizes if cluster_sizes is None else cluster_sizes, window
    )
    others = np.flatnonzero(~analysed)
    left_out = record_left_out(reader, others, complete, (places[starts], places[sample.starts]))
    ids, times = locator.ids[codes[starts]], None if reader.times is None else reader.times[places]
    numerator_varies = not all(x.constant for x in reader.assignment.numerator.columns)
    unavailable_times = None
    if reader.times is not None:
        unavailable_times = reader.times[others[left_out.because("unavailable")]]
    moderating = {n: reader.covariates[n] for e in request.moderator_expressions for n in e.columns}
    others_read = {n: column for n, column in reader.covariates.items() if n not in moderating}
    available = analysed & reader.randomized
    counts = _count(sample, left_out, ids, sizes, times, request)
    moments = None if reader.time is None or reader.time.slots else reader.time.moments
    if request.kind.distal:
        lost = left_out.because("missing values") & left_out.outcome_missing
        counts = replace(counts, without_outcome=len(np.unique(left_out.participant[lost])))
    if keeps_unavailable := np.count_nonzero(available) < len(places):
        covariates = _on_rows(reader.covariates, available, locator.index[available])
        moderators = _on_rows(moderating, rows, part.index)
    else:
        covariates = _on_rows(reader.covariates, rows, part.index)
        moderators = {name: covariates[name] for name in moderating}
    return Selection(
        locator=part,
        covariates=covariates,
        available=available[rows] if keeps_unavailable else None,
        moderators=moderators,
        order=None if in_order else (np.cumsum(analysed) - 1)[places],
        sample=sample,
        ids=ids,
        participant_sizes=sizes,
        cluster_ids=cluster_ids,
        times=times,
        turns=reader.turns()[places] if numerator_varies else None,
        unavailable_times=unavailable_times,
        instants=None if moments is None else moments.utc[places],
        zoned=moments is not None and bool(np.any(moments.zoned)),
        counts=counts,
        arm_levels=reader.assignment.levels(analysed | (in_windows & (reader.available != 0))),
        text_kinds=_text_kinds(moderating, analysed) | _text_kinds(others_read, available),
        left_out=left_out,
        in_windows=in_windows[others],
        gaps=gaps,
        unavailable=find_unavailable(reader, in_windows),
        groupings=group_draws(reader),
    )
