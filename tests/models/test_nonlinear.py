"""fit_nonlinear, against the plain fit, the literal equations and SciPy's least squares."""

import io
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import mrtbinary as mrt
from tests import helpers
from tests.literal import nonlinear as literal
from tests.literal.trial import read
from tests.studies.decay import DAYS, DECAY, DESIGNS, START, build, decay, decaying_trial

AT = {"day": [0, 10, 39]}
OWN = ["initial", "rate"]


@pytest.fixture(scope="module")
def trial():
    data = decaying_trial(60, 40, 0.8, 0.05, rng := np.random.default_rng(0))
    data["minutes"] = rng.normal(10 + 3 * data.A * np.exp(-0.1 * data.day), 2)
    return data.assign(place=rng.choice(["home", "work"], len(data)))


@pytest.fixture(scope="module")
def model(trial):
    return build(trial)


@pytest.fixture(scope="module")
def fitted(model):
    return model.fit_nonlinear(DECAY, START)


def assert_same_fit(curve, line):
    np.testing.assert_allclose(curve.params.to_numpy(), line.params, rtol=1e-7, atol=1e-10)
    np.testing.assert_allclose(curve.cov_params().to_numpy(), line.cov_params(), rtol=1e-6)
    np.testing.assert_allclose(curve.conf_int().to_numpy(), line.conf_int(), rtol=1e-6)


@pytest.mark.parametrize("kind", [mrt.EMEE, mrt.WCLS])
@pytest.mark.parametrize("cov_type", ["bias_reduced", "robust"])
@pytest.mark.parametrize(
    "options",
    [{}, {"delta": 2, "time": "day", "weights": "w", "clusters": "site", "numerator_prob": 0.4}],
    ids=["plain", "window, weights and clusters"],
)
def test_a_linear_expression_gives_the_plain_fit(trial, kind, cov_type, options):
    data = trial.assign(w=1 + trial.id % 3, site=trial.id % 20).sample(frac=1, random_state=0)
    model = build(data, kind, **options)
    curve = model.fit_nonlinear("a + b * day", {"a": 0, "b": 0}, cov_type=cov_type)
    line = model.fit(cov_type=cov_type)
    assert_same_fit(curve, line)
    assert curve.t_test("b = 0").pvalue == pytest.approx(line.pvalues["A:day"], rel=1e-5)
    ours, exact = curve.effects(AT), line.effects(AT)
    assert ours.sub(exact[ours.columns]).div(exact.std_err, axis=0).abs().max(axis=None) < 0.03


@pytest.mark.parametrize(
    ("moderators", "effect"),
    [
        ("1", "a"),
        ("place", "a + b * (place == 'work')"),
        ("late", "a + b * late"),
        ("late", "np.where(~late, a, a + b)"),
        ("stage", "a + b * (stage > 'start')"),
        ("C(weekend)", "a + b * weekend"),
        ("np.log(day + 1)", "a + b * np.log(day + 1)"),
        ("mood + place", "a + c * mood + b * (place == 'work')"),
        ("np.tanh(mood)", "a + b * np.tanh(mood)"),
        ("gappy.fillna(0) + late", "a + c * gappy.fillna(0) + b * late"),
        ("Q('the mood')", "a + b * Q('the mood')"),
    ],
)
def test_moderators_keep_their_types(trial, moderators, effect):
    mood = np.random.default_rng(1).normal(size=len(trial))
    stage = pd.Categorical.from_codes(trial.day // 20, ["start", "end"], ordered=True)
    data = trial.assign(late=trial.day > 9, stage=stage, weekend=trial.day % 7 // 5, mood=mood)
    data = data.assign(**{"the mood": mood}, gappy=(trial.day % 3).where(mood > -1))
    data = data.sample(frac=1, random_state=0)
    model = build(data, moderator_formula=moderators)
    line = model.fit()
    curve = model.fit_nonlinear(effect, dict.fromkeys("abc"[: len(line.effect_params)], 0))
    assert_same_fit(curve, line)
    ours, exact = curve.effects(data.head()), line.effects(data.head())
    pd.testing.assert_series_equal(ours.estimate, exact.estimate, rtol=1e-6)


def test_thin_control_cells_and_arrays(trial):
    data = trial.assign(cell=np.select([trial.id == 0, trial.day == 7], ["one", "none"], "all"))
    data.loc[data.cell == "none", "Y"] = 0
    keywords = {"treatment": data.A, "groups": data.id, "rand_prob": 0.5}
    with pytest.warns(mrt.DesignWarning):
        thin = mrt.EMEE.from_formula("Y ~ cell", data, moderator_formula="day", **keywords)
    columns = data[["day"]].assign(const=1)[["const", "day"]]
    for model in thin, mrt.EMEE(data.Y, columns, exog_moderator=columns, **keywords):
        assert_same_fit(model.fit_nonlinear("a + b * day", {"a": 0, "b": 0}), model.fit())


@pytest.mark.parametrize(
    ("kind", "outcome", "options"),
    [("EMEE", "Y", {}), ("EMEE", "Y", {"center_treatment": True}), ("WCLS", "minutes", {})],
)
def test_a_decay_agrees_with_the_literal_equations(trial, kind, outcome, options):
    data = trial.assign(Y=trial[outcome])
    options |= {"treatment": "A", "groups": "id", "rand_prob": 0.5, "numerator_prob": 0.4}
    rows = read(kind, "Y ~ day", data, options)
    day = rows.rows.day.to_numpy()
    expected = literal.fit(
        kind,
        rows,
        options,
        f=lambda beta: beta[0] * np.exp(-beta[1] * day),
        gradient=lambda beta: (np.exp(-beta[1] * day) * [np.ones(len(day)), -beta[0] * day]).T,
        start=[3, 0.1] if kind == "WCLS" else [0.8, 0.05],
    )
    for cov_type in "bias_reduced", "robust":
        found = build(data, getattr(mrt, kind), **options).fit_nonlinear(
            DECAY, START, cov_type=cov_type
        )
        np.testing.assert_allclose(found.params, expected.params, rtol=1e-6)
        np.testing.assert_allclose(found.cov_params(), expected.cov(cov_type), rtol=1e-5)
        initial, rate = literal.curve_draws(expected, cov_type, 2)
        for at, row in found.effects(AT, alpha=0.1).iterrows():
            values = initial * np.exp(-rate * at)
            beyond = [np.mean(values < row.ci_lower), np.mean(values > row.ci_upper)]
            np.testing.assert_allclose(beyond, 0.05, atol=0.003)


def test_a_difference_is_least_squares(trial):
    def mean(_, intercept, slope, initial, rate):
        return intercept + slope * trial.day + (trial.A - 0.5) * initial * np.exp(-rate * trial.day)

    expected, _ = optimize.curve_fit(mean, None, trial.minutes, [10, 0, 3, 0.1], ftol=1e-14)
    found = build(trial.assign(Y=trial.minutes), mrt.WCLS).fit_nonlinear(DECAY, START)
    np.testing.assert_allclose(found.params, expected, rtol=1e-5)


@pytest.mark.parametrize(("per_day", "size", "shift"), [(864e5, 1e9, 0), (1e-6, 1e-9, 1e5)])
def test_units_do_not_matter(trial, per_day, size, shift):
    data = trial.assign(Y=trial.minutes)
    expected = build(data, mrt.WCLS).fit_nonlinear(DECAY, START)
    model = build(data.assign(day=data.day * per_day, Y=(data.Y + shift) * size), mrt.WCLS)
    found = model.fit_nonlinear(DECAY, {"initial": size, "rate": 0})
    for name in "params", "bse":
        in_days = getattr(found, name)[OWN] * [1 / size, per_day]
        np.testing.assert_allclose(in_days, getattr(expected, name)[OWN], rtol=1e-6)


@pytest.mark.parametrize("initial", [-0.3, 0.01, 2])
@pytest.mark.parametrize("rate", [-0.02, 0, 0.3])
def test_the_start_does_not_matter(model, fitted, initial, rate):
    assert_same_fit(model.fit_nonlinear(DECAY, {"initial": initial, "rate": rate}), fitted)


@pytest.mark.parametrize("half", [1, 60, 300])
def test_a_half_life_is_found_from_far_off(model, fitted, half):
    found = model.fit_nonlinear("top * 0.5 ** (day / half)", {"top": 0.3, "half": half})
    assert found.params["half"] == pytest.approx(math.log(2) / fitted.params["rate"], rel=1e-6)


def test_another_spelling_gives_the_same_curve(model, fitted):
    def halving(day, half_life):
        return 0.5 ** (day / half_life)

    first = 0  # noqa: F841 (the expression reads it)
    found = model.fit_nonlinear("top * halving(day - first, half)", {"top": 1, "half": 10})
    assert found.params["half"] == pytest.approx(math.log(2) / fitted.params["rate"], rel=1e-6)
    assert "with first = 0 fixed" in " ".join(str(found.summary()).split())
    opened = pickle.loads(pickle.dumps(found))
    assert str(opened.summary()) == str(found.summary())
    with pytest.raises(mrt.DataError, match="needs 'halving'"):
        opened.effects(AT)


def test_undefined_draws_widen_the_interval(model, fitted):
    """The root of a parameter that may well be negative."""
    found = model.fit_nonlinear("np.sqrt(a) + b * (day - 30)", {"a": 0.1, "b": 0})
    assert stats.t.sf(found.params["a"] / found.bse["a"], found.df_resid) > 0.025
    row = found.effects({"day": 30}, scale="ratio").iloc[0]
    assert (row.ci_lower, row.ci_upper) == (0, np.inf) and 1 < row.estimate < 2
    table = mrt.effect_table({"Root": found}, at={"day": 30})
    assert "(0.00 to inf)" in table.as_text()
    with pytest.raises(mrt.DataError, match="interval without a limit"):
        mrt.plots.forest(table)


@pytest.mark.parametrize(
    ("effect", "start", "says"),
    [
        ("a * np.exp(-rte * day)", {"a": 1, "rate": 0}, "'rte' is neither a moderator nor a key"),
        ("a * day * place", {"a": 1}, "'place' is neither a moderator"),
        ("a * exp(day)", {"a": 1}, "no function 'exp'.*np.exp"),
        ("a * day", {"a": 1, "b": 1}, "start has 'b', which effect does not use"),
        ("a", {"a": 1}, "leaves out the moderator 'day'"),
        (DECAY, {"initial": 0, "rate": 0.1}, "singular at start, in 'rate'"),
        ("a * b + c * day", {"a": 1, "b": 1, "c": 0}, "singular at start, in 'a', 'b'\\."),
        ("a * (day > cut)", {"a": 1, "cut": 10}, "singular at start, in 'cut'"),
        ("a * (day > cut)", {"a": 1, "cut": 10.5}, "singular at start, in 'cut'"),
        ("a * np.log(day)", {"a": 1}, "not finite: it gives -inf at day = 0, a = 1\\."),
        ("a * day / day.max()", {"a": 1}, "reads other rows"),
        ("a * center(day)", {"a": 1}, "reads other rows"),
        ("a.mean() * day", {"a": 1}, "reads other rows"),
        ("math.exp(a) * day", {"a": 1}, "cannot be evaluated.*NumPy's"),
        ("day > a", {"a": 1}, "one number for each row"),
        ("a * day^2", {"a": 1}, "not a power"),
        ("a * 0.5^(day / h)", {"a": 1, "h": 7}, r"Write a power with \*\*"),
        ("~ a * day", {"a": 1}, "leave out the first ~"),
        ("np.exp(-lambda * day)", {"lambda": 0.1}, "'lambda' is a reserved word"),
        ("a * np.exp(-k * 1440 * day)", {"a": 1, "k": 0.02}, "in 'k'.*the moderator's units"),
        ("a * (day", {"a": 1}, "not a Python expression"),
        (np.exp, {"a": 1}, "effect must be text"),
        ("a * day", [1], "start must be a dict"),
        ("day", {}, "start must be a dict"),
        ("a * day", {"a": np.nan}, "a finite number"),
        ("a * day", {"a": "1"}, "a finite number"),
        ("a * day", {"a": 1, "day": 1}, "already a control or a moderator"),
        ("Intercept * day", {"Intercept": 1}, "already a control or a moderator"),
    ],
)
def test_a_mistake_is_named(model, effect, start, says):
    with pytest.raises(mrt.DataError, match=says):
        model.fit_nonlinear(effect, start)


def test_no_solution_offers_the_line(trial):
    """The effect changes sign after day 0, so the best decay has an infinite rate."""
    data = trial.assign(Y=trial.A * np.where(trial.day == 0, 20, -0.2) + trial.id % 5 / 100)
    with pytest.raises(mrt.ConvergenceError, match=r"too small for this curve.*model\.fit\(\)"):
        build(data, mrt.WCLS).fit_nonlinear(DECAY, {"initial": 20, "rate": 1})


def test_other_models_and_options_are_refused_by_name(trial, model, data):
    with pytest.raises(mrt.DataError, match="cov_type='satterthwaite' is not an option"):
        model.fit_nonlinear(DECAY, START, cov_type="satterthwaite")
    with pytest.raises(NotImplementedError, match="several arms"):
        helpers.build(data, **helpers.ARMS).fit_nonlinear("a", {"a": 0})
    with pytest.raises(NotImplementedError, match=r"fit_nonlinear is not available.*EMEE"):
        build(trial, mrt.ECE).fit_nonlinear(DECAY, START)
    with pytest.raises(mrt.DataError, match="too few participants"):
        build(trial[trial.id <= 4]).fit_nonlinear(DECAY, START)


def test_all_else_is_refused_by_name(model, fitted):
    kept = "params bse conf_int cov_params t_test effects plot_effect summary doubts accept save"
    facts = "analysis cov_type df_resid model n_groups nobs uncertainty use_t"
    shown = {name for name in dir(fitted) if not name.startswith("_")}
    assert shown == {*kept.split(), *facts.split()}
    for name in {name for name in dir(model.fit()) if not name.startswith("_")} - shown:
        with pytest.raises(NotImplementedError, match=f"{name} is not available"):
            getattr(fitted, name)
    options = {"simultaneous": True, "versus": 1, "alternative": "less", "scale": "standardized"}
    for name, value in options.items():
        with pytest.raises(NotImplementedError, match=f"{name}=.* is not available"):
            fitted.effects(AT, **{name: value})
    for call, says in [
        (fitted.effects, "need values of 'day'"),
        (lambda: fitted.effects(AT, alpha=1e-6), "alpha of 0.001 or more"),
        (lambda: fitted.effects({"day": [np.nan]}), "missing values"),
        (lambda: mrt.compare({"Decay": fitted}), "nonlinear fit.*effect_table"),
        (lambda: mrt.plots.forest({"Decay": fitted}), "nonlinear fit.*effect_table"),
        (lambda: mrt.plots.influence(fitted), r"fit\(\)"),
        (lambda: mrt.pool([fitted, fitted]), r"fit\(\)"),
    ]:
        with pytest.raises(mrt.DataError, match=says):
            call()


def test_new_values_are_checked(model, fitted):
    with pytest.warns(mrt.DesignWarning, match="day = 400 is extrapolated"):
        fitted.effects({"day": 400})
    with pytest.raises(mrt.DataError, match="not finite.* at day = -1,"):
        model.fit_nonlinear("a * np.log(day + 1)", {"a": 0}).effects({"day": -1})


def test_the_summary_tests_no_effect(fitted):
    first = fitted.summary().as_text().split("Participants")[0]
    assert " p " not in first and f"{fitted.params['rate']:.4f}" in first
    assert DECAY in fitted.summary().as_text() and DECAY in fitted._repr_html_()


def test_a_parameters_interval_is_said_to_be_approximate(fitted):
    for text in " ".join(str(fitted.summary()).split()), fitted._repr_html_():
        assert "interval is approximate, and depends on how the curve is written" in text


@pytest.mark.parametrize("remove_data", [False, True])
def test_a_saved_fit_gives_the_same_reports(trial, remove_data):
    people = pd.Series(1.0, [f"person {i}" for i in range(1, 61)])  # noqa: F841
    model = build(trial.assign(id="person " + trial.id.astype(str)))
    fitted, file = model.fit_nonlinear(DECAY, START), io.BytesIO()
    fitted.save(file, remove_data=remove_data)
    opened = pickle.loads(file.getvalue())
    assert opened.effects(AT).equals(fitted.effects(AT))
    assert str(opened.summary()) == str(fitted.summary())
    assert (b"person" in file.getvalue()) != remove_data and model.endog is not None
    model.fit_nonlinear("a * day * people.iloc[0]", {"a": 0}).save(file := io.BytesIO(), True)
    assert b"person" not in file.getvalue()


def test_the_main_table_shows_the_curve_and_no_test(trial, model, fitted):
    table = mrt.effect_table({"Line": model.fit(), "Decay": fitted}, adjust="holm")
    frame = table.to_frame().loc["Decay"]
    expected = fitted.effects({"day": trial.day.quantile([0.25, 0.5, 0.75])}, scale="ratio")
    np.testing.assert_allclose(frame[expected.columns], expected)
    assert frame.filter(like="p_").isna().all(axis=None)
    holm = mrt.effect_table({"Line": model.fit()}, adjust="holm").to_frame().p_adjusted
    np.testing.assert_allclose(table.to_frame().loc["Line"].p_adjusted, holm)
    assert f"{DECAY}, with limits from draws of its parameters (Decay)" in " ".join(
        str(table).split()
    )
    with pytest.raises(NotImplementedError, match="versus= is not available"):
        mrt.effect_table({"Decay": fitted}, versus=1)
    coarse = build(trial, moderator_formula="I(day > 20)").fit_nonlinear(DECAY, START)
    with pytest.raises(mrt.DataError, match="need values of 'day'"):
        mrt.effect_table({"Decay": coarse})


def test_the_plot_draws_the_effects(fitted):
    (ax,) = fitted.plot_effect("day").axes
    day, drawn = ax.lines[0].get_data()
    initial, rate = fitted.params[OWN]
    np.testing.assert_allclose(np.log(drawn), initial * np.exp(-rate * np.array(day)))
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    limits = fitted.effects({"day": day}, scale="ratio")
    assert (band.min(), band.max()) == (limits.ci_lower.min(), limits.ci_upper.max())


def test_the_plot_shows_the_same_bins_as_the_line(trial, model, fitted):
    ours, lines = (fit.plot_effect("day", observed=4).axes[0] for fit in (fitted, model.fit()))
    np.testing.assert_array_equal(*(ax.containers[0][0].get_xydata() for ax in (ours, lines)))
    both = build(trial, moderator_formula="day + place")
    curve = both.fit_nonlinear("(a + b * (place == 'home')) * 0.95 ** day", {"a": 1, "b": 0})
    with pytest.raises(NotImplementedError, match="observed= is not available"):
        curve.plot_effect("day", observed=True)


@pytest.mark.parametrize("kind", [mrt.EMEE, mrt.WCLS])
def test_a_band_without_limits_runs_off_the_plot(trial, kind):
    found = build(trial, kind).fit_nonlinear("np.sqrt(a) + b * (day - 30)", {"a": 0.1, "b": 0})
    assert np.isinf(found.effects(AT).ci_upper).all()
    (ax,) = found.plot_effect("day").axes
    (bottom, top), drawn = ax.get_ylim(), ax.lines[0].get_ydata()
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.min() < bottom < drawn.min() < drawn.max() < top < band.max() < np.inf


def test_a_band_that_explodes_after_the_first_day_leaves_the_curve_readable():
    data = decaying_trial(30, 40, 0.5, 0.05, np.random.default_rng(0))
    found = build(data).fit_nonlinear("a * 0.5 ** (day / half)", {"a": 0.5, "half": 14})
    assert found.effects({"day": [10]}).ci_upper.item() > 10  # from draws of half just below 0
    first = found.effects({"day": [0]}).iloc[0]
    height = np.ptp(np.log(found.plot_effect("day").axes[0].get_ylim()))
    assert first.ci_upper - first.ci_lower > height / 6  # as it may have two widths on each side


def test_an_expression_may_start_by_negating_a_column(trial):
    model = build(trial.assign(home=trial.place == "home"), moderator_formula="home")
    away, home = model.fit().effects({"home": [False, True]}).estimate
    curve = model.fit_nonlinear("~home * a + home * b", {"a": 0, "b": 0})
    np.testing.assert_allclose(curve.params[["a", "b"]], [away, home], rtol=1e-6)


@pytest.mark.slow
def test_the_draws_cover_where_the_delta_method_does_not():
    row = decay(reps=100, designs=DESIGNS[2:3]).iloc[0]
    assert row[DAYS].min() > 90 - 3 * 100 * (0.9 * 0.1 / 100) ** 0.5
    assert row["last"] > row.last_by_delta + 10
