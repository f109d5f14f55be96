"""Personal effects and the warm-start policy."""

import itertools

import joblib
import numpy as np
import pandas as pd

import mrtbinary as mrt
from mrtbinary.errors import collected_warnings
from mrtbinary.simulation.generators import long_format

EFFECT = 0.15
DESIGNS = {
    "No differences": {},
    "Risk of 5%": {"risk": 0.05},
    "Heavy attrition": {"attrition": 1.0},
    "Serial dependence": {"carry_over": 0.8},
    "The same, with a lagged control": {"carry_over": 0.8, "controls": "lagged"},
    "The same, with attrition too": {"carry_over": 0.8, "controls": "lagged", "attrition": 1.0},
    "Probability of 0.2": {"prob": 0.2},
    "Windows of 2": {"risk": 0.15, "delta": 2, "uneven": 0, "effect": 0},
    "SD of 0.15": {"sd": 0.15, "uneven": 0},
    "SD of 0.3": {"sd": 0.3, "uneven": 0},
}


def trial(rng, sd=0, risk=0.3, prob=0.5, attrition=0, carry_over=0, uneven=0.5, effect=EFFECT):
    """45 participants by 112 decision points, and each one's true log relative risk.

    Their risks differ by a factor of 1 +- ``uneven``. An event raises the next risk by
    ``carry_over`` on the log scale.
    """
    n, times = 45, 112
    effects, level = rng.normal(effect, sd, n), risk * rng.uniform(1 - uneven, 1 + uneven, n)
    a, y = rng.random((n, times)) < prob, np.zeros((n, times), dtype=bool)
    for t in range(times):
        earlier = carry_over * (y[:, t - 1] - 0.4)
        y[:, t] = rng.random(n) < level * np.exp(earlier + a[:, t] * effects)
    last = times * rng.lognormal(-attrition, attrition, (n, 1))
    return long_format(A=a, Y=y, last=np.maximum(last, 5)).query("time <= last"), effects


def _personal(options, rng):
    options = dict(options)
    delta, controls = options.pop("delta", 1), options.pop("controls", "1")
    data, effects = trial(rng, **options)
    data = data.assign(lagged=mrt.lag(data, "Y", groups="id", time="time", fill=0))
    data = data.assign(Y=mrt.window_outcome(data, "Y", groups="id", time="time", delta=delta))
    keywords = {"treatment": "A", "groups": "id", "time": "time", "delta": delta}
    keywords["rand_prob"] = options.get("prob", 0.5)
    with collected_warnings():
        model = mrt.EMEE.from_formula(f"Y ~ {controls}", data, **keywords)
    result = model.fit()
    found = result.heterogeneity()
    people, (low, high) = found.by_participant, found.sd_interval
    return {
        "rejects": found.p_value < 0.05,
        "sd": found.sd,
        "sd_covered": low <= options.get("sd", 0) <= high,
        "personal_covered": ((people.ci_lower <= effects) & (effects <= people.ci_upper)).mean(),
        "mse": ((people.estimate - effects) ** 2).mean(),
        "mse_raw": ((people.raw - effects) ** 2).mean(),
        "mse_pooled": ((result.params["A"] - effects) ** 2).mean(),
    }


def _means(replicate, reps, n_jobs, *arguments):
    streams = np.random.default_rng(0).spawn(reps)
    tasks = (joblib.delayed(replicate)(*arguments, stream) for stream in streams)
    return pd.DataFrame(joblib.Parallel(n_jobs)(tasks), dtype=float).agg(["mean", "sem"])


def heterogeneity(reps, n_jobs=None, names=DESIGNS):
    rows = {name: _means(_personal, reps, n_jobs, DESIGNS[name]).loc["mean"] for name in names}
    return pd.DataFrame(rows).T


def window_fit(rng, risk, prob, delta, event=False, ratio=1.3, sd=0, shape=(40, 150)):
    """A treatment multiplies the risk at its own decision point by ``ratio``, on average."""
    treated = rng.random(shape) < prob
    personal = ratio * rng.lognormal(-(sd**2) / 2, sd, (shape[0], 1))
    data = long_format(A=treated, e=rng.random(shape) < risk * personal**treated)
    keywords = {"groups": "id", "time": "time", "delta": delta}
    with collected_warnings():
        data = data.assign(Y=mrt.window_outcome(data, "e", **keywords))
        keywords |= {"event": "e"} if event else {}
        return mrt.EMEE.from_formula("Y ~ 1", data, treatment="A", rand_prob=prob, **keywords).fit()


def _alarm(options, rng):
    try:
        result = window_fit(rng, **options)
    except mrt.DataError:  # the rare arm may have no event at all
        return {"rejects": np.nan}
    return {"rejects": result.heterogeneity().p_value < 0.05}


WINDOWS = {
    (risk, prob, delta, event): {"risk": risk, "prob": prob, "delta": delta, "event": event}
    for risk, prob in itertools.product([0.02, 0.25], [0.2, 0.5])
    for delta, event in [(1, False), *itertools.product([2, 4], [False, True])]
}
WINDOWS |= {
    "A rare arm": {"risk": 0.02, "prob": 0.1, "delta": 1, "ratio": 0.6},
    "A short trial": {"risk": 0.25, "prob": 0.2, "delta": 4, "ratio": 2.5, "shape": (60, 30)},
    "SD of 0.5": {"risk": 0.15, "prob": 0.5, "delta": 2, "event": True, "sd": 0.5},
    "A rare arm, SD of 0.8": {"risk": 0.015, "prob": 0.88, "delta": 1, "ratio": 3, "sd": 0.8},
}


def false_alarms(reps, n_jobs=None, names=WINDOWS):
    """By risk, probability, window and ``event``. Designs with an SD have personal effects."""
    rows = {str(name): _means(_alarm, reps, n_jobs, WINDOWS[name]).rejects for name in names}
    return pd.DataFrame(rows).T


def _risk(z, a):
    """The treatment helps where Z is above -0.25, and harms below."""
    return (0.25 + 0.1 * z**2) * np.exp(a * (0.1 + 0.4 * z))


def _policy(rng):
    z, a = rng.uniform(-1, 1, (45, 112)), rng.random((45, 112)) < 0.5
    data = long_format(Z=z, A=a, Y=rng.random(z.shape) < _risk(z, a))
    keywords = {"treatment": "A", "groups": "id", "rand_prob": 0.5, "moderator_formula": "Z"}
    with collected_warnings():
        result = mrt.EMEE.from_formula("Y ~ Z", data, **keywords).fit()
    grid = np.linspace(-1, 1, 401)
    chances = result.policy({"Z": grid}).to_numpy()

    def value(p):  # the next trial's true event rate
        return np.mean(p * _risk(grid, 1) + (1 - p) * _risk(grid, 0))

    return {
        "budget": chances.mean(),
        "policy": value(chances),
        "constant": value(chances.mean()),
        "best_in_bounds": value(np.where(grid > -0.25, 0.9, 0.1)),
        "wins": value(chances) > value(chances.mean()),
    }


def policy(reps, n_jobs=None):
    return _means(_policy, reps, n_jobs)
