"""Reading one partition's columns, and refusing values that no trial could have."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.columns.column import BINARY_REMEDY, Column
from mrtbinary.columns.dtypes import as_plain_dtype, is_missing
from mrtbinary.columns.messages import Locator, listing
from mrtbinary.errors import DataError
from mrtbinary.formulas.evaluation import evaluate_column
from mrtbinary.parts import Array
from mrtbinary.trial.arms import Assignment
from mrtbinary.trial.request import Request
from mrtbinary.trial.timeline import locate, read_time, refuse_missing_ids


def _subset(frame: pd.DataFrame, given: Any, locator: Locator) -> Array:
    """A mask, or else index labels as statsmodels takes them."""
    if given is None:
        return np.ones(len(frame), dtype=bool)
    if not isinstance(given, str) and np.ndim(given) == 1:
        values = as_plain_dtype(pd.Series(given))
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
    outcome = column.binary()
    trouble = "non-binary value(s) on available rows"
    locator.refuse(rows & (outcome == -2), column.subject, trouble, BINARY_REMEDY, column.values)
    return column, outcome


class Reader:
    """One partition's columns. ``candidates`` are the available rows in the subset."""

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
        self._refuse_invalid()
        self.outcome_column, self.outcome = _outcome(frame, request, self.candidates, self.locator)

    def _refuse_invalid(self) -> None:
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

    def complete_rows(self) -> Array:
        """The candidate rows that have every value they need."""
        assignment = self.assignment
        gaps = [(self.availability, self.available < 0), (assignment.column, assignment.arm < 0)]
        if self.options.missing != "model":
            gaps.append((self.outcome_column, self.outcome < 0))
        if self.time is not None:
            gaps.append((self.time, pd.isna(self.times)))
        numeric = [*assignment.rand_prob.columns, *assignment.numerator.columns, self.own_weights]
        gaps += [(c, np.isnan(c.numbers())) for c in numeric if c is not None and not c.constant]
        required = dict.fromkeys(name for e in self.request.expressions for name in e.required)
        gaps += [
            (self.covariates[name], is_missing(self.covariates[name].values)) for name in required
        ]
        rows = self.candidates.copy()
        for column, gap in gaps:
            if self.options.missing != "drop":
                remedy = 'Fill them in, or pass missing="drop" to leave these rows out.'
                if column is self.outcome_column:
                    remedy += ' DREMEE(missing="model") corrects for missing outcomes.'
                trouble = "missing value(s) on available rows"
                self.locator.refuse(rows & gap, column.subject, trouble, remedy)
            rows &= ~gap
        return rows
