"""An effect f(S; beta) that is nonlinear in beta: its derivatives, and intervals for it.

f is the user's own code, so its derivatives are central differences.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from mrtbinary.arrays import Array

# From (m, d) values of beta to (m, V): f under each, at V sets of the moderators' values.
Curve = Callable[[Array], Array]

TRIAL_STEPS = 1e4 ** np.arange(-6, 4)
DRAWS = 2**13
SMALLEST_ALPHA = 0.001  # which leaves four draws beyond each limit


class Derivatives(NamedTuple):
    """The curve's values, and their first two derivatives with respect to its parameters."""

    value: Array  # (V,)
    gradient: Array  # (d, V)
    hessian: Array  # (d, d, V)

    @property
    def slopes(self) -> Array:
        """For each parameter, the most that one unit of it moves the curve."""
        return np.abs(self.gradient).max(axis=1)


def rough_slopes(curve: Curve, beta: Array, change: float) -> Array:
    """How fast each parameter moves the curve, over a step that moves it by about ``change``.

    A parameter's own size is no guide to its step: a rate may be 0, and the day of a peak 20,000.
    """
    shifts = np.kron(np.eye(len(beta)), TRIAL_STEPS[:, None])
    values = curve(np.vstack([beta, beta + shifts]))
    changes = np.abs(values[1:] - values[0]).max(axis=1).reshape(len(beta), -1)
    first = (changes > change / 100).argmax(axis=1)
    return changes[range(len(beta)), first] / TRIAL_STEPS[first]


def derivatives(curve: Curve, beta: Array, steps: Array) -> Derivatives:
    """The curve's derivatives at ``beta``, by central differences from one evaluation."""
    d, pairs = len(beta), list(combinations(range(len(beta)), 2))
    steps = (beta + steps) - beta  # as they are after rounding
    along = np.diag(steps)
    shifts = np.vstack([along, *(along[i] + along[j] for i, j in pairs)])
    values = curve(np.vstack([beta, beta + shifts, beta - shifts]))
    value, (up, down) = values[0], np.split(values[1:], 2)
    bends = up + down - 2 * value  # s'H s, for each shift s
    hessian = np.empty((d, d, len(value)))
    hessian[range(d), range(d)] = bends[:d]
    for (i, j), bend in zip(pairs, bends[d:], strict=True):
        hessian[i, j] = hessian[j, i] = (bend - bends[i] - bends[j]) / 2
    gradient = (up - down)[:d] / (2 * steps[:, None])
    return Derivatives(value, gradient, hessian / np.outer(steps, steps)[:, :, None])


def parameter_draws(beta: Array, cov_factor: Array, df: float) -> Array:
    """Draws of the parameters, (DRAWS, d), from a multivariate t about their estimates.

    Its scale is L L', for the (d, k) ``cov_factor`` L. The draws are Sobol's points, which need no
    seed and are more even than random ones.
    """
    points = stats.qmc.Sobol(len(beta) + 1, scramble=False).random(DRAWS // 2) + 1 / DRAWS
    standard = special.ndtri(points[:, :-1])
    if np.isfinite(df):
        standard /= np.sqrt(special.chdtri(df, points[:, -1:]) / df)
    std_err = np.linalg.norm(cov_factor, axis=1)
    axes, spread, _ = np.linalg.svd(cov_factor / std_err[:, None], full_matrices=False)
    shifts = standard @ (axes * spread) @ axes.T * std_err
    return beta + np.vstack([shifts, -shifts])


def percentile_limits(values: Array, alpha: float) -> tuple[Array, Array]:
    """The curve's lower and upper limits: percentiles of its (draws, V) values.

    A draw at which f is undefined counts against both, so a limit may be infinite.
    """
    undefined, rank = np.isnan(values), int(alpha / 2 * len(values))
    lower = np.partition(np.where(undefined, -np.inf, values), rank, axis=0)[rank]
    upper = -np.partition(np.where(undefined, -np.inf, -values), rank, axis=0)[rank]
    return lower, upper
