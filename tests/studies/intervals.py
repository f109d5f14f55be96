"""Coverage of the default and of Satterthwaite intervals, joint tests and bands, by design."""

from dataclasses import dataclass

import joblib
import numpy as np
import pandas as pd

import mrtbinary as mrt
from mrtbinary.errors import collected_warnings
from mrtbinary.simulation.generators import long_format

EFFECT, SLOPE = 0.2, 0.15
LEVELS, RESPONSES = (0.5, 1.5), (0.6, 1.4)  # uniform factors on a participant's risk and effect


@dataclass(frozen=True)
class Scenario:
    """The relative risk is exp(EFFECT + SLOPE x), times a personal factor that averages 1.

    x is a covariate, or marks a subgroup. The controls miss the participant's own level.
    """

    participants: int
    times: int
    risk: float = 0.22
    prob: float = 0.4
    subgroup: int = 0
    noise_controls: int = 0
    controls: str = "x"
    attrition: float = 0.0  # the SD of log follow-up
    arms: int = 1
    delta: int = 1
    model: type = mrt.EMEE

    def generate(self, rng):
        n = self.participants
        follow_up = np.ceil(self.times * rng.lognormal(0, self.attrition, (n, 1))).clip(2, 1000)
        shape = n, int(follow_up.max()) + self.delta - 1
        x = rng.uniform(-1, 1, shape)
        if self.subgroup:
            x = np.broadcast_to(np.arange(n)[:, None] < self.subgroup, shape)
        arm = rng.choice(
            self.arms + 1, shape, p=[1 - self.arms * self.prob] + [self.prob] * self.arms
        )
        level, response = (rng.uniform(*limits, (n, 1)) for limits in (LEVELS, RESPONSES))
        moderated = x if self.delta == 1 else 0
        risk = self.risk * level * np.exp(0.2 * moderated)
        risk = risk * np.where(arm > 0, response * np.exp(EFFECT + SLOPE * moderated), 1)
        noise = {f"n{j}": rng.normal(size=shape) for j in range(self.noise_controls)}
        data = long_format(x=x, A=arm, R=rng.random(shape) < risk, last=follow_up, **noise)
        data["Y"] = mrt.window_outcome(data, "R", groups="id", time="time", delta=self.delta)
        return data.assign(followed=data.time <= data["last"])

    def build(self, data):
        formula = " + ".join(
            [f"Y ~ {self.controls}", *(f"n{j}" for j in range(self.noise_controls))]
        )
        options = {"treatment": "A", "groups": "id", "subset": "followed", "moderator_formula": "x"}
        if self.delta > 1:
            options |= {"time": "time", "delta": self.delta}
        chances = self.prob if self.arms == 1 else dict.fromkeys([1, 2], self.prob)
        return self.model.from_formula(formula, data, rand_prob=chances, **options)

    def truth(self):
        if self.delta == 1:
            return np.array([EFFECT, SLOPE] * self.arms)
        # The treated risk is linear in the personal factor, which so averages out.
        risk = self.risk * np.linspace(*LEVELS, 20_001)
        later = (1 - risk) ** (self.delta - 1)
        treated, untreated = (np.mean(1 - (1 - risk * x) * later) for x in (np.exp(EFFECT), 1))
        return np.array([np.log(treated / untreated), 0])


SCENARIOS = {
    "30 x 30": Scenario(30, 30),
    "Subgroup of 3 in 30 x 100": Scenario(30, 100, subgroup=3),
    "Subgroup of 4 in 100 x 60": Scenario(100, 60, subgroup=4),
    "Heavy attrition, 30 participants": Scenario(30, 30, attrition=1.3),
    "12 x 60, 10 coefficients": Scenario(12, 60, noise_controls=6),
    "8 x 200, 14 coefficients": Scenario(8, 200, noise_controls=10),
    "25 x 30, a control for each day": Scenario(25, 30, controls="x + C(time)"),
    "Risk of 2%, 30 x 60": Scenario(30, 60, risk=0.02),
    "Probability of 0.05, 30 x 60": Scenario(30, 60, prob=0.05),
    "Windows of 3, 30 x 40": Scenario(30, 40, risk=0.12, delta=3),
    "Three arms, 30 x 40": Scenario(30, 40, prob=0.3, arms=2),
    "ECE, 20 x 40": Scenario(20, 40, model=mrt.ECE),
    "DREMEE, 20 x 40": Scenario(20, 40, model=mrt.DREMEE),
}


def _replicate(scenario, rng):
    """What one trial's intervals cover. A refused fit or test leaves its measures out."""
    truth, found = scenario.truth(), {}
    target = 1 if scenario.subgroup else 0  # the subgroup's difference, or the effect at x = 0
    grid = np.array([0, 1]) if scenario.subgroup else np.linspace(-1, 1, 11)
    curve = np.tile(truth[0] + truth[1] * grid, scenario.arms)
    for cov_type in ("satterthwaite", "bias_reduced"):
        try:
            with collected_warnings():
                if cov_type == "satterthwaite":
                    model = scenario.build(scenario.generate(rng))
                result = model.fit(cov_type=cov_type)
            row = result.effects().iloc[target]
            found[cov_type] = row.ci_lower <= truth[target] <= row.ci_upper
            if cov_type == "satterthwaite":
                band = result.effects({"x": grid}, simultaneous=True)
                found["band"] = ((band.ci_lower <= curve) & (curve <= band.ci_upper)).all()
                effects = np.eye(len(result.params))[-len(truth) :]
                found["joint"] = result.wald_test((effects, truth)).pvalue < 0.05
        except (mrt.DataError, mrt.ConvergenceError):
            if not found:
                break
    return found


def intervals(reps, n_jobs=None, names=SCENARIOS):
    """Percent of trials: covered by each interval and by the band; rejected by the joint test."""
    rows = {}
    for name in names:
        streams = np.random.default_rng(0).spawn(reps)
        tasks = (joblib.delayed(_replicate)(SCENARIOS[name], stream) for stream in streams)
        columns = ["bias_reduced", "satterthwaite", "joint", "band"]
        found = pd.DataFrame(joblib.Parallel(n_jobs)(tasks), columns=columns, dtype=float)
        rows[name] = {**100 * found.mean(), "refused": found.satterthwaite.isna().sum()}
        rows[name]["untested"] = found.joint.isna().sum() - rows[name]["refused"]
    return pd.DataFrame(rows).T
