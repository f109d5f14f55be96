"""effects(versus=), standardized effects and risks(by=), against refits and sums made by hand."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mrtbinary as mrt
from tests.helpers import ARMS, DATA, build, fit


def available(data):
    """The rows that were randomized, with the inverse probability of their arm."""
    rows = data[data.avail == 1]
    return rows.assign(inverse=1 / np.where(rows.A, rows.prob, 1 - rows.prob))


def arm_means(rows, outcome, weight):
    return (rows[outcome] * weight).groupby(rows.A).sum() / weight.groupby(rows.A).sum()


@pytest.mark.parametrize("cov_type", ["bias_reduced", "satterthwaite"])
def test_versus_is_the_fit_with_that_arm_as_the_reference(outcomes, cov_type):
    outcomes = outcomes.query("avail == 1").eval("prob_none = 1 - prob_tip - prob_prompt")
    against_tip = {**ARMS, "rand_prob": {"none": "prob_none", "prompt": "prob_prompt"}}
    result, refit = (
        build(outcomes, "minutes ~ mood + day", mrt.WCLS, moderator_formula="day", **arms).fit(
            cov_type=cov_type
        )
        for arms in (ARMS, against_tip)
    )
    for at in (None, {"day": [3, 20]}):
        pd.testing.assert_frame_equal(result.effects(at, versus="tip"), refit.effects(at))
    pd.testing.assert_frame_equal(result.effects(versus="none"), result.effects())


def test_versus_as_a_ratio_pooled_and_drawn(data):
    result = fit(data, **ARMS, moderator_formula="day")
    b, days = result.params, np.array([2, 30])
    tip, prompt = (b[f"arm[T.{arm}]"] + b[f"arm[T.{arm}]:day"] * days for arm in ("tip", "prompt"))
    expected = np.exp([-tip, prompt - tip])
    for one in (result, mrt.pool([result] * 2)):
        table = one.effects({"day": days}, scale="ratio", versus="tip")
        np.testing.assert_allclose(table.estimate.unstack().loc[["none", "prompt"]], expected)
    ax = result.plot_effect("day", at={"day": days}, versus="tip").axes[0]
    curves = {line.get_label(): line.get_ydata() for line in ax.lines}
    np.testing.assert_allclose([curves["arm=none"], curves["arm=prompt"]], expected)
    assert ax.get_ylabel() == "Relative risk vs arm=tip (95% CI)"
    with pytest.raises(mrt.DataError, match="versus.*'tip'"):
        result.effects(versus="tips")


def test_versus_the_treated_arm_says_that_its_row_is_the_untreated_one(data):
    result = fit(data)
    assert result.effects(versus=1).estimate.to_dict() == {"A[T.0]": -result.params["A"]}
    pd.testing.assert_frame_equal(result.effects(versus=0), result.effects())


@pytest.mark.parametrize("model", [mrt.WCLS, mrt.DRWCLS])
@pytest.mark.parametrize("weights", [None, "w"])
def test_a_standardized_effect_is_in_sds_within_arms(outcomes, model, weights):
    rows = available(outcomes)
    weight = rows.inverse * (rows.w if weights else 1)
    deviations = rows.minutes - rows.A.map(arm_means(rows, "minutes", weight))
    sd = np.average(deviations**2, weights=weight) ** 0.5
    result = fit(outcomes, "minutes ~ mood", model, weights=weights, moderator_formula="day")
    expected = result.effects({"day": 5})
    expected[["estimate", "std_err", "ci_lower", "ci_upper"]] /= sd
    pooled = mrt.pool([result] * 2).effects({"day": 5}, scale="standardized")
    assert pooled.estimate.item() == pytest.approx(expected.estimate.item())
    result.remove_data()
    found = pickle.loads(pickle.dumps(result)).effects({"day": 5}, scale="standardized")
    pd.testing.assert_frame_equal(found, expected)


def test_a_ratio_is_not_standardized(data):
    with pytest.raises(mrt.DataError, match="standardized.* is for differences"):
        fit(data).effects(scale="standardized")
    with pytest.raises(mrt.DataError, match="Use one of 'difference', 'standardized'"):
        fit(data, model=mrt.WCLS).effects(scale="standardised")


@pytest.mark.parametrize("clusters", [None, "site"])
def test_risks_by_subgroup_are_weighted_means_with_a_clustered_error(outcomes, clusters):
    shuffled = outcomes.sample(frac=1, random_state=0)
    model = build(shuffled, "Y ~ mood", moderator_formula="place", weights="w", clusters=clusters)
    table = model.fit(cov_type="robust", use_t=True).risks(by="place", alpha=0.1)
    assert table.index.names[0] == "place"
    for place, rows in available(outcomes).groupby("place"):
        weight = rows.inverse * rows.w
        means = arm_means(rows, "Y", weight)
        parts = weight * (rows.Y - rows.A.map(means)) / weight.groupby(rows.A).transform("sum")
        by_unit = parts.groupby([rows[clusters or "id"], rows.A]).sum().unstack(fill_value=0)
        std_err = np.linalg.norm(by_unit[1] - by_unit[0])
        lower = means[1] - means[0] - stats.t.ppf(0.95, len(by_unit) - 2) * std_err
        found = table.loc[place]
        np.testing.assert_allclose(found.estimate, [*means, means[1] - means[0]])
        np.testing.assert_allclose(found.loc["A=1 minus A=0"][1:3], [std_err, lower])


@pytest.mark.parametrize("cov_type", ["bias_reduced", "satterthwaite"])
def test_a_subgroups_risks_are_those_of_a_fit_to_it_alone(data, cov_type):
    data, options = data.sample(frac=1, random_state=0), {**ARMS, "time": "day", "delta": 2}
    late = (data.day > 10).rename("late")
    result = build(data, "Y ~ mood", **options).fit(cov_type=cov_type)
    alone = build(data, "Y ~ mood", subset=late, **options).fit(cov_type=cov_type)
    for by in (late, late.sort_index(), late.to_numpy()):
        pd.testing.assert_frame_equal(result.risks(by=by).xs(True), alone.risks())


def test_risks_over_time_and_by_a_moderator_inside_a_term(data):
    result = fit(data, "Y ~ mood", moderator_formula="center(day)", time="day")
    table = result.risks(by="day")
    rows = available(data).query("day == 4")
    np.testing.assert_allclose(table.estimate[4][:2], arm_means(rows, "Y", rows.inverse))
    untimed = fit(data, "Y ~ mood", moderator_formula="center(day)")
    for same in (result.risks(by="time"), untimed.risks(by="day")):
        pd.testing.assert_frame_equal(same, table)
    people = available(data).groupby(["day", "A"]).id.nunique().unstack(fill_value=0).min(axis=1)
    no_interval = table.ci_lower.isna().groupby("day").all()
    assert (people < 2).any() and no_interval[people < 2].all()
    outcomes_seen = available(data).groupby(["day", "A"]).Y.nunique().unstack()[people >= 2]
    assert (outcomes_seen == 1).any(axis=None)
    for arm in (0, 1):
        has_interval = table.ci_upper.xs(f"A={arm}", level=1).notna()[people >= 2]
        assert has_interval.tolist() == (outcomes_seen[arm] == 2).tolist()


def test_distal_risks_by_subgroup_differ_by_its_effect():
    distal = pd.read_csv(DATA / "distal.csv")
    result = fit(distal, "score ~ B + X", mrt.DCEE, moderator_formula="Z")
    differences = result.risks(by="Z").xs("A=1 minus A=0", level=1)
    np.testing.assert_allclose(differences.estimate, result.effects({"Z": [0, 1]}).estimate)


def test_a_split_that_follows_the_treatment_is_warned_of(data):
    result, rng = fit(data, "Y ~ mood"), np.random.default_rng(0)
    opened = pd.Series(rng.random(len(data)) < 0.1 + 0.5 * data.A, data.index, name="opened")
    middle = np.where(opened, 1, 2 * rng.integers(0, 2, len(data)))  # its mean is the same
    for owner, by in (result, opened), (result, middle), (mrt.pool([result, result]), opened):
        with pytest.warns(mrt.DesignWarning, match="by: the arms of 'A' differ") as caught:
            owner.risks(by=by)
        assert len(caught) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for by in data.place, data.Y_lag, data.prob > data.prob.median():
            result.risks(by=by)
        for levels in rng.integers(2, 6, 20):
            result.risks(by=rng.integers(0, levels, len(data)))


def test_bad_subgroups(data):
    result = fit(data, "Y ~ mood", moderator_formula="I(day > 9)")
    for by, message in [
        ("place", r"neither a moderator nor the time.*by=data\['place'\]"),
        (data.place.mask(data.day == 2), "by has no value on"),
        (["place", "day"], "one moderator's name"),
    ]:
        with pytest.raises(mrt.DataError, match=message):
            result.risks(by=by)
    result.remove_data()
    with pytest.raises(mrt.DataError, match="needs the rows"):
        result.risks(by=data.place)


@pytest.mark.filterwarnings("ignore::mrtbinary.DesignWarning")
@pytest.mark.parametrize("rare", [0, 1])
def test_the_limits_of_a_risk_stay_between_0_and_1(data, rare):
    few = available(data).groupby("A").head(2).index
    data["Y"] = np.where(data.index.isin(few), rare, 1 - rare)
    table = fit(data, "Y ~ 1").risks()
    margin = stats.t.ppf(0.975, 38) * table.std_err
    lower, upper = (table.estimate - margin).to_numpy(), (table.estimate + margin).to_numpy()
    assert (lower[:2] < 0).all() if rare else (upper[:2] > 1).all()
    np.testing.assert_allclose(table.ci_lower, [*lower[:2].clip(0), lower[2]])
    np.testing.assert_allclose(table.ci_upper, [*upper[:2].clip(max=1), upper[2]])
