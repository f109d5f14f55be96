"""The doubt that the arms lose their rows unequally."""

import numpy as np
import pytest

import mrtbinary as mrt
from mrtbinary.preparation.checks import unequal_loss
from tests.preparation.checks.simulated import ON_DASK, TRIAL, codes, doubts, trial

DROP = {"missing": "drop"}
WAYS = {
    "a missing outcome, 'Y'": {"formula": "Y ~ 1", **DROP},
    "a missing covariate, 'x'": {"formula": "Y ~ x", **DROP},
    "the exclusion 'No signal'": {"exclude": {"No signal": "lost"}},
    "the choice of subset": {"subset": "kept"},
}


def losing(data, lost, cause):
    column = "Y" if "outcome" in cause else "x"
    return data.assign(lost=lost, kept=~lost, **{column: data[column].mask(lost)})


@ON_DASK
@pytest.mark.parametrize("cause", WAYS)
def test_it_names_the_reason_and_each_arms_share(cause, on_dask):
    data = trial()
    lost = data.u < np.where(on_dask == data.A, 0.38, 0.1)  # either arm may lose more
    (doubt,) = doubts(losing(data, lost, cause), on_dask=on_dask, **WAYS[cause])
    untreated, treated = lost.groupby(data.A).mean()
    assert (doubt.code, doubt.threat) == ("unequal-loss", "bias")
    assert doubt.finding.endswith(
        f"to {cause}: {untreated:.1%} where A = 0 and {treated:.1%} where A = 1."
    )
    assert ("missing_sensitivity" in doubt.remedy) == ("outcome" in cause)


def test_it_names_each_column_with_gaps_and_no_other():
    data = trial().assign(w=1.0)
    lost = data.u < 0.1 + 0.3 * data.A
    data = data.assign(x=data.x.mask(lost & (data.v < 0.5)), w=data.w.mask(lost & (data.v >= 0.5)))
    (doubt,) = doubts(data, formula="Y ~ day + np.abs(x)", weights="w", **DROP)
    assert "a missing covariate, 'x' or 'w':" in doubt.finding
    assert doubt.names == ("x", "w", "A")


def test_the_bound_is_freedmans(monkeypatch):
    data = trial().assign(p=lambda d: 0.2 + 0.6 * d.v, A=lambda d: (d.u < d.p) * 1)
    lost = data.x + 0.2 * data.A > 1
    z = lost - lost.mean()
    s, v = abs(((data.A - data.p) * z).sum()), (data.p * (1 - data.p) * z**2).sum()
    bound = 2 * np.exp(-(s**2) / (2 * (v + z.abs().max() * s / 3)))
    for factor, expected in [(1.001, ["unequal-loss"]), (0.999, [])]:
        monkeypatch.setattr(unequal_loss, "FALSE_ALARMS", bound * factor)
        assert codes(data.assign(Y=data.Y.mask(lost)), rand_prob="p", **DROP) == expected


@pytest.mark.parametrize("window", [{}, {"time": "day", "delta": 2}])
@pytest.mark.parametrize("share", [0.02, 0.25])
def test_undelivered_prompts_are_not_blamed_on_rand_prob(share, window):
    data = trial()
    excluded = {"exclude": {"Not delivered": (data.A == 1) & (data.u < share)}, **window}
    assert codes(data, **excluded) == ["unequal-loss"]
    assert codes(data, rand_prob=0.3, **excluded) == ["unequal-loss", "rand-prob"]


def test_a_sound_reason_is_not_blamed_for_another():
    data = trial(people=500)
    undelivered, staff = (data.A == 1) & (data.u < 0.5), data.id < 150
    data["Y"] = data.Y.mask(data.v < 0.3)
    for order in (1, -1):
        reasons = dict([("Not delivered", undelivered), ("Staff", staff)][::order])
        (doubt,) = doubts(data, exclude=reasons, **DROP)
        assert doubt.names == ("Not delivered", "A")


@pytest.mark.parametrize("earlier", [0, 0.2, 0.8])
def test_a_subset_may_be_a_phase_with_a_probability_of_its_own(earlier):
    data = trial().assign(A=lambda d: (d.u < np.where(d.day < 20, earlier, 0.5)) * 1)
    assert codes(data, subset=data.day >= 20) == []


def test_several_arms_and_varying_probabilities_have_the_shares_of_describe():
    data = trial().assign(p=lambda d: 0.1 + 0.3 * (d.x > 0))
    data["A"] = np.select([data.u < data.p, data.u > 0.7], ["tip", "ask"], "none")
    data["Y"] = data.Y.mask(data.v < 0.1 + 0.3 * (data.x > 0) + 0.2 * (data.A == "ask"))
    options = TRIAL | {"rand_prob": {"tip": "p", "ask": 0.3}}
    with pytest.warns(mrt.DesignWarning, match="^The arms lose"):
        model = mrt.EMEE.from_formula("Y ~ 1", data, **options, **DROP)
    none, tip, ask = model.describe().missing.share
    assert model.doubts[0].finding.endswith(
        f"{none:.1%} where A = none, {tip:.1%} where A = tip and {ask:.1%} where A = ask."
    )


def test_outcomes_that_are_modelled_are_not_lost():
    data = trial()
    data["Y"] = data.Y.mask(data.u < 0.1 + 0.3 * data.A)
    assert codes(data, model=mrt.DREMEE, missing="model") == []


def test_a_final_outcome_is_not_sent_to_the_sensitivity_analysis():
    data = trial(people=600, days=2)
    quit_early = (data.A * (data.u < 0.6)).groupby(data.id).transform("first") == 1
    data["score"] = data.groupby("id").x.transform("first").mask(quit_early)
    (doubt,) = doubts(data, "score ~ 1", mrt.DCEE, **DROP)
    assert doubt.code == "unequal-loss" and "pool the fits" in doubt.remedy


@pytest.mark.slow
def test_sound_trials_draw_it_at_most_once_in_a_thousand():
    """Losses follow the person, the probability and the last treatment, and there is a run-in."""
    alarms, trials = 0, 2000
    for seed in range(trials):
        data = trial(seed, people=20, days=30)
        rng = np.random.default_rng([seed, 1])
        p = rng.uniform(0.1, 0.9, 20)[data.id]
        data["A"] = ((data.u < p) & (data.day >= 3)) * 1
        data["Y"] = data.Y.mask(data.v < 0.4 * p + 0.2 * data.A.shift(fill_value=0))
        options = {"subset": data.day >= 3, "exclude": {"No signal": data.x > 1}}
        alarms += "unequal-loss" in codes(data, model=mrt.WCLS, rand_prob=p, **options, **DROP)
    assert alarms <= trials / 1000
