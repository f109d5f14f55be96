"""Reports as Word documents. They need the ``word`` extra."""

from __future__ import annotations

import io
import string
from itertools import filterfalse
from typing import TYPE_CHECKING, Any

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.errors import require
from mrtbinary.files import Destination, write_file
from mrtbinary.reporting.cells import Number
from mrtbinary.reporting.layout import INDENT, LONGEST_LABEL, Table

if TYPE_CHECKING:
    from docx.document import Document
    from docx.text.paragraph import Paragraph

UPRIGHT, SIDEWAYS = 6.5, 9.0  # inches between the margins of letter paper
CHARACTER_WIDTH = 0.085  # inches, at the tables' size
WIDTHS = (  # inches, in bold DejaVu Serif, which may stand in for a font that is missing
    dict.fromkeys("fijlt", 0.058)
    | dict.fromkeys("bdhnpqu", 0.091)
    | dict.fromkeys(string.ascii_uppercase + "w#&+<=>", 0.11)
    | dict.fromkeys("mMW%@", 0.14)
)
PADDING = 0.2  # inches, of a cell's two margins
TIGHT_MARGIN, TIGHT_PADDING = 0.03, 0.09  # in a main table, which should fit an upright page
LONGEST_WORD = 28 * CHARACTER_WIDTH  # a longer one may break
POINTS = 9
NARROW_FONT = "Times New Roman"


def _write(paragraph: Paragraph, text: str, points: float, bold: bool = False) -> None:
    """Add a run of plain text, which Word never reads as markup or a field."""
    run = paragraph.add_run(text)
    run.bold, run.font.size = bold, require("docx.shared", "word").Pt(points)


def _element(parent: Any, tag: str, **attributes: str) -> Any:
    xml = require("docx.oxml", "word")
    child = xml.OxmlElement(f"w:{tag}", {xml.ns.qn(f"w:{k}"): v for k, v in attributes.items()})
    parent.append(child)
    return child


def _column_widths(table: Table, text_width: float) -> tuple[Array, float]:
    """Each column's width in inches, and the type size. Text wraps at spaces; numbers never do."""

    def inches(word: str) -> float:
        return sum(WIDTHS.get(character, CHARACTER_WIDTH) for character in word)

    def unbreakable(cell: str) -> float:
        if isinstance(cell, Number):
            narrow = sum(map(cell.count, " .,()t"))  # half as wide as a digit
            return min((len(cell) - narrow / 2) * CHARACTER_WIDTH, LONGEST_WORD)
        return min(max(map(inches, cell.split()), default=0), LONGEST_WORD)

    columns = list(zip(*table.header_lines, *filterfalse(table.spans, table.body), strict=True))
    least = np.array([max(map(unbreakable, column)) for column in columns])
    letters = [max(len(x) * (not isinstance(x, Number)) for x in column) for column in columns]
    wanted = np.maximum(np.minimum(letters, LONGEST_LABEL) * CHARACTER_WIDTH, least)
    if table.subheader:  # its labels are phrases, which one word to a line would spoil
        least[0] = max(least[0], min(wanted[0], LONGEST_WORD / 2))
    padding = TIGHT_PADDING if table.subheader else PADDING
    room = max(text_width - padding * len(least), 1)
    if wanted.sum() <= room:
        return wanted + padding, POINTS
    if least.sum() <= room:
        lacking = wanted - least
        return least + lacking * (room - least.sum()) / lacking.sum() + padding, POINTS
    shrink = room / least.sum()
    return least * shrink + padding, max(6, np.floor(2 * POINTS * shrink) / 2)


def _add_table(document: Document, table: Table, text_width: float) -> None:
    """Add a table, ruled as journals ask: above, below, and between groups of rows."""
    shared = require("docx.shared", "word")
    if table.title:
        caption = document.add_paragraph()
        _write(caption, table.title, POINTS + 1, bold=True)
        caption.paragraph_format.keep_with_next = True
        caption.paragraph_format.space_after = shared.Pt(3)
    header = ["\n".join(filter(None, lines)) for lines in zip(*table.header_lines, strict=True)]
    groups = [[header], *table.groups] if header else table.groups
    widths, points = _column_widths(table, text_width)
    grid = document.add_table(rows=0, cols=len(widths))
    grid.autofit = False
    if table.subheader:
        margins = _element(grid._tbl.tblPr, "tblCellMar")  # noqa: SLF001
        margins.getprevious().addprevious(margins)  # Word wants it before the last, tblLook
        for side in ("left", "right"):
            _element(margins, side, w=f"{TIGHT_MARGIN * 1440:.0f}", type="dxa")
    for column, width in zip(grid.columns, widths, strict=True):
        column.width = shared.Inches(width)
    for group in groups:
        for place, texts in enumerate(group):
            row, heading = grid.add_row(), texts is header
            if heading:  # repeated on each page
                _element(row._tr.get_or_add_trPr(), "tblHeader")  # noqa: SLF001
            _element(row._tr.get_or_add_trPr(), "cantSplit")  # noqa: SLF001
            sides = {"top": place == 0, "bottom": place == len(group) - 1}
            cells = [row.cells[0].merge(row.cells[-1])] if table.spans(texts) else row.cells
            for j, (cell, text) in enumerate(zip(cells, texts, strict=False)):
                paragraph = cell.paragraphs[0]
                shown = text.replace("-", "\u2212") if isinstance(text, Number) else text
                _write(paragraph, shown.removeprefix(INDENT), points, bold=heading)
                paragraph.alignment = 0 if j < table.labels else 2  # left, right
                spacing = paragraph.paragraph_format
                spacing.space_before, spacing.space_after = shared.Pt(2), shared.Pt(1)
                spacing.line_spacing = 1
                if text.startswith(INDENT):
                    spacing.left_indent = shared.Pt(points)
                borders = _element(cell._tc.get_or_add_tcPr(), "tcBorders")  # noqa: SLF001
                for side in filter(sides.get, sides):
                    _element(borders, side, val="single", sz="4")
                if heading:  # a heading of one line sits level with the last line of a longer one
                    cell.vertical_alignment = 3  # bottom
    document.add_paragraph().paragraph_format.space_after = shared.Pt(0)


def write_docx(title: str, tables: list[Table], notes: list[str], path: Destination) -> None:
    document, shared = require("docx", "word").Document(), require("docx.shared", "word")
    properties, page = document.core_properties, document.sections[0]
    document.styles["Normal"].font.size = shared.Pt(POINTS)
    if any(table.subheader for table in tables):  # which must fit an upright page
        document.styles["Normal"].font.name = NARROW_FONT
    properties.author = properties.comments = ""
    page.left_margin = page.right_margin = shared.Inches(1)
    sideways = any(_column_widths(table, UPRIGHT)[1] < POINTS - 1 for table in tables)
    if sideways:  # better than type too small to read
        page.orientation, page.page_width, page.page_height = 1, page.page_height, page.page_width
    if title:
        _write(document.add_paragraph(), title, POINTS + 3, bold=True)
    for table in tables:
        _add_table(document, table, SIDEWAYS if sideways else UPRIGHT)
    for note in notes:
        _write(document.add_paragraph(), note, POINTS)
    content = io.BytesIO()
    document.save(content)
    write_file(path, content.getvalue())
