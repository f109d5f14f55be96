"""Logistic regression, DREMEE's default learner:  r = Y - expit(g'gamma),  D = weight g."""

from __future__ import annotations

from functools import partial

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.estimation.products import cross, empty_rows_above
from mrtbinary.estimation.sample import BLOCK_ROWS
from mrtbinary.estimation.solver import newton
from mrtbinary.parts import add, combine_blocks

Rows = tuple[Array, Array, Array]  # (q, N) orthonormal features, (N,) targets and (N,) weights


def _sums(coefficients: Array, rows: Rows) -> Array:
    x, y, weight = rows
    with np.errstate(over="ignore"):
        risk = 1 / (1 + np.exp(-(coefficients @ x)))
    columns = empty_rows_above(len(x), last=weight * (y - risk))
    np.multiply(x, weight * risk * (risk - 1), out=columns[: len(x)])
    return cross(x, columns)


def fit_logistic(shares: list[Rows], start: Array) -> Array:
    """The coefficients from all the shares of rows. It raises NoRoot under separation."""

    def evaluate(coefficients: Array) -> tuple[Array, Array]:
        blocks = (
            (x[:, i : i + BLOCK_ROWS], y[i : i + BLOCK_ROWS], weight[i : i + BLOCK_ROWS])
            for x, y, weight in shares
            for i in range(0, len(y), BLOCK_ROWS)
        )
        both = combine_blocks(blocks, partial(_sums, coefficients), add, len(start))
        return both[:, -1], both[:, : len(coefficients)]

    # Newton's method squares the error, so the step after one of 1e-6 would be rounding.
    return newton(evaluate, start, maxiter=20, tol=1e-6).theta
