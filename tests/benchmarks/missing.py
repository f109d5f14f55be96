"""The sensitivity analysis against one fit. Run with: python -m tests.benchmarks.missing

A fit is DREMEE's from_formula and fit(), with missing="model", on simulated data that lacks about
30% of its outcomes. Times are CPU seconds, the best of several.
"""

from functools import partial

import numpy as np

import mrtbinary as mrt
from tests.benchmarks.trust import cpu_seconds
from tests.benchmarks.workload import FORMULA, OPTIONS, analyse, trial

OVERALL = {"moderator_formula": "1", "missing": "model"}


def main():
    print("| Trial | DREMEE, s | missing_sensitivity, s | Ratio |")
    for shape in (45, 112), (1000, 100), (10_000, 100):
        data = trial(*shape)
        lost = np.random.default_rng(1).random(len(data)) < 0.25 + 0.1 * data.a + 0.1 * data.x0
        data["y"] = data.y.mask(lost)
        fit = cpu_seconds(partial(analyse, data, model=mrt.DREMEE, **OVERALL), 3)
        whole = cpu_seconds(partial(mrt.missing_sensitivity, FORMULA, data, **OPTIONS | OVERALL), 3)
        size = f"{shape[0]:,} x {shape[1]}"
        print(f"| {size} | {fit:.3f} | {whole:.3f} | {whole / fit:.1f} |", flush=True)


if __name__ == "__main__":
    main()
