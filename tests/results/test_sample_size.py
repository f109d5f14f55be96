"""Sample sizes from a pilot's own fit."""

import itertools
import pickle

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.power import TTestPower

import mrtbinary as mrt
from mrtbinary.errors import collected_warnings
from tests.helpers import ARMS, fit
from tests.studies import pilots


@np.errstate(divide="ignore")  # old SciPy's noncentral t warns needlessly
def fewest_units(result, coefficient, n_pilot, change, power=0.8, alpha=0.05):
    """Count up until a two-sided t test has the power, with ``change`` added to the variance."""
    variance = n_pilot * (result.bse["A"] ** 2 + change)
    for n in itertools.count(len(result.params) + 1):
        df, shift = n - len(result.params), abs(coefficient) * (n / variance) ** 0.5
        critical = stats.t.isf(alpha / 2, df)
        if stats.nct.sf(critical, df, shift) + stats.nct.sf(critical, df, -shift) >= power:
            return n


def treated_change(result, data, coefficient, is_ratio=True):
    """In the variance of the treated risk, or its logarithm, at a constant probability."""
    treated = data.Y[(data.A == 1) & (data.avail == 1)]
    before, shift = treated.mean(), coefficient - result.params["A"]
    if is_ratio:
        return (np.exp(-shift) - 1) / treated.sum()
    return ((before + shift) * (1 - before - shift) - before * (1 - before)) / len(treated)


@pytest.fixture
def constant():
    data = mrt.TrialDesign(20, rand_prob=0.5, baseline_risk=0.3, relative_risk=1.6).simulate(40, 0)
    data = data.rename(columns={"outcome": "Y", "treatment": "A", "rand_prob": "prob"})
    return data.assign(avail=1)


@pytest.mark.parametrize(
    ("options", "effect"),
    [
        ({}, 1.25),
        ({"outcome_type": "count"}, 0.8),
        ({"model": mrt.WCLS}, -0.1),
        ({"model": mrt.ECE}, 1.25),
        ({"model": mrt.DREMEE}, 1.25),
        ({"model": mrt.DRWCLS}, 0.1),
    ],
)
def test_the_size_moves_the_pilots_variance_to_the_planned_effect(constant, options, effect):
    pilot, is_ratio = fit(constant, "Y ~ 1", **options), effect > 0.5
    coefficient = np.log(effect) if is_ratio else effect
    change = treated_change(pilot, constant, coefficient, is_ratio)
    expected = fewest_units(pilot, coefficient, 40, change, 0.9, 0.01)
    pilot.remove_data()
    assert pickle.loads(pickle.dumps(pilot)).sample_size(effect, power=0.9, alpha=0.01) == expected


@pytest.mark.parametrize(
    ("options", "effect"), [({"model": mrt.WCLS}, 0.03), ({"outcome_type": "count"}, 1.2)]
)
def test_amounts_keep_the_pilots_variance(constant, options, effect):
    pilot = fit(constant.assign(Y=constant.Y * 0.4), "Y ~ 1", **options)
    coefficient = np.log(effect) if effect > 1 else effect
    assert pilot.sample_size(effect) == fewest_units(pilot, coefficient, 40, change=0)


@pytest.mark.parametrize("name", pilots.PILOTS)
def test_a_pilot_at_another_effect_gives_the_size_of_one_at_the_planned_effect(name):
    """Each variance has a relative error of about 2.5%, and more with windows."""
    pilot, rng = pilots.PILOTS[name], np.random.default_rng(0)
    effect = pilot.effect(pilot.wanted)
    at_planned = pilot.fit(pilot.wanted, 4000, rng)
    coefficient = effect if pilot.model is mrt.WCLS else np.log(effect)
    expected = TTestPower().solve_power(
        abs(coefficient) / at_planned.bse["A"] / 4000**0.5, None, 0.05, 0.8
    )
    assert pilot.fit(pilot.found, 4000, rng).sample_size(effect) == pytest.approx(expected, rel=0.1)


def test_a_pilot_warns_as_a_design_does_when_few_events_move_the_power():
    pilot = pilots.Pilot(0.2, 0.7, 0.4, prob=0.1).fit(0.7, 2000, np.random.default_rng(0))
    with pytest.warns(mrt.DesignWarning, match=r"a power of about 9[0-3]%, not 8[01]%"):
        assert pilot.sample_size(0.4) == pytest.approx(40, abs=2)


def test_a_file_without_the_sums_gives_the_size_from_its_risks(constant):
    """Earlier releases saved none, nor whether the probability varied, as would change it."""
    for options in {}, {"outcome_type": "count"}:
        pilot = fit(constant, "Y ~ 1", **options)
        expected = pilot.sample_size(1.25)
        pilot.remove_data()
        pilot._pilot = None
        with pytest.warns(mrt.DesignWarning, match="by an earlier release"):
            assert pilot.sample_size(1.25) == expected


def test_a_large_pilot_recovers_its_designs_size():
    design = mrt.TrialDesign(210, rand_prob=0.4, availability=0.5, effect_size=0.1, effect_sd=0.15)
    options = {"treatment": "treatment", "groups": "id", "availability": "available"}
    trial = design.simulate(2000, rng=0)
    pilot = mrt.WCLS.from_formula("outcome ~ 1", trial, rand_prob=0.4, **options).fit()
    assert pilot.sample_size(0.1) == pytest.approx(52, rel=3 * np.sqrt(2 / 2000))


def test_a_pilot_of_few_clusters_counts_them_and_warns(constant):
    pilot = fit(constant, "Y ~ 1", clusters=constant.id % 10)
    change = treated_change(pilot, constant, np.log(1.15))
    expected = 4 * fewest_units(pilot, np.log(1.15), 10, change)
    low, high = expected * 9 / 19.0228, expected * 9 / 2.70039  # from tables of chi-square
    with pytest.warns(mrt.DesignWarning, match=f"10 clusters .* about {low:.0f} to {high:.0f} "):
        assert pilot.sample_size(1.15) == expected


def test_a_tiny_answer_is_doubted(data):
    with pytest.warns(mrt.DesignWarning, match="formula is unreliable"):
        fit(data, "Y ~ 1", model=mrt.WCLS).sample_size(0.4)


@pytest.mark.filterwarnings("ignore:The power formula")
@pytest.mark.parametrize("ratio", [1.05, 1.3, 1.8])
def test_a_logarithm_given_for_a_ratio_is_named(data, ratio):
    with pytest.warns(mrt.DesignWarning, match=f"looks like a logarithm.* of {ratio}, pass that"):
        fit(data, "Y ~ 1").sample_size(np.log(ratio))


def simulated_pilot(formula, n_groups):
    trial = mrt.TrialDesign(40, rand_prob=0.5, effect_size=0.2).simulate(n_groups, rng=0)
    return mrt.WCLS.from_formula(formula, trial, treatment="treatment", groups="id", rand_prob=0.5)


def test_many_controls_set_no_floor_under_satterthwaite():
    """A balanced trial has about n - 1 degrees of freedom, so the test is a one-sample t test."""
    pilot = simulated_pilot("outcome ~ C(time)", 60).fit(cov_type="satterthwaite")
    expected = TTestPower().solve_power(0.2 / pilot.bse["treatment"] / 60**0.5, None, 0.05, 0.8)
    assert pilot.sample_size(0.2) == pytest.approx(expected, abs=1)
    assert expected < len(pilot.params)


def test_a_size_that_the_controls_drive_is_named():
    pilot = simulated_pilot("outcome ~ C(time)", 60).fit()
    with pytest.warns(mrt.DesignWarning, match="41 coefficients drive this size"):
        assert pilot.sample_size(0.2) > 41


@pytest.mark.parametrize(("column", "value"), [("available", 0), ("outcome", np.nan)])
def test_participants_with_no_analysed_row_are_named(column, value):
    trial = mrt.TrialDesign(20, rand_prob=0.5, effect_size=0.2).simulate(50, rng=0)
    kept = trial.id <= 25
    trial[column] = trial[column].where(kept, value)
    trial["treatment"] *= trial.available
    options = {"treatment": "treatment", "groups": "id", "availability": "available"}
    with collected_warnings():
        whole, part = (
            mrt.WCLS.from_formula("outcome ~ 1", x, rand_prob=0.5, missing="drop", **options).fit()
            for x in (trial, trial[kept])
        )
    analysed = part.sample_size(0.2)
    with pytest.warns(mrt.DesignWarning, match=f"25 of the pilot's 50 .* enrol {2 * analysed}"):
        assert whole.sample_size(0.2) == analysed


def test_a_column_of_ones_is_no_moderator():
    trial = mrt.TrialDesign(40, rand_prob=0.5, effect_size=0.2).simulate(30, rng=0)
    ones = np.ones((len(trial), 1))
    options = {"treatment": trial.treatment, "groups": trial.id, "rand_prob": 0.5}
    pilot = mrt.WCLS(trial.outcome, ones, exog_moderator=ones, **options).fit()
    assert pilot.sample_size(0.2) == simulated_pilot("outcome ~ 1", 30).fit().sample_size(0.2)


@pytest.mark.parametrize(
    ("options", "effect", "message"),
    [
        ({"moderator_formula": "day"}, 1.2, "one effect coefficient.* has 'A', 'A:day'"),
        ({"moderator_formula": "0 + day"}, 1.2, "the overall effect, and this has 'A:day'"),
        (ARMS, 1.2, "one effect coefficient"),
        ({}, 6, "which no risk can be. Give a relative risk nearer 1"),
        ({"model": mrt.WCLS}, 0.95, "which no risk can be. Give a risk difference nearer 0"),
        ({"model": mrt.WCLS}, -0.7, "which no risk can be"),
        ({}, 1, "no relative risk .* positive number other than 1"),
        ({}, -0.2, "no relative risk.* not a logarithm"),
        ({}, "1.2", "no relative risk"),
        ({"model": mrt.WCLS}, 0, "Give a number other than 0"),
        ({"model": mrt.WCLS}, np.nan, "that a trial could detect"),
    ],
)
def test_refusals(data, options, effect, message):
    with pytest.raises(mrt.DataError, match=message):
        fit(data, **options).sample_size(effect)
