"""The test that a planned trial will make, and its noncentrality under a given outcome."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from mrtbinary.arrays import Array
from mrtbinary.estimation.power import PlannedTest, planned_covariance
from mrtbinary.power.outcomes import Outcome


@dataclass(frozen=True)
class Plan:
    """All that a design's power depends on, besides its outcome."""

    probabilities: Array  # (K, T)
    availability: Array  # (T,)
    moderators: Array  # (T, d), orthonormal
    comparisons: Array  # (tested, K)
    n_params: int
    tests_moderation: bool

    @property
    def n_controls(self) -> int:
        return self.n_params - len(self.comparisons) * self.moderators.shape[1]

    def _constraints(self) -> Array:
        """The matrix L of the tested constraints on the effect coefficients.

        For each comparison it has all the moderators' directions, or all but the constant.
        """
        directions = np.eye(self.moderators.shape[1])
        if self.tests_moderation:
            constant = self.moderators.sum(axis=0)  # its coefficients, in orthonormal columns
            directions = linalg.null_space(constant[None]).T
        return np.kron(self.comparisons, directions)

    def _coefficients(self, curves: Array, slope: Array) -> Array:
        """The (K, d) coefficients that a fit finds for each arm's curve, or for the nearest one."""
        chances = self.probabilities
        weighted = self.moderators.T * (slope * chances * (1 - chances))[:, None]
        return np.linalg.solve(weighted @ self.moderators, weighted @ curves[..., None])[..., 0]

    def test(self, outcome: Outcome) -> PlannedTest:
        """The planned F test of the constraints ``L beta = 0``, under this outcome.

        Its noncentrality is ``(L beta)' (L V L')^-1 (L beta)``. V is the planned covariance, plus
        the personal variance along the coefficients of a personal shift in each arm.
        """
        probabilities, moderators = self.probabilities, self.moderators
        slope, variance = outcome.moments(probabilities, self.availability)
        shifts = self._coefficients(outcome.spread, slope)
        covariance = planned_covariance(probabilities, moderators, slope, variance)
        covariance += linalg.block_diag(*(np.outer(shift, shift) for shift in shifts))
        constraints = self._constraints()
        tested = constraints @ self._coefficients(outcome.effects, slope).ravel()
        # Least squares, as two arms with a risk of 1 make the covariance singular.
        solved = np.linalg.lstsq(constraints @ covariance @ constraints.T, tested, rcond=None)[0]
        return PlannedTest(float(tested @ solved), len(constraints), self.n_params)
