"""Columns of text as numbers, flags, dates or labels. What could be read two ways is refused."""

from __future__ import annotations

import re
import unicodedata
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cached_property
from itertools import count
from typing import Literal, NamedTuple

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mrtbinary.errors import DataError, silenced, warn
from mrtbinary.io.labelled import tidy_text
from mrtbinary.io.overrides import Overrides
from mrtbinary.partitions import threads
from mrtbinary.preparation.columns.messages import show
from mrtbinary.preparation.timing.time_formats import parse_timestamp

Columns = list[tuple[str, pa.ChunkedArray]]  # each name with its cells
Source = Literal["commas", "other separator", "bare numbers", "workbook"]

MISSING_LABELS = frozenset(["", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"])
MISSING_NUMBERS = MISSING_LABELS | {".", "None"}
_WITH_POINT = re.compile(r"-?(0\.\d+|\d+\.(\d\d?|\d{4,}))")  # so the point groups no digits
# A start that no number, flag or date has.
_WORDS = re.compile(r"(?i)(?!inf|true|false|[a-z]{3,9} \d\d?, \d{4})[^\W\d]")
_BEYOND_LATIN = r"[^\x00-\x{2ff}\x{2002}-\x{206f}]"  # its letters and punctuation have one spelling
_NO_TEXT = pa.scalar(None, pa.string())
_DOTTED_ID = r"0*[1-9]\d*\.[1-9]\d*"  # as in site 1, participant 10
_POINT_IS_USUAL = ("commas", "workbook")
_DAY_AND_MONTH = r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)((?:,? .*)?)"
_ISO = r"\d{4}[-/](0\d|1[0-2])[-/]\d\d([ T]\d\d?:.*)?"
_PLAIN_ISO = (
    r"\d{4}[-/]\d\d[-/]\d\d"
    r"(?:[ T]\d\d?:\d\d(?::\d\d(?:\.\d+)?)?(?:Z| ?(?:\+\d\d|-0\d|-1[0-2]):?\d\d)?)?"
)
_NAME_BEFORE_OFFSET = r"(:.*?) ?[A-Z]{3,4} ?([-+]\d)"
_NAMED_MONTH = r"\d\d?[- ]?[A-Za-z]{3,9}[- ]?\d{4}|[A-Za-z]{3,9} \d\d?, \d{4}"
_GROUPING = {".": "[, '\u2019]", ",": "[. '\u2019]"}  # by the decimal mark
_NUMBERS = {
    mark: rf"[-+]?(((\d+|[1-9]\d{{0,2}}({grouping}\d{{3}})+)([{mark}]\d*)?|[{mark}]\d+)"
    r"([eE][-+]?\d+)?|[Ii]nf(inity)?)"
    for mark, grouping in _GROUPING.items()
}


class _DecimalMarks(NamedTuple):
    """What the whole file says of its decimal mark."""

    shown: set[str]  # those that some column can only be read with, or else the format's usual one
    likely: set[str]  # those of all columns read as numbers, even if "1,2" might be two answers


def _all_match(texts: pa.Array, pattern: str) -> bool:
    """Whether every text matches the pattern in full.

    Python tries the first texts: most columns end or fail there, and Arrow is slow to start.
    """
    if not all(map(re.compile(pattern, re.ASCII).fullmatch, texts[:50].to_pylist())):
        return False
    return len(texts) <= 50 or pc.all(pc.match_substring_regex(texts, f"^({pattern})$")).as_py()


def _tidy(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """The cells without stray spaces, and with one spelling for each accented letter.

    ``tidy_text`` does the same, and is only needed where an accent is a separate sign.
    """
    texts = pc.utf8_trim_whitespace(column)
    unusual = texts.filter(pc.invert(pc.string_is_ascii(texts)))
    if len(unusual):
        unusual = unusual.filter(pc.match_substring_regex(unusual, _BEYOND_LATIN))
    if unicodedata.is_normalized("NFC", "\n".join(unusual.to_pylist())):
        return texts
    return pa.array(map(tidy_text, column.to_pylist()), pa.string())


class _DistinctTexts:
    """One column, read through its distinct texts."""

    def __init__(self, name: str, column: pa.ChunkedArray, overrides: Overrides) -> None:
        self.name, self.column, self.distinct = name, column, column.unique()
        self.texts = _tidy(self.distinct)
        self.declared = {code for code in overrides.missing_codes(name) if isinstance(code, str)}
        self.present = self.texts.filter(pc.invert(self.among(MISSING_NUMBERS)))

    def among(self, missing: frozenset[str]) -> pa.Array:
        """Which distinct texts are among ``missing``, or are a code that ``na_values`` gives."""
        return pc.is_in(self.texts, pa.array(missing | self.declared, pa.string()))

    @cached_property
    def numerals(self) -> pa.Array:
        """The values with ordinary digits, spaces and minus signs."""
        texts = self.present
        if not pc.all(pc.string_is_ascii(texts), min_count=0).as_py():
            plain = (unicodedata.normalize("NFKC", text) for text in texts.to_pylist())
            texts = pa.array([re.sub("[\u2212\u2013]", "-", x) for x in plain], pa.string())
        if pc.any(pc.ends_with(texts, "-")).as_py():
            texts = pc.replace_substring_regex(texts, r"^([0-9.,]+)-$", r"-\1")
        return texts

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks under which every value is a number."""
        return {mark for mark, number in _NUMBERS.items() if _all_match(self.numerals, number)}

    def may_be_answers(self, source: Source) -> bool:
        """Whether each value could be one or two boxes ticked. A column of "0,4" is fractions."""
        if source == "bare numbers" or _all_match(self.numerals, r"0,\d+"):
            return False
        box = r"[1-9]?\d" if source in _POINT_IS_USUAL else r"[1-9]\d?"
        return _all_match(self.numerals, f"{box}(,{box})?")

    def lists_answers(self, source: Source) -> bool:
        """Whether each value with a comma could be two boxes ticked, in order: "1,2" or "3,10"."""
        if self.marks != {","} or not self.may_be_answers(source):
            return False
        pairs = [[*map(int, x.split(","))] for x in self.numerals.to_pylist() if "," in x]
        return all(a < b <= 20 for a, b in pairs) and any(b != 5 for _, b in pairs)

    def example(self, mark: str) -> str | None:
        """The first value that holds this mark."""
        found = self.numerals.filter(pc.match_substring(self.numerals, mark))
        return found[0].as_py() if len(found) else None

    def spread(self, values: pa.Array, texts: pa.Array) -> pa.ChunkedArray:
        """A value for each row, from one for each of these texts; missing for other texts."""
        values = values.take(pc.index_in(self.texts, texts))
        return values.take(pc.index_in(self.column, self.distinct))

    def as_labels(self) -> pa.ChunkedArray:
        labels = self.texts.filter(pc.invert(self.among(MISSING_LABELS)))
        return self.column if labels.equals(self.distinct) else self.spread(labels, labels)

    def as_numbers(self, decimal: str) -> pa.ChunkedArray:
        texts = self.numerals
        digits = 18 if len(texts) == len(self.texts) else 15  # with gaps they would be floats
        if not _all_match(texts, r"-?\d+"):
            texts = pc.replace_substring_regex(texts, _GROUPING[decimal] + r"|\+", "")
            texts = pc.replace_substring(texts, ",", ".")
        if len(texts) and _all_match(texts, rf"-?(0|[1-9]\d{{0,{digits - 1}}})"):
            return self.spread(texts.cast("int64"), self.present)
        if len(texts) and _all_match(texts, r"-?\d+"):
            return self.as_labels()  # ids, with leading zeros or more digits than a number holds
        return self.spread(texts.cast("double"), self.present)


def cell_texts(column: pa.ChunkedArray) -> list[str]:
    """Each cell as text, without stray spaces."""
    if column.type == "double":
        return ["" if cell is None else str(cell) for cell in column.to_pylist()]
    return list(map(str.strip, column.to_numpy()))


def has_plain_decimals(name: str, cells: list[str], overrides: Overrides) -> bool:
    """Whether these first cells show a point that can only be a decimal mark, and are no ids."""
    if overrides.keeps_text(name) or overrides.decimal_mark == ",":
        return False
    present = (cell for cell in cells if cell not in MISSING_NUMBERS)
    has_point = "." in "".join(cells) and any(map(_WITH_POINT.fullmatch, set(cells)))
    return has_point and not all(re.fullmatch(_DOTTED_ID, cell) for cell in present)


def _read_column(
    name: str, column: pa.ChunkedArray, overrides: Overrides, source: Source
) -> pa.ChunkedArray | _DistinctTexts | None:
    """A first reading of a column: plain numbers; None for text; or else cells to look into."""
    first = cell_texts(column[:20])
    missing = MISSING_NUMBERS.union(overrides.missing_codes(name))
    if any(_WORDS.match(cell) for cell in first if cell not in missing):
        return None
    with suppress(pa.ArrowInvalid):
        if column.type == "double" or (
            source != "workbook" and has_plain_decimals(name, first, overrides)
        ):
            return column.cast("double")
        if "".join(first).isdecimal() and not overrides.keeps_text(name):
            lengths = pc.binary_length(column)
            shortest, longest = pc.min_max(lengths).as_py().values()
            starts_with_zero = pc.starts_with(column, "0")
            padded = longest > 1 and (pc.max(lengths.filter(starts_with_zero)).as_py() or 0) > 1
            if shortest and not padded:
                return column.cast("int64")
            if longest <= 15 and not padded:  # gaps make floats of them, which hold 15 digits
                return pc.if_else(lengths.cast("bool"), column, _NO_TEXT).cast("int64")
    return _DistinctTexts(name, column, overrides)


def _decimal_mark(
    cells: _DistinctTexts, marks: _DecimalMarks, overrides: Overrides, source: Source
) -> str | None:
    """The mark to read a column with, given those that the file shows; None if it is text."""
    if overrides.decimal_mark or not cells.marks:
        return overrides.decimal_mark if overrides.decimal_mark in cells.marks else None
    if cells.marks == {"."} or _all_match(cells.numerals, "[^.,]*"):
        return "."
    mark = "," if cells.example(",") else "."
    answers, shown = cells.lists_answers(source), marks.shown
    if answers and shown == {"."}:
        return None
    suits_commas = shown == {","} if shown else source not in _POINT_IS_USUAL
    if not answers and (shown == {mark} or (cells.marks == {","} and suits_commas)):
        return mark if len(cells.marks) == 2 else ","
    grouping = f"thousands={mark!r} if it groups digits, " if cells.marks != {mark} else ""
    if mark == "," and marks.likely == {","}:
        other = "several answers in one cell" if cells.marks == {","} else "grouped digits"
        keyword = f"dtype={{{cells.name!r}: str}}" if cells.marks == {","} else "thousands=','"
        warn(
            f"Column {cells.name!r} has {show(cells.example(mark))}, which was read with a decimal "
            f"comma. Pass decimal=',' if that is right, or {keyword} for {other}."
        )
        return mark
    raise DataError(
        f"Column {cells.name!r} has {show(cells.example(mark))}, in which {mark!r} may or may not "
        f"be the decimal mark. Pass decimal={mark!r} if it is, {grouping}or "
        f"dtype={{{cells.name!r}: str}} for text."
    )


def _numbers_or_ids(
    cells: _DistinctTexts, mark: str, overrides: Overrides, source: Source
) -> pa.ChunkedArray:
    """The column as numbers, unless that would merge two ids, such as 1.1 and 1.10."""
    numbers = cells.as_numbers(mark)
    if numbers.type != "double":
        return numbers
    lettered = _all_match(cells.present, r"\d+([eE]\d+)?")  # ids such as 1e5, 10e4 and 12E345
    if lettered and pc.any(pc.is_inf(numbers)).as_py():
        return cells.as_labels()
    id_pattern = r"\d[\d.eE]*" if source == "workbook" else _DOTTED_ID
    may_be_ids = lettered or _all_match(cells.present, id_pattern)
    if not may_be_ids or pc.count_distinct(numbers) == pc.count_distinct(cells.present):
        return numbers
    # In a workbook, only a text cell can spell a number in a second way.
    if lettered or source == "workbook" or cells.name in (overrides.dtype or {}):
        return cells.as_labels()  # which dtype then converts
    doubt = (
        f"Column {cells.name!r} has values that differ only by a final zero, as 1.1 and 1.10 do. "
        f"Pass dtype={{{cells.name!r}: str}} if they are ids, or dtype={{{cells.name!r}: float}} "
        "if they are numbers."
    )
    texts = set(cells.present.to_pylist())
    if any(x.endswith(".1") and f"{x}0" in texts for x in texts):  # where counted ids first clash
        raise DataError(doubt)
    warn(f"{doubt} They were read as numbers.")
    return numbers


def _timestamps(texts: pd.Series) -> pd.Series | None:
    """The texts as timestamps, or None if one is no date.

    Mixed UTC offsets stay text, from which the models read them.
    """
    iso = texts.astype(object)
    if not texts.str.fullmatch(_PLAIN_ISO).all():  # pandas would take "09-45-00" for 09:00
        moments = list(map(parse_timestamp, iso))
        if None in moments:
            return None
        iso = pd.Series(map(str, moments), dtype=object)
    for mixed_offsets in (False, True):
        with suppress(ValueError, OverflowError), silenced():
            dates = pd.to_datetime(iso, format="ISO8601", utc=mixed_offsets)
            return texts if mixed_offsets or dates.dtype.kind != "M" else dates
    return None


def _dates(cells: _DistinctTexts, dayfirst: bool | None) -> pd.Series | None:
    """A date for each text that is present; None unless all are dates."""
    year_first = _all_match(cells.present, _ISO) or _all_match(cells.present, _NAMED_MONTH)
    if not year_first and not _all_match(cells.present, _DAY_AND_MONTH):
        return None
    # Other parsers take GMT-0500 for five hours ahead of UTC, and it is five behind.
    texts = pc.replace_substring_regex(cells.present, _NAME_BEFORE_OFFSET, r"\1 \2").to_pandas()
    if year_first:
        return _timestamps(texts)
    parts = texts.str.extract(_DAY_AND_MONTH).fillna("")
    short_years, readings = (parts[2].str.len() == 2).any(), {}
    years = parts[2].map(lambda y: y if len(y) == 4 else ("20" if y < "69" else "19") + y)
    for order in (True, False) if dayfirst is None else (dayfirst,):
        day, month = (parts[j].str.zfill(2) for j in ((0, 1) if order else (1, 0)))
        iso = years + "-" + month + "-" + day + parts[3].str.lstrip(",")
        if (month <= "12").all() and (dates := _timestamps(iso)) is not None:
            readings[f"dayfirst={order}"] = dates
    found = list(readings.values())
    if dayfirst is None and found and (short_years or not found[0].equals(found[-1])):
        raise DataError(
            f"Column {cells.name!r} has dates such as {show(texts.iloc[0])}, in which the day, the "
            f"year or the month may come first. Pass {' or '.join(readings)}, or "
            f"dtype={{{cells.name!r}: str}} for text."
        )
    if dayfirst is not None and not found:
        raise DataError(
            f"Column {cells.name!r} has dates that do not exist with the "
            f"{'day' if dayfirst else 'month'} first. Correct them or the keyword, or pass "
            f"dtype={{{cells.name!r}: str}}."
        )
    return found[0] if found else None


def _typed(
    cells: _DistinctTexts, marks: _DecimalMarks, overrides: Overrides, source: Source
) -> pa.ChunkedArray:
    if overrides.keeps_text(cells.name) or _all_match(cells.texts, "None"):
        return cells.as_labels()
    if mark := _decimal_mark(cells, marks, overrides, source):
        return _numbers_or_ids(cells, mark, overrides, source)
    if _all_match(cells.present, "TRUE|True|true|FALSE|False|false"):
        return cells.spread(pc.equal(pc.utf8_lower(cells.present), "true"), cells.present)
    dates = _dates(cells, overrides.dayfirst)
    return cells.as_labels() if dates is None else cells.spread(pa.array(dates), cells.present)


def _marks_in(
    read: list[pa.ChunkedArray | _DistinctTexts | None], overrides: Overrides, source: Source
) -> _DecimalMarks:
    shown = {"." for x in read if isinstance(x, pa.ChunkedArray) and x.type == "double"}
    columns = [
        x for x in read if isinstance(x, _DistinctTexts) and not overrides.keeps_text(x.name)
    ]
    likely, point_is_usual = set(), source in _POINT_IS_USUAL
    # "1,2" stays text there, unless a value such as "1,234" has no other column to go by.
    as_text = point_is_usual and not any(len(x.marks) == 2 and x.example(",") for x in columns)
    for cells in (x for x in columns if len(x.marks) == 1):
        if not cells.may_be_answers(source):
            shown |= cells.marks
        elif not (as_text and cells.lists_answers(source)):
            likely |= cells.marks
    usual = {"."} if point_is_usual and not likely else set()
    return _DecimalMarks(shown or usual, shown | likely)


def typed_frame(columns: Columns, overrides: Overrides, source: Source) -> pd.DataFrame:
    """A DataFrame with each column in its type. The whole file has a say in the decimal mark."""
    n_rows = len(columns[0][1])
    with ThreadPoolExecutor(threads()) as pool:
        each = pool.map if n_rows > 10_000 else map  # short columns gain nothing
        read = list(each(lambda x: _read_column(x[0], x[1], overrides, source), columns))
    marks = _marks_in(read, overrides, source)
    # Tidying the columns of text as one is what makes a wide survey export quick.
    texts = [x for (_, x), found in zip(columns, read, strict=True) if found is None]
    pieces = pa.chunked_array([chunk for x in texts for chunk in x.chunks], pa.string())
    joined = _tidy(pa.table({"": pieces}).combine_chunks()[0])
    missing = MISSING_LABELS.union(map(str, overrides.missing_codes("")))
    labels = pc.if_else(pc.is_in(joined, pa.array(missing, pa.string())), _NO_TEXT, joined)
    starts, typed = count(0, n_rows), []
    for found in read:
        if isinstance(found, _DistinctTexts):
            typed.append(_typed(found, marks, overrides, source))
        else:
            typed.append(labels.slice(next(starts), n_rows) if found is None else found)
    frame = pa.table(typed, names=list(map(str, range(len(typed))))).to_pandas()
    with_gaps = {str(j): column.type for j, column in enumerate(typed) if column.null_count}
    if flags := [j for j, kind in with_gaps.items() if kind == "bool"]:
        frame[flags] = frame[flags].astype("boolean")
    if pa.string() in with_gaps.values() and (frame.dtypes == "object").any():
        with silenced():  # before pandas 3, Arrow marks missing text with None
            frame = frame.mask(frame.isna())
    frame.columns = [name for name, _ in columns]
    return frame
