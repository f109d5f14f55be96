"""Evaluating an expression as numbers or as labels, and refusing what is neither."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.dtypes import as_plain_dtype, fingerprint, python_label
from mrtbinary.preparation.columns.messages import Locator, show
from mrtbinary.preparation.columns.text import refuse_dates_and_numerals
from mrtbinary.preparation.formulas.column_types import (
    ColumnType,
    as_in_the_fit,
    warn_of_lost_order,
    with_text_flags_read,
)
from mrtbinary.preparation.formulas.factor import Factor, PartitionFactor
from mrtbinary.preparation.formulas.levels import observed_levels, recode
from mrtbinary.preparation.formulas.parsing import Expression
from mrtbinary.preparation.formulas.patsy_evaluation import (
    Columns,
    MarkedCategorical,
    Value,
    as_numbers_or_labels,
    run_expression,
)
from mrtbinary.preparation.formulas.r_syntax import random_effect_error
from mrtbinary.preparation.formulas.row_dependence import follows_row_order, is_rowwise
from mrtbinary.preparation.formulas.size import MAX_COEFFICIENTS
from mrtbinary.preparation.formulas.splines import SplineTooWide


def _refuse_infinite(subject: str, values: Array, locator: Locator) -> None:
    """Refuse NaN or infinity in (width, N) values, showing the first such value of a row."""
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        bad = ~np.isfinite(values)
        locator.refuse(
            np.asarray(bad.any(axis=0)),
            subject,
            "infinite or undefined value(s)",
            "Change the expression (for a logarithm, add a constant: np.log(x + 0.5)), correct "
            "the data, or leave these rows out with subset=.",
            np.where(bad, values, 0).sum(axis=0, where=bad.cumsum(axis=0) == 1),
        )


def _outside_spline(factor: Factor, role: str) -> DataError:
    """The error for a value beyond a spline's outer knots."""
    knots = [state["_all_knots"] for state in factor.transforms.values() if "_all_knots" in state]
    span = " and ".join(f"{show(k.min())} to {show(k.max())}" for k in knots) or "its bounds"
    return DataError(
        f"{role}: a value is outside the range of the spline {factor.expression.name!r}, {span}. "
        "Stay within that range, or fit with a wider lower_bound= and upper_bound=."
    )


def _explain_failure(
    error: Exception, factor: Factor, data: Columns, role: str, locator: Locator
) -> NoReturn:
    """Raise the most specific account of why an expression could not be evaluated."""
    expression, cause = factor.expression, error.__cause__ or error
    if isinstance(cause, SplineTooWide):
        raise DataError(
            f"{role}: {expression.name!r} has {cause.width:,} columns, and a model cannot have "
            f"more than {MAX_COEFFICIENTS:,} coefficients. Give the spline fewer degrees of "
            "freedom, such as df=4."
        ) from None
    if expression.is_bare_or and not factor.column_types:  # in the fit, and not on new rows
        raise random_effect_error(expression.name, role) from error
    for name, column in data.items():
        refuse_dates_and_numerals(name, column, role, locator)
        _refuse_infinite(f"{role}: column {name!r}", np.asarray(column)[None, :], locator)
    if "outside the outermost knots" in str(cause):
        raise _outside_spline(factor, role) from None
    raise DataError(
        f"{role}: {expression.name!r} cannot be evaluated: {type(cause).__name__}: "
        f"{cause}. Correct the expression, or compute it as a column first."
    ) from error


def _evaluate(
    factor: Factor,
    data: Columns,
    caller_objects: Mapping[str, object],
    role: str,
    locator: Locator,
    learn: bool,
) -> tuple[Factor, Any, Value]:
    """Evaluate a factor: itself as learned, its raw value, and that as numbers or labels.

    With ``learn``, these are the analysed rows, from which knots, means and types are taken.
    Integer columns are tried as floats first, so that arithmetic cannot wrap around. If that
    fails or gives labels, they are tried again as they are.
    """
    expression = factor.expression
    data = {name: data[name] for name in expression.columns}
    if learn:
        data = {name: with_text_flags_read(values, expression) for name, values in data.items()}
    has_integers = any(column.dtype == np.int64 for column in data.values())
    try_integers = learn and has_integers and not (expression.bare or factor.integers)
    try:
        raw, transforms = run_expression(factor, data, caller_objects, learn)
        value = as_numbers_or_labels(raw, locator.index)
        try_integers = try_integers and isinstance(value, pd.Series) and value.dtype != bool
    except DataError:
        raise
    except Exception as error:  # the user's own code
        if learn and (nullable := [name for name in data if data[name].dtype == "boolean"]):
            data |= {name: as_plain_dtype(data[name]) for name in nullable}  # for flag.fillna(0)
            return _evaluate(factor, data, caller_objects, role, locator, learn)
        if not try_integers:
            _explain_failure(error, factor, data, role, locator)
    if try_integers:
        return _evaluate(replace(factor, integers=True), data, caller_objects, role, locator, learn)
    subject = f"{role}: {'column ' if expression.bare else ''}{expression.name!r}"
    if not isinstance(value, pd.Series):
        _refuse_infinite(subject, value, locator)
    if learn:
        if expression.is_bare_or and not np.isin(value, (0, 1)).all():
            raise random_effect_error(expression.name, role)
        types = {name: ColumnType.of(values) for name, values in data.items()}
        factor = replace(factor, transforms=transforms, column_types=types)
    if not is_rowwise(factor, value, data, caller_objects):
        if learn and follows_row_order(factor, value, data, caller_objects):
            raise DataError(
                f"{subject} depends on the order of the rows, and a formula sees only the analysed "
                "ones, of all participants together. Compute it as a column, with mrtbinary.lag."
            )
        factor = replace(factor, rowwise=False, learned_from=fingerprint(*data.values()))
    return factor, raw, value


def evaluate_column(
    expression: Expression,
    data: Columns,
    caller_objects: Mapping[str, object],
    locator: Locator,
) -> tuple[Factor, Array]:
    """The outcome's expression as learned, and its value."""
    factor, _, value = _evaluate(
        Factor(expression), data, caller_objects, "outcome", locator, learn=True
    )
    if not isinstance(value, pd.Series) and len(value) != 1:
        raise DataError(f"outcome: {expression.name!r} gives {len(value)} columns. Use one.")
    return factor, value.to_numpy() if isinstance(value, pd.Series) else value[0]


def learn_factor(
    expression: Expression,
    data: Columns,
    caller_objects: Mapping[str, object],
    role: str,
    locator: Locator,
) -> tuple[PartitionFactor, Array]:
    """Evaluate on the analysed rows: (width, N) numbers, or codes into the levels seen."""
    factor, raw, value = _evaluate(
        Factor(expression), data, caller_objects, role, locator, learn=True
    )
    if not isinstance(value, pd.Series):
        return PartitionFactor(replace(factor, width=len(value))), value
    marked = isinstance(raw, MarkedCategorical)
    if not marked:
        refuse_dates_and_numerals(
            expression.columns[0] if expression.bare else expression.name, value, role, locator
        )
    codes, labels = observed_levels(value, expression.name, role, locator)
    contrast = raw.contrast if marked else None
    found = PartitionFactor(replace(factor, levels=tuple(labels)), contrast)
    if marked and raw.levels is not None:
        found = replace(found, declared=tuple(map(python_label, raw.levels)), keeps_unseen=True)
        recode(codes, labels, found.declared, f"{role}: {expression.name!r}", locator)
    elif value.dtype == bool:
        found = replace(found, declared=(False, True), keeps_unseen=True)
    elif isinstance(value.dtype, pd.CategoricalDtype):
        found = replace(found, declared=tuple(map(python_label, value.cat.categories)))
    return found, codes.astype(np.int16)


def apply_factor(
    factor: Factor,
    data: Columns,
    caller_objects: Mapping[str, object],
    role: str,
    locator: Locator,
) -> Array:
    """Evaluate on new rows with what was learned: numbers, or codes into the factor's levels."""
    expression, name, typed = factor.expression, factor.expression.name, dict(data)
    for column in expression.columns:
        subject = f"{role}: {column!r}"
        if fitted := factor.column_types.get(column):
            typed[column] = as_in_the_fit(data[column], fitted, expression, subject, locator)
        else:
            warn_of_lost_order(data[column], expression, subject)
    if factor.rowwise:  # so far as the fit's rows could show; these may show more
        factor, _, value = _evaluate(factor, typed, caller_objects, role, locator, learn=False)
    if not factor.rowwise:
        raise DataError(
            f"{role}: {name!r} depends on the other rows, so it would mean something else on new "
            "data. Compute it as a column and refit, or use center() or standardize()."
        )
    if factor.levels is not None:
        labels = value if isinstance(value, pd.Series) else pd.Series(value[0])
        codes, seen = observed_levels(labels, name, role, locator)
        return recode(codes, seen, factor.levels, f"{role}: {name!r}", locator)
    if isinstance(value, pd.Series):
        remedy = "It was numeric in the fit; give numbers."
        text = np.full(len(value), value.dtype != bool)
        locator.refuse(text, f"{role}: {name!r}", "non-numeric value(s)", remedy, value)
        return value.to_numpy(dtype=float)[None, :]
    return value
