"""Rows whose outcome windows overlap, so that their scores are correlated."""

from __future__ import annotations

import math

import numpy as np

from mrtbinary.arrays import Array


def overlapping_rows(decision_points: int | None, rows_each: float) -> int:
    """How many later rows a window can share events with.

    For a window that is not counted in decision points, it is the cube root of a participant's
    rows, as is usual for the variance of a time series.
    """
    return decision_points - 1 if decision_points else math.ceil(rows_each ** (1 / 3))


def sum_of_next_rows(values: Array, sizes: Array, reach: int) -> Array:
    """The sum of ``values`` over each row's next ``reach`` rows of the same participant: (N,)."""
    running = np.cumsum(values)
    last = np.repeat(np.cumsum(sizes) - 1, sizes)
    return running[np.minimum(np.arange(len(values)) + reach, last)] - running
