"""Cells that hold something other than they show."""

import io
import zipfile

import numpy as np
import openpyxl
import pytest

import mrtbinary as mrt
from tests.helpers import DATA


def workbook(*rows, merged=(), **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for place, value in cells.items():
        book.active[place] = value
    for cell_range in merged:
        book.active.merge_cells(cell_range)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def rewritten(content, old, new):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as out:
        for name in (archive := zipfile.ZipFile(io.BytesIO(content))).namelist():
            out.writestr(name, archive.read(name).replace(b"<v></v>", b"<v/>").replace(old, new))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1.1", "1.10"], ["1.1", "1.10"]),
        ([1.1, "1.10"], ["1.1", "1.10"]),
        (["1E2", "10E1"], ["1E2", "10E1"]),
        (["007", 7], ["007", "7"]),
        (["0.50", "1.25"], [0.5, 1.25]),
        (["-0.00", "0.00"], [0, 0]),
        (["3", 4], [3, 4]),
        (["1,2", 3], ["1,2", "3"]),
    ],
)
def test_text_cells_are_numbers_only_if_nothing_is_lost(read, cells, expected):
    assert read(workbook(["id", "x"], *zip("ab", cells, strict=True))).x.tolist() == expected


def test_error_cells_are_announced(read):
    content = workbook(["id", "x"], ["a", 1], ["b", "#DIV/0!"], ["c", "#N/A"])
    with pytest.warns(mrt.DesignWarning, match="2 cells .* #DIV/0! in row 3, column 2"):
        np.testing.assert_array_equal(read(content).x, [1, np.nan, np.nan])
    assert read(content, na_values=["#DIV/0!", "#N/A"]).x.count() == 1


@pytest.mark.parametrize("stored", [b"<v/>", b"<v>0</v>"], ids=["nothing", "a stand-in"])
def test_formulas_with_no_result_are_announced(read, stored):
    content = rewritten(workbook(["id", "x"], ["a", 1], ["b", "=B2+1"]), b"<v/>", stored)
    with pytest.warns(mrt.DesignWarning, match="formula with no stored result in row 3"):
        np.testing.assert_array_equal(read(content).x, [1, np.nan])


def test_a_calculated_formula_gives_its_result(read):
    content = rewritten(workbook(["id", "x"], ["a", 1], ["b", "=B2-1"]), b"<v/>", b"<v>0</v>")
    assert read(rewritten(content, b'fullCalcOnLoad="1"', b"")).x.tolist() == [1, 0]


def test_merged_cells_stand_in_each_row_and_a_merged_title_is_no_header(read):
    rows = ["Trial"], ["id", "day", "y"], ["a", 1, 0], [None, 2, 1], [None, 3, 1], ["b", 1, 0]
    frame = read(workbook(*rows, merged=["A1:C1", "A3:A4"]))
    assert frame.id.fillna("").tolist() == ["a", "a", "", "b"]


def test_a_table_far_down_its_sheet(read):
    assert read(workbook(A300="id", B300="x", A301="a", B301=1)).x.tolist() == [1]


def test_old_excel_has_the_same_cells():
    """The expected values are those typed in data/formats/make_xls.py."""
    with pytest.warns(mrt.DesignWarning, match="#DIV/0! in row 3"):
        frame = mrt.read_trial(DATA / "formats" / "cells.xls")
    assert frame.id.tolist() == ["1.1", "1.1", "1.10"] and frame.date.dt.day.tolist() == [3, 4, 5]
    np.testing.assert_array_equal(frame.x, [0.5, np.nan, 2])
