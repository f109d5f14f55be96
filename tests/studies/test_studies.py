"""Short runs of the manual's studies. Bounds are three Monte Carlo errors."""

import pytest

from mrtbinary.simulation.paper import variance_ratio
from tests.helpers import assert_biased, assert_valid
from tests.studies import designs, intervals, outcomes, trust, under_options, who_benefits


@pytest.mark.slow
def test_window_weights_remove_the_bias_and_per_decision_ones_vary_less():
    study = designs.windows(reps=200, progress=False)
    assert_valid(study, "weighted", "per-decision")
    assert_biased(study, "unweighted")
    ratio, mcse = variance_ratio(study.estimates["per-decision"], study.estimates["weighted"])
    assert ratio + 3 * mcse < 1


@pytest.mark.slow
def test_three_arms_cover():
    assert_valid(designs.arms(reps=300, progress=False), "EMEE")


@pytest.mark.slow
def test_boosting_cuts_the_variance():
    study = designs.boosting(reps=60, progress=False)
    assert_valid(study, "EMEE", "DREMEE")
    assert variance_ratio(study.estimates["DREMEE"], study.estimates["EMEE"])[0] < 0.85


@pytest.mark.slow
def test_modelling_missing_outcomes_needs_one_right_model():
    study = designs.missing(reps=60, progress=False)
    assert_biased(study, "rows dropped", "both models wrong")
    assert_valid(study, "both models right")
    for name in ("outcome model wrong", "response model wrong"):
        row = study.table.loc[name, "A"]
        assert abs(row.bias) < 3 * row.bias_mcse


@pytest.mark.slow
def test_satterthwaite_covers_a_small_subgroup():
    row = intervals.intervals(reps=150, names=["Subgroup of 3 in 30 x 100"]).iloc[0]
    assert abs(row.satterthwaite - 95) < 3 * 100 * (0.95 * 0.05 / 150) ** 0.5
    assert row.bias_reduced < row.satterthwaite


@pytest.mark.parametrize("study", outcomes.STUDIES, ids=lambda study: study.__name__)
def test_other_outcomes_and_options(study):
    found = study(reps=40, progress=False)
    assert_valid(found, found.table.index[-1][0])


def test_heterogeneity_is_found_where_it_is():
    table = who_benefits.heterogeneity(reps=40, names=["Risk of 5%", "SD of 0.3"])
    none, some = table.itertuples()
    assert none.rejects < 0.05 + 3 * (0.05 * 0.95 / 40) ** 0.5 and some.rejects > 0.8
    assert some.mse < min(some.mse_raw, some.mse_pooled)


def test_the_policy_beats_a_constant_probability():
    assert who_benefits.policy(reps=10).wins["mean"] == 1


def test_the_signs_show_where_they_should():
    assert dict(trust.after_treatment(reps=3))["Thompson"].loc["warns", "mean"] == 100
    assert all(found.loc["warns", "mean"] == 0 for _, found in trust.sound_covariates(reps=3))
    notes = {name: found.loc["notes", "mean"] for name, found in trust.few_participants(reps=3)}
    assert notes["Counts, SD 2.5"] == 100 and notes["Binary"] == 0


def test_the_randomization_test_finds_an_effect():
    ((_, found),) = trust.power(reps=20)
    assert found.loc["randomization", "mean"] > 40


@pytest.mark.parametrize("name", under_options.OPTIONS)
def test_only_heterogeneity_refuses_an_option(name):
    found = under_options.measure(name, reps=1)["mean"]
    refuses = name in ("arms", "missing-model", "count")
    assert list(found.index[found.isna()]) == ["heterogeneity_alarms"] * refuses
