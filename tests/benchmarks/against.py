"""This tree against another. Run with: python -m tests.benchmarks.against PATH

PATH holds the other ``mrtbinary`` folder, as after ``git worktree add PATH COMMIT``. Each tree has
a new process for each size, since what a process has already freed changes its speed. They take
turns, so that noise falls on both.
"""

import json
import resource
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

SIZES = [(349, 30, 60), (100, 1000, 30), (10_000, 100, 8)]  # participants, points, turns
HERE = Path(__file__).resolve()


def serve(tree, n_groups, n_times):
    """For each line that comes in, fit twice and print what the second cost. Then the rest."""
    sys.path.insert(0, tree)
    from workload import analyse, mrt, peak, trial  # beside this script

    assert Path(mrt.__file__).is_relative_to(tree), f"There is no mrtbinary in {tree}."
    data = trial(int(n_groups), int(n_times))

    def used():
        faults = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
        return np.array([time.process_time(), time.perf_counter(), faults])

    for _ in sys.stdin:
        analyse(data)  # the other process has just had the caches
        before = used()
        analyse(data)
        print(json.dumps((used() - before).tolist()), flush=True)
    resident = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024  # Linux counts in KiB
    print(json.dumps([peak(lambda: analyse(data)), resident, *analyse(data)]))


def compare(trees, n_groups, n_times, turns):
    """Per tree: the least CPU time, time and page faults; peak bytes twice; standard errors."""

    def start(tree):
        command = [sys.executable, HERE, tree, str(n_groups), str(n_times)]
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)

    def take_turn(worker):
        print(file=worker.stdin, flush=True)
        return json.loads(worker.stdout.readline())

    with ExitStack() as stack:
        workers = [stack.enter_context(start(tree)) for tree in trees]
        costs = np.min([[take_turn(worker) for worker in workers] for _ in range(turns)], axis=0)
        return np.hstack([costs, [json.loads(worker.communicate()[0]) for worker in workers]])


def main(other):
    print("This tree / the other.\n")
    print("| Trial | CPU ms | Elapsed ms | Fit's MB | Process's MB | Page faults | SEs differ by |")
    print("| --- " * 7 + "|")
    for n_groups, n_times, turns in SIZES:
        ours, theirs = compare([HERE.parents[2], Path(other).resolve()], n_groups, n_times, turns)
        ratios = " | ".join(
            f"{ours[j] * unit:.1f} / {theirs[j] * unit:.1f} = {ours[j] / theirs[j]:.2f}"
            for j, unit in [(0, 1e3), (1, 1e3), (3, 1e-6), (4, 1e-6)]
        )
        faults = f"{ours[2]:,.0f} / {theirs[2]:,.0f}"
        change = np.abs(ours[5:] / theirs[5:] - 1).max()
        size = f"{n_groups:,} x {n_times:,}"
        print(f"| {size} | {ratios} | {faults} | {change:.0e} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 4):
        sys.exit(__doc__)
    (main if len(sys.argv) == 2 else serve)(*sys.argv[1:])
