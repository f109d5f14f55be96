import json
import pickle
import re

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.power import TTestPower

import mrtbinary as mrt
from mrtbinary.errors import collected_warnings
from tests.helpers import DATA
from tests.studies import power as study

POWER_CASES = [
    case for name in ("power.json", "sizes.json") for case in json.loads((DATA / name).read_text())
]
ARMS = {"tip": 0.3, "prompt": 0.2}
CONTINUOUS = {"baseline_risk": None, "relative_risk": None, "effect_size": 0.2}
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
    binary = "relative_risk" in case["design"]
    keyword, halve = ("relative_risk", np.sqrt) if binary else ("effect_size", np.array(0.5).dot)
    effect = case["design"][keyword]
    by_arm = isinstance(effect, dict)
    weaker = {arm: halve(effect[arm]) for arm in effect} if by_arm else halve(effect)
    found = mrt.TrialDesign(**{**case["design"], keyword: weaker}).detectable_effect(
        case["n_groups"], case["power_at_n_groups"], case["alpha"]
    )
    for ours, theirs in (
        [(found[arm], effect[arm]) for arm in effect] if by_arm else [(found, effect)]
    ):
        np.testing.assert_allclose(ours, theirs, rtol=1e-7)


@each_case
def test_every_design_is_drawn_and_plotted(case):
    design = mrt.TrialDesign(**case["design"])
    assert len(design.simulate(3, rng=0).dropna()) == 3 * case["design"]["n_times"]
    curve = design.plot_power([case["n_groups"]], alpha=case["alpha"]).axes[0].lines[0]
    assert curve.get_ydata()[0] == pytest.approx(case["power_at_n_groups"])


@pytest.mark.parametrize(
    ("contrast", "effect", "variance"),
    [
        (("tip", "prompt"), 0.15, (1 / 0.3 + 1 / 0.2) * (1 + 0.2**2) / 30 + 2 * 0.2**2 * 29 / 30),
        (("none", "tip"), 0.25, (1 / 0.5 + (1 + 0.2**2) / 0.3) / 30 + 0.2**2 * 29 / 30),
    ],
)
def test_a_contrast_has_the_power_of_a_difference_of_two_means(contrast, effect, variance):
    sizes = {"prompt": 0.1, "tip": 0.25}  # not in the order of ARMS
    design = mrt.TrialDesign(
        30, rand_prob=ARMS, effect_size=sizes, effect_sd=0.2, contrast=contrast
    )
    t, critical = stats.nct(38, effect * np.sqrt(40 / variance)), stats.t.isf(0.025, 38)
    assert design.power(40) == pytest.approx(t.sf(critical) + t.cdf(-critical))


def test_personal_effects_with_moderators_follow_the_equations():
    f = np.column_stack([np.arange(30.0), np.full(30, 2)])  # so the constant is (0, 1/2)
    beta, constant = np.array([-0.01, 0.15]), np.array([0, 0.5])
    cov = np.linalg.inv(0.4 * 0.6 * f.T @ f) * (1 + 0.3**2 * 0.6**2)
    cov += 0.3**2 * np.outer(constant, constant)
    expected = stats.ncf.sf(stats.f.isf(0.05, 2, 47), 2, 47, 50 * beta @ np.linalg.solve(cov, beta))
    design = mrt.TrialDesign(30, rand_prob=0.4, effect_size=f @ beta, effect_sd=0.3, moderators=f)
    assert design.power(50) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:.*counts on personal risks above 1")
def test_a_detectable_effect_is_one_that_a_design_can_have():
    """The search stops where personal risks would pass 1, and two arms can both reach 1."""
    for change in ({"effect_sd": 0.3}, {"rand_prob": ARMS}):
        plan = {**PLAIN, "n_times": 2, "baseline_risk": 0.7, **change}
        found = mrt.TrialDesign(**plan).detectable_effect(120)
        assert mrt.TrialDesign(**{**plan, "relative_risk": found}).power(120) == pytest.approx(0.8)
        with pytest.raises(mrt.DataError, match="No effect with risks between 0 and 1"):
            mrt.TrialDesign(**plan).detectable_effect(11)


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


def test_a_seed_gives_three_uniform_draws_per_row():
    """Users' seeded scripts depend on this order."""
    data = mrt.TrialDesign(**PLAIN, availability=0.8).simulate(7, rng=5)
    draws = np.random.default_rng(5).random((3, 7 * 30))
    treated = (draws[0] < 0.8) & (draws[1] < 0.5)
    expected = [draws[0] < 0.8, treated, draws[2] < 0.3 * 1.15**treated]
    np.testing.assert_array_equal(data[["available", "treatment", "outcome"]].T, expected)
    assert data.dtypes.tolist() == [int, int, int, float, int, int]


@pytest.mark.parametrize(
    ("outcome", "means", "sds"),
    [
        ({"effect_size": {"tip": 0.5, "prompt": -0.2}}, [0, -0.2, 0.5], [0, 0.3, 0.3]),
        (
            {"baseline_risk": 0.2, "relative_risk": {"tip": 2, "prompt": 1}},
            [0.2, 0.2, 0.4],
            np.array([0, 0.2, 0.4]) * np.expm1(0.3**2) ** 0.5,  # of a lognormal
        ),
    ],
)
def test_simulate_draws_arms_and_personal_effects(outcome, means, sds):
    data = mrt.TrialDesign(200, rand_prob=ARMS, effect_sd=0.3, **outcome).simulate(2000, rng=0)
    assert list(data)[3:6] == ["rand_prob_tip", "rand_prob_prompt", "treatment"]
    shares = data.treatment.value_counts(normalize=True)
    np.testing.assert_allclose(shares[["none", "prompt", "tip"]], [0.5, 0.2, 0.3], atol=0.003)
    people = data.groupby(["id", "treatment"]).outcome.agg(["mean", "sem"]).unstack()
    assert ((people["mean"].mean() - means).abs() < 4 * people["mean"].sem()).all()
    between = people["mean"].var() - (people["sem"] ** 2).mean()
    error = people["mean"].var() * np.sqrt(3 / 2000)
    assert ((between - np.square(sds)).abs() < 4 * error).all()
    assert abs(people["mean"].tip.corr(people["mean"].prompt)) < 4 / np.sqrt(2000)


def test_numbered_arms_have_the_reference_zero():
    data = mrt.TrialDesign(30, rand_prob={2: 0.3, 1: 0.3}, effect_size=0.2).simulate(5, rng=0)
    assert set(data.treatment) == {0, 1, 2}


def test_simulate_says_when_it_holds_many_risks_at_one():
    design = mrt.TrialDesign(**{**PLAIN, "baseline_risk": 0.7}, effect_sd=0.3)
    with pytest.warns(mrt.DesignWarning, match="About 19% of participants"):
        design.simulate(20)  # P(0.805 exp(0.3 z - 0.045) > 1) is P(z > 0.873)


HIGH_RISK = {"n_times": 60, "rand_prob": 0.5, "baseline_risk": 0.7, "relative_risk": 1.1}


@pytest.mark.parametrize("arms", [{}, {"rand_prob": ARMS, "contrast": ("tip", "none")}])
@pytest.mark.parametrize(
    ("method", "arguments"),
    [("power", [105]), ("sample_size", []), ("detectable_effect", [105]), ("plot_power", [])],
)
def test_every_answer_warns_once_if_risks_above_one_matter(method, arguments, arms):
    plan = HIGH_RISK | arms
    with pytest.warns(mrt.DesignWarning, match="counts on personal risks above 1") as caught:
        getattr(mrt.TrialDesign(**plan, effect_sd=0.3), method)(*arguments)
    assert len(caught) == 1
    with collected_warnings() as messages:
        getattr(mrt.TrialDesign(**plan, effect_sd=0.1), method)(*arguments)
    assert not messages


@pytest.mark.parametrize("sd", [0.15, 0.2, 0.3])
def test_the_warning_on_risks_above_one_agrees_with_simulation(sd):
    """Each trial is a t test of personal differences, half of 60 decision points being treated."""
    with collected_warnings() as messages:
        n_groups = mrt.TrialDesign(**HIGH_RISK, effect_sd=sd).sample_size()
    rng, shape = np.random.default_rng(0), (n_groups, 10_000)
    risks = np.minimum(0.77 * rng.lognormal(-(sd**2) / 2, sd, shape), 1)
    p_values = stats.ttest_rel(rng.binomial(30, risks), rng.binomial(30, 0.7, shape)).pvalue
    simulated = 100 * np.mean(p_values < 0.05)
    assert bool(messages) == (simulated < 77)
    for message in messages:
        assert int(re.search(r"about (\d+)%", message)[1]) == pytest.approx(simulated, abs=3)


def test_an_effect_that_risks_above_one_reverse_is_named():
    design = mrt.TrialDesign(**HIGH_RISK | {"relative_risk": 1.02}, effect_sd=0.45)
    with pytest.warns(mrt.DesignWarning, match="reverses the average effect"):
        design.power(100_000)  # the test is sure to reject either way


@pytest.mark.slow
def test_simulated_power_is_near_the_target():
    names = ["Binary, one arm against another, personal", "Continuous, three arms, personal"]
    table = study.power(reps=120, names=names)
    assert ((table.power - study.TARGET).abs() < 3 * table.mcse).all()


@pytest.mark.parametrize(
    ("plan", "most"),
    [
        ({"rand_prob": 0.2, "effect_size": 0.4, "effect_sd": 0.8}, 1),
        ({"rand_prob": ARMS, "effect_size": 0.4, "effect_sd": 1, "availability": 0.6}, 1),
        ({"rand_prob": 0.5, "baseline_risk": 0.2, "relative_risk": 1.3, "effect_sd": 0.4}, 1.02),
    ],
)
def test_a_short_trial_with_personal_effects_has_the_planned_variance(plan, most):
    """That of two arms' means in a large trial. The binary formula may err on the safe side."""
    arm = "tip" if plan["rand_prob"] is ARMS else 1
    contrast = {"contrast": ("tip", "none")} if arm == "tip" else {}
    design, n = mrt.TrialDesign(3, **plan, **contrast), 100_000
    data = design.simulate(n, rng=0).query("available == 1")
    is_ratio, errors = "relative_risk" in plan, 0
    for sign, rows in (1, data.treatment == arm), (-1, data.treatment.isin([0, "none"])):
        mean = data.outcome[rows].mean()
        errors += sign * rows * (data.outcome - mean) / rows.sum() / (mean if is_ratio else 1)
    variance = n * (errors.groupby(data.id).sum() ** 2).sum()
    effect = np.log(plan["relative_risk"]) if is_ratio else plan["effect_size"]
    size = TTestPower().solve_power(effect / variance**0.5, None, 0.05, 0.8)
    assert 0.975 < design.sample_size() / size < 1.025 * most


def simulated_power(n_groups, rand_prob, risks, ratio, reps=1500):
    """Of the clustered test of a log relative risk, with an intercept alone."""
    rng, shape = np.random.default_rng(0), (reps, n_groups, len(risks))
    treated = rng.random(shape) < rand_prob
    events = rng.random(shape) < np.where(treated, ratio * risks, risks)
    estimate = errors = 0
    with np.errstate(all="ignore"):
        for sign, arm in (1, treated), (-1, ~treated):
            x, rows = (events & arm).sum(axis=2).T, arm.sum(axis=2).T
            estimate += sign * np.log(x.sum(axis=0) / rows.sum(axis=0))
            errors += sign * (x / x.sum(axis=0) - rows / rows.sum(axis=0))
        statistic = np.abs(estimate) / np.linalg.norm(errors, axis=0)
    return 100 * np.mean(statistic > stats.t.isf(0.025, n_groups - 2))


@pytest.mark.parametrize(
    ("rand_prob", "risks", "ratio", "words"),
    [
        (0.1, np.full(30, 0.2), 0.4, "moves with the events of one arm"),
        (0.1, np.full(30, 0.03), 2.5, "moves with the events of one arm"),
        (0.9, np.full(30, 0.03), 0.4, "moves with the events of one arm"),
        (0.5, np.linspace(0.05, 0.8, 30), 1.15, "counts on controls that follow it"),
    ],
)
def test_where_the_formula_misses_a_warning_gives_the_real_power(rand_prob, risks, ratio, words):
    design = mrt.TrialDesign(30, rand_prob=rand_prob, baseline_risk=risks, relative_risk=ratio)
    with pytest.warns(mrt.DesignWarning, match=words) as caught:
        n_groups = design.sample_size()
    (warning,) = caught
    simulated = simulated_power(n_groups, rand_prob, risks, ratio)
    stated = int(re.search(r"about (\d+)%", str(warning.message))[1])
    assert abs(simulated - 80) > 3 and stated == pytest.approx(simulated, abs=3)


def test_a_risk_that_the_controls_follow_or_that_hardly_changes_is_quiet():
    plan = PLAIN | {"baseline_risk": np.linspace(0.05, 0.8, 30)}
    assert mrt.TrialDesign(**plan, n_controls=2).sample_size() < 116
    assert mrt.TrialDesign(**PLAIN | {"baseline_risk": np.linspace(0.2, 0.4, 30)}).power(116) > 0.79


def test_the_repr_gives_the_design():
    assert repr(mrt.TrialDesign(**PLAIN)) == (
        "<TrialDesign: 30 decision points; probability 0.5; baseline risk 0.3; "
        "relative risk 1.15; SD of personal effects 0>"
    )
    sizes, fading = {"tip": 0.25, "prompt": 0.1}, np.linspace(0.9, 0.6, 30)
    plan = {"rand_prob": ARMS, "effect_size": sizes, "availability": fading, "effect_sd": 0.2}
    assert repr(mrt.TrialDesign(30, **plan, contrast=("prompt", "none"))) == (
        "<TrialDesign: 30 decision points; probability 0.3 for tip, 0.2 for prompt; "
        "availability 0.9 to 0.6; effect size 0.25 for tip, 0.1 for prompt; "
        "SD of personal effects 0.2; prompt against none>"
    )
    small = repr(mrt.TrialDesign(**PLAIN | {"relative_risk": 1.004}, n_controls=3))
    assert small.endswith("relative risk 1.004; SD of personal effects 0; 4 coefficients>")


@pytest.mark.parametrize(
    ("n_times", "prob", "ratio"), [(10, 0.3, 0.75), (10, 0.6, 1.4), (60, 0.3, 0.75)]
)
def test_a_few_points_of_spare_power_draw_no_warning(n_times, prob, ratio):
    """Simulated, these have 80% to 83%."""
    plan = {"rand_prob": prob, "baseline_risk": 0.45, "relative_risk": ratio, "availability": 0.8}
    design = mrt.TrialDesign(n_times, **plan)
    assert 0.8 <= design.power(design.sample_size()) < 0.83


def test_pickles_load():
    """A design pickled beside format 2 holds these attributes."""
    ones, old = np.ones(30), object.__new__(mrt.TrialDesign)
    arrays = {"_p": 0.5, "_risk": 0.3, "_available": 1, "_effect": np.log(1.15)}
    vars(old).update({name: value * ones for name, value in arrays.items()}, _n_params=2)
    old._f = ones[:, None] / np.sqrt(30)
    for design in (old, mrt.TrialDesign(**PLAIN)):
        assert pickle.loads(pickle.dumps(design)).sample_size() == 116


def test_the_power_curve():
    renamed = mrt.TrialDesign(**PLAIN).plot_power(rename={"Participants": "Families"})
    assert renamed.axes[0].get_xlabel() == "Families"
    curve = mrt.TrialDesign(**PLAIN).plot_power([116, 60]).axes[0].lines[0]
    assert list(curve.get_xdata()) == [60, 116]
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
        ({"moderators": "~ day"}, r"not a formula.*np.arange\(30\)"),
        ({"n_times": 0}, "at least 1"),
        ({"effect_size": 0.2}, "one kind of effect"),
        ({"relative_risk": None}, "one kind of effect"),
        ({**CONTINUOUS, "baseline_risk": 0.3}, "one kind of effect"),
        ({**CONTINUOUS, "effect_size": 0}, "effect_size is 0 throughout"),
        ({**CONTINUOUS, "effect_size": np.nan}, "effect_size is nan"),
        ({**CONTINUOUS, "effect_size": np.arange(30) / 99}, "curve: effect_size is up to"),
        ({"effect_sd": -0.1}, "effect_sd must be one number"),
        ({"effect_sd": {"tip": 0.1}}, "effect_sd must be one number"),
        ({"effect_sd": 200}, "needs personal risks above 1"),
        (
            {**CONTINUOUS, "effect_size": np.arange(30), "moderators": range(30), "effect_sd": 1},
            "effect_sd.*with a constant",
        ),
        ({"rand_prob": {}}, "names no arm"),
        ({"rand_prob": {"tip": 0.6, "prompt": 0.4}}, "sum to 1 or more"),
        ({"rand_prob": {"tip": 0.3, "none": 0.3}}, "'none' names the reference"),
        ({"rand_prob": {"tip": 0.3, "prompt": 30}}, r"rand_prob\['prompt'\] is 30"),
        ({"rand_prob": ARMS, "relative_risk": {"tip": 1.2, "prompt": 4}}, "1.2, above 1"),
        ({"rand_prob": ARMS, "relative_risk": {"tip": 1.2}}, "same arms as rand_prob"),
        ({"relative_risk": {"tip": 1.2}}, "rand_prob is not a dict"),
        (
            {"rand_prob": ARMS, "contrast": ("tip", "quote")},
            "Choose two of 'none', 'tip', 'prompt'",
        ),
        ({"rand_prob": ARMS, "contrast": ("tip", "tip")}, "not a pair of different arms"),
        ({"rand_prob": ARMS, "contrast": "tip"}, "not a pair of different arms"),
        ({"rand_prob": ARMS, "contrast": ("tip", "prompt")}, "arms of contrast are alike"),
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
    with pytest.raises(mrt.DataError, match="lists no size"):
        design.plot_power([])
    with pytest.warns(mrt.DesignWarning, match="unreliable at 8"):
        design.power(8)
