import numpy as np
import pytest

import mrtbinary as mrt
from tests.studies.designs import POWER_CASES

PLAIN = {"n_times": 30, "rand_prob": 0.5, "baseline_risk": 0.3, "relative_risk": 1.15}
each_case = pytest.mark.parametrize("case", POWER_CASES, ids=lambda case: case["name"])


@each_case
def test_reference_designs(case):
    design = mrt.TrialDesign(**case["design"])
    assert design.sample_size(case["power"], case["alpha"]) == case["sample_size"]
    power = design.power(case["n_groups"], alpha=case["alpha"])
    assert power == pytest.approx(case["power_at_n_groups"], rel=1e-7)


@each_case
def test_the_detectable_effect_inverts_the_reference_power(case):
    weaker = {**case["design"], "relative_risk": np.sqrt(case["design"]["relative_risk"])}
    found = mrt.TrialDesign(**weaker).detectable_effect(
        case["n_groups"], case["power_at_n_groups"], case["alpha"]
    )
    np.testing.assert_allclose(found, case["design"]["relative_risk"], rtol=1e-7)


def test_a_protective_effect_stays_protective():
    found = mrt.TrialDesign(**{**PLAIN, "relative_risk": 0.9}).detectable_effect(50)
    assert found < 1
    assert mrt.TrialDesign(**{**PLAIN, "relative_risk": found}).power(50) == pytest.approx(0.8)


def test_simulate_draws_from_the_design():
    inputs = {"rand_prob": [0.2, 0.7], "baseline_risk": [0.1, 0.4], "availability": [0.9, 0.5]}
    design = mrt.TrialDesign(2, relative_risk=2, **inputs)
    data = design.simulate(50_000, rng=0)
    assert list(data) == ["id", "time", "available", "rand_prob", "treatment", "outcome"]
    assert (
        data.equals(design.simulate(50_000, rng=0))
        and not data.treatment[data.available == 0].any()
    )
    on = data[data.available == 1]
    np.testing.assert_allclose(data.groupby("time").available.mean(), [0.9, 0.5], atol=0.01)
    np.testing.assert_allclose(on.groupby("time").treatment.mean(), [0.2, 0.7], atol=0.015)
    risks = on.groupby(["time", "treatment"]).outcome.mean()
    np.testing.assert_allclose(risks, [0.1, 0.2, 0.4, 0.8], atol=0.02)


def test_the_power_curve():
    curve = mrt.TrialDesign(**PLAIN).plot_power([60, 116]).axes[0].lines[0]
    assert curve.get_ydata()[0] == pytest.approx(POWER_CASES[0]["power_at_n_groups"])
    assert (
        "116 participants"
        in mrt.TrialDesign(**PLAIN).plot_power().axes[0].get_legend().texts[0].get_text()
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"baseline_risk": 0.9}, "above 1"),
        ({"relative_risk": 1}, "no effect"),
        ({"relative_risk": np.linspace(1, 1.3, 30)}, "cannot express this effect curve"),
        ({"rand_prob": 50}, "rand_prob is 50"),
        ({"availability": [1, 0.5]}, "one for each of 30"),
        ({"availability": 0}, "nobody is randomized"),
        ({"moderators": np.ones((30, 2))}, "collinear"),
        ({"moderators": np.ones((3, 1))}, "in 30 rows"),
        ({"n_times": 0}, "at least 1"),
    ],
)
def test_impossible_designs(change, message):
    with pytest.raises(mrt.DataError, match=message):
        mrt.TrialDesign(**{**PLAIN, **change})


def test_impossible_questions():
    design = mrt.TrialDesign(**{**PLAIN, "n_times": 1, "baseline_risk": 0.8})
    with pytest.raises(mrt.DataError, match="No effect with risks between 0 and 1"):
        design.detectable_effect(12)
    with pytest.raises(mrt.DataError, match="between 0 and 1, not 80"):
        design.sample_size(80)
    with pytest.raises(mrt.DataError, match="at least 3"):
        design.power(2)
    with pytest.warns(mrt.DesignWarning, match="unreliable at 8"):
        design.power(8)
