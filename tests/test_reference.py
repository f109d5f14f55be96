"""Stored results from R, and from the equations in tests/literal, matched by name."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from tests.helpers import DATA, PUBLIC, cases, needs_public, public

CASES = [(folder, case) for folder in (DATA, PUBLIC) for case in cases(folder)]


@pytest.mark.parametrize("cov_type", ["robust", "bias_reduced"])
@pytest.mark.parametrize(("folder", "case"), CASES, ids=[case["name"] for _, case in CASES])
def test_reference_case(folder, case, cov_type):
    data = pd.read_csv(Path(folder) / case["data"])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = getattr(mrt, case["estimator"]).from_formula(
            case["formula"], data, **case["options"]
        )
        result = model.fit(cov_type=cov_type)
    expected = ["3 rows treated while unavailable"] * (case["data"] == "heartsteps.csv")
    assert len(caught) == len(expected)
    assert all(text in str(w.message) for text, w in zip(expected, caught, strict=True))
    params, bse = pd.Series(case["params"]), pd.Series(case[f"bse_{cov_type}"])
    assert list(result.params.index) == list(params.index)
    np.testing.assert_allclose((result.params - params) / bse, 0, atol=1e-5)
    np.testing.assert_allclose(result.bse, bse, rtol=1e-5)
    assert result.df_resid == case["df_resid"]


OUTCOME_CASES = json.loads((DATA / "outcomes.json").read_text())


@pytest.mark.parametrize("case", OUTCOME_CASES, ids=lambda case: case["name"])
def test_reference_case_with_satterthwaite_inference(case):
    data = pd.read_csv(DATA / case["data"])
    data = data.query(case["query"]) if "query" in case else data
    model = getattr(mrt, case["estimator"]).from_formula(case["formula"], data, **case["options"])
    result, params = model.fit(cov_type="satterthwaite"), pd.Series(case["params"])
    assert list(result.params.index) == list(params.index)
    np.testing.assert_allclose((result.params - params) / result.bse, 0, atol=1e-5)
    np.testing.assert_allclose(result.bse, pd.Series(case["bse_satterthwaite"]), rtol=1e-5)
    np.testing.assert_allclose(result.df, pd.Series(case["df_satterthwaite"]), rtol=1e-5)
    for cov_type in ("robust", "bias_reduced"):
        if case["df_resid"] is None:
            with pytest.raises(mrt.DataError, match='too few participants.*"satterthwaite"'):
                model.fit(cov_type=cov_type)
        else:
            other = model.fit(cov_type=cov_type)
            np.testing.assert_allclose(other.bse, pd.Series(case[f"bse_{cov_type}"]), rtol=1e-5)
            assert other.df_resid == case["df_resid"]


def drink_less(data, **options):
    (case,) = (case for case in cases(PUBLIC) if case["name"] == "drink-less-marginal")
    return mrt.EMEE.from_formula(case["formula"], data, **{**case["options"], **options})


@needs_public
def test_drink_less_prints_the_published_relative_risks():
    data = public("drink_less.csv")
    assert " 3.52 " in drink_less(data).fit().summary().as_text()
    chances = {"X": 0.3, "Y": 0.3}
    arms = drink_less(data, treatment="subversion", rand_prob=chances, numerator_prob=chances)
    text = arms.fit().summary().as_text()
    assert " 3.66 " in text and " 3.39 " in text


@needs_public
def test_drink_less_column_of_the_arm_received_is_recognized():
    with pytest.warns(mrt.DesignWarning, match="'prob_A'.*probability of the arm received"):
        drink_less(public("drink_less.csv"), rand_prob="prob_A")


@needs_public
def test_drink_less_from_the_file_to_a_table_and_a_plot():
    data = public("drink_less.csv")
    model = drink_less(data, moderator_formula="~ days_since_download")
    result = model.fit()
    latex = mrt.compare({"EMEE": result, "GEE": model.fit_gee()}, scale="ratio").as_latex()
    assert r"treatment:days\_since\_download" in latex and "349 & 349" in latex
    curve = result.plot_effect("days_since_download").axes[0].lines[0].get_ydata()
    assert curve[0] > 3.52 > curve[-1]
