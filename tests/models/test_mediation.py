"""MCEE's models of the treatment and of the mediator's shape."""

import numpy as np
import pytest
from scipy.special import expit

import mrtbinary as mrt
from tests.helpers import assert_same
from tests.studies import learned_designs as designs
from tests.studies.learned_designs import STUDIES, measure, mediated


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("name", ["curved-probability", "last-treatment"])
def test_the_indirect_effect_holds_when_the_controls_miss_the_probability(rng, name):
    simulate, _, _, effect, truth, _ = STUDIES[name]
    result = mediated(simulate(10_000, rng)).fit()
    assert abs(result.params[effect] - truth) < 3 * result.bse[effect] < 0.2 * truth


@pytest.mark.parametrize("decimals", [2, 3, 5, 8])
def test_rounding_a_probability_that_follows_the_controls_changes_little(rng, decimals):
    """A coefficient on the rounding error would move the estimate as far at any precision."""
    x = rng.normal(size=400)
    data = designs.schedule(40, 10, rng, expit(0.4 * x)).assign(x=x)
    data["M"] = data.A + rng.normal(size=400)
    data = designs.final(data, data.M, rng)
    exact, rounded = (mediated(d).fit() for d in (data, data.round({"p": decimals})))
    assert_same(rounded, exact, 3 * 10.0**-decimals)


@pytest.mark.parametrize("benefit", [np.log1p, np.sqrt, lambda m: 2.0 * (m > 0)])
def test_a_curve_that_the_model_lacks_is_doubted(rng, benefit):
    with pytest.warns(mrt.DesignWarning, match="follows the mediator, 'M', along a curve"):
        model = mediated(designs.minutes_of_use(500, rng, benefit))
    assert [(x.code, x.threat) for x in model.fit().doubts] == [("mediator-shape", "bias")]


@pytest.mark.parametrize("mediator", ["np.log1p(M)", "cr(M, df=4)"])
def test_the_remedies_remove_the_doubt_and_the_false_direct_effect(rng, mediator):
    result = mediated(designs.minutes_of_use(2000, rng), mediator).fit()
    assert abs(result.tvalues["A[direct]"]) < 3
    assert "the right shape" in " ".join(str(result.summary()).split())


def test_a_curve_that_the_model_of_the_treatment_makes_up_for_is_not_doubted(rng):
    """A normal mediator that is shifted by 0.5 has the mean of its square raised by 0.25."""
    data = designs.schedule(2000, 5, rng)
    data["M"] = 0.5 * data.A + rng.normal(size=len(data))
    result = mediated(designs.final(data, 0.3 * data.M**2, rng)).fit()
    assert abs(result.params["A[indirect]"] - 0.3 * 0.25) < 3 * result.bse["A[indirect]"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "least", "most"), [("curve-missed", 0.9, 1), ("no-curve", 0, 0.02)]
)
def test_how_often_the_shape_is_doubted(name, least, most):
    assert least <= measure(*STUDIES[name][:-1], reps=200).doubted <= most
