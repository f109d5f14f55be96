"""The power of a planned trial's test of its effects."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
from scipy import stats

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError, check_fraction, warn

POWER_TOLERANCE = 0.025  # leaves room within 3 points for the error of the calculation itself
_MOST_PARTICIPANTS = 10**9
_DRAWS = 40_000  # of the arms' events, which give a power to 0.2 points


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


def warn_of_few_events(planned: float, real: float, size: str) -> None:
    """Warn if the ``real`` power, from ``PlannedTest.power_from_events``, is not the planned."""
    if not -POWER_TOLERANCE <= real - planned <= 2 * POWER_TOLERANCE:  # a surplus does less harm
        warn(
            "The power formula takes the standard error as known, but here it moves with the "
            f"events of one arm. That gives {size} a power of about {real:.0%}, not {planned:.0%}. "
            "Adjust the power that you ask for, or find the size by simulation."
        )


@dataclass(frozen=True)
class PlannedTest:
    """The F test that a trial plans to make, with its power and the sample size that it needs.

    With n participants the statistic is ``F(n_constraints, n - n_params; n lambda)``.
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

    def power_from_events(
        self, n_groups: int, alpha: float, risks: Array, rows: Array, ratio: bool = True
    ) -> float:
        """The power when the standard error, like the estimate, comes from two arms' events.

        It draws the events of arms with these (2,) ``risks`` and (2,) ``rows`` per participant.
        Normal noise, and the other constraints, make up the rest of the test.
        """

        def effect_and_variance(risk: Array, rows: Array) -> tuple[Array, Array]:
            variances = risk * (1 - risk) / rows / (risk**2 if ratio else 1)
            return (np.log(risk) if ratio else risk) @ [-1, 1], variances.sum(axis=-1)

        rng, total = np.random.default_rng(0), n_groups * self.noncentrality
        effect, variance = effect_and_variance(risks, n_groups * rows)
        if not (effect and variance and total):
            return float(self.power(n_groups, alpha))
        between, others = max(effect**2 / total - variance, 0), np.zeros(_DRAWS)
        if self.n_constraints > 1:
            rest = max(total - effect**2 / variance, 0)
            others = rng.noncentral_chisquare(self.n_constraints - 1, rest, _DRAWS)
        else:
            rows = rows * max(total * variance / effect**2, 1)
        counts = np.ceil(n_groups * rows).astype(np.int64)
        df = self.df_share * (n_groups - self.n_params)
        with np.errstate(all="ignore"):  # an arm with no events has no ratio, so finds no effect
            seen = rng.binomial(counts, risks, (_DRAWS, 2)) / counts
            effect, variance = effect_and_variance(seen, n_groups * rows)
            wald = rng.normal(effect, between**0.5) ** 2 / (variance + between) + others
        statistic = wald / self.n_constraints / (rng.chisquare(df, _DRAWS) / df)
        return float(np.mean(statistic > stats.f.isf(alpha, self.n_constraints, df)))

    def sample_size(self, power: float, alpha: float) -> int:
        """The fewest participants that give at least ``power``, by doubling and bisection."""
        check_target(power, alpha)
        too_few, enough = self.n_params, self.n_params + 1
        while self.power(enough, alpha) < power:
            too_few, enough = enough, 2 * enough
            if too_few > _MOST_PARTICIPANTS:
                raise DataError("The effect is too small for a billion participants. Raise it.")
        sizes = range(enough)
        return bisect_left(sizes, power, too_few + 1, key=lambda n: float(self.power(n, alpha)))
