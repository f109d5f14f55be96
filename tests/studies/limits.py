"""Where intervals fall short, and mistakes that change the answer: figures of docs/studies.md.

Run ``python -m tests.studies.limits``, with the names of some studies to run only those.
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from scipy import integrate, special
from sklearn.ensemble import HistGradientBoostingClassifier

import mrtbinary as mrt
from mrtbinary.errors import collected_warnings
from mrtbinary.simulation import run_study
from mrtbinary.simulation.generators import long_format

KEYS = {"groups": "id", "time": "time"}


def estimator(model, formula, **options):
    shared = {"treatment": "A", "rand_prob": 0.5, **KEYS, **options}
    return lambda data: model.from_formula(formula, data, **shared).fit(cov_type="satterthwaite")


def measure(generate, estimators, truth, reps):
    """Per estimator: the bias, the percent of intervals that cover, and of fits that warn."""
    study = run_study(generate, estimators, {"A": truth}, reps=reps, progress=False)
    table = study.table.droplevel("coefficient")
    warned = study.problems.query("kind == 'DesignWarning'").groupby("estimator").replicate
    return table[["bias", "bias_mcse", "sd", "failed"]].assign(
        coverage=100 * table.coverage_adjusted,
        coverage_mcse=100 * table.coverage_adjusted_mcse,
        warned=100 * warned.nunique().reindex(table.index, fill_value=0) / reps,
    )


def thompson_trial(relative_risk, rng, n=100, days=30):
    """A trial whose daily probability is learned from everyone's outcomes, and its true effect.

    The probability is the chance that treatment helps, held within 0.1 and 0.9. The relative risk
    is linear in a participant's dose, a fading mean of their earlier treatments. So the effect
    under the probabilities that were used is the mean relative risk at the expected dose.
    """
    p, a, y = np.full((3, n, days), 0.5)
    dose, expected_dose, effects = np.full(n, 0.5), 0.5, []
    for day in range(days):
        if day:
            arms = [y[:, :day][a[:, :day] == arm] for arm in (0, 1)]
            std_err = np.sqrt(sum(0.25 / len(arm) for arm in arms))
            p[:, day] = np.clip(special.ndtr((arms[1].mean() - arms[0].mean()) / std_err), 0.1, 0.9)
        a[:, day] = rng.random(n) < p[:, day]
        y[:, day] = rng.random(n) < 0.4 * relative_risk(dose) ** a[:, day]
        effects.append(relative_risk(expected_dose))
        dose = 0.8 * dose + 0.2 * a[:, day]
        expected_dose = 0.8 * expected_dose + 0.2 * p[0, day]
    return long_format(p=p, A=a, Y=y), np.mean(effects)


def shared_learning(reps=500):
    """Coverage of the effect under the policy that was run, and of its mean over reruns."""
    designs = {
        "No delayed effect": lambda dose: 1 + 0 * dose,
        "Treatments wear the effect out": lambda dose: 1.3 - 0.6 * dose,
        "Treatments build the effect up": lambda dose: 0.7 + 0.6 * dose,
    }
    fit, rows = estimator(mrt.EMEE, "Y ~ 1", rand_prob="p"), {}
    for name, relative_risk in designs.items():
        found = []
        for rng in np.random.default_rng(0).spawn(reps):
            data, truth = thompson_trial(relative_risk, rng)
            with collected_warnings():  # hundreds of trials draw the odd false alarm
                effect = fit(data).effects(scale="ratio").iloc[0]
            found.append((effect.ci_lower, effect.ci_upper, truth))
        lower, upper, truth = np.transpose(found)
        rows[name] = [100 * np.mean((lower <= x) & (x <= upper)) for x in (truth, truth.mean())]
    return pd.DataFrame(rows, ["policy_run", "mean_over_reruns"]).T


def underfitting(reps=200, shape=(240, 20)):
    """The risk waves with Z, and so does the chance of a response under treatment.

    The default response model is linear in Z and misses that, so the estimate leans on the booster.
    """

    def risk(z, a):
        return special.expit(-0.5 + 2 * np.cos(6 * z) + 0.5 * a)

    def generate(rng):
        z, a = rng.uniform(-1, 1, shape), rng.random(shape) < 0.5
        seen = rng.random(shape) < special.expit(0.5 + 2 * np.cos(6 * z) * a)
        return long_format(Z=z, A=a, Y=np.where(seen, rng.random(shape) < risk(z, a), np.nan))

    estimators = {}
    for rate in (0.1, 0.3):
        booster = HistGradientBoostingClassifier(max_depth=2, max_iter=30, learning_rate=rate)
        estimators[f"learning_rate={rate}"] = estimator(
            mrt.DREMEE, "Y ~ Z", missing="model", learner=booster
        )
    untreated, treated = (integrate.quad(risk, -1, 1, (a,))[0] for a in (0, 1))
    return measure(generate, estimators, np.log(treated / untreated), reps)


def misplaced_outcomes(reps=300, shape=(50, 32)):
    """A treatment doubles the risk of an event at its own decision point, from 0.15 to 0.3."""

    def generate(rng):
        a = rng.random(shape) < 0.5
        data = long_format(A=a, R=rng.random(shape) < 0.15 * 2.0**a)
        data["late"] = mrt.lag(data, "R", **KEYS, fill=0)
        data["Y"] = mrt.window_outcome(data, "R", **KEYS, delta=3)
        for periods in (1, 3):
            data[f"Y_lag{periods}"] = mrt.lag(data, "Y", **KEYS, periods=periods, fill=0)
        return data.assign(whole=data.time <= shape[1] - 2)

    emee = partial(estimator, mrt.EMEE, subset="whole")
    one_point = {"On its own row": emee("R ~ 1"), "On the next row": emee("late ~ 1")}
    windows = {
        "Window, with delta": emee("Y ~ 1", delta=3),
        "Window, without delta": emee("Y ~ 1"),
        "Window, its lag of 1 as a control": emee("Y ~ Y_lag1", delta=3),
        "Window, its lag of 3 as a control": emee("Y ~ Y_lag3", delta=3),
    }
    # The excursion treats at neither later decision point.
    truths = 2, (1 - 0.7 * 0.85**2) / (1 - 0.85**3)
    tables = []
    for estimators, truth in zip((one_point, windows), truths, strict=True):
        table = measure(generate, estimators, np.log(truth), reps)
        tables.append(table.assign(true_ratio=truth, found_ratio=truth * np.exp(table.bias)))
    return pd.concat(tables)


def heavy_tails(reps=1000, shape=(30, 40)):
    """Counts whose rate is lognormal over participants. Treatment multiplies it by 1.3."""

    def generate(spread, rng):
        a = rng.random(shape) < 0.5
        rate = rng.lognormal(0, spread, (shape[0], 1)) * rng.gamma(0.5, 2, shape)
        return long_format(A=a, Y=rng.poisson(rate * 1.3**a))

    emee = estimator(mrt.EMEE, "Y ~ 1", outcome_type="count")
    return pd.concat(
        measure(partial(generate, spread), {f"SD of {spread}": emee}, np.log(1.3), reps)
        for spread in (0.5, 1.5, 2.5)
    )


STUDIES = {
    study.__name__: study
    for study in (shared_learning, underfitting, misplaced_outcomes, heavy_tails)
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.studies.limits")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(STUDIES)}; by default all")
    parser.add_argument("--reps", type=int, help="simulated trials; the default is the manual's")
    given = parser.parse_args()
    if unknown := set(given.names) - set(STUDIES):
        parser.error(f"there is no study named {', '.join(unknown)}")
    for name in given.names or STUDIES:
        table = STUDIES[name](given.reps) if given.reps else STUDIES[name]()
        print(name, table.round(3).to_string(), sep="\n", end="\n\n", flush=True)
