"""The simulated trial that every benchmark fits: six controls, two of them moderators."""

import gc
import time
import tracemalloc

import numpy as np
import pandas as pd

import mrtbinary as mrt

FORMULA = "y ~ x0 + x1 + x2 + x3 + x4 + x5"
OPTIONS = {"treatment": "a", "groups": "id", "rand_prob": "p", "moderator_formula": "~ x0 + x1"}


def trial(n_groups, n_times, p=0.5, seed=0):
    """``n_times`` is a number, or one per participant."""
    rng = np.random.default_rng(seed)
    sizes = np.broadcast_to(n_times, n_groups)
    n = sizes.sum()
    columns = {f"x{j}": rng.uniform(-1, 1, n) for j in range(6)}
    a = (rng.random(n) < p) * 1
    effect = 0.2 + 0.1 * columns["x0"] - 0.1 * columns["x1"]
    y = (rng.random(n) < np.exp(-1.5 + 0.15 * sum(columns.values()) + a * effect)) * 1
    t = np.arange(n) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    ids = np.repeat(np.arange(n_groups), sizes)
    return pd.DataFrame({"id": ids, "t": t, **columns, "p": p, "a": a, "y": y})


def distal_trial(n_groups, n_times):
    """With a continuous mediator ``m``, and an outcome ``final`` that each participant has once."""
    data, rng = trial(n_groups, n_times), np.random.default_rng(1)
    data["m"] = 0.3 * data.a + 0.2 * data.x0 + rng.normal(size=len(data))
    carried = (data.m + 0.2 * data.a).groupby(data.id).transform("mean")
    data["final"] = carried + rng.normal(size=n_groups)[data.id]
    return data


def build(data, model=mrt.EMEE, formula=FORMULA, **options):
    return model.from_formula(formula, data, **{**OPTIONS, **options})


def analyse(data, **options):
    return build(data, **options).fit().bse


def best(*calls, repeats=5):
    """Each call's shortest time in seconds.

    They take turns, so that noise falls on all. A turn is two runs, since the first may compete
    with BLAS threads that the call before left spinning.
    """
    times = np.empty((repeats, len(calls), 2))
    for turn, call, run in np.ndindex(times.shape):
        gc.collect()
        start = time.perf_counter()
        calls[call]()
        times[turn, call, run] = time.perf_counter() - start
    return times.min(axis=(0, 2))


def peak(call):
    """Peak bytes allocated during the call, NumPy's arrays included."""
    tracemalloc.start()
    call()
    used = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return used
