import sys

import numpy as np
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import mrtbinary as mrt
from tests.helpers import ARMS, assert_same, build, fit, unpenalized_logistic


def dremee(data, formula="Y ~ mood + day + place", **options):
    return fit(data, formula, mrt.DREMEE, **options)


def test_the_learner_is_untouched_and_row_order_leaves_no_trace(data):
    learner = make_pipeline(StandardScaler(), RandomForestClassifier(5, min_samples_leaf=10))
    result = dremee(data, learner=learner)
    assert not hasattr(learner[-1], "estimators_") and learner[-1].random_state is None
    assert_same(dremee(data.sample(frac=1, random_state=0), learner=learner), result, 1e-12)
    assert dremee(data, learner=learner, rng=1).params["A"] != result.params["A"]
    assert list(result.params.index) == ["A"] and result.df_resid == 39
    assert "Pipeline, cross-fitted in 5 folds" in str(result.summary())


class Stranger(ClassifierMixin, BaseEstimator):
    """Predicts 0.25 for participants that it has not met, and 1 for those it has."""

    def fit(self, x, y):
        self.met_ = x[:, 0]
        return self

    def predict_proba(self, x):
        risk = np.where(np.isin(x[:, 0], self.met_), 1, 0.25)
        return np.column_stack([1 - risk, risk])


def test_folds_hold_whole_participants_and_the_estimate_has_its_closed_form(data):
    data["number"] = data.id.str[1:].astype(int)
    result, rows = dremee(data, "Y ~ number", learner=Stranger()), data[data.avail == 1]
    assert (result.fittedvalues == 0.25).all()
    y1, y0 = (
        0.25 + w * (rows.Y - 0.25) for w in (rows.A / rows.prob, (1 - rows.A) / (1 - rows.prob))
    )
    assert result.params["A"] == pytest.approx(np.log(y1.sum() / y0.sum()))


def test_the_default_is_logistic_regression_and_needs_no_scikit_learn(data, monkeypatch):
    theirs = dremee(data, learner=unpenalized_logistic())
    monkeypatch.setitem(sys.modules, "sklearn", None)
    assert_same(dremee(data), theirs, 1e-6)
    with pytest.raises(ImportError, match="'ml' extra"):
        dremee(data, learner=Stranger())


@pytest.mark.parametrize("learner", [None, LogisticRegression()])
def test_a_fold_with_no_events_in_an_arm_predicts_none(data, learner):
    only = data.id == (data.A * data.Y).groupby(data.id).sum().idxmax()
    data.loc[(data.A == 1) & ~only, "Y"] = 0
    result = dremee(data, "Y ~ mood", learner=learner)
    assert (result.fittedvalues[(data.A == 1) & only] == 0).all()
    assert np.isfinite(result.bse).all()


def test_missing_outcomes_are_kept_and_reported_per_arm(data):
    result, rows = dremee(data, "Y_gaps ~ mood", missing="model"), data[data.avail == 1]
    shares = rows.Y_gaps.isna().groupby(rows.A).mean()
    assert result.nobs == len(rows)
    assert f"{shares[0]:.1%} with A=0, {shares[1]:.1%} with A=1" in str(result.summary())
    risks = result.risks().estimate
    assert np.log(risks["A=1"] / risks["A=0"]) == pytest.approx(result.params["A"])
    assert_same(dremee(data, missing="model"), dremee(data))


def test_response_probabilities_near_zero(data):
    data["Y"] = data.Y.mask(data.mood + np.random.default_rng(0).normal(0, 0.3, len(data)) > 1)
    with pytest.warns(mrt.DesignWarning, match="response probability near zero"):
        dremee(data, missing="model")
    with pytest.raises(mrt.DataError, match="infinite weight"):
        dremee(data, missing="model", response_learner=KNeighborsClassifier(1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"learner": LinearSVC()}, "predict_proba"),
        ({"learner": LogisticRegression}, "predict_proba"),
        ({"n_folds": 41}, "more than the 40 participants"),
        ({"n_folds": 0}, "at least 1"),
        ({"rng": "a"}, "rng"),
        ({"response_learner": LogisticRegression()}, 'missing="model"'),
        ({"formula": "Y ~ Y_gaps", "missing": "model"}, "'Y_gaps' has .* missing values"),
    ],
)
def test_bad_options(data, options, message):
    with pytest.raises(mrt.DataError, match=message):
        dremee(data, **options)


def test_only_dremee_models_missing_outcomes_and_it_cannot_predict(data):
    with pytest.raises(mrt.DataError, match="'raise', 'drop'"):
        build(data, missing="model")
    with pytest.raises(NotImplementedError, match="effects\\(at="):
        dremee(data).predict(data)


def test_a_shuffling_splitter_is_seeded(data):
    splitter = KFold(3, shuffle=True)
    learner = CalibratedClassifierCV(LogisticRegression(), cv=splitter)
    first, second = (fit(data, model=mrt.DREMEE, learner=learner, n_folds=2) for _ in range(2))
    assert first.params.equals(second.params) and splitter.random_state is None


def test_a_learner_needs_no_get_params(data):
    class Mean:
        def fit(self, x, y):
            self.risk = y.mean()

        def predict_proba(self, x):
            return np.tile([1 - self.risk, self.risk], (len(x), 1))

    assert_same(fit(data, model=mrt.DREMEE, learner=Mean()), fit(data, "Y ~ 1", mrt.DREMEE), 1e-6)


def test_arms_and_windows_match_the_weighted_means(data):
    """With constant learners and one fold, Y_a averages to a weighted mean in closed form."""
    data["W"] = np.where(data.day % 4 == 0, 0, 1 + data.day % 3) / 1.5  # a mean of 1
    options = {"missing": "model", "n_folds": 1, "excursion_weights": "W", **ARMS}
    with pytest.warns(mrt.DesignWarning, match="probability of treatment predicts"):  # both by mood
        result = dremee(data, "Y_gaps ~ 1", **options)
    rows, risks = data[data.avail == 1], {}
    chances = {"none": 1 - rows.prob, "prompt": rows.prob_prompt, "tip": rows.prob_tip}
    for arm, chance in chances.items():
        w, seen = rows.W * (rows.arm == arm), rows.Y_gaps.notna()
        mu, e = np.average(rows.Y_gaps.fillna(0), weights=w * seen), np.average(seen, weights=w)
        risks[arm] = mu + (w * (rows.Y_gaps - mu).fillna(0) / (chance * e)).mean()
    np.testing.assert_allclose(result.risks().estimate[:3], list(risks.values()))
    np.testing.assert_allclose(
        np.exp(result.params), [risks[a] / risks["none"] for a in ("prompt", "tip")]
    )


def test_learners_get_window_weights_or_are_refused(data):
    options = {"formula": "Y_gaps ~ mood", "missing": "model", "delta": 2, "time": "day"}
    learner = make_pipeline(StandardScaler(), unpenalized_logistic())
    assert_same(
        dremee(data, learner=learner, response_learner=learner, **options),
        dremee(data, **options),
        1e-4,
    )
    with pytest.raises(mrt.DataError, match="takes no sample_weight"):
        dremee(data, learner=KNeighborsClassifier(), **options)


def test_a_learner_may_ask_for_columns_by_name(data):
    def picking(name):
        return make_pipeline(
            ColumnTransformer([("x", "passthrough", [name])]), LogisticRegression()
        )

    assert_same(
        dremee(data, learner=picking("mood")),
        dremee(data, "Y ~ mood", learner=LogisticRegression()),
        1e-6,
    )
    with pytest.raises(mrt.DataError, match=r"Its columns are the controls .*'place\[T.work\]'"):
        dremee(data, learner=picking("place"))
