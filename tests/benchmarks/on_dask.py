"""Run with: python -m tests.benchmarks.on_dask

It writes about 4 GB of Parquet to a temporary folder, and the small workers spill several times
that. The large workers, and the fit in memory that they are compared with, need about 12 GB.
"""

import tempfile
import threading
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import mrtbinary as mrt
from tests.benchmarks.workload import FORMULA, OPTIONS, best, build, trial

FILES, PARTICIPANTS, TIMES = 100, 25_000, 10


def write(folder, parts):
    folder.mkdir()
    for number, part in enumerate(parts):
        part.to_parquet(folder / f"{number:03}.parquet", index=False)
    return folder


@contextmanager
def two_workers(memory_limit):
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    cluster = LocalCluster(n_workers=2, memory_limit=memory_limit, silence_logs=50, **options)
    with cluster, Client(cluster) as client:
        yield client


def on_dask(folder):
    return mrt.distributed.fit(mrt.EMEE, FORMULA, dd.read_parquet(folder), **OPTIONS)


def timed(call):
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def against_memory(root):
    parts = (trial(PARTICIPANTS, TIMES, seed=number) for number in range(FILES))
    scattered = write(root / "scattered", parts)  # every participant has rows in every file
    data = pd.read_parquet(scattered)
    grouped = write(root / "grouped", (part for _, part in data.groupby(data.id % FILES)))
    expected, usual = timed(lambda data=data: build(data).fit())
    expected.remove_data()
    print(f"{len(data):,} rows, {data.memory_usage().sum() / 1e9:.1f} GB, {usual:.0f} s in memory")
    del data

    def run(name, folder):
        result, taken = timed(partial(on_dask, folder))
        gaps = [
            result.params - expected.params,
            result.bse - expected.bse,
        ] / expected.bse.to_numpy()
        print(f"| {name} | {taken / usual:.1f} ({taken:.0f} s) | {np.abs(gaps).max():.0e} SE |")
        return taken

    for name, folder in (("Grouped", grouped), ("Scattered", scattered)):
        with two_workers(6e9):
            run(f"{name}, workers of 6 GB", folder)
    with two_workers(900e6) as client:
        taken = run("Scattered, workers of 900 MB", scattered)
        victim = next(iter(client.nthreads()))
        timer = threading.Timer(taken / 2, client.restart_workers, [[victim]])
        timer.start()
        run("The same, one restarted midway", scattered)
        assert timer.finished.is_set() and victim not in client.nthreads()


def unused_columns(root):
    parts = [trial(10_000, TIMES, seed=number) for number in range(10)]
    names = [f"unused{j}" for j in range(100)]
    unused = pd.DataFrame(np.random.default_rng(0).random((len(parts[0]), 100)), columns=names)
    folders = write(root / "wide", (x.join(unused) for x in parts)), write(root / "narrow", parts)
    with two_workers(6e9):
        wide, narrow = best(*(partial(on_dask, folder) for folder in folders), repeats=2)
    print(f"With 100 unused columns / without: {wide / narrow:.2f} ({wide:.1f} s / {narrow:.1f} s)")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        unused_columns(Path(temporary))
        against_memory(Path(temporary))
