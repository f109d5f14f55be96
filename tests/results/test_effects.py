import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from scipy import stats

import mrtbinary as mrt
from tests.helpers import ARMS, build, fit


def test_both_scales_and_one_sided_tests(data):
    result = fit(data, moderator_formula="day")
    log, ratio = result.effects(alpha=0.1), result.effects(scale="ratio", alpha=0.1)
    assert list(log) == ["estimate", "std_err", "statistic", "p_value", "ci_lower", "ci_upper"]
    limits = ["estimate", "ci_lower", "ci_upper"]
    pd.testing.assert_frame_equal(ratio[limits], np.exp(log[limits]))
    np.testing.assert_allclose(ratio.std_err, ratio.estimate * log.std_err)
    assert ratio.p_value.equals(log.p_value)
    larger, smaller = (result.effects(alternative=side) for side in ("larger", "smaller"))
    np.testing.assert_allclose(larger.p_value, stats.t.sf(log.statistic, result.df_resid))
    np.testing.assert_allclose(larger.p_value + smaller.p_value, 1)
    np.testing.assert_allclose([larger.ci_lower, smaller.ci_upper], [log.ci_lower, log.ci_upper])
    assert (larger.ci_upper == np.inf).all() and (smaller.ci_lower == -np.inf).all()


def test_effects_at_splines_and_categories_need_only_the_moderators(data):
    terms = "bs(day, df=4) + place"
    result = fit(data, moderator_formula=terms)
    at = pd.DataFrame({"day": [3, 20], "place": ["work", "home"]})
    info = patsy.dmatrix(terms, data[data.avail == 1]).design_info
    s = np.asarray(patsy.dmatrix(info, at))
    table, names = result.effects(at), result.effect_params.index
    np.testing.assert_allclose(table.estimate, s @ result.effect_params)
    variances = np.diag(s @ result.cov_params().loc[names, names].to_numpy() @ s.T)
    np.testing.assert_allclose(table.std_err**2, variances)
    assert table.index.names == ["day", "place"] and table.index[0] == (3, "work")
    assert result.effects({"day": 3, "place": "work"}).iloc[0].tolist() == pytest.approx(
        table.iloc[0].tolist()
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"at": {"day": [1], "mood": [0]}}, "'mood' is not a moderator"),
        ({"at": pd.DataFrame({"dya": [1]})}, "no column 'day'"),
        ({"at": {"day": [np.nan]}}, "missing values"),
        ({"at": {"day": ["ten"]}}, "non-numeric"),
        ({"scale": "odds"}, "'log', 'ratio'"),
        ({"alpha": 95}, "between 0 and 1"),
        ({"alternative": "up"}, "two-sided"),
    ],
)
def test_bad_requests(data, arguments, message):
    with pytest.raises(mrt.DataError, match=message):
        fit(data, moderator_formula="day").effects(**arguments)


@pytest.mark.parametrize("arms", [False, True])
def test_risks_match_a_weighted_regression_clustered_by_participant(data, arms):
    rows = data[data.avail == 1]
    chance = np.where(rows.A, rows.prob, 1 - rows.prob)
    if arms:
        chance = np.select(
            [rows.arm == "tip", rows.arm == "prompt"], [rows.prob_tip, rows.prob_prompt], chance
        )
    x = pd.get_dummies(rows.arm if arms else rows.A, dtype=float)
    clustered = {"groups": pd.factorize(rows.id)[0], "use_correction": False}
    wls = sm.WLS(rows.Y, x, 1 / chance).fit(cov_type="cluster", cov_kwds=clustered)
    unit = np.eye(x.shape[1])
    expected = wls.t_test(np.vstack([unit, unit[1:] - unit[0]]))
    model = build(data, **ARMS if arms else {})
    table = model.fit(cov_type="robust").risks()
    np.testing.assert_allclose(table.estimate, expected.effect)
    np.testing.assert_allclose(table[["ci_lower", "ci_upper"]], expected.conf_int())
    assert table.index[-1] == ("arm=tip minus arm=none" if arms else "A=1 minus A=0")
    assert (model.fit().risks().std_err > table.std_err).all()


def test_risks_are_not_confounded_by_a_numerator_that_varies():
    """No effect, but risk and p~ both rise with time: weighting by J itself would show one."""
    p = np.linspace(0.1, 0.9, 20)
    design = mrt.TrialDesign(20, rand_prob=p, baseline_risk=p, relative_risk=1 + 1e-9)
    data = design.simulate(500, rng=0)
    options = {"treatment": "treatment", "groups": "id", "rand_prob": "rand_prob", "time": "time"}
    model = mrt.EMEE.from_formula("outcome ~ 1", data, numerator_prob="rand_prob", **options)
    by_j = data.groupby("treatment").outcome.mean()  # J is 1 where p~ = p
    difference = model.fit().risks().iloc[-1]
    assert by_j[1] - by_j[0] > 0.2
    assert abs(difference.estimate) < 3 * difference.std_err < 0.05


@pytest.mark.parametrize(
    "options", [{}, ARMS, {"model": mrt.ECE}, {"model": mrt.ECE, "two_step": True}]
)
def test_dfbeta_follows_real_refits(data, options):
    result = fit(data, "Y ~ mood", **options)
    ids = data.id.unique()
    refits = [result.params - fit(data[data.id != i], "Y ~ mood", **options).params for i in ids]
    exact = pd.DataFrame(refits, ids)
    assert result.dfbeta.index.name == "id" and list(result.dfbeta) == list(result.params.index)
    # First order: the error is a small share of the largest change.
    assert ((result.dfbeta - exact).abs().max() < 0.1 * exact.abs().max()).all()
    np.testing.assert_allclose((result.dfbeta**2).sum(), result.bse**2)


@pytest.mark.parametrize("has_rows", [True, False])
def test_a_value_far_outside_the_trial_is_warned_of(data, has_rows):
    data["rare"] = (np.arange(len(data)) % 12 == 0) * 1
    result = fit(data, moderator_formula="day + rare + place")
    if not has_rows:
        result.remove_data()
    at = {"day": [0, data.day.max() + 2], "rare": [0, 1], "place": "home"}
    for ask in result.effects, result.policy:
        ask(at)
        with pytest.warns(mrt.DesignWarning, match="effect at day = 365 is extrapolated"):
            ask(at | {"day": [1, 365]})
        with pytest.warns(mrt.DesignWarning, match="effect at rare = 2 is extrapolated"):
            ask(at | {"rare": 2})
