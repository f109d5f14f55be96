"""What a planned trial's power and simulation need to know of each kind of outcome.

``effects`` is (K, T), by active arm and decision point: log relative risks for a binary outcome,
and differences in standard deviations for a continuous one.
"""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError, warn
from mrtbinary.power.inputs import Arms, PerArm, per_time


@dataclass(frozen=True)
class ContinuousOutcome:
    """A continuous outcome: noise with an SD of 1, plus a normal personal effect if treated."""

    effects: Array
    effect_sd: float

    effect_name = "effect_size"
    no_effect = "effect_size is 0"

    @property
    def spread(self) -> Array:
        """The SD that personal effects add to one participant's estimate: (K, T)."""
        return np.full_like(self.effects, self.effect_sd)

    def moments(self, probabilities: Array, availability: Array) -> tuple[Array, Array]:
        """A weighted residual's ``slope`` and ``variance``, for :func:`planned_covariance`.

        A personal effect is also noise on each treated row, but for the part that ``spread`` has.
        """
        personal = self.effect_sd**2 * (1 - availability * probabilities)
        return availability, availability * (1 + np.vstack([0 * availability, personal]))

    def largest_multiple(self) -> float:
        """How far the search for a detectable effect may scale ``effects``."""
        return 1000 / np.abs(self.effects).max()

    def in_given_units(self, effects: Array) -> Array:
        """``effects`` as the user's keyword takes them."""
        return effects

    def draw(self, effect: Array, deviation: Array, uniform: Array) -> Array:
        """Outcomes, from each row's mean effect, personal deviation from it, and random draw."""
        return effect + deviation + stats.norm.ppf(uniform)


@dataclass(frozen=True)
class BinaryOutcome:
    """A yes/no outcome: a baseline risk, times a lognormal personal relative risk if treated.

    The members mean what those of :class:`ContinuousOutcome` do.
    """

    effects: Array
    effect_sd: float
    baseline_risk: Array
    capped_spread: Array | None = None
    constant_control: bool = False  # whether the analysis fits one baseline risk for all times

    effect_name = "log(relative_risk)"
    no_effect = "relative_risk is 1"

    @property
    def spread(self) -> Array:
        if self.capped_spread is not None:
            return self.capped_spread
        return np.full_like(self.effects, math.sqrt(math.expm1(self.effect_sd**2)))

    @property
    def risks(self) -> Array:
        """The mean risk in each arm, the reference first: (K + 1, T)."""
        return self.baseline_risk * np.exp(np.vstack([0 * self.baseline_risk, self.effects]))

    def capped(self) -> BinaryOutcome:
        """The mean effects and the spread that are left when personal risks are held at 1."""
        risk, sd = self.risks[1:], self.effect_sd
        limit = sd / 2 - np.log(risk) / sd  # the normal deviate at which a personal risk is 1
        held = stats.norm.sf(limit)
        mean = held + risk * stats.norm.cdf(limit - sd)
        square = held + risk**2 * math.exp(sd**2) * stats.norm.cdf(limit - 2 * sd)
        spread = np.sqrt(np.maximum(square / mean**2 - 1, 0))
        return replace(self, effects=np.log(mean / self.baseline_risk), capped_spread=spread)

    def refuse_risks_above_one(self) -> None:
        """Refuse a mean risk above 1, or a spread that risks of at most 1 cannot have."""
        treated = self.risks[1:].max(axis=0)
        risk, where = treated.max(), f"at decision point {treated.argmax() + 1}"
        if risk > 1 + 1e-12:
            raise DataError(
                f"The risk under treatment would be {risk:.3g}, above 1, {where}. "
                "Lower baseline_risk or relative_risk."
            )
        # Personal risks in [0, 1] with this mean have a variance of risk (1 - risk) at most.
        if self.effect_sd > math.sqrt(1e-12 - math.log(risk)):
            raise DataError(
                f"effect_sd={self.effect_sd:g} needs personal risks above 1: their mean under "
                f"treatment is {risk:.3g} {where}. Lower effect_sd, baseline_risk or relative_risk."
            )

    def moments(self, probabilities: Array, availability: Array) -> tuple[Array, Array]:
        # Personal effects add no noise to a row, whose variance its mean risk settles.
        risk, centring = self.baseline_risk, np.exp((probabilities * self.effects).sum(axis=0))
        slope = availability * risk * centring
        variance = slope * centring * (self.baseline_risk / self.risks - risk)
        if self.constant_control:
            weights = availability * centring
            variance += weights * (risk - np.average(risk, weights=weights)) ** 2 * centring
        return slope, variance

    def largest_multiple(self) -> float:
        headroom = np.maximum(-np.log(self.baseline_risk) - self.effect_sd**2, 0)
        limits = headroom[np.nonzero(self.effects > 0)[1]] / self.effects[self.effects > 0]
        return np.min(limits, initial=10 / np.abs(self.effects).max())

    def in_given_units(self, effects: Array) -> Array:
        return np.exp(effects)

    def draw(self, effect: Array, deviation: Array, uniform: Array) -> Array:
        if self.effect_sd:
            highest = np.max(np.log(self.baseline_risk) + self.effects)
            capped = stats.norm.cdf(highest / self.effect_sd - self.effect_sd / 2)
            if capped > 0.02:
                warn(
                    f"About {capped:.0%} of participants draw a personal risk above 1, which is "
                    "held at 1, so the simulated effect is below relative_risk. Lower effect_sd "
                    "or baseline_risk."
                )
        # Less half the variance, so that the personal relative risks average to relative_risk.
        deviation = deviation - (deviation != 0) * self.effect_sd**2 / 2
        return uniform < self.baseline_risk * np.exp(effect + deviation)


Outcome = BinaryOutcome | ContinuousOutcome


def read_outcome(
    arms: Arms,
    baseline_risk: ArrayLike | None,
    relative_risk: PerArm | None,
    effect_size: PerArm | None,
    effect_sd: float,
) -> Outcome:
    """The kind of outcome that the keywords describe."""
    if not isinstance(effect_sd, numbers.Real) or not 0 <= float(effect_sd) < math.inf:
        raise DataError(f"effect_sd must be one number of 0 or more, not {effect_sd!r}.")
    if effect_size is not None and baseline_risk is None and relative_risk is None:
        return ContinuousOutcome(arms.read("effect_size", effect_size, "(-inf, inf)"), effect_sd)
    if effect_size is not None or baseline_risk is None or relative_risk is None:
        raise DataError(
            "Give one kind of effect: both baseline_risk and relative_risk for a binary outcome, "
            "or effect_size alone for a continuous one."
        )
    outcome = BinaryOutcome(
        np.log(arms.read("relative_risk", relative_risk, "(0, inf)")),
        effect_sd,
        per_time("baseline_risk", baseline_risk, arms.n_times, "(0, 1)"),
    )
    outcome.refuse_risks_above_one()
    return outcome
