"""Where the power formula for a yes/no outcome misses the real power, and by how much.

The formula is the published one, so its answer stands, and a warning gives the real power.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrtbinary.errors import warn
from mrtbinary.estimation.power import POWER_TOLERANCE, PlannedTest, warn_of_few_events
from mrtbinary.power.inputs import compared_arms
from mrtbinary.power.outcomes import BinaryOutcome, Outcome
from mrtbinary.power.plan import Plan


def _real_power(
    test: PlannedTest, plan: Plan, outcome: BinaryOutcome, n_groups: int, alpha: float
) -> float:
    """The power when the standard error moves with the events of the two arms that differ most."""
    if plan.tests_moderation:  # an arm's total of events does not move a change over time
        return float(test.power(n_groups, alpha))
    availability, wanted = plan.availability, plan.comparisons @ outcome.effects
    pair = compared_arms(plan.comparisons[(wanted**2 @ availability).argmax()])
    chances = np.vstack([1 - plan.probabilities.sum(axis=0), plan.probabilities])[pair]
    weights = chances.prod(axis=0) / chances.sum(axis=0)  # of each time, in the comparison
    rows = (availability @ weights) ** 2 / (weights**2 / chances @ availability)
    risks = np.average(outcome.risks[pair], axis=1, weights=weights * availability).clip(max=1)
    return test.power_from_events(n_groups, alpha, risks, rows)


def warn_if_inaccurate(plan: Plan, outcome: Outcome, sizes: list[int], alpha: float) -> None:
    """Warn of each reason why the first of ``sizes`` has another power than the formula's."""
    if not isinstance(outcome, BinaryOutcome):
        return
    test, n_groups = plan.test(outcome), sizes[0]
    planned = test.power(np.array(sizes), alpha)
    if outcome.effect_sd:
        capped = outcome.capped()
        held = plan.test(capped).power(np.array(sizes), alpha)
        worst = np.abs(planned - held).argmax()
        wanted, left = (plan.comparisons @ each.effects for each in (outcome, capped))
        reverses = not plan.tests_moderation and (plan.availability * wanted * left).sum() < 0
        if reverses or abs(planned - held)[worst] > POWER_TOLERANCE:
            change = f"gives {sizes[worst]:,} participants a power of about {held[worst]:.0%}, not"
            change = "reverses the average effect" if reverses else f"{change} {planned[worst]:.0%}"
            warn(
                f"With effect_sd={outcome.effect_sd:g}, the power formula counts on personal risks "
                f"above 1. Holding them at 1, as simulate() does, {change}. Lower effect_sd or "
                "baseline_risk, or find the size by simulation."
            )
            return
    if n_groups <= 10:  # which has a warning of its own
        return
    real = _real_power(test, plan, outcome, n_groups, alpha)
    warn_of_few_events(planned[0], real, f"{n_groups:,} participants")
    if plan.n_controls == 1 and np.ptp(outcome.baseline_risk):
        intercept_only = plan.test(replace(outcome, constant_control=True))
        unadjusted = _real_power(intercept_only, plan, outcome, n_groups, alpha)
        if planned[0] - unadjusted > POWER_TOLERANCE and real - unadjusted > POWER_TOLERANCE / 5:
            warn(
                "baseline_risk changes over time, and the power formula counts on controls that "
                f"follow it. With n_controls=1, an intercept alone, {n_groups:,} participants have "
                f"a power of about {unadjusted:.0%}, not {planned[0]:.0%}. Control for time in the "
                "analysis, and count those coefficients in n_controls."
            )
