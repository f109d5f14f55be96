"""Designs that strain one assumption of the learned estimators each. All are simulated.

Run with: python -m tests.studies.learned_designs [study ...]
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit

import mrtbinary as mrt

TRIAL = {"treatment": "A", "groups": "id", "rand_prob": "p", "time": "t"}


def schedule(n, points, rng, p=0.5):
    rows = np.arange(n * points)
    data = pd.DataFrame({"id": rows // points, "t": rows % points, "p": p})
    return data.assign(A=(rng.random(len(data)) < p) * 1, x=rng.normal(size=len(data)))


def final(data, gain, rng, noise=1.0):
    own = rng.normal(0, noise, data.id.max() + 1)[data.id]
    return data.assign(score=gain.groupby(data.id).transform("sum") + own)


def probability_on_a_curve(n, rng):
    """The probability, the mediator and the score share a wave in x. The indirect effect is 0.3."""
    x = rng.normal(0, 1.5, 6 * n)
    data = schedule(n, 6, rng, expit(0.8 * np.sin(x))).assign(x=x)
    data["M"] = 0.6 * (data.A + np.sin(x)) + rng.normal(size=len(x))
    return final(data, 0.5 * data.M + 0.1 * data.A + 0.6 * np.sin(x), rng)


def probability_after_treatment(n, rng):
    """A treatment makes the next less likely, and is no control. The indirect effect is 0.1."""
    p, treated = np.full((n, 6), 0.8), np.zeros((n, 6), int)
    for t in range(6):
        p[:, t] -= 0.6 * treated[:, t - 1]  # at first, the last column is still 0
        treated[:, t] = rng.random(n) < p[:, t]
    data = schedule(n, 6, rng).assign(p=p.ravel(), A=treated.ravel())
    data["M"] = 0.5 * data.A + 0.3 * data.x + rng.normal(size=len(data))
    return final(data, 0.2 * data.M + 0.3 * data.A + 0.1 * data.x, rng)


def minutes_of_use(n, rng, benefit=np.log1p):
    """The treatment only makes use more likely, so there is no direct effect."""
    data = schedule(n, 10, rng)
    data["M"] = (rng.random(len(data)) < 0.2 + 0.4 * data.A) * rng.lognormal(1.5, 1, len(data))
    return final(data, benefit(data.M), rng)


def next_one_withheld(n, rng, p=0.5):
    """``kept`` is 1 if no treatment follows. The effect is then 0.5, and 0.8 at home."""
    data = schedule(n, 10, rng, p)
    later, data["home"] = data.groupby("id").A.shift(-1), rng.integers(2, size=len(data))
    data["Y"] = data.x + data.A * (0.5 + 0.3 * data.home) + later + rng.normal(size=len(data))
    data["event"] = (rng.random(len(data)) < 0.2 * np.exp(0.3 * data.A + 0.2 * later)) * 1
    return data.assign(kept=1 - later).dropna()


def reported_at_home(n, rng, away=0.3):
    """Outcomes are reported 9 times in 10 at home. The effect is 0.5, and 1 at home."""
    data = schedule(n, 30, rng)
    data["home"] = rng.integers(2, size=len(data))
    outcome = data.A * (0.5 + 0.5 * data.home) + rng.normal(size=len(data))
    return data.assign(Y=outcome.where(rng.random(len(data)) < np.where(data.home, 0.9, away)))


def gaps_at_one_site(n, rng, lost=0.7):
    """The control is often missing at a site with a twentieth of the participants."""
    data = schedule(n, 10, rng)
    data["site"] = np.where(data.id < n / 20, "small", "large")
    data["avail"] = rng.random(len(data)) < 0.8
    data["A"] *= data.avail
    data["x"] = data.x.mask((data.site == "small") & (rng.random(len(data)) < lost))
    return final(data, 1.0 * data.A, rng)


def mediated(data, mediator="M"):
    return mrt.MCEE.from_formula("score ~ x", data, mediator_formula=mediator, **TRIAL)


def by_home(data, formula="Y ~ x", **options):
    return mrt.DRWCLS.from_formula(formula, data, moderator_formula="home", **TRIAL, **options)


def by_site(data):
    options = {"moderator_formula": "0 + site", "availability": "avail", "missing": "drop"}
    return mrt.DCEE.from_formula("score ~ x", data, **TRIAL, **options)


def measure(simulate, n, build, name, truth, reps):
    """One coefficient's mean and coverage, and the share of trials with a warning."""
    rows = []
    for rng in np.random.default_rng(n).spawn(reps):
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always", mrt.DesignWarning)
            result = build(simulate(n, rng)).fit(cov_type="satterthwaite")
        low, high = result.conf_int().loc[name]
        rows.append([result.params[name], low < truth < high, bool(raised)])
    estimate, coverage, doubted = np.transpose(rows)
    return pd.Series(
        {
            "truth": truth,
            "mean": estimate.mean(),
            "mcse": estimate.std(ddof=1) / np.sqrt(reps),
            "coverage": coverage.mean(),
            "doubted": doubted.mean(),
            "trials": reps,
        }
    )


DIRECT, INDIRECT = "A[direct]", "A[indirect]"
straight = partial(minutes_of_use, benefit=lambda minutes: 0.1 * minutes)
logged, spline = (partial(mediated, mediator=x) for x in ("np.log1p(M)", "cr(M, df=4)"))
modelled = partial(by_home, missing="model")
STUDIES = {
    "curved-probability": (probability_on_a_curve, 5000, mediated, INDIRECT, 0.3, 100),
    "last-treatment": (probability_after_treatment, 5000, mediated, INDIRECT, 0.1, 100),
    "curve-missed": (minutes_of_use, 500, mediated, DIRECT, 0, 200),
    "curve-missed-100": (minutes_of_use, 100, mediated, DIRECT, 0, 200),
    "curve-logged": (minutes_of_use, 500, logged, DIRECT, 0, 200),
    "curve-spline": (minutes_of_use, 500, spline, DIRECT, 0, 200),
    "no-curve": (straight, 500, mediated, DIRECT, 0, 400),
    "no-curve-40": (straight, 40, mediated, DIRECT, 0, 400),
    "weights": (next_one_withheld, 30, partial(by_home, excursion_weights="kept"), "A", 0.5, 400),
    "response-missed": (reported_at_home, 30, modelled, "A", 0.5, 400),
    "response": (reported_at_home, 30, partial(modelled, formula="Y ~ x + home"), "A", 0.5, 400),
    "site": (gaps_at_one_site, 1000, by_site, "A:site[small]", 0.8, 100),
}


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.studies.learned_designs")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(STUDIES)}; the default is all")
    table = {name: measure(*STUDIES[name]) for name in parser.parse_args().names or STUDIES}
    print(pd.DataFrame(table).T.round(4).to_string())


if __name__ == "__main__":
    main()
