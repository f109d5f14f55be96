"""Where the power formula for a yes/no outcome misses the real power, and by how much.

The formula is the published one, so its answer stands, and a warning gives the real power.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.errors import warn
from mrtbinary.estimation.power import POWER_TOLERANCE, PlannedTest, warn_of_few_events
from mrtbinary.power.inputs import compared_arms
from mrtbinary.power.outcomes import BinaryOutcome


def warn_if_off(
    test_of: Callable[[BinaryOutcome], PlannedTest],
    outcome: BinaryOutcome,
    sizes: list[int],
    alpha: float,
    comparisons: Array,  # (tested, K)
    probabilities: Array,  # (K, T)
    availability: Array,  # (T,)
) -> None:
    """Warn of each reason why the first of ``sizes`` has another power than the formula's."""
    test, n_groups, wanted = test_of(outcome), sizes[0], comparisons @ outcome.effects
    planned = test.power(np.array(sizes), alpha)
    if outcome.effect_sd:
        capped = outcome.capped()
        held = test_of(capped).power(np.array(sizes), alpha)
        worst = np.abs(planned - held).argmax()
        reverses = (availability * wanted * (comparisons @ capped.effects)).sum() < 0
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
    pair = compared_arms(comparisons[(wanted**2 @ availability).argmax()])  # that differ most
    chances = np.vstack([1 - probabilities.sum(axis=0), probabilities])[pair]
    weights = chances.prod(axis=0) / chances.sum(axis=0)  # of each time, in the comparison
    rows = (availability @ weights) ** 2 / (weights**2 / chances @ availability)
    risks = np.average(outcome.risks[pair], axis=1, weights=weights * availability).clip(max=1)
    real = test.power_from_events(n_groups, alpha, risks, rows)
    warn_of_few_events(planned[0], real, f"{n_groups:,} participants")
    if test.n_params == test.n_constraints + 1 and np.ptp(outcome.baseline_risk):
        intercept_only = test_of(replace(outcome, constant_control=True))
        unadjusted = intercept_only.power_from_events(n_groups, alpha, risks, rows)
        if planned[0] - unadjusted > POWER_TOLERANCE and real - unadjusted > POWER_TOLERANCE / 5:
            warn(
                "baseline_risk changes over time, and the power formula counts on controls that "
                f"follow it. With n_controls=1, an intercept alone, {n_groups:,} participants have "
                f"a power of about {unadjusted:.0%}, not {planned[0]:.0%}. Control for time in the "
                "analysis, and count those coefficients in n_controls."
            )
