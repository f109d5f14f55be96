"""Running an expression through patsy, and putting its value in a standard shape."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy

from mrtbinary.arrays import Array
from mrtbinary.preparation.columns.dtypes import as_plain_dtype, is_number
from mrtbinary.preparation.formulas.factor import Factor, TransformState
from mrtbinary.preparation.formulas.splines import BOUNDED_SPLINES

Columns: TypeAlias = Mapping[str, pd.Series]
Value: TypeAlias = Array | pd.Series  # numbers as a (width, N) array, or labels as a Series

MarkedCategorical = type(patsy.builtins.C([]))  # what C(...) returns


def run_expression(
    factor: Factor, data: Columns, caller_objects: Mapping[str, object], learn: bool
) -> tuple[Any, dict[str, TransformState]]:
    """The expression's value, and the state of each transform in it, such as a spline's knots.

    With ``learn`` that state comes from these rows, and otherwise from the factor.
    """
    expression = factor.expression
    if expression.bare:
        return data[expression.columns[0]], {}
    inputs = {}
    for j, name in enumerate(expression.columns):
        widen = not factor.integers and data[name].dtype == np.int64  # floats cannot wrap around
        inputs[f"_{j}"] = data[name].astype(float) if widen else data[name].copy()
    evaluator = patsy.EvalFactor(expression.code)
    state: dict[str, Any] = {}
    scope = patsy.EvalEnvironment(
        [{name: caller_objects[name] for name in expression.caller_names}, BOUNDED_SPLINES]
    )
    passes = evaluator.memorize_passes_needed(state, scope)
    with np.errstate(all="ignore"):
        for step in range(passes if learn else 0):
            evaluator.memorize_chunk(state, step, inputs)
            evaluator.memorize_finish(state, step)
        for transform, learned in zip(
            state["transforms"].values(), factor.transforms.values(), strict=False
        ):
            vars(transform).update(learned)
        value = evaluator.eval(state, inputs)
    return value, {name: _learned(item) for name, item in state["transforms"].items()}


def _learned(transform: object) -> TransformState:
    """A transform's state, without the long doubles that would tie a saved file to a platform."""
    return {
        name: value.astype(float) if getattr(value, "dtype", None) == np.longdouble else value
        for name, value in vars(transform).items()
    }


def as_numbers_or_labels(value: Any, index: pd.Index) -> Value:
    """Whatever an expression returned, as a Value with its rows in the order of ``index``."""
    marked = isinstance(value, MarkedCategorical)
    value = value.data if marked else value
    if np.ndim(value) not in (1, 2) or len(value) != len(index):
        raise ValueError(f"it does not give one value for each of the {len(index):,} rows in use")
    if isinstance(value, pd.Series | pd.DataFrame) and not value.index.equals(index):
        renumbered = value.index.equals(pd.RangeIndex(len(index)))  # as from pd.Series(array)
        if not renumbered or (index.is_unique and index.isin(value.index).all()):
            value = value.loc[index]
    if np.ndim(value) == 2:
        if not marked:
            return np.asarray(value, dtype=float).T
        (value,) = np.asarray(value).T
    series = as_plain_dtype(value if type(value) is pd.Series else pd.Series(value, copy=False))
    if is_number(series) and series.dtype != bool and not marked:
        return series.to_numpy()[None, :]
    return series
