"""The recipes of docs/reviewers.md find the truth, when the page is run on a far larger trial."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mrtbinary as mrt
from tests.helpers import ROOT
from tests.test_designs import errors_from, run

PAGE = (ROOT / "docs" / "reviewers.md").read_text(encoding="utf-8")
SETUP, *RECIPES = re.findall(r"^```python\n(.*?)^```$", PAGE, re.M | re.S)
UNTREATED_RISK = 0.2 + 0.1 * 2 / 7
REACHED, RISK_IF_NOT = 0.7, 0.5


def recipe(assigned):
    (code,) = (code for code in RECIPES if re.search(rf"^{assigned} = ", code, re.M))
    return code


def after(assigned, participants=3000, seed=0):
    """The page's names, once the recipe that assigns this one has run."""
    setup = SETUP.replace("default_rng(0), 200\n", f"default_rng({seed}), {participants}\n")
    assert setup != SETUP
    return run(setup + recipe(assigned), {})


def odds(risk):
    return risk / (1 - risk)


def assert_near(truth, estimate, lower, upper):
    """Within four standard errors, which are small."""
    std_err = np.log(upper / lower) / (2 * 1.96)
    assert 0 < std_err < 0.025 and abs(np.log(estimate / truth)) < 4 * std_err


def test_several_outcomes_get_holms_adjustment():
    names = after("outcomes")
    for result, truth in zip(names["fits"].values(), [1.3, 1, 1], strict=True):
        assert errors_from([truth], result).max() < 4
    table = names["outcomes"].to_frame().sort_values("p_value")
    holm = np.minimum(1, np.maximum.accumulate(table.p_value * [3, 2, 1]))
    np.testing.assert_allclose(table.p_adjusted, holm)


def test_the_effect_of_a_delivered_prompt():
    names = after("delivered", participants=1500)
    untreated = REACHED + (1 - REACHED) * RISK_IF_NOT
    intended = (untreated + REACHED * 0.5) / untreated
    assert errors_from([intended], names["intended"]).max() < 4
    assert_near(1.5, *names["delivered"].values())

    rows = names["data"].query("prompt == delivered")
    weighted = rows.assign(weight=1 / np.where(rows.prompt, rows.prob, 1 - rows.prob))
    risks = [np.average(arm.walked, weights=arm.weight) for _, arm in weighted.groupby("prompt")]
    assert risks[1] / risks[0] == pytest.approx(1.5 / untreated, rel=0.06)
    assert f"truth is {intended:.2f}" in PAGE and f"about {1.5 / untreated:.2f}" in PAGE


def test_the_odds_ratio_is_the_marginal_one():
    truth = odds(1.5 * UNTREATED_RISK) / odds(UNTREATED_RISK)
    names = after("odds_ratio", participants=1500)
    assert_near(truth, *names["odds_ratio"])
    untreated, treated = names["fit"]("walked ~ 1").risks().estimate.iloc[:2]
    assert names["odds_ratio"][0] == pytest.approx(odds(treated) / odds(untreated))
    assert f"truth is {truth:.2f}" in PAGE


def test_two_prompts_in_a_row():
    together = after("together")["together"]
    assert errors_from([1.2, 1.5, 1.2 * 1.5 * 0.8], together).max() < 4


def with_own_trial():
    """The page's names, on a trial with availability whose probability follows the last outcome.

    An event doubles the next day's risk. A prompt multiplies the risk by 1.5, and does not last.
    """
    names, rng, n = run(SETUP, {}), np.random.default_rng(0), 3000
    usual, walked, days = rng.uniform(0.15, 0.3, n), np.zeros(n), []
    for day in range(40):
        free = rng.random(n) < np.where(usual > 0.22, 0.95, 0.7)
        prob, untreated = np.where(walked, 0.3, 0.6), usual * (1 + walked)
        prompt = free * rng.binomial(1, prob)
        walked = rng.binomial(1, untreated * 1.5**prompt)
        today = {"free": free, "prob": prob, "prompt": prompt, "walked": walked}
        truth = {"usual": usual, "untreated": untreated}
        days.append(
            pd.DataFrame({"id": range(n), "day": day, "weekend": day % 7 >= 5} | today | truth)
        )
    names["data"] = pd.concat(days, ignore_index=True)
    names["trial"]["availability"] = "free"
    return names


def without_simulation(code):
    return re.sub(r'^data\["walked"\] = draw\((\n.*\n|.*)\)$', "", code, flags=re.M)


def test_the_odds_ratio_is_that_of_the_available_rows():
    names = with_own_trial()
    names["data"] = names["data"].query("id < 1500")
    risk = names["data"].query("free").untreated.mean()
    run(without_simulation(recipe("odds_ratio")), names)
    assert_near(odds(1.5 * risk) / odds(risk), *names["odds_ratio"])


def test_two_prompts_when_the_second_probability_follows_the_first_outcome():
    names = with_own_trial()
    data, days = names["data"], {"groups": "id", "time": "day"}
    data["free"] &= mrt.lag(data, "free", fill=0, **days) == 1
    data["first_risk"] = mrt.lag(data, "untreated", **days)
    fit = names["fit"]

    def fit_available_pairs(formula, pairs, **options):
        return fit(formula, pairs.assign(arm=pairs.arm.where(pairs.free)), **options)

    names["fit"] = fit_available_pairs
    with pytest.warns(mrt.DesignWarning, match="rand_prob contradicts"):
        run(without_simulation(recipe("together")), names)
    pairs = names["pairs"].query("free")
    neither, first = ((pairs.usual * (1 + x * pairs.first_risk)).mean() for x in (1, 1.5))
    truths = [first / neither, 1.5, 1.5 * first / neither]
    assert errors_from(truths, names["together"]).max() < 4


@pytest.mark.slow
def test_the_recipes_own_intervals_cover():
    trials, truth = 100, odds(1.5 * UNTREATED_RISK) / odds(UNTREATED_RISK)
    covered = np.zeros(2)
    for seed in range(1, trials + 1):
        _, lower, upper = after("delivered", 60, seed)["delivered"].values()
        _, low, high = after("odds_ratio", 60, seed)["odds_ratio"]
        covered += [lower < 1.5 < upper, low < truth < high]
    assert covered.min() >= stats.binom.ppf(0.001, trials, 0.95)
