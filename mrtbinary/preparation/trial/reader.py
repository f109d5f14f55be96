"""Reading one partition's columns, and refusing values that no trial could have."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.preparation.columns.column import Column
from mrtbinary.preparation.columns.dtypes import is_missing, parse_flag
from mrtbinary.preparation.columns.keys import Ids
from mrtbinary.preparation.columns.messages import Locator
from mrtbinary.preparation.formulas.evaluation import evaluate_column
from mrtbinary.preparation.formulas.parsing import Expression
from mrtbinary.preparation.timing.clock import Times
from mrtbinary.preparation.timing.timeline import locate, refuse_missing_ids
from mrtbinary.preparation.trial.arms import PARTLY_POSSIBLE, Assignment, GapsByArm, refuse_lost_arm
from mrtbinary.preparation.trial.options import ModelSpec
from mrtbinary.preparation.trial.request import Request
from mrtbinary.preparation.trial.row_matching import doubt_values_per_participant, read_mask

Gap = tuple[Column | Ids | Times, Array]  # a column, and the rows where it is missing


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
            known &= ~is_missing(inputs[name].values)
        values = np.full(len(frame), np.nan, dtype=object)
        if known.any():
            part = locator.take(known)
            data = {name: column.on_rows(known, part.index) for name, column in inputs.items()}
            factor, computed = evaluate_column(expression, data, request.caller_objects, part)
            request.refuse_learning_on_partitions(factor)
            values = values.astype(float) if computed.dtype.kind in "bif" else values
            values[known] = computed
        column = Column(frame, values, f"outcome: {expression.name!r}")
    return column, _outcome_values(column, request.kind, rows, locator)


def _outcome_values(column: Column, kind: ModelSpec, rows: Array, locator: Locator) -> Array:
    """The outcome as floats, NaN where missing. Invalid values on ``rows`` are refused."""
    outcome = column.numbers(parse_flag)
    any_number = "DRWCLS" if kind.learned_controls else "WCLS"
    any_number = 'scale="difference"' if kind.distal else any_number
    if kind.scale.binary:
        bad = rows & (outcome != 0) & (outcome != 1) & ~np.isnan(outcome)
        advice = f'For a count use EMEE(outcome_type="count"), and for any number {any_number}.'
        column.refuse_non_binary(bad, rows, locator, " on available rows", advice)
        return outcome
    trouble, remedy = "infinite or non-numeric outcome(s)", "Convert the column to numbers."
    locator.refuse(rows & (np.abs(outcome) > 1e100), column.subject, trouble, remedy, column.values)
    if kind.scale.outcome == "count":
        remedy = f"If they mark missing values, make them NaN. For any number, use {any_number}."
        locator.refuse(rows & (outcome < 0), column.subject, "negative count(s)", remedy, outcome)
    return outcome


class Reader:
    """One partition's columns, read and checked in the roles that the request gives them.

    ``randomized`` marks the available rows that are in the subset and not excluded. ``candidates``
    are those to analyse if they are complete: for a distal effect, unavailable ones too.
    """

    def __init__(self, frame: pd.DataFrame, request: Request) -> None:
        self.frame, self.request, self.options = frame, request, request.options
        self.groups = Ids(frame, self.options.groups, "groups")
        self.locator, self.empty = locate(frame, self.groups)
        self.excluded = [
            read_mask(frame, mask, self.locator, f"exclude[{reason!r}]")
            for reason, mask in self.options.exclusions.items()
        ]
        self.in_subset = ~self.empty
        if self.options.subset is not None:
            self.in_subset &= read_mask(frame, self.options.subset, self.locator, "subset")
        for marked in self.excluded:
            self.in_subset &= ~marked
        given = self.options.availability
        self.availability = Column(
            frame, 1 if given is None else given, "availability", scalar=True
        )
        self.available = self.availability.binary()
        self.randomized = self.in_subset & (self.available != 0)
        self.candidates = self.in_subset if self.request.kind.distal else self.randomized
        self.assignment = Assignment(frame, self.options)
        self.time = self.times = None
        if self.options.time is not None:
            self.time = Times(frame, self.options.time, request.clock)
            self.time.check(self.locator, self.candidates, self.options.computes_windows)
            self.times = self.time.positions
        self.covariates = {
            name: request.column(frame, name, role)
            for expression, role in request.expressions.items()
            for name in expression.columns
        }
        self.own_weights = self._optional("excursion_weights")
        self.weights = self._optional("weights")
        given = self.options.clusters
        self.clusters = None if given is None else Ids(frame, given, "clusters")
        doubt_values_per_participant(self.options, self.locator)
        self._refuse_invalid()
        self.outcome_column, self.outcome = _outcome(frame, request, self.candidates, self.locator)

    def turns(self, rows: Array | slice = slice(None)) -> Array:
        """Each row's number within its participant, from 0: by time, or else as given."""
        codes = self.locator.codes[rows]
        if self.times is None:
            return pd.Series(codes).groupby(codes).cumcount().to_numpy()
        ranks = pd.Series(self.times[rows]).groupby(codes).rank(method="first")
        return ranks.fillna(0).to_numpy(np.int64) - 1

    def _optional(self, keyword: str) -> Column | None:
        given = getattr(self.options, keyword)
        return None if given is None else Column(self.frame, given, keyword, scalar=True)

    def _refuse_invalid(self) -> None:
        rows, locator = self.candidates, self.locator
        bad = self.in_subset & (self.available == -2)
        self.availability.refuse_non_binary(bad, self.in_subset, locator)
        refuse_missing_ids(locator, self.groups, rows)
        self.assignment.check(self.randomized, locator)
        self.assignment.numerator.check(self.randomized, locator)
        for own in filter(None, [self.own_weights, self.weights]):
            unusable = (own.numbers() < 0) | (own.numbers() > 1e100)
            locator.refuse(
                rows & (unusable | (own.constant and np.isnan(own.numbers()))),
                own.subject,
                "negative, infinite or non-numeric value(s) on available rows",
                "Give each row a weight of 0 or more.",
                own.values,
            )

    def complete_rows(self) -> tuple[Array, GapsByArm]:
        """The candidate rows with every value they need, and counts of missing values by arm."""
        rows = self.candidates.copy()
        if self.options.missing != "drop":
            self.locator.refuse(
                rows & (self.available < 0),
                self.availability.subject,
                "missing value(s)",
                "If a blank means that the row was not randomized, fill it with 0; or pass "
                'missing="drop" to leave these rows out.',
            )
        gaps = self._gaps_on_every_row()
        gaps += [(column, gap & self.randomized) for column, gap in self._gaps_if_randomized()]
        gaps = [(column, gap) for column, gap in gaps if gap.any()]
        by_arm = self.assignment.count_gaps(self.randomized, {c.subject: gap for c, gap in gaps})
        if not self.request.partitioned:  # a partition cannot speak for a whole arm
            refuse_lost_arm(by_arm)
        for column, gap in gaps:
            if self.options.missing != "drop" and (rows & gap).any():
                self._refuse_missing(column, rows & gap)
            rows &= ~gap
        return rows, by_arm

    def _missing_covariates(self, expressions: Iterable[Expression]) -> list[Gap]:
        required = dict.fromkeys(name for e in expressions for name in e.required)
        return [(self.covariates[n], is_missing(self.covariates[n].values)) for n in required]

    def _gaps_on_every_row(self) -> list[Gap]:
        gaps: list[Gap] = [(self.availability, self.available < 0)]
        if self.clusters is not None:
            gaps.append((self.clusters, self.clusters.missing()))
        if self.options.missing != "model":
            gaps.append((self.outcome_column, np.isnan(self.outcome)))
        if self.time is not None:
            gaps.append((self.time, pd.isna(self.times)))
        weights = filter(None, [self.own_weights, self.weights])
        gaps += [(c, np.isnan(c.numbers())) for c in weights if not c.constant]
        return gaps + self._missing_covariates(self.request.moderator_expressions)

    def _gaps_if_randomized(self) -> list[Gap]:
        assignment, moderators = self.assignment, self.request.moderator_expressions
        chances = [*assignment.rand_prob.columns, *assignment.numerator.columns]
        return [
            (assignment.column, assignment.arm < 0),
            *((c, np.isnan(c.numbers())) for c in chances if not c.constant),
            *self._missing_covariates(e for e in self.request.expressions if e not in moderators),
        ]

    def _refuse_missing(self, column: Column | Ids | Times, rows: Array) -> None:
        remedy = 'Fill them in, or pass missing="drop" to leave these rows out.'
        trouble = "missing value(s) on available rows"
        if column is self.outcome_column and self.request.kind.distal:
            trouble = "missing value(s)"
        elif column is self.outcome_column:
            model = "DREMEE" if self.request.kind.scale.binary else "DRWCLS"
            remedy += f' {model}(missing="model") corrects for missing outcomes.'
        elif self.options.several_arms and column in self.assignment.rand_prob.columns:
            remedy += f" {PARTLY_POSSIBLE}"
        elif (rows & ~self.randomized).any():
            trouble = "missing value(s)"
            remedy = (
                "Unavailable rows count in a distal effect, so fill them in; or pass subset= the "
                "availability column, for the effect among the available."
            )
        elif column in self._controls_alone():
            if self.options.missing == "model":  # "drop" would leave the outcomes unmodelled
                remedy = "Fill them in, or leave these rows out with subset=."
            remedy += (
                " A control can keep its rows: fill the gaps with a constant, and add an indicator "
                'of them, as in "x.fillna(0) + x.isna()". For labels, make the gaps a level.'
            )
        self.locator.refuse(rows, column.subject, trouble, remedy)

    def _controls_alone(self) -> list[Column]:
        """The columns that the controls read, and no moderator or mediator does."""
        controls, others = (
            {name for term in terms for expression in term for name in expression.columns}
            for terms in (self.request.controls, self.request.moderators + self.request.mediators)
        )
        return [column for name, column in self.covariates.items() if name in controls - others]
