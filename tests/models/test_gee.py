import pickle
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.genmod.generalized_estimating_equations import GEEResults

import mrtbinary as mrt
from tests.benchmarks import workload
from tests.helpers import ARMS, DATA, build


def by_hand(rows, formula, structure, family, cov_type, groups="id", **options):
    """statsmodels' own fit, taken well past its default tolerance."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        easier = sm.families.Gaussian() if family == "gaussian" else sm.families.Poisson()
        start = sm.GLM.from_formula(formula, rows, family=easier).fit().params
        model = sm.GEE.from_formula(
            formula,
            groups,
            rows,
            family=getattr(sm.families, family.title())(easier.link),
            cov_struct=getattr(sm.cov_struct, structure.title())(),
            **options,
        )
        return model.fit(start_params=start.to_numpy(), cov_type=cov_type, ctol=1e-9, maxiter=200)


def assert_equal_fits(ours, theirs):
    assert theirs.converged and list(ours.params.index) == list(theirs.params.index)
    np.testing.assert_allclose((ours.params - theirs.params) / theirs.bse, 0, atol=1e-6)
    for name in ("cov_naive", "cov_robust", "cov_robust_bc"):
        if (expected := getattr(theirs, name)) is None:
            assert getattr(ours, name) is None
        else:
            unit = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
            np.testing.assert_allclose((getattr(ours, name) - expected) / unit, 0, atol=1e-6)
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=1e-6)
    assert ours.scale == pytest.approx(theirs.scale, rel=1e-6)
    assert ours.cov_struct.dep_params == pytest.approx(theirs.cov_struct.dep_params, abs=1e-7)
    assert ours.qic(1.0, n_step=20) == pytest.approx(theirs.qic(1.0, n_step=20), rel=1e-6)


@pytest.mark.parametrize("cov_type", ["bias_reduced", "robust"])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("structure", ["independence", "exchangeable"])
def test_it_is_statsmodels_gee_on_the_models_rows(data, structure, family, cov_type):
    data = data.sample(frac=1, random_state=0)
    model = build(data, "Y_gaps ~ day + place", moderator_formula="day", missing="drop")
    ours = model.fit_gee(structure, family=family, cov_type=cov_type)
    rows = data[(data.avail == 1) & data.Y_gaps.notna()]
    theirs = by_hand(rows, "Y_gaps ~ day + place + A + A:day", structure, family, cov_type)
    assert isinstance(ours._results, GEEResults) and type(ours.model) is sm.GEE
    assert list(ours.params.index) == model.exog_names
    assert_equal_fits(ours, theirs)
    np.testing.assert_allclose(ours.fittedvalues, theirs.fittedvalues, rtol=1e-6)
    assert ours.fittedvalues.index.equals(rows.index)


@pytest.mark.parametrize("structure", ["independence", "exchangeable"])
@pytest.mark.parametrize(
    ("outcome", "family", "options"),
    [
        ("taps", "poisson", {"outcome_type": "count"}),
        ("taps", "poisson", {"outcome_type": "count", "clusters": "site"}),
        ("minutes", "gaussian", {"model": mrt.WCLS}),
        ("minutes", "gaussian", {"model": mrt.DRWCLS}),
        ("Y", "binomial", {"model": mrt.DREMEE}),
    ],
    ids=["count", "clusters", "WCLS", "DRWCLS", "DREMEE"],
)
def test_other_outcomes_and_models(outcomes, structure, outcome, family, options):
    ours = build(outcomes, f"{outcome} ~ mood", **options).fit_gee(structure)
    rows, groups = outcomes[outcomes.avail == 1], options.get("clusters", "id")
    theirs = by_hand(rows, f"{outcome} ~ mood + A", structure, family, "bias_reduced", groups)
    assert_equal_fits(ours, theirs)


def test_weights(outcomes):
    rows = outcomes[outcomes.avail == 1]
    ours = build(outcomes, "minutes ~ mood", mrt.WCLS, weights="w").fit_gee(cov_type="robust")
    weights = rows.w / rows.w.mean()
    theirs = by_hand(
        rows, "minutes ~ mood + A", "independence", "gaussian", "robust", weights=weights
    )
    assert_equal_fits(ours, theirs)


def test_one_row_each_leaves_no_correlation_to_estimate(data):
    rows = data[data.avail == 1].head(200).assign(id=range(200))
    ours = build(rows, "Y ~ mood").fit_gee("exchangeable")
    assert_equal_fits(
        ours, by_hand(rows, "Y ~ mood + A", "exchangeable", "binomial", ours.cov_type)
    )


def test_statsmodels_own_methods_still_work(data):
    ours = build(data, "Y ~ mood").fit_gee("exchangeable", cov_type="robust")
    theirs = by_hand(data[data.avail == 1], "Y ~ mood + A", "exchangeable", "binomial", "robust")
    for read in (
        lambda fit: fit.resid_pearson,
        lambda fit: fit.resid_centered,
        lambda fit: fit.get_margeff().margeff_se,
        lambda fit: fit.model.hessian(fit.params.to_numpy(), scale=1.0),
        lambda fit: fit.model.fit(start_params=fit.params).params,
        lambda fit: fit.sensitivity_params(0.0, 0.1, 2)[1].params,
    ):
        np.testing.assert_allclose(read(ours), read(theirs), rtol=1e-5, atol=1e-7)

    def printed(fit):
        lines = str(fit.summary()).replace("-0.0000", " 0.0000").splitlines()
        return [line for line in lines if "Time:" not in line and "iterations" not in line]

    assert printed(ours) == printed(theirs)


def test_long_follow_up_builds_no_matrix_of_rows_by_rows():
    model = workload.build(workload.trial(6, 3000), formula="y ~ x0", moderator_formula="~ 1")
    assert workload.peak(lambda: model.fit_gee("exchangeable")) < 8 * 3000**2 / 4


def test_excluded_rows_stay_out(data):
    left = (data.id == "P03") | (data.day > 20)
    ours = build(data, "Y ~ mood", exclude={"Withdrew": left}).fit_gee("exchangeable")
    rows = data[(data.avail == 1) & ~left]
    assert_equal_fits(
        ours, by_hand(rows, "Y ~ mood + A", "exchangeable", "binomial", ours.cov_type)
    )
    assert ours.df_resid == 39 - 3


def test_a_clock_window_gives_a_gee_no_weights(data):
    data["at"] = pd.Timestamp("2024-03-01") + pd.to_timedelta(data.day, "h")
    ours = build(data, "Y3 ~ mood", time="at", delta="3h").fit_gee()
    rows = data.loc[ours.fittedvalues.index]
    assert rows.index.equals(build(data, "Y3 ~ mood", time="day", delta=3).data.row_labels)
    theirs = by_hand(rows, "Y3 ~ mood + A", "independence", "binomial", "bias_reduced")
    assert_equal_fits(ours, theirs)


@pytest.mark.parametrize(
    "options", [{"model": mrt.DCEE}, {"model": mrt.MCEE, "mediator_formula": "M"}]
)
def test_a_final_outcome_is_refused(options):
    model = build(pd.read_csv(DATA / "distal.csv"), "score ~ X", time="day", **options)
    with pytest.raises(mrt.DataError, match="fit_gee has no GEE that matches an end-of-study"):
        model.fit_gee()


def test_a_file_holds_no_stray_memory(data, monkeypatch):
    stray = np.float64(1234.56789)
    model = build(data)
    with monkeypatch.context() as patch:  # as if the process had left this value in its memory
        patch.setattr(np, "empty_like", partial(_filled, np.empty_like, stray))
        gee = model.fit_gee()
    assert stray.tobytes() not in pickle.dumps(gee) + pickle.dumps(gee.model)
    gee.model._tmp_like_exog = np.full(gee.model.exog.shape, stray)  # as in an older file
    assert stray.tobytes() not in pickle.dumps(pickle.loads(pickle.dumps(gee)))


def _filled(empty_like, value, *args, **kwargs):
    array = empty_like(*args, **kwargs)
    if array.dtype == float:
        array.fill(value)
    return array


def test_small_sample_inference_reaches_every_report(data):
    gee = build(data).fit_gee()
    law = stats.t(40 - len(gee.params))
    upper = gee.params + law.ppf(0.975) * gee.bse
    np.testing.assert_allclose(gee.pvalues, 2 * law.sf(abs(gee.params / gee.bse)))
    np.testing.assert_allclose(gee.conf_int()[1], upper)
    assert float(gee.t_test("A = 0").pvalue) == pytest.approx(gee.pvalues["A"])
    assert "P>|t|" in str(gee.summary()) and f"{upper['A']:.3f}" in str(gee.summary())


def test_setting_use_t_alone_leaves_statsmodels_intervals_normal(data):
    """Why fit_gee returns a subclass. If this fails, statsmodels has made that unnecessary."""
    gee = by_hand(data[data.avail == 1], "Y ~ A", "independence", "poisson", "bias_reduced")
    gee._results.use_t, gee._results.df_resid_inference = True, 5
    np.testing.assert_allclose(gee.conf_int()[1], gee.params + stats.norm.ppf(0.975) * gee.bse)


def test_arms_and_extreme_units(data):
    plain = build(data, **ARMS).fit_gee()
    theirs = by_hand(
        data[data.avail == 1],
        "Y ~ mood + Y_lag + place + day + arm",
        "independence",
        "binomial",
        "bias_reduced",
    )
    np.testing.assert_allclose(plain.bse, theirs.bse[plain.bse.index], rtol=1e-5)
    epoch = build(data.assign(day=1.7e9 + 86400 * data.day), **ARMS).fit_gee()
    np.testing.assert_allclose(epoch.tvalues.iloc[1:], plain.tvalues.iloc[1:], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The GEE's controls lack")
def test_predict_reads_new_data_by_the_formulas(data):
    gee = build(data, "Y ~ center(mood) + place", moderator_formula="day").fit_gee()
    rows = data[data.avail == 1].head()
    np.testing.assert_allclose(gee.predict(rows), gee.fittedvalues.head())
    np.testing.assert_allclose(gee.get_prediction(rows).predicted_mean, gee.fittedvalues.head())
    numeric = build(data, "Y ~ mood").fit_gee()  # as many columns as coefficients, in another order
    np.testing.assert_allclose(
        numeric.predict(rows[["A", "day", "mood"]]), numeric.fittedvalues.head()
    )


def test_no_valid_binomial_solution_suggests_poisson(steep):
    model = build(steep, "Y ~ x")
    with pytest.raises(mrt.ConvergenceError, match='family="poisson"'):
        model.fit_gee()
    assert model.fit_gee(family="poisson").converged


def test_bad_options(data):
    with pytest.raises(mrt.DataError, match="'independence', 'exchangeable'"):
        build(data).fit_gee("ar1")
    with pytest.raises(mrt.DataError, match="cannot model missing outcomes"):
        build(data, "Y_gaps ~ mood", mrt.DREMEE, missing="model").fit_gee()
    data["site"] = np.where(data.id == "P01", "solo", "usual")
    with pytest.raises(mrt.DataError, match="single participant .*site"):
        build(data, "Y ~ site", mrt.DREMEE).fit_gee()


@pytest.mark.filterwarnings("ignore:The bic value is computed")
def test_information_criteria_count_rows(data):
    ours = build(data, "Y ~ mood").fit_gee()
    theirs = by_hand(data[data.avail == 1], "Y ~ mood + A", "independence", "binomial", "robust")
    bic = -2 * theirs.llf + 3 * np.log(theirs.nobs)
    assert [ours.bic_llf, ours.info_criteria("bic")] == pytest.approx([bic, bic])
    assert [ours.bic, ours.aic] == pytest.approx([theirs.bic, theirs.aic])


@pytest.mark.filterwarnings("ignore:The GEE's controls lack")
def test_joint_tests_keep_every_constraint_and_term(data):
    data["ms"] = 1.7e12 + 86_400_000 * data.day
    days, ms = (build(data, "Y ~ C(day % 3)", moderator_formula=m).fit_gee() for m in ("day", "ms"))
    beta, cov = days.params.iloc[-2:], days.cov_params().iloc[-2:, -2:]
    test = ms.wald_test("A = 0, A:ms = 0")
    assert test.df_num == 2 and test.statistic == pytest.approx(
        beta @ np.linalg.solve(cov, beta) / 2
    )
    assert ms.f_test("A = 0, A:ms = 0").pvalue == test.pvalue
    terms = ms.wald_test_terms().table.df_constraint
    assert terms.to_dict() == {"Intercept": 1, "C(day % 3)": 2, "A": 1, "A:ms": 1}


def test_conf_int_takes_columns_and_a_covariance(data):
    gee = build(data).fit_gee()
    assert gee.conf_int(cols=[0, 5]).equals(gee.conf_int().iloc[[0, 5]])
    assert gee.conf_int(cols="A").equals(gee.conf_int().loc[["A"]])
    upper = gee.params + stats.t.ppf(0.975, 33) * gee.standard_errors("robust")
    np.testing.assert_allclose(gee.conf_int(0.05, "robust")[1], upper)
    np.testing.assert_allclose(gee.conf_int(cov_type="robust")[1], upper)


def test_remove_data_keeps_the_inference_and_no_id(data, tmp_path):
    gee = build(data.set_index(data.id + "-row")).fit_gee()
    table, predicted = str(mrt.compare({"GEE": gee})), gee.predict(data.head())
    gee.save(tmp_path / "gee", remove_data=True)
    content = (tmp_path / "gee").read_bytes()
    assert b"P07" not in content and len(content) < 16_000
    loaded = pickle.loads(content)
    assert str(mrt.compare({"GEE": loaded})) == table
    assert loaded.predict(data.head()).equals(predicted)


def test_names_stay_text_in_the_summary(data):
    data["place"] = data.place.replace({"work": "<b>x&y</b>", "home": "!"})
    summary = build(data.rename(columns={"A": "=A"}), treatment="=A").fit_gee().summary()
    for page in (summary.as_html(), summary._repr_html_()):
        assert "&lt;b&gt;x&amp;y" in page and "<b>" not in page
    assert r"\textless{}b\textgreater{}x\&y" in summary.as_latex()
    assert "\n'=A," in summary.as_csv() and "Intercept,-" in summary.as_csv()


def test_the_summary_can_be_renamed(data):
    summary = build(data, "Y ~ mood", moderator_formula="mood").fit_gee().summary()
    text = str(summary.rename({"Y": "Logged", "A": "Reminder", "mood": "Spirits"}))
    assert "Logged" in text and "Reminder" in text and "Spirits" in text and "mood" not in text


@pytest.mark.parametrize("name", ["randomization_test", "heterogeneity"])
def test_what_needs_the_randomization_is_refused(data, name):
    gee = build(data).fit_gee()
    with pytest.raises(AttributeError, match=f"{name} is not available: a GEE does not use"):
        getattr(gee, name)()
    assert name not in dir(gee)


def test_names_stay_text_in_summary2(data):
    data["place"] = data.place.replace({"work": "<b>x&y</b>", "home": "!"})
    gee = build(data).fit_gee()
    summary = gee.summary2(float_format="%.2f")
    for page in (summary.as_html(), summary._repr_html_()):
        assert "&lt;b&gt;x&amp;y" in page and "<b>" not in page
        assert f"{gee.bse['A']:.2f}<" in page
    assert r"\textless{}b\textgreater{}x\&y" in summary.as_latex("gee")
    assert summary.tables[1]["Coef."].equals(gee.params)
