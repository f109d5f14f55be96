"""Messages about rows: the column, the count, an example and the way out."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError

Values: TypeAlias = Array | pd.Series


def show(value: object) -> str:
    """A value as its owner would type it."""
    if isinstance(value, str):
        return repr(str(value) if len(value) <= 60 else value[:57] + "...")
    if isinstance(value, float | np.floating):
        return "NaN" if np.isnan(value) else f"{value:.12g}"
    if isinstance(value, tuple):
        return f"({', '.join(map(show, value))})"
    return str(value)


def listing(values: Iterable[object], most: int = 8) -> str:
    """The first ``most`` values, and how many more there are."""
    items = list(values)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(show, items[:most])) + more


def counted(count: int, noun: str) -> str:
    """The count with its noun; "(s)" marks where the plural goes."""
    return f"{count:,} {noun.replace('(s)', '' if count == 1 else 's')}"


@dataclass(frozen=True)
class RowProblem:
    """One kind of trouble in one column. Problems of one kind add up over partitions."""

    subject: str
    count: int
    trouble: str
    example: str
    remedy: str

    def __str__(self) -> str:
        amount = counted(self.count, self.trouble)
        return f"{self.subject} has {amount}, such as {self.example}. {self.remedy}"

    def error(self) -> DataError:
        """The error to raise. It carries the problem, so that partitions' counts can be added."""
        error = DataError(str(self))
        vars(error)["problem"] = self
        return error


def merge_problems(problems: Iterable[RowProblem]) -> list[RowProblem]:
    """One problem of each kind, with the counts summed and the first example kept."""
    merged: dict[tuple[str, str], RowProblem] = {}
    for new in problems:
        old = merged.get((new.subject, new.trouble))
        merged[new.subject, new.trouble] = replace(old, count=old.count + new.count) if old else new
    return list(merged.values())


@dataclass(frozen=True)
class Locator:
    """Says whose row an example comes from."""

    index: pd.Index
    codes: Array  # per row of the data, its place in ``ids``, or -1
    ids: pd.Index
    noun: str = ""  # what an id identifies

    @classmethod
    def of(cls, index: pd.Index) -> Locator:
        """A locator for rows that have no ids."""
        return cls(index, np.full(len(index), -1), pd.Index([]))

    def who(self, row: int) -> str:
        """Whose row it is, in words: "for participant 'P07'", or "in row 12" if it has no id."""
        if self.codes[row] < 0:
            return f"in row {show(self.index[row])}"
        return f"for {self.noun} {show(self.ids[self.codes[row]])}"

    def find(
        self, bad: Array, subject: str, trouble: str, remedy: str, values: Values | None = None
    ) -> RowProblem | None:
        """Describe the rows marked in ``bad``, if there are any."""
        if not bad.any():
            return None
        row = int(bad.argmax())
        if values is not None:
            value = values.iloc[row] if isinstance(values, pd.Series) else values[row]
            example = f"{show(value)} {self.who(row)}"
        else:
            example = f"in row {show(self.index[row])}"
            example += f" {self.who(row)}" if self.codes[row] >= 0 else ""
        return RowProblem(subject, int(bad.sum()), trouble, example, remedy)

    def refuse(
        self, bad: Array, subject: str, trouble: str, remedy: str, values: Values | None = None
    ) -> None:
        """Raise a DataError that describes the rows marked in ``bad``, if there are any."""
        if problem := self.find(bad, subject, trouble, remedy, values):
            raise problem.error()

    def take(self, rows: Array | slice) -> Locator:
        """The locator of these rows alone."""
        if isinstance(rows, slice) and rows == slice(None):
            return self
        index = self.index
        counts_rows = isinstance(index, pd.RangeIndex) and (index.start, index.step) == (0, 1)
        if counts_rows and not isinstance(rows, slice) and rows.dtype == np.int64:
            index = pd.Index(rows, name=index.name, copy=False)  # each place is its own label
        else:
            index = index[rows]
        return Locator(index, self.codes[rows], self.ids, self.noun)
