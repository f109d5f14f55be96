"""DCEE and MCEE: effects on an outcome that is measured once."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression

import mrtbinary as mrt
from tests.helpers import DATA, assert_same, build, fit

CASES = json.loads((DATA / "distal.json").read_text())
FORMULA = "score ~ B + X + Z + A_lag"
DCEE = {"model": mrt.DCEE, "time": "day"}
MCEE = {"model": mrt.MCEE, "time": "day", "mediator_formula": "M"}
each_model = pytest.mark.parametrize("options", [DCEE, MCEE], ids=["DCEE", "MCEE"])


@pytest.fixture
def distal():
    """Simulated: 40 participants, with final outcomes score and quit, and a mediator M."""
    return pd.read_csv(DATA / "distal.csv")


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_case(case):
    """R's MCEE leaves out logit p, which changes nothing here but for the rounding of prob."""
    tolerance = 1e-4 if case["estimator"] == "MCEE" and "r_call" in case else 1e-5
    data, params = pd.read_csv(DATA / case["data"]), pd.Series(case["params"])
    model = getattr(mrt, case["estimator"]).from_formula(case["formula"], data, **case["options"])
    for cov_type in ("robust", "bias_reduced"):
        result, bse = model.fit(cov_type=cov_type), pd.Series(case[f"bse_{cov_type}"])
        assert list(result.params.index) == list(params.index)
        np.testing.assert_allclose((result.params - params) / bse, 0, atol=tolerance)
        np.testing.assert_allclose(result.bse, bse, rtol=tolerance)
        assert result.df_resid == case["df_resid"]


@pytest.mark.parametrize(("outcome", "scale"), [("score", "difference"), ("quit", "ratio")])
def test_the_parts_add_up_to_the_whole_which_the_risks_give(distal, outcome, scale):
    whole, parts = (fit(distal, f"{outcome} ~ B + X", scale=scale, **o) for o in (DCEE, MCEE))
    assert parts.params.sum() == pytest.approx(whole.params["A"])
    for result in (whole, parts):
        untreated, treated = result.risks().estimate[:2]
        effect = np.log(treated / untreated) if scale == "ratio" else treated - untreated
        assert effect == pytest.approx(whole.params["A"])


@each_model
def test_unavailable_rows_count_but_may_hold_any_control(distal, options):
    formula = "score ~ bs(X, df=4) + C(Z) + B"
    expected = fit(distal, formula, moderator_formula="center(day)", **options)
    assert expected.nobs == len(distal)
    off = distal.avail == 0
    junk = distal.astype({"X": object, "M": object}).assign(prob=distal.prob.mask(off))
    junk.loc[off, ["X", "Z", "B", "M", "A"]] = ["n/a", 7, np.nan, "?", np.nan]
    junk = junk.sample(frac=1, random_state=0)
    assert_same(fit(junk, formula, moderator_formula="center(day)", **options), expected)


def test_unavailable_rows_need_their_moderators(distal):
    distal["Z"] = distal.Z.mask(distal.avail == 0)
    with pytest.raises(mrt.DataError, match="'Z' has .* missing.*Unavailable rows count.*subset="):
        build(distal, FORMULA, moderator_formula="Z", **DCEE)
    result = fit(distal, FORMULA, moderator_formula="Z", subset="avail", **DCEE)
    assert result.nobs == distal.avail.sum()


@each_model
def test_a_participant_with_no_final_outcome_is_counted(distal, options):
    gaps = distal.assign(score=distal.score.mask(distal.id <= 3))
    with pytest.raises(mrt.DataError, match="'score' has .* missing values.*drop"):
        build(gaps, FORMULA, **options)
    result = fit(gaps, FORMULA, missing="drop", **options)
    assert_same(result, fit(distal[distal.id > 3], FORMULA, **options))
    assert "No final outcome  3 participants" in str(result.summary())


@each_model
def test_learners_are_cross_fitted_whatever_the_order(distal, options):
    plain = fit(distal, FORMULA, **options)
    assert_same(fit(distal, FORMULA, learner=LinearRegression(), **options), plain)
    forest = {"learner": RandomForestRegressor(3), **options}
    result = fit(distal, FORMULA, **forest)
    assert_same(fit(distal.sample(frac=1, random_state=0), FORMULA, **forest), result, 1e-12)
    assert result.resid.std() > 0.5 * distal.score.std()  # B alone would give a known id's score


@each_model
def test_a_classifier_serves_a_binary_outcome(distal, options):
    learner, ratio = DummyClassifier(), {"scale": "ratio", **options}
    found = fit(distal, "quit ~ 1", learner=learner, **ratio)
    expected = fit(distal, "quit ~ 1", learner=DummyRegressor(), **ratio)
    assert_same(found, expected)
    with pytest.raises(mrt.DataError, match="is a classifier, but 'score'"):
        build(distal, FORMULA, learner=learner, **options)


def test_summaries_name_the_estimand_and_survive_saving(distal):
    result = build(distal, FORMULA, moderator_formula="day", **MCEE).fit(cov_type="satterthwaite")
    words = " ".join(str(result.summary()).split())
    assert "not the effect of the whole programme" in words
    assert "Randomization does not secure this split" in words
    effects, params = result.effects({"day": [2, 5]}).estimate, result.params
    assert effects["indirect", 5] == pytest.approx(params["A[indirect]"] + 5 * params.iloc[3])
    assert result.model.exog.shape == (len(distal), 4)
    loaded = pickle.loads(pickle.dumps(result))
    assert str(loaded.summary()) == str(result.summary())
    assert_same(loaded.model.fit(cov_type="satterthwaite"), result)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({**DCEE, "formula": "M ~ X"}, "'M' has .* differ within a participant"),
        ({**DCEE, "formula": "last ~ X"}, "on one row only"),
        ({**DCEE, "scale": "ratio"}, 'negative counts.*scale="difference"'),
        ({**DCEE, "scale": "log"}, "scale='log' is not an option"),
        ({**DCEE, "missing": "model"}, "'raise', 'drop'"),
        ({**DCEE, "rand_prob": {1: 0.5}}, "DCEE takes a binary treatment"),
        ({**DCEE, "availability": 0}, "no rows to analyse that were available"),
        ({**MCEE, "formula": "score ~ X + I(M**2):Z"}, "mediator 'M' is among the controls"),
        ({**MCEE, "moderator_formula": "Z"}, "time alone, and 'Z'"),
        ({**MCEE, "moderator_formula": "B"}, "time alone, and 'B'"),
        ({**MCEE, "mediator_formula": "1"}, "has no terms"),
        ({**MCEE, "mediator_formula": "A"}, "uses the treatment"),
        ({**MCEE, "mediator_formula": "sent"}, "all but tells the treatment"),
        ({**MCEE, "time": None}, "MCEE needs time="),
    ],
)
def test_refusals(distal, options, message):
    with pytest.raises(mrt.DataError, match=message):
        build(
            distal.assign(sent=distal.A, last=distal.score.where(distal.day == 20)),
            **{"formula": FORMULA, **options},
        )


def test_a_mediator_may_interact_with_a_control_and_moderators_may_follow_time(distal):
    options = {**MCEE, "mediator_formula": "M + M:X", "moderator_formula": "late"}
    parts = fit(distal.assign(late=distal.day > 10), FORMULA, **options).params
    whole = fit(distal, FORMULA, moderator_formula="I(day > 10)", **DCEE).params
    np.testing.assert_allclose(parts[:2].to_numpy() + parts[2:].to_numpy(), whole)


def test_rows_treated_while_unavailable_draw_a_warning(distal):
    expected = fit(distal, FORMULA, **DCEE)
    distal.loc[distal.avail.idxmin(), "A"] = 1
    with pytest.warns(mrt.DesignWarning, match="1 row treated while unavailable"):
        assert_same(fit(distal, FORMULA, **DCEE), expected)


def test_there_is_no_gee_for_a_final_outcome(distal):
    with pytest.raises(mrt.DataError, match="no GEE that matches an end-of-study outcome"):
        build(distal, FORMULA, **DCEE).fit_gee()


@pytest.mark.parametrize("options", [DCEE, MCEE, {"model": mrt.DRWCLS}])
def test_a_level_that_one_participant_holds_leaves_the_origin_free(distal, options):
    distal["rare"] = distal.id == 3
    shifted = distal.assign(score=distal.score + 1000)
    assert_same(*(fit(x, "score ~ X + rare", **options) for x in (distal, shifted)), rtol=1e-6)


@each_model
def test_controls_that_tell_clusters_apart_draw_a_warning(distal, options):
    distal["site"] = distal.id % 10
    with pytest.warns(mrt.DesignWarning, match="tell single clusters apart"):
        result = fit(
            distal.eval("score = score + 1000"), "score ~ X + C(site)", clusters="site", **options
        )
    assert (result.bse < 3 * fit(distal, "score ~ X", clusters="site", **options).bse).all()


@each_model
def test_dropping_only_available_rows_is_said_to_change_the_effect(distal, options):
    gaps = distal.assign(X=distal.X.mask(distal.day % 3 == 0))
    kept = distal.avail[(distal.day % 3 > 0) | (distal.avail == 0)]
    with pytest.warns(
        mrt.DesignWarning, match=f"from {distal.avail.mean():.1%} to {kept.mean():.1%}"
    ):
        result = fit(gaps, FORMULA, missing="drop", **options)
    assert "changes the share of available" in " ".join(str(result.summary()).split())
    among_available = fit(gaps, FORMULA, missing="drop", subset="avail", **options)
    assert "available ones only" in " ".join(str(among_available.summary()).split())


def test_a_learner_that_is_not_cross_fitted_gets_a_caution(distal):
    for learner, cautioned in ((None, False), (LinearRegression(), True)):
        summary = fit(distal, FORMULA, learner=learner, n_folds=1, **DCEE).summary()
        assert ("can overfit" in " ".join(str(summary).split())) == cautioned


def test_a_study_day_may_moderate_when_time_is_a_date_and_entry_is_staggered(distal):
    entry = pd.factorize(distal.id)[0]
    distal["date"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(distal.day + entry, "D")
    options = {**MCEE, "moderator_formula": "day"}
    assert_same(fit(distal, FORMULA, **options | {"time": "date"}), fit(distal, FORMULA, **options))
    with pytest.raises(mrt.DataError, match="time alone, and 'Z'"):
        build(distal, FORMULA, **options | {"time": "date", "moderator_formula": "Z"})


def test_a_rare_mediator_is_refused_for_its_rarity_and_the_remedy_works(distal):
    distal["rare"] = 0
    for arm, count in [(0, 4), (1, 1)]:
        distal.loc[distal.query(f"avail == 1 and A == {arm}").index[::50][:count], "rare"] = 1
    options = {**MCEE, "mediator_formula": "rare"}
    with pytest.raises(mrt.DataError, match="too rare under treatment: on 1 treated row,"):
        build(distal, FORMULA, **options | {"n_folds": 5})
    assert np.isfinite(fit(distal, FORMULA, **options | {"n_folds": 1}).bse).all()
