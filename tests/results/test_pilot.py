"""Sample sizes from a pilot's own fit."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import stats

import mrtbinary as mrt
from tests.helpers import ARMS, fit


def fewest_units(result, coefficient, n_pilot, power=0.8, alpha=0.05):
    """Count up until a two-sided t test has the power."""
    for n in itertools.count(len(result.params) + 1):
        df, shift = (
            n - len(result.params),
            abs(coefficient) / result.bse["A"] * (n / n_pilot) ** 0.5,
        )
        critical = stats.t.isf(alpha / 2, df)
        if stats.nct.sf(critical, df, shift) + stats.nct.sf(critical, df, -shift) >= power:
            return n


@pytest.mark.parametrize(
    ("options", "effect", "coefficient"),
    [
        ({}, 1.25, np.log(1.25)),
        ({"outcome_type": "count"}, 0.8, np.log(0.8)),
        ({"model": mrt.WCLS}, -0.1, 0.1),
        ({"model": mrt.DREMEE}, 1.25, np.log(1.25)),
        ({"model": mrt.DRWCLS}, 0.1, 0.1),
    ],
)
def test_the_size_scales_the_pilots_standard_error(data, options, effect, coefficient):
    pilot = fit(data, **options)
    expected = fewest_units(pilot, coefficient, data.id.nunique(), 0.9, 0.01)
    pilot.remove_data()
    assert pickle.loads(pickle.dumps(pilot)).sample_size(effect, power=0.9, alpha=0.01) == expected


def test_a_large_pilot_recovers_its_designs_size():
    design = mrt.TrialDesign(210, rand_prob=0.4, availability=0.5, effect_size=0.1, effect_sd=0.15)
    options = {"treatment": "treatment", "groups": "id", "availability": "available"}
    trial = design.simulate(2000, rng=0)
    pilot = mrt.WCLS.from_formula("outcome ~ 1", trial, rand_prob=0.4, **options).fit()
    assert pilot.sample_size(0.1) == pytest.approx(51, rel=3 * np.sqrt(2 / 2000))


def test_a_pilot_of_few_clusters_counts_them_and_warns(data):
    data["site"] = data.id.str[1:].astype(int) % 10
    pilot = fit(data, "Y ~ 1", clusters="site")
    expected = np.ceil(fewest_units(pilot, np.log(1.15), 10) * data.id.nunique() / 10)
    low, high = expected * 9 / 19.0228, expected * 9 / 2.70039  # from tables of chi-square
    with pytest.warns(mrt.DesignWarning, match=f"10 clusters .* about {low:.0f} to {high:.0f} "):
        assert pilot.sample_size(1.15) == expected


def test_a_tiny_answer_is_doubted(data):
    with pytest.warns(mrt.DesignWarning, match="formula is unreliable"):
        fit(data, "Y ~ 1").sample_size(np.log(1.15))  # the logarithm, by mistake


@pytest.mark.parametrize(
    ("options", "effect", "message"),
    [
        ({"moderator_formula": "day"}, 1.2, "one effect coefficient, and this has 2"),
        (ARMS, 1.2, "one effect coefficient, and this has 2"),
        ({}, 1, "no relative risk .* positive number other than 1"),
        ({}, -0.2, "no relative risk"),
        ({}, "1.2", "no relative risk"),
        ({"model": mrt.WCLS}, 0, "Give a number other than 0"),
        ({"model": mrt.WCLS}, np.nan, "that a trial could detect"),
    ],
)
def test_refusals(data, options, effect, message):
    with pytest.raises(mrt.DataError, match=message):
        fit(data, **options).sample_size(effect)
