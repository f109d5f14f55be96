"""Other outcomes, weights, clusters and DREMEE's options. Every control model here is wrong."""

from functools import partial

import numpy as np
from scipy import special

import mrtbinary as mrt
from mrtbinary.simulation import run_study
from mrtbinary.simulation.generators import long_format

SHAPE = 50, 40  # participants, decision points


def estimator(model, formula="Y ~ Z", **options):
    shared = {"treatment": "A", "groups": "id", "rand_prob": "p", **options}
    return lambda data: model.from_formula(formula, data, **shared).fit(cov_type="satterthwaite")


def draw(rng, shape=SHAPE):
    """A covariate, a probability that follows it, the treatment, and a baseline no line fits."""
    z = rng.uniform(-1, 1, shape)
    p = 0.4 + 0.15 * z
    baseline = rng.uniform(0.5, 1.5, (shape[0], 1)) * (0.15 + 0.2 * z**2)
    return z, p, rng.random(shape) < p, baseline


def personal(rng, n=SHAPE[0]):
    """A factor on each participant's effect, which averages 1."""
    return rng.uniform(0.6, 1.4, (n, 1))


def minutes(**options):
    """Skewed minutes; the effect is 2 + Z."""

    def generate(rng):
        z, p, a, baseline = draw(rng)
        mean = 60 * baseline + a * (2 + z) * personal(rng)
        return long_format(Z=z, p=p, A=a, Y=rng.gamma(1.5, mean / 1.5))

    wcls = estimator(mrt.WCLS, moderator_formula="Z")
    return run_study(generate, {"WCLS": wcls}, {"A": 2, "A:Z": 1}, **options)


def risk_difference(**options):
    def generate(rng):
        z, p, a, baseline = draw(rng)
        y = rng.random(SHAPE) < baseline + a * 0.08 * personal(rng)
        return long_format(Z=z, p=p, A=a, Y=y)

    return run_study(generate, {"WCLS": estimator(mrt.WCLS)}, {"A": 0.08}, **options)


def counts(**options):
    """Six in ten rows are zero whatever is sent; the rest are overdispersed."""

    def generate(rng):
        z, p, a, baseline = draw(rng)
        mean = 15 * baseline * np.where(a, np.exp(0.3) * personal(rng), 1)
        y = (rng.random(SHAPE) < 0.4) * rng.poisson(rng.gamma(2, mean / 2))
        return long_format(Z=z, p=p, A=a, Y=y)

    emee = estimator(mrt.EMEE, outcome_type="count")
    return run_study(generate, {"EMEE": emee}, {"A": 0.3}, **options)


def weights(**options):
    """Half the population has a relative risk of 1.6 and half of 1; the sample has 20% and 80%."""

    def generate(rng):
        z, p, a, baseline = draw(rng)
        responsive = np.arange(SHAPE[0])[:, None] < SHAPE[0] // 5
        y = rng.random(SHAPE) < baseline * np.where(a & responsive, 1.6, 1)
        return long_format(Z=z, p=p, A=a, Y=y, w=np.where(responsive, 2.5, 0.625))

    estimators = {"unweighted": estimator(mrt.EMEE), "weighted": estimator(mrt.EMEE, weights="w")}
    return run_study(generate, estimators, {"A": np.log(1.3)}, **options)


def clusters(**options):
    """Fifteen clinics of 2 to 10 participants, who share their clinic's effect."""
    sizes = np.tile([2, 4, 6, 8, 10], 3)
    clinic = np.repeat(np.arange(len(sizes)), sizes)[:, None]
    shape = len(clinic), SHAPE[1]

    def generate(rng):
        z, p, a, baseline = draw(rng, shape)
        effect = np.exp(0.2) * rng.uniform(0.5, 1.5, len(sizes))[clinic]
        y = rng.random(shape) < baseline * np.where(a, effect, 1)
        return long_format(Z=z, p=p, A=a, Y=y, clinic=clinic, share=1 / sizes[clinic])

    estimators = {
        "ignored": estimator(mrt.EMEE),
        "clustered": estimator(mrt.EMEE, clusters="clinic"),
        "equal say": estimator(mrt.EMEE, clusters="clinic", weights="share"),
    }
    return run_study(generate, estimators, {"A": 0.2}, **options)


def missing_with_arms(**options):
    """High Z raises the effects, and makes a response likelier under treatment."""

    def generate(rng):
        z, _, _, baseline = draw(rng)
        arm = rng.choice(3, SHAPE, p=[0.4, 0.3, 0.3])
        # The baseline is even in Z, so the factor 1 + 0.5 Z averages 1.
        effect = np.where(arm > 0, np.exp(0.1 * arm) * (1 + 0.5 * z), 1)
        y = rng.random(SHAPE) < baseline * effect
        seen = rng.random(SHAPE) < special.expit(1 + 1.5 * z * (arm > 0))
        return long_format(Z=z, A=arm, Y=np.where(seen, y, np.nan))

    arms = partial(estimator, rand_prob={1: 0.3, 2: 0.3})
    estimators = {
        "rows dropped": arms(mrt.EMEE, missing="drop"),
        "DREMEE": arms(mrt.DREMEE, missing="model"),
    }
    return run_study(generate, estimators, {"A[T.1]": 0.1, "A[T.2]": 0.2}, **options)


def missing_with_windows(**options):
    """A prompt at the next decision point raises both the risk and the chance of a response."""
    shape = SHAPE[0], SHAPE[1] + 1

    def generate(rng):
        z, p, a, baseline = draw(rng, shape)
        later = np.roll(a, -1, axis=1)
        risk = 0.7 * baseline * np.where(a, np.exp(0.3) * (1 + 0.5 * z), 1) * (1 + 0.3 * later)
        seen = rng.random(shape) < special.expit(0.3 + 1.5 * z * a + 2 * later)
        data = long_format(Z=z, p=p, A=a, Y=np.where(seen, rng.random(shape) < risk, np.nan))
        return data.assign(whole=data.time < shape[1])

    windows = partial(estimator, time="time", delta=2, subset="whole")
    estimators = {
        "rows dropped": windows(mrt.EMEE, missing="drop"),
        "DREMEE": windows(mrt.DREMEE, missing="model"),
    }
    return run_study(generate, estimators, {"A": 0.3}, **options)


STUDIES = [
    minutes,
    risk_difference,
    counts,
    weights,
    clusters,
    missing_with_arms,
    missing_with_windows,
]
