import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mrtbinary as mrt
from mrtbinary.simulation import autoregressive_trial, moderated_trial, run_study

TRIAL = partial(moderated_trial, 8, 20)
TRUTH = {"treatment": 0.477}


def model(data, formula="outcome ~ Z", rand_prob="rand_prob"):
    options = {"treatment": "treatment", "groups": "id", "rand_prob": rand_prob}
    return mrt.EMEE.from_formula(formula, data, **options)


def emee(data, **options):
    return model(data, **options).fit()


def test_the_moderated_trial_has_its_stated_risks():
    data = moderated_trial(10_000, rng=0)
    assert data.equals(moderated_trial(10_000, rng=0)) and len(data) == 300_000
    risks = data.groupby(["treatment", "Z"]).outcome.agg(["mean", "sem"])
    expected = np.outer([1, 1], [0.2, 0.5, 0.4]) * np.exp([[0, 0, 0], [0.1, 0.4, 0.7]])
    assert ((risks["mean"] - expected.ravel()).abs() < 4 * risks["sem"]).all()
    assert data.attrs["marginal_effect"]["treatment"] == pytest.approx(0.477, abs=5e-4)


@pytest.mark.parametrize("baseline", ["exp", "expit"])
def test_the_autoregressive_trial_follows_the_paper(baseline):
    data = autoregressive_trial(10_000, eta=0.5, gamma=0.5, baseline=baseline, rng=0)
    last = data.groupby("id")[["Z", "outcome", "treatment"]].shift(fill_value=0)
    np.testing.assert_allclose(data.rand_prob, stats.logistic.cdf(0.5 * data.Z).clip(0.2, 0.8))
    assert stats.kstest(data.Z - 0.5 * last.Z, "norm").pvalue > 1e-3
    past = 0.2 * last.outcome + 0.2 * last.treatment
    q = (
        np.exp(-0.4 + 0.5 * (data.Z - 3) + past)
        if baseline == "exp"
        else stats.logistic.cdf(-0.5 + 0.5 * data.Z + past)
    )
    residuals = data.outcome - np.clip(q, 0.1, 0.8) * np.exp(0.1 * data.treatment)
    cells = residuals.groupby([data.treatment, past, data.Z > 0]).agg(["mean", "sem"])
    assert (cells["mean"].abs() < 4 * cells["sem"]).all()


def test_the_measures_match_a_plain_loop():
    study = run_study(TRIAL, {"EMEE": emee}, TRUTH, reps=50, rng=1, alpha=0.3, progress=False)
    models = [model(TRIAL(rng=stream)) for stream in np.random.default_rng(1).spawn(50)]
    errors = np.array([m.fit().params["treatment"] for m in models]) - 0.477
    row = study.table.loc["EMEE", "treatment"]
    expected = errors.mean(), stats.sem(errors), errors.std(ddof=1), np.mean(errors**2) ** 0.5
    assert (row.bias, row.bias_mcse, row.sd, row.rmse) == pytest.approx(expected)
    assert row.sd_mcse == pytest.approx(row.sd / np.sqrt(2 * 49), rel=0.4)  # the normal theory's
    for name, cov_type in [("unadjusted", "robust"), ("adjusted", "bias_reduced")]:
        limits = [m.fit(cov_type=cov_type).conf_int(0.3).loc["treatment"] for m in models]
        share = np.mean([low <= 0.477 <= high for low, high in limits])
        assert row[f"coverage_{name}"] == share
        assert row[f"coverage_{name}_mcse"] == pytest.approx(np.sqrt(share * (1 - share) / 50))


def test_workers_do_not_change_the_numbers(capsys):
    one, two = (run_study(TRIAL, {"EMEE": emee}, TRUTH, reps=12, n_jobs=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one.estimates, two.estimates, check_exact=True)
    assert "/12" in capsys.readouterr().err  # the progress bar


def test_failures_and_warnings_are_counted_and_shown():
    estimators = {
        "sparse": lambda data: emee(data[data.time < 3]),
        "never": lambda data: model(data).fit(maxiter=1),
        "doubtful": partial(emee, rand_prob=0.6),
    }
    study = run_study(TRIAL, estimators, TRUTH, reps=20, progress=False)
    failed = study.table.failed.droplevel(1)
    assert 0 < failed["sparse"] < 20 and (failed["never"], failed["doubtful"]) == (20, 0)
    assert study.estimates.isna().sum().tolist() == failed.tolist()
    assert "never: 20 x ConvergenceError" in str(study)
    assert "doubtful: 20 x DesignWarning" in str(study)
    assert str(pickle.loads(pickle.dumps(study))) == str(study)


def test_mistakes_stop_the_study():
    run = partial(run_study, TRIAL, reps=2, progress=False)
    with pytest.raises(mrt.DataError, match="truth names 'A'.*'treatment'"):
        run({"EMEE": emee}, {"A": 0.477})
    with pytest.raises(mrt.DataError, match="Return model.fit()"):
        run({"EMEE": model}, TRUTH)
    with pytest.raises(ZeroDivisionError):
        run({"bug": lambda data: 1 / 0}, TRUTH)


SCRIPT = """
import numpy as np
import mrtbinary as mrt

FORMULA, CUT = "outcome ~ np.log(time) + center(Z) + I(time > CUT)", 7

def center(z):  # hides patsy's, which a worker must not fall back on
    return z == 1

def emee(data):
    options = {"treatment": "treatment", "groups": "id", "rand_prob": "rand_prob"}
    return mrt.EMEE.from_formula(FORMULA, data, **options).fit()
"""


def test_workers_see_the_globals_that_a_formula_names():
    script = {"__name__": "__main__"}  # as in a notebook, whose functions travel without them
    exec(SCRIPT, script)
    run = partial(run_study, TRIAL, {"EMEE": script["emee"]}, TRUTH, reps=6, progress=False)
    one, two = run(), run(n_jobs=2)
    assert not one.table.failed.any()
    pd.testing.assert_frame_equal(one.estimates, two.estimates, check_exact=True)
