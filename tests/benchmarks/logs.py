"""from_log against sorting the log. Run with: python -m tests.benchmarks.logs [decision points]

The log has ten events for each decision point. Times are CPU seconds, the best of two.
"""

import sys
import time
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd

import mrtbinary as mrt

CALLS = {
    "any, 1 hour": {"window": "1h"},
    "first, 12 hours": {"window": "12h", "how": "first"},
    "sum, 1 hour": {"window": "1h", "how": "sum", "value": "seconds"},
    "sum, 100 days": {"window": "100D", "how": "sum", "value": "seconds"},
}


def table(rows, participants, rng):
    """Simulated, unsorted, over 100 days."""
    at = pd.Timestamp("2024-02-01", tz="America/Chicago") + pd.to_timedelta(
        rng.integers(100 * 86_400_000, size=rows), "ms"
    )
    ids = rng.integers(participants, size=rows)
    return pd.DataFrame({"id": ids, "at": at, "seconds": rng.exponential(60, rows)})


def cpu_seconds(call):
    start = time.process_time()
    call()
    return time.process_time() - start


def bytes_a_row(call, rows):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / rows


def main(decisions=1_000_000):
    rng = np.random.default_rng(0)
    data, log = (table(rows, decisions // 500, rng) for rows in (decisions, 10 * decisions))
    sorting = min(cpu_seconds(partial(log.sort_values, ["id", "at"])) for _ in range(2))
    by_time = min(cpu_seconds(partial(log.sort_values, "at")) for _ in range(2))
    print(f"Sorting the log: {sorting:.2f} s by id and time, {by_time:.2f} s by time alone")
    print("| from_log | Seconds | / sorting | / sorting by time | Peak bytes a row |")
    for name, options in CALLS.items():
        call = partial(mrt.from_log, data, log, groups="id", time="at", **options)
        taken, memory = min(cpu_seconds(call) for _ in range(2)), bytes_a_row(call, 11 * decisions)
        ratios = f"{taken / sorting:.2f} | {taken / by_time:.2f}"
        print(f"| {name} | {taken:.2f} | {ratios} | {memory:.0f} |", flush=True)
    data, log = (x.assign(at=x["at"].dt.floor("min", ambiguous=False)) for x in (data, log))
    call = partial(mrt.from_log, data, log, groups="id", time="at", window="1h")
    print(f"With times to the minute: {min(cpu_seconds(call) for _ in range(2)):.2f} s")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
