"""The power of a planned trial's test of its effects."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import stats

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError, check_fraction, warn

_MOST_PARTICIPANTS = 10**9


def planned_covariance(
    probabilities: Array, moderators: Array, slope: Array, variance: Array
) -> Array:
    """The covariance of the effect coefficients, times the number of participants.

    It is ``M^-1 Sigma M^-1``, with sums over decision points and over arms ``a = 0, ..., K``::

        M = sum p_a slope_a x_a x_a'        Sigma = sum p_a variance_a x_a x_a'

    ``x_a`` is the Kronecker product of the centred arm indicators, ``1(j = a) - p_j`` for
    ``j = 1, ..., K``, with the moderators f.

    Parameters
    ----------
    probabilities : (K, T) array
        p of each active arm at each decision point. The reference arm takes the rest.
    moderators : (T, d) array
    slope, variance : (K + 1, T) arrays
        The derivative and the variance of a weighted residual under each arm, the reference
        first, each multiplied by the availability.

    Returns
    -------
    (K d, K d) array
        Ordered by arm, and by moderator within an arm.
    """
    n_arms, n_times = probabilities.shape
    every_arm = np.vstack([1 - probabilities.sum(axis=0), probabilities])
    centred = np.eye(n_arms + 1)[:, None, 1:] - probabilities.T
    x = np.einsum("atj,td->atjd", centred, moderators).reshape((n_arms + 1) * n_times, -1)
    bread, meat = ((x.T * (every_arm * weight).ravel()) @ x for weight in (slope, variance))
    return np.linalg.solve(bread, np.linalg.solve(bread, meat).T)


def check_target(power: float, alpha: float) -> None:
    """Refuse a power that is no probability, or that a test has without any effect."""
    if check_fraction("power", power) <= check_fraction("alpha", alpha):
        raise DataError(
            f"power={power} is no more than alpha={alpha}, which chance gives. Raise it."
        )


def warn_if_few(n_units: int, unit: str = "participant") -> None:
    """Warn of a trial too small for a formula that rests on large samples."""
    if n_units <= 10:
        warn(f"The power formula is unreliable at {n_units} {unit}s. Try TrialDesign's simulate().")


@dataclass(frozen=True)
class PlannedTest:
    """A statistic that, with n participants, is ``F(n_constraints, n - n_params; n lambda)``.

    ``noncentrality`` is lambda, which one participant contributes. ``df_share`` multiplies
    ``n - n_params``, for a test in which a participant adds less than one degree of freedom.
    """

    noncentrality: float
    n_constraints: int
    n_params: int
    df_share: float = 1.0

    def power(self, n_groups: int | Array, alpha: float) -> Array:
        """The chance of rejecting at level ``alpha``, in the shape of ``n_groups``."""
        df = self.n_constraints, self.df_share * (n_groups - self.n_params)
        critical = stats.f.isf(check_fraction("alpha", alpha), *df)
        noncentrality = np.clip(n_groups * self.noncentrality, 1e-12, 1e9)  # SciPy's safe range
        with np.errstate(divide="ignore"):  # SciPy 1.11 sets the flag beside a right answer
            return stats.ncf.sf(critical, *df, noncentrality)

    def sample_size(self, power: float, alpha: float) -> int:
        """The fewest participants that give at least ``power``, by doubling and bisection."""
        check_target(power, alpha)
        too_few, enough = self.n_params, self.n_params + 1
        while self.power(enough, alpha) < power:
            too_few, enough = enough, 2 * enough
            if too_few > _MOST_PARTICIPANTS:
                raise DataError("The effect is too small for a billion participants. Raise it.")
        while enough - too_few > 1:
            middle = (too_few + enough) // 2
            if self.power(middle, alpha) < power:
                too_few = middle
            else:
                enough = middle
        return enough
