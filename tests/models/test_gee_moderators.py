"""A GEE invents moderation where a moderator that predicts the outcome is no control."""

import pickle

import numpy as np
import pytest

import mrtbinary as mrt
from tests.preparation.checks.simulated import TRIAL, trial

DATA = trial().assign(sex=lambda d: d.id % 2, Y=lambda d: (d.u < 0.2 + 0.2 * d.sex) * 1)


def model(formula, moderators):
    return mrt.EMEE.from_formula(formula, DATA, moderator_formula=moderators, **TRIAL)


def test_the_gee_alone_has_the_doubt_and_its_remedy_works():
    lacking = model("Y ~ day", "sex + day")
    with pytest.warns(mrt.DesignWarning, match="The GEE's controls lack 'sex', from"):
        gee = lacking.fit_gee()
    assert gee.pvalues["A:sex"] < 0.001 and lacking.fit().doubts == ()
    for kept in gee, pickle.loads(pickle.dumps(gee)):
        assert [(x.code, x.threat) for x in kept.doubts] == [("gee-moderator", "bias")]
        assert "may be biased" in " ".join(str(mrt.effect_table({"GEE": kept})).split())
    assert gee.accept("gee-moderator").doubts == ()
    mended = model("Y ~ day + sex", "sex + day").fit_gee()
    assert mended.doubts == () and abs(mended.tvalues["A:sex"]) < 3


@pytest.mark.parametrize(
    ("formula", "moderators", "term"),
    [("Y ~ day", "day + I(day**2)", "I(day ** 2)"), ("Y ~ day + sex", "day * sex", "day:sex")],
)
def test_a_curve_or_an_interaction_needs_its_own_control(formula, moderators, term):
    with pytest.warns(mrt.DesignWarning, match="controls lack"):
        (doubt,) = model(formula, moderators).fit_gee().doubts
    assert doubt.names == (term,)


def test_arrays_are_judged_by_their_values():
    ones, options = np.ones(len(DATA)), {"treatment": DATA.A, "groups": DATA.id, "rand_prob": 0.5}
    controls = np.column_stack([ones, DATA.day])

    def gee(moderator):
        moderators = np.column_stack([ones, moderator])
        return mrt.EMEE(DATA.Y, controls, exog_moderator=moderators, **options).fit_gee()

    assert gee(1.7e9 + 86400 * DATA.day).doubts == ()
    with pytest.warns(mrt.DesignWarning, match="controls lack 's1'"):
        gee(DATA.sex)
