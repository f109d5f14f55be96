"""Values of any dtype as plain NumPy numbers or labels. Nothing here changes its input."""

from __future__ import annotations

import numbers
from collections.abc import Hashable
from decimal import Decimal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError

_YES_NO = dict.fromkeys(["true", "t", "yes", "y"], 1.0) | dict.fromkeys(
    ["false", "f", "no", "n"], 0.0
)
_NUMBER_KINDS = {"integer", "floating", "mixed-integer-float", "decimal"}
_PLAIN = np.dtype(float), np.dtype(np.int64), np.dtype(bool)
UNREADABLE = np.inf  # stands for text that is no number: present, but valid nowhere


def without_arrow_views(values: pd.Series) -> pd.Series:
    """Arrow's ``string_view``, which polars exports and pandas cannot handle, as ordinary text."""
    if not (isinstance(values.dtype, pd.ArrowDtype) and "string_view" in str(values.dtype)):
        return values
    import pyarrow as pa

    kind, text = values.dtype.pyarrow_dtype, pa.large_string()
    if pa.types.is_dictionary(kind):
        text = pa.dictionary(pa.int32(), text, kind.ordered)
    elif kind != "string_view":
        return values
    cells = values.array.__arrow_array__().cast(text)
    return pd.Series(pd.arrays.ArrowExtensionArray(cells), values.index, name=values.name)


def as_plain_dtype(values: pd.Series) -> pd.Series:
    """The same values as float64, int64, bool, category, dates or text, on the same index."""
    values = without_arrow_views(values)
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype) or any(dtype is plain for plain in _PLAIN):
        return values
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        if dtype.pyarrow_dtype.ordered:
            return values.array.__arrow_array__().to_pandas().set_axis(values.index)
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
    may_hold_na = not isinstance(dtype, np.dtype) or dtype.kind == "O"
    if may_hold_na and values.isna().any():
        return pd.Series(values.to_numpy(dtype=float, na_value=np.nan), index=values.index)
    target = np.dtype({"b": bool, "f": float}.get(kind, np.int64))
    if kind in "iu" and dtype != target and len(values):
        fits = max(int(values.max()), -int(values.min())) < 2**63
        target = target if fits else np.dtype(float)
    return values if dtype == target else values.astype(target)


def as_covariate(values: pd.Series) -> pd.Series:
    """The values in a plain dtype, but flags with gaps stay flags, for ``flag.fillna(False)``."""
    plain = as_plain_dtype(values)
    if plain.dtype == float != values.dtype and pd.api.types.infer_dtype(values) == "boolean":
        return plain.astype("boolean")
    return plain


def is_number(values: pd.Series) -> bool:
    """Whether the dtype is one of NumPy's booleans, signed integers or floats."""
    return isinstance(values.dtype, np.dtype) and values.dtype.kind in "bif"


def python_label(label: Hashable) -> Hashable:
    """A label as a Python value, 2.0 as 2: a gap elsewhere in a column must not rename it."""
    if isinstance(label, np.generic) and not isinstance(label, np.datetime64 | np.timedelta64):
        label = label.item()
    return int(label) if isinstance(label, float) and label.is_integer() else label


def factorize(values: pd.Series) -> tuple[Array, Array]:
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


def factorize_sorted(values: pd.Series) -> tuple[Array, Array]:
    """Each row's code and the distinct values, sorted so that row order leaves no trace."""
    if is_number(values) and values.dtype.kind == "i" and len(values):
        # Ids mostly come in runs, which are quicker to find than to hash every row.
        ids = values.to_numpy()
        starts = np.flatnonzero(np.append(True, ids[1:] != ids[:-1]))
        if len(starts) <= len(ids) / 8:
            labels, codes = np.unique(ids[starts], return_inverse=True)
            return np.repeat(codes.astype(np.int32), np.diff(starts, append=len(ids))), labels
    codes, labels = factorize(values)
    order = sort_order(labels)
    rank = np.full(len(labels) + 1, -1, dtype=np.int32)
    rank[order] = np.arange(len(labels))
    return rank[codes], labels[order]


def is_missing(values: pd.Series) -> Array:
    """Which rows hold no value. Blank text counts as none."""
    values = as_plain_dtype(values)
    if not is_number(values):
        return factorize(values)[0] < 0
    return np.isnan(values.to_numpy()) if values.dtype == float else np.zeros(len(values), bool)


def parse_number(label: object) -> float:
    """The number that a label spells, or UNREADABLE. Python would read the id 1_2 as 12."""
    if isinstance(label, numbers.Real | Decimal | np.bool_ | str) and "_" not in str(label):
        try:
            return float(label)  # type: ignore[arg-type]
        except ValueError:
            pass
    return UNREADABLE


def parse_flag(label: object) -> float:
    """1 for yes or true and 0 for no or false, in any case; otherwise as ``parse_number``."""
    return _YES_NO.get(str(label).strip().casefold(), parse_number(label))


def hash_rows(*columns: ArrayLike, earlier: Array | None = None) -> Array:
    """A hash of each row. ``earlier`` is that of other columns, to carry on from."""
    key = np.zeros(1, dtype=np.uint64) if earlier is None else earlier
    for column in map(np.asarray, columns):
        values = column + 0.0 if column.dtype.kind in "biuf" else column.astype(str).astype(object)
        key = pd.util.hash_array(key * np.uint64(1_000_003) ^ pd.util.hash_array(values))
    return key


def fingerprint(*columns: ArrayLike, earlier: Array | None = None) -> int:
    """A number that two tables share if they have the same rows, in any order or partitions."""
    return sum(hash_rows(*columns, earlier=earlier).tolist())
