"""Does a trial sized from a pilot have the planned power, when its effect is not the pilot's?

Run as ``python -m tests.studies pilots``. Pilots are large, so that their own noise is small.
"""

from dataclasses import dataclass

import joblib
import numpy as np
import pandas as pd

import mrtbinary as mrt
from mrtbinary.errors import collected_warnings
from mrtbinary.simulation.generators import long_format

TIMES = 30


@dataclass(frozen=True)
class Pilot:
    """A treatment multiplies the risk at its own decision point by ``found``, or by ``wanted``."""

    risk: float
    found: float
    wanted: float
    prob: float | tuple = 0.5  # a pair: without and with x, which triples the risk
    delta: int = 1
    event: bool = False
    weights: bool = False
    count: bool = False
    model: type = mrt.EMEE

    def effect(self, ratio):
        """On the fit's scale, for a window with no treatment after the first decision point."""
        none_later = (1 - self.risk) ** (self.delta - 1)
        untreated, treated = 1 - (1 - self.risk * np.array([1, ratio])) * none_later
        return treated - untreated if self.model is mrt.WCLS else treated / untreated

    def fit(self, ratio, n, rng):
        shape, varies = (n, TIMES + self.delta - 1), isinstance(self.prob, tuple)
        x = rng.random(shape) < 0.5
        p = np.take(self.prob, x) if varies else np.full(shape, self.prob)
        treated = rng.random(shape) < p
        mean = self.risk * (0.5 + x if varies else 1) * ratio**treated
        if self.count:
            events = rng.poisson(mean * rng.gamma(2, 1 / 2, shape))
        else:
            events = rng.random(shape) < mean
        outcome = np.max([np.roll(events, -step, axis=1) for step in range(self.delta)], axis=0)
        weights = rng.lognormal(0, 0.6, shape) if self.weights else 1.0
        data = long_format(Y=outcome, e=events, A=treated, x=x, p=p, w=weights)
        keywords = {"treatment": "A", "groups": "id", "rand_prob": "p", "weights": "w"}
        if self.delta > 1:
            keywords |= {"time": "time", "delta": self.delta, "subset": data.time <= TIMES}
        keywords |= {"event": "e"} if self.event else {}
        keywords |= {"outcome_type": "count"} if self.count else {}
        with collected_warnings():
            return self.model.from_formula("Y ~ x" if varies else "Y ~ 1", data, **keywords).fit()


PILOTS = {
    "A smaller effect": Pilot(0.3, 1.5, 1.15),
    "A much smaller effect": Pilot(0.036, 3.5, 1.5, prob=0.6),
    "A protective effect": Pilot(0.2, 1.01, 0.7),
    "A probability of 0.3": Pilot(0.2, 2, 1.25, prob=0.3),
    "Probabilities that follow the risk": Pilot(0.15, 2, 1.3, prob=(0.7, 0.15)),
    "Weights": Pilot(0.2, 2, 1.25, weights=True),
    "Windows of 3": Pilot(0.1, 4, 2, delta=3),
    "Windows of 3, with event": Pilot(0.1, 4, 2, delta=3, event=True),
    "Windows of 2, a probability of 0.2": Pilot(0.08, 4, 1.7, prob=0.2, delta=2),
    "A risk difference": Pilot(0.1, 4, 1.4, model=mrt.WCLS),
    "A risk difference in windows of 3": Pilot(0.1, 5, 2, delta=3, model=mrt.WCLS),
    "Overdispersed counts": Pilot(0.4, 2.5, 1.2, count=True),
}


def _rejects(pilot, n, rng):
    return pilot.fit(pilot.wanted, n, rng).pvalues["A"] < 0.05


def pilots(reps, n_jobs=None):
    """The size for 80% power from a pilot of 20,000, and the share of such trials that reject."""
    rows = {}
    for seed, (name, pilot) in enumerate(PILOTS.items()):
        first, *streams = np.random.default_rng(seed).spawn(reps + 1)
        n = pilot.fit(pilot.found, 20_000, first).sample_size(pilot.effect(pilot.wanted))
        tasks = (joblib.delayed(_rejects)(pilot, n, stream) for stream in streams)
        rows[name] = n, np.mean(joblib.Parallel(n_jobs)(tasks))
    return pd.DataFrame(rows.values(), list(rows), ["participants", "power"])
