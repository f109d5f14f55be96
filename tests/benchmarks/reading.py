"""CPU time of read_trial over that of pandas. Run with: python -m tests.benchmarks.reading"""

import tempfile
import time
import timeit
from functools import partial

import numpy as np
import pandas as pd

import mrtbinary as mrt
from tests.benchmarks.in_memory import report
from tests.benchmarks.workload import trial

AGREEMENT = ["Strongly disagree", "Disagree", "Neither", "Agree", "Strongly agree", ""]


def survey(answers):
    """200 respondents and 1,500 questions."""
    cells = np.random.default_rng(0).choice(answers, (200, 1500))
    return pd.DataFrame(cells).add_prefix("Q")


def tables():
    numbers = trial(10_000, 100)
    yield "1M rows, numbers in full", numbers, "<= 1.5"
    labels = {"id": "P" + numbers.id.astype(str), "x5": np.where(numbers.x5 > 0, "home", "work")}
    yield "1M rows, text ids and labels", numbers.round(3).assign(**labels), "<= 1.5"
    notes = np.resize(["", "fine", 'she said "hi"', "two\nlines"], len(numbers))
    yield "1M rows, quotes and line breaks", numbers.round(3).assign(**labels, note=notes), "<= 3"
    yield "200 x 1,500, worded answers", survey(AGREEMENT), "<= 15"
    yield "200 x 1,500, free text", survey([f"Très bien, {n} fois" for n in range(999)]), "<= 15"
    yield "200 x 1,500, scores with gaps", survey([*"12345", ""]), "<= 15"


def cpu_seconds(call):
    return min(timeit.repeat(call, timer=time.process_time, repeat=3, number=1))


def reading():
    for what, data, target in tables():
        with tempfile.TemporaryDirectory() as folder:
            data.to_csv(path := f"{folder}/trial.csv", index=False)
            ours, theirs = (cpu_seconds(partial(x, path)) for x in (mrt.read_trial, pd.read_csv))
        detail = f"{ours:.2f} s / {theirs:.2f} s"
        report(f"read_trial / read_csv, {what}", ours / theirs, target, detail)


if __name__ == "__main__":
    print("| Measure | Ratio | Target | From |\n| --- | --- | --- | --- |")
    reading()
