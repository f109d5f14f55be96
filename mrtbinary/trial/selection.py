"""Choosing the rows to analyse, and reading everything on them but the covariates."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.errors import DataError
from mrtbinary.estimation.sample import Array
from mrtbinary.trial import doubts, factors
from mrtbinary.trial.assignment import Assignment, likelihood_ratio, received, refuse_outside_unit
from mrtbinary.trial.columns import (
    Column,
    absent,
    distinct,
    is_number,
    parse_flag,
    parse_number,
    plain,
    relabel,
)
from mrtbinary.trial.findings import Finding, Locator, listing
from mrtbinary.trial.record import Counts
from mrtbinary.trial.request import Options, Request
from mrtbinary.trial.timeline import BINARY_REMEDY, arrange, locate, read_time, refuse_missing_ids
from mrtbinary.trial.windows import Windows


@dataclass(frozen=True)
class Survey:
    """What the checks need to know of a partition. It holds no rows."""

    counts: Counts
    levels: Counter[Any]  # of a treatment with several arms
    calibration: Array
    findings: list[Finding]
    numerals: dict[str, set[str]]  # per text column, what the rows in and out of the analysis hold


@dataclass(frozen=True)
class Selection:
    """A partition's analysed rows."""

    survey: Survey
    locator: Locator  # in the caller's order, as are the covariates
    covariates: dict[str, pd.Series]
    order: Array | None  # from the caller's order to the sample's, which all below are in
    ids: pd.Index
    times: Array | None
    unavailable_times: Array | None
    arrays: dict[str, Array]  # the fields of a Sample, but for the two matrices


def _subset(frame: pd.DataFrame, given: Any, locator: Locator) -> Array:
    """A mask, or else index labels as statsmodels takes them."""
    if given is None:
        return np.ones(len(frame), dtype=bool)
    if not isinstance(given, str) and np.ndim(given) == 1:
        values = plain(pd.Series(given))
        flags = values.dtype == bool or (len(values) > 2 and values.dropna().isin([0, 1]).all())
        if (isinstance(given, pd.Index) and values.dtype != bool) or not flags:
            unknown = values[~values.isin(frame.index)]
            if len(unknown) or (values.duplicated().any() or not frame.index.is_unique):
                problem = (
                    f"{listing(unknown)} is not in" if len(unknown) else "labels repeat in it or"
                )
                raise DataError(f"subset: {problem} the data's index. Pass a boolean mask instead.")
            return np.asarray(frame.index.isin(values))
    column = Column(frame, given, "subset")
    flags = column.binary()
    locator.refuse(flags == -2, column.subject, "non-binary value(s)", BINARY_REMEDY, column.values)
    return flags == 1


def _outcome(
    frame: pd.DataFrame, request: Request, rows: Array, locator: Locator
) -> tuple[Column, Array]:
    expression = request.outcome
    inputs = {name: request.column(frame, name, "outcome") for name in expression.columns}
    if expression.bare:
        (column,) = inputs.values()
    else:
        known = rows.copy()
        for name in expression.required:
            known &= ~absent(inputs[name].values)
        values = np.full(len(frame), np.nan, dtype=object)
        if known.any():
            part = locator.take(known)
            data = {n: plain(c.values[known]).set_axis(part.index) for n, c in inputs.items()}
            computed = factors.compute(expression, data, request.outside, part).to_numpy()
            values = values.astype(float) if computed.dtype.kind in "bif" else values
            values[known] = computed
        column = Column(frame, values, f"outcome: {expression.name!r}")
    outcome = column.binary()
    trouble = "non-binary value(s) on available rows"
    locator.refuse(rows & (outcome == -2), column.subject, trouble, BINARY_REMEDY, column.values)
    return column, outcome


def _numerals(values: pd.Series, analysed: Array) -> set[str]:
    """Whether the analysed rows of a text column hold "words", and the other rows "junk"."""
    found = set()
    for name, rows in (("words", analysed), ("junk", ~analysed)):
        if rows.any():
            first = values.iloc[rows.argmax()]
            words = isinstance(first, str) and first.strip() and np.isinf(parse_number(first))
            if words or np.isinf([parse_number(x) for x in distinct(values[rows])[1]]).any():
                found.add(name)
    return found


class _Reader:
    """One partition's columns, and the steps that narrow its rows down."""

    def __init__(self, frame: pd.DataFrame, request: Request) -> None:
        self.frame, self.request, self.options = frame, request, request.options
        self.groups = Column(frame, self.options.groups, "groups")
        self.locator, self.empty = locate(frame, self.groups)
        self.in_subset = _subset(frame, self.options.subset, self.locator) & ~self.empty
        given = self.options.availability
        self.availability = Column(
            frame, 1 if given is None else given, "availability", scalar=True
        )
        self.available = self.availability.binary()
        self.candidates = self.in_subset & (self.available != 0)
        self.assignment = Assignment(frame, self.options)
        self.time = None if self.options.time is None else Column(frame, self.options.time, "time")
        self.times = None
        if self.time is not None:
            steps = self.options.computes_windows
            self.times = read_time(self.time, self.locator, self.candidates, steps)
        self.covariates = {
            name: request.column(frame, name, role)
            for expression, role in request.expressions.items()
            for name in expression.columns
        }
        self.own_weights = None
        if self.options.excursion_weights is not None:
            given = self.options.excursion_weights
            self.own_weights = Column(frame, given, "excursion_weights", scalar=True)

    def refuse_invalid(self) -> None:
        rows, locator = self.candidates, self.locator
        column, bad = self.availability, self.in_subset & (self.available == -2)
        locator.refuse(bad, column.subject, "non-binary value(s)", BINARY_REMEDY, column.values)
        refuse_missing_ids(locator, self.groups, rows)
        self.assignment.check(rows, locator)
        self.assignment.numerator.check(rows, locator)
        if (own := self.own_weights) is not None:
            locator.refuse(
                rows & ((own.numbers() < 0) | (own.numbers() > 1e100)),
                own.subject,
                "negative, infinite or non-numeric value(s) on available rows",
                "Give each row a weight of 0 or more.",
                own.values,
            )

    def complete(self, outcome: Column, outcomes: Array) -> Array:
        """The candidate rows that have every value they need."""
        assignment = self.assignment
        gaps = [(self.availability, self.available < 0), (assignment.column, assignment.arm < 0)]
        if self.options.missing != "model":
            gaps.append((outcome, outcomes < 0))
        if self.time is not None:
            gaps.append((self.time, pd.isna(self.times)))
        numeric = [*assignment.rand_prob.columns, *assignment.numerator.columns, self.own_weights]
        gaps += [(c, np.isnan(c.numbers())) for c in numeric if c is not None and not c.constant]
        required = dict.fromkeys(name for e in self.request.expressions for name in e.required)
        gaps += [(self.covariates[name], absent(self.covariates[name].values)) for name in required]
        rows = self.candidates.copy()
        for column, gap in gaps:
            if self.options.missing != "drop":
                remedy = 'Fill them in, or pass missing="drop" to leave these rows out.'
                if column is outcome:
                    remedy += ' DREMEE(missing="model") corrects for missing outcomes.'
                trouble = "missing value(s) on available rows"
                self.locator.refuse(rows & gap, column.subject, trouble, remedy)
            rows &= ~gap
        return rows

    def windows(self, analysed: Array, outcomes: Array) -> tuple[Array, Array]:
        """W, computed on all rows, and the available rows whose treatment it read."""
        locator, assignment, options = self.locator, self.assignment, self.options
        assert self.time is not None and self.times is not None
        involved = np.zeros(len(locator.ids) + 1, dtype=bool)
        involved[locator.codes[analysed]] = True
        placed = (
            involved[locator.codes] & (self.times == np.round(self.times)) & np.isfinite(self.times)
        )
        order = arrange(locator, placed, self.times, self.time)
        windows = Windows.open(locator, order, analysed, self.time, self.times, options.delta)
        if options.event is not None:
            windows = windows.until_event(Column(self.frame, options.event, "event"), outcomes)
        inside = windows.covered()
        drawn = inside & (self.available != 0)
        assignment.check(drawn, locator)
        given = 0 if options.excursion_policy is None else options.excursion_policy
        policy = Column(self.frame, given, "excursion_policy", scalar=True)
        pi = policy.numbers(parse_flag)
        refuse_outside_unit(policy, pi, drawn, locator, closed=True)
        p = assignment.rand_prob
        gaps = [(self.availability, self.available < 0), (assignment.column, assignment.arm < 0)]
        gaps += zip([policy, *p.columns], np.isnan([pi, *p.values]), strict=True)
        for column, gap in gaps:
            locator.refuse(
                drawn & gap,
                column.subject,
                "missing value(s) inside the windows of other rows",
                "Those rows' weights depend on them. Fill them in, or leave the windows out with "
                "subset=.",
            )
        treated = assignment.arm > 0
        with np.errstate(all="ignore"):  # only the rows checked above are used
            ratio = np.where(treated, pi, 1 - pi) / received(
                p.values, np.maximum(assignment.arm, 0)
            )
        return windows.weights(np.where(drawn, ratio, ~treated)), drawn

    def survey(self, analysed: Array, in_windows: Array, arrays: dict[str, Array]) -> Survey:
        assignment, options = self.assignment, self.options
        unavailable = self.in_subset & ~self.candidates
        # Whether a row is dropped may depend on its treatment, so dropped rows count here.
        drawn = self.candidates & (self.available == 1) & (assignment.arm >= 0)
        chances = assignment.rand_prob.values
        if not assignment.rand_prob.constant:
            drawn &= ~np.isnan(chances).any(axis=0)
            chances = chances[:, drawn]
        treated_anyway = self.locator.find(
            unavailable & (assignment.arm > 0),
            assignment.column.subject,
            "row(s) treated while unavailable",
            "They are left out, and an outcome window that holds one gets no weight. Check that "
            "availability is recorded rightly.",
        )
        left_out = {
            "unavailable": unavailable,
            "missing values": self.candidates & ~analysed,
            "outside the subset": ~self.in_subset & ~self.empty,
            "empty": self.empty,
        }
        arm, window, size = arrays["arm"], arrays["window"], len(arrays["rand_prob"]) + 1
        repeats = 1 if window.strides[0] else len(window)
        window = window if window.strides[0] else window[:1]
        counts = Counts(
            participants=len(arrays["sizes"]),
            rows=len(arm),
            left_out={reason: int(np.count_nonzero(rows)) for reason, rows in left_out.items()},
            arm_rows=np.array([np.count_nonzero(arm == a) for a in range(size)]),
            arm_missing=np.bincount(arm[np.isnan(arrays["outcome"])], minlength=size),
            weighted_rows=repeats * int(np.count_nonzero(window > 0)),
            weight_sum=repeats * float(window.sum()),
            weight_squares=repeats * float(np.square(window).sum()),
        )
        text = {
            name: _numerals(column.values, analysed)
            for name, column in self.covariates.items()
            if not is_number(column.values) and column.values.dtype != "category"
        }
        return Survey(
            counts,
            assignment.levels(analysed | in_windows) if options.several_arms else Counter(),
            doubts.calibration_table(assignment.arm[drawn], chances),
            [treated_anyway] if treated_anyway else [],
            text,
        )


def _position_in_participant(locator: Locator) -> Array:
    return pd.Series(locator.codes).groupby(locator.codes).cumcount().to_numpy()


def select(frame: pd.DataFrame, request: Request) -> Selection:
    """Read one partition of whole participants."""
    options: Options = request.options
    reader = _Reader(frame, request)
    locator, assignment = reader.locator, reader.assignment
    reader.refuse_invalid()
    outcome, outcomes = _outcome(frame, request, reader.candidates, locator)
    analysed = reader.complete(outcome, outcomes)
    places = arrange(locator, analysed, reader.times, reader.time)

    window, in_windows = np.broadcast_to(1.0, len(places)), analysed
    if reader.own_weights is not None:
        window = reader.own_weights.numbers()[places]
    elif options.computes_windows:
        window, in_windows = reader.windows(analysed, outcomes)
        window = window[places]

    in_order = bool((places[1:] > places[:-1]).all())
    rows: Any = slice(None) if len(places) == len(frame) else np.flatnonzero(analysed)
    taken = rows if in_order else places  # a slice spares the copies
    arm, codes, y = assignment.arm[taken], locator.codes[taken], outcomes[taken]
    sizes = np.diff(np.searchsorted(codes, np.arange(len(locator.ids) + 1, dtype=codes.dtype)))
    p, numerator = assignment.rand_prob.at(places), assignment.numerator.at(places)
    with np.errstate(over="ignore"):  # the solver reports equations that are not finite
        weight = likelihood_ratio(numerator, p, arm)
        weight *= window
    arrays = {
        "sizes": sizes[sizes > 0],
        "outcome": y.astype(float),
        "arm": arm,
        "rand_prob": p,
        "numerator_prob": numerator,
        "window": window,
        "weight": weight,
    }
    arrays["outcome"][y < 0] = np.nan
    times = reader.times
    if times is None and not all(column.constant for column in assignment.numerator.columns):
        times = _position_in_participant(locator)  # a stand-in, for the check on p~ alone
    part = locator.take(rows)
    unavailable = reader.in_subset & ~reader.candidates
    return Selection(
        survey=reader.survey(analysed, in_windows, arrays),
        locator=part,
        covariates={
            name: relabel(plain(column.values.iloc[rows]), part.index)
            for name, column in reader.covariates.items()
        },
        order=None if in_order else (np.cumsum(analysed) - 1)[places],
        ids=locator.ids[sizes > 0],
        times=None if times is None else times[places],
        unavailable_times=None if reader.times is None else reader.times[unavailable],
        arrays=arrays,
    )
