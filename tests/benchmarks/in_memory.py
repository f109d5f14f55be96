"""Run with: python -m tests.benchmarks.in_memory [section ...]"""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np

import mrtbinary as mrt
from tests.benchmarks.workload import FORMULA, analyse, best, build, distal_trial, peak, trial

FINAL = {"formula": FORMULA.replace("y ~", "final ~"), "time": "t"}
LEARNED = {
    "DREMEE": partial(analyse, model=mrt.DREMEE),
    "DRWCLS": partial(analyse, model=mrt.DRWCLS, formula=FORMULA.replace("y ~", "m ~")),
    "DCEE": partial(analyse, model=mrt.DCEE, **FINAL),
    "MCEE": partial(analyse, model=mrt.MCEE, mediator_formula="m", moderator_formula="t", **FINAL),
}


def report(what, ratio, target, detail):
    sign, bound = target.split() if target else ("", "")
    met = "" if not sign else "met" if (ratio >= float(bound)) == (sign == ">=") else "MISSED"
    print(f"| {what} | {ratio:.2f} | {target} {met} | {detail} |", flush=True)


def run_sections(*sections):
    """Those named on the command line, or else all."""
    print("| Measure | Ratio | Target | From |\n| --- | --- | --- | --- |")
    for section in sections:
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            section()


def growth(calls, simulate=trial):
    """The cost of ten times the participants, and ten times the points, from 2,000 x 100."""
    frames = [simulate(*shape) for shape in [(2000, 100), (20_000, 100), (2000, 1000)]]
    for name, call in calls.items():
        runs = [partial(call, frame) for frame in frames]
        for measure, (small, *large) in (
            ("Time", best(*runs, repeats=2)),
            ("Memory", map(peak, runs)),
        ):
            detail = "participants {:.1f}, decision points {:.1f}".format(*np.divide(large, small))
            report(f"{measure} for 10 times the data, {name}", max(large) / small, "<= 12", detail)


def sizes():
    for n, t in [(349, 30), (100, 1000), (10_000, 100)]:
        (taken,) = best(partial(analyse, trial(n, t)))
        report(f"Milliseconds for EMEE, {n:,} x {t:,}", taken * 1000, "", "")


def against_emee(data, others):
    plain, *times = best(
        partial(analyse, data), *(partial(call, data) for call, _ in others.values()), repeats=2
    )
    for (name, (_, target)), taken in zip(others.items(), times, strict=True):
        detail = f"{taken:.3f} s / {plain:.3f} s"
        report(f"{name} / EMEE, 10,000 x 100", taken / plain, target, detail)


def satterthwaite(data):
    return build(data).fit(cov_type="satterthwaite").bse


def paths():
    others = {
        "Satterthwaite": (satterthwaite, "<= 2"),
        "WCLS": (partial(analyse, model=mrt.WCLS), "<= 1"),
        "ECE": (partial(analyse, model=mrt.ECE), "<= 2.5"),
    }
    against_emee(trial(10_000, 100), others)


def learned():
    others = {name: (call, "<= 12") for name, call in LEARNED.items()}
    against_emee(distal_trial(10_000, 100), others)


def learned_scaling():
    growth(LEARNED, distal_trial)


def wide():
    options = {"formula": "y ~ C(t)", "moderator_formula": "~ 1"}
    exog = build(data := trial(1500, 200), **options).exog
    theta = np.full(exog.shape[1], 0.01)

    def one_pass(x):
        return (x.T * np.exp(x @ theta)) @ x

    layouts = [partial(one_pass, np.array(exog, order=order)) for order in "CF"]
    *passes, ours = best(*layouts, partial(analyse, data, **options), repeats=1)
    detail = f"{ours:.2f} s / {min(passes):.3f} s"
    report("A control for each day / one pass, 1,500 x 200", ours / min(passes), "<= 12", detail)


def scaling():
    base = partial(analyse, trial(10_000, 100))
    for what, shape in [("participants", (100_000, 100)), ("decision points", (10_000, 1000))]:
        larger = partial(analyse, trial(*shape))
        small, large = best(base, larger, repeats=2)
        detail = f"{large:.2f} s / {small:.3f} s"
        report(f"Time for 10 times the {what}", large / small, "<= 12", detail)
        small, large = peak(base), peak(larger)
        detail = f"{large / 1e6:,.0f} MB / {small / 1e6:,.0f} MB"
        report(f"Memory for 10 times the {what}", large / small, "<= 12", detail)
    detail = f"{large / 1e6:,.0f} MB / 800 MB"
    report("Peak memory / the N x 10 matrix, 10M rows", large / 8e8, "<= 1.5", detail)


def features():
    calls = {
        "Satterthwaite": satterthwaite,
        "WCLS with clusters": lambda data: analyse(data, model=mrt.WCLS, clusters=data.id // 5),
        "describe": lambda data: build(data).describe(),
        "heterogeneity": lambda data: build(data).fit().heterogeneity(),
    }
    growth(calls)


def shapes():
    unequal = np.random.default_rng(0).pareto(1, 20_000).clip(0, 20_000).astype(int) * 10 + 1
    base = partial(analyse, trial(10_000, 100))
    for what, data, options in [
        ("50 x 50,000, delta=120", trial(50, 50_000, p=0.01), {"time": "t", "delta": 120}),
        ("500,000 x 4", trial(500_000, 4), {}),
        (f"20,000 with 1 to {unequal.max():,} rows", trial(20_000, unequal), {}),
    ]:
        usual, taken = best(base, partial(analyse, data, **options), repeats=2)
        detail = f"{taken:.2f} s for {len(data):,} rows"
        report(
            f"Time per row / 10,000 x 100's: {what}", taken / len(data) * 1e6 / usual, "", detail
        )


def messy():
    clean = trial(10_000, 100)
    untidy = clean.assign(
        id="P" + clean.id.astype(str), x5=np.where(clean.x5 > 0, "home", "work")
    ).sample(frac=1, random_state=0)
    as_objects = untidy.astype({"id": object, "x5": object})
    calls = [partial(analyse, data) for data in (clean, untidy, as_objects)]
    usual, *taken = best(*calls, repeats=2)
    detail = f"{max(taken):.3f} s / {usual:.3f} s"
    report("Text ids, shuffled rows, a text covariate / clean", max(taken) / usual, "<= 3", detail)


def importing():
    code = (
        "import time; a = time.perf_counter(); import statsmodels.base.model; "
        "b = time.perf_counter(); import mrtbinary; print(b - a, time.perf_counter() - b)"
    )
    with tempfile.TemporaryDirectory() as cache:  # bytecode, as an installed package has
        env = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": cache}
        runs = [
            subprocess.check_output([sys.executable, "-c", code], env=env).split() for _ in range(7)
        ]
    theirs, ours = np.array(runs, dtype=float).min(axis=0)
    detail = f"{ours:.3f} s / {theirs:.2f} s"
    report("import mrtbinary / statsmodels.base.model", ours / theirs, "<= 0.1", detail)


if __name__ == "__main__":
    run_sections(
        sizes, paths, learned, learned_scaling, wide, scaling, features, shapes, messy, importing
    )
