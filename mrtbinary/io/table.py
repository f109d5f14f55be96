"""Finding the table among a file's cells, and refusing rows that are not data."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.columns.messages import listing
from mrtbinary.errors import DataError, require
from mrtbinary.io.overrides import Overrides
from mrtbinary.io.values import MISSING_NUMBERS, cell_texts, tidy_text, typed_frame
from mrtbinary.parts import Array

SAMPLE_ROWS = 200
TABLE_KEYWORDS = ("decimal", "thousands", "dayfirst", "skiprows", "skipfooter")
_NUMERAL = re.compile(r"[-+\u2212\u2013(]?[.,]?\d[\d.,\s'\u2019]*([eE][-+]?\d+)?[-)]?")
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _numerals(row: Iterable[str]) -> int:
    return sum(bool(_NUMERAL.fullmatch(cell.strip())) for cell in row)


def find_header(rows: list[list[str]], overrides: Overrides) -> int:
    """The first row that spans the table. Titles and notes above it fill only a few cells."""
    skipped = overrides.skipped_rows
    kept = [i for i, row in enumerate(rows) if _filled(row) and i not in skipped]
    if not kept:
        raise DataError("The file is empty. Export the trial again.")
    if overrides.skiprows is not None and not np.ndim(overrides.skiprows):
        return kept[0]
    width = max(_filled(rows[i]) for i in kept)
    header, *below = (i for i in kept if 2 * _filled(rows[i]) > width)
    for i in below:
        if _filled(rows[header]) >= width - (not rows[header][0].strip()) or _numerals(rows[i]):
            break
        header = i if _filled(rows[i]) == width and _numerals(rows[kept[-1]]) else header
    if 2 * _numerals(rows[header]) > _filled(rows[header]):
        raise DataError(
            f"Row {header + 1} holds numbers where the column names should be. Add a header, or "
            "pass skiprows= with the number of rows above it."
        )
    return header


def as_columns(rows: list[list[str]], width: int) -> list[Any]:
    arrow = require("pyarrow", "io")
    return [
        arrow.chunked_array([[row[j] if j < len(row) else "" for row in rows]], arrow.string())
        for j in range(width)
    ]


def _is_blank(column: Any) -> Array:
    if column.type == "double":
        return column.is_null().to_numpy()
    compute = require("pyarrow.compute", "io")
    return compute.equal(compute.utf8_trim_whitespace(column), "").to_numpy()


def _data_rows(columns: list[Any], header: int, overrides: Overrides) -> Array:
    """The places of the rows that are neither empty nor skipped."""
    empty = _is_blank(columns[0]).copy()
    for column in columns[1:] if empty.any() else []:
        empty[empty] = _is_blank(column.filter(empty))
    if np.ndim(overrides.skiprows):
        empty |= np.isin(np.arange(len(empty)) + header + 1, overrides.skiprows)
    rows = np.flatnonzero(~empty)
    return rows[: max(0, len(rows) - (overrides.skipfooter or 0))]


def _refuse_units(columns: list[Any], row_number: int) -> None:
    """Refuse a first row that has words above the numbers."""
    tops = []
    for column in columns:
        top, *below = cell_texts(column[:SAMPLE_ROWS])
        present = [cell for cell in below if cell not in MISSING_NUMBERS]
        if top not in MISSING_NUMBERS and present and 2 * _numerals(present) > len(present):
            tops.append(top)
    if 2 * _numerals(tops) < len(tops):
        raise DataError(
            f"Row {row_number + 1} looks like units or a second header: {listing(tops, 4)}. Pass "
            f"skiprows=[{row_number}] to leave it out, or skiprows={row_number} if it holds the "
            "names."
        )


def _ends_in_its_sum(numbers: Array) -> bool:
    with np.errstate(all="ignore"):
        above, total = numbers[:-1], numbers[:-1].sum()
        total = np.nansum(above) if np.isnan(total) else total
        return bool(np.isclose(total, numbers[-1]) and np.count_nonzero(above > 0) > 2)


def _refuse_footer(columns: list[Any], frame: pd.DataFrame, row_number: int) -> None:
    """Refuse a last row that is labelled as a summary, sums the others, or is a lone note."""
    last = [cell_texts(column[-1:])[0] for column in columns]
    first = next(j for j, cell in enumerate(last) if cell)
    labelled = _SUMMARY.fullmatch(last[first]) and (frame.iloc[:, first].eq(last[first]).sum() == 1)
    sums = [_ends_in_its_sum(x.to_numpy()) for _, x in frame.items() if x.dtype.kind in "if"]
    if labelled or 2 * sum(sums) > max(len(sums), 2) or (_filled(last) == 1 and len(last) > 2):
        raise DataError(
            f"Row {row_number + 1:,}, the last, looks like totals or a note: "
            f"{listing(filter(None, last), 4)}. Pass skipfooter=1 to leave it out (more, for "
            "several), or skipfooter=0 to keep it."
        )


def _refuse_repeated_header(frame: pd.DataFrame, row_numbers: Array) -> None:
    if frame.shape[1] > 1 and not any(dtype.kind in "bifM" for dtype in frame.dtypes):
        again = (frame == frame.columns.to_numpy()).all(axis=1).to_numpy(dtype=bool)
        if again.any():
            rows = row_numbers[again].tolist()
            raise DataError(
                f"Row {rows[0] + 1:,} repeats the header, as when files are joined. Remove such "
                f"rows, or pass skiprows=[{listing(rows, 20)}]."
            )


def to_frame(
    names: list[str], columns: list[Any], header: int, overrides: Overrides, points: bool
) -> pd.DataFrame:
    """The table from its columns of text. With ``points``, 1.234 is taken for a decimal."""
    rows = _data_rows(columns, header, overrides)
    if not len(rows):
        raise DataError("The file has a header and no rows of data. Export the trial again.")
    if len(rows) < len(columns[0]):
        columns = [column.take(rows) for column in columns]
    named = [
        (tidy_text(name) or f"Unnamed: {j}", column)
        for j, (name, column) in enumerate(zip(names, columns, strict=True))
        if tidy_text(name) or not _is_blank(column).all()
    ]
    columns, row_numbers = [column for _, column in named], rows + header + 1
    _refuse_units(
        [
            c
            for name, c in named
            if not overrides.keeps_text(name) and not overrides.missing_codes(name)
        ],
        int(row_numbers[0]),
    )
    frame = typed_frame(named, overrides, points)
    _refuse_repeated_header(frame, row_numbers)
    if overrides.skipfooter is None:
        _refuse_footer(columns, frame, int(row_numbers[-1]))
    return frame
