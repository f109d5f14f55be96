"""Personal effects and the policy, against the equations written out row by row."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.meta_analysis import combine_effects

import mrtbinary as mrt
from mrtbinary.datasets.food_log import simulate_food_log
from mrtbinary.results.summaries.heterogeneity import Heterogeneity
from tests.helpers import ARMS, build, fit
from tests.studies.who_benefits import WINDOWS, trial, window_fit


@pytest.fixture
def varied():
    rng = np.random.default_rng(0)
    data = trial(rng, sd=0.3)[0].assign(prob=0.5, avail=1, x=lambda d: rng.normal(size=len(d)))
    return data.assign(Y=data.Y * (data.id != 7))


def test_the_two_stages(varied):
    result = fit(varied, "Y ~ x")
    found, (intercept, slope, effect) = result.heterogeneity(), result.params
    stages = {}
    for who, rows in varied[varied.id != 7].groupby("id"):
        m0, e, centred = np.exp(intercept + slope * rows.x), np.exp(-rows.A * effect), rows.A - 0.5
        m = m0 * rows.Y.sum() / (m0 / e).sum()
        h = (0.25 * m).sum()
        residual = e * rows.Y - m
        spread = m * (e - m) - 2 * (m - m.mean()) * residual
        stages[who] = (centred * residual).sum() / h, (0.25 * spread).sum() / h**2
    b, v = pd.DataFrame(stages).to_numpy()
    expected, people = combine_effects(b, v, method_re="dl"), found.by_participant
    assert (found.statistic, found.df, found.sd**2) == pytest.approx(
        (expected.q, 43, expected.tau2)
    )
    assert found.p_value == pytest.approx(expected.test_homogeneity().pvalue)
    np.testing.assert_allclose(people.raw.drop(7), effect + b)
    np.testing.assert_allclose(people.estimate.drop(7), effect + b / (1 + v / expected.tau2))
    assert people.estimate[7] == pytest.approx(effect) and np.isnan(people.raw[7])
    assert people.std_err.idxmax() == 7
    for sd, tail in zip(found.sd_interval, (0.025, 0.975), strict=True):
        assert stats.chi2.sf(combine_effects(b, v + sd**2).q, 43) == pytest.approx(tail)


def test_clusters_and_constant_weights_leave_it_by_participant(varied):
    expected = fit(varied, "Y ~ x").heterogeneity()
    found = fit(varied, "Y ~ x", clusters=varied.id % 9, weights=3).heterogeneity()
    assert found.p_value == pytest.approx(expected.p_value)
    pd.testing.assert_series_equal(
        found.by_participant.raw.sort_index(), expected.by_participant.raw
    )


def test_it_is_drawn_in_order_and_does_not_outlast_the_data(varied):
    result = fit(varied[varied.id != 7], "Y ~ x", moderator_formula="x")
    report = result.heterogeneity()
    drawn = mrt.plots.participant_effects(result).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn, np.exp(np.sort(report.by_participant.estimate)))
    loaded = pickle.loads(pickle.dumps(report))
    assert str(loaded) == str(report)
    assert "effects of Reminder on Y" in str(loaded.rename({"A": "Reminder"}))
    result.remove_data()
    with pytest.raises(mrt.DataError, match="heterogeneity needs the rows"):
        result.heterogeneity()


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ({"model": mrt.ECE}, "ECE"),
        ({"model": mrt.WCLS}, "WCLS"),
        ({"center_treatment": True}, "center_treatment"),
        ({"outcome_type": "count"}, "outcome_type"),
        (ARMS, "several arms"),
    ],
)
def test_other_models_are_refused_by_name(data, options, name):
    with pytest.raises(mrt.DataError, match=f"not for {name}"):
        fit(data, **options).heterogeneity()


@pytest.mark.parametrize("cov_type", ["bias_reduced", "satterthwaite"])
def test_the_policy_is_the_chance_that_the_effect_passes_the_threshold(data, cov_type):
    result = build(data, moderator_formula="mood").fit(cov_type=cov_type)
    at = pd.DataFrame({"mood": [-3.0, 0, 0, 3]}, index=list("wxyz"))
    table = result.effects(at)
    chance = stats.t.cdf((table.estimate - 0.3) / table.std_err, table.get("df", result.df_resid))
    found = result.policy(at, threshold=0.3, bounds=(0.3, 0.8))
    np.testing.assert_allclose(found, chance.clip(0.3, 0.8))
    assert found.index.equals(at.index)


def test_bad_policies(data):
    for options in ({"bounds": (0.9, 0.1)}, {"bounds": 0.1}, {"threshold": np.nan}):
        with pytest.raises(mrt.DataError, match="must be"):
            fit(data).policy(data, **options)
    with pytest.raises(mrt.DataError, match="one active arm"):
        fit(data, **ARMS).policy(data)


@pytest.mark.slow
def test_a_lagged_control_does_not_inflate_q():
    """Q averages its df when nobody differs. Without the misfit term it is too large here."""
    trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    ratios = []
    for seed in range(150):
        model = mrt.EMEE.from_formula("logged ~ day + logged_lag", simulate_food_log(seed), **trial)
        found = model.fit().heterogeneity()
        ratios.append(found.statistic / found.df)
    assert abs(np.mean(ratios) - 1) < 3 * stats.sem(ratios)


def test_people_with_no_event_are_not_counted_as_evidence():
    rng = np.random.default_rng(0)
    data = trial(rng, risk=0.15, effect=1.0)[0].assign(prob=0.5, avail=1)
    data = data.assign(Y=data.Y * (data.id > 10))
    report = fit(data, "Y ~ 1").heterogeneity()
    above, text = report.by_participant.ci_lower > 0, " ".join(str(report).split())
    assert above.all()  # the effect is so large that the prediction for anyone is above 1
    for row in ("Participants 45", "With an event 35", "Intervals wholly above 1 35"):
        assert row in text
    assert "leave out 10 participants with no event" in text
    assert "no event" not in str(fit(data[data.id > 10], "Y ~ 1").heterogeneity())


@pytest.fixture
def windows():
    """Windows of two, with their weights over the whole window and up to the first event."""
    data = trial(np.random.default_rng(0))[0].assign(prob=0.5, avail=1)
    later = data.groupby("id")[["A", "Y"]].shift(-1).fillna(0).astype(int)
    whole = 2.0 * (1 - later.A)
    return data.assign(Y2=data.Y | later.Y, whole=whole, until=whole.where(data.Y == 0, 1))


def test_window_weights_give_one_answer_however_they_come(windows):
    window = {"formula": "Y2 ~ 1", "delta": 2, "time": "time", "subset": windows.time < 111}
    for column, options in ("whole", {}), ("until", {"event": "Y"}):
        result = fit(windows, **window, **options)
        expected = result.heterogeneity()
        supplied = fit(windows, **window, excursion_weights=3 * windows[column]).heterogeneity()
        for found in supplied, pickle.loads(pickle.dumps(expected)):
            assert found.p_value == pytest.approx(expected.p_value)
            assert found.sd_interval == pytest.approx(expected.sd_interval)
            np.testing.assert_allclose(found.by_participant.raw, expected.by_participant.raw)
        assert "windows overlap. The p-value allows" in " ".join(str(expected).split())
        assert len(mrt.plots.participant_effects(result).axes[0].lines[0].get_ydata()) == 45


@pytest.mark.parametrize(
    "name", [(0.02, 0.2, 4, False), (0.25, 0.5, 4, True), "A short trial", "A rare arm"], ids=str
)
def test_q_averages_its_df_when_nobody_differs(name):
    """Modelled variances give these designs from 11% to 63% false alarms."""
    streams = np.random.default_rng(0).spawn(30)
    found = [window_fit(rng, **WINDOWS[name]).heterogeneity() for rng in streams]
    ratios = [report.statistic / report.df for report in found]
    assert abs(np.mean(ratios) - 1) < 3 * stats.sem(ratios)
    assert sum(report.p_value < 0.05 for report in found) <= stats.binom.isf(0.005, 30, 0.05)


def test_few_events_in_an_arm_leave_the_test_its_power():
    """It has 41% here. Measuring the noise within participants, as for windows, leaves 6%."""
    streams = np.random.default_rng(0).spawn(30)
    found = [window_fit(rng, **WINDOWS["A rare arm, SD of 0.8"]).heterogeneity() for rng in streams]
    assert sum(report.p_value < 0.05 for report in found) > stats.binom.isf(0.005, 30, 0.06)
    widened = [x for x in found if "an arm has few events" in " ".join(str(x).split())]
    assert len(widened) > 20
    report = max(widened, key=lambda x: x.p_value / stats.chi2.sf(x.statistic, x.df))
    assert report.p_value > 2 * stats.chi2.sf(report.statistic, report.df)
    assert str(pickle.loads(pickle.dumps(report))) == str(report)


@pytest.mark.parametrize("event", [False, True])
def test_the_spread_of_effects_in_a_window_is_recovered(event):
    rng = np.random.default_rng(0)
    report = window_fit(rng, 0.15, 0.5, 2, event, sd=0.4, shape=(600, 150)).heterogeneity(
        alpha=0.01
    )
    risks = 1 - (1 - 0.15 * 1.3 * rng.lognormal(-0.08, 0.4, 100_000)) * 0.85
    assert report.sd_interval[0] < np.log(risks).std() < report.sd_interval[1] < 0.3


def test_a_follow_up_of_few_windows_is_doubted():
    result = window_fit(np.random.default_rng(0), 0.2, 0.3, 4, shape=(200, 7))
    with pytest.warns(mrt.DesignWarning, match="7 analysed decision points on average, too few"):
        report = result.heterogeneity()
    for kept in report, pickle.loads(pickle.dumps(report)):
        assert "differences that are not there" in " ".join(str(kept).split())
    assert not result.doubts


@pytest.mark.parametrize(("p_value", "explained"), [(0.046, True), (0.02, False), (0.06, False)])
def test_a_small_p_value_beside_an_interval_from_zero_is_explained(varied, p_value, explained):
    people = fit(varied, "Y ~ x").heterogeneity().by_participant
    interval = (0.01 if p_value < 0.025 else 0.0, 0.3)
    report = Heterogeneity("", stats.chi2.isf(p_value, 43), 43, 0.1, interval, people, alpha=0.05)
    text = " ".join(str(report).split())
    assert ("leaves 0 out only when p is under 0.025" in text) == explained
    assert "by_participant" not in text
