"""Small, sparse and extreme trials end in a verified root or in one of the package's errors."""

import warnings
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt


def random_trial(rng):
    sizes = rng.integers(1, rng.choice([3, 10, 40]) + 1, size=rng.choice([2, 5, 8, 15, 40]))
    n = sizes.sum()
    x = rng.choice([rng.normal(size=n), rng.standard_cauchy(n), rng.random(n) < 0.05])
    p = np.full(n, rng.choice([0.02, 0.3, 0.5, 0.5, 0.97]))
    p = rng.uniform(0.001, 0.999, n) if rng.random() < 0.25 else p
    available = rng.random(n) < rng.choice([0.5, 1])
    a = available & (rng.random(n) < p)
    risk = rng.choice([0.02, 0.2, 0.5, 0.97]) * np.exp(
        a * rng.normal() + rng.choice([0, 2]) * np.tanh(x)
    )
    columns = {
        "id": np.repeat(np.arange(len(sizes)), sizes),
        "t": np.concatenate([np.arange(size) for size in sizes]),
        "x": (x + rng.choice([0, 0, 1e4])) * 10.0 ** rng.integers(-9, 10),
        "level": rng.choice(list("abc"), n, p=[0.6, 0.3, 0.1]),
    }
    return pd.DataFrame({**columns, "p": p, "on": available, "a": a, "y": rng.random(n) < risk})


MODELS = [
    (mrt.EMEE, {}),
    (mrt.EMEE, {"center_treatment": True}),
    (mrt.EMEE, {"delta": 3, "time": "t", "excursion_policy": 0.1}),
    (mrt.ECE, {}),
    (mrt.ECE, {"truncation": None}),
    (mrt.ECE, {"two_step": True}),
    (mrt.DREMEE, {"n_folds": 2}),
]


def random_model(seed):
    rng = np.random.default_rng(seed)
    data, (kind, options) = random_trial(rng), MODELS[seed % len(MODELS)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mrt.DesignWarning)
        return data, kind.from_formula(
            "y ~ " + rng.choice(["1", "x", "level", "x + t + level"]),
            data,
            moderator_formula=str(rng.choice(["1", "1", "x", "level"])),
            **{"treatment": "a", "groups": "id", "rand_prob": "p", "availability": "on"},
            **options,
        )


def emee_terms(rows, result):
    """D r per row, from the fitted risks and the plain columns, for the plain EMEE."""
    x, q = result.model.exog, len(result.control_params)
    blip = np.exp(-x[:, q:] @ result.effect_params.to_numpy())
    residual = rows.y - result.fittedvalues
    # A level fitted exactly has only rounding error left, which no root could make cancel.
    residual = residual.mask(residual.abs() < 1e-13, 0)
    weight = blip * residual / np.where(rows.a, rows.p, 1 - rows.p)
    return np.column_stack([x[:, :q], rows.a - 0.5]) * weight.to_numpy()[:, None]


@pytest.mark.parametrize("batch", range(4))
@pytest.mark.slow
def test_five_hundred_random_trials(batch):
    outcomes = Counter()
    for seed in range(500 * batch, 500 * (batch + 1)):
        try:
            data, model = random_model(seed)
            result = model.fit(cov_type="robust" if seed % 5 == 0 else "bias_reduced")
        except (mrt.DataError, mrt.ConvergenceError) as error:
            outcomes[type(error)] += 1
            continue
        outcomes["root"] += 1
        thin = model.analysis.design.thin_cells
        settled = result.effect_params.index if thin else result.params.index
        for values in (result.params, result.bse, result.pvalues):
            assert np.isfinite(values[settled]).all(), seed
        assert (result.bse[settled] > 0).all(), seed
        assert "nan" not in str(result.summary()) or thin, seed
        assert np.isfinite(result.risks()).all(axis=None), seed
        u, m = model.analysis.system.evaluate(model.analysis.samples(""), result._estimate.theta)
        assert np.abs(np.linalg.solve(m, u)).max() < 1e-7, seed
        if seed % len(MODELS) == 0:
            terms = emee_terms(data[data.on], result)
            assert (np.abs(terms.sum(axis=0)) <= 1e-7 * np.abs(terms).sum(axis=0)).all(), seed
    assert outcomes["root"] > 75 and outcomes[mrt.DataError] > 75, outcomes


@pytest.mark.parametrize("seed", [2888, 9280, 22520])
@pytest.mark.filterwarnings("ignore:The GEE's controls lack")
def test_a_gee_that_statsmodels_calls_converged_at_infinity_is_refused(seed):
    """On these trials it returns coefficients in the millions, with standard errors of zero."""
    model = random_model(seed)[1]
    with pytest.raises(mrt.ConvergenceError, match="GEE did not converge"):
        model.fit_gee("exchangeable")
