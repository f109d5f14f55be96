"""The form that every estimator takes:  sum_t D_t(theta) r_t(theta) = 0.

theta is cut into pieces, each the coefficients of one linear predictor eta: g'alpha, or S'beta for
one arm. Every D is a scalar weight times a vector that is free of theta, so an estimator only has
to give scalars and their derivatives with respect to each eta. docs/methods.md has the equations.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.estimation.sample import Sample


class Term(NamedTuple):
    """Each row's contribution D r, with D = weight * direction. Stacked equations have several."""

    direction: Array  # (equations, N)
    weight: Array  # (N,)
    residual: Array  # (N,)
    d_weight: Sequence[Array | float]  # one (N,) array or scalar per linear predictor
    d_residual: Sequence[Array | float]
    variance: Array | float  # m: Satterthwaite inference takes Y's variance as proportional to it
    d_outcome: Array | float = 1.0  # dr/dY


class Equations:
    """What the solver and the sandwich need of an estimator."""

    advice = "Simplify the formulas, or check for a covariate that separates events from the rest."

    linear = False  # whether U is linear in theta, which is then in the outcome's units

    def layout(self, n_arms: int) -> list[str]:
        """The matrix, "controls" or "moderators", behind each linear predictor."""
        return ["controls"] + ["moderators"] * n_arms

    def reported(self, n_arms: int) -> list[int]:
        """The linear predictors whose coefficients the user sees."""
        return list(range(len(self.layout(n_arms))))

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        """Each row's contribution D r and its derivatives, from each (N,) linear predictor."""
        raise NotImplementedError

    def preliminary(self) -> Equations | None:
        """Easier equations whose root is this one's starting point."""
        return None

    def faults(self, block: Sample, eta: list[Array]) -> dict[str, Array]:
        """Conditions that invalidate a root, each with an (N,) mask of the rows where it holds."""
        return {}


def summed_effect(loadings: Array, effects: list[Array]) -> Array:
    """Each row's effects summed over arms: (N,) sum_a A_a S'beta_a, from (K, N) loadings A."""
    total = loadings[0] * effects[0]
    for loading, effect in zip(loadings[1:], effects[1:], strict=True):
        total += loading * effect
    return total


def ratio_received(treated: Array, effects: list[Array]) -> Array:
    """The effect's ratio under the arm that each row received: (N,) exp(A S'beta), A (K, N)."""
    return np.exp(summed_effect(treated, effects))
