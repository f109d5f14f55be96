"""Reports say what their numbers mean, to a reader who never sees the code."""

import numpy as np
import pytest

import mrtbinary as mrt
from mrtbinary.reporting.cells import number
from tests.helpers import ARMS, FORMULA, OPTIONS, build, fit


def test_an_average_effect_and_one_at_day_zero_share_no_row(data):
    fits = {"Average": fit(data), "By day": fit(data, moderator_formula="day + place")}
    report = mrt.compare(fits, scale="ratio")
    rows = report.tables[0].data
    assert rows[1][:2] == rows[5][:2] == ["A", "Relative risk"] and rows[1][3] == rows[5][2] == ""
    assert rows[6][0] == "at day = 0, place = home"
    assert {row[1] for row in rows if row[0].startswith("A:")} == {"Ratio of relative risks"}
    assert "Log ratio of relative risks" in str(mrt.compare(fits))
    np.testing.assert_allclose(
        report.to_frame().loc["A", "estimate"], [np.exp(x.params.A) for x in fits.values()]
    )
    labels = [x.get_text() for x in mrt.plots.forest(fits).axes[0].get_yticklabels()]
    assert labels[:2] == ["A: Average", "A: By day, at day = 0, place = home (day is never 0)"]
    assert labels[-1] == "A:day: By day (ratio of relative risks)"


@pytest.mark.parametrize(
    ("moderators", "model", "says", "never"),
    [
        ("C(place, Treatment('work'))", mrt.EMEE, "applies at place = work", "= 0"),
        ("C(place, Sum)", mrt.EMEE, "C(place, Sum) = 0 in every term", "= home"),
        ("0 + place", mrt.EMEE, "Effects, as relative risks", "ratio"),
        ("0 + day", mrt.EMEE, "interaction is a ratio of relative risks", "main effect"),
        ("0 + day", mrt.WCLS, "interaction is a difference between", "main effect"),
        ("day", mrt.WCLS, "interaction is a difference between risk differences", "ratio"),
    ],
)
def test_the_summary_says_where_an_effect_applies(data, moderators, model, says, never):
    text = " ".join(str(fit(data, model=model, moderator_formula=moderators).summary()).split())
    assert says in text and never not in text.replace("iteration", "")


@pytest.mark.parametrize("arms", [{}, ARMS], ids=["one arm", "two arms"])
def test_moderators_move_none_of_the_tables_that_programs_index(data, arms):
    result = fit(data, moderator_formula="day + place", **arms)
    _, ratios, facts, controls = result.summary().tables
    header, *rows = ratios.data
    assert header == ["", "exp(coef)", "95% lower", "upper"]
    assert [row[0] for row in rows] == list(result.effect_params.index)
    np.testing.assert_allclose(
        [float(x[1]) for x in rows], np.exp(result.effect_params), atol=0.005
    )
    assert facts.data[0][0] == "Participants" and controls.data[1][0] == "Intercept"
    assert "A main effect applies at day = 0, place = home" in result._repr_html_()


def test_no_code_word_signed_zero_or_empty_column(data):
    screening = mrt.screen_moderators(FORMULA, data, ["day", "place"], **OPTIONS)
    assert "Holm's method" in " ".join(str(screening).split()) and "holm" not in str(screening)
    assert number(-0.0001, 0.5, 3) == "0.000"
    for table in build(data).describe().tables:
        assert all(any(column[1:]) for column in zip(*table.data, strict=True))


def test_a_gee_says_what_it_is(data):
    gee = build(data, moderator_formula="day").fit_gee(cov_struct="exchangeable")
    size = f"40 participants, {data.avail.sum():,} rows"
    assert repr(gee) == f"<GEE results, exchangeable: effect of A on Y by day; {size}>"
    assert f"{np.exp(gee.params.A):.2f}" in gee._repr_html_()
