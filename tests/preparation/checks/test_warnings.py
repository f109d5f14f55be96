"""Doubts about the design warn, and the fit goes on. Any other warning fails the suite."""

import numpy as np
import pytest

import mrtbinary as mrt
from mrtbinary.preparation.checks.randomization import calibration_table, miscalibrated
from tests.helpers import assert_same, fit, spoil


def doubted(message, data, *arguments, **options):
    with pytest.warns(mrt.DesignWarning, match=message) as caught:
        result = fit(data, *arguments, **options)
    assert len(caught) == 1 and caught[0].filename.endswith("helpers.py")
    assert np.isfinite(result.bse).all()
    return result


@pytest.mark.parametrize("kind", [mrt.EMEE, mrt.ECE, mrt.DREMEE])
def test_treatment_contradicts_the_probability(data, kind):
    """A control that the true probability follows, such as mood, would draw a second warning."""
    options = {"formula": "Y ~ place", "model": kind}
    doubted("rand_prob contradicts the treatment: of .* 0.7", data, rand_prob=0.7, **options)
    data["prob_A"] = np.where(data.A, data.prob, 1 - data.prob)
    doubted("'prob_A'.*probability of the arm received", data, rand_prob="prob_A", **options)


def test_probabilities_that_are_right_only_on_average(data):
    wrong = data.prob.mean() + np.where(data.day % 2, 0.3, -0.3)
    doubted("contradicts the treatment:", data, "Y ~ place", rand_prob=wrong)


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["constant", "rare", "spread", "three arms"])
def test_false_alarms_are_under_one_in_a_thousand(shape):
    rng, trials, alarms = np.random.default_rng(0), 20_000, 0
    for _ in range(trials):
        p = {"constant": 0.6, "rare": 0.004}.get(shape) or rng.uniform(
            0.02, 0.45 if shape == "three arms" else 0.98, 600
        )
        p = np.broadcast_to(p, (1 + (shape == "three arms"), 600))
        arm = (rng.random(600) < p.cumsum(axis=0)).sum(axis=0)
        alarms += miscalibrated(calibration_table(arm, p)[0]) is not None
    assert alarms < trials / 1000


def test_treated_while_unavailable(data):
    expected = fit(data)
    data.loc[data.index[data.avail == 0][:3], "A"] = 1
    assert_same(doubted("'A' has 3 rows treated while unavailable.*'P01'", data), expected)


@pytest.mark.parametrize("time", ["day", None])
def test_a_numerator_that_depends_on_more_than_it_may(data, time):
    doubted("numerator_prob differs between rows", data, numerator_prob="prob", time=time)
    by_place = np.where(data.place == "work", 0.3, 0.4)
    doubted("numerator_prob differs", data, numerator_prob=by_place, time=time)
    fit(data, numerator_prob=by_place, time=time, moderator_formula="place")
    fit(data, numerator_prob="numerator", time=time)


def test_labels_and_ids_that_look_alike(data):
    doubted("groups: column 'id' has 1 pair.*'P01' and 'p01 '", spoil(data, "id", "p01 "))
    data["place"] = data.place.mask((data.place == "work") & (data.day % 2 == 0), "Work")
    doubted("'place' has 1 pair.*'Work' and 'work'", data)


@pytest.mark.parametrize("power", ["day**2", "day*day", "day:day"])
def test_a_power_outside_i(data, power):
    assert_same(
        doubted(r"reads day\*.* use I\(day", data, f"Y ~ day + {power}"), fit(data, "Y ~ day")
    )
    assert "mood:day" in fit(data, "Y ~ (mood + day)**2").params
