"""Keys that may take several columns, such as a site and an id, or a day and a slot."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.column import Column
from mrtbinary.preparation.columns.dtypes import factorize_sorted, is_missing
from mrtbinary.preparation.columns.messages import counted, show

MOST_COLUMNS = 8  # a longer list holds a value for each row
_NUMBERED = re.compile(r"(\D*)0*(\d+)(?:\.0+)?")


def key_names(given: object) -> list[str]:
    """The names of a key's columns, where it has them."""
    if isinstance(given, pd.DataFrame):
        return list(given.columns)
    columns = given if isinstance(given, list | tuple) and len(given) <= MOST_COLUMNS else [given]
    names = [x if isinstance(x, str) else getattr(x, "name", None) for x in columns]
    return [name for name in names if name is not None and name != ""]


def key_columns(frame: pd.DataFrame, given: object, role: str) -> list[Column]:
    """A key's columns, from one or a list of them. A list with a value per row is one column."""
    if isinstance(given, pd.DataFrame) and given.shape[1] > 1:
        given = [column for _, column in given.items()]
    if isinstance(given, list | tuple) and 0 < len(given) <= MOST_COLUMNS:
        named = (isinstance(x, str) and (x in frame or len(given) != len(frame)) for x in given)
        if all(
            is_name or np.size(x) > MOST_COLUMNS for is_name, x in zip(named, given, strict=True)
        ):
            return [Column(frame, x, role) for x in given]
    return [Column(frame, given, role)]


def key_subject(columns: list[Column]) -> str:
    """How a message about the key begins."""
    if len(columns) == 1:
        return columns[0].subject
    return f"{columns[0].role}: the key {[column.name for column in columns]}"


def spelling_aside(label: Hashable) -> Hashable:
    """A label's standard spelling, which "P07" shares with "p7 ", and 7 with "007" and "7.0"."""
    if isinstance(label, tuple):
        return tuple(map(spelling_aside, label))
    text = "".join(unicodedata.normalize("NFKC", str(label)).split()).casefold()
    numbered = _NUMBERED.fullmatch(text)
    return numbered[1] + numbered[2] if numbered and not numbered[1].endswith(".") else text


def doubt_spelling(labels: Iterable[Hashable], subject: str, names: Iterable[str] = ()) -> None:
    """Doubt distinct labels that look like one label, spelt two ways."""
    first: dict[Hashable, Hashable] = {}
    pairs = [(first.setdefault(spelling_aside(label), label), label) for label in labels]
    if pairs := [(one, other) for one, other in pairs if one is not other]:
        doubt(
            "spelling",
            f"{subject} has {counted(len(pairs), 'pair(s)')} of values that differ only by letter "
            "case or spaces, or in how a number is written. They were analysed as different.",
            "If they are the same, tidy the column: .str.strip().str.lower(), or pd.to_numeric.",
            example=f"One pair is {show(pairs[0][0])} and {show(pairs[0][1])}.",
            threat="bias",
            names=names,
        )


def _sorted_column(column: Column, rows: Array | slice) -> tuple[Array, pd.Index]:
    """Each row's place among one column's sorted ids, and the ids; whole floats as integers."""
    codes, ids = factorize_sorted(column.values.iloc[rows])
    if ids.dtype.kind == "f" and len(ids):
        if np.abs(ids).max() > 2**53:
            raise DataError(
                f"{column.subject} holds ids such as {ids[-1]:.17g}, too long for floating point "
                "numbers to tell apart. Read them as text: read_csv(..., dtype={column: str})."
            )
        ids = ids.astype(np.int64) if (ids % 1 == 0).all() else ids
    return codes, pd.Index(ids, name=column.name)


class Ids:
    """Ids in one column, or in several that identify together."""

    def __init__(self, frame: pd.DataFrame, given: object, role: str) -> None:
        self.columns = key_columns(frame, given, role)
        self.subject = key_subject(self.columns)

    def missing(self) -> Array:
        """Which rows lack any part of their id."""
        return np.any([is_missing(column.values) for column in self.columns], axis=0)

    def sorted(self, rows: Array | slice = slice(None)) -> tuple[Array, pd.Index]:
        """Each row's place among the ids, -1 if it has none; and the ids."""
        each = [_sorted_column(column, rows) for column in self.columns]
        if len(each) == 1:
            return each[0]
        whole = np.flatnonzero(np.all([codes >= 0 for codes, _ in each], axis=0))
        joint = np.zeros(len(whole), dtype=np.int64)
        for codes, ids in each:
            joint = pd.factorize(joint * len(ids) + codes[whole], sort=True)[0]
        first = whole[np.unique(joint, return_index=True)[1]]
        places = np.full(len(each[0][0]), -1, dtype=np.int32)
        places[whole] = joint
        return places, pd.MultiIndex.from_arrays([ids[codes[first]] for codes, ids in each])
