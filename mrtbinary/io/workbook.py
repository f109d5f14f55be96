"""Excel workbooks, read cell by cell, so that empty space costs nothing."""

from __future__ import annotations

import io
import re
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple
from xml.etree.ElementTree import iterparse

import numpy as np
import pandas as pd

from mrtbinary.errors import require, silenced, warn
from mrtbinary.io.content import check_bytes, refuse_format
from mrtbinary.io.overrides import Overrides, choose
from mrtbinary.io.table import SAMPLE_ROWS, TABLE_KEYWORDS, as_columns, find_header, kept, to_frame
from mrtbinary.preparation.columns.messages import counted

if TYPE_CHECKING:
    from xlrd.sheet import Cell

_ERROR = re.compile(r"#(N/A|DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!|SPILL!|CALC!)")
_Cells = dict[int, dict[int, str]]  # the texts by row and column
_CELL_BYTES = 16  # what a cell is taken to cost, even an empty one among the table's


class _Sheet(NamedTuple):
    """What a reader finds on a sheet. Rows and columns count from 0."""

    rows: Iterator[Sequence[object]]
    merged: list[tuple[int, int, int]]  # each range's first column, first row and last row
    uncalculated: list[tuple[int, int]]  # the row and column of each formula with no result


def _choose_sheet(
    names: list[str], rows: Callable[[str], Iterator[Sequence[object]]], overrides: Overrides
) -> str:
    if overrides.sheet_name is None:
        tops = {name: islice(rows(name), SAMPLE_ROWS) for name in names}
        names = [x for x in names if any({*row} - {None, ""} for row in tops[x])] or names
    return choose("sheet", "sheet_name", names, overrides.sheet_name)


def _open_xlsx(content: bytes, overrides: Overrides) -> _Sheet:
    openpyxl = require("openpyxl", "io")
    file = openpyxl.reader.excel.ExcelReader(
        io.BytesIO(content), read_only=True, data_only=True, keep_links=False
    )
    file.read()

    def rows(name: str) -> Iterator[Sequence[object]]:
        file.wb[name].reset_dimensions()  # those on record may be wrong
        return file.wb[name].iter_rows(values_only=True)

    name = _choose_sheet([sheet.title for sheet in file.wb.worksheets], rows, overrides)
    # Reading row by row, openpyxl tells of neither merged cells nor formulas.
    path = next(link.target for sheet, link in file.parser.find_sheets() if sheet.name == name)
    # Some programs store 0 for each formula, and ask Excel to calculate on opening.
    stale = re.search(
        rb'fullCalcOnLoad="(1|true)"', file.archive.read(file.parser.workbook_part_name)
    )
    merged, formulas = [], []
    for _, element in iterparse(file.archive.open(path)):
        if element.tag.endswith("}mergeCell"):
            left, top, _, bottom = openpyxl.utils.range_boundaries(element.get("ref"))
            merged.append((left - 1, top - 1, bottom - 1))
        elif element.tag.endswith("}row"):
            for cell in element.iterfind("{*}c/{*}f/.."):
                value = cell.findtext("{*}v")
                if (stale and value == "0") or not (value or cell.get("t") == "str"):
                    row, column = openpyxl.utils.coordinate_to_tuple(cell.get("r"))
                    formulas.append((row - 1, column - 1))
            element.clear()
    return _Sheet(rows(name), merged, formulas)


def _open_xls(content: bytes, overrides: Overrides) -> _Sheet:
    if "EncryptedPackage".encode("utf-16-le") in content:
        refuse_format("protected by a password")
    xlrd = require("xlrd", "io")
    book = xlrd.open_workbook(
        file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )

    def value(cell: Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE and cell.value < 3e6:  # Excel's calendar ends there
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if 0 <= cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(name: str) -> Iterator[Sequence[object]]:
        return ([*map(value, row)] for row in book.sheet_by_name(name).get_rows())

    name = _choose_sheet(book.sheet_names(), rows, overrides)
    ranges = book.sheet_by_name(name).merged_cells
    return _Sheet(rows(name), [(left, top, end - 1) for top, end, left, _ in ranges], [])


def _cell_text(value: object, decimal: str) -> str:
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else str(value).replace(".", decimal)
    return str(value)


def _filled_cells(sheet: _Sheet, decimal: str, max_bytes: int) -> _Cells:
    """The cells that hold something. One that is merged over several rows stands in each."""
    cells, passed = {}, 0
    for i, row in enumerate(sheet.rows):
        if i > 2**21:
            raise ValueError("it has rows far beyond Excel's last")
        # Passing over an empty place costs time, and a stray cell can leave millions of them.
        check_bytes(passed := passed + 4 * len(row), max_bytes)
        if texts := {j: _cell_text(x, decimal) for j, x in enumerate(row) if x not in (None, "")}:
            cells[i] = texts
    filled = list(cells)
    check_bytes(_CELL_BYTES * len(filled) * len(set().union(*cells.values())), max_bytes)
    for j, top, bottom in sheet.merged:
        if j in cells.get(top, ()):
            for i in filled[bisect_right(filled, top) : bisect_right(filled, bottom)]:
                cells[i][j] = cells[top][j]
    check_bytes(sum(len(text) for row in cells.values() for text in row.values()), max_bytes)
    return cells


def _drop_errors(cells: _Cells, sheet: _Sheet, overrides: Overrides) -> None:
    """Make missing, with a warning, the cells that have no value to give."""
    errors = {(i, j): x for i, row in cells.items() for j, x in row.items() if _ERROR.fullmatch(x)}
    errors |= dict.fromkeys(sheet.uncalculated, "a formula with no stored result")
    for i, j in errors:
        cells.get(i, {}).pop(j, None)
    expected = overrides.missing_codes("")
    skipped = overrides.skipped_rows
    unexpected = [
        (i, j, x) for (i, j), x in errors.items() if x not in expected and i not in skipped
    ]
    if unexpected:
        i, j, text = unexpected[0]
        warn(
            f"The sheet has {counted(len(unexpected), 'cell(s)')} with an error or no result, such "
            f"as {text} in row {i + 1:,}, column {j + 1}. They are read as missing. If that is not "
            "meant, open the workbook in Excel, correct it, and save it."
        )


def read_workbook(content: bytes, overrides: Overrides, max_bytes: int) -> pd.DataFrame:
    """The table on the one sheet that holds anything, or on the sheet that was asked for."""
    overrides.allow("a workbook", "sheet_name", *TABLE_KEYWORDS)
    with silenced():
        sheet = (_open_xlsx if content.startswith(b"PK") else _open_xls)(content, overrides)
        cells = _filled_cells(sheet, overrides.decimal_mark or ".", max_bytes)
    _drop_errors(cells, sheet, overrides)
    used = sorted(set().union(*cells.values()))
    rows = dict(kept(((i, [x.get(j, "") for j in used]) for i, x in cells.items()), overrides))
    header = find_header(dict(islice(rows.items(), SAMPLE_ROWS)), overrides)
    names = dict(zip(used, rows[header], strict=True))
    body = {i: row for i, row in rows.items() if i > header}
    return to_frame(names, as_columns(body, len(used)), np.array(list(body)), overrides, "workbook")
