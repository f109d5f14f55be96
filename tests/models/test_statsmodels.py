"""The members that statsmodels users expect, under our covariance and degrees of freedom."""

import inspect

import numpy as np
import pandas as pd
import patsy
import pytest
from matplotlib import pyplot
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults
from statsmodels.genmod.generalized_estimating_equations import GEEResults
from statsmodels.iolib.summary2 import summary_col

import mrtbinary as mrt
from tests.helpers import ARMS, OPTIONS, assert_same, build, fit


@pytest.fixture(params=[mrt.EMEE, mrt.ECE])
def result(data, request):
    return fit(data, model=request.param, moderator_formula="day + place")


def test_classes_and_counts(data, result):
    assert isinstance(result.model, GenericLikelihoodModel)
    assert isinstance(result, GenericLikelihoodModelResults)
    assert (result.nobs, result.n_groups) == (data.avail.sum(), 40)
    assert result.df_resid == 40 - len(result.params) and result.converged
    assert pd.concat([result.control_params, result.effect_params]).equals(result.params)
    assert list(result.effect_params.index[[0, -1]]) == ["A", "A:day"]


@pytest.mark.parametrize(
    ("options", "uses_t"),
    [
        ({}, True),
        ({"use_t": False}, False),
        ({"cov_type": "robust"}, False),
        ({"cov_type": "robust", "use_t": True}, True),
    ],
)
def test_tests_and_intervals_share_one_law(data, options, uses_t):
    result = build(data, moderator_formula="day").fit(**options)
    law = stats.t(result.df_resid) if uses_t else stats.norm
    b, v = result.params, result.cov_params()
    np.testing.assert_allclose(result.bse, np.sqrt(np.diag(v)))
    np.testing.assert_allclose(result.pvalues, 2 * law.sf(abs(b / result.bse)))
    np.testing.assert_allclose(result.conf_int(0.1)[1], b + law.isf(0.05) * result.bse)

    test = result.t_test("A + 10*A:day = 0.1")
    effect = b["A"] + 10 * b["A:day"]
    sd = np.sqrt(v.loc["A", "A"] + 20 * v.loc["A", "A:day"] + 100 * v.loc["A:day", "A:day"])
    assert float(test.pvalue) == pytest.approx(2 * law.sf(abs(effect - 0.1) / sd))
    np.testing.assert_allclose(test.conf_int()[0], effect + law.ppf([0.025, 0.975]) * sd)
    assert "c0" in str(test.summary()) and len(test.summary_frame()) == 1

    wald = b.iloc[-2:] @ np.linalg.solve(v.iloc[-2:, -2:], b.iloc[-2:])
    f_p = stats.f.sf(wald / 2, 2, result.df_resid)
    assert float(result.f_test("A = 0, A:day = 0").pvalue) == pytest.approx(f_p)
    for joint in (result.test_effect(), result.wald_test(np.eye(len(b))[-2:], scalar=True)):
        assert float(joint.pvalue) == pytest.approx(f_p if uses_t else stats.chi2.sf(wald, 2))
        assert "p" in str(joint)


def test_a_joint_test_keeps_a_constraint_in_extreme_units(data):
    plain, scaled = (
        fit(d, moderator_formula="day").test_effect()
        for d in (data, data.assign(day=data.day * 1e12))
    )
    assert scaled.df_num == 2 and scaled.fvalue == pytest.approx(plain.fvalue)


def test_wald_test_terms_has_the_effect_terms(result):
    table = result.wald_test_terms().table
    controls = ["Intercept", "place", "mood", "Y_lag", "day"]
    assert list(table.index) == [*controls, "A", "A:place", "A:day"]
    places = [f"{name} = 0" for name in result.params.index if name.startswith("A:place")]
    assert table.loc["A:place", "df_constraint"] == len(places) > 1
    assert table.loc["A:place", "pvalue"] == pytest.approx(result.f_test(places).pvalue)
    assert table.loc["A:day", "pvalue"] == pytest.approx(result.pvalues["A:day"])
    combined = result.wald_test_terms(skip_single=True, combine_terms=["day"]).table
    assert combined.df_constraint.to_dict() == {"place": 2, "A:place": 2, "day": 2}


def test_cov_params_arguments(result):
    v = result.cov_params()
    assert result.cov_params(column="A") == v.loc["A", "A"]
    assert result.cov_params(column=[0, 1]).equals(v.iloc[:2, :2])
    r = np.ones((1, len(v)))
    np.testing.assert_allclose(result.cov_params(r_matrix=r), r @ v.to_numpy() @ r.T)
    assert result.t_test("A", cov_p=4 * v).sd == pytest.approx(2 * result.bse["A"])


def test_a_misspelt_constraint_lists_the_coefficients(result):
    with pytest.raises(mrt.DataError, match="'A:day'"):
        result.t_test("A:dya = 0")


def test_predict_builds_the_columns_that_the_fit_learned(data):
    result = fit(data, "Y ~ center(mood) + place", moderator_formula="day")
    b, rows = result.params, data[data.avail == 1]
    new = pd.DataFrame({"mood": [1, np.nan], "place": "work", "day": 7, "A": 1}, index=["x", "y"])
    linear = b["Intercept"] + b["place[T.work]"] + b["center(mood)"] * (1 - rows.mood.mean())
    risks = result.predict(new)
    assert risks["x"] == pytest.approx(np.exp(linear + b["A"] + 7 * b["A:day"]))
    assert np.isnan(risks["y"])
    assert result.predict(new.iloc[0].to_dict()).item() == result.predict(new[:1]).item()
    pd.testing.assert_series_equal(result.fittedvalues, result.predict(rows))
    pd.testing.assert_series_equal(result.resid, rows.Y - result.predict(rows))
    np.testing.assert_allclose(result.predict(result.model.exog), result.fittedvalues)


CENTRED = [{"model": mrt.WCLS}, {"center_treatment": True}, {"model": mrt.WCLS, **ARMS}]


@pytest.mark.parametrize("options", [*CENTRED, {"model": mrt.DREMEE}])
def test_the_models_own_exog_predicts_the_fitted_values(data, options):
    result = fit(data.sample(frac=1, random_state=0), moderator_formula="day", **options)
    np.testing.assert_allclose(result.predict(result.model.exog), result.fittedvalues)
    named = pd.DataFrame(result.model.exog, columns=result.params.index).iloc[:, ::-1]
    np.testing.assert_allclose(result.predict(named, transform=False), result.fittedvalues)


@pytest.mark.parametrize("moderators", ["1", "0 + place"])
def test_any_other_matrix_is_multiplied_as_it_is(data, moderators):
    result = fit(data, "Y ~ 1", model=mrt.WCLS, moderator_formula=moderators, numerator_prob=0.4)
    rows, exog = data.loc[result.fittedvalues.index], result.model.exog
    np.testing.assert_array_equal(exog[:, 1:].sum(axis=1), rows.A)
    centred = exog.copy()
    centred[:, 1:] -= 0.4 * np.asarray(patsy.dmatrix(moderators, rows))
    np.testing.assert_allclose(result.predict(centred), result.fittedvalues)
    for part in (exog[:50], exog[rows.A == 0]):
        with pytest.warns(mrt.DesignWarning, match="this model centres it"):
            np.testing.assert_allclose(result.predict(part), part @ result.params)
    for arm in (0, 1):
        assert result.predict(rows.assign(A=arm)).notna().all()


def test_predict_refuses_what_it_cannot_do_rightly(data):
    with pytest.raises(mrt.DataError, match="unknown level.*'moon'"):
        fit(data).predict(data.assign(place="moon"))
    with pytest.raises(mrt.DataError, match="no column 'A'"):
        fit(data).predict(data.drop(columns="A"))
    with pytest.raises(mrt.DataError, match="depends on the other rows"):
        fit(data, "Y ~ I(mood - mood.mean())").predict(data.head())


def test_centred_predictions_follow_the_centred_mean(data):
    result = fit(data, "Y ~ 1", center_treatment=True, numerator_prob=0.3)
    expected = np.exp(result.params["Intercept"] + np.array([-0.3, 0.7]) * result.params["A"])
    np.testing.assert_allclose(result.predict({"A": [0, 1]}), expected)


def test_summary_col(data, result):
    text = str(summary_col([result, fit(data)], stars=True))
    assert f"({result.bse['A:day']:.4f})" in text and "R-squared" not in text


def test_formulas_see_the_callers_functions(data):
    def halve(x):
        return x / 2

    ours = mrt.EMEE.from_formula("Y ~ halve(mood)", data, moderator_formula="halve(day)", **OPTIONS)
    plain = fit(data, "Y ~ mood", moderator_formula="day")
    np.testing.assert_allclose(ours.fit().params, plain.params * [1, 2, 1, 2])
    np.testing.assert_allclose(ours.fit().predict(data), plain.predict(data))
    given = build(data, "Y ~ f(mood)", eval_env={"f": halve}).fit()
    assert given.params["f(mood)"] == pytest.approx(2 * fit(data, "Y ~ mood").params["mood"])


@pytest.mark.parametrize(
    "terms",
    [
        "0 + place + mood",
        "place * mood + C(Y_lag):day",
        "C(place, Sum) + standardize(day)",
        "C(place, Treatment('work')) * C(Y_lag)",
        "bs(day, df=4) + cr(mood, df=3, constraints='center')",
        "np.log(day) + I(mood > 0) + I(day // 20)",
        "C(day // 15, Poly) + place:C(Y_lag)",
        "C(place, levels=['work', 'other', 'home'])",
        "C(np.where(mood > 0, 'up', 'down')) + np.column_stack([day, day**2])",
    ],
)
def test_columns_and_names_are_patsys(data, terms):
    expected = patsy.dmatrix(terms, data[data.avail == 1], return_type="dataframe")
    model = build(data.sample(frac=1, random_state=0), f"Y ~ {terms}")
    ours = pd.DataFrame(model.exog, model.data.row_labels, model.exog_names)
    pd.testing.assert_frame_equal(ours.sort_index().drop(columns="A"), expected, atol=1e-12)


@pytest.mark.parametrize("kind", [mrt.EMEE, mrt.ECE, mrt.DREMEE])
def test_arrays_give_the_formulas_answer(data, kind):
    expected = fit(data, "Y ~ mood + day", kind, moderator_formula="day")
    exog = patsy.dmatrix("mood + day", data, return_type="dataframe")
    series = {key: data[name] for key, name in OPTIONS.items()}
    named = kind(data.Y, exog, exog_moderator=exog[["Intercept", "day"]], **series)
    assert_same(named.fit(), expected)
    x, arrays = exog.to_numpy(), {key: values.to_numpy() for key, values in series.items()}
    bare = kind(data.Y.to_numpy(), x, exog_moderator=x[:, [0, 2]], **arrays).fit()
    np.testing.assert_allclose(bare.bse, expected.bse)
    assert list(bare.effect_params.index) == ["treatment", "treatment:s1"]


def test_a_misspelt_keyword_is_refused(data):
    with pytest.raises(TypeError, match="availabilty"):
        build(data, availabilty="avail")
    with pytest.raises(TypeError, match="delta"):
        build(data, model=mrt.ECE, delta=3)


# Inherited as they stand, because they read nothing but names, our tests, or a pickle.
HARMLESS = {"endog_names", "exog_names", "f_test", "load", "use_t"}


@pytest.mark.parametrize("options", [{}, ARMS, {"model": mrt.ECE}, {"model": mrt.DREMEE}])
def test_every_inherited_member_is_ours_or_refuses_with_a_reason(data, options):
    result = fit(data, **options)
    for thing in (result, result.model):
        for name in (name for name in dir(thing) if not name.startswith("_")):
            owner = next((c for c in type(thing).__mro__ if name in vars(c)), type(thing))
            assert owner.__module__.startswith("mrtbinary") or name in {*HARMLESS, *vars(thing)}
            if not hasattr(thing, name):
                with pytest.raises(NotImplementedError, match=f"{name} is not available: .{{20}}"):
                    getattr(thing, name)
    for name in ("llf", "aic", "bic", "bsejac", "bsejhj", "covjac", "covjhj", "bootstrap"):
        assert not hasattr(result, name)
    assert not hasattr(result.model, "loglike") and not hasattr(result.model, "score_obs")


@pytest.mark.filterwarnings("ignore")  # statsmodels' own, about QIC and the log link
def test_every_inherited_member_of_a_gee_works_or_refuses_with_a_reason(data):
    gee = build(data, "Y ~ day + place").fit_gee("exchangeable")
    plots = ["plot_added_variable", "plot_ceres_residuals", "plot_partial_residuals"]
    arguments = {
        **dict.fromkeys(["t_test", "f_test", "wald_test"], ("A = 0",)),
        **dict.fromkeys(["params_sensitivity", "sensitivity_params"], (0, 0.01, 2)),
        **dict.fromkeys(plots, ("day",)),
        "info_criteria": ("bic",),
        "initialize": (gee.model, gee.params.to_numpy()),
    }
    inherited = {name for name in dir(GEEResults) if not name.startswith("_")}
    refused = set()
    ours = {"sample_size", "effects", "test_shape"}
    for name in sorted(inherited - {"save", "load", "remove_data"} | ours):
        if not hasattr(gee, name):
            with pytest.raises(NotImplementedError, match=f"{name} is not available: .{{20}}"):
                getattr(gee, name)
            refused.add(name)
        elif inspect.ismethod(member := getattr(gee, name)):
            member(*arguments.get(name, ()))
    pyplot.close("all")
    assert {"t_test_pairwise", "sample_size"} <= refused and refused.isdisjoint(arguments)


MODELS = [mrt.EMEE, mrt.ECE, mrt.WCLS, mrt.DREMEE, mrt.DRWCLS, mrt.DCEE, mrt.MCEE]


@pytest.mark.parametrize("kind", MODELS)
def test_from_formula_shows_every_keyword(kind):
    shown, real = (dict(inspect.signature(f).parameters) for f in (kind.from_formula, kind))
    assert list(shown)[:4] == ["formula", "data", "moderator_formula", "eval_env"]
    assert list(shown.values())[4:-1] == list(real.values())[3:]
    described = kind.__doc__ + mrt.EMEE.from_formula.__doc__
    assert [name for name in shown if name not in described] == []


def test_a_subclass_may_add_and_fix_keywords(data):
    class Centred(mrt.EMEE):
        def __init__(self, *arguments, label, **options):
            super().__init__(*arguments, center_treatment=True, **options)

    assert_same(fit(data, model=Centred, label="mine"), fit(data, center_treatment=True))


@pytest.mark.parametrize("kind", MODELS)
def test_a_subclass_gets_exactly_the_keywords_that_were_typed(data, kind):
    class Recording(kind):
        def __init__(self, endog, exog, **keywords):
            self.keywords = keywords

    class Presetting(Recording):
        @classmethod
        def from_formula(cls, formula, data, **keywords):
            return super().from_formula(formula, data, groups="id", **keywords)

    declared = inspect.signature(kind).parameters.values()
    defaults = {p.name: p.default for p in declared if p.default is not p.empty}
    for typed in ({}, defaults):
        assert Recording.from_formula("Y ~ 1", data, **typed).keywords == typed
        assert Presetting.from_formula("Y ~ 1", data, **typed).keywords == {"groups": "id", **typed}


def test_a_default_that_a_subclass_cannot_take_is_left_out_with_a_warning(data):
    class Plain(mrt.EMEE):
        def __init__(self, endog, exog, *, treatment, groups):
            super().__init__(endog, exog, treatment=treatment, groups=groups, rand_prob=0.5)

    rows = data[data.avail == 1].assign(
        A=lambda d: np.random.default_rng(0).integers(2, size=len(d))
    )
    trial = {"treatment": "A", "groups": "id"}
    with pytest.warns(mrt.DesignWarning, match="Plain does not take delta=1"):
        typed = Plain.from_formula("Y ~ 1", rows, delta=1, **trial).fit()
    assert_same(typed, mrt.EMEE.from_formula("Y ~ 1", rows, rand_prob=0.5, **trial).fit())
    with pytest.raises(TypeError, match="delta"):
        Plain.from_formula("Y ~ 1", rows, delta=2, **trial)


def test_reprs_say_what_was_fitted(data):
    result = fit(data, "Y ~ mood", moderator_formula="day")
    outline = f"Y ~ mood; effect of A by day; 40 participants, {data.avail.sum()} rows>"
    assert repr(result.model) == f"<EMEE: {outline}"
    assert repr(result) == f"<EMEE results: {outline}"
    assert f"{np.exp(result.params['A']):.2f}" in result._repr_html_()


def test_public_names_are_listed_and_documented():
    for module in (mrt, mrt.plots, mrt.simulation, mrt.distributed, mrt.datasets):
        assert all(inspect.getdoc(getattr(module, name)) for name in module.__all__)
