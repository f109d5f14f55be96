"""Splines beside an intercept, and what users of R and statsmodels type."""

import re
import tracemalloc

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


@pytest.fixture
def sites(data):
    number = data.id.str[1:].astype(int)
    return data.assign(site=number % 8, north=number % 2, busy=(data.day % 3 == 0) * 1)


@pytest.mark.parametrize("role", ["formula", "moderator_formula"])
@pytest.mark.parametrize(
    "term",
    [
        "(1|site)",
        "(1 | north)",  # 0 or 1, so Python's answer would be a valid column of ones
        "(1|id)",
        "(1|no_such_column)",
        "(1|site/id)",
        "(1|site:id)",
        "day|site",
        "(day|north)",
        "(busy|site)",
        "(mood|site)",
        "(day|id)",
        "(C(place)|site)",
        "(1 + day|site)",
        "(1 + busy | north)",
        "(0 + busy | north)",
        "(busy - 1 | north)",
        "(day||site)",
        "(1 + day || site)",
    ],
)
def test_random_effects_are_refused(sites, term, role):
    formula = {"formula": f"Y ~ mood + {term}", "moderator_formula": term}[role]
    with pytest.raises(mrt.DataError, match=f"^{role}: .* looks like a random effect.* clusters="):
        build(sites, **{role: formula})


@pytest.mark.parametrize(
    "term",
    [
        "busy|north",
        "(busy | north)",
        "1 + (busy|north)",
        "I((busy == 1) | (north == 1))",
        "I((2 * busy | north) > 0)",
        "Q('busy||north')",
    ],
)
def test_a_true_or_fits(sites, term):
    sites["busy||north"] = sites["either"] = np.maximum(sites.busy, sites.north)
    found, expected = fit(sites, f"Y ~ {term}"), fit(sites, "Y ~ either")
    np.testing.assert_allclose(found.params, expected.params)


def test_a_cluster_term_points_to_the_argument(sites):
    with pytest.raises(mrt.DataError, match="write clusters='site' as an argument"):
        build(sites, "Y ~ day + cluster(site)")


@pytest.mark.parametrize(
    ("exposure", "spelling"),
    [("np.log(day)", "np.log(day)"), ("log(day)", "np.log(day)"), ("day / 7", "I(day / 7)")],
)
def test_an_offset_goes_among_the_controls(data, exposure, spelling):
    advice = f"log exposure goes among the controls.* Write {re.escape(spelling)}.$"
    with pytest.raises(mrt.DataError, match=advice):
        build(data, f"Y ~ offset({exposure})", outcome_type="count")
    assert spelling in fit(data, f"Y ~ {spelling}", outcome_type="count").params


def test_the_callers_own_offset_function_is_used(data):
    names = {"offset": lambda x: x - 3}
    assert "offset(day)" in build(data, "Y ~ offset(day)", eval_env=names).exog_names


@pytest.mark.parametrize(
    "spline",
    [
        "bs(mood, df=5000)",
        "bs(day, 5000)",
        "bs(mood, df=len(mood) * 5)",
        "bs(mood, knots=np.linspace(0, 1, 5000))",
        "bs(mood, knots=[], degree=5000)",
        "cr(mood, df=10**9)",
        "cc(mood, df=5000)",
        "te(cr(mood, df=70), cr(mood + day, df=70), constraints='center')",
        "center(bs(mood, df=5000))",
    ],
)
def test_an_absurd_spline_is_refused_before_it_is_built(data, spline):
    tracemalloc.start()
    try:
        with pytest.raises(mrt.DataError, match="fewer degrees of freedom"):
            build(data, f"Y ~ {spline}")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * len(data) * 1000  # a fifth of the spline's own matrix
