"""DREMEE and DRWCLS under a stated shift, with few gaps, and with gaps in their controls."""

import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from sklearn.tree import DecisionTreeClassifier

import mrtbinary as mrt
from tests.helpers import ARMS, OPTIONS, fit
from tests.studies import missing_shift as study

TRIAL = {"treatment": "A", "groups": "id", "rand_prob": 0.5}


def shifted(data, shift, model=mrt.DREMEE, **options):
    options = {"missing": "model", "n_folds": 1, "missing_shift": shift, **options}
    return fit(data, "Y_gaps ~ mood + day", model, **options)


def words(output):
    texts = [x.get_text() for x in output.findobj(Text)] if hasattr(output, "axes") else [output]
    return " ".join(" ".join(map(str, texts)).split())


@pytest.mark.parametrize(
    ("model", "shift", "effect", "std_err"),
    [
        (mrt.DREMEE, 0, 0.32810203, 0.10844041),
        (mrt.DREMEE, -1, 0.39850046, 0.10774661),
        (mrt.DREMEE, {0: 1, 1: -2}, 0.07455257, 0.10996774),
        (mrt.DREMEE, -np.inf, 0.45811295, 0.10539832),
        (mrt.DREMEE, -1e6, 0.45811295, 0.10539832),
        (mrt.DREMEE, {0: np.inf, 1: -np.inf}, -0.24075898, 0.11153599),
        (mrt.DRWCLS, {0: 0.1, 1: -0.2}, 0.06072576, 0.03965059),
    ],
)
def test_the_reference_values(data, model, shift, effect, std_err):
    result = shifted(data, shift, model)
    assert (result.params["A"], result.bse["A"]) == pytest.approx((effect, std_err), abs=1e-8)


def test_an_infinite_shift_fills_in_the_gaps(data):
    """With no controls and a constant probability, each risk is then the arm's plain mean."""
    data["A"] = np.random.default_rng(0).integers(2, size=len(data))
    data = data[data.avail == 1]
    model = mrt.DREMEE.from_formula(
        "Y_gaps ~ 1",
        data,
        missing="model",
        n_folds=1,
        missing_shift={0: np.inf, 1: -np.inf},
        **TRIAL,
    )
    filled = data.Y_gaps.fillna(1 - data.A)
    np.testing.assert_allclose(model.fit().risks().estimate[:2], filled.groupby(data.A).mean())


def test_a_shift_of_zero_is_no_shift(data):
    plain, zero = shifted(data, None), shifted(data, {1: 0})
    assert str(plain.summary()) == str(zero.summary()) and plain.params.equals(zero.params)
    assert "Assumed" not in words(mrt.compare({"Zero": zero}))


@pytest.mark.parametrize(
    ("shift", "options", "message"),
    [
        (1, {"missing": "drop"}, 'Pass missing="model"'),
        ({2: 1}, {}, "names the arm 2, and the arms are 0, 1"),
        ({1: 1}, ARMS, "the arms are 'none', 'prompt', 'tip'"),
        (np.inf, {"model": mrt.DRWCLS}, "must be finite"),
        *((bad, {}, "must be a number") for bad in ("mood", np.nan, True, [0, 1], {1: None})),
    ],
)
def test_bad_shifts(data, shift, options, message):
    with pytest.raises(mrt.DataError, match=message):
        shifted(data, shift, **options)


@pytest.mark.slow
def test_every_output_states_the_shift_and_none_doubts_it(data):
    result = shifted(data, {1: -0.5}, moderator_formula="day")
    result = pickle.loads(pickle.dumps(result))
    fits = {"Shifted": result, "Plain": shifted(data, None, moderator_formula="day")}
    options = {"model": mrt.DREMEE, "missing": "model", "missing_shift": {1: -0.5}, **OPTIONS}
    screening = mrt.screen_moderators("Y_gaps ~ mood", data, ["day"], **options)
    table = pickle.loads(pickle.dumps(mrt.effect_table(fits)))
    outputs = [result.summary()]
    outputs += [result._repr_html_(), mrt.compare(fits), table, screening]
    outputs += [*map(mrt.plots.forest, [fits, table, screening])]
    outputs += [result.plot_effect("day"), mrt.plots.influence(result)]
    for output in outputs:
        assert "0 with A=0, -0.5 with A=1, in log odds" in words(output)
        assert "Caution" not in words(output) and "for 'Plain'" not in words(output)
    assert result.doubts == () and "missing not at random" in words(result.summary())
    for report in result.summary(), table:
        assert "-0.5 with a prompt," in words(report.rename({"A=1": "a prompt"}))


def test_a_table_and_a_figure_name_the_fit_that_is_shifted(data):
    fits = {"Plain": shifted(data, None), "Low": shifted(data, -np.inf)}
    for output in mrt.effect_table(fits), mrt.plots.forest(fits):
        stated = "missing outcomes are all set to 0 with A=0, all set to 0 with A=1."
        assert f"Assumed for 'Low': {stated}" in words(output)


def test_an_infinite_shift_is_stated_apart_from_a_finite_one(data):
    result = shifted(data, {0: 0.5, 1: np.inf})
    assert "0.5 with A=0, in log odds; all set to 1 with A=1" in words(result.summary())
    stated = "by 0.5 with A=0, in log odds, and are all set to 1 with A=1."
    assert stated in words(mrt.effect_table({"High": result}))


def test_pool_keeps_a_shift_and_mixes_none(data):
    imputed = data.assign(mood=data.mood * np.where(data.day % 3, 1, 0.5))
    first = shifted(data, -1)
    assert "-1 with A=1" in words(mrt.pool([first, shifted(imputed, {0: -1, 1: -1})]).summary())
    for other in None, {1: -1}:
        with pytest.raises(mrt.DataError, match="differ in their missing_shift"):
            mrt.pool([first, shifted(imputed, other)])


@pytest.mark.slow
def test_intervals_cover_at_the_true_shift():
    row = study.coverage(100, ["40 x 30, 60% missing"]).iloc[0]
    assert abs(row.bias) < 3 * row.bias_mcse
    assert abs(row.coverage - 95) < 3 * 100 * (0.95 * 0.05 / 100) ** 0.5


def simulated(rng, n=1200):
    data = pd.DataFrame({"id": np.arange(n) // 30, "A": rng.integers(2, size=n)})
    data = data.assign(x=rng.integers(2, size=n), u=rng.normal(size=n))
    data = data.assign(place=rng.choice([*"abc"], n), age=rng.integers(20, 70, n)[data.id])
    return data.assign(Y=1.0 * (rng.random(n) < 0.3 * 1.3**data.A))


@pytest.mark.parametrize(
    ("gaps", "options"),
    [
        pytest.param(3, {}, marks=pytest.mark.slow),
        pytest.param(6, {}, marks=pytest.mark.slow),
        (3, {"n_folds": 1}),
        (4, {"response_learner": DecisionTreeClassifier()}),
    ],
)
def test_a_few_gaps_give_nearly_the_complete_answer_quietly(gaps, options):
    """Each of them could move the log of a risk with 200 events by about 1 / 200."""
    for rng in np.random.default_rng(gaps).spawn(2 if options else 6):
        data, formula = simulated(rng), "Y ~ x + place + u + age"
        whole = mrt.DREMEE.from_formula(formula, data, missing="model", **TRIAL, **options).fit()
        data.loc[rng.choice(len(data), gaps, replace=False), "Y"] = np.nan
        result = mrt.DREMEE.from_formula(formula, data, missing="model", **TRIAL, **options).fit()
        assert result.doubts == ()
        assert abs(result.params - whole.params).item() < 2 * gaps / 200
        assert result.bse.item() == pytest.approx(whole.bse.item(), rel=0.05)
    if "response_learner" in options:  # a full tree predicts that some observed rows are not
        assert "DecisionTreeClassifier; a constant with A=" in words(result.summary())


def test_a_response_model_that_gives_no_enormous_weight_is_kept():
    data = simulated(np.random.default_rng(0))
    data.loc[data.index[data.A == 1][:2], "Y"] = np.nan

    def fit(chance):
        class Fixed(DecisionTreeClassifier):
            def predict_proba(self, x):
                return np.tile([1 - chance, chance], (len(x), 1))

        options = {"missing": "model", "response_learner": Fixed(), "n_folds": 1, **TRIAL}
        return words(mrt.DREMEE.from_formula("Y ~ u", data, **options).fit().summary())

    assert "a constant with" not in fit(0.06) and "a constant with A=1" in fit(0.04)


def test_a_small_level_that_is_never_observed_is_still_doubted():
    data = simulated(np.random.default_rng(0)).assign(rare=lambda d: d.index % 60 == 0)
    with pytest.warns(mrt.DesignWarning, match="response probability near zero"):
        mrt.DREMEE.from_formula(
            "Y ~ u + rare", data.assign(Y=data.Y.mask(data.rare)), missing="model", **TRIAL
        )


def test_a_probability_that_tells_who_reports_must_be_a_control():
    rng = np.random.default_rng(0)
    data = simulated(rng, 6000).eval("p = 0.2 + 0.5 * x")
    data["A"] = 1 * (rng.random(len(data)) < data.p)
    data["Y"] = 1.0 * (rng.random(len(data)) < (0.15 + 0.3 * data.x) * 1.5**data.A)
    options, chance = {**TRIAL, "rand_prob": "p", "missing": "model"}, rng.random(len(data))
    by_chance = data.assign(Y=data.Y.mask(chance < 0.3))
    assert mrt.DREMEE.from_formula("Y ~ u", by_chance, **options).doubts == ()
    data["Y"] = data.Y.mask(chance < 0.1 + 0.4 * data.x)
    with pytest.warns(mrt.DesignWarning, match="Add the column of rand_prob to the controls"):
        mrt.DREMEE.from_formula("Y ~ u", data, **options)
    mended = mrt.DREMEE.from_formula("Y ~ u + p", data, **options).fit()
    assert abs(mended.params.item() - np.log(1.5)) < 3 * mended.bse.item()


def test_the_error_for_a_missing_control_offers_a_recipe_that_keeps_its_rows(data):
    data["x"] = data.Y_lag.mask(data.day % 5 == 0)
    recipe = "x.fillna(0) + x.isna()"
    for options in {}, {"model": mrt.DREMEE, "missing": "model"}:
        with pytest.raises(mrt.DataError) as error:
            fit(data, "Y ~ x", **options)
        assert recipe in str(error.value) and ('"drop"' in str(error.value)) == (not options)
    filled = data.assign(filled=data.x.fillna(0), gap=data.x.isna())
    result, expected = fit(data, f"Y ~ {recipe}"), fit(filled, "Y ~ filled + gap")
    assert result.nobs == data.avail.sum()
    assert result.params["A"] == pytest.approx(expected.params["A"])
    with pytest.raises(mrt.DataError) as error:  # filling in a moderator would change the question
        fit(data, "Y ~ x", moderator_formula="x")
    assert recipe not in str(error.value)
