"""Delimited text, cut into cells."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice, zip_longest

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from mrtbinary.errors import DataError, warn
from mrtbinary.io import table
from mrtbinary.io.content import as_utf8, check_bytes
from mrtbinary.io.labelled import tidy_text
from mrtbinary.io.overrides import Overrides
from mrtbinary.io.short_rows import is_note, lone_endings, shifted_rows
from mrtbinary.io.values import MISSING_NUMBERS, has_plain_decimals
from mrtbinary.preparation.columns.messages import counted, show

SEPARATORS = "\t;,|"
MANY_COLUMNS = 50_000  # more than Excel or Stata/SE can hold, and 10 seconds of reading
_QUOTED_CELL = re.compile(rb'(?<![^\t;,|\r\n])"[^"]*(?:""[^"]*)*"(?![^\t;,|\r\n])')
_Cut = tuple[list[pa.ChunkedArray], np.ndarray]  # each column's cells, and each row's place


def _rows(content: bytes, sep: str, strict: bool = False) -> Iterator[list[str]]:
    lines = io.TextIOWrapper(io.BytesIO(content), "utf-8", "ignore", newline="")
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True, strict=strict)
    line = 0
    try:
        for row in reader:
            line = reader.line_num
            yield row
    except csv.Error as error:
        if strict:
            raise DataError(
                f"The row at line {line + 1:,} has a stray or unclosed quote, or an endless cell "
                f"({error}). Correct it; inside quotes, write a quote twice."
            ) from None


def _separator(content: bytes) -> str:
    """The separator that cuts the most rows to the same width."""
    # To a wrong separator, each line of a quoted cell would count as a row.
    sample = _QUOTED_CELL.sub(lambda cell: cell[0].translate(None, b"\r\n"), content[: 2**18])
    widths = {
        sep: [len(row) for row in islice(_rows(sample, sep), table.SAMPLE_ROWS) if row]
        for sep in SEPARATORS + " "
    }

    def evenness(sep: str) -> tuple[int, int]:
        counts = Counter(width for width in widths[sep] if width > 1)
        return max(((count, width) for width, count in counts.items()), default=(0, 0))

    best, (count, width) = max(SEPARATORS, key=evenness), evenness(" ")
    best = " " if width > 2 and 2 * evenness(best)[0] < count else best
    if widths[best][:1] == [1]:  # rows that end early may be cut more evenly by a decimal comma
        in_every_row = (x for x in SEPARATORS if min(widths[x]) > 1)
        return next((x for x in in_every_row if widths[x][0] == max(widths[x])), best)
    return best


def _has_row_names(content: bytes, sep: str, names: list[str], rows: list[list[str]]) -> bool:
    """Whether each row starts with a name that has no header, as from R's ``write.table``."""
    firsts = [row[0] for row in rows]
    if {len(row) for row in rows} != {len(names) + 1} or len(set(firsts)) < len(firsts):
        return False
    quoted = content.startswith(b'"') and f'\n"{firsts[0]}"{sep}'.encode() in content
    numbered = all(map(str.isdecimal, firsts))
    # Between commas, a field too many may as well come from a decimal comma.
    likely = quoted or (numbered and sep != ",")
    if any(row[-1].strip() for row in rows) or (quoted and re.search(rb'""\r?\n', content)):
        return likely
    if quoted or numbered:
        warn(
            "The rows may end in a spare separator, or start with row names from R, such as "
            f"{show(firsts[0])}. If these belong under {names[0]!r}, add {sep!r} at the end of the "
            "header. If they are row names, add a name for them at its start. They were read as "
            f"{names[0]!r}."
        )
    return False


def _has_regular_quotes(content: bytes, sep: str) -> bool:
    """Whether each quote encloses a whole cell, is doubled in one, or is amid a bare cell's text.

    Arrow then cuts as Python does. It would let two stray quotes swallow the rows between them.
    """
    if b'"' not in content:
        return True
    ends = rf"\x{ord(sep):02x}\r\n"
    cell = rf'("([^"]|"")*"| *([^" {ends}][^{ends}]*)?)'
    offsets = pa.py_buffer(np.array([0, len(content)], np.int64))
    whole = pa.Array.from_buffers(pa.large_binary(), 1, [None, offsets, pa.py_buffer(content)])
    return pc.match_substring_regex(whole, f"^{cell}([{ends}]{cell})*$")[0].as_py()


def _cut_with_arrow(
    content: bytes, sep: str, first: int, decimals: list[bool], overrides: Overrides
) -> _Cut | None:
    """Cut rows ``first`` on into cells, quickly; None if they are uneven or quotes in doubt.

    The columns marked in ``decimals`` come as numbers, if they are that throughout.
    """
    regular = _has_regular_quotes(content, sep)
    if sep == " " or (not regular and (b' "' in content or content.count(b'"') % 2)):
        return None
    if len(decimals) > 16 and len(decimals) * max(map(content.count, b"\r\n")) > 2 * len(content):
        return None  # mostly blank lines, each of which Arrow would fill with cells
    above = " ".join(chain.from_iterable(islice(_rows(content, sep), first)))
    lines_above = first + len(re.findall(r"\r\n?|\n", above))
    types = {str(j): pa.float64() if x else pa.string() for j, x in enumerate(decimals)}
    try:
        cut = pyarrow.csv.read_csv(
            pa.BufferReader(content),
            pyarrow.csv.ReadOptions(skip_rows=lines_above, column_names=list(types)),
            pyarrow.csv.ParseOptions(
                delimiter=sep, ignore_empty_lines=False, newlines_in_values=b'"' in content
            ),
            pyarrow.csv.ConvertOptions(
                column_types=types, null_values=MISSING_NUMBERS, check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        as_text = [False] * len(types)
        return _cut_with_arrow(content, sep, first, as_text, overrides) if any(decimals) else None
    if not regular and first + cut.num_rows != content.count(b"\n") + (content[-1:] != b"\n"):
        return None
    places, unwanted = np.arange(cut.num_rows) + first, table.is_blank(cut[0]).copy()
    for column in cut.columns[1:]:
        if unwanted.any():
            unwanted[unwanted] = table.is_blank(column.filter(unwanted))
    unwanted |= np.isin(places, list(overrides.skipped_rows))
    return (cut.filter(~unwanted) if unwanted.any() else cut).columns, places[~unwanted]


def _cut(
    content: bytes, sep: str, first: int, names: list[str], overrides: Overrides, max_bytes: int
) -> _Cut:
    """Cut rows ``first`` on into cells. Fill those that end early, and refuse other uneven ones."""
    numbered = islice(enumerate(_rows(content, sep, strict=True)), first, None)
    rows, width = dict(table.kept(numbered, overrides)), len(names)
    body = dict(islice(rows.items(), max(0, len(rows) - int(overrides.skipfooter or 0))))
    check_bytes(8 * sum(max(0, width - len(row)) for row in rows.values()), max_bytes)
    short = {i: row for i, row in body.items() if len(row) < width}
    long = {i for i, row in body.items() if "".join(row[width:]).strip()}
    full = {i: row for i, row in body.items() if i not in short and i not in long}
    if full and sep != " ":  # between spaces, an empty cell leaves no trace
        faults = shifted_rows(short, full, names, overrides)
    else:
        faults = dict.fromkeys(short, "")
    faults |= dict.fromkeys(long, "")
    # Notes at the foot go on as one cell each, for the checks on the table to name.
    for i in reversed(list(body)[1:][-table.SAMPLE_ROWS :] if not overrides.skipfooter else []):
        row = rows[i]
        unlike_data = i in faults or (i in short and is_note(row, full))
        worded = 2 * len(row) <= width or not table.count_numerals(row)
        if unlike_data and worded and (width > 2 or len(row) == 1):
            rows[i] = [sep.join(row)]
            faults.pop(i, None)
            short.pop(i, None)
        elif table.count_filled(row) > 1:
            break
    is_ended = content.endswith((b"\n", b"\r"))
    faults = lone_endings(short, full, width, max(rows, default=0), is_ended) | faults
    if faults:
        i, few = min(faults), len(faults) <= min(20, len(body) - 1)
        raise DataError(
            f"Row {i + 1:,} has {counted(len(rows[i]), 'field(s)')} where the header has "
            f"{width}, with {sep!r} as the separator: {show(sep.join(rows[i]))}. "
            + (f"{faults[i]}. " if faults[i] else "")
            + f"Correct {counted(len(faults), 'such row(s)')} (a value that holds the separator "
            "needs quotes, and an empty cell needs its separator)"
            + (f", or pass {overrides.also_skipping(faults)}." if few else ".")
        )
    if short:
        lengths = Counter(map(len, short.values()))
        i = min(short, key=lambda i: lengths[len(short[i])])  # the likeliest to be damaged
        warn(
            f"The file has {counted(len(short), 'row(s)')} with fewer fields than the header, such "
            f"as row {i + 1:,}, which ends after {names[len(short[i]) - 1].strip()!r}. The absent "
            "cells were read as missing. That is right if rows end early, as after an unanswered "
            "prompt. If cells were lost from the middle of a row, export the trial again."
        )
    return table.as_columns(rows, width), np.array(list(rows))


def read_delimited(content: bytes, overrides: Overrides, max_bytes: int) -> pd.DataFrame:
    """The table in a text file. Its first rows tell the separator and the header."""
    overrides.allow("a text file", "encoding", "sep", *table.TABLE_KEYWORDS)
    content, sep = as_utf8(content, overrides.encoding), overrides.sep
    if declared := re.match(rb'"?sep=([,;\t| ])"?[,;\t]*(?=[\r\n])', content):
        sep, content = sep or declared[1].decode(), content[declared.end() :]
    sep = sep or _separator(content)
    sample = dict(islice(table.kept(enumerate(_rows(content, sep)), overrides), table.SAMPLE_ROWS))
    header = table.find_header(sample, overrides)
    names, below = sample[header], [row for i, row in sample.items() if i > header]
    widest = max(map(len, below), default=0)
    while len(names) > widest and not names[-1].strip():
        names.pop()
    source: table.Source = "commas" if sep == "," else "other separator"
    if sep != "," and content.startswith(sep.join(f'"{name}"' for name in names).encode()):
        # R's write.csv2 quotes all text, so a 1,2 without quotes is a number.
        source = source if re.search(rb'"\d+,\d+"', content) else "bare numbers"
    if _has_row_names(content, sep, names, below):
        names.insert(0, "")
    check_bytes(1000 * (len(names) - 2000), max_bytes)  # each column has a cost of its own
    if len(names) > MANY_COLUMNS:
        warn(
            f"The file has {len(names):,} columns, and may take minutes to read. Export only the "
            "columns that you need, with one row for each decision point."
        )
    tops = zip_longest(names, *(row[: len(names)] for row in below), fillvalue="")
    decimals = [has_plain_decimals(tidy_text(name), cells, overrides) for name, *cells in tops]
    cut = _cut_with_arrow(content, sep, header + 1, decimals, overrides)
    cells, places = cut or _cut(content, sep, header + 1, names, overrides, max_bytes)
    return table.to_frame(dict(enumerate(names)), cells, places, overrides, source)
