"""Delimited text, cut into cells."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

import pandas as pd

from mrtbinary.columns.messages import counted, show
from mrtbinary.errors import DataError, require
from mrtbinary.io.content import as_utf8
from mrtbinary.io.overrides import Overrides
from mrtbinary.io.table import (
    SAMPLE_ROWS,
    TABLE_KEYWORDS,
    as_columns,
    find_header,
    to_frame,
)
from mrtbinary.io.values import MISSING_NUMBERS, shows_point, tidy_text

SEPARATORS = "\t;,|"


def _rows(content: bytes, sep: str, strict: bool) -> Iterator[list[str]]:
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


def _first_rows(content: bytes, sep: str) -> list[list[str]]:
    return list(islice(_rows(content, sep, strict=False), SAMPLE_ROWS))


def _separator(content: bytes) -> str:
    """The one that cuts the most rows to the same width."""

    def evenness(sep: str) -> tuple[int, int]:
        widths = Counter(len(row) for row in _first_rows(content, sep) if len(row) > 1)
        return max(((count, width) for width, count in widths.items()), default=(0, 0))

    best = max(SEPARATORS, key=evenness)
    rare = 2 * evenness(best)[0] < evenness(" ")[0]
    return " " if rare and evenness(" ")[1] > 2 else best


def _cut_quickly(content: bytes, sep: str, first: int, decimals: list[bool]) -> list[Any] | None:
    """The columns from line ``first`` on, if every line is one whole row.

    Those marked in ``decimals`` come as numbers, if they are that throughout.
    """
    arrow, arrow_csv = require("pyarrow", "io"), require("pyarrow.csv", "io")
    quoted = b'"' in content
    if sep == " " or (quoted and (b' "' in content or content.count(b'"') % 2)):
        return None
    types = {str(j): arrow.float64() if x else arrow.string() for j, x in enumerate(decimals)}
    try:
        table = arrow_csv.read_csv(
            arrow.BufferReader(content),
            arrow_csv.ReadOptions(skip_rows=first, column_names=list(types)),
            arrow_csv.ParseOptions(delimiter=sep, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                column_types=types, null_values=MISSING_NUMBERS, check_utf8=False
            ),
        )
    except arrow.ArrowInvalid:
        return _cut_quickly(content, sep, first, [False] * len(types)) if any(decimals) else None
    if quoted and first + table.num_rows != content.count(b"\n") + (not content.endswith(b"\n")):
        return None
    return table.columns


def _cut(content: bytes, sep: str, header: int, width: int, overrides: Overrides) -> list[Any]:
    rows, skipped = list(_rows(content, sep, strict=True)), overrides.skipped_rows
    filled = [i for i in range(header + 1, len(rows)) if "".join(rows[i]).strip()]
    # The last row may be a footnote, which the checks on the table then name.
    for i in filled[: len(filled) - (overrides.skipfooter or 0)]:
        row = rows[i]
        short = len(row) < width and not (i == filled[-1] and len(row) == 1)
        if i not in skipped and (short or "".join(row[width:]).strip()):
            raise DataError(
                f"Row {i + 1:,} has {counted(len(row), 'field(s)')} where the header has {width}: "
                f"{show(sep.join(row))}. Correct it (a value that holds the separator needs "
                f"quotes), or pass sep=, skiprows=[{i}] or skipfooter=."
            )
    return as_columns(rows[header + 1 :], width)


def read_delimited(content: bytes, overrides: Overrides) -> pd.DataFrame:
    overrides.allow("a text file", "encoding", "sep", *TABLE_KEYWORDS)
    content, sep = as_utf8(content, overrides.encoding), overrides.sep
    if declared := re.match(rb'"?sep=([,;\t| ])"?[,;\t]*(?=[\r\n])', content):
        sep, content = sep or declared[1].decode(), content[declared.end() :]
    sep = sep or _separator(content)
    first_rows = _first_rows(content, sep)
    if overrides.skipped_rows and len(first_rows) == SAMPLE_ROWS:
        rows = _rows(content, sep, strict=False)
        first_rows = list(islice(rows, SAMPLE_ROWS + len(overrides.skipped_rows)))
    header = find_header(first_rows, overrides)
    names = first_rows[header]
    one_line_each = not re.search("[\r\n]", "".join(chain(*first_rows[: header + 1])))
    decimals = [
        shows_point(
            tidy_text(name), (row[j] for row in first_rows[header + 1 :] if j < len(row)), overrides
        )
        for j, name in enumerate(names)
    ]
    columns = _cut_quickly(content, sep, header + 1, decimals) if one_line_each else None
    if columns is None:
        while (
            names
            and not names[-1].strip()
            and len(names) > max(map(len, first_rows[header + 1 :]), default=0)
        ):
            names = names[:-1]
        columns = _cut(content, sep, header, len(names), overrides)
    return to_frame(names, columns, header, overrides, points=sep == ",")
