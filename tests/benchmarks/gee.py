"""fit_gee against EMEE's fit. Run with: python -m tests.benchmarks.gee [section ...]

Both sides are timed from the DataFrame, with from_formula included.
"""

import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

from tests.benchmarks.in_memory import growth, report, run_sections
from tests.benchmarks.workload import analyse, best, build, trial

TARGETS = {"independence": "<= 5", "exchangeable": "<= 8"}


def gee(data, cov_struct):
    return build(data).fit_gee(cov_struct).bse


def against_emee():
    for n, t in [(349, 30), (5000, 100), (20, 2400)]:
        data = trial(n, t)
        calls = [partial(gee, data, cov_struct) for cov_struct in TARGETS]
        emee, *times = best(partial(analyse, data), *calls, repeats=3)
        for (name, target), taken in zip(TARGETS.items(), times, strict=True):
            detail = f"{taken:.3f} s / {emee:.3f} s"
            report(f"GEE, {name} / EMEE, {n:,} x {t:,}", taken / emee, target, detail)


def scaling():
    growth({f"GEE, {name}": partial(gee, cov_struct=name) for name in TARGETS})


def _process_peak(cov_struct):
    """The most bytes that this process has held, with Python and the DataFrame."""
    gee(trial(50, 50_000), cov_struct)
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def long_follow_up():
    for name in TARGETS:
        with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
            used = fresh.submit(_process_peak, name).result()
        report(f"GB for GEE, {name}, 50 x 50,000", used / 1e9, "<= 2", "the whole process")


if __name__ == "__main__":
    run_sections(long_follow_up, against_emee, scaling)
