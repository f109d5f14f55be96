"""The recipes of docs/designs.md find the truth, when the page is run on a far larger trial."""

import contextlib
import io
import re

import numpy as np
import pandas as pd
import pytest

from tests.helpers import ROOT

PAGE = (ROOT / "docs" / "designs.md").read_text(encoding="utf-8")
SETUP, *RECIPES = re.findall(r"^```python\n(.*?)^```$", PAGE, re.M | re.S)
PARTICIPANTS = 3000
# tableone itself adds a row in a way that pandas 3.1 deprecates.
pytestmark = tableone_deprecation = pytest.mark.filterwarnings(
    "ignore:Setting a new row on a DataFrame:Warning:tableone"
)

# An effect that averages over another component is a ratio of risks, each averaged over that one.
EARLIER_COMPONENT = 1.2 * (1 + 1.2 * 1.5) / (1 + 1.2)
TRUTHS = {
    "worn": [2, 0.8],
    "prompt": [1.5 * (0.6 + 0.4 * 1.5 * 0.7) / (0.6 + 0.4 * 1.5)],
    "tip": [1.5 * (1 + 1.5 * 0.7) / (1 + 1.5)],
    "both": [1.5, 0.7],
    "goal": [EARLIER_COMPONENT],
    "by_goal": [1.2, 1.5],
    "dry": [1.8, 1.2],
    "all_days": [0.6 * 1.2 + 0.4 * 2],
    "coach": [EARLIER_COMPONENT],
    "by_coach": [1.2, 1.5],
}


def run(code, names):
    with contextlib.redirect_stdout(io.StringIO()):
        exec(code, names)
    return names


def large_trial():
    assert SETUP.count(", 200\n") == 1
    return run(SETUP.replace(", 200\n", f", {PARTICIPANTS}\n"), {})


def recipe(assigned):
    (code,) = (code for code in RECIPES if re.search(rf"^{assigned} = ", code, re.M))
    return code


def errors_from(truth, result):
    """The distance of each effect from its true relative risk, in standard errors."""
    effects = result.effects()
    assert len(effects) == len(truth) and effects.std_err.max() < 0.025
    return np.abs(effects.estimate - np.log(truth)) / effects.std_err


def test_every_recipe_finds_its_truth(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run("\n".join(RECIPES), large_trial())
    for result, truth in zip(names["delayed"].values(), [1.5, 1.2, 1, 1], strict=True):
        assert errors_from([truth], result).max() < 4
    for name, truth in TRUTHS.items():
        assert errors_from(truth, names[name]).max() < 4, name


def test_leaving_out_an_arm_needs_the_weights():
    code = recipe("all_days")
    assert '"weights": 1 / either' in code
    names = run(code.replace("1 / either", "None"), large_trial())
    assert errors_from(TRUTHS["all_days"], names["all_days"]).min() > 4


def test_a_delayed_effect_with_the_later_prompts_withheld():
    names = large_trial()
    data, lag, days = names["data"], names["mrt"].lag, names["days"]
    yesterday = lag(data, "prompt", fill=0, **days)
    data["walked"] = names["draw"](np.where(data.prompt, 1, 1.5**yesterday))
    data["later"] = lag(data, "walked", periods=-1, **days)
    withheld = names["fit"]("later ~ age", missing="drop", time="day", delta=2)
    assert errors_from([1.5], withheld).max() < 4  # with them as in the trial, it is 1.25


def test_weights_remove_the_confounding_of_an_interaction():
    """Tips go mostly to the young, on whom prompts work better. A tip itself does nothing."""
    names = large_trial()
    data = names["data"]
    chance = np.where(data.age < 45, 0.8, 0.2)
    data["tip"] = names["rng"].binomial(1, chance)
    data["walked"] = names["draw"](np.where(data.age < 45, 2, 1) ** data.prompt)
    weights = 1 / np.where(data.tip, chance, 1 - chance)
    plain, weighted = (
        names["fit"]("walked ~ tip", moderator_formula="tip", weights=given).effects()
        for given in (None, weights)
    )
    assert plain.statistic["prompt:tip"] > 8 and abs(weighted.statistic["prompt:tip"]) < 4


def test_the_table_of_participants_counts_each_person_once():
    rows = {"id": [1, 1, 1, 2], "day": [2, 0, 1, 0], "age": [21, 20, 20, 60], "coach": [1, 1, 1, 0]}
    table = run(recipe("table"), {"data": pd.DataFrame(rows)})["table"].tableone
    assert [str(cell) for cell in table.iloc[:, -1]] == ["2", "40.0 (28.3)", "1 (50.0)", "1 (50.0)"]


@pytest.mark.parametrize("name", TRUTHS)
def test_the_page_states_each_truth(name):
    after = PAGE.split(recipe(name))[1].split("```\n", 2)[2].split("\n#")[0]
    stated = [float(number) for number in re.findall(r"\d+(?:\.\d+)?", after)]
    assert all(np.isclose(truth, stated, atol=0.005).any() for truth in TRUTHS[name])


def test_an_interaction_needs_the_rows_where_both_were_randomized():
    """Only the young can get a tip, and prompts work better on them. A tip itself does nothing."""
    names = large_trial()
    data = names["data"]
    young = data.age < 45
    data["tip"] = names["rng"].binomial(1, 0.5 * young)
    data["walked"] = names["draw"](np.where(young, 2, 1) ** data.prompt)
    weighted, limited = (
        names["fit"]("walked ~ tip", moderator_formula="tip", **options).effects()
        for options in ({"weights": np.where(young, 2, 1)}, {"subset": young})
    )
    assert weighted.statistic["prompt:tip"] > 8 and abs(limited.statistic["prompt:tip"]) < 4


def test_missing_days_do_not_count_against_a_week():
    """Days go unreported only in weeks without a goal."""
    simulate, analyse = recipe("weeks").split("\n\n")
    names = run(simulate, large_trial())
    data = names["data"]
    data["walked"] = data.walked.mask((data.goal == 0) & (data.day % 7 < 2))
    run(analyse.split("by_goal")[0], names)
    assert errors_from(TRUTHS["goal"], names["goal"]).max() < 4


def test_a_person_of_unknown_age_is_not_lost_unseen():
    names = run(SETUP, {})
    names["data"]["age"] = names["data"].age.mask(names["data"].id == 0)
    with pytest.raises(names["mrt"].DataError, match="age"):
        run(recipe("means"), names)
    assert names["means"].id.nunique() == 200
    table = run(recipe("table"), names)["table"].tableone
    assert table.filter(like="Missing").iloc[1, 0] == 1
