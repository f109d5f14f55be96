"""Least squares and logistic regression on orthonormal features, and a test of more features."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from mrtbinary.arrays import Array
from mrtbinary.estimation.products import cross
from mrtbinary.estimation.sample import BLOCK_ROWS
from mrtbinary.estimation.solver import newton
from mrtbinary.parts import add

FALSE_PATTERNS = 0.005  # the share of trials in which chance passes for a pattern


class Training(NamedTuple):
    """The rows that a learner is fitted to."""

    features: Array  # (q, N) x
    target: Array  # (N,) y
    weight: Array  # (N,) w


def fit_least_squares(rows: Training) -> Array:
    """(q,): the root of  sum w x (y - x'gamma) = 0.

    Where the rows lack a level, it is the shortest root, which no coding of the levels changes.
    """
    weighted = rows.features * rows.weight
    return np.linalg.lstsq(cross(weighted, rows.features), weighted @ rows.target, rcond=1e-11)[0]


def fit_logistic(rows: Training, offset: Array, start: Array) -> Array:
    """(q,): the root of  sum w x (y - expit(offset + x'gamma)) = 0;  NoRoot under separation."""

    def sums(coefficients: Array, block: slice) -> tuple[Array, Array]:
        """The (q,) sum over a block of rows, and its (q, q) derivative -sum w mu (1 - mu) x x'."""
        x, y, weight = (values[..., block] for values in rows)
        risk = special.expit(offset[block] + coefficients @ x)
        return x @ (weight * (y - risk)), cross(x * (weight * risk * (risk - 1)), x)

    def evaluate(coefficients: Array) -> tuple[Array, Array]:
        """The same over all the rows."""
        firsts = range(0, len(offset), BLOCK_ROWS)
        return add([sums(coefficients, slice(first, first + BLOCK_ROWS)) for first in firsts])

    # Newton's method squares the error, so the step after one of 1e-6 would be rounding.
    return newton(evaluate, start, maxiter=20, tol=1e-6).theta


def added_pattern(
    plain: Array, richer: Array, target: Array, weights: Array, starts: Array
) -> Array | None:
    """(m, N): what ``richer`` features add to the ``plain`` fit; None if chance explains that.

    Each of the (m, N) ``weights`` has its own least squares fits. With f their difference and e
    the richer fit's residual, sum w f^2 is compared with the standard error of sum w f e, over
    the participants whose first rows are ``starts``.
    """

    def fitted(features: Array, weight: Array) -> Array:
        return fit_least_squares(Training(features, target, weight)) @ features

    added = len(weights) * (len(richer) - len(plain))
    if added <= 0:
        return None
    best = np.array([fitted(richer, weight) for weight in weights])
    pattern = best - [fitted(plain, weight) for weight in weights] if len(plain) else best
    noise = (weights * pattern * (target - best)).sum(axis=0)
    # A level of a few participants fits them too well, which the rows' own variance does not.
    variance = max(np.square(np.add.reduceat(noise, starts)).sum(), np.square(noise).sum())
    critical = added * special.fdtri(added, len(starts) - 1, 1 - FALSE_PATTERNS)
    return pattern if np.sum(weights * pattern**2) ** 2 > critical * variance else None
