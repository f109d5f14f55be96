"""Does a trial of the computed size have the planned power, when analysed as the manual advises?

Run as ``python -m tests.studies.power``.
"""

import argparse
import re
from functools import partial

import joblib
import numpy as np
import pandas as pd

import mrtbinary as mrt
from mrtbinary.errors import collected_warnings

TARGET = 0.8
DAY = np.arange(30)
LINE = np.column_stack([np.ones(30), DAY])
ARMS = {"tip": 0.3, "prompt": 0.25}
BINARY = {"n_times": 30, "rand_prob": 0.5, "baseline_risk": 0.3, "relative_risk": 1.15}
LONG = {"n_times": 210, "rand_prob": 0.6, "baseline_risk": 0.28, "relative_risk": 1.12}
CONTINUOUS = {"n_times": 210, "rand_prob": 0.4, "availability": 0.5, "effect_size": 0.1}
BINARY_ARMS = {**BINARY, "rand_prob": ARMS, "relative_risk": {"tip": 1.35, "prompt": 1.1}}
CONTINUOUS_ARMS = {"n_times": 30, "rand_prob": ARMS, "effect_size": {"tip": 0.25, "prompt": 0.1}}
CHANGING = {
    "n_times": 30,
    "rand_prob": np.linspace(0.7, 0.3, 30),
    "availability": np.linspace(0.9, 0.6, 30),
    "moderators": LINE,
    "n_controls": 2,
}
FADING_BINARY = {
    **CHANGING,
    "baseline_risk": np.exp(-1 - 0.02 * DAY),
    "relative_risk": np.exp(0.3 - 0.01 * DAY),
}
SHORT = {"n_times": 5, "effect_sd": 0.8}
RARE_ARM = {"n_times": 30, "rand_prob": 0.1}
CONTRAST = {"contrast": ("tip", "prompt")}
CHANGE = {"n_times": 30, "rand_prob": 0.6, "moderators": LINE, "n_controls": 2}
CHANGE |= {"test": "moderation"}
CHANGE_BINARY = CHANGE | {"baseline_risk": 0.28, "relative_risk": np.exp(0.6 - 0.02 * DAY)}
CHANGE_ARMS = CHANGE_BINARY | {
    "rand_prob": ARMS,
    "relative_risk": {"tip": np.exp(0.7 - 0.025 * DAY), "prompt": 1.2},
}

DESIGNS = {
    "Binary": BINARY,
    "Binary, fading": FADING_BINARY,
    "Binary, three arms": BINARY_ARMS,
    "Binary, one arm against another": BINARY_ARMS | CONTRAST,
    "Continuous": CONTINUOUS,
    "Continuous, one arm against another": CONTINUOUS_ARMS | CONTRAST,
    "Binary, personal": LONG | {"effect_sd": 0.2},
    "Binary, one arm against another, personal": BINARY_ARMS | CONTRAST | {"effect_sd": 0.2},
    "Binary, fading, personal": FADING_BINARY | {"effect_sd": 0.2},
    "Continuous, personal": CONTINUOUS | {"effect_sd": 0.15},
    "Continuous, fading, personal": CHANGING | {"effect_size": 0.3 - 0.01 * DAY, "effect_sd": 0.2},
    "Continuous, three arms, personal": CONTINUOUS_ARMS | {"effect_sd": 0.2},
    "Continuous, short, personal": SHORT | {"rand_prob": 0.2, "effect_size": 0.4},
    "Continuous, short, arms, personal": SHORT
    | CONTRAST
    | {"rand_prob": {"tip": 0.2, "prompt": 0.2}, "effect_size": {"tip": 0.7, "prompt": 0.1}},
    "Binary, short, personal": SHORT
    | {"rand_prob": 0.2, "baseline_risk": 0.15, "relative_risk": 1.3, "effect_sd": 0.5},
    # The formula misses these, and a warning gives their power.
    "Binary, rising risk": BINARY | {"baseline_risk": np.linspace(0.05, 0.8, 30)},
    "Binary, rare arm, protective": RARE_ARM | {"baseline_risk": 0.2, "relative_risk": 0.4},
    "Binary, rare arm": RARE_ARM | {"baseline_risk": 0.03, "relative_risk": 2.5},
    # The test of moderation.
    "Change, binary": CHANGE_BINARY,
    "Change, continuous": CHANGE | {"effect_size": 0.4 - 0.013 * DAY},
    "Change, three arms": CHANGE_ARMS,
    "Change, one arm against another": CHANGE_ARMS | CONTRAST,
    "Change, binary, personal": CHANGE_BINARY | CHANGING | {"effect_sd": 0.2},
    "Change, continuous, personal": CHANGE | {"effect_size": 0.4 - 0.013 * DAY, "effect_sd": 0.3},
    "Change, rare outcome": CHANGE
    | {"baseline_risk": 0.04, "relative_risk": np.exp(1.8 - 0.05 * DAY)},
    "Change, rare arm": CHANGE
    | RARE_ARM
    | {"baseline_risk": 0.2, "relative_risk": np.exp(-1.5 + 0.05 * DAY)},
}


def rejects(plan, n_groups, rng):
    """Whether one simulated trial finds the effect, or its change."""
    data = mrt.TrialDesign(**plan).simulate(n_groups, rng=rng)
    terms = "time" if "moderators" in plan else "1"
    chances = "rand_prob" if np.ndim(plan["rand_prob"]) else plan["rand_prob"]
    with collected_warnings():  # thousands of trials draw the odd false alarm
        model = (mrt.WCLS if "effect_size" in plan else mrt.EMEE).from_formula(
            f"outcome ~ {terms}",
            data,
            moderator_formula=terms,
            treatment="treatment",
            groups="id",
            availability="available",
            rand_prob=chances,
            numerator_prob=chances,
        )
        result = model.fit(cov_type="satterthwaite")
    term = ":time" if plan.get("test") == "moderation" else ""
    if "contrast" in plan:
        names = [f"treatment[T.{arm}]{term}" for arm in plan["contrast"]]
        return result.wald_test(" = ".join(names)).pvalue < 0.05
    tested = [name for name in result.effect_params.index if name.endswith(term)]
    return result.wald_test(tested).pvalue < 0.05


def power(reps, n_jobs=None, names=DESIGNS):
    """The share of simulated trials that reject, at each design's computed sample size."""
    rows = {}
    for name in names:
        design = mrt.TrialDesign(**DESIGNS[name])
        with collected_warnings() as messages:
            n_groups = design.sample_size(TARGET)
            planned = design.power(n_groups)
        warned = int(re.search(r"about (\d+)%", messages[0])[1]) / 100 if messages else np.nan
        trial = joblib.delayed(partial(rejects, DESIGNS[name], n_groups))
        streams = np.random.default_rng(list(DESIGNS).index(name)).spawn(reps)
        share = np.mean(joblib.Parallel(n_jobs)(map(trial, streams)))
        rows[name] = n_groups, planned, warned, share, np.sqrt(share * (1 - share) / reps)
    return pd.DataFrame(
        rows.values(), list(rows), ["participants", "planned", "warned", "power", "mcse"]
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tests.studies.power")
    parser.add_argument("--reps", type=int, default=2000, help="simulated trials per design")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; default: one per core")
    parser.add_argument("--only", default="", help='designs whose names start so, as "Change"')
    given = parser.parse_args()
    chosen = [name for name in DESIGNS if name.startswith(given.only)]
    print(power(given.reps, given.jobs, chosen).round(4).to_string())
