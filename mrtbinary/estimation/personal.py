"""Each participant's deviation from EMEE's fitted effect, and a random-effects model for them.

With m0 = exp(g'alpha), e = exp(-A S'beta), w the user's weight, and sums over one participant:

    m = m0 sum(W Y) / sum(W m0 / e)          H = sum w p~ (1 - p~) m
    L = w J (A - p~)                         b = sum L (e Y - m) / H
    v = sum L^2 [m (e - m) - 2 (m - mean m) (e Y - m)] / H^2

The second part of v averages zero if m is right. It matters when the controls swing more between
participants than within one, as a lagged outcome does: without it, v is then too small.

The first part takes a nonzero W to be unrelated to Y. Per-decision weights are not: they stop
growing at an event.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from mrtbinary.arrays import Array
from mrtbinary.estimation.sample import Sample
from mrtbinary.estimation.system import System

LEAST_SPREAD = 0.02  # of e - m, which a fitted risk above 1 would make negative
GRID_POINTS = 101  # values of tau that the personal intervals average over


class Deviations(NamedTuple):
    """Per participant. ``values`` and ``variances`` are NaN for those with no events."""

    values: Array  # (n,) b
    variances: Array  # (n,) v
    moderators: Array  # (n, d): their mean S


def event_weight_ratio(sample: Sample) -> float:
    """The typical W, sum W^2 / sum W, on rows with an event over that on rows without."""
    weight, event = sample.window_weight, sample.outcome
    with_event, without = (weight**2 @ rows / (weight @ rows) for rows in (event, 1 - event))
    return float(with_event / without)


def personal_deviations(system: System, block: Sample, theta: Array) -> Deviations:
    """b and v above, at the root ``theta``. ``block.sizes`` counts participants, not clusters."""
    starts = block.starts

    def total(values: Array) -> Array:
        return np.add.reduceat(values, starts, axis=-1)

    eta = system.predictors(block, theta)[1]
    treated, numerator = block.treated()[0], block.numerator_prob[0]
    user_weight = 1.0 if block.user_weight is None else block.user_weight
    m0, e = np.exp(eta[0]), np.exp(-treated * eta[1])
    spread = user_weight * numerator * (1 - numerator)
    loading = user_weight * block.treatment_weight * (treated - numerator)
    with np.errstate(all="ignore"):  # no events gives 0 / 0
        level = total(block.window_weight * block.outcome) / total(block.window_weight * m0 / e)
        m = m0 * np.repeat(level, block.sizes)
        information = total(spread * m)
        values = total(loading * (e * block.outcome - m)) / information
        modelled = total(loading**2 * m * np.maximum(e - m, LEAST_SPREAD))
        swing = m - np.repeat(total(m) / block.sizes, block.sizes)
        misfit = -2 * total(loading**2 * swing * (e * block.outcome - m))
        variances = np.maximum(modelled + misfit, modelled / 2) / information**2
    return Deviations(values, variances, (total(spread * block.moderators) / total(spread)).T)


@dataclass(frozen=True)
class RandomEffects:
    """b_i ~ N(0, v_i + tau^2), as in DerSimonian and Laird (1986)."""

    values: Array  # (n,) b
    variances: Array  # (n,) v

    @property
    def df(self) -> int:
        """n - 1."""
        return len(self.values) - 1

    def q(self, sd: float = 0.0) -> float:
        """Cochran's Q = sum c (b - mean b)^2, with weights c = 1 / (v + sd^2) in both places.

        It is chi-square when ``sd`` is the true tau.
        """
        weights = 1 / (self.variances + sd**2)
        return float(weights @ (self.values - np.average(self.values, weights=weights)) ** 2)

    @cached_property
    def sd(self) -> float:
        """The moment estimate: tau^2 = (Q - df) / (sum c - sum c^2 / sum c), with c = 1 / v."""
        weights = 1 / self.variances
        slope = weights.sum() - weights @ weights / weights.sum()
        return math.sqrt(max(0.0, self.q() - self.df) / slope)

    def interval(self, alpha: float) -> tuple[float, float]:
        """The values of tau that Q does not reject (Viechtbauer, 2007)."""

        def limit(target: float) -> float:
            if self.q() <= target:
                return 0.0
            beyond = 2 * math.sqrt(len(self.values) * self.values.var() / target)
            return float(optimize.brentq(lambda sd: self.q(sd) - target, 0, beyond))

        return limit(stats.chi2.isf(alpha / 2, self.df)), limit(stats.chi2.ppf(alpha / 2, self.df))

    def _posterior(self) -> tuple[Array, Array]:
        """Values of tau, and their probabilities under a flat prior; each (GRID_POINTS,)."""
        low, high = self.interval(1e-4)
        grid = np.linspace(
            low, max(high, math.sqrt(np.median(self.variances) / self.df)), GRID_POINTS
        )
        logs = [-np.log(self.variances + sd**2).sum() / 2 - self.q(sd) / 2 for sd in grid]
        return grid, special.softmax(logs)

    def shrink(self, values: Array, variances: Array, shared: Array) -> tuple[Array, Array]:
        """Shrunken deviations B b, with B = tau^2 / (tau^2 + v), and standard errors; all (n,).

            se^2 = mean over tau of  (1 - B) tau^2 + ((1 - B) shared)^2 + (B b - shrunken)^2

        These allow for the error ``shared`` of the fitted effect, and for not knowing tau. An
        infinite variance stands for a participant with no events.
        """

        def kept(sd: float) -> Array:
            return sd**2 / (sd**2 + variances)

        shrunken, squared_error = kept(self.sd) * values, np.zeros(len(values))
        for sd, chance in zip(*self._posterior(), strict=True):
            share = kept(sd)
            given_sd = (1 - share) * sd**2 + ((1 - share) * shared) ** 2
            squared_error += chance * (given_sd + (share * values - shrunken) ** 2)
        return shrunken, np.sqrt(squared_error)
