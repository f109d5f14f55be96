"""Reports in a paper's words."""

import csv
import io
import pickle
from xml.etree import ElementTree

import docx
import pytest

import mrtbinary as mrt
from tests.helpers import ARMS, OPTIONS, build, fit

MARKUP = "=<b>50% & $x_1$"


def labels(report):
    return [row[0] for table in report.tables for row in table.data]


def test_a_column_reaches_its_interactions_levels_and_transforms(data):
    result = fit(
        data, "Y ~ standardize(day) + C(Y_lag) + place", moderator_formula="C(Y_lag) + day"
    )
    original = result.summary()
    names = {"A": "Reminder", "Y": "Logged", "day": "Day", "Y_lag": "Yesterday", "absent": "?"}
    report = original.rename(names | {"place[T.work]": "At work", "standardize": "no column"})
    assert {
        "Reminder",
        "Reminder:Day",
        "Reminder:Yesterday[T.1]",
        "standardize(Day)",
        "At work",
        "place[T.other]",
    } <= set(labels(report))
    assert str(report).startswith("EMEE: causal excursion effect of Reminder on Logged")
    assert [row[1:] for row in report.tables[0].data] == [r[1:] for r in original.tables[0].data]
    assert str(original) == str(result.summary())


def test_names_may_be_swapped_and_leave_the_reports_own_words_alone(data):
    data = data.rename(columns={"A": "effect", "day": "p"})
    report = fit(data, "Y ~ p + mood", treatment="effect").summary()
    new = report.rename({"effect": "Prompt", "p": "mood", "mood": "p"})
    assert labels(new)[-2:] == ["mood", "p"] and new.tables[0].data[0] == report.tables[0].data[0]
    assert "causal excursion effect of Prompt on Y" in str(new)
    assert "Nudge" in labels(new.rename({"Prompt": "Nudge"}))
    with pytest.raises(mrt.DataError, match="dict from text to text"):
        report.rename({"p": 1})


def test_arms_are_renamed_wherever_they_stand(data):
    model = build(data, "Y_gaps ~ mood", mrt.DREMEE, **ARMS, missing="model", time="day", delta=2)
    for report in (model.describe(), model.fit().summary()):
        text = str(report.rename({"arm": "Message", "arm=none": "No message"}))
        assert "No message" in text and "Message=tip" in text
        assert "arm=" not in text and "arm[" not in text


def test_new_words_stay_text_in_every_report_and_format_and_are_saved(data, tmp_path):
    model = build(data, "Y ~ mood", moderator_formula="mood")
    result = model.fit()
    for original in [
        result.summary(),
        mrt.pool([result] * 2).summary(),
        mrt.compare({"EMEE": result}),
        model.describe(),
        mrt.screen_moderators("Y ~ 1", data, ["mood"], **OPTIONS),
    ]:
        report = pickle.loads(pickle.dumps(original.rename({"mood": MARKUP})))
        assert type(report) is type(original) and MARKUP in str(report)
        page = ElementTree.fromstring(report.as_html())
        assert MARKUP in "".join(page.itertext()) and page.find(".//b") is None
        assert r"=\textless{}b\textgreater{}50\% \& \$x\_1\$" in report.as_latex()
        cells = [cell for row in csv.reader(io.StringIO(report.as_csv())) for cell in row]
        assert any(MARKUP in cell for cell in cells) and not any(c[:1] == "=" for c in cells)
        report.to_docx(tmp_path / "table.docx")
        tables = docx.Document(tmp_path / "table.docx").tables
        assert any(MARKUP in cell.text for table in tables for cell in table.column_cells(0))
