"""The trust checks against a fit. Run with: python -m tests.benchmarks.trust

A fit is from_formula and fit(), on simulated data. Times are CPU seconds, the best of several.
"""

import time
import tracemalloc
from functools import partial

from mrtbinary.preparation.checks.post_treatment import check_covariates_precede_treatment
from tests.benchmarks.workload import analyse, build, trial


def cpu_seconds(call, repeats):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def peak_megabytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main():
    print("| Trial | Fit, s | Covariate check / fit | Draws | Test / fit | Test's peak MB |")
    for shape, draws in [((30, 40), 9999), ((349, 30), 9999), ((10_000, 100), 199)]:
        data = trial(*shape)
        result = build(data).fit()
        samples, design = result.analysis.samples(""), result.analysis.design
        test = partial(result.randomization_test, draws=draws)
        fit = cpu_seconds(partial(analyse, data), 5)
        check = cpu_seconds(partial(check_covariates_precede_treatment, samples, design), 5)
        ratios = f"{check / fit:.3f} | {draws:,} | {cpu_seconds(test, 2) / fit:.0f}"
        size = f"{shape[0]:,} x {shape[1]}"
        print(f"| {size} | {fit:.3f} | {ratios} | {peak_megabytes(test):.1f} |", flush=True)


if __name__ == "__main__":
    main()
