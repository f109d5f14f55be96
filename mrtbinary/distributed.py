"""Fitting data that does not fit in memory, on Dask. It needs the ``dask`` extra.

The checks, the solver and the sandwich are the in-memory ones. Only their loop over partitions
changes: it runs on the workers, and the client receives sums.
"""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.columns.column import column_named
from mrtbinary.columns.dtypes import as_plain_dtype, factorize, python_label
from mrtbinary.columns.messages import merge_problems
from mrtbinary.errors import DataError, require
from mrtbinary.formulas.caller import capture_environment
from mrtbinary.models.base import ExcursionModel
from mrtbinary.models.ece import ECE
from mrtbinary.models.emee import EMEE
from mrtbinary.models.from_formula import Formulas
from mrtbinary.parts import Parts
from mrtbinary.results.results import ExcursionResults

__all__ = ["fit"]


class _Held:
    """A partition's content: a value, None if it has no rows to analyse, or its DataError."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __sizeof__(self) -> int:
        """Lets workers see when to spill to disk."""
        return _size(self.value)


def _size(value: Any) -> int:
    if is_dataclass(value):
        return sum(_size(getattr(value, field.name)) for field in fields(value))
    if isinstance(value, dict):
        return sum(map(_size, value.values()))
    return int(getattr(value, "nbytes", sys.getsizeof(value)))


def _step(function: Callable[[Any], Any], held: Any) -> _Held:
    value = held.value if isinstance(held, _Held) else held
    if value is None or isinstance(value, DataError):
        return _Held(value)
    try:
        return _Held(function(value))
    except DataError as error:
        return _Held(error.with_traceback(None))


def _combine(combine: Callable[[list[Any]], Any], *held: _Held) -> Any:
    """Combine the partitions' answers, or give the first error with its count over them all."""
    values = [item.value for item in held if item.value is not None]
    errors = [value for value in values if isinstance(value, DataError)]
    if not errors:
        return combine(values)
    if not hasattr(errors[0], "problem"):
        return errors[0]
    return merge_problems(e.problem for e in errors if hasattr(e, "problem"))[0].error()


class _Partitions(Parts[Any]):
    """Delayed partitions. A cluster keeps each stage, and rebuilds what a lost worker held."""

    in_memory = False

    def __init__(self, delayed: list[Any], client: Any) -> None:
        self.delayed, self.client = delayed, client

    def _each(self, function: Callable[[Any], Any]) -> list[Any]:
        step = require("dask", "dask").delayed(partial(_step, function), name=None, pure=False)
        return [step(part) for part in self.delayed]

    def map(self, function: Callable[[Any], Any]) -> _Partitions:
        parts = self._each(function)
        return _Partitions(self.client.persist(parts) if self.client else parts, self.client)

    def reduce(self, function: Callable[[Any], Any], combine: Callable[[list[Any]], Any]) -> Any:
        total = require("dask", "dask").delayed(partial(_combine, combine), pure=False)
        answer = total(*self._each(function)).compute()
        if isinstance(answer, DataError):
            raise answer
        return answer


def _by_participant(frame: Any, groups: str, client: Any) -> _Partitions:
    """Partitions of whole participants, shuffled only if some participant spans two."""

    def any_id_repeats(ids: list[pd.Series]) -> bool:
        return not pd.concat([part.astype(object) for part in ids]).is_unique

    ids = _Partitions(frame[groups].to_delayed(), client)
    if ids.reduce(lambda column: column.dropna().drop_duplicates(), any_id_repeats):
        # Hash the ids as text: categories, and integers beside gaps, differ between partitions.
        key = "_mrtbinary_participant"
        keys = frame[groups].map_partitions(_hash_ids, meta=(key, "uint64"))
        frame = frame.assign(**{key: keys}).shuffle(key).drop(columns=key)
    return _Partitions(frame.to_delayed(), client)


def _hash_ids(ids: pd.Series) -> pd.Series:
    codes, labels = factorize(as_plain_dtype(ids))
    texts = np.array([*(str(python_label(label)) for label in labels), ""], dtype=object)
    return pd.Series(pd.util.hash_array(texts)[codes], ids.index)


def fit(model: type[ExcursionModel], formula: str, data: Any, **options: Any) -> ExcursionResults:
    """Fit EMEE or ECE to a Dask DataFrame, on the current client if there is one.

    Parameters
    ----------
    model : type
        ``EMEE`` or ``ECE``.
    formula : str
        As for ``from_formula``. Terms that learn from the data, such as ``center`` and ``bs``,
        are refused.
    data : dask.dataframe.DataFrame
        Participants may be scattered over partitions. One participant must fit in memory.
    **options
        The keywords of ``from_formula`` and of ``fit``. Per-row arguments must be column names
        or scalars.

    Returns
    -------
    results
        As after ``remove_data``.
    """
    dataframe = require("dask.dataframe", "dask")
    if not (isinstance(model, type) and issubclass(model, EMEE | ECE)):
        raise DataError("distributed.fit takes the class EMEE or ECE as its first argument.")
    if not isinstance(data, dataframe.DataFrame):
        raise DataError(
            f"data is a {type(data).__name__}. Pass a Dask DataFrame, or use from_formula."
        )
    fitting = {k: options.pop(k) for k in inspect.signature(model.fit).parameters if k in options}
    environment = capture_environment(options.pop("eval_env", None))
    moderator_formula = options.pop("moderator_formula", "~ 1")
    inspect.signature(model).bind(None, None, **options)
    for name, given in options.items():
        values = given.values() if isinstance(given, Mapping) else [given]
        if not all(value is None or np.isscalar(value) for value in values):
            raise DataError(
                f"{name} must be a column name or a scalar here. Assign it as a column."
            )
    try:
        client = require("distributed", "dask").get_client()
    except ValueError:
        client = None
    if data.index.name is not None and data.index.name not in data.columns:
        data = data.reset_index()
    columns = pd.DataFrame(columns=data.columns)
    column_named(columns, options["groups"], "groups")
    partitions = _by_participant(data, options["groups"], client)
    source = Formulas(formula, moderator_formula, columns, environment, partitions)
    result = model(source, None, **options).fit(**fitting)
    result.remove_data()
    return result
