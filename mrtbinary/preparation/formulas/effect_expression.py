"""The expression of a nonlinear effect: a formula's factor whose parameters are columns too.

So one evaluation, on rows that repeat, serves many values of the parameters.
"""

from __future__ import annotations

import builtins
import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from keyword import iskeyword

import numpy as np
import pandas as pd
import patsy

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.messages import listing, show
from mrtbinary.preparation.formulas.caller_namespace import CallerObjects, Environment
from mrtbinary.preparation.formulas.factor import Factor
from mrtbinary.preparation.formulas.parsing import Expression, Scope, parse_expression
from mrtbinary.preparation.formulas.patsy_evaluation import (
    Columns,
    as_numbers_or_labels,
    run_expression,
)
from mrtbinary.preparation.formulas.row_dependence import is_rowwise

MOST_ROWS = 2**18  # in one evaluation


@dataclass(frozen=True)
class EffectExpression:
    """The effect's curve, f(S; beta), as the user wrote it. The fields are saved by name."""

    expression: Expression
    parameters: tuple[str, ...]
    caller_objects: CallerObjects

    def values(self, moderators: pd.DataFrame, betas: Array) -> Array:
        """The curve on each row under each of the ``betas``: (betas, rows). May not be finite."""
        at_once = max(1, MOST_ROWS // len(moderators))
        parts = np.split(betas, range(at_once, len(betas), at_once))
        values = [self._evaluate(self._crossed(moderators, part)) for part in parts]
        return np.concatenate(values).reshape(len(betas), len(moderators))

    def finite_values(self, moderators: pd.DataFrame, beta: Array, remedy: str) -> Array:
        """The curve on each row under one beta, or an error that shows where it is not finite."""
        (values,) = self.values(moderators, beta[None])
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            where = [f"{name} = {show(column.iloc[bad[0]])}" for name, column in moderators.items()]
            where += [f"{name} = {x:.4g}" for name, x in zip(self.parameters, beta, strict=True)]
            raise DataError(
                f"effect: {self.expression.name!r} is not finite: it gives {values[bad[0]]} at "
                f"{', '.join(where)}. {remedy}"
            )
        return values

    def check_start(self, moderators: pd.DataFrame, start: Array) -> None:
        """Refuse an f that is not finite at the start, or in which a row's value needs others."""
        remedy = "Change start, or the expression: for a logarithm, add a constant."
        values = self.finite_values(moderators, start, remedy)
        data = self._crossed(moderators, start[None])
        if not is_rowwise(Factor(self.expression), values[None], data, self.caller_objects):
            raise self._needs_other_rows()

    def _needs_other_rows(self) -> DataError:
        return DataError(
            f"effect: {self.expression.name!r} reads other rows than its own, as day.max() and "
            "center(day) do. Write the number itself, or make a new column the moderator."
        )

    def _crossed(self, moderators: pd.DataFrame, betas: Array) -> Columns:
        """Every row of the moderators, beside each beta in turn."""
        rows = np.tile(np.arange(len(moderators)), len(betas))
        columns = {name: column.array.take(rows) for name, column in moderators.items()}
        columns |= dict(zip(self.parameters, betas.T.repeat(len(moderators), axis=1), strict=True))
        return {name: pd.Series(values, copy=False) for name, values in columns.items()}

    def _evaluate(self, data: Columns) -> Array:
        """The expression's value on rows that hold the moderators and the parameters."""
        try:
            raw, learned = run_expression(Factor(self.expression), data, self.caller_objects, True)
            value = as_numbers_or_labels(raw, data[self.parameters[0]].index)
        except DataError:
            raise
        except Exception as error:  # the user's own code
            cause = error.__cause__ or error
            raise DataError(
                f"effect: {self.expression.name!r} cannot be evaluated: {type(cause).__name__}: "
                f"{str(cause).rstrip('.')}. {_remedy(self.expression.name)}"
            ) from error
        if learned:
            raise self._needs_other_rows()
        if isinstance(value, pd.Series) or len(value) != 1:
            raise DataError(f"effect: {self.expression.name!r} must give one number for each row.")
        return value[0].astype(float, copy=False)


def _remedy(text: str) -> str:
    """The advice to give for an expression that failed when it was run."""
    if "^" in text:
        return "Write a power with **, since ^ is Python's exclusive or."
    if text.startswith("~"):
        return "The effect is an expression and not a formula, so leave out the first ~."
    return (
        "Each moderator and each parameter is a whole column, so use NumPy's functions, such as "
        "np.exp, np.maximum and np.where."
    )


class _EffectScope(Scope):
    """The names that an expression may use. Its only columns are moderators and parameters."""

    def is_column(self, name: str) -> bool:
        if name in self.frame.columns:
            return True
        defined = name in self.environment.namespace or hasattr(builtins, name)
        if defined or name in ("np", *patsy.builtins.__all__):
            return False
        raise DataError(
            f"effect: {name!r} is neither a moderator nor a key of start. Those are "
            f"{listing(self.frame.columns, 20)}. Add a parameter to start, or a column to "
            "moderator_formula."
        )


def read_start(start: object, taken: Sequence[str]) -> dict[str, float]:
    """The parameters' first values by name. No name may be one of ``taken``."""
    given = start.to_dict() if isinstance(start, pd.Series) else start
    if not isinstance(given, Mapping) or not given:
        raise DataError(
            'start must be a dict from each parameter to its first value, such as {"rate": 0.02}.'
        )
    for name, value in given.items():
        if not (isinstance(name, str) and isinstance(value, numbers.Real) and math.isfinite(value)):
            raise DataError(f"start must give each name a finite number, not {name!r}: {value!r}.")
        if iskeyword(name):
            raise DataError(f"start: {name!r} is a reserved word in Python. Rename the parameter.")
        if name in taken:
            raise DataError(
                f"start: {name!r} is already a control or a moderator. Rename the parameter."
            )
    return {name: float(value) for name, value in given.items()}


def parse_effect(
    text: object,
    parameters: Sequence[str],
    moderators: Sequence[str],
    environment: Environment,
    of_formulas: CallerObjects,
) -> EffectExpression:
    """Resolve the names: moderators and parameters, the caller's, and those of the formulas."""
    if not isinstance(text, str):
        raise DataError(
            f"effect must be text such as 'initial * np.exp(-rate * day)', not "
            f"{type(text).__name__}. The text may call a function of your own."
        )
    names = pd.DataFrame(np.empty((0, len(moderators) + len(parameters))))
    names.columns = pd.Index([*moderators, *parameters])
    scope = _EffectScope(names, environment.with_outer_namespace(of_formulas))
    expression = parse_expression(text.strip(), scope, "effect")
    if expression.code.startswith("~"):  # patsy would put a space before it, as an indent
        expression = replace(expression, code=f"({expression.code})")
    if unused := [name for name in parameters if name not in expression.columns]:
        raise DataError(
            f"start has {listing(unused)}, which effect does not use. Take it out of start, or "
            "write it into the expression."
        )
    if unused := [name for name in moderators if name not in expression.columns]:
        raise DataError(
            f"effect leaves out the moderator {listing(unused)}. Write it into the expression, or "
            "build the model without it in moderator_formula."
        )
    return EffectExpression(expression, tuple(parameters), CallerObjects(scope.caller_objects))
