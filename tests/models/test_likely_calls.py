"""Calls that users really make: each fits rightly, or says what to write instead."""

import numpy as np
import pytest
from sklearn.ensemble import StackingClassifier, VotingClassifier

import mrtbinary as mrt
from mrtbinary.errors import collected_warnings
from tests.helpers import ARMS, assert_same, build, fit, unpenalized_logistic


def test_a_column_per_arm_is_told_to_be_one(data):
    with pytest.raises(mrt.DataError, match="one column that names each row's arm"):
        build(data, treatment=["tip", "quote"], rand_prob=[0.25, 0.25])


@pytest.mark.parametrize("keyword", ["exposure", "offset"])
def test_an_exposure_is_sent_to_the_controls(outcomes, keyword):
    with pytest.raises(mrt.DataError, match="among the controls as its logarithm"):
        build(outcomes, "taps ~ 1", outcome_type="count", **{keyword: "w"})


def test_a_loop_over_windows_may_start_at_one(data):
    assert_same(fit(data, time="day", delta=1, event="Y"), fit(data))
    with pytest.raises(mrt.DataError, match="not the event's maximum"):  # delta was forgotten
        build(data, "Y3 ~ 1", time="day", event="Y")
    with pytest.warns(mrt.DesignWarning, match="does nothing with delta=1"):
        assert_same(fit(data, excursion_policy=0.3), fit(data))


def test_a_ratio_of_a_logged_outcome_is_explained(outcomes):
    with pytest.raises(mrt.DataError, match="ratio of geometric means"):
        fit(outcomes, "np.log(taps + 1) ~ 1", mrt.WCLS).effects(scale="ratio")


def test_ensembles_serve_as_learners_and_get_the_weights(data):
    exact = unpenalized_logistic()
    both = [("a", exact), ("b", exact)]
    options = {"model": mrt.DREMEE, "missing": "model", "time": "day", "delta": 2, "n_folds": 2}
    voting = fit(data, "Y_gaps ~ mood", learner=VotingClassifier(both, voting="soft"), **options)
    assert_same(voting, fit(data, "Y_gaps ~ mood", **options), 1e-6)
    stacked = fit(data, "Y_gaps ~ mood", learner=StackingClassifier(both, cv=2), **options)
    assert abs(stacked.params - voting.params).item() < voting.bse.item()
    with pytest.raises(mrt.DataError, match="predict_proba"):
        fit(data, "Y_gaps ~ mood", learner=VotingClassifier(both), **options)


def test_a_missing_continuous_outcome_is_sent_to_a_model_that_takes_it(outcomes):
    outcomes["minutes"] = outcomes.minutes.mask(outcomes.index % 7 == 0)
    with pytest.raises(mrt.DataError, match=r'DRWCLS\(missing="model"\)'):
        build(outcomes, "minutes ~ 1", mrt.WCLS)
    result = fit(outcomes, "minutes ~ 1", mrt.DRWCLS, missing="model", n_folds=1)
    rows, means = outcomes[outcomes.avail == 1], []
    for mine, chance in ((rows.A == 0, 1 - rows.prob), (rows.A == 1, rows.prob)):
        mu, seen = rows.minutes[mine].mean(), rows.minutes[mine].notna().mean()
        means.append(mu + (mine * (rows.minutes - mu).fillna(0) / (chance * seen)).mean())
    assert result.params["A"] == pytest.approx(means[1] - means[0])


def test_clusters_as_levels_draw_a_warning(outcomes):
    with pytest.warns(mrt.DesignWarning, match='one cluster for each participant.*clusters="site"'):
        assert_same(fit(outcomes, clusters=["id", "site"]), fit(outcomes))
    both = fit(outcomes.assign(country=1), "Y ~ 1", clusters=["country", "site"])
    assert_same(both, fit(outcomes, "Y ~ 1", clusters="site"))


def test_a_window_names_the_arm_that_it_gives(data):
    data["prob_none"] = 1 - data.prob
    chances = {"none": "prob_none", "prompt": "prob_prompt"}
    options = {**ARMS, "rand_prob": chances, "delta": 2, "time": "day"}
    with pytest.warns(mrt.DesignWarning) as caught:
        build(data, "Y3 ~ 1", **options)
    assert "make the arm missing on unavailable rows" in str(caught[0].message)
    with collected_warnings() as messages:
        result = fit(data.assign(arm=data.arm.where(data.avail == 1)), "Y3 ~ 1", **options)
    assert not any("unavailable" in message for message in messages)
    assert "arm=tip after the first" in str(result.summary())
    assert np.isfinite(result.bse).all()
