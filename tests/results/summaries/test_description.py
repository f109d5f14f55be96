"""describe() against counts and weighted means taken from the file by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from tests.helpers import ARMS, build


def weighted_means(rows, values):
    weights = 1 / np.where(rows.A, rows.prob, 1 - rows.prob)
    return [np.average(values[a == rows.A], weights=weights[a == rows.A]) for a in (0, 1)]


def test_flow(data):
    model = build(data, "Y_gaps ~ mood", missing="drop", subset=data.day > 2)
    flow = model.describe().flow
    available = data[(data.day > 2) & (data.avail == 1)]
    used = available.dropna(subset="Y_gaps")
    assert flow.rows[:"Analysed"].to_dict() == {
        "Recorded": len(data),
        "Outside the subset": (data.day <= 2).sum(),
        "Unavailable": ((data.day > 2) & (data.avail == 0)).sum(),
        "Available": len(available),
        "Missing values": len(available) - len(used),
        "Analysed": len(used),
    }
    assert flow.participants["Missing values"] == available[available.Y_gaps.isna()].id.nunique()
    assert flow.loc["Available", "A=1"] == available.A.sum()
    assert flow.rows["Per participant, median"] == used.groupby("id").size().median()
    assert flow.loc["Crude risk", "A=0"] == pytest.approx(used.Y_gaps[used.A == 0].mean())


def test_balance_is_weighted_and_its_test_is_that_of_the_weighted_difference(data):
    rows = data[data.avail == 1]
    found = build(data, "Y ~ mood", moderator_formula="place").describe().balance
    assert list(found.index) == ["mood", "place[T.other]", "place[T.work]"]
    untreated, treated = weighted_means(rows, rows.mood)
    expected = [untreated, treated, (treated - untreated) / rows.mood.std(ddof=0)]
    np.testing.assert_allclose(found.loc["mood"][:3], expected)
    # WCLS without controls estimates the same difference, and is checked against R.
    same = build(data, "mood ~ 1", mrt.WCLS).fit(cov_type="satterthwaite")
    assert found.p_value["mood"] == pytest.approx(same.pvalues["A"])


def test_no_alarm_when_probabilities_rightly_follow_the_covariate():
    rng, right, wrong = np.random.default_rng(0), [], []
    for _ in range(100):
        x = rng.uniform(-1, 1, 600) + np.repeat(rng.uniform(-1, 1, 20), 30)
        frame = pd.DataFrame(
            {"id": np.arange(600) // 30, "x": x, "prob": 0.5 + 0.2 * x, "avail": 1}
        )
        frame = frame.assign(A=rng.random(600) < frame.prob, Y=rng.random(600) < 0.3)
        with mrt.errors.collected_warnings():
            right.append(build(frame, "Y ~ x").describe().balance.p_value["x"])
            wrong.append(build(frame, "Y ~ x", rand_prob=0.5).describe().balance.p_value["x"])
    assert np.mean(np.less(right, 0.05)) < 0.05 + 3 * 0.022 and np.mean(np.less(wrong, 0.05)) > 0.9


@pytest.mark.parametrize("clusters", [None, "site"])
def test_missing_outcomes_whether_dropped_or_modelled(data, clusters):
    data["site"], data["lost"] = data.id.str[-1], data.Y_gaps.isna()
    rows = data[data.avail == 1]
    dropped, modelled = (
        build(data, "Y_gaps ~ mood", model, missing=missing, clusters=clusters).describe().missing
        for model, missing in ((mrt.EMEE, "drop"), (mrt.DREMEE, "model"))
    )
    pd.testing.assert_frame_equal(dropped, modelled)
    assert dropped.missing.tolist() == rows.groupby("A").lost.sum().tolist()
    np.testing.assert_allclose(dropped.share, weighted_means(rows, rows.lost))
    same = build(data, "lost ~ 1", mrt.WCLS, clusters=clusters).fit(cov_type="satterthwaite")
    np.testing.assert_allclose(dropped.p_value, same.pvalues["A"])


def test_arms_windows_saving_and_the_plot(data):
    model = build(data, "Y ~ mood + place", **ARMS, time="day", delta=2)
    report = model.describe()
    assert report.balance.shape == (3, 5) and report.balance.p_value.between(0, 1).all()
    assert report.missing.p_value.isna().all() and "nan" not in str(report)
    assert str(pickle.loads(pickle.dumps(model)).describe()) == str(report)
    assert str(pickle.loads(pickle.dumps(report))) == str(report)
    drawn = mrt.plots.balance(model).axes[0].lines[0].get_xdata()
    np.testing.assert_array_equal(drawn, report.balance.std_diff)


@pytest.mark.parametrize(("model", "missing"), [(mrt.EMEE, "drop"), (mrt.DREMEE, "model")])
def test_the_share_of_missing_outcomes_follows_the_weights(data, model, missing):
    data["lost"] = data.Y_gaps.isna()
    data["w"] = np.where(data.groupby("id").lost.transform("mean") > 0.2, 5.0, 1.0)
    found = build(data, "Y_gaps ~ mood", model, missing=missing, weights="w").describe().missing
    rows = data[data.avail == 1]
    expected = np.divide(weighted_means(rows, rows.lost * rows.w), weighted_means(rows, rows.w))
    np.testing.assert_allclose(found.share, expected)
    same = build(data, "lost ~ 1", mrt.WCLS, weights="w").fit(cov_type="satterthwaite")
    np.testing.assert_allclose(found.p_value, same.pvalues["A"])
