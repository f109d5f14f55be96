"""A doubt about a fit reaches the other reports that show it."""

import io
import pickle

import numpy as np
import pytest

import mrtbinary as mrt
from mrtbinary.errors import collected_warnings
from tests.studies.trust import build, opened_after

SIGN = "The arms of {!r} differ by more than randomization allows in {!r}"


def words(report):
    return " ".join(str(report).split())


@pytest.fixture(scope="module")
def data():
    """Simulated. The short names are also words of the warning."""
    data = opened_after(np.random.default_rng(0), shape=(30, 40))
    return data.assign(a=data.A, effect=data.opened * 1, rows=data.normal)


def model(data, formula="Y ~ rows + effect", **options):
    with collected_warnings():
        return build(data, formula, treatment="a", **options)


def test_compare_names_the_columns_in_doubt_also_after_pickling(data):
    late, early = model(data), model(data, "Y ~ rows")
    sound = model(data.assign(effect=data.rare * 1 + data.level))
    pooled = mrt.pool([sound.fit(), late.fit()])
    fits = {"Early": early.fit(), "Late": late.fit(), "GEE": late.fit_gee(), "Pooled": pooled}
    report = mrt.compare(fits)
    for shown in report, pickle.loads(pickle.dumps(report)):
        assert "'Early'" not in words(shown)
        caution = "Caution for 'Late', 'GEE', 'Pooled': the effect may be biased."
        assert f"{caution} {SIGN.format('a', 'effect')}." in words(shown)
    assert all("may be biased" in text for text in (report.as_html(), report.as_latex()))
    assert "may be biased" in late.fit()._repr_html_()


def test_screening_names_a_moderator_in_doubt(data):
    options = {"treatment": "a", "groups": "id", "rand_prob": "p"}
    with collected_warnings():
        report = mrt.screen_moderators("Y ~ rows", data, ["effect", "rows"], **options)
    assert words(report).count(SIGN.format("a", "effect")) == 1


def test_word_has_the_note(data):
    docx, file = pytest.importorskip("docx"), io.BytesIO()
    mrt.compare({"Late": model(data).fit()}).to_docx(file)
    assert any("Caution for 'Late'" in part.text for part in docx.Document(file).paragraphs)


def test_a_full_stop_in_a_name_does_not_cut_the_note(data):
    fit = model(data.assign(**{"No. Opens": data.effect}), "Y ~ Q('No. Opens')").fit()
    assert "Q('No. Opens')\"." in words(mrt.compare({"Late": fit}))


def test_the_gee_summary_gains_the_doubt_and_nothing_else(data):
    gee = model(data).fit_gee()
    (doubt,), summary = gee.doubts, gee.summary()
    plain = super(type(summary), summary).as_text()  # statsmodels' own
    assert str(summary).startswith(plain)
    assert words(str(summary).removeprefix(plain)) == f"Caution: the effect may be biased. {doubt}"
    for text in summary.as_html(), summary.as_latex(), gee.summary2(), gee.summary2().as_html():
        assert "randomization allows" in words(text)
    sound = model(data, "Y ~ rows").fit_gee().summary()
    assert str(sound) == super(type(sound), sound).as_text()


def test_rename_changes_the_quoted_names_and_no_other_word(data):
    late = model(data)
    new = {"a": "Reminder", "effect": "Opened", "rows": "Mood"}
    for report in late.fit().summary(), late.fit_gee().summary():
        text = words(report.rename(new))
        assert SIGN.format("Reminder", "Opened") in text and "biases the effect" in text
        assert "or rows were left out for a reason" in text
    saved = pickle.loads(pickle.dumps(mrt.compare({"effect": late.fit()}).rename(new)))
    assert f"'Opened': the effect may be biased. {SIGN.format('Reminder', 'Opened')}" in words(
        saved
    )


def test_compare_says_that_a_gee_has_no_window_weights(data):
    windowed = model(data, "Y ~ 1", delta=2, time="time")
    report = mrt.compare({"EMEE": windowed.fit(), "GEE": windowed.fit_gee()})
    (row,) = (line for line in str(report).splitlines() if line.startswith("Window"))
    assert row.endswith("no window weights") and row.count("no window weights") == 1
