"""Splines beside an intercept, and what users of R and statsmodels type."""

import re

import numpy as np
import pytest

import mrtbinary as mrt
from tests.helpers import assert_same, build, fit


@pytest.mark.parametrize(
    "terms", ["{}", "0 + place + {}", "place * {}", "{} + cr(mood, df=3, constraints='center')"]
)
@pytest.mark.parametrize("spline", ["cr(day, df=4)", "cc(day, df=4)"])
def test_splines_span_what_patsys_centred_ones_do(data, spline, terms):
    centred = spline.replace("df=4", "df=3, constraints='center'")
    found, expected = (
        fit(data, "Y ~ " + terms.format(x), moderator_formula=x) for x in (spline, centred)
    )
    assert len(found.params) == len(expected.params)
    at = {"day": [2, 9, 20]}
    np.testing.assert_allclose(found.effects(at), expected.effects(at), rtol=1e-6)


def test_a_spline_without_an_intercept_keeps_every_column(data):
    assert len(fit(data, "Y ~ 0 + cr(day, df=4)").control_params) == 4
    assert len(fit(data, "Y ~ 0 + cr(day, df=4) + cr(mood, df=3)").control_params) == 6


@pytest.mark.parametrize(
    ("habit", "spelling"),
    [
        ("factor(place)", "C(place)"),
        ("as.factor(place)", "C(place)"),
        ("ns(day, df=3)", "cr(day, df=4)"),
        ("splines::ns(day, 2)", "cr(day, df=3)"),
        ("poly(day, 3)", "day + I(day**2) + I(day**3)"),
        ("`the mood`", "Q('the mood')"),
        ("relevel(factor(place), ref='work')", "C(place, Treatment('work'))"),
        ("log(day)", "np.log(day)"),
    ],
)
def test_r_habits_get_a_spelling_that_fits(data, habit, spelling):
    data["the mood"] = data.mood
    with pytest.raises(mrt.DataError, match=f"rite {re.escape(spelling)}.$"):
        build(data, f"Y ~ {habit}")
    assert fit(data, f"Y ~ {spelling}").converged


def test_a_spline_says_its_range(data):
    result = fit(data, moderator_formula="bs(day, df=4)")
    days = data.day[data.avail == 1]
    with pytest.raises(mrt.DataError, match=f"outside the range .* {days.min()} to {days.max()}"):
        result.effects({"day": 500})


def test_statsmodels_habits(data):
    model = build(data)
    assert_same(result := model.fit(disp=0, method="newton"), model.fit())
    for options in ({"cov_type": "cluster"}, {"cov_kwds": {"groups": data.id}}):
        with pytest.raises(mrt.DataError, match="clusters="):
            model.fit(**options)
    with pytest.raises(mrt.DataError, match="Use one of 'newton'"):
        model.fit(method="bfgs")
    for name, advice in (
        ("summary2", "summary"),
        ("get_margeff", "risks"),
        ("get_influence", "dfbeta"),
    ):
        with pytest.raises(NotImplementedError, match=advice):
            getattr(result, name)()
