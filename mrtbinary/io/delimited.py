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
from mrtbinary.io.values import MISSING_NUMBERS, has_plain_decimals
from mrtbinary.preparation.columns.messages import counted, show

SEPARATORS = "\t;,|"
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
    """The one that cuts the most rows to the same width."""

    def evenness(sep: str) -> tuple[int, int]:
        rows = islice(_rows(content[: 2**18], sep), table.SAMPLE_ROWS)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return max(((count, width) for width, count in widths.items()), default=(0, 0))

    best, (count, width) = max(SEPARATORS, key=evenness), evenness(" ")
    return " " if width > 2 and 2 * evenness(best)[0] < count else best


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
    """Cut from row ``first`` on, quickly; None if the rows are uneven or the quotes in doubt.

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


def _cut(content: bytes, sep: str, first: int, width: int, overrides: Overrides) -> _Cut:
    """Cut from row ``first`` on, and name the rows that have too few or too many fields."""
    numbered = islice(enumerate(_rows(content, sep, strict=True)), first, None)
    rows = dict(table.kept(numbered, overrides))
    body = list(rows)[: max(0, len(rows) - int(overrides.skipfooter or 0))]
    uneven = [i for i in body if len(rows[i]) < width or "".join(rows[i][width:]).strip()]
    # Notes at the foot go on as one cell each, for the checks on the table to name.
    for i in reversed(body[1:][-table.SAMPLE_ROWS :] if not overrides.skipfooter else []):
        row = rows[i]
        worded = 2 * len(row) <= width or not table.count_numerals(row)
        if uneven[-1:] == [i] and worded and (width > 2 or len(row) == 1):
            rows[uneven.pop()] = [sep.join(row)]
        elif table.count_filled(row) > 1:
            break
    if uneven:
        row, few = rows[uneven[0]], len(uneven) <= min(20, len(body) - 1)
        raise DataError(
            f"Row {uneven[0] + 1:,} has {counted(len(row), 'field(s)')} where the header has "
            f"{width}, with {sep!r} as the separator: {show(sep.join(row))}. Correct "
            f"{counted(len(uneven), 'such row(s)')} (a value that holds the separator needs quotes)"
            + (f", or pass {overrides.also_skipping(uneven)}." if few else ".")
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
    tops = zip_longest(names, *(row[: len(names)] for row in below), fillvalue="")
    decimals = [has_plain_decimals(tidy_text(name), cells, overrides) for name, *cells in tops]
    cut = _cut_with_arrow(content, sep, header + 1, decimals, overrides)
    cells, places = cut or _cut(content, sep, header + 1, len(names), overrides)
    return table.to_frame(dict(enumerate(names)), cells, places, overrides, source)
