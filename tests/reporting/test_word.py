"""Word documents, read back."""

import zipfile

import docx
import matplotlib
import pytest
from PIL import ImageFont

import mrtbinary as mrt
from tests.helpers import OPTIONS, build

NAME = '<w:p>x&y {PAGE} "-1"'


def test_every_report_is_real_tables_in_which_names_stay_text(data, tmp_path):
    data[NAME] = data.A
    model = build(data, "Y ~ mood", treatment=NAME)
    result, path = model.fit(), tmp_path / "table.docx"
    reports = [
        result.summary(),
        model.fit_gee().summary(),
        mrt.pool([result, result]).summary(),
        mrt.compare({"bell\x07": result}),
        model.describe(),
        mrt.screen_moderators("Y ~ 1", data, ["place"], **{**OPTIONS, "treatment": NAME}),
        result.heterogeneity(),
    ]
    for report in reports:
        report.to_docx(path)
        document = docx.Document(path)
        cells = [c.text for table in document.tables for row in table.rows for c in row.cells]
        assert cells and any(NAME in text for text in cells + [p.text for p in document.paragraphs])
        assert b"fldChar" not in zipfile.ZipFile(path).read("word/document.xml")


def test_the_cells_are_the_printed_ones(data, tmp_path):
    report = build(data).describe()
    report.to_docx(tmp_path / "table.docx")
    document = docx.Document(tmp_path / "table.docx")
    for table, printed in zip(document.tables, report.tables, strict=True):
        rows = [[cell.text.replace("\u2212", "-") for cell in row.cells] for row in table.rows]
        assert rows == printed.data
    paragraphs = [paragraph.text for paragraph in document.paragraphs]
    assert paragraphs[0].startswith("The trial as analysed") and "clustered" in paragraphs[-1]


def test_a_table_too_wide_for_the_page_turns_it_and_keeps_its_type(data, tmp_path):
    result = build(data, moderator_formula="place").fit()
    for columns, sideways in [(2, False), (4, True)]:
        headings = [f"Sensitivity analysis number {j}, all participants" for j in range(columns)]
        mrt.compare(dict.fromkeys(headings, result)).to_docx(tmp_path / "table.docx")
        document = docx.Document(tmp_path / "table.docx")
        page, table = document.sections[0], document.tables[0]
        assert (page.page_width > page.page_height) == sideways
        room = page.page_width - page.left_margin - page.right_margin
        assert sum(column.width for column in table.columns) <= 1.001 * room
        assert table.cell(0, 2).paragraphs[0].runs[0].font.size.pt >= 8


@pytest.mark.parametrize("name", ["arm=nudge", "DREMEE", "Mammogram", "WOMEN"])
def test_a_heading_has_room_for_its_longest_word_in_a_wide_font(data, tmp_path, name):
    data[name] = data.A
    build(data, treatment=name).describe().to_docx(tmp_path / "table.docx")
    font = ImageFont.truetype(f"{matplotlib.get_data_path()}/fonts/ttf/DejaVuSerif-Bold.ttf", 1000)
    margins = 10.8  # points, Word's default for the two sides of a cell
    for table in docx.Document(tmp_path / "table.docx").tables:
        for column, cell in zip(table.columns, table.rows[0].cells, strict=True):
            for word in cell.text.split():
                points = cell.paragraphs[0].runs[0].font.size.pt
                assert font.getlength(word) / 1000 * points + margins < column.width.pt, word
