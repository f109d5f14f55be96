import math

import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from tests.benchmarks import workload
from tests.helpers import assert_same, build, fit, needs_public, public, spoil

WINDOW = {"formula": "Y3 ~ mood", "delta": 3, "time": "day"}


def literal_weights(data, delta, policy, per_decision=False):
    weights = []
    for _, own in data.assign(pi=policy).groupby("id"):
        rows = list(own.itertuples())
        for t in range(len(rows)):
            weight = 1.0
            for j, row in enumerate(rows[t + 1 : t + delta], start=t + 1):
                if per_decision and any(earlier.Y for earlier in rows[t:j]):
                    break
                if not row.avail:
                    weight *= 1 - row.A
                else:
                    weight *= row.pi / row.prob if row.A else (1 - row.pi) / (1 - row.prob)
            weights.append(weight)
    return np.array(weights)


def weights_of(model):
    return model.analysis.trial.restore_order(model.analysis.trial.sample.window_weight)


@pytest.mark.parametrize("event", [None, "Y"])
@pytest.mark.parametrize("policy", ["none", "scalar", "rule", "per row"])
@pytest.mark.parametrize("delta", [2, 3])
def test_weights_match_the_literal_product(data, delta, policy, event):
    policy = {"none": 0, "scalar": 0.25, "rule": data.mood > 0.5, "per row": data.prob / 2}[policy]
    data["Yw"] = mrt.window_outcome(data, "Y", groups="id", time="day", delta=delta)
    model = build(data, "Yw ~ 1", delta=delta, time="day", excursion_policy=policy, event=event)
    expected = literal_weights(data, delta, policy * 1.0, bool(event))[data.avail == 1]
    np.testing.assert_allclose(weights_of(model), expected, rtol=1e-12)


@pytest.mark.parametrize("delta", [3, 10**9])
def test_the_trials_own_policy_gives_the_unweighted_fit(data, delta):
    lagged = fit(data, "Y3 ~ mood", delta=delta, time="day", excursion_policy="prob")
    assert_same(lagged, fit(data, "Y3 ~ mood"), 1e-12)


def test_weights_come_from_all_rows_before_any_is_left_out(data):
    own = {"formula": "Y3 ~ mood", "excursion_weights": literal_weights(data, 3, 0)}
    data["mood"] = data.mood.mask(data.day % 7 == 0)
    options = {"subset": data.day % 5 > 0, "missing": "drop"}
    assert_same(fit(data, **WINDOW, **options), fit(data, **own, **options))


def test_unavailable_rows_count_as_untreated_unless_treated_anyway(data):
    away = data.avail == 0
    data.loc[data.index[away][::10], "A"] = 1
    expected = literal_weights(data, 3, 0.25)[~away]
    data = data.assign(prob=data.prob.mask(away, 999), A=data.A.mask(away & (data.A == 0)))
    with pytest.warns(mrt.DesignWarning, match="treated while unavailable"):
        model = build(data, excursion_policy=np.where(away, np.nan, 0.25), **WINDOW)
    np.testing.assert_allclose(weights_of(model), expected)


def test_accuracy_over_fifty_thousand_decision_points():
    data = workload.trial(4, 50_000, p=0.02)
    options = {"formula": "y ~ 1", "moderator_formula": "1", "delta": 120, "time": "t"}
    weights = weights_of(workload.build(data, excursion_policy=0.001, **options))
    factors = np.where(data.a, 0.001 / 0.02, 0.999 / 0.98)
    for t in [0, 49_900, 49_999, 149_000, 199_800]:
        end = min(t + 120, (t // 50_000 + 1) * 50_000)
        assert weights[t] == pytest.approx(math.prod(factors[t + 1 : end]), rel=1e-12, abs=0)


def test_the_summary_gives_the_share_weighted_and_the_effective_size(data):
    w = literal_weights(data, 3, 0)[data.avail == 1]
    text = " ".join(str(fit(data, **WINDOW).summary()).split())
    assert f"Nonzero weight {np.mean(w > 0):.1%} of rows" in text
    assert f"Effective sample size {w.sum() ** 2 / (w**2).sum():.0f} rows" in text


def test_too_few_rows_remain(data):
    with pytest.warns(mrt.DesignWarning, match="too few rows.*effective sample size"):
        build(data, "Y3 ~ 1", delta=9, time="day")


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.drop(index=5), {}, "'day' has . values? whose window has a gap.*'P01'"),
        (lambda d: d.assign(day=d.day / 2), {}, "cannot number a decision point"),
        (lambda d: d.assign(A=d.A.mask(d.day == 5)), {"missing": "drop"}, "inside the windows"),
        (lambda d: d, {"time": None}, "needs time="),
        (lambda d: d, {"delta": 2.5}, "whole number"),
        (lambda d: d, {"delta": 1, "event": "Y"}, "not the event's maximum"),
        (lambda d: d, {"delta": 2, "event": "Y"}, "not the event's maximum"),
        (lambda d: d, {"delta": 4, "event": "Y"}, "not the event's maximum"),
        (lambda d: d.assign(Y=d.Y.where(d.avail == 1)), {"event": "Y"}, "on unavailable rows too"),
        (lambda d: d, {"excursion_policy": 25}, r"outside \[0, 1\]"),
        (lambda d: d, {"excursion_weights": 1, "event": "Y"}, "Pass one"),
        (lambda d: spoil(d, "prob_tip", -1), {"excursion_weights": "prob_tip"}, "3 negative"),
        (lambda d: d, {"excursion_weights": 0}, "nonzero window weight"),
    ],
)
def test_bad_windows(data, change, options, message):
    with pytest.raises(mrt.DataError, match=message):
        build(change(data), **{**WINDOW, **options})


@needs_public
def test_drink_less_three_day_effect():
    data = public("drink_less.csv")
    days = {"groups": "ID", "time": "days_since_download", "delta": 3}
    data["opened"] = mrt.window_outcome(data, "outcome_24hour", **days)
    formula = "opened ~ age + AUDIT_score + days_since_download + gender + employment_type"
    formula += " + after_9pm_day_before + before_8pm"
    options = {"treatment": "treatment", "event": "outcome_24hour", **days}
    right = mrt.EMEE.from_formula(formula, data, rand_prob=0.6, **options).fit()
    with pytest.warns(mrt.DesignWarning, match="arm received"):
        wrong = mrt.EMEE.from_formula(formula, data, rand_prob="prob_A", **options).fit()
    assert (round(right.params["treatment"], 3), round(wrong.params["treatment"], 3)) == (
        0.170,
        0.136,
    )


@pytest.fixture
def gappy():
    """Out of order, with a repeated index, and with no row at time 3 for a."""
    rows = [
        ("b", 2, 0),
        ("a", 4, 1),
        ("a", 1, 0),
        ("b", 1, 1),
        ("a", 2, 0),
        ("a", 5, 0),
        ("a", 0, 0),
    ]
    return pd.DataFrame(rows, columns=["id", "t", "r"], index=list("xyxyxyx"))


def test_lag_follows_time_and_respects_gaps(gappy):
    def lag(column="r", **options):
        return mrt.lag(gappy, column, groups="id", time="t", across_gaps=False, **options)

    assert lag().index.equals(gappy.index)
    np.testing.assert_array_equal(lag(), [1, np.nan, 0, np.nan, 0, 1, np.nan])
    assert lag("t", periods=2, fill=-1).tolist() == [-1, 2, -1, -1, 0, -1, -1]
    assert lag("t", periods=-1, fill=-1).tolist() == [-1, 5, 2, 2, -1, -1, 1]
    assert lag("id", fill="none").tolist() == ["b", "none", "a", "none", "a", "a", "none"]


def test_window_outcome_follows_time_and_respects_gaps(gappy):
    def outcome(delta, **options):
        return mrt.window_outcome(gappy, "r", groups="id", time="t", delta=delta, **options)

    np.testing.assert_array_equal(outcome(2), [0, 1, 0, 1, np.nan, 0, 0])
    with pytest.warns(mrt.DesignWarning, match="1 partly seen window kept.* 1 left missing"):
        np.testing.assert_array_equal(outcome(3), [0, 1, np.nan, 1, 1, 0, 0])
    np.testing.assert_array_equal(outcome(3, partial="blank"), [0, 1, np.nan, 1, np.nan, 0, 0])


def test_helpers_rebuild_the_stored_columns(data):
    data = data.sample(frac=1, random_state=0)
    assert mrt.lag(data, "Y", groups="id", time="day", fill=0).eq(data.Y_lag).all()
    assert mrt.window_outcome(data, "Y", groups="id", time="day", delta=3).eq(data.Y3).all()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"t": 1}, "repeated"),
        ({"id": None}, "missing ids"),
        ({"t": np.nan}, "missing"),
        ({"r": 2}, "non-binary"),
    ],
)
def test_helpers_refuse_bad_data(gappy, change, message):
    with pytest.raises(mrt.DataError, match=message):
        mrt.window_outcome(gappy.assign(**change), "r", groups="id", time="t", delta=2)
