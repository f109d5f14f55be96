"""An estimator on a new scale, added as docs/contributing.md says, from outside the package."""

import pickle
from dataclasses import dataclass, replace

import dask.dataframe as dd
import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit, logit
from statsmodels.base.model import Model

import mrtbinary as mrt
from mrtbinary.estimation.equations import Equations, Term, summed_effect
from mrtbinary.estimation.estimator import Estimator
from mrtbinary.models.base import ExcursionModel
from mrtbinary.scales import Difference, Ratio
from tests.helpers import OPTIONS, assert_same, build, fit


@dataclass(frozen=True)
class Odds(Ratio):
    def link(self, mean):
        return logit(mean)

    def inverse(self, linear):
        return expit(linear)


class WeightedLogistic(Equations):
    """r = Y - expit(g'alpha + A S'beta),  D = J [g ; A S]."""

    def terms(self, block, eta):
        treated = block.treated()
        risk = expit(eta[0] + summed_effect(treated, eta[1:]))
        slope = risk * (1 - risk)
        term = Term(
            direction=block.regressors(),
            weight=block.treatment_weight,
            residual=block.outcome - risk,
            d_weight=[0.0] * len(eta),
            d_residual=[-slope, *(-slope * treated)],
            variance=slope,
        )
        return [term]


class OddsRatio(ExcursionModel):
    _scale = Odds("odds ratio", outcome="binary")

    @staticmethod
    def _estimator(design, settings):
        return Estimator(name="OddsRatio", equations=WeightedLogistic())


class Labelled(mrt.EMEE):
    def __init__(self, *arguments, label, center_treatment=True, **options):
        super().__init__(*arguments, treatment="A", center_treatment=center_treatment, **options)
        self.label = label


def renamed(model, name):
    class Renamed(model):
        @staticmethod
        def _estimator(design, settings):
            return replace(model._estimator(design, settings), name=name)

    return Renamed


def test_a_display_name_changes_no_behaviour(data):
    emee, mine = fit(data), fit(data, model=renamed(mrt.EMEE, "ECE"))
    assert mine.heterogeneity().p_value == emee.heterogeneity().p_value
    assert mine._pilot_sums()["squares"].tolist() == emee._pilot_sums()["squares"].tolist()

    ece, mine = fit(data, model=mrt.ECE), fit(data, model=renamed(mrt.ECE, "EMEE"))
    assert mine._pilot_sums()["squares"].tolist() == ece._pilot_sums()["squares"].tolist()
    with pytest.raises(mrt.DataError, match="heterogeneity is for uncentred EMEE"):
        mine.heterogeneity()


def test_an_odds_ratio_is_not_planned_as_a_relative_risk(data):
    with pytest.raises(mrt.DataError, match="and not for the odds ratio"):
        fit(data, "Y ~ day", OddsRatio).sample_size(1.5)


def test_its_numbers_are_those_of_a_weighted_logistic_regression(data):
    rows = data[data.avail == 1]
    weights = np.where(rows.A, 0.5 / rows.prob, 0.5 / (1 - rows.prob))
    glm = sm.GLM.from_formula(
        "Y ~ day + A + A:day", rows, family=sm.families.Binomial(), var_weights=weights
    )
    expected = glm.fit(tol=1e-12)
    result = fit(data, "Y ~ day", OddsRatio, moderator_formula="day")
    np.testing.assert_allclose(result.params, expected.params, rtol=1e-7)
    np.testing.assert_allclose(result.predict(rows), expected.predict(rows), rtol=1e-7)
    odds_ratio = np.exp(expected.params["A"] + 5 * expected.params["A:day"])
    assert result.effects({"day": 5}, scale="ratio").estimate.item() == pytest.approx(odds_ratio)


def test_every_report_speaks_of_its_scale(data):
    result = build(data, "Y ~ day", OddsRatio, moderator_formula="day").fit(
        cov_type="satterthwaite"
    )
    loaded = pickle.loads(pickle.dumps(result))
    assert_same(loaded.model.fit(cov_type="satterthwaite"), result)
    for found in (result, loaded):
        summary = str(found.summary())
        assert "Effects, as odds ratios" in summary and "relative risk" not in summary.lower()
        assert found.plot_effect("day").axes[0].get_ylabel().startswith("Odds ratio")
    table = mrt.compare({"OR": loaded, "RR": fit(data)}, scale="ratio").to_frame()
    assert table.loc["A (odds ratio)", "RR"].isna().all()
    assert table.loc[("A (odds ratio)", "estimate"), "OR"] == np.exp(result.params["A"])
    with pytest.raises(mrt.DataError, match="no GEE that matches the odds ratio"):
        result.model.fit_gee()


def test_it_runs_on_dask_and_as_a_subclass_of_emee(data):
    class FromEMEE(mrt.EMEE):
        _scale, _estimator = OddsRatio._scale, staticmethod(OddsRatio._estimator)

    expected, result = fit(data, "Y ~ day", OddsRatio), fit(data, "Y ~ day", FromEMEE)
    assert str(result.summary()) == str(expected.summary())
    assert result.predict(data).equals(expected.predict(data))
    assert_same(
        mrt.distributed.fit(OddsRatio, "Y ~ day", dd.from_pandas(data, 1), **OPTIONS), expected
    )


def test_only_a_difference_in_the_outcomes_units_is_standardized(data):
    class Logits(Difference):
        link, inverse = Odds.link, Odds.inverse

    class LogitDifference(OddsRatio):
        _scale = Logits("difference in logits", outcome="binary")

    with pytest.raises(mrt.DataError, match="this effect is a difference in logits"):
        fit(data, "Y ~ day", LogitDifference).effects(scale="standardized")


def test_a_subclass_keeps_its_keywords_and_attributes_in_a_file(data):
    options = {name: value for name, value in OPTIONS.items() if name != "treatment"}
    for given in ({}, {"center_treatment": False}):
        result = Labelled.from_formula("Y ~ mood", data, label="mine", **options, **given).fit()
        loaded = pickle.loads(pickle.dumps(result))
        assert type(loaded.model) is Labelled and loaded.model.label == "mine"
        assert_same(loaded, fit(data, "Y ~ mood", **{"center_treatment": True, **given}))


def test_statsmodels_keeps_its_own_docstring():
    assert "Create a Model from a formula" in Model.from_formula.__doc__


def test_tab_completion_offers_only_members_that_work(data):
    result = fit(data)
    for thing in (result, result.model):
        assert [name for name in dir(thing) if name[0] != "_" and not hasattr(thing, name)] == []
    with pytest.raises(NotImplementedError, match="has no likelihood"):
        result.aic  # noqa: B018
