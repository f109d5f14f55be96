"""Where the power formula for a yes/no outcome misses the real power, and by how much.

The formula is the published one, so its answer stands, and a warning gives the real power.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.errors import warn
from mrtbinary.estimation.power import POWER_TOLERANCE, PlannedTest, warn_of_few_events
from mrtbinary.power.inputs import compared_arms
from mrtbinary.power.outcomes import BinaryOutcome


@dataclass(frozen=True)
class Plan:
    """A design, apart from its outcome."""

    test: Callable[[BinaryOutcome], PlannedTest]
    comparisons: Array  # (tested, K)
    probabilities: Array  # (K, T)
    availability: Array  # (T,)

    def real_power(self, outcome: BinaryOutcome, n_groups: int, alpha: float) -> float:
        """The power from the events of the two arms that differ most."""
        gaps = (self.comparisons @ outcome.effects) ** 2 @ self.availability
        pair = compared_arms(self.comparisons[gaps.argmax()])
        chances = np.vstack([1 - self.probabilities.sum(axis=0), self.probabilities])[pair]
        weights = chances.prod(axis=0) / chances.sum(axis=0)  # of each time, in the comparison
        rows = (self.availability @ weights) ** 2 / (weights**2 / chances @ self.availability)
        risks = np.average(outcome.risks[pair], axis=1, weights=weights * self.availability)
        return self.test(outcome).power_from_events(n_groups, alpha, np.minimum(risks, 1), rows)


def _warned_of_cap(plan: Plan, outcome: BinaryOutcome, sizes: Array, alpha: float) -> bool:
    """Warn if holding personal risks at 1 moves the power at any of these sizes."""
    capped = outcome.capped()
    planned, real = (plan.test(x).power(sizes, alpha) for x in (outcome, capped))
    wanted, left = (plan.comparisons @ x.effects for x in (outcome, capped))
    worst = np.abs(planned - real).argmax()
    if (plan.availability * wanted * left).sum() < 0:
        change = "reverses the average effect"
    elif abs(planned - real)[worst] > POWER_TOLERANCE:
        change = (
            f"gives {sizes[worst]:,} participants a power of about {real[worst]:.0%}, "
            f"not {planned[worst]:.0%}"
        )
    else:
        return False
    warn(
        f"With effect_sd={outcome.effect_sd:g}, the power formula counts on personal risks "
        f"above 1. Holding them at 1, as simulate() does, {change}. Lower effect_sd or "
        "baseline_risk, or find the size by simulation."
    )
    return True


def warn_if_off(
    plan: Plan, outcome: BinaryOutcome, sizes: Array, alpha: float, one_control: bool
) -> None:
    """Warn of each reason why the first of ``sizes`` has another power than the formula's."""
    if outcome.effect_sd and _warned_of_cap(plan, outcome, sizes, alpha):
        return
    if (n_groups := int(sizes[0])) <= 10:  # which has a warning of its own
        return
    planned = float(plan.test(outcome).power(n_groups, alpha))
    real = plan.real_power(outcome, n_groups, alpha)
    warn_of_few_events(planned, real, f"{n_groups:,} participants")
    if one_control and np.ptp(outcome.baseline_risk):
        unadjusted = plan.real_power(replace(outcome, constant_control=True), n_groups, alpha)
        if planned - unadjusted > POWER_TOLERANCE and real - unadjusted > POWER_TOLERANCE / 5:
            warn(
                "baseline_risk changes over time, and the power formula counts on controls that "
                f"follow it. With n_controls=1, an intercept alone, {n_groups:,} participants have "
                f"a power of about {unadjusted:.0%}, not {planned:.0%}. Control for time in the "
                "analysis, and count those coefficients in n_controls."
            )
