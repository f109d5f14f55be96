"""Do the intervals of a fitted decay cover? Run as ``python -m tests.studies decay``.

The log relative risk is initial * exp(-rate * day), from day 0. Half the rows are treated. The
untreated risk is 0.25 on average, and differs between participants.
"""

import joblib
import numpy as np
import pandas as pd
from scipy import stats

import mrtbinary as mrt
from mrtbinary.errors import collected_warnings
from mrtbinary.simulation.generators import long_format

DECAY, START = "initial * np.exp(-rate * day)", {"initial": 0.3, "rate": 0.02}
DESIGNS = [  # participants, days, initial, rate
    (200, 60, 0.6, 0.05),
    (45, 112, 0.6, 0.03),
    (45, 112, 0.3, 0.03),
    (30, 40, 0.5, 0.05),
    (30, 40, 0.2, 0.05),
    (100, 60, 0.4, 0.0),
]
DAYS = ["first", "quarter", "half", "three_quarters", "last"]


def decaying_trial(participants, days, initial, rate, rng):
    day, shape = np.arange(days), (participants, days)
    treated, risk = rng.random(shape) < 0.5, rng.uniform(0.15, 0.35, (participants, 1))
    events = rng.random(shape) < risk * np.exp(treated * initial * np.exp(-rate * day))
    return long_format(Y=events, A=treated, day=day)


def build(data, model=mrt.EMEE, **options):
    trial = {"treatment": "A", "groups": "id", "rand_prob": 0.5, "moderator_formula": "day"}
    return model.from_formula("Y ~ day", data, **trial | options)


def _replicate(design, rng):
    """Whether each interval covers; nothing if there is no solution."""
    _, days, initial, rate = design
    with collected_warnings():
        model = build(decaying_trial(*design, rng))
    try:
        fit = model.fit_nonlinear(DECAY, START)
    except mrt.ConvergenceError:
        return {}
    day = np.linspace(0, days - 1, len(DAYS)).round()
    truth, curve = initial * np.exp(-rate * day), fit.effects({"day": day})
    found = dict(zip(DAYS, (curve.ci_lower <= truth) & (truth <= curve.ci_upper), strict=True))
    low, high = fit.conf_int().loc["rate"]
    last, left = curve.estimate.iloc[-1], np.exp(-fit.params["rate"] * day[-1])
    gradient = np.array([0, 0, left, -day[-1] * last])
    margin = stats.t.isf(0.025, fit.df_resid) * np.sqrt(fit.cov_params(gradient))
    return found | {"rate": low <= rate <= high, "last_by_delta": abs(last - truth[-1]) <= margin}


def decay(reps, n_jobs=None, designs=DESIGNS):
    """Percent of trials with no solution; and of the others, that each interval covered."""
    rows = {}
    for design in designs:
        streams = np.random.default_rng(0).spawn(reps)
        tasks = (joblib.delayed(_replicate)(design, stream) for stream in streams)
        found = pd.DataFrame(joblib.Parallel(n_jobs)(tasks), dtype=float)
        name = "{} x {}, initial {}, rate {}".format(*design)
        rows[name] = {"no_solution": 100 * found.rate.isna().mean(), **100 * found.mean()}
    return pd.DataFrame(rows).T
