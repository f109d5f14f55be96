"""Each model on one large simulated trial, against the effects of setting a treatment by hand.

The literal implementation shares our equations, so it cannot show that one is wrong. This can: the
truth comes from running the same participants again with one treatment changed. The probability
follows a wave in the history x, which the controls hold only as a straight line.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import mrtbinary as mrt

PARTICIPANTS, POINTS = 40_000, 5
TRIAL = {"treatment": "A", "groups": "id", "rand_prob": "p", "availability": "avail", "time": "t"}


@cache
def draws():
    rng, shape = np.random.default_rng(0), (POINTS, 4, PARTICIPANTS)
    return rng.normal(size=shape), rng.random(shape)


def follow(treatments=None, mediator_as_untreated=None):
    """Each column as (points, participants). ``treatments`` sets some, where they are available."""
    x = a = m = np.zeros(PARTICIPANTS)
    points = []
    for t, (normal, uniform) in enumerate(zip(*draws(), strict=True)):
        x, last, home = 0.3 * x + 0.3 * m + 1.5 * normal[0], a, (normal[1] > 0) * 1
        wave, avail = np.sin(x), uniform[0] < 0.9 - 0.2 * last
        p = expit(1.2 * wave - 0.6 * last)
        a = avail * (treatments or {}).get(t, uniform[1] < p) * 1
        m = 0.7 * a * (t != mediator_as_untreated) + 0.6 * wave + normal[2]
        risk = np.exp(-1.6 + 0.4 * wave + 0.3 * last + a * (0.3 + 0.3 * home))
        points.append(
            {
                **{"x": x, "last": last, "home": home, "avail": avail, "p": p, "A": a, "M": m},
                "event": (uniform[2] < risk) * 1,
                "steps": wave + 0.5 * last + a * (0.6 + 0.5 * wave) + normal[3],
                "reported": uniform[3] < expit(0.3 + 0.3 * x + 0.5 * a + home),
                "gain": 0.5 * m + 0.6 * wave + 0.4 * a,
            }
        )
    world = {name: np.array([point[name] for point in points]) for name in points[0]}
    world["score"] = np.tile(world["gain"].sum(axis=0), (POINTS, 1))
    world["quit"] = (world["score"] > 2) * 1
    world["either"] = np.maximum(world["event"], np.vstack([world["event"][1:], 0 * a]))
    return world


@cache
def trial():
    data = pd.DataFrame({name: values.ravel() for name, values in follow().items()})
    data["t"], data["id"] = np.divmod(data.index, PARTICIPANTS)
    return data.assign(some_steps=data.steps.where(data.reported))


@cache
def potential(outcome, treat, among="avail", withhold_next=False, crossed=False):
    """The outcome's mean over decision points, with each one's treatment set in turn."""
    values = []
    for t in range(POINTS):
        treatments = {t: treat, t + 1: 0} if withhold_next else {t: treat}
        values.append(follow(treatments, t if crossed else None)[outcome][t])
    return np.concatenate(values)[trial().eval(among)].mean()


def difference(outcome, **how):
    return potential(outcome, 1, **how) - potential(outcome, 0, **how)


def log_ratio(outcome, **how):
    return np.log(potential(outcome, 1, **how) / potential(outcome, 0, **how))


def by_home(effect, outcome):
    return [effect(outcome, among=f"avail and home == {home}") for home in (0, 1)]


def split():
    crossed = potential("score", 1, **EVERY_ROW, crossed=True)
    untreated, treated = (potential("score", treat, **EVERY_ROW) for treat in (0, 1))
    return [crossed - untreated, treated - crossed]


EVERY_ROW, NEXT_WITHHELD = {"among": "t >= 0"}, {"withhold_next": True}
HOME = {"moderator_formula": "0 + C(home)"}
CASES = {
    "EMEE": ("event", {}, lambda: log_ratio("event")),
    "EMEE window": ("either", {"delta": 2}, lambda: log_ratio("either", **NEXT_WITHHELD)),
    "ECE": ("event", HOME, lambda: by_home(log_ratio, "event")),
    "WCLS": ("steps", {}, lambda: difference("steps")),
    "DREMEE": ("event", HOME, lambda: by_home(log_ratio, "event")),
    "DREMEE window": ("either", {"delta": 2}, lambda: log_ratio("either", **NEXT_WITHHELD)),
    "DRWCLS": ("steps", {}, lambda: difference("steps")),
    "DRWCLS missing": (
        "some_steps",
        {**HOME, "missing": "model"},
        lambda: by_home(difference, "steps"),
    ),
    "DCEE": ("score", {}, lambda: difference("score", **EVERY_ROW)),
    "DCEE ratio": ("quit", {"scale": "ratio"}, lambda: log_ratio("quit", **EVERY_ROW)),
    "MCEE": ("score", {"mediator_formula": "M"}, split),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_estimate_is_the_true_effect(case):
    outcome, options, effects = CASES[case]
    model, truth = getattr(mrt, case.split()[0]), np.atleast_1d(effects())
    controls = "x + last + home" if "missing" in options else "x + last"  # home drives reporting
    result = model.from_formula(f"{outcome} ~ {controls}", trial(), **TRIAL, **options).fit()
    estimate, std_err = (x.to_numpy()[-len(truth) :] for x in (result.params, result.bse))
    assert (np.abs(estimate - truth) < 3 * std_err).all()
    assert (std_err < 0.05 * truth).all()  # or a wrong equation could hide in the noise
