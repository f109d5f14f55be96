import numpy as np
import pytest
from scipy import stats

import mrtbinary as mrt
from mrtbinary.estimation.simultaneous import LargestStatistic
from tests.helpers import ARMS, build, fit


@pytest.mark.parametrize("two_sided", [True, False])
@pytest.mark.parametrize("rows", [1, 2, 5, 20])
def test_independent_rows_give_sidaks_level(rows, two_sided):
    largest = LargestStatistic(np.eye(rows), two_sided)
    assert largest.row_alpha(0.05) == pytest.approx(1 - 0.95 ** (1 / rows), rel=0.02)
    p = np.array([0.01, 0.3, 0.8])
    np.testing.assert_allclose(largest.family_p(p), 1 - (1 - p) ** rows, rtol=0.02)


def test_a_whole_line_gives_the_working_hotelling_band(data):
    result = build(data, moderator_formula="day").fit(cov_type="robust")
    whole_line = {"day": 15 + 10 * np.tan(np.linspace(-1.57, 1.57, 999))}
    with pytest.warns(UserWarning, match="extrapolated"):
        table = result.effects(whole_line, simultaneous=True)
    quantile = (table.ci_upper - table.estimate) / table.std_err
    np.testing.assert_allclose(quantile, np.sqrt(stats.chi2.ppf(0.95, 2)), rtol=1e-4)


@pytest.mark.parametrize("cov_type", ["bias_reduced", "satterthwaite"])
def test_the_level_matches_simulation_and_p_values_match_intervals(data, cov_type):
    model, days = build(data, moderator_formula="day", **ARMS), np.arange(1, 41)
    result = model.fit(cov_type=cov_type)
    table = result.effects({"day": days}, simultaneous=True)
    assert table.equals(result.effects({"day": days}, simultaneous=True))
    levels = 2 * stats.t.sf(
        (table.ci_upper - table.estimate) / table.std_err, table.get("df", result.df_resid)
    )
    contrasts, cov = (
        np.kron(np.eye(2), np.c_[days * 0 + 1, days]),
        model.fit().cov_params().iloc[-4:, -4:],
    )
    draws = np.random.default_rng(0).multivariate_normal(np.zeros(4), cov, 100_000) @ contrasts.T
    largest = np.abs(draws / draws.std(axis=0)).max(axis=1)
    np.testing.assert_allclose(levels, levels[0])
    assert (largest > stats.norm.isf(levels[0] / 2)).mean() == pytest.approx(0.05, abs=0.0021)
    best = table.p_value.argmin()
    edge = result.effects({"day": days}, simultaneous=True, alpha=table.p_value.iloc[best])
    assert edge.iloc[best][["ci_lower", "ci_upper"]].abs().min() < 1e-7


def test_one_row_plots_and_pooled_fits(data):
    result = fit(data, moderator_formula="day")
    np.testing.assert_allclose(
        result.effects({"day": 3}, simultaneous=True), result.effects({"day": 3})
    )
    pooled = mrt.pool([result, fit(data.assign(mood=data.mood**3), moderator_formula="day")])
    for fitted in (result, pooled):
        point, band = (fitted.plot_effect("day", simultaneous=s).axes[0] for s in (False, True))
        assert "simultaneous" in band.get_ylabel() and band.get_ylim()[1] > point.get_ylim()[1]
