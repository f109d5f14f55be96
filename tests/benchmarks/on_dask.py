"""Run with: python -m tests.benchmarks.on_dask

It writes about 2 GB of Parquet to a temporary folder, and the workers spill several times that.
The fit in memory that it compares with needs about 6 GB.
"""

import tempfile
import threading
import time

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, LocalCluster

import mrtbinary as mrt
from tests.benchmarks.workload import FORMULA, OPTIONS, build, trial

FILES, PARTICIPANTS, TIMES = 100, 25_000, 10  # every participant has rows in every file
WORKERS, LIMIT = 2, 900e6


def write(folder):
    for number in range(FILES):
        part = trial(PARTICIPANTS, TIMES, seed=number)
        part.assign(t=part.t + number * TIMES).to_parquet(f"{folder}/{number:03}.parquet")


def timed(call):
    start = time.perf_counter()
    return call(), time.perf_counter() - start


def main(folder):
    write(folder)
    data = pd.read_parquet(folder)
    size = data.memory_usage().sum()
    print(f"{len(data):,} rows, {size / 1e9:.1f} GB: {size / WORKERS / LIMIT:.2f} times the limit")
    expected, usual = timed(lambda data=data: build(data).fit())
    expected.remove_data()
    del data
    print(f"| Run | Time / in memory ({usual:.0f} s) | Largest difference |\n| --- | --- | --- |")

    def run(name):
        frame = dd.read_parquet(folder)
        result, taken = timed(lambda: mrt.distributed.fit(mrt.EMEE, FORMULA, frame, **OPTIONS))
        gaps = [
            result.params - expected.params,
            result.bse - expected.bse,
        ] / expected.bse.to_numpy()
        print(f"| {name} | {taken / usual:.0f} ({taken:.0f} s) | {np.abs(gaps).max():.0e} SE |")
        return taken

    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    cluster = LocalCluster(n_workers=WORKERS, memory_limit=LIMIT, silence_logs=50, **options)
    with cluster, Client(cluster) as client:
        taken = run("Undisturbed")
        victim = next(iter(client.nthreads()))
        timer = threading.Timer(taken / 2, client.restart_workers, [[victim]])
        timer.start()
        run("One worker restarted midway")
        assert timer.finished.is_set() and victim not in client.nthreads()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(temporary)
