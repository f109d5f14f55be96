"""Control cells with no events or one participant. The sample file's answers are independent."""

import pickle

import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from tests.helpers import INPUTS, build

pytestmark = pytest.mark.filterwarnings("ignore::mrtbinary.DesignWarning")


@pytest.fixture
def rare():
    return pd.read_csv(INPUTS / "rare_levels.csv")


@pytest.mark.parametrize("job", ["job", "C(job, Treatment('retired'))", "C(job, Sum)"])
def test_a_level_with_no_events_fits_as_in_r(rare, job):
    with pytest.warns(mrt.DesignWarning, match="no events .* = 'retired'"):
        result = build(rare, f"Y ~ mood + {job}").fit()
    assert (result.params["A"], result.bse["A"]) == pytest.approx((0.601647, 0.194245), abs=1e-6)
    assert "'retired'" in str(result.summary()) and result.df_resid == 12 - len(result.params)
    infinite = np.isinf(result.params)
    assert infinite.any() and result.bse[infinite].isna().all() and result.df[infinite].isna().all()
    assert result.predict(rare).eq(0).equals(rare.job == "retired")
    assert np.isfinite(result.cov_params().loc["A", "mood"])


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (mrt.EMEE, {}),
        (mrt.EMEE, {"center_treatment": True}),
        (mrt.ECE, {}),
        (mrt.ECE, {"two_step": True}),
    ],
)
def test_the_effects_equal_those_without_the_cells_rows(data, model, options):
    data["Y"] = data.Y * (np.arange(len(data)) % 2)  # risks low enough for two steps
    data["first"] = (data.Y == 0) & (data.index % 9 == 0)
    data["second"] = (data.Y == 0) & (data.index % 6 == 0)
    thin = build(data, "Y ~ mood * first + second", model, **options)
    without = build(data[~data["first"] & ~data.second], "Y ~ mood", model, **options)
    for cov_type in ("robust", "bias_reduced", "satterthwaite"):
        found, expected = (x.fit(cov_type=cov_type) for x in (thin, without))
        np.testing.assert_allclose(found.params[expected.params.index], expected.params, atol=1e-7)
        np.testing.assert_allclose(found.bse[expected.params.index], expected.bse, rtol=1e-6)
    assert found.df["A"] == pytest.approx(expected.df["A"])
    assert found.params["first[T.True]"] == -np.inf and np.isnan(found.bse["mood:first[T.True]"])
    pd.testing.assert_frame_equal(
        found.risks(), build(data, "Y ~ 1").fit(cov_type=cov_type).risks()
    )


def test_a_level_of_one_participant_whichever_is_the_reference(rare):
    for level in rare.gender.unique():
        with pytest.warns(mrt.DesignWarning, match="single participant has all the rows where"):
            model = build(rare, f"Y ~ mood + C(gender, Treatment({level!r}))")
        assert model.fit().bse["A"] == pytest.approx(0.216864, abs=1e-6)
        result = model.fit(cov_type="satterthwaite")
        assert result.bse["A"] == pytest.approx(0.203838, abs=1e-6)
        assert result.df["A"] == pytest.approx(10.131, abs=1e-3)
        assert result.bse.isna().any() and np.isfinite(result.params).all()


def test_a_control_for_each_participant_gives_the_exact_jackknife_of_wcls(outcomes):
    few = outcomes[outcomes.id < "P11"]
    result = build(few, "minutes ~ C(id)", mrt.WCLS).fit(cov_type="satterthwaite")
    refits = [
        build(few[few.id != who], "minutes ~ C(id)", mrt.WCLS)
        .fit(cov_type="satterthwaite")
        .params["A"]
        for who in result.dfbeta.index
    ]
    np.testing.assert_allclose(result.dfbeta["A"], result.params["A"] - refits, atol=1e-9)


@pytest.mark.parametrize("cov_type", ["bias_reduced", "satterthwaite"])
def test_tests_pooling_saving_and_gee(rare, cov_type):
    model = build(rare, "Y ~ mood + job + gender")
    result = model.fit(cov_type=cov_type)
    table = result.wald_test_terms().table
    assert table.pvalue.isna().to_dict() == {x: x in ("job", "gender") for x in table.index}
    assert np.isnan(result.t_test("job[T.retired] = 0").pvalue)
    assert mrt.pool([result, result]).bse["A"] == pytest.approx(result.bse["A"])
    text = str(result.summary())
    result.remove_data()
    assert str(pickle.loads(pickle.dumps(result)).summary()) == text
    with pytest.raises(mrt.DataError, match="GEE cannot fit a thin control cell"):
        model.fit_gee()


@pytest.mark.parametrize("moderator", ["job", "gender"])
def test_thin_moderator_cells_stay_errors(rare, moderator):
    with pytest.raises(mrt.DataError, match=f"where {moderator} = "):
        build(rare, "Y ~ mood", moderator_formula=moderator)
