"""The learned estimators are right, or say why not, in each arm and each level of a moderator."""

from functools import partial

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

import mrtbinary as mrt
from tests.helpers import assert_same
from tests.studies import learned_designs as designs
from tests.studies.learned_designs import TRIAL, by_home, by_site


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def words(result):
    return " ".join(str(result.summary()).split())


@pytest.mark.parametrize("scale", [1e-80, 1, 7, 1e80])
@pytest.mark.parametrize(("model", "outcome"), [(mrt.DRWCLS, "Y"), (mrt.DREMEE, "event")])
def test_supplied_weights_may_have_any_scale(rng, model, outcome, scale):
    data = designs.next_one_withheld(100, rng)
    found, expected = (
        model.from_formula(f"{outcome} ~ x", data, excursion_weights=weights, **TRIAL).fit()
        for weights in (scale * data.kept, data.kept / data.kept.mean())
    )
    assert_same(found, expected)


@pytest.mark.parametrize("cell", ["A", "home", "A * home"])
def test_the_scale_may_differ_between_arms_and_levels(rng, cell):
    data = designs.next_one_withheld(200, rng)
    uneven = data.kept * (1 + 2 * data.eval(cell))
    even = data.kept / data.groupby(["A", "home"]).kept.transform("mean")
    options = {"moderator_formula": "home", "n_folds": 1, **TRIAL}
    found, expected = (
        mrt.DRWCLS.from_formula("Y ~ home", data, excursion_weights=weights, **options).fit()
        for weights in (uneven / uneven.mean(), even)
    )
    assert_same(found, expected, 1e-6)
    assert "rescaled to average 1 in each arm" in words(found)


def test_a_scale_that_may_be_chance_is_doubted_and_left(rng):
    data = designs.next_one_withheld(100, rng)  # the mean of 900 weights has an error of 1/30
    weights = 0.89 * data.kept / data.kept.mean()
    with pytest.warns(mrt.DesignWarning, match="weights average 0.89"):
        result = by_home(data, excursion_weights=weights).fit()
    assert "rescaled" not in words(result)


def test_weights_that_never_exceed_one_are_rescaled_however_near(rng):
    data = designs.next_one_withheld(30, rng, p=0.02)
    data["A"], data["p"] = rng.integers(2, size=len(data)), 0.5
    found, expected = (
        by_home(data, excursion_weights=w) for w in (data.kept, data.kept / data.kept.mean())
    )
    assert data.kept.min() == 0
    assert_same(found.fit(), expected.fit())
    assert "rescaled to average 1." in words(found.fit())
    assert "rescaled" not in words(expected.fit())


def test_inverse_probabilities_are_left_as_they_are(rng):
    data = designs.schedule(100, 10, rng).assign(home=lambda d: d.t % 2, Y=lambda d: d.x**2)
    data["W"] = (2 - 2 * data.groupby("id").A.shift(-1)).fillna(1)
    assert_same(by_home(data, excursion_weights="W").fit(), by_home(data, delta=2).fit(), 1e-12)


@pytest.mark.parametrize(
    ("unseen", "message"),
    [
        ("home == 1", "A=0 has no rows with an observed outcome where home = 1"),
        ("home == 1 and A == 1", "A=1 has no rows with an observed outcome where home = 1"),
        ("home == 0 and id > 0", "single participant .* with an observed outcome .* home = 0"),
    ],
)
@pytest.mark.parametrize("n", [20, 200])
def test_a_level_needs_observed_outcomes(rng, unseen, message, n):
    data = designs.reported_at_home(n, rng, away=0.9)
    with pytest.raises(mrt.DataError, match=message):
        by_home(data.assign(Y=data.Y.mask(data.eval(unseen))), missing="model")


@pytest.mark.parametrize("kept", [0, 1])
def test_a_small_cell_that_chance_may_have_emptied_is_only_doubted(rng, kept):
    data = designs.reported_at_home(16, rng, away=0.9).assign(home=lambda d: (d.t == 0) * 1)
    cell = data.index[(data.home == 1) & (data.A == 1) & data.Y.notna()]
    data.loc[cell[kept:], "Y"] = np.nan
    with pytest.warns(mrt.DesignWarning) as raised:
        result = by_home(data, missing="model").fit()
    assert "from one participant or none in an arm" in str(raised[0].message)
    assert np.isfinite(result.bse).all()
    with pytest.raises(mrt.DataError, match="no rows with an observed outcome where home = 1"):
        by_home(data.assign(Y=data.Y.mask(data.home == 1)), missing="model")


@pytest.mark.parametrize("learner", [None, LinearRegression()])
def test_a_moderator_that_tells_who_reports_must_be_a_control(rng, learner):
    data = designs.reported_at_home(60, rng)
    options = {"moderator_formula": "home", "missing": "model", "learner": learner, **TRIAL}
    with pytest.warns(mrt.DesignWarning, match="moderator_formula to the controls"):
        model = mrt.DRWCLS.from_formula("Y ~ x", data, **options)
    assert [(x.code, x.names) for x in model.doubts] == [("response-moderator", ("home",))]
    mended = mrt.DRWCLS.from_formula("Y ~ x + home", data, **options).fit()
    assert (abs(mended.params - 0.5) < 3 * mended.bse).all()


def test_a_moderator_that_does_not_may_stay_out(rng):
    assert not by_home(designs.reported_at_home(60, rng, away=0.9), missing="model").doubts


@pytest.mark.parametrize("mediator", ["M", "cr(M, df=4)", None])
def test_an_estimate_that_needs_an_intercept_gets_one(rng, mediator):
    if mediator:
        data = designs.probability_after_treatment(200, rng).eval("Y = score + 10")
        build = partial(mrt.MCEE.from_formula, mediator_formula=mediator)
    else:
        data = designs.reported_at_home(30, rng).eval("Y = Y + 10")
        build = partial(mrt.DRWCLS.from_formula, missing="model")
    found, expected, spanned = (
        build(formula, data, **TRIAL).fit() for formula in ("Y ~ 0 + x", "Y ~ x", "Y ~ 0 + C(t)")
    )
    assert_same(found, expected, 1e-6)
    assert "An intercept was added" in words(found)
    assert "An intercept was added" not in words(expected) + words(spanned)


@pytest.mark.parametrize("kind", [str, object, "category"])
def test_rows_dropped_at_one_site_are_said_to_change_its_effect(rng, kind):
    data = designs.gaps_at_one_site(200, rng, lost=0.4).astype({"site": kind})
    small = data[data.site == "small"]
    before, after = small.avail.mean(), small.avail[small.x.notna() | ~small.avail].mean()
    with pytest.warns(
        mrt.DesignWarning, match=f"{before:.1%} to {after:.1%} where 'site' is 'small'"
    ):
        by_site(data)


def test_a_number_is_checked_in_quarters_and_a_few_gaps_pass(rng):
    data = designs.gaps_at_one_site(400, rng, lost=0).assign(age=lambda d: 20 + d.id // 10)
    options = {"moderator_formula": "age", "availability": "avail", "missing": "drop", **TRIAL}
    with pytest.warns(mrt.DesignWarning, match="where 'age' is 20 to 29"):
        gaps = data.x.mask((data.age < 22) & (data.t > 2))
        mrt.DCEE.from_formula("score ~ x", data.assign(x=gaps), **options)
    few = data.assign(x=data.x.mask(rng.random(len(data)) < 0.03))
    assert mrt.DCEE.from_formula("score ~ x", few, **options).fit().nobs < len(data)
    assert by_site(few).fit().nobs < len(data)
