"""Signs that the trial was not run, or recorded, as declared. Each becomes a DesignWarning."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any
from unicodedata import normalize

import numpy as np
import pandas as pd
from scipy import special

from mrtbinary.estimation.sample import Array
from mrtbinary.trial.findings import counted, show

BINS = 11  # probabilities to the nearest tenth, so that p and 1 - p fall in mirrored bins
FALSE_ALARMS = 5e-4  # half of the promised 1 in 1,000, as probabilities may adapt to the history
MOST_CELLS = 100_000  # of moderators and time, that one partition sends on for comparison


def calibration_table(arm: Array, rand_prob: Array) -> Array:
    """(2, K, 3, BINS): rows, treated and expected treated, by arm and tenth of the probability.

    The second half reads a single probability as that of the arm received.
    """
    table = np.zeros((2, len(rand_prob), 3, BINS))
    if not len(arm):
        return table
    for a, p in enumerate(rand_prob):
        got, repeats = arm == a + 1, None
        if not p.strides[0]:  # constant: two weighted rows stand for all
            count = np.count_nonzero(got)
            got, p, repeats = np.arange(2), p[:1], np.array([len(arm) - count, count])
        cells = np.rint(p * (BINS - 1)).astype(np.intp) + BINS * got
        rows = np.bincount(cells, repeats, 2 * BINS)
        totals = np.bincount(cells, p if repeats is None else p * repeats, 2 * BINS)
        (untreated, treated), (p_untreated, p_treated) = rows.reshape(2, -1), totals.reshape(2, -1)
        table[0, a] = untreated + treated, treated, p_untreated + p_treated
        table[1, a] = (
            untreated[::-1] + treated,
            treated,
            (untreated - p_untreated)[::-1] + p_treated,
        )
    return table


def _miscalibrated(table: Array) -> tuple[int, Array] | None:
    """The arm and the cell that contradict the probabilities most, if any does.

    Binomial tails at a cell's mean probability are at least as heavy as the true ones (Hoeffding,
    1956), so the test holds its level for small cells and rare treatments. Half of the error rate
    goes to the arms overall, and half to their tenths.
    """
    cells = np.concatenate([table.sum(axis=2, keepdims=True), table], axis=2)
    rows, treated, expected = cells.transpose(1, 0, 2)
    p = np.clip(expected / np.maximum(rows, 1), 0, 1)
    n, x = rows.astype(np.int64), treated.astype(np.int64)
    tail = np.minimum(special.bdtr(x, n, p), special.bdtr(n - x, n, 1 - p))
    share = np.append(1.0, np.full(BINS, 1 / BINS)) / (2 * len(table))
    evidence = np.where(rows > 0, 2 * tail / share, 1.0)
    arm, cell = np.unravel_index(evidence.argmin(), evidence.shape)
    return (int(arm), cells[arm, :, cell]) if evidence.min() < FALSE_ALARMS else None


def calibration(table: Array, arms: tuple[Any, ...], column: str | None) -> str | None:
    found = _miscalibrated(table[0])
    if found is None:
        return None
    arm, (rows, treated, expected) = found
    subject = f"rand_prob: column {column!r}" if column else "rand_prob"
    got = "were treated" if arms == (0, 1) else f"received {show(arms[arm + 1])}"
    facts = (
        f"of {int(rows):,} available rows with a mean probability of {expected / rows:.3g}, "
        f"{int(treated):,} ({treated / rows:.1%}) {got}"
    )
    if len(arms) == 2 and _miscalibrated(table[1]) is None:
        return (
            f"{subject} contradicts the treatment, and seems to hold the probability of the arm "
            f"received: {facts}. Pass the probability of treatment on every row: "
            "np.where(treated, p, 1 - p)."
        )
    return (
        f"{subject} contradicts the treatment: {facts}. Check it against the protocol, and check "
        "that availability= marks every row that was not randomized."
    )


def numerator_cells(moderators: Array, times: Array, numerator: Array) -> pd.DataFrame:
    """The range of p~ within each cell of moderators and time, the widest first."""
    key = pd.util.hash_array(times if times.dtype.kind in "mM" else times + 0.0)
    for column in moderators:
        key = key * np.uint64(1_000_003) ^ pd.util.hash_array(column + 0.0)
    arms = np.arange(len(numerator), dtype=np.uint64)[:, None]
    values = numerator.ravel()
    cells = pd.DataFrame({"low": values, "high": values}, index=(key + arms).ravel())
    return merge_numerator_cells([cells])


def merge_numerator_cells(tables: list[pd.DataFrame]) -> pd.DataFrame:
    cells = pd.concat(tables).groupby(level=0).agg({"low": "min", "high": "max"})
    widest = np.argsort((cells.low - cells.high).to_numpy(), kind="stable")
    return cells.iloc[widest[:MOST_CELLS]]


def varying_numerator(cells: pd.DataFrame, has_time: bool) -> str | None:
    low, high = cells.iloc[0]
    if high - low < 1e-8:
        return None
    return (
        f"numerator_prob differs between rows that share moderators and time, such as {low:.4g} "
        f"and {high:.4g}. It may depend on those alone; otherwise the estimate is biased. Use a "
        "constant." + ("" if has_time else " If it does follow the decision point, pass time=.")
    )


def lookalikes(labels: Iterable[Any], subject: str) -> str | None:
    """Labels that differ only by letter case or spaces."""
    first: dict[str, Any] = {}
    pairs = []
    for label in labels:
        other = first.setdefault("".join(normalize("NFKC", str(label)).split()).casefold(), label)
        if other is not label:
            pairs.append((other, label))
    if not pairs:
        return None
    return (
        f"{subject} has {counted(len(pairs), 'pair(s)')} of values that differ only by letter case "
        f"or spaces, such as {show(pairs[0][0])} and {show(pairs[0][1])}. They count as different. "
        "If they are the same, tidy the column: .str.strip().str.lower()."
    )


def few_windows(nonzero: int, effective: float, n_rows: int, n_params: int) -> str | None:
    if effective >= min(max(100, 10 * n_params), n_rows / 2):
        return None
    return (
        f"The window weights leave too few rows: {nonzero:,} of {n_rows:,} have nonzero weight, an "
        f"effective sample size of {effective:.0f}. Intervals may be too narrow. Shorten delta, "
        "use per-decision weights (event=), or take an excursion_policy nearer to rand_prob."
    )
