"""Reading columns of any dtype into plain NumPy values. Nothing here changes its input."""

from __future__ import annotations

import difflib
import numbers
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.errors import DataError
from mrtbinary.estimation.sample import Array
from mrtbinary.trial.findings import listing

_YES_NO = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}
_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal"}
UNREADABLE = np.inf  # stands for text that is no number: present, but valid nowhere


def as_frame(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if hasattr(data, "to_pandas"):
        try:
            return pd.DataFrame(data.to_pandas())
        except ImportError:  # polars converts through pyarrow, which may be absent
            return pd.DataFrame(data.to_dict(as_series=False))
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except ValueError as error:
            raise DataError(f"data: {error}. Give every column one value per row.") from None
    raise DataError(
        f"data is a {type(data).__name__}. Pass a pandas or polars DataFrame; "
        "a Dask DataFrame goes to mrtbinary.distributed.fit."
    )


def no_such_column(frame: pd.DataFrame, name: Any, role: str, formula: bool = False) -> DataError:
    known = {str(column).strip().casefold(): column for column in frame.columns}
    wanted = str(name).strip().casefold()
    near = difflib.get_close_matches(wanted, known, n=1, cutoff=0.6)
    near = near or [text for text in known if text.startswith((wanted + ".", wanted + " "))]
    if len(known) == 1 and any(mark in next(iter(known)) for mark in ";\t|,"):
        hint = "The data has a single column: give read_csv the file's separator, such as sep=';'."
    elif near:
        column = known[near[0]]
        quoted = formula and not str(column).isidentifier()
        hint = f"Did you mean {f'Q({column!r})' if quoted else repr(column)}?"
    else:
        hint = f"Use one of {listing(frame.columns, 20)}."
    return DataError(f"{role}: there is no column {name!r}. {hint}")


def named(frame: pd.DataFrame, name: Any, role: str) -> pd.Series:
    if name not in frame.columns:
        if name in frame.index.names:
            return pd.Series(frame.index.get_level_values(name), frame.index)
        raise no_such_column(frame, name, role)
    values = frame[name]
    if isinstance(values, pd.DataFrame):
        raise DataError(
            f"{role}: {values.shape[1]} columns are named {name!r}. Keep or rename one."
        )
    return values


def aligned(values: Any, index: pd.Index, role: str) -> Any:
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
        ".to_numpy() to match by position."
    )


def plain(values: pd.Series) -> pd.Series:
    """The same values as float64, int64, bool, category, dates or text, on the same index."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return values
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        return values.astype(object).astype("category")
    kind = dtype.kind
    if kind == "O" and not isinstance(dtype, pd.StringDtype):
        values = values.astype(object)
        inferred = pd.api.types.infer_dtype(values, skipna=True)
        if inferred == "boolean":
            kind = "b"
        elif inferred in _NUMBER_KINDS or inferred == "empty":
            kind = "i" if inferred == "integer" else "f"
    if kind not in "biuf":
        return values
    if not (isinstance(dtype, np.dtype) and dtype.kind != "O") and values.isna().any():
        return pd.Series(values.to_numpy(dtype=float, na_value=np.nan), index=values.index)
    target = np.dtype({"b": bool, "f": float}.get(kind, np.int64))
    if kind != "f" and target.kind == "i" and dtype != target and len(values):
        target = target if max(int(values.max()), -int(values.min())) < 2**63 else np.dtype(float)
    return values if dtype == target else values.astype(target)


def is_number(values: pd.Series) -> bool:
    return isinstance(values.dtype, np.dtype) and values.dtype.kind in "bif"


def tidy(label: Any) -> Any:
    """A label as a Python value, 2.0 as 2: a gap elsewhere in a column must not rename it."""
    if isinstance(label, np.generic) and not isinstance(label, np.datetime64 | np.timedelta64):
        label = label.item()
    return int(label) if isinstance(label, float) and label.is_integer() else label


def distinct(values: pd.Series) -> tuple[Array, Array]:
    """Each row's place among the distinct values, -1 if missing or blank; and those values."""
    try:
        codes, uniques = pd.factorize(values)
    except TypeError:
        raise DataError(
            f"Column {values.name!r} holds lists or other containers. Give one value per row."
        ) from None
    labels = np.asarray(uniques)
    if labels.dtype.kind not in "biuf":
        labels = np.asarray(uniques.astype(object))
        blank = np.array([isinstance(x, str) and not x.strip() for x in labels], dtype=bool)
        if blank.any():
            codes = np.append(np.where(blank, -1, np.cumsum(~blank) - 1), -1)[codes]
            labels = labels[~blank]
    return codes, labels


def sort_order(labels: Array) -> Array:
    """The order of labels, by type and text where they cannot be compared."""
    if labels.dtype.kind != "O":
        return np.argsort(labels)
    items = labels.tolist()
    try:
        order = sorted(range(len(items)), key=items.__getitem__)
    except TypeError:
        order = sorted(range(len(items)), key=lambda i: (type(items[i]).__name__, str(items[i])))
    return np.array(order, dtype=np.intp)


def ranked(values: pd.Series) -> tuple[Array, Array]:
    """Like ``distinct``, with the values sorted, so that row order leaves no trace."""
    if values.dtype == np.int64 and len(values):
        numbers = values.to_numpy()
        if (numbers[1:] >= numbers[:-1]).all():  # as ids usually come, and faster than hashing
            first = np.flatnonzero(np.append(True, numbers[1:] != numbers[:-1]))
            sizes = np.diff(first, append=len(numbers))
            return np.repeat(np.arange(len(first), dtype=np.int32), sizes), numbers[first]
    codes, labels = distinct(values)
    order = sort_order(labels)
    rank = np.full(len(labels) + 1, -1, dtype=np.int32)
    rank[order] = np.arange(len(labels))
    return rank[codes], labels[order]


def absent(values: pd.Series) -> Array:
    values = plain(values)
    return values.isna().to_numpy() if is_number(values) else distinct(values)[0] < 0


def parse_number(label: Any) -> float:
    if isinstance(label, numbers.Real | Decimal | np.bool_ | str) and "_" not in str(label):
        try:
            return float(label)  # type: ignore[arg-type]
        except ValueError:
            pass
    return UNREADABLE


def parse_flag(label: Any) -> float:
    return _YES_NO.get(str(label).strip().casefold(), parse_number(label))


class Column:
    """A per-row argument, given as a column name, an array, a Series or a scalar."""

    def __init__(self, frame: pd.DataFrame, given: Any, role: str, scalar: bool = False) -> None:
        self.role, self.name = role, None
        self.constant = scalar and isinstance(given, numbers.Real | np.bool_)
        self.n_rows = len(frame)
        if isinstance(given, str):
            self.name, given = given, named(frame, given, role)
        elif isinstance(given, pd.Series):
            self.name, given = given.name, aligned(given, frame.index, role)
        elif not self.constant:
            if isinstance(given, pd.DataFrame) and given.shape[1] == 1:
                given = aligned(given, frame.index, role).iloc[:, 0]
            if np.shape(given) == (len(frame), 1):
                given = np.asarray(given)[:, 0]
            if np.shape(given) != (len(frame),):
                got = f"{np.size(given):,} values" if np.ndim(given) else repr(given)
                raise DataError(
                    f"{role}: got {got} for {len(frame):,} rows. Pass a column name, or one "
                    "value for every row of the data."
                )
            given = pd.Series(given)
        self._given = given

    @cached_property
    def values(self) -> pd.Series:
        if self.constant:
            return pd.Series(np.broadcast_to(float(self._given), self.n_rows), copy=False)
        return plain(self._given)

    @property
    def subject(self) -> str:
        return self.role if self.name is None else f"{self.role}: column {self.name!r}"

    def numbers(self, parse: Callable[[Any], float] = parse_number) -> Array:
        """Floats: NaN where missing, UNREADABLE where not a number."""
        if is_number(self.values):
            return np.asarray(self.values, dtype=float)
        codes, labels = distinct(self.values)
        return np.array([*map(parse, labels), np.nan])[codes]

    def binary(self) -> Array:
        """int8: 0 or 1 from numbers, true/false or yes/no; -1 where missing; -2 otherwise."""
        if self.constant and self._given in (0, 1):
            return np.full(self.n_rows, self._given, dtype=np.int8)
        numeric = is_number(self.values)
        values = self.values.to_numpy() if numeric else self.numbers(parse_flag)
        out = (values == 1).view(np.int8)
        other = (values != 0) & (out == 0)
        if other.any():
            out[other] = np.where(np.isnan(values[other]), -1, -2)
        return out


def relabel(values: pd.Series, index: pd.Index) -> pd.Series:
    """The same values on another index, without the copy that pandas 2 would make."""
    return pd.Series(values.array, index=index, dtype=values.dtype, name=values.name, copy=False)
