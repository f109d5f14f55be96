"""What the analyst asked for, from formulas or from arrays, before any row is read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.column import Column, aligned_by_index
from mrtbinary.preparation.columns.dtypes import as_plain_dtype
from mrtbinary.preparation.columns.messages import listing
from mrtbinary.preparation.formulas.caller_namespace import CallerObjects, Environment
from mrtbinary.preparation.formulas.factor import Factor
from mrtbinary.preparation.formulas.parsing import Expression, FormulaTerm, Scope, parse_terms
from mrtbinary.preparation.formulas.size import MAX_COEFFICIENTS, too_many_coefficients
from mrtbinary.preparation.timing.clock import Clock
from mrtbinary.preparation.trial.options import ModelSpec, Options


@dataclass(frozen=True)
class Request:
    """The analysis that was asked for: its outcome, the terms of its formulas, and its options."""

    outcome: Expression
    controls: list[FormulaTerm]
    moderators: list[FormulaTerm]
    options: Options
    kind: ModelSpec
    caller_objects: CallerObjects = field(default_factory=CallerObjects)
    per_row: dict[str, Any] = field(default_factory=dict)
    formulas: tuple[str, str] | None = None  # None for a model built from arrays
    partitioned: bool = False
    clock: Clock = field(default_factory=Clock)
    mediators: list[FormulaTerm] = field(default_factory=list)

    @property
    def expressions(self) -> dict[Expression, str]:
        """Each expression on a right-hand side, with the argument that it first appears in."""
        roles = ("formula", "moderator_formula") if self.formulas else ("exog", "exog_moderator")
        found: dict[Expression, str] = {}
        sides = self.controls, self.moderators, self.mediators
        for role, terms in zip([*roles, "mediator_formula"], sides, strict=True):
            for term in terms:
                for expression in term:
                    found.setdefault(expression, role)
        return found

    @property
    def moderator_expressions(self) -> list[Expression]:
        return [expression for term in self.moderators for expression in term]

    def columns_read(self, frame: pd.DataFrame) -> list[str]:
        """The columns that formulas and options name; all of them, if one is misspelt."""
        named = {name for e in [self.outcome, *self.expressions] for name in e.columns}
        for keyword, given in vars(self.options).items():
            values = given.values() if isinstance(given, Mapping) else given
            values = values if isinstance(given, Mapping | list | tuple) else [given]
            if keyword != "missing" and (keyword != "delta" or given in list(frame.columns)):
                named |= {value for value in values if isinstance(value, str)}
        return [name for name in frame.columns if name in named or not named <= set(frame.columns)]

    def refuse_learning_on_partitions(self, factor: Factor) -> None:
        if self.partitioned and (factor.transforms or not factor.rowwise):
            raise DataError(
                f"The term {factor.expression.name!r} learns from all rows, and partitions would "
                "each learn something else. Compute it as a column first, or write it with fixed "
                "numbers."
            )

    def column(self, frame: pd.DataFrame, name: str, role: str) -> Column:
        if name not in self.per_row:
            return Column(frame, name, role)
        column = Column(frame, self.per_row[name], f"{role}: {name!r}")
        column.role, column.name = role, name
        return column


def _refuse_later_variables(request: Request) -> None:
    """Refuse the outcome, the event or the treatment as a control or a moderator."""
    options = request.options
    later = {options.name("event"): "event", options.name("treatment"): "treatment"}
    if len(request.outcome.columns) == 1:
        later[request.outcome.columns[0]] = "outcome"
    for expression, role in request.expressions.items():
        found = [(later[c], c) for c in expression.columns if c in later]
        if expression.name == request.outcome.name:
            found.append(("outcome", expression.name))
        for kind, column in found:
            raise DataError(
                f"{role}: the term {expression.name!r} uses the {kind}, {column!r}. Remove it: the "
                "model adds the treatment and its interactions with the moderators itself. For an "
                "earlier value, make a column with mrtbinary.lag."
            )
    if request.outcome.columns == (options.name("treatment"),):
        raise DataError("The outcome and the treatment are the same column. Correct one of them.")


def _refuse_mediator_among_controls(request: Request) -> None:
    """Refuse a mediator's term that reads only columns of the controls and moderators.

    Those come before the treatment, and a mediator comes after it.
    """
    earlier = {c for term in request.controls + request.moderators for e in term for c in e.columns}
    for term in request.mediators:
        columns = [name for expression in term for name in expression.columns]
        if earlier.issuperset(columns):
            raise DataError(
                f"The mediator {listing(columns)} is among the controls or moderators, which must "
                "be known before the treatment. If it is no mediator, take that term out of "
                "mediator_formula: write M + M:x for M*x. Otherwise, take it out of the controls."
            )


def _right_side(formula: str, scope: Scope, role: str) -> list[FormulaTerm]:
    stray, terms = parse_terms(formula, scope, role)
    if stray:
        raise DataError(f"{role} has a left side: {formula!r}. Write it as '~ day'.")
    return terms


def request_from_formulas(
    formula: str,
    moderator_formula: str,
    frame: pd.DataFrame,
    environment: Environment,
    options: Options,
    kind: ModelSpec,
) -> Request:
    scope = Scope(frame, environment)
    left, controls = parse_terms(formula, scope, "formula")
    if len(left) != 1 or len(left[0]) != 1:
        raise DataError(f"formula needs one outcome on its left, as in 'y ~ day', not {formula!r}.")
    moderators, mediators = _right_side(moderator_formula, scope, "moderator_formula"), []
    if options.mediator_formula is not None:
        mediators = [
            t for t in _right_side(options.mediator_formula, scope, "mediator_formula") if t
        ]
        if not mediators:
            raise DataError('mediator_formula has no terms. Name the mediator, as in "~ opened".')
    caller_objects, formulas = CallerObjects(scope.caller_objects), (formula, moderator_formula)
    request = Request(
        outcome=left[0][0],
        controls=controls,
        moderators=moderators,
        options=options,
        kind=kind,
        caller_objects=caller_objects,
        per_row=scope.per_row,
        formulas=formulas,
        mediators=mediators,
    )
    _refuse_later_variables(request)
    _refuse_mediator_among_controls(request)
    return request


def _table(values: Any, index: pd.Index, role: str, prefix: str) -> dict[str, pd.Series]:
    """The columns of an array argument, named as statsmodels names them."""
    if isinstance(values, pd.Series | pd.DataFrame):
        table = pd.DataFrame(aligned_by_index(values, index, role))
    elif np.ndim(values) in (1, 2) and len(values) == len(index):
        names = getattr(getattr(values, "design_info", None), "column_names", None)
        names = getattr(values, "columns", names)
        table = pd.DataFrame(np.asarray(values), index=index, columns=names)
    else:
        raise DataError(
            f"{role}: got shape {np.shape(values)} for {len(index):,} rows. Give one row for "
            "every value of endog."
        )
    if table.shape[1] > MAX_COEFFICIENTS:
        raise too_many_coefficients(f"{role} has {table.shape[1]:,} columns")
    columns: dict[str, pd.Series] = {}
    for label, column in table.items():
        column = as_plain_dtype(column)
        name = str(label)
        if isinstance(table.columns, pd.RangeIndex):
            ones = "const" not in columns and _is_ones(column)
            name = "const" if ones else f"{prefix}{len(columns.keys() - {'const'}) + 1}"
        if name in columns:
            raise DataError(f"{role}: several columns are named {name!r}. Keep or rename one.")
        columns[name] = column.astype(float) if column.dtype == bool else column
    return columns


def _is_ones(column: pd.Series) -> bool:
    return bool(column.dropna().eq(1).all())


def request_from_arrays(
    endog: Any, exog: Any, exog_moderator: Any, options: Options, kind: ModelSpec
) -> tuple[pd.DataFrame, Request]:
    """Gather the arrays into a frame, so that they pass the same checks as a formula's columns."""
    if options.mediator_formula is not None:
        raise DataError("A mediator needs a formula and a DataFrame. Use MCEE.from_formula.")
    if np.ndim(endog) == 0:
        raise DataError("endog must hold one outcome per row. For a formula, use from_formula.")
    labelled = [x for x in (endog, exog) if isinstance(x, pd.Series | pd.DataFrame)]
    matching = labelled and len(labelled[0]) == len(endog)
    index = labelled[0].index if matching else pd.RangeIndex(len(endog))
    outcome = Column(pd.DataFrame(index=index), endog, "endog")
    outcome_name = "y" if outcome.name is None else str(outcome.name)
    columns = {outcome_name: outcome.values.set_axis(index)}
    sides = []
    for role, prefix, values in (("exog", "x", exog), ("exog_moderator", "s", exog_moderator)):
        terms: list[FormulaTerm] = [()] if values is None else []
        for name, column in ({} if values is None else _table(values, index, role, prefix)).items():
            key = name if column.equals(columns.get(name, column)) else f"{name} ({role})"
            columns[key] = column
            intercept = role == "exog_moderator" and () not in terms and _is_ones(column)
            terms.append(() if intercept else (Expression.of(key),))
        sides.append(terms)
    request = Request(Expression.of(outcome_name), sides[0], sides[1], options, kind)
    _refuse_later_variables(request)
    return pd.DataFrame(columns, copy=False), request
