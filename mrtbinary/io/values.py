"""Columns of text as numbers, flags, dates or labels. What could be read two ways is refused."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.columns.messages import show
from mrtbinary.errors import DataError, require, silenced
from mrtbinary.io.overrides import Overrides
from mrtbinary.parts import threads

MISSING_LABELS = frozenset(["", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"])
MISSING_NUMBERS = MISSING_LABELS | {".", "None"}
_DAY_AND_MONTH = r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)((?:,? .*)?)"
_WITH_POINT = re.compile(r"-?(0\.\d+|\d+\.(\d\d?|\d{4,}))")
_ISO = r"\d{4}[-/]\d\d[-/]\d\d(?:[ T]\d\d?:.*)?"
_NAMED_MONTH = r"\d\d?[- ]?[A-Za-z]{3,9}[- ]?\d{4}|[A-Za-z]{3,9} \d\d?, \d{4}"


def tidy_text(text: str) -> str:
    return unicodedata.normalize("NFC", text).strip()


def _number_pattern(decimal: str) -> str:
    mark, other = re.escape(decimal), "," if decimal == "." else "."
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other} '\u2019][0-9]{{3}})+)".replace(
        "\\u2019", "\u2019"
    )
    digits = rf"(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][-+]?[0-9]+)?"
    return rf"[-+]?(?:{digits}|[Ii]nf(?:inity)?)"


def _all_match(texts: pd.Series, pattern: str) -> bool:
    return bool(texts.str.match(f"(?:{pattern})$").all())


class _Cells:
    """One column, read through its distinct texts."""

    def __init__(self, name: str, column: Any, overrides: Overrides) -> None:
        self.name, self.column, self.distinct = name, column, column.unique()
        texts = pd.Series(self.distinct, dtype="string[pyarrow]").str.strip()
        self.is_ascii = not texts.str.contains("[^ -~]").any()
        self.texts = texts if self.is_ascii else texts.str.normalize("NFC").str.strip()
        self.declared = self.texts.isin([str(code) for code in overrides.missing_codes(name)])
        self.present = self.texts[~(self.texts.isin(MISSING_NUMBERS) | self.declared)]

    @cached_property
    def numerals(self) -> pd.Series:
        """The values with ordinary digits, spaces and minus signs."""
        texts = self.present
        if not self.is_ascii:
            texts = texts.str.normalize("NFKC").str.replace("[\u2212\u2013]", "-", regex=True)
        return texts.str.replace(r"^([0-9.,]+)-$", r"-\1", regex=True)

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks under which every value is a number."""
        if not _all_match(self.numerals[:20], r"[-+0-9.,].*|[Ii]nf.*"):
            return set()
        return {mark for mark in ".," if _all_match(self.numerals, _number_pattern(mark))}

    def example(self, mark: str) -> str | None:
        found = self.numerals[self.numerals.str.contains(mark, regex=False)]
        return found.iloc[0] if len(found) else None

    def spread(self, values: pd.Series) -> pd.Series:
        """From a value for some of the distinct texts to one for each row."""
        codes = require("pyarrow.compute", "io").index_in(self.column, self.distinct).to_numpy()
        return pd.Series(values.reindex(self.texts.index).array.take(codes))

    def as_labels(self) -> pd.Series:
        kept = self.texts[~(self.texts.isin(MISSING_LABELS) | self.declared)]
        if require("pyarrow", "io").array(kept).cast("string").equals(self.distinct):
            return self.column.to_pandas()
        return self.spread(
            pd.Series(kept.tolist(), kept.index, dtype=None if len(kept) else object)
        )

    def as_numbers(self, decimal: str) -> pd.Series:
        other = "," if decimal == "." else "."
        texts = self.numerals.str.replace(f"[{other} '\u2019+]", "", regex=True).str.replace(
            ",", "."
        )
        if not len(texts) or not _all_match(texts, "-?[0-9]+"):
            return self.spread(texts.astype("float64[pyarrow]").astype(float))
        digits = 18 if len(texts) == len(self.texts) else 15  # with gaps they would be floats
        if not _all_match(texts, f"-?(?:0|[1-9][0-9]{{0,{digits - 1}}})"):
            return self.as_labels()  # ids, with leading zeros or more digits than a number holds
        return self.spread(texts.astype("int64[pyarrow]").astype(np.int64))


def cell_texts(column: Any) -> list[str]:
    return ["" if cell is None else str(cell).strip() for cell in column.to_pylist()]


def shows_point(name: str, cells: Iterable[str], overrides: Overrides) -> bool:
    """Whether a column has a number in which a point can only be the decimal mark."""
    ordinary = not overrides.keeps_text(name) and overrides.decimal_mark != ","
    return ordinary and any(map(_WITH_POINT.fullmatch, cells))


def _has_leading_zeros(column: Any) -> bool:
    compute = require("pyarrow.compute", "io")
    long = compute.greater(compute.binary_length(column), 1)
    return bool(compute.any(long).as_py()) and bool(
        compute.any(compute.and_(long, compute.starts_with(column, "0"))).as_py()
    )


def _read_column(name: str, column: Any, overrides: Overrides) -> pd.Series | _Cells:
    """Numbers with nothing unusual take the quick way."""
    first, kind = cell_texts(column[:20]), None
    if column.type == "double" or shows_point(name, first, overrides):
        kind = "double"
    elif all(map(str.isdecimal, first)) and not overrides.keeps_text(name):
        kind = None if _has_leading_zeros(column) else "int64"
    if kind:
        with suppress(require("pyarrow", "io").ArrowInvalid):
            return pd.Series(np.require(column.cast(kind).to_numpy(), requirements="W"), copy=False)
    return _Cells(name, column, overrides)


def _decimal_mark(cells: _Cells, shown: set[str], overrides: Overrides) -> str | None:
    """The mark to read a column with, given those that the file shows; None if it is text."""
    if overrides.decimal_mark or not cells.marks:
        return overrides.decimal_mark if overrides.decimal_mark in cells.marks else None
    held = [mark for mark in ".," if cells.example(mark)]
    if not held or cells.marks == {"."}:
        return "."
    if shown == {held[-1]} or (cells.marks == {","} and "." not in shown):
        return held[-1] if len(cells.marks) == 2 else ","
    raise DataError(
        f"Column {cells.name!r} has {show(cells.example(held[-1]))}, in which {held[-1]!r} may or "
        f"may not be the decimal mark. Pass decimal={held[-1]!r} if it is, thousands={held[-1]!r} "
        f"if it groups digits, or dtype={{{cells.name!r}: str}} for text."
    )


def _timestamps(texts: pd.Series) -> pd.Series | None:
    """None for what is no date, and for mixed UTC offsets, which the models read from the text."""
    for layout in ("ISO8601", "mixed"):
        with suppress(ValueError, OverflowError), silenced():
            dates = pd.to_datetime(texts.astype(object), format=layout)
            return dates if dates.dtype.kind == "M" else None
    return None


def _dates(cells: _Cells, dayfirst: bool | None) -> pd.Series | None:
    texts = cells.present
    if _all_match(texts, _ISO) or _all_match(texts, _NAMED_MONTH):
        return _timestamps(texts)
    if not _all_match(texts, _DAY_AND_MONTH):
        return None
    parts = texts.str.extract(_DAY_AND_MONTH).fillna("")
    short_years, readings = (parts[2].str.len() == 2).any(), []
    years = parts[2].map(lambda y: y if len(y) == 4 else ("20" if y < "69" else "19") + y)
    for order in (True, False) if dayfirst is None else (dayfirst,):
        day, month = (parts[j].str.zfill(2) for j in ((0, 1) if order else (1, 0)))
        if (month <= "12").all():
            readings.append(_timestamps(years + "-" + month + "-" + day + parts[3].str.lstrip(",")))
    found = [dates for dates in readings if dates is not None]
    if dayfirst is None and found and (short_years or not found[0].equals(found[-1])):
        raise DataError(
            f"Column {cells.name!r} has dates such as {show(texts.iloc[0])}, in which the day or "
            f"the month may come first. Pass dayfirst=True or False, or "
            f"dtype={{{cells.name!r}: str}}."
        )
    if dayfirst is not None and not found:
        raise DataError(
            f"Column {cells.name!r} has dates that do not exist under dayfirst={dayfirst}. Correct "
            f"them or the keyword, or pass dtype={{{cells.name!r}: str}}."
        )
    return found[0] if found else None


def _typed(cells: _Cells, shown: set[str], overrides: Overrides) -> pd.Series:
    if overrides.keeps_text(cells.name) or cells.texts.eq("None").all():
        return cells.as_labels()
    if mark := _decimal_mark(cells, shown, overrides):
        return cells.as_numbers(mark)
    if _all_match(cells.present, "TRUE|True|true|FALSE|False|false"):
        whole = len(cells.present) == len(cells.texts)
        return cells.spread(
            cells.present.str.lower().eq("true").astype(bool if whole else "boolean")
        )
    dates = _dates(cells, overrides.dayfirst)
    return cells.as_labels() if dates is None else cells.spread(dates)


def typed_frame(named: list[tuple[str, Any]], overrides: Overrides, points: bool) -> pd.DataFrame:
    with ThreadPoolExecutor(threads()) as pool:
        tasks = [pool.submit(_read_column, name, column, overrides) for name, column in named]
    read = [task.result() for task in tasks]
    shown = set()  # the decimal marks that some column can only be read with
    for column in read:
        if not isinstance(column, _Cells):
            shown |= {"."} if column.dtype == float else set()
        elif not overrides.keeps_text(column.name) and len(column.marks) == 1:
            shown |= column.marks
    shown = shown or ({"."} if points else set())
    columns = [_typed(x, shown, overrides) if isinstance(x, _Cells) else x for x in read]
    frame = pd.DataFrame(dict(enumerate(columns)), copy=False)
    frame.columns = [name for name, _ in named]
    return frame
