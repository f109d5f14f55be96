"""The commonest sound file that could trip each of the reader's warnings."""

import pytest

import mrtbinary as mrt
from tests.io.test_workbooks import workbook

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("word", ["Größe", "Notificação", "Hyvää", "créée", "¿Él?", "°C", "µg/m³"])
def test_western_words_as_windows_saves_them(read, word):
    assert list(read(f"id;{word}\n1;2\n".encode("cp1252"))) == ["id", word]


def test_a_spare_separator_after_each_decision_point(read):
    assert read("id,day\n1,1,\n1,2,\n2,1,\n").day.tolist() == [1, 2, 1]


@pytest.mark.parametrize("values", [["0,4", "0,6"], ["7,5", "8", "6,5"], ["3,4", "2,6", "4,2"]])
def test_probabilities_hours_and_mean_ratings_with_decimal_commas(read, values):
    frame = read("id;x\n" + "".join(f"1;{x}\n" for x in values))
    assert frame.x.tolist() == [float(x.replace(",", ".")) for x in values]


def test_probabilities_typed_with_and_without_a_final_zero(read):
    assert read("id,p\n1,0.5\n2,0.50\n").p.tolist() == [0.5, 0.5]


def test_an_excel_error_in_a_row_that_is_skipped(read):
    content = workbook(["Mean", "#DIV/0!"], ["id", "x"], ["a", 1], ["b", 2])
    assert read(content, skiprows=1).x.tolist() == [1, 2]


def test_only_a_file_wider_than_any_survey_is_called_slow(read):
    def wide(n):
        return ",".join(f"q{j}" for j in range(n)) + "\n" + ",".join("1" * n) + "\n"

    assert read(wide(1000)).shape == (1, 1000)
    with pytest.raises(mrt.DesignWarning, match="50,001 columns"):
        read(wide(50_001))


def test_commas_in_text_of_several_lines_do_not_pass_for_the_separator(read):
    frame = read('n;x;note\n1;0,5;"tired\nbut, fine"\n2;1,5;"late\nhome, again"\n')
    assert frame.x.tolist() == [0.5, 1.5] and frame.note[0] == "tired\nbut, fine"
