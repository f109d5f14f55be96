"""The checks on the weights: that numerator_prob is valid, and that windows leave enough rows."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.partitions import Partitions
from mrtbinary.preparation.record.design import Counts, Design
from mrtbinary.preparation.trial.covariates import Covariates

MOST_CELLS = 100_000  # of moderators and time, that one partition sends on for comparison


def _numerator_ranges(moderators: Array, times: Array, numerator: Array) -> pd.DataFrame:
    """The range of numerator_prob within each cell of moderators and time, the widest first."""
    key = pd.util.hash_array(times if times.dtype.kind in "mM" else times + 0.0)
    for column in moderators:
        key = key * np.uint64(1_000_003) ^ pd.util.hash_array(column + 0.0)
    arms = np.arange(len(numerator), dtype=np.uint64)[:, None]
    values = numerator.ravel()
    cells = pd.DataFrame({"low": values, "high": values}, index=(key + arms).ravel())
    return _widest([cells])


def _widest(tables: list[pd.DataFrame]) -> pd.DataFrame:
    cells = pd.concat(tables).groupby(level=0).agg({"low": "min", "high": "max"})
    widest = np.argsort((cells.low - cells.high).to_numpy(), kind="stable")
    return cells.iloc[widest[:MOST_CELLS]]


def check_numerator(covariates: Partitions[Covariates], design: Design) -> None:
    """Doubt a numerator_prob that depends on more than the moderators and time.

    Time may be as given, or counted from when a participant began.
    """
    if all(isinstance(source, float) for source in design.numerator):
        return

    def ranges(part: Covariates) -> list[pd.DataFrame]:
        selection, moderators = part.selection, design.moderators
        s = moderators.build(part.coded(moderators), selection.sample.n_rows, selection.order)
        clocks = (x for x in (selection.times, selection.turns) if x is not None)
        return [_numerator_ranges(s, x, selection.sample.numerator_prob) for x in clocks]

    def widest_by_clock(parts: list[list[pd.DataFrame]]) -> list[pd.Series]:
        return [_widest(list(tables)).iloc[0] for tables in zip(*parts, strict=True)]

    widest = covariates.gather(ranges, widest_by_clock)
    low, high = widest[0]
    if all(cell.high - cell.low >= 1e-8 for cell in widest):
        hint = "" if design.time else " If it does follow the decision point, pass time=."
        doubt(
            "numerator-prob",
            "numerator_prob differs between rows that share moderators and time, such as "
            f"{low:.4g} and {high:.4g}. It sets the analysis's weights, and may depend on those "
            "alone.",
            f"Use a constant.{hint}",
            threat="bias",
            names=[source for source in design.numerator if isinstance(source, str)],
        )


def check_effective_rows(counts: Counts, n_params: int) -> None:
    if counts.effective_rows < min(max(100, 10 * n_params), counts.rows / 2):
        doubt(
            "window-weights",
            f"The window weights leave too few rows: {counts.weighted_rows:,} of {counts.rows:,} "
            "decision points enter the estimate, an effective sample size of "
            f"{counts.effective_rows:.0f}.",
            "Shorten delta, use per-decision weights (event=), or take an excursion_policy nearer "
            "to rand_prob.",
            threat="interval",
        )
