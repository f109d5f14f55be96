import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mrtbinary as mrt
from tests.helpers import DATA, build, fit


@pytest.fixture
def imputed(data):
    rng = np.random.default_rng(0)
    return [
        data.assign(Y=np.where(data.Y_gaps.isna(), rng.random(len(data)) < 0.4, data.Y))
        for _ in range(5)
    ]


def rubin(estimates, variances, complete_df):
    """Barnard and Rubin (1999), in the textbook's own steps."""
    m = len(estimates)
    mean, within = sum(estimates) / m, sum(variances) / m
    between = sum((q - mean) ** 2 for q in estimates) / (m - 1)
    total, increase = within + between + between / m, (1 + 1 / m) * between / within
    large = (m - 1) * (1 + 1 / increase) ** 2
    if complete_df is None:
        return mean, total**0.5, large
    observed = (complete_df + 1) / (complete_df + 3) * complete_df * within / total
    return mean, total**0.5, large * observed / (large + observed)


@pytest.mark.parametrize("cov_type", ["bias_reduced", "robust"])
def test_a_worked_example(imputed, cov_type):
    fits = [build(d, moderator_formula="day").fit(cov_type=cov_type) for d in imputed]
    pooled, complete = mrt.pool(fits), None if cov_type == "robust" else 32
    for name in fits[0].params.index:
        expected = rubin([f.params[name] for f in fits], [f.bse[name] ** 2 for f in fits], complete)
        assert (pooled.params[name], pooled.bse[name], pooled.df[name]) == pytest.approx(expected)
    tests = [f.t_test("A + 10*A:day") for f in fits]
    mean, se, df = rubin(
        [t.effect.item() for t in tests], [t.sd.item() ** 2 for t in tests], complete
    )
    row = pooled.effects({"day": 10}, scale="ratio").iloc[0]
    assert row.ci_upper == pytest.approx(np.exp(mean + stats.t.ppf(0.975, df) * se))
    assert row.p_value == pytest.approx(2 * stats.t.sf(abs(mean / se), df))
    assert "5, pooled by Rubin's rules" in str(pooled.summary())


def test_identical_fits_add_no_variance(data):
    result = fit(data)
    pooled = mrt.pool([result] * 3)
    np.testing.assert_allclose(pooled.bse, result.bse)
    np.testing.assert_allclose(pooled.df, 33 * 34 / 36)


def test_fits_that_differ_are_refused(data):
    result = fit(data)
    for other, message in [
        (fit(data, "Y ~ mood"), "coefficients: .*'day'"),
        (fit(data, model=mrt.ECE), "estimator"),
        (build(data).fit(cov_type="robust"), "covariance type"),
        (build(data).fit_gee(), "GEE fits are not pooled"),
    ]:
        with pytest.raises(mrt.DataError, match=message):
            mrt.pool([result, other])
    with pytest.raises(mrt.DataError, match="two or more"):
        mrt.pool([result])
    with pytest.raises(mrt.DataError, match="other knots, centres"):
        mrt.pool(
            fit(data.assign(mood=data.mood + j), moderator_formula="center(mood)") for j in (0, 1)
        )


def test_fits_to_different_rows_are_refused(data):
    with pytest.raises(mrt.DataError, match="differ in their rows"):
        mrt.pool([fit(data, subset=data.day < 20), fit(data, subset=data.day >= 3)])
    log = mrt.datasets.load_food_log()
    options = {"treatment": "reminder", "rand_prob": 0.5, "availability": None}
    halves = [log.day % 2 == 0, log.day % 2 == 1]  # the same number of rows for everyone
    with pytest.raises(mrt.DataError, match="differ in their rows"):
        mrt.pool([fit(log, "logged ~ day", subset=h, time="day", **options) for h in halves])
    with pytest.warns(mrt.DesignWarning, match="differ in their treatments"):
        mrt.pool([fit(log, "logged ~ day", subset=h, **options) for h in halves])
    assert mrt.pool([fit(data, time="day"), fit(data.iloc[::-1])]).nobs == data.avail.sum()


MICE = json.loads((DATA / "pooling.json").read_text())  # written by pooling.R, beside it


def as_in_r(data, imputations=6, use_t=True):
    rows, fits = data[data.avail == 1], []
    for digits in MICE["imputed"][:imputations]:
        filled = rows.assign(Y=rows.Y_gaps)
        filled.loc[rows.Y_gaps.isna(), "Y"] = list(map(int, digits))
        options = {"moderator_formula": "place", "numerator_prob": 0.4}
        model = build(filled, "Y ~ mood + place", mrt.WCLS, **options)
        fits.append(model.fit(cov_type="robust", use_t=use_t))
    return mrt.pool(fits)


def assert_same_test(found, expected):
    numbers = [found.statistic, found.df_num, found.df_denom, found.pvalue]
    np.testing.assert_allclose(numbers, list(expected.values()), rtol=1e-7)


def test_coefficients_and_single_tests_agree_with_mice(data):
    pooled, expected = as_in_r(data), pd.DataFrame(MICE["coefficients"])
    expected = expected.iloc[[0, 2, 3, 1, 4, 5, 6]]  # patsy puts place before mood
    found = [pooled.params, pooled.bse, pooled.df, pooled.fraction_missing]
    np.testing.assert_allclose(np.transpose(found), expected, rtol=1e-7)
    np.testing.assert_allclose(pooled.tvalues, expected.estimate / expected.std_err)
    work, contrast = MICE["effect_at_work"], np.array([0, 0, 0, 0, 1, 0, 1])
    test = pooled.t_test("A + A:place[T.work] = 0.05")
    t = (work["estimate"] - 0.05) / work["std_err"]
    assert (test.tvalue.item(), test.df_denom) == pytest.approx((t, work["df"]))
    assert test.pvalue == pytest.approx(2 * stats.t.sf(abs(t), work["df"]))
    assert pooled.wald_test("A + A:place[T.work] = 0.05").pvalue == pytest.approx(test.pvalue)
    assert contrast @ pooled.cov_params() @ contrast == pytest.approx(work["std_err"] ** 2)
    each = 2 * stats.t.sf(abs(expected.estimate / expected.std_err), expected.df)
    np.testing.assert_allclose(pooled.t_test(np.eye(7)).pvalue, each, rtol=1e-6)


def test_joint_tests_agree_with_mice(data):
    pooled = as_in_r(data)
    assert_same_test(pooled.test_effect(), MICE["any_effect"])
    assert_same_test(pooled.wald_test("A:place[T.other], A:place[T.work]"), MICE["moderation"])
    for m, expected in MICE["any_effect_large_sample"].items():
        assert_same_test(as_in_r(data, int(m), use_t=False).test_effect(), expected)


def test_two_imputations_give_fewer_df_than_either_source_alone(data):
    """Reiter's df do not exist here, so there is no answer from R."""
    test, large = as_in_r(data, 2).test_effect(), MICE["any_effect_large_sample"]["2"]
    assert test.statistic == pytest.approx(large["statistic"])
    assert 20 < test.df_denom < min(40 - 7, large["df_denom"])


def test_risks_agree_with_mice(data):
    pooled = as_in_r(data)
    for found, name in [
        (pooled.risks(), "risks"),
        (pooled.risks(by="place").loc["work"], "risks_at_work"),
    ]:
        r = pd.DataFrame(MICE[name])
        upper = r.estimate + stats.t.ppf(0.975, r.df) * r.std_err
        expected = np.transpose([r.estimate, r.std_err, upper])
        np.testing.assert_allclose(found[["estimate", "std_err", "ci_upper"]], expected)


def test_what_cannot_be_pooled_is_refused_by_name(data):
    pooled = mrt.pool([fit(data)] * 2)
    for name in ["sample_size", "heterogeneity", "randomization_test", "dfbeta"]:
        assert name not in dir(pooled)
        with pytest.raises(mrt.errors.Unsupported, match=f"{name} is not available"):
            getattr(pooled, name)
    with pytest.raises(mrt.DataError, match="use_t=False does not go with"):
        pooled.t_test("A", use_t=False)
    shifted = [fit(data.assign(day=data.day + j), moderator_formula="day") for j in (0, 1)]
    with pytest.raises(mrt.DataError, match="different values in different imputations"):
        mrt.pool(shifted).risks(by="day")


@pytest.mark.parametrize("options", [{}, {"time": "day"}])
def test_a_subgroup_holds_the_same_rows_in_every_imputation(data, options):
    shuffled, late = data.sample(frac=1, random_state=0), data.day > 10
    one = fit(data, **options)
    pooled = mrt.pool([one, fit(shuffled, **options)])
    np.testing.assert_allclose(pooled.risks(by=late).estimate, one.risks(by=late).estimate)
    with pytest.raises(mrt.DataError, match="different subgroups"):
        pooled.risks(by=late.to_numpy())
    with pytest.raises(mrt.DataError, match="different subgroups"):
        mrt.pool([one, fit(shuffled.reset_index(drop=True), **options)]).risks(by=late)


def test_copies_of_one_fit_are_doubted(data):
    result = fit(data)
    with pytest.warns(mrt.DesignWarning, match="All 3 pooled fits have the same coefficients"):
        pooled = mrt.pool([result, fit(data.copy()), fit(data.iloc[::-1])])
    assert [(x.code, x.threat) for x in pooled.doubts] == [("pooled-data", "interval")]
    assert "may be wrong" in " ".join(str(mrt.effect_table({"Pooled": pooled})).split())
    # Two imputations of a few yes/no values may agree by chance.
    assert mrt.pool([result, result, fit(data.assign(mood=data.mood**3))]).doubts == ()
