"""False alarms and coverage, option by option, of the methods that no formula can check.

Run ``python -m tests.studies.under_options``, with the names of some options to run only those.
In every trial the effect is the same for all participants and at every value of the moderators.
"""

import argparse
import gc
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import mrtbinary as mrt
from mrtbinary.errors import collected_warnings
from mrtbinary.simulation.generators import long_format
from tests.studies.trust import print_row

SHAPE = 40, 60  # participants, decision points
RISK, RATIO, IMPUTATIONS = 0.2, 1.5, 3


@dataclass(frozen=True)
class Option:
    keywords: dict = field(default_factory=dict)  # for from_formula
    cov_type: str = "bias_reduced"
    model: type = mrt.EMEE

    @property
    def delta(self):
        return self.keywords.get("delta", 1)

    @property
    def truth(self):
        """The log relative risk of an event in the window, with no treatment after the first."""
        none_later = (1 - RISK) ** (self.delta - 1)
        return np.log((1 - (1 - RISK * RATIO) * none_later) / (1 - (1 - RISK) * none_later))


WINDOW = {"delta": 3, "subset": "whole"}
OPTIONS = {
    "none": Option(),
    "availability": Option({"availability": "available"}),
    "subset": Option({"subset": "x"}),
    "weights": Option({"weights": "weight"}),
    "clusters": Option({"clusters": "site"}),
    "arms": Option({"treatment": "arm", "rand_prob": {1: 0.25, 2: 0.25}}),
    "windows": Option(WINDOW),
    "event": Option({**WINDOW, "event": "event"}),
    "numerator": Option({"rand_prob": "p", "numerator_prob": "numerator"}),
    "missing-drop": Option({"missing": "drop"}),
    "missing-model": Option({"missing": "model"}, model=mrt.DREMEE),
    "count": Option({"outcome_type": "count"}),
    "satterthwaite": Option(cov_type="satterthwaite"),
    "robust": Option(cov_type="robust"),
}


def generate(option, rng):
    """x and the participant set the risk, except with windows, whose effect would follow it."""
    given, (n, times) = option.keywords, SHAPE
    x, draw = rng.random(SHAPE) < 0.6, rng.random(SHAPE)
    p = 0.3 + 0.4 * x if "numerator_prob" in given else np.array(0.5)
    available = rng.random(SHAPE) < (0.7 if "availability" in given else 1)
    treated = available & (draw < p)
    site = np.arange(n)[:, None] // 2
    level = rng.uniform(0.7, 1.3, n)[site] * rng.uniform(0.7, 1.3, (n, 1)) * (0.7 + 0.5 * x)
    mean = RISK * (level if option.delta == 1 else 1) * RATIO**treated
    return long_format(
        x=x,
        z=rng.uniform(-1, 1, SHAPE),
        place=rng.integers(3, size=SHAPE),
        p=p,
        numerator=np.linspace(0.4, 0.6, times),
        available=available,
        A=treated,
        arm=treated * (1 + (draw < p / 2)),
        site=site,
        weight=rng.lognormal(0, 0.4, (n, 1)) * rng.lognormal(0, 0.4, SHAPE),
        whole=np.arange(times) <= times - option.delta,
        seen=rng.random(SHAPE) < (0.6 + 0.25 * x if "missing" in given else 1),
        event=rng.poisson(5 * mean) if "outcome_type" in given else rng.random(SHAPE) < mean,
    )


def with_outcome(data, option):
    events = data.event.to_numpy().reshape(SHAPE)
    ahead = np.max([np.roll(events, -step, axis=1) for step in range(option.delta)], axis=0)
    return data.assign(Y=np.where(data.seen, ahead.ravel(), np.nan))


def imputed(data, lost, rng):
    """The lost events, by the approximate Bayesian bootstrap within each arm and value of x."""
    events, cells = data.event.to_numpy().copy(), (2 * data.arm + data.x).to_numpy()
    for cell in np.unique(cells):
        donors, wanted = events[(cells == cell) & ~lost], (cells == cell) & lost
        events[wanted] = rng.choice(rng.choice(donors, len(donors)), wanted.sum())
    return data.assign(event=events)


def covers(table, truth):
    return (table.ci_lower <= truth) & (truth <= table.ci_upper)


def replicate(option, rng):
    data, formula = (
        generate(option, rng),
        "Y ~ 1" if option.keywords.get("subset") == "x" else "Y ~ x",
    )
    keywords = {"treatment": "A", "groups": "id", "time": "time", "rand_prob": 0.5}
    keywords |= option.keywords
    screening = mrt.screen_moderators(
        formula,
        with_outcome(data, option),
        ["z", "C(place)"],
        model=option.model,
        cov_type=option.cov_type,
        **keywords,
    )
    result = screening.results["z"]
    band = result.effects({"z": np.linspace(-1, 1, 5)}, simultaneous=True)
    try:
        differ = result.heterogeneity().p_value < 0.05
    except mrt.DataError:
        differ = np.nan
    lost = rng.random(len(data)) < 0.25
    completed = (with_outcome(imputed(data, lost, rng), option) for _ in range(IMPUTATIONS))
    pooled = mrt.pool(
        option.model.from_formula(formula, each, **keywords).fit(cov_type=option.cov_type)
        for each in completed
    )
    return {
        "heterogeneity_alarms": differ,
        "screening_alarms": (screening.to_frame().p_adjusted < 0.05).any(),
        "band_covers": covers(band, option.truth).all(),
        "pool_covers": covers(pooled.effects(), option.truth).iloc[0],
    }


def measure(name, reps):
    """Each method's percentage, NaN where it refuses the option, and its Monte Carlo error."""
    streams = np.random.default_rng(list(OPTIONS).index(name)).spawn(reps)
    with collected_warnings():  # thousands of fits draw the odd false alarm
        found = pd.DataFrame([replicate(OPTIONS[name], rng) for rng in streams], dtype=float)
    return 100 * found.agg(["mean", "sem"]).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.studies.under_options")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(OPTIONS)}; by default all")
    parser.add_argument("--reps", type=int, default=200, help="simulated trials for each option")
    given = parser.parse_args()
    if unknown := set(given.names) - set(OPTIONS):
        parser.error(f"there is no option named {', '.join(unknown)}")
    gc.freeze()  # statsmodels' multipletests collects garbage at each call, which halves the speed
    for name in given.names or OPTIONS:
        print_row(name, measure(name, given.reps))
