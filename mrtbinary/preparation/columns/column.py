"""Finding a column by name, or matching a per-row argument to the data's rows."""

from __future__ import annotations

import difflib
import numbers
import re
from collections.abc import Callable, Hashable, Mapping
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.dtypes import (
    as_covariate,
    as_plain_dtype,
    factorize,
    factorize_sorted,
    is_number,
    parse_flag,
    parse_number,
    python_label,
    without_arrow_views,
)
from mrtbinary.preparation.columns.messages import Locator, listing, show
from mrtbinary.type_hints import Data

_Indexed = TypeVar("_Indexed", pd.Series, pd.DataFrame)

BINARY_REMEDY = "Code it as 0/1, true/false or yes/no."
PER_PARTICIPANT = "For one value per participant, pass data.id.map(values)."
_MEANS_NO = re.compile(r"un|in|no|dis|off|control|absent|fail|placebo", re.IGNORECASE)


def as_frame(data: Data) -> pd.DataFrame:
    """The user's table as a pandas DataFrame, which is not copied if it is one."""
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "to_pandas"):
        try:
            return pd.DataFrame(data.to_pandas())
        except ImportError:  # polars converts through pyarrow, which may be absent
            return pd.DataFrame(data.to_dict(as_series=False))  # type: ignore[union-attr]
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except ValueError as error:
            raise DataError(f"data: {error}. Give every column one value per row.") from None
    raise DataError(
        f"data is a {type(data).__name__}. Pass a pandas or polars DataFrame; "
        "a Dask DataFrame goes to mrtbinary.distributed.fit."
    )


def has_named_columns(given: object) -> bool:
    """Whether new data is a table or a row with names, rather than a bare matrix."""
    return hasattr(given, "columns") or isinstance(given, Mapping | pd.Series)


def new_rows(given: Data | pd.Series) -> pd.DataFrame:
    """A DataFrame from new data, which may be a single row or a dict with scalars."""
    if isinstance(given, pd.Series):
        given = given.to_dict()
    if isinstance(given, Mapping) and not any(np.ndim(value) for value in given.values()):
        return pd.DataFrame(dict(given), index=[0])
    return as_frame(given)


def no_such_column(
    frame: pd.DataFrame, name: Hashable, role: str, formula: bool = False
) -> DataError:
    """The error for an unknown name, with the nearest column as a ``formula`` would spell it."""
    known = {str(column).strip().casefold(): column for column in frame.columns}
    wanted = str(name).strip().casefold()
    near = difflib.get_close_matches(wanted, known, n=1, cutoff=0.6)
    near = near or [text for text in known if text.startswith((wanted + ".", wanted + " "))]
    if len(known) == 1 and any(mark in next(iter(known)) for mark in ";\t|,"):
        hint = (
            "The data has a single column: use read_trial, or give read_csv the file's "
            "separator, such as sep=';'."
        )
    elif near:
        column = known[near[0]]
        quoted = formula and not str(column).isidentifier()
        hint = f"Did you mean {f'Q({column!r})' if quoted else repr(column)}?"
    else:
        hint = f"Use one of {listing(frame.columns, 20)}."
    return DataError(f"{role}: there is no column {name!r}. {hint}")


def column_named(frame: pd.DataFrame, name: Hashable, role: str) -> pd.Series:
    """The one column, or level of the index, with this name. ``role`` is the keyword it serves."""
    if name not in frame.columns:
        if name in frame.index.names:
            return without_arrow_views(pd.Series(frame.index.get_level_values(name), frame.index))
        raise no_such_column(frame, name, role)
    values = frame[name]
    if isinstance(values, pd.DataFrame):
        raise DataError(
            f"{role}: {values.shape[1]} columns are named {name!r}. Keep or rename one."
        )
    return without_arrow_views(values)


def aligned_by_index(values: _Indexed, index: pd.Index, role: str) -> _Indexed:
    """A Series or DataFrame in the data's row order, matched by label."""
    if values.index.equals(index):
        return values
    if values.index.is_unique and index.is_unique and values.index.nlevels == index.nlevels:
        shared = int(values.index.isin(index).sum())
        if shared and shared == min(len(index), len(values)):
            return values.reindex(index)
    raise DataError(
        f"{role}: its index ({listing(values.index[:3])}, ...) cannot be matched one to one with "
        f"the data's ({listing(index[:3])}, ...). Give both the same index, or pass "
        f".to_numpy() to match by position. {PER_PARTICIPANT}"
    )


def _matched_to_rows(values: _Indexed, frame: pd.DataFrame, role: str) -> _Indexed:
    """The values in the data's row order. One value per group, as from a groupby, is refused."""
    if values.index.equals(frame.index):
        return values
    name = values.index.name
    if name is not None and (name in frame.columns or name in frame.index.names):
        labels_rows = frame.index.is_unique and frame.index.equals(
            pd.Index(column_named(frame, name, role))
        )
        # A mask that marks nothing does no harm, wherever it lands.
        marks_nothing = np.all(values.isin([0, False]) | values.isna())
        if not labels_rows and values.index.is_unique and not marks_nothing:
            raise DataError(
                f"{role} has one value per participant or other group ({name!r}), not per row. "
                f"Give each row its own, as in data[{name!r}].map(values)."
            )
    return aligned_by_index(values, frame.index, role)


class Column:
    """A per-row argument, given as a column name, an array, a Series or a scalar.

    ``role`` is the keyword that it was given for. One number is taken only with ``scalar``.
    """

    def __init__(self, frame: pd.DataFrame, given: Any, role: str, scalar: bool = False) -> None:
        self.role, self.name = role, None
        self.constant = scalar and isinstance(given, numbers.Real | np.bool_)
        self.n_rows = len(frame)
        if isinstance(given, str):
            self.name, given = given, column_named(frame, given, role)
        elif isinstance(given, pd.Series):
            self.name, given = given.name, _matched_to_rows(without_arrow_views(given), frame, role)
        elif not self.constant:
            if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
                given = _matched_to_rows(given, frame, role).iloc[:, 0]
            if np.shape(given) == (len(frame), 1):
                given = np.asarray(given)[:, 0]
            if np.shape(given) != (len(frame),):
                got = f"{np.size(given):,} values" if np.ndim(given) else repr(given)
                raise DataError(
                    f"{role}: got {got} for {len(frame):,} rows. Pass a column name, or one "
                    "value for every row of the data, not one per participant."
                )
            given = pd.Series(given)
        self._given = given

    @cached_property
    def values(self) -> pd.Series:
        """A value for every row of the data, in a plain dtype."""
        if self.constant:
            return pd.Series(np.broadcast_to(float(self._given), self.n_rows), copy=False)
        return as_plain_dtype(self._given)

    def on_rows(self, rows: Array | slice, index: pd.Index) -> pd.Series:
        """The values on these rows, with a type that the other rows have no say in."""
        given = self._given
        if isinstance(rows, slice) and rows == slice(None) and given.index.is_(index):
            return as_covariate(given)
        taken = pd.Series(given.array[rows], index, given.dtype, given.name, copy=False)
        return as_covariate(taken)

    @property
    def subject(self) -> str:
        """How a message begins, such as "rand_prob: column 'p'" or just the role."""
        return self.role if self.name is None else f"{self.role}: column {self.name!r}"

    def numbers(self, parse: Callable[[object], float] = parse_number) -> Array:
        """The values as floats: NaN where missing, UNREADABLE where not a number."""
        if self.constant:
            return np.broadcast_to(float(self._given), self.n_rows)
        if is_number(self.values):
            return self.values.to_numpy(dtype=float)
        codes, labels = factorize(self.values)
        return np.array([*map(parse, labels), np.nan])[codes]

    def binary(self) -> Array:
        """Numbers, true/false or yes/no as int8 0 or 1; -1 where missing; -2 where neither."""
        if self.constant and self._given in (0, 1):
            return np.full(self.n_rows, self._given, dtype=np.int8)
        values = self.values.to_numpy() if is_number(self.values) else self.numbers(parse_flag)
        ones = values == 1
        out, other = ones.view(np.int8), ones != (values != 0)
        if other.any():
            out[other] = np.where(np.isnan(values[other]), -1, -2)
        return out

    def refuse_non_binary(
        self, bad: Array, rows: Array, locator: Locator, where: str = "", advice: str = ""
    ) -> None:
        """Refuse the ``bad`` rows, with the comparison that would turn ``rows`` into flags."""
        if not bad.any():
            return
        found = factorize_sorted(self.values[rows])[1]
        labels, remedy = [python_label(label) for label in found], BINARY_REMEDY
        column = "column" if self.name is None else f"data[{self.name!r}]"
        gaps = f".where({column}.notna())" if self.values.isna().any() else ""
        if len(labels) == 2 and labels[0] != 0:
            other, one = sorted(labels, key=lambda label: not _MEANS_NO.match(str(label)))
            test = f"{column} == {show(one)}"
            test = f"({test}){gaps}" if gaps else test
            remedy += f" If {show(one)} means 1 and {show(other)} means 0, write: {test}."
        elif is_number(self.values) and not self.constant:
            test = f"({column} > 0){gaps}" if gaps else f"{column} > 0"
            remedy += f" For any against none, write: {test}."
        trouble = f"non-binary value(s){where}"
        locator.refuse(bad, self.subject, trouble, f"{remedy} {advice}".strip(), self.values)
