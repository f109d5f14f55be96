"""Least squares and logistic regression on orthonormal features, and a test of more features."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from mrtbinary.arrays import Array
from mrtbinary.estimation.cross_products import cross
from mrtbinary.estimation.sample import BLOCK_ROWS
from mrtbinary.estimation.solver import newton
from mrtbinary.partitions import add

FALSE_PATTERNS = 0.005  # the share of trials in which chance passes for a pattern


class TrainingRows(NamedTuple):
    """The rows that a learner is fitted to."""

    features: Array  # (q, N) x
    target: Array  # (N,) y
    weight: Array  # (N,) w


def in_blocks(places: Array) -> list[Array]:
    """Pieces small enough that a copy of their rows stays in the processor's cache."""
    return np.array_split(places, len(places) // BLOCK_ROWS + 1)


def gram_at(features: Array, places: Array) -> Array:
    """The features' Gram matrix over the rows at these places: (q, q) sum x x'."""
    return add([cross(x, x) for x in (features.take(block, axis=1) for block in in_blocks(places))])


def fit_least_squares(rows: TrainingRows, places: Array, start: Array, change: Array) -> Array:
    """Weighted least squares coefficients, (q,), on the rows at these places.

    They solve  sum w z (y - z'gamma) = 0,  with z = ``change`` x. Where the rows lack a level, it
    is the root nearest ``start``, which no coding of levels changes.
    """

    def sums(block: Array) -> tuple[Array, Array]:
        x, y, weight = (values.take(block, axis=-1) for values in rows)
        return cross(x * weight, x), x @ (weight * (y - start @ change @ x))

    gram, score = add([sums(block) for block in in_blocks(places)])
    return start + np.linalg.lstsq(change @ gram @ change.T, change @ score, rcond=1e-11)[0]


def fit_logistic(rows: TrainingRows, offset: Array, start: Array) -> Array:
    """Weighted logistic regression coefficients, (q,); NoRoot is raised under separation.

    They solve  sum w x (y - expit(offset + x'gamma)) = 0.
    """

    def sums(coefficients: Array, block: slice) -> tuple[Array, Array]:
        """A block's (q,) score, and its (q, q) derivative -sum w mu (1 - mu) x x'."""
        x, y, weight = (values[..., block] for values in rows)
        risk = special.expit(offset[block] + coefficients @ x)
        return x @ (weight * (y - risk)), cross(x * (weight * risk * (risk - 1)), x)

    def evaluate(coefficients: Array) -> tuple[Array, Array]:
        """The score and its derivative, summed over all the rows."""
        firsts = range(0, len(offset), BLOCK_ROWS)
        return add([sums(coefficients, slice(first, first + BLOCK_ROWS)) for first in firsts])

    # Newton's method squares the error, so the step after one of 1e-6 would be rounding.
    return newton(evaluate, start, maxiter=20, tol=1e-6).theta


def added_pattern(
    plain: Array, richer: Array, target: Array, weights: Array, starts: Array
) -> tuple[Array, float]:
    """What ``richer`` features add to the ``plain`` fit, as (m, N), and its p-value.

    Each of the (m, N) ``weights`` has its own least squares fits. With f their difference and e
    the richer fit's residual, sum w f^2 is compared with the standard error of sum w f e, over
    the participants whose first rows are ``starts``.
    """

    def fitted(features: Array, weight: Array) -> Array:
        rows, start = TrainingRows(features, target, weight), np.zeros(len(features))
        return fit_least_squares(rows, np.flatnonzero(weight), start, np.eye(len(start))) @ features

    added = len(weights) * (len(richer) - len(plain))
    if added <= 0:
        return 0 * weights, 1.0
    best = np.array([fitted(richer, weight) for weight in weights])
    pattern = best - [fitted(plain, weight) for weight in weights] if len(plain) else best
    noise = (weights * pattern * (target - best)).sum(axis=0)
    # A level of a few participants fits them too well, which the rows' own variance does not.
    std_err = max(linalg.norm(np.add.reduceat(noise, starts)), linalg.norm(noise))
    statistic = np.sum(weights * pattern**2) / (std_err + 1e-100)
    return pattern, special.fdtrc(added, len(starts) - 1, statistic**2 / added)
