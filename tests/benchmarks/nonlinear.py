"""fit_nonlinear against the plain fit. Run with: python -m tests.benchmarks.nonlinear"""

from functools import partial

import numpy as np

from tests.benchmarks.in_memory import report, run_sections
from tests.benchmarks.workload import best, build, trial

START = {"initial": 0.3, "rate": 0.02}


def decaying_trial(n_groups, n_times):
    """The usual trial with an effect that decays, and ``moment``, a time that never repeats."""
    data, rng = trial(n_groups, n_times), np.random.default_rng(1)
    data["moment"] = data.t + rng.random(len(data))
    effect = 0.6 * np.exp(-0.08 * data.t)
    return data.assign(y=rng.random(len(data)) < 0.25 * np.exp(0.15 * data.x0 + data.a * effect))


def line(model):
    return model.fit().bse


def curve(model, time):
    return model.fit_nonlinear(f"initial * np.exp(-rate * {time})", START).bse


def against_the_line():
    for (n, t), time in [((349, 30), "t"), ((349, 30), "moment"), ((10_000, 100), "t")]:
        make = partial(build, decaying_trial(n, t), moderator_formula=time)
        model, target = make(), "<= 10" if n == 349 else ""
        building, plain, curved = best(make, partial(line, model), partial(curve, model, time))
        for name, shared in ("from the DataFrame", building), ("the fit alone", 0):
            ours, theirs = shared + curved, shared + plain
            what = f"Curve / line in {time}, {n:,} x {t:,}, {name}"
            report(what, ours / theirs, target, f"{ours:.3f} s / {theirs:.3f} s")


if __name__ == "__main__":
    run_sections(against_the_line)
