"""The recipes of docs/reviewers.md find the truth, when the page is run on a far larger trial."""

import re

import numpy as np
import pytest
from scipy import stats

from tests.helpers import ROOT
from tests.test_designs import errors_from, run

PAGE = (ROOT / "docs" / "reviewers.md").read_text(encoding="utf-8")
SETUP, *RECIPES = re.findall(r"^```python\n(.*?)^```$", PAGE, re.M | re.S)
UNTREATED_RISK = 0.2 + 0.1 * 2 / 7
REACHED, RISK_IF_NOT = 0.7, 0.5


def after(assigned, participants=3000, seed=0):
    """The page's names, once the recipe that assigns this one has run."""
    (code,) = (code for code in RECIPES if re.search(rf"^{assigned} = ", code, re.M))
    setup = SETUP.replace("default_rng(0), 200\n", f"default_rng({seed}), {participants}\n")
    assert setup != SETUP
    return run(setup + code, {})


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


@pytest.mark.slow
def test_the_recipes_own_intervals_cover():
    trials, truth = 100, odds(1.5 * UNTREATED_RISK) / odds(UNTREATED_RISK)
    covered = np.zeros(2)
    for seed in range(1, trials + 1):
        _, lower, upper = after("delivered", 60, seed)["delivered"].values()
        _, low, high = after("odds_ratio", 60, seed)["odds_ratio"]
        covered += [lower < 1.5 < upper, low < truth < high]
    assert covered.min() >= stats.binom.ppf(0.001, trials, 0.95)
