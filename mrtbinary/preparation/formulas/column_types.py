"""The type that each column had in the fit, which new rows must take on.

``stress > 'low'`` means one thing for ordered categories and another for text, and ``~flag`` one
thing for booleans and another for 0 and 1.
"""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass, replace
from datetime import tzinfo
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from mrtbinary.errors import DataError, warn
from mrtbinary.preparation.columns.dtypes import (
    as_covariate,
    factorize,
    is_number,
    parse_flag,
    parse_number,
    python_label,
)
from mrtbinary.preparation.columns.messages import Locator, listing
from mrtbinary.preparation.formulas.parsing import Expression

Kind: TypeAlias = Literal["flag", "whole", "number", "category", "date", "text", "other"]

_NUMERIC_KINDS: dict[str, Kind] = {"b": "flag", "i": "whole", "f": "number"}  # by NumPy's letter
_READS_CODES = re.compile(r"\.cat\b")
_COMPARES_TEXT = re.compile(r"[<>]=? '|' [<>]")
_EXPECTS_TEXT = re.compile(r"'True'|'False'|\.str\b")


@dataclass(frozen=True)
class ColumnType:
    """What a column held, in enough detail to give new rows the same type."""

    kind: Kind
    categories: tuple[Hashable, ...] = ()
    ordered: bool = False
    zone: tzinfo | None = None  # of dates

    @classmethod
    def of(cls, values: pd.Series) -> ColumnType:
        dtype = values.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            return cls("category", tuple(dtype.categories.tolist()), bool(dtype.ordered))
        if dtype.kind == "M":
            return cls("date", zone=values.dt.tz)
        if dtype.kind in _NUMERIC_KINDS:
            return cls(_NUMERIC_KINDS[dtype.kind])
        return cls("text" if pd.api.types.infer_dtype(values) == "string" else "other")

    def codes_matter(self, expression: Expression) -> bool:
        """Whether the expression can see a label's place among the categories."""
        return not expression.bare and (self.ordered or bool(_READS_CODES.search(expression.code)))


def with_text_flags_read(values: pd.Series, expression: Expression) -> pd.Series:
    """Read the words True and False as booleans, which Dask or a stray word turned into text."""
    own_code = set(expression.caller_names) - {"np", "pd"}
    if values.dtype.kind != "O" or expression.bare or own_code:
        return values
    if _EXPECTS_TEXT.search(expression.code) or ColumnType.of(values.iloc[:50]).kind != "text":
        return values
    if not values.dropna().isin(["True", "False"]).all():
        return values
    return as_covariate(values.astype(object).map({"True": True, "False": False}))


def agree_on_type(types: list[ColumnType], column: str, expression: Expression) -> ColumnType:
    """One type for a column in all partitions, though gaps make floats of integers in some."""
    found = next((one for one in types if one.kind != "number"), types[0])
    if found.kind != "category":
        return found
    if any(one != found for one in types) and any(one.codes_matter(expression) for one in types):
        raise DataError(
            f"{column!r} is not of one type in all partitions, and {expression.name!r} depends on "
            "its categories. Give it one pd.CategoricalDtype."
        )
    return replace(found, categories=tuple(dict.fromkeys(c for x in types for c in x.categories)))


def _as_categories(
    values: pd.Series, fitted: ColumnType, expression: Expression, subject: str, locator: Locator
) -> pd.Series:
    """The values with the fit's categories first. New ones are refused if order could matter."""
    codes, labels = factorize(values)
    categories = dict.fromkeys(fitted.categories)
    if fitted.codes_matter(expression):
        unknown = np.array([*(label not in categories for label in labels), False])[codes]
        remedy = f"The levels are {listing(categories, 12)}. Use one of them."
        locator.refuse(unknown, subject, "unknown level(s)", remedy, values)
    index = pd.Index(list(categories | dict.fromkeys(labels.tolist())))
    codes = np.append(index.get_indexer(pd.Index(labels.tolist())), -1)[codes]
    return pd.Series(pd.Categorical.from_codes(codes, index, fitted.ordered), values.index)


def _as_dates(values: pd.Series, zone: tzinfo | None, subject: str) -> pd.Series:
    """The values as dates in the fit's time zone."""
    try:
        dates = pd.to_datetime(values, format="ISO8601")
        if dates.dt.tz is None or zone is None:
            return dates.dt.tz_localize(zone)
        return dates.dt.tz_convert(zone)
    except (ValueError, TypeError, AttributeError):
        raise DataError(f"{subject} held dates in the fit. Give dates, as 2024-03-31.") from None


def as_in_the_fit(
    values: pd.Series, fitted: ColumnType, expression: Expression, subject: str, locator: Locator
) -> pd.Series:
    """New rows of a column, with the type that it had in the fit."""
    if fitted.kind == "category":
        return _as_categories(values, fitted, expression, subject, locator)
    if isinstance(values.dtype, pd.CategoricalDtype):
        values = as_covariate(values.astype(object))
    if fitted.kind == "other" or (ColumnType.of(values) == fitted):
        return values
    if fitted.kind == "date":
        return _as_dates(values, fitted.zone, subject)
    codes, labels = factorize(values)
    if fitted.kind == "text":
        texts = np.array([*(str(python_label(label)) for label in labels), None], dtype=object)
        return pd.Series(texts[codes], values.index, dtype=object)
    parse = parse_flag if fitted.kind == "flag" else parse_number
    numbers = pd.Series(np.array([*map(parse, labels), np.nan])[codes], values.index)
    if fitted.kind == "flag":
        bad = (codes >= 0) & ~numbers.isin([0, 1]).to_numpy()
        locator.refuse(bad, subject, "unknown level(s)", "Use True or False.", values)
        return as_covariate(numbers.astype("boolean"))
    if not is_number(values):
        remedy = "It was numeric in the fit; give numbers."
        locator.refuse(
            np.isinf(numbers.to_numpy()), subject, "non-numeric value(s)", remedy, values
        )
    whole = fitted.kind == "whole" and bool(((numbers % 1 == 0) & (numbers.abs() < 2**53)).all())
    return numbers.astype(np.int64) if whole else numbers


def warn_of_lost_order(values: pd.Series, expression: Expression, subject: str) -> None:
    """Warn when text is compared by order, for a fit saved in format 1, which has no types."""
    compares = _COMPARES_TEXT.search(expression.code) or _READS_CODES.search(expression.code)
    if compares and ColumnType.of(values).kind == "text":
        warn(
            f"{subject} is text here, and this saved fit does not record its categories. If they "
            f"had an order, {expression.name!r} is wrong: fit again from the data, "
            "or pass the column with its categorical dtype."
        )
