"""The keywords that settle what a file leaves open."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from mrtbinary.errors import DataError, check_choice, check_count
from mrtbinary.preparation.columns.column import column_named
from mrtbinary.preparation.columns.dtypes import parse_flag, parse_number
from mrtbinary.preparation.columns.messages import listing, show

MissingCodes: TypeAlias = str | float | Collection[str | float]
ColumnType: TypeAlias = str | type | np.dtype | pd.api.extensions.ExtensionDtype
_TEXT_TYPES = (str, object, "str", "string", "object")


@dataclass(frozen=True, kw_only=True)
class Overrides:
    """The keywords of ``read_trial``, which explains each. None leaves the choice to the file."""

    encoding: str | None = None
    sep: str | None = None
    decimal: Literal[".", ","] | None = None
    thousands: Literal[",", ".", " ", "'"] | None = None
    dayfirst: bool | None = None
    skiprows: int | Sequence[int] | None = None
    skipfooter: int | None = None
    sheet_name: str | int | None = None
    object_name: str | None = None
    na_values: MissingCodes | Mapping[str, MissingCodes] | None = None
    dtype: Mapping[str, ColumnType] | None = None

    def __post_init__(self) -> None:
        check_choice("decimal", self.decimal, [None, ".", ","])
        others = [mark for mark in (",", ".", " ", "'") if mark != self.decimal]
        check_choice("thousands", self.thousands, [None, *others])
        check_choice("dayfirst", self.dayfirst, [None, True, False])
        if self.sep is not None:
            check_choice("sep", self.sep, list(",;\t| :^~"))
        for count in np.ravel(self.skiprows if self.skiprows is not None else []).tolist():
            check_count("skiprows", count, minimum=0)
        check_count("skipfooter", self.skipfooter or 0, minimum=0)
        if not isinstance(self.dtype, Mapping | None):
            raise DataError('dtype must be a dict by column, such as {"id": str}.')

    def allow(self, kind: str, *keywords: str) -> None:
        """Refuse any keyword but these, since it would have no effect on this kind of file."""
        for keyword, value in vars(self).items():
            if value is not None and keyword not in (*keywords, "na_values", "dtype"):
                raise DataError(f"{keyword}= does not apply to {kind}. Leave it out.")

    @property
    def decimal_mark(self) -> str | None:
        """The decimal mark, as given or as implied by the mark that groups digits."""
        return self.decimal or {",": ".", ".": ","}.get(self.thousands or "")

    @property
    def skipped_rows(self) -> Collection[int]:
        """The rows to leave out, counting from 0."""
        rows = np.asarray(0 if self.skiprows is None else self.skiprows, dtype=int)
        return set(rows.tolist()) if rows.ndim else range(rows)

    def also_skipping(self, rows: Collection[int]) -> str:
        """The keyword that leaves out these rows, as well as those that are left out already."""
        return f"skiprows={sorted({*self.skipped_rows, *rows})}"

    def missing_codes(self, column: str) -> list[str | float]:
        """The codes that ``na_values`` gives for a column, each as a number and as text."""
        given = self.na_values
        given = given.get(column) if isinstance(given, Mapping) else given
        if given is None:
            return []
        codes = [given] if isinstance(given, str) or not isinstance(given, Iterable) else [*given]
        numbers = [x for x in map(parse_number, codes) if np.isfinite(x)]
        return [*codes, *numbers, *map(str, codes)]

    def keeps_text(self, column: str) -> bool:
        """Whether ``dtype`` asks for a column's text as it was saved."""
        wanted = (self.dtype or {}).get(column)
        return isinstance(wanted, pd.StringDtype) or wanted in _TEXT_TYPES

    def apply(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The frame with ``na_values`` missing, and with the types that ``dtype`` asks for."""
        for name in self.na_values if isinstance(self.na_values, Mapping) else ():
            column_named(frame, name, "na_values")
        for j, name in enumerate(frame.columns):
            if codes := self.missing_codes(name):
                frame.isetitem(j, _without_codes(frame.iloc[:, j], codes))
        for name, dtype in (self.dtype or {}).items():
            values = column_named(frame, name, "dtype")
            try:
                frame[name] = _converted(values, dtype)
            except (TypeError, ValueError, OverflowError) as error:
                raise DataError(
                    f"dtype: column {name!r} cannot be converted: {str(error).rstrip('.')}. "
                    "Leave it out of dtype, and recode it after reading."
                ) from None
        return frame


def _without_codes(values: pd.Series, codes: list[str | float]) -> pd.Series:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.cat.remove_categories([x for x in values.cat.categories if x in codes])
    missing = values.isin(codes)
    if values.dtype.kind in "iu" and missing.any() and values.abs().max() > 2**53:
        values = values.convert_dtypes()  # as floats, such long ids would lose digits
    return values.mask(missing)


def _converted(values: pd.Series, dtype: ColumnType) -> pd.Series:
    """The values in a new dtype, without ``astype``'s making True of "no" and 1 of 1.5."""
    kind = pd.api.types.pandas_dtype(dtype).kind
    if kind == "b":
        flags = values.astype(object).map(parse_flag, na_action="ignore").astype("Float64")
        if (other := values.notna() & ~flags.isin([0, 1])).any():
            raise ValueError(f"{show(values[other].iloc[0])} is neither yes nor no")
        return flags.astype("boolean" if flags.hasnans else dtype)
    converted = values.astype(dtype)
    if kind in "iu" and values.dtype.kind in "iuf" and (changed := converted != values).any():
        raise ValueError(f"{show(values[changed].iloc[0])} would change")
    return converted.where(values.notna())


def choose(kind: str, keyword: str, names: list[str], wanted: str | int | None) -> str:
    """The name of the one sheet or R object to read."""
    if wanted is None and len(names) == 1:
        return names[0]
    if not names:
        raise DataError(f"The file holds no {kind}. Save the trial as one table.")
    if wanted is None:
        raise DataError(
            f"The file holds several {kind}s: {listing(names)}. Pass one as {keyword}=."
        )
    if isinstance(wanted, int) and 0 <= wanted < len(names):
        return names[wanted]
    check_choice(keyword, wanted, names)
    return str(wanted)
