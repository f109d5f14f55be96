"""The keywords that settle what a file leaves open."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.columns.messages import listing
from mrtbinary.errors import DataError, check_choice, check_count


@dataclass(frozen=True, kw_only=True)
class Overrides:
    """``read_trial`` explains each. None leaves the choice to the file."""

    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    thousands: str | None = None
    dayfirst: bool | None = None
    skiprows: Any = None
    skipfooter: int | None = None
    sheet_name: str | int | None = None
    object_name: str | None = None
    na_values: Any = None
    dtype: Mapping[str, Any] | None = None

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
        """Refuse what would have no effect on this kind of file."""
        for keyword, value in vars(self).items():
            if value is not None and keyword not in (*keywords, "na_values", "dtype"):
                raise DataError(f"{keyword}= does not apply to {kind}. Leave it out.")

    @property
    def decimal_mark(self) -> str | None:
        return self.decimal or {",": ".", ".": ","}.get(self.thousands or "")

    @property
    def skipped_rows(self) -> Collection[int]:
        if np.ndim(self.skiprows):
            return {int(row) for row in self.skiprows}
        return range(int(self.skiprows or 0))

    def missing_codes(self, column: str) -> list[Any]:
        given = (
            self.na_values.get(column) if isinstance(self.na_values, Mapping) else self.na_values
        )
        if given is None:
            return []
        return list(given) if pd.api.types.is_list_like(given) else [given]

    def keeps_text(self, column: str) -> bool:
        return (self.dtype or {}).get(column) in (str, object, "str", "string", "object")


def choose(kind: str, keyword: str, names: list[str], wanted: str | int | None) -> str:
    """The one sheet or object to read."""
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
