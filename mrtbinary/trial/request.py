"""What the analyst asked for, from formulas or from arrays, before any row is read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy

from mrtbinary.errors import DataError, check_choice, check_count
from mrtbinary.trial.columns import Column, aligned, plain
from mrtbinary.trial.expressions import Expression, Scope, Term, parse
from mrtbinary.trial.factors import MAX_COEFFICIENTS, too_many
from mrtbinary.trial.outside import Outside


@dataclass(frozen=True)
class Options:
    """The keywords that describe the trial. The models' docstrings explain them."""

    treatment: Any
    groups: Any
    rand_prob: Any
    availability: Any = None
    time: Any = None
    subset: Any = None
    missing: str = "raise"
    numerator_prob: Any = None
    delta: int = 1
    excursion_policy: Any = None
    event: Any = None
    excursion_weights: Any = None
    learned_controls: bool = False  # whether the controls are features with no coefficients

    def __post_init__(self) -> None:
        check_choice("missing", self.missing, ["raise", "drop"] + ["model"] * self.learned_controls)
        object.__setattr__(self, "delta", check_count("delta", self.delta))
        for name in ("treatment", "groups", "rand_prob"):
            if getattr(self, name) is None:
                raise DataError(f"{name} is required. Pass a column name or one value per row.")
        shaping = [n for n in ("excursion_policy", "event") if getattr(self, n) is not None]
        if self.excursion_weights is not None and shaping:
            raise DataError(
                f"excursion_weights replaces the weights that {shaping[0]} would shape. Pass one."
            )
        if shaping and self.delta == 1:
            raise DataError(f"{shaping[0]} shapes an outcome window. Pass its length as delta > 1.")
        if self.computes_windows and self.time is None:
            raise DataError("delta > 1 needs time=, the column that numbers the decision points.")
        policy = self.excursion_policy
        if self.several_arms and (np.ndim(policy) or policy not in (None, 0)):
            raise DataError(
                "excursion_policy is for two arms. With several, the excursion gives the "
                "reference arm; for another, pass your own excursion_weights."
            )
        if self.several_arms and not 0 < len(self.rand_prob) < 128:
            raise DataError("rand_prob must give between 1 and 127 active arms a probability.")
        arms = set(self.rand_prob) if self.several_arms else None
        if isinstance(self.numerator_prob, Mapping) and set(self.numerator_prob) != arms:
            raise DataError("numerator_prob must name the same arms as rand_prob.")

    @property
    def several_arms(self) -> bool:
        return isinstance(self.rand_prob, Mapping)

    @property
    def computes_windows(self) -> bool:
        return self.delta > 1 and self.excursion_weights is None

    def require_two_arms(self, estimator: str) -> None:
        if self.several_arms:
            raise DataError(
                f"{estimator} takes a binary treatment and one rand_prob. For more arms, use EMEE."
            )

    def name(self, keyword: str) -> str | None:
        """The column's name, where the argument has one."""
        given = getattr(self, keyword)
        name = given if isinstance(given, str) else getattr(given, "name", None)
        return None if name is None or name == "" else str(name)


@dataclass(frozen=True)
class Request:
    outcome: Expression
    controls: list[Term]
    moderators: list[Term]
    options: Options
    outside: Outside = field(default_factory=Outside)
    per_row: dict[str, Any] = field(default_factory=dict)
    formulas: tuple[str, str] | None = None  # None for a model built from arrays

    @property
    def expressions(self) -> dict[Expression, str]:
        """Each expression on a right-hand side, with the argument that it first appears in."""
        roles = ("formula", "moderator_formula") if self.formulas else ("exog", "exog_moderator")
        found: dict[Expression, str] = {}
        for role, terms in zip(roles, (self.controls, self.moderators), strict=True):
            for term in terms:
                for expression in term:
                    found.setdefault(expression, role)
        return found

    def column(self, frame: pd.DataFrame, name: str, role: str) -> Column:
        if name not in self.per_row:
            return Column(frame, name, role)
        column = Column(frame, self.per_row[name], f"{role}: {name!r}")
        column.role, column.name = role, name
        return column


def _refuse_later_variables(request: Request) -> None:
    """Controls and moderators must be known before the treatment is drawn."""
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


def from_formulas(
    formula: str,
    moderator_formula: str,
    frame: pd.DataFrame,
    environment: patsy.EvalEnvironment,
    options: Options,
) -> Request:
    scope = Scope(frame, environment)
    left, controls = parse(formula, scope, "formula")
    if len(left) != 1 or len(left[0]) != 1:
        raise DataError(f"formula needs one outcome on its left, as in 'y ~ day', not {formula!r}.")
    stray, moderators = parse(moderator_formula, scope, "moderator_formula")
    if stray:
        raise DataError(
            f"moderator_formula has a left side: {moderator_formula!r}. Write it as '~ day'."
        )
    outside, formulas = Outside(scope.outside), (formula, moderator_formula)
    request = Request(left[0][0], controls, moderators, options, outside, scope.per_row, formulas)
    _refuse_later_variables(request)
    return request


def _table(values: Any, index: pd.Index, role: str, prefix: str) -> dict[str, pd.Series]:
    """The columns of an array argument, named as statsmodels names them."""
    if isinstance(values, pd.Series | pd.DataFrame):
        table = pd.DataFrame(aligned(values, index, role))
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
        raise too_many(f"{role} has {table.shape[1]:,} columns")
    columns: dict[str, pd.Series] = {}
    for label, column in table.items():
        column = plain(column)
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


def from_arrays(
    endog: Any, exog: Any, exog_moderator: Any, options: Options
) -> tuple[pd.DataFrame, Request]:
    """Gather the arrays into a frame, so that they pass the same checks as a formula's columns."""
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
        terms: list[Term] = [()] if values is None else []
        for name, column in ({} if values is None else _table(values, index, role, prefix)).items():
            key = name if column.equals(columns.get(name, column)) else f"{name} ({role})"
            columns[key] = column
            intercept = role == "exog_moderator" and () not in terms and _is_ones(column)
            terms.append(() if intercept else (Expression.of(key),))
        sides.append(terms)
    request = Request(Expression.of(outcome_name), sides[0], sides[1], options)
    _refuse_later_variables(request)
    return pd.DataFrame(columns, copy=False), request
