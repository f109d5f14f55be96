"""Bins of about equal numbers of rows, and each arm's risk in such periods of the trial."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.estimation.estimators.risks import outcome_weights
from mrtbinary.preparation.record.analysis import Analysis
from mrtbinary.results.risks import risk_rows_within, risk_table
from mrtbinary.results.subgroups import rows_of_each

FEWEST_PERIODS, MOST_PERIODS = 6, 20
ROWS_PER_PERIOD = 250  # of the rarest arm, which give a risk to about 6 points either way


def equal_bins(values: Array, most: int) -> Array:
    """Each value's bin, counted from 0. Ties stay together, which may leave fewer bins."""
    _, place, counts = np.unique(values, return_inverse=True, return_counts=True)
    middle_ranks = np.cumsum(counts) - counts / 2
    wanted = np.floor(middle_ranks * min(most, len(values)) / len(values))
    return np.unique(wanted, return_inverse=True)[1][place]


def risks_by_period(analysis: Analysis) -> tuple[pd.DataFrame, list[pd.DataFrame]]:
    """Each period's ``mean`` time and distinct times (``nunique``), and each arm's ``risks``.

    The more rows there are, the more periods.
    """
    design, trial = analysis.design, analysis.rows("outcome_by_time")
    if (times := trial.times) is None:
        raise DataError("outcome_by_time needs the decision points. Build the model with time=.")
    weights = outcome_weights(trial.sample)
    effective_rows = weights.sum(axis=1) ** 2 / np.square(weights).sum(axis=1)
    n_periods = np.clip(effective_rows.min() // ROWS_PER_PERIOD, FEWEST_PERIODS, MOST_PERIODS)
    period = equal_bins(times, int(n_periods))
    rows = risk_rows_within(rows_of_each(period), analysis, "bias_reduced", use_t=True)
    table = risk_table(rows, design, alpha=0.05, show_df=False, in_subgroups=True)
    by_arm = [table.loc[[design.arm_name(arm)]] for arm in range(len(design.arms))]
    return pd.Series(times).groupby(period).agg(["mean", "nunique"]), by_arm
