import argparse

import pandas as pd

from mrtbinary.simulation.paper import variance_ratio
from tests.studies import decay, designs, intervals, outcomes, pilots, shape, who_benefits

RATIOS = {"windows": ("per-decision", "weighted"), "boosting": ("DREMEE", "EMEE")}


def other_outcomes(**options):
    tables = {study.__name__: study(**options).table for study in outcomes.STUDIES}
    return pd.concat(tables)[["bias", "bias_mcse", "sd", "coverage_adjusted", "failed"]]


STUDIES = {
    "intervals": (intervals.intervals, 2000),
    "outcomes": (other_outcomes, 2000),
    "heterogeneity": (who_benefits.heterogeneity, 2000),
    "false-alarms": (who_benefits.false_alarms, 500),
    "decay": (decay.decay, 400),
    "pilots": (pilots.pilots, 1000),
    "shape": (shape.shape, 1000),
    "policy": (who_benefits.policy, 1000),
    **{name: (getattr(designs, name), 1000) for name in ("windows", "arms", "boosting", "missing")},
}

parser = argparse.ArgumentParser(prog="python -m tests.studies")
parser.add_argument("name", choices=STUDIES)
parser.add_argument("--reps", type=int, help="simulated trials; the default is the manual's")
given = parser.parse_args()
run, reps = STUDIES[given.name]
study = run(reps=given.reps or reps, n_jobs=-1)
print(study.round(4).to_string() if isinstance(study, pd.DataFrame) else study)
if given.name in RATIOS:
    first, second = RATIOS[given.name]
    ratio, mcse = variance_ratio(study.estimates[first], study.estimates[second])
    print(f"var({first}) / var({second}) = {ratio:.2f} ({mcse:.2f})")
