"""Bins and a natural spline, written out as columns that a formula can name."""

import numpy as np


def bin_of(values, n_bins):
    """From a Series: the n-tile in which each value's average rank lies."""
    return np.floor((values.rank() - 0.5) * n_bins / len(values))


def bends(values, analysed, df):
    """The natural cubic spline's columns beyond the line, from truncated powers."""
    knots = np.quantile(np.unique(analysed), np.linspace(0, 1, df))
    cubes = [np.maximum(values - knot, 0) ** 3 for knot in knots]
    d = [(cubes[j] - cubes[-1]) / (knots[-1] - knots[j]) for j in range(df - 1)]
    return {f"bend{j}": (d[j] - d[-1]) / np.ptp(knots) ** 2 for j in range(df - 2)}
