import argparse

from mrtbinary.simulation.paper import variance_ratio
from tests.studies import designs

RATIOS = {"windows": ("per-decision", "weighted"), "boosting": ("DREMEE", "EMEE")}

parser = argparse.ArgumentParser(prog="python -m tests.studies")
parser.add_argument("name", choices=["windows", "arms", "boosting", "missing", "power"])
parser.add_argument("--reps", type=int, default=1000)
given = parser.parse_args()
study = getattr(designs, given.name)(reps=given.reps, n_jobs=-1)
print(study)
if given.name in RATIOS:
    first, second = RATIOS[given.name]
    ratio, mcse = variance_ratio(study.estimates[first], study.estimates[second])
    print(f"var({first}) / var({second}) = {ratio:.2f} ({mcse:.2f})")
