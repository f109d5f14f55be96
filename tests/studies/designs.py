"""Simulated trials whose true effects are derived here, and the estimators tried on each."""

from functools import partial

import numpy as np
from scipy import integrate, special
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import HistGradientBoostingClassifier

import mrtbinary as mrt
from mrtbinary.simulation import run_study
from mrtbinary.simulation.generators import long_format

SHAPE = 50, 30  # participants, decision points


def estimator(model, formula, **options):
    shared = {"treatment": "A", "groups": "id", "rand_prob": 0.4, **options}
    return lambda data: model.from_formula(formula, data, **shared).fit()


def windows(**options):
    """Each treatment triples the risk of an event at its own decision point."""

    def generate(rng):
        shape = SHAPE[0], SHAPE[1] + 2
        z, a = rng.random(shape) < 0.5, rng.random(shape) < 0.4
        data = long_format(Z=z, A=a, R=rng.random(shape) < (0.1 + 0.1 * z) * (1 + 2 * a))
        data["Y"] = mrt.window_outcome(data, "R", groups="id", time="time", delta=3)
        return data.assign(whole=data.time <= SHAPE[1])

    emee = partial(estimator, mrt.EMEE, "Y ~ Z", time="time", subset="whole")
    estimators = {
        "unweighted": emee(),
        "weighted": emee(delta=3),
        "per-decision": emee(delta=3, event="R"),
    }
    # The mean risks are 0.15 and 0.45, and the excursion treats at neither later point.
    truth = np.log((1 - 0.55 * 0.85**2) / (1 - 0.85**3))
    return run_study(generate, estimators, {"A": truth}, **options)


def arms(**options):
    """Probabilities that follow a covariate, participants who differ, and wrong controls."""

    def generate(rng):
        z, draw = rng.uniform(-1, 1, SHAPE), rng.random(SHAPE)
        p_tip, on = 0.3 + 0.1 * z, rng.random(SHAPE) < 0.8
        tip, prompt = on & (draw < p_tip), on & (draw > 0.75)
        risk = rng.uniform(0.5, 1.5, (SHAPE[0], 1)) * (0.15 + 0.25 * z**2)
        y = rng.random(SHAPE) < risk * np.exp(0.2 * tip + 0.4 * prompt)
        data = long_format(Z=z, p_tip=p_tip, on=on, A=tip + 2 * prompt, Y=y)
        return data.assign(A=data.A.map({0: "none", 1: "tip", 2: "prompt"}))

    chances = {"tip": "p_tip", "prompt": 0.25}
    emee = estimator(mrt.EMEE, "Y ~ Z", rand_prob=chances, availability="on")
    return run_study(generate, {"EMEE": emee}, {"A[T.tip]": 0.2, "A[T.prompt]": 0.4}, **options)


def boosting(**options):
    """A baseline risk that waves with Z and steps with |X|; no line follows either."""

    def generate(rng):
        z, x, a = rng.uniform(-1, 1, SHAPE), rng.uniform(-1, 1, SHAPE), rng.random(SHAPE) < 0.4
        risk = 0.8 * special.expit(3 * np.cos(6 * z) + 2 * (abs(x) > 0.5) - 1)
        return long_format(Z=z, X=x, A=a, Y=rng.random(SHAPE) < risk * np.exp(0.2 * a))

    learner = HistGradientBoostingClassifier(max_iter=40, max_depth=3)
    estimators = {
        "EMEE": estimator(mrt.EMEE, "Y ~ Z + X"),
        "DREMEE": estimator(mrt.DREMEE, "Y ~ Z + X", learner=learner),
    }
    return run_study(generate, estimators, {"A": 0.2}, **options)


def missing(**options):
    """High Z raises the risk and the effect, and makes a response likelier, most if treated."""

    def risk(z, a):
        return special.expit(-0.8 + z + a * (0.5 + 1.5 * z))

    def generate(rng):
        z, a = rng.uniform(-1, 1, SHAPE), rng.random(SHAPE) < 0.4
        y = rng.random(SHAPE) < risk(z, a)
        seen = rng.random(SHAPE) < special.expit(0.8 + z * (0.5 + 1.5 * a))
        return long_format(Z=z, A=a, Y=np.where(seen, y, np.nan))

    wrong = DummyClassifier()  # ignores Z
    modelled = partial(estimator, mrt.DREMEE, "Y ~ Z", missing="model")
    estimators = {
        "rows dropped": estimator(mrt.EMEE, "Y ~ Z", missing="drop"),
        "both models right": modelled(),
        "outcome model wrong": modelled(learner=wrong),
        "response model wrong": modelled(response_learner=wrong),
        "both models wrong": modelled(learner=wrong, response_learner=wrong),
    }
    untreated, treated = (integrate.quad(risk, -1, 1, (a,))[0] for a in (0, 1))
    return run_study(generate, estimators, {"A": np.log(treated / untreated)}, **options)
