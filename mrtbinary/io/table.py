"""Finding the table among a file's cells, and refusing rows that are not data."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator
from itertools import takewhile
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mrtbinary.errors import DataError
from mrtbinary.io.labelled import tidy_text
from mrtbinary.io.overrides import Overrides
from mrtbinary.io.values import MISSING_NUMBERS, Columns, Source, cell_texts, typed_frame
from mrtbinary.preparation.columns.messages import counted, listing, show

Rows = dict[int, list[str]]  # the cells, by the row's place in the file, from 0
SAMPLE_ROWS = 200
TABLE_KEYWORDS = ("decimal", "thousands", "dayfirst", "skiprows", "skipfooter")
_NUMERAL = re.compile(r"[-+\u2212\u2013(]?[.,]?\d[\d.,\s'\u2019]*([eE][-+]?\d+)?[-)]?")
_SUMMARY = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)


def count_filled(cells: Iterable[str]) -> int:
    """How many of the cells are not blank."""
    return sum(map(bool, map(str.strip, cells)))


def count_numerals(cells: Iterable[str]) -> int:
    """How many of the cells look like numbers, in any country's style."""
    return sum(map(bool, map(_NUMERAL.fullmatch, map(str.strip, cells))))


def kept(
    rows: Iterable[tuple[int, list[str]]], overrides: Overrides
) -> Iterator[tuple[int, list[str]]]:
    """The numbered rows that are neither empty nor skipped."""
    skipped = overrides.skipped_rows
    return ((i, row) for i, row in rows if i not in skipped and "".join(row).strip())


def find_header(rows: Rows, overrides: Overrides) -> int:
    """The header's place: the first row that spans the table, as titles and notes above do not."""
    if not rows:
        raise DataError("The file is empty, or every row is skipped. Export the trial again.")
    if isinstance(overrides.skiprows, Real):
        return min(rows)
    filled = {i: count_filled(row) for i, row in rows.items()}
    width = max(filled.values())
    header, *below = (i for i in rows if 2 * filled[i] > width)
    for i in below:
        if filled[header] >= width - (not rows[header][0].strip()) or count_numerals(rows[i]):
            break
        header = i if filled[i] == width and count_numerals(rows[max(rows)]) else header
    if 2 * count_numerals(rows[header]) > filled[header]:
        names = next((i for i in below[:10] if not count_numerals(rows[i])), header)
        raise DataError(
            f"Row {header + 1} holds numbers where the column names should be. Add a header, or "
            f"pass skiprows={names} if row {names + 1} holds the names."
        )
    return header


def as_columns(rows: Rows, width: int) -> list[pa.ChunkedArray]:
    """The first ``width`` columns, with blanks where a row is short."""
    return [
        pa.chunked_array([[row[j] if j < len(row) else "" for row in rows.values()]], pa.string())
        for j in range(width)
    ]


def is_blank(column: pa.ChunkedArray) -> np.ndarray:
    """Which cells hold nothing, or only spaces."""
    if column.type == "double":
        return column.is_null().to_numpy()
    return pc.equal(pc.utf8_trim_whitespace(column), "").to_numpy()


def _are_alike(columns: Columns, row: int, other: int) -> bool:
    """Whether two rows have a cell that differs only in its digits, as ids and times do."""
    pairs = (cell_texts(column.take([row, other])) for _, column in columns)
    return any(
        a not in MISSING_NUMBERS and re.sub(r"\d+", "0", a) == re.sub(r"\d+", "0", b)
        for a, b in pairs
    )


def _refuse_units(columns: Columns, places: np.ndarray, overrides: Overrides) -> None:
    """Refuse the first rows if they have words above the numbers."""
    numeric = []
    for name, column in (x for x in columns if not overrides.keeps_text(x[0])):
        missing = MISSING_NUMBERS.union(overrides.missing_codes(name))
        cells = ["" if cell in missing else cell for cell in cell_texts(column[:50])]
        if 2 * count_numerals(cells[1:]) > count_filled(cells[1:]):
            numeric.append((name, cells))
    tops = (list(filter(None, row)) for row in zip(*(x for _, x in numeric), strict=True))
    worded = list(takewhile(lambda row: 2 * count_numerals(row) < len(row), tops))
    if not worded:
        return
    rows = places[: len(worded)].tolist()
    name, word = next((name, x[0]) for name, x in numeric if x[0] and not count_numerals(x[:1]))
    is_data = _are_alike(columns, 0, min(len(rows), len(columns[0][1]) - 1))
    is_full = all(cell_texts(column[:1])[0] for _, column in columns)
    if is_data or (is_full and len(worded) == len(worded[0]) == 1):
        words = sorted({cell for row in worded for cell in row if not count_numerals([cell])})
        otherwise = f" If the row is no data but a header, pass {overrides.also_skipping(rows)}."
        raise DataError(
            f"Row {rows[0] + 1} has {show(word)} among the numbers of column {name!r}. Correct the "
            f"cell, or pass na_values={words} if that means a missing value."
            + ("" if is_data else otherwise)
        )
    raise DataError(
        f"Row {rows[0] + 1} looks like units or a second header: {listing(worded[0], 4)}. Pass "
        f"{overrides.also_skipping(rows)} to leave out {counted(len(rows), 'such row(s)')}"
        + (f", or skiprows={rows[0]} if it holds the names." if len(rows) == 1 else ".")
    )


def _refuse_repeated_header(columns: Columns, places: np.ndarray, overrides: Overrides) -> None:
    named = [(name, column) for name, column in columns if not name.startswith("Unnamed: ")]
    if len(named) < 2 or any(column.type == "double" for _, column in named):
        return
    again = np.flatnonzero(pc.match_substring(named[-1][1], named[-1][0]).to_numpy())
    for name, column in named if len(again) else []:
        cells = cell_texts(column.take(again))
        again = again[[tidy_text(cell).lstrip("\ufeff") == name for cell in cells]]
    if rows := places[again].tolist():
        raise DataError(
            f"Row {rows[0] + 1:,} repeats the header, as when files are joined. Remove such "
            f"rows, or pass {overrides.also_skipping(rows)}."
        )


def _ends_in_its_sum(numbers: np.ndarray) -> bool:
    above, last = numbers[:-1], numbers[-1]
    with np.errstate(all="ignore"):
        is_sum = math.isclose(np.nansum(above), last, rel_tol=1e-5, abs_tol=1e-8)
    return is_sum and int(np.count_nonzero(above > 0)) > 2


def _refuse_footer(columns: Columns, frame: pd.DataFrame, places: np.ndarray) -> None:
    """Refuse the last rows if each is a lone note, is labelled as a summary, or sums the rest."""
    numbers = [x.to_numpy() for _, x in frame.items() if x.dtype.kind in "if"]
    footer: list[list[str]] = []
    for i in range(len(frame) - 1, max(0, len(frame) - SAMPLE_ROWS), -1):
        cells = [cell_texts(column[i : i + 1])[0] for _, column in columns]
        j, label = next(((j, cell) for j, cell in enumerate(cells) if cell), (0, ""))
        summary = _SUMMARY.fullmatch(label) and frame.iloc[:, j].eq(label).sum() == 1
        sums = sum(_ends_in_its_sum(x[: i + 1]) for x in numbers)
        lone_note = count_filled(cells) == 1 and len(cells) > 2
        if not (summary or lone_note or 2 * sums > max(len(numbers), 2)):
            break
        footer.insert(0, cells)
    if footer:
        raise DataError(
            f"Row {places[-len(footer)] + 1:,} looks like totals or a note: "
            f"{listing(filter(None, footer[0]), 4)}. Pass skipfooter={len(footer)} to leave out "
            f"the last {counted(len(footer), 'row(s)')}, or skipfooter=0 to keep every row."
        )


def to_frame(
    names: dict[int, str],
    cells: list[pa.ChunkedArray],
    places: np.ndarray,
    overrides: Overrides,
    source: Source,
) -> pd.DataFrame:
    """The table, from the cells of each column.

    ``names`` is by a column's place in the file, and ``places`` has each row's. Both count from 0.
    """
    n_rows = len(places) - int(overrides.skipfooter or 0)
    if n_rows < 1:
        raise DataError("The file has a header and no rows of data. Export the trial again.")
    columns = [
        (tidy_text(name) or f"Unnamed: {j}", column[:n_rows])
        for (j, name), column in zip(names.items(), cells, strict=True)
        if tidy_text(name) or not is_blank(column[:n_rows]).all()
    ]
    _refuse_repeated_header(columns, places, overrides)
    _refuse_units(columns, places, overrides)
    frame = typed_frame(columns, overrides, source)
    if overrides.skipfooter is None:
        _refuse_footer(columns, frame, places)
    return frame
