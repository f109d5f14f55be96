"""Unweighted rates for figures: outcomes by participant, and treatments over time."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.preparation.record.design import Trial

MOST_TIMES = 150  # beyond this, decision points are pooled into bins


class TreatmentRates(NamedTuple):
    """Availability and each active arm's share of the randomized rows, in B bins of time."""

    times: Array  # (B,) each bin's first
    width: int  # the decision points in a bin
    available: Array  # (B,)
    observed: Array  # (K, B)
    declared: Array  # (K, B) the mean of rand_prob


def _bin_means(bins: Array, values: Array, size: int) -> Array:
    return pd.Series(values).groupby(bins).mean().reindex(range(size)).to_numpy()


def rates_by_participant(trial: Trial) -> Array:
    """The mean outcomes, (arms, participants), from the largest difference between arms down."""
    sample, who, n = trial.sample, trial.participant_of_row, len(trial.ids)
    arms = [sample.randomized & (sample.arm == a) for a in range(sample.n_arms + 1)]
    rates = np.array([_bin_means(who[rows], sample.outcome[rows], n) for rows in arms])
    order = np.argsort(rates[0] - pd.DataFrame(rates[1:]).mean().to_numpy(), kind="stable")
    return rates[:, order]


def _time_bins(trial: Trial) -> tuple[Array, int, Array, Array]:
    """The bins' times and width, and the bin of each analysed row and of each unavailable one."""
    if trial.times is None or trial.unavailable_times is None:
        raise DataError("randomization needs the decision points. Build the model with time=.")
    others = trial.unavailable_times
    others = others[(others >= trial.times.min()) & (others <= trial.times.max())]
    times, bins = np.unique(np.concatenate([trial.times, others]), return_inverse=True)
    width = math.ceil(len(times) / MOST_TIMES)
    analysed, unavailable = np.split(bins // width, [len(trial.times)])
    return times[::width], width, analysed, unavailable


def treatment_rates(trial: Trial) -> TreatmentRates:
    times, width, bins, others = _time_bins(trial)
    size, sample = len(times), trial.sample
    flags = np.concatenate([sample.randomized, np.zeros(len(others))])
    available = _bin_means(np.concatenate([bins, others]), flags, size)
    bins, sample = bins[sample.randomized], sample.only(sample.randomized)
    observed = np.array([_bin_means(bins, arm, size) for arm in sample.treated()])
    declared = np.array([_bin_means(bins, p, size) for p in sample.rand_prob])
    return TreatmentRates(times, width, available, observed, declared)
