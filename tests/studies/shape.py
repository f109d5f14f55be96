"""How often does ``test_shape`` reject a fitted line? Run as ``python -m tests.studies shape``."""

import joblib
import numpy as np
import pandas as pd

import mrtbinary as mrt
from mrtbinary.errors import collected_warnings

DAY = np.arange(60)
LINE, DECAY = 0.5 - 0.008 * DAY, 0.8 * np.exp(-0.15 * DAY)
DESIGNS = {  # participants, and the log relative risk on each day
    "Line, 100 x 60": (100, LINE),
    "Line, 20 x 60": (20, LINE),
    "Decay, 100 x 60": (100, DECAY),
}


def rejects(n_groups, effect, rng):
    moderators = np.column_stack([np.ones(len(DAY)), effect])
    plan = {"rand_prob": 0.5, "baseline_risk": 0.25, "relative_risk": np.exp(effect)}
    data = mrt.TrialDesign(len(DAY), **plan, moderators=moderators).simulate(n_groups, rng=rng)
    trial = {"treatment": "treatment", "groups": "id", "rand_prob": 0.5}
    with collected_warnings():  # thousands of trials draw the odd false alarm
        model = mrt.EMEE.from_formula("outcome ~ time", data, moderator_formula="time", **trial)
        return model.fit(cov_type="satterthwaite").test_shape("time").pvalue < 0.05


def shape(reps, n_jobs=None, names=DESIGNS):
    """The share of simulated trials with a p-value under 0.05."""
    rows = {}
    for name in names:
        streams = np.random.default_rng(list(DESIGNS).index(name)).spawn(reps)
        trials = (joblib.delayed(rejects)(*DESIGNS[name], rng) for rng in streams)
        share = np.mean(joblib.Parallel(n_jobs)(trials))
        rows[name] = share, np.sqrt(share * (1 - share) / reps)
    return pd.DataFrame(rows.values(), list(rows), ["rejected", "mcse"])
