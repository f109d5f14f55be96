"""Coverage when outcomes are missing not at random, and the false alarms of the response model.

Whether an outcome is seen follows a covariate x and the arm. Given those, the missing outcomes'
log odds, or their mean, differ from the observed ones' by a known shift.
"""

import argparse

import numpy as np
import pandas as pd
from scipy.special import expit

import mrtbinary as mrt
from mrtbinary.errors import collected_warnings

TRIAL = {"treatment": "A", "groups": "id", "rand_prob": "p", "missing": "model"}
# The model; participants and decision points; each arm's log odds of a response; each arm's shift.
DESIGNS = {
    "15 x 60": (mrt.DREMEE, (15, 60), (1.5, 0.8), (-1, -1)),
    "40 x 30": (mrt.DREMEE, (40, 30), (1.5, 0.8), (0, -1)),
    "40 x 30, 60% missing": (mrt.DREMEE, (40, 30), (-0.4, -0.4), (1, -1)),
    "40 x 30, all missing are 0": (mrt.DREMEE, (40, 30), (1.5, 0.3), (-np.inf, -np.inf)),
    "100 x 30": (mrt.DREMEE, (100, 30), (0.3, 1.5), (1, -2)),
    "15 x 60, DRWCLS": (mrt.DRWCLS, (15, 60), (1.5, 0.8), (0.5, -0.5)),
    "40 x 30, 60% missing, DRWCLS": (mrt.DRWCLS, (40, 30), (-0.4, -0.4), (0, -1)),
}


def law(model, x, arm, responses, shifts):
    """The chance of a response; and the means of the observed and of the missing outcomes."""
    linear, shift = -0.5 + 0.7 * x + 0.4 * arm, np.take(shifts, arm)
    means = expit([linear, linear + shift]) if model is mrt.DREMEE else [linear, linear + shift]
    return expit(np.take(responses, arm) + 0.5 * x), *means


def truth(model, responses, shifts):
    """The coefficient, by quadrature over x, which is standard normal."""
    x, weights = np.polynomial.hermite_e.hermegauss(40)
    laws = (law(model, x, arm, responses, shifts) for arm in (0, 1))
    without, treated = (
        np.average(e * mu + (1 - e) * star, weights=weights) for e, mu, star in laws
    )
    return np.log(treated / without) if model is mrt.DREMEE else treated - without


def trial(model, shape, responses, shifts, rng):
    """Half of x's variance is between participants. Only the observed outcomes need be drawn."""
    who = np.repeat(np.arange(shape[0]), shape[1])
    x = (rng.normal(size=shape[0])[who] + rng.normal(size=len(who))) / np.sqrt(2)
    p = np.where(rng.random(len(who)) < 0.5, 0.4, 0.6)
    arm = (rng.random(len(who)) < p) * 1
    response, mean, _ = law(model, x, arm, responses, shifts)
    y = rng.random(len(who)) < mean if model is mrt.DREMEE else rng.normal(mean)
    y = np.where(rng.random(len(who)) < response, y, np.nan)
    return pd.DataFrame({"id": who, "x": x, "p": p, "A": arm, "Y": y})


def coverage(reps, names=tuple(DESIGNS)):
    """Per design, at the true shift: the bias, and the % of intervals that cover and of doubts."""
    rows = []
    for name in names:
        model, _, responses, shifts = DESIGNS[name]
        true = truth(model, responses, shifts)
        for rng in np.random.default_rng(list(DESIGNS).index(name)).spawn(reps):
            data, by_arm = trial(*DESIGNS[name], rng), dict(enumerate(shifts))
            with collected_warnings():
                built = model.from_formula("Y ~ x", data, missing_shift=by_arm, **TRIAL)
            estimate, *limits = (
                built.fit(cov_type="satterthwaite")
                .effects()
                .iloc[0][["estimate", "ci_lower", "ci_upper"]]
            )
            covers = limits[0] < true < limits[1]
            alarm = any(doubt.code == "response-rand-prob" for doubt in built.doubts)
            rows.append([name, true, estimate - true, 100 * covers, 100 * alarm])
    table = pd.DataFrame(rows, columns=["design", "truth", "bias", "coverage", "rand_prob_doubts"])
    groups = table.groupby("design", sort=False)
    return groups.mean().assign(bias_mcse=groups.bias.sem())


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.studies.missing_shift")
    parser.add_argument("--reps", type=int, default=1000, help="simulated trials of each design")
    print(coverage(parser.parse_args().reps).round(3).to_string())


if __name__ == "__main__":
    main()
