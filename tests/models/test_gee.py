import pickle
import warnings

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.genmod.generalized_estimating_equations import GEEResults

import mrtbinary as mrt
from tests.helpers import ARMS, build


def by_hand(rows, formula, structure, family, cov_type):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        start = sm.GLM.from_formula(formula, rows, family=sm.families.Poisson()).fit().params
        model = sm.GEE.from_formula(
            formula,
            "id",
            rows,
            family=getattr(sm.families, family.title())(sm.families.links.Log()),
            cov_struct=getattr(sm.cov_struct, structure.title())(),
        )
        return model.fit(start_params=start.to_numpy(), cov_type=cov_type)


@pytest.mark.parametrize("cov_type", ["bias_reduced", "robust"])
@pytest.mark.parametrize("family", ["binomial", "poisson"])
@pytest.mark.parametrize("structure", ["independence", "exchangeable"])
def test_it_is_statsmodels_gee_on_the_models_rows(data, structure, family, cov_type):
    data = data.sample(frac=1, random_state=0)
    model = build(data, "Y_gaps ~ day + place", moderator_formula="day", missing="drop")
    ours = model.fit_gee(structure, family=family, cov_type=cov_type)
    rows = data[(data.avail == 1) & data.Y_gaps.notna()]
    theirs = by_hand(rows, "Y_gaps ~ day + place + A + A:day", structure, family, cov_type)
    assert isinstance(ours._results, GEEResults)
    assert list(ours.params.index) == model.exog_names == list(theirs.params.index)
    np.testing.assert_allclose((ours.params - theirs.params) / theirs.bse, 0, atol=1e-5)
    np.testing.assert_allclose(ours.bse, theirs.bse, rtol=1e-5)
    np.testing.assert_allclose(ours.fittedvalues, theirs.fittedvalues, rtol=1e-5)
    assert ours.fittedvalues.index.equals(rows.index)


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
