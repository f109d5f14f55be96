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
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array, is_stored_once
from mrtbinary.doubts import Doubt, merged, raise_doubt, recording
from mrtbinary.errors import DataError, collected_warnings, require
from mrtbinary.models.base import ExcursionModel
from mrtbinary.models.from_formula import Formulas
from mrtbinary.models.learned import LearnedModel
from mrtbinary.partitions import Partitions
from mrtbinary.preparation.columns.column import Column, column_named
from mrtbinary.preparation.columns.dtypes import factorize, python_label, sort_order
from mrtbinary.preparation.columns.keys import key_columns, key_names
from mrtbinary.preparation.columns.messages import merge_problems
from mrtbinary.preparation.formulas.caller_namespace import capture_environment
from mrtbinary.results.results import ExcursionResults
from mrtbinary.type_hints import Key

if TYPE_CHECKING:
    from dask.dataframe import DataFrame as DaskFrame
    from dask.delayed import Delayed
    from distributed import Client

__all__ = ["fit"]

BRANCHES = 32  # the most answers that one task adds up


class _PartitionResult:
    """A partition's content: a value, None if it has no rows to analyse, or its DataError."""

    def __init__(self, value: Any, doubts: tuple[Doubt, ...] = ()) -> None:
        self.value, self.doubts = value, doubts  # the doubts of every step that led to it

    def __sizeof__(self) -> int:
        """Lets workers see when to spill to disk."""
        return _size(self.value)


def _size(value: object) -> int:
    if is_dataclass(value):
        return sum(_size(getattr(value, field.name)) for field in fields(value))
    if isinstance(value, dict):
        return sum(map(_size, value.values()))
    if isinstance(value, np.ndarray) and value.ndim and is_stored_once(value):
        return 0
    return int(getattr(value, "nbytes", sys.getsizeof(value)))


def _apply_to_partition(function: Callable[[Any], Any], held: Any) -> _PartitionResult:
    """Apply a function to one partition, and keep its doubts or its DataError with the result."""
    held = held if isinstance(held, _PartitionResult) else _PartitionResult(held)
    if held.value is None or isinstance(held.value, DataError):
        return held
    with recording() as found, collected_warnings():  # a worker's warning would reach nobody
        try:
            return _PartitionResult(function(held.value), merged([held.doubts, found]))
        except DataError as error:
            return _PartitionResult(error.with_traceback(None))


def _combine(combine: Callable[[list[Any]], Any], *held: _PartitionResult) -> _PartitionResult:
    """Combine the partitions' answers, or give the first error with its count over them all."""
    values = [item.value for item in held if item.value is not None]
    errors = [value for value in values if isinstance(value, DataError)]
    if not errors:
        return _apply_to_partition(
            combine, _PartitionResult(values or None, merged(item.doubts for item in held))
        )
    if not hasattr(errors[0], "problem"):
        return _PartitionResult(errors[0])
    return _PartitionResult(
        merge_problems(e.problem for e in errors if hasattr(e, "problem"))[0].error()
    )


class _DaskPartitions(Partitions[Any]):
    """Delayed partitions. A cluster keeps each stage, and rebuilds what a lost worker held."""

    in_memory = False

    def __init__(
        self, delayed: list[Delayed], client: Client | None, raised: set[Doubt] | None = None
    ) -> None:
        self.delayed, self.client = delayed, client
        self.raised = set() if raised is None else raised  # shared by all the stages

    def _each(self, function: Callable[[Any], Any]) -> list[Delayed]:
        step = require("dask", "dask").delayed(
            partial(_apply_to_partition, function), name=None, pure=False
        )
        return [step(part) for part in self.delayed]

    def map(self, function: Callable[[Any], Any], keep: bool = True) -> _DaskPartitions:
        parts = self._each(function)
        parts = self.client.persist(parts) if self.client and keep else parts
        return _DaskPartitions(parts, self.client, self.raised)

    def _conclude(self, conclude: Callable[[list[Any]], Any], answers: list[Delayed]) -> Any:
        last = require("dask", "dask").delayed(partial(_combine, conclude), pure=False)
        answer = last(*answers).compute()
        if isinstance(answer.value, DataError):
            raise answer.value
        for found in answer.doubts:
            if found not in self.raised:
                self.raised.add(found)
                raise_doubt(found)
        return answer.value

    def gather(self, function: Callable[[Any], Any], conclude: Callable[[list[Any]], Any]) -> Any:
        return self._conclude(conclude, self._each(function))

    def reduce(self, function: Callable[[Any], Any], combine: Callable[[list[Any]], Any]) -> Any:
        """A tree of sums, so that no task holds the answers of thousands of partitions."""
        branch = require("dask", "dask").delayed(partial(_combine, combine), pure=False)
        answers = self._each(function)
        while len(answers) > BRANCHES:
            answers = [branch(*answers[i : i + BRANCHES]) for i in range(0, len(answers), BRANCHES)]
        return self._conclude(combine, answers)


def _hash_ids(part: pd.DataFrame, given: Key, role: str) -> pd.Series:
    """Ids hashed as text: categories, and integers beside gaps, differ between partitions."""
    keys = np.zeros(len(part), dtype=np.uint64)
    for column in key_columns(part, given, role):
        codes, labels = factorize(column.values)
        plain = labels.tolist() if labels.dtype.kind in "iu" else map(python_label, labels)
        hashes = pd.util.hash_array(np.array(list(map(str, plain)), dtype=object), categorize=False)
        keys = keys * np.uint64(1_000_003) ^ np.append(hashes, np.uint64(0))[codes]
    return pd.Series(keys, part.index)


def _hash_clusters(part: pd.DataFrame, options: Mapping[str, Any]) -> pd.Series:
    """Each participant's cluster, on all their rows; those not analysed may hold anything."""
    keys = _hash_ids(part, options["clusters"], "clusters").to_numpy().copy()
    for role in ("availability", "subset"):
        if options.get(role) is not None:
            keys[Column(part, options[role], role, scalar=True).binary() != 1] = 0
    for mask in (options.get("exclude") or {}).values():
        keys[Column(part, mask, "exclude").binary() == 1] = 0
    participants = _hash_ids(part, options["groups"], "groups").to_numpy()
    return pd.Series(keys, part.index).groupby(participants).transform("max")


def _with_agreed_categories(frame: DaskFrame, client: Client | None) -> DaskFrame:
    """The frame with one order for each column's categories, which sets the reference level.

    It is the partitions' own order if they all agree, and otherwise sorted. Left to itself, a
    shuffle would list categories as their rows happen to arrive.
    """
    names = [name for name in frame.select_dtypes("category") if not frame[name].cat.known]

    def declared(part: pd.DataFrame) -> dict[str, pd.CategoricalDtype] | None:
        return {name: part[name].dtype for name in names} if len(part) else None

    def agree(partitions: list[dict[str, pd.CategoricalDtype]]) -> dict[str, pd.CategoricalDtype]:
        agreed = {}
        for name in names:
            first, *others = (partition[name] for partition in partitions)
            agreed[name] = first
            if not all(first.categories.equals(other.categories) for other in others):
                labels = first.categories.append([other.categories for other in others]).unique()
                agreed[name] = pd.CategoricalDtype(labels[sort_order(labels.to_numpy())])
        return agreed

    if names:
        for name, dtype in (
            _DaskPartitions(frame.to_delayed(), client).gather(declared, agree).items()
        ):
            column = frame[name].cat.set_categories(dtype.categories, ordered=dtype.ordered)
            frame = frame.assign(**{name: column})
    return frame


def _keep_together(
    frame: DaskFrame, key: Callable[[pd.DataFrame], pd.Series], client: Client | None
) -> DaskFrame:
    """The frame with the rows of each key in one partition, shuffled only if they are not."""

    def any_repeats(keys: list[Array]) -> bool:
        return not pd.Index(np.concatenate(keys)).is_unique

    def distinct(part: pd.DataFrame) -> Array:
        keys = key(part).unique()
        return keys[keys != 0]

    if not _DaskPartitions(frame.to_delayed(), client).gather(distinct, any_repeats):
        return frame
    frame, name = _with_agreed_categories(frame, client), "_mrtbinary_key"
    keys = frame.map_partitions(key, meta=(name, "uint64"))
    return frame.assign(**{name: keys}).shuffle(name).drop(columns=name)


def _whole_units(
    frame: DaskFrame, options: Mapping[str, Any], client: Client | None, used: list[str]
) -> _DaskPartitions:
    """Partitions of whole participants, and of whole clusters, with only the columns in use."""
    frame = frame[used]
    frame = _keep_together(
        frame, partial(_hash_ids, given=options["groups"], role="groups"), client
    )
    if options.get("clusters") is not None:
        frame = _keep_together(frame, partial(_hash_clusters, options=options), client)
    return _DaskPartitions(frame.to_delayed(), client)


def fit(
    model: type[ExcursionModel], formula: str, data: DaskFrame, **options: Any
) -> ExcursionResults:
    """Fit EMEE, ECE or WCLS to a Dask DataFrame, on the current client if there is one.

    Parameters
    ----------
    model : type
        ``EMEE``, ``ECE`` or ``WCLS``.
    formula : str
        As for ``from_formula``. Terms that learn from the data, such as ``center`` and ``bs``,
        are refused.
    data : dask.dataframe.DataFrame
        Rows may be scattered over partitions. One participant or cluster must fit in memory.
    **options
        The keywords of ``from_formula`` and of ``fit``. Per-row arguments must be column names
        or scalars.

    Returns
    -------
    results
        As after ``remove_data``.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> import dask.dataframe as dd
    >>> mrt.distributed.fit(mrt.EMEE, "logged ~ day", dd.from_pandas(data, 4), **trial).nobs
    5040
    """
    dataframe = require("dask.dataframe", "dask")
    is_model = isinstance(model, type) and issubclass(model, ExcursionModel)
    if not is_model or issubclass(model, LearnedModel):
        raise DataError("distributed.fit takes the class WCLS, EMEE or ECE as its first argument.")
    if not isinstance(data, dataframe.DataFrame):
        raise DataError(
            f"data is a {type(data).__name__}. Pass a Dask DataFrame, or use from_formula."
        )
    fitting = {k: options.pop(k) for k in inspect.signature(model.fit).parameters if k in options}
    environment = capture_environment(options.pop("eval_env", None))
    moderator_formula = options.pop("moderator_formula", "~ 1")
    inspect.signature(model).bind(None, None, **options)
    for name, given in options.items():
        values: Any = given.values() if isinstance(given, Mapping) else [given]
        if name in ("groups", "clusters", "time") and isinstance(given, list | tuple):
            values = given if all(isinstance(value, str) for value in given) else values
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
    for role in ("groups", "clusters", "availability", "subset"):
        for name in key_names(options.get(role)):
            column_named(columns, name, role)
    partitions = partial(_whole_units, data, options, client)
    source = Formulas(formula, moderator_formula, columns, environment, partitions)
    constructor: Callable[..., ExcursionModel] = model
    result = constructor(source, None, **options).fit(**fitting)
    result.remove_data()
    return result
