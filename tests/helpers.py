"""Data and calls that many tests share."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LogisticRegression

import mrtbinary as mrt

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
INPUTS = DATA / "inputs"
PUBLIC = os.environ.get("MRTBINARY_PUBLIC_DATA")
FORMULA = "Y ~ mood + Y_lag + place + day"
OPTIONS = {"treatment": "A", "groups": "id", "rand_prob": "prob", "availability": "avail"}
ARMS = {"treatment": "arm", "rand_prob": {"prompt": "prob_prompt", "tip": "prob_tip"}}

needs_public = pytest.mark.skipif(
    not PUBLIC, reason="set MRTBINARY_PUBLIC_DATA to the folder of public trial data"
)


def cases(folder):
    return json.loads((Path(folder) / "cases.json").read_text()) if folder else []


def public(name):
    return pd.read_csv(Path(PUBLIC) / name)


def build(data, formula=FORMULA, model=mrt.EMEE, **options):
    """A model of unbalanced.csv, with formulas evaluated in the calling test."""
    return model.from_formula(formula, data, **{"eval_env": 1, **OPTIONS, **options})


def fit(data, formula=FORMULA, model=mrt.EMEE, **options):
    return build(data, formula, model, **{"eval_env": 2, **options}).fit()


def unpenalized_logistic():
    """scikit-learn 1.10 renamed the keyword, and inverted it."""
    learner = LogisticRegression(solver="newton-cholesky", tol=1e-12)
    return learner.set_params(
        **{"alpha": 1e-12} if "alpha" in learner.get_params() else {"C": 1e12}
    )


def assert_same(result, expected, rtol=1e-7):
    assert list(result.params.index) == list(expected.params.index)
    np.testing.assert_allclose((result.params - expected.params) / expected.bse, 0, atol=rtol)
    np.testing.assert_allclose(result.bse, expected.bse, rtol=rtol)
    assert (result.nobs, result.df_resid) == (expected.nobs, expected.df_resid)


def spoil(data, column, value, rows=3):
    """A copy with the value in the first few available rows."""
    data = data.copy()
    data[column] = data[column].astype(object)
    data.loc[data.index[data.avail == 1][:rows], column] = value
    return data


def assert_valid(study, *estimators):
    """No failed fit, and no bias or departure from 95% coverage beyond three Monte Carlo errors."""
    rows = study.table.loc[list(estimators)]
    assert not rows.failed.any()
    assert (rows.bias.abs() < 3 * rows.bias_mcse).all()
    assert ((rows.coverage_adjusted - 0.95).abs() < 3 * np.sqrt(0.95 * 0.05 / rows.fits)).all()


def assert_biased(study, *estimators):
    rows = study.table.loc[list(estimators)]
    assert (rows.bias.abs() > 6 * rows.bias_mcse).all()


def run_python(code, folder=ROOT):
    """The output of a new process."""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout
