import numpy as np
import pytest
from scipy import stats

import mrtbinary as mrt
from tests.helpers import build, fit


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
