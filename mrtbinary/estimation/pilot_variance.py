"""How the variance of a pilot's effect would change if the effect were another.

An arm's mean is m = sum L Y / sum L, with L = w p~ (1 - p~) 1(A = a) W / p(a). A new effect moves
the treated mean by adding events, or removing them, at the treated decision point itself. That
changes the noise of the treated rows, and with windows their covariance with later rows. What
differs between participants stays as it is.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.estimation.estimators.risks import outcome_weights
from mrtbinary.estimation.sample import Sample, over_blocks
from mrtbinary.estimation.window_overlap import sum_of_next_rows
from mrtbinary.partitions import Partitions
from mrtbinary.scales import Scale


@dataclass(frozen=True)
class PilotNoise:
    """The sums over a pilot's rows that tell how its variance follows the treated mean.

    The weights L are scaled to sum to 1 in each arm. Each pair has the untreated arm first.
    """

    means: Array  # (2,) m
    squares: Array  # (2,) sum L^2, which is 1 / rows when they all weigh the same
    event_squares: float  # sum L^2 Y over the treated
    first_squares: float  # sum L^2 / W over the treated: L^2 for a window that ends at once
    overlap: Array  # (2,) sum L (Y - m) of untreated rows, times that of each arm's next rows
    whole: bool  # whether every outcome is a whole number

    def moved(self, change: float, scale: Scale) -> Array:
        """The two arms' means, (2,), after a ``change`` in the effect's coefficient."""
        treated = scale.inverse(scale.link(self.means[1]) + change)
        return np.array([self.means[0], np.clip(treated, 0, 1 if scale.binary else None)])

    def variance(self, pilot: float, treated: float, scale: Scale, per_decision: bool) -> float:
        """The effect's variance if the treated mean were ``treated``, from the ``pilot``'s own."""
        before, after = (
            self._variance_parts(m, scale, per_decision) for m in (self.means[1], treated)
        )
        # A small pilot's variance may be under the treated arm's part, and must stay positive.
        least = pilot * min(after[0] / before[0], 1) / 2 if before[0] > 0 else pilot
        return max(pilot + sum(after) - sum(before), least)

    def _variance_parts(
        self, treated: float, scale: Scale, per_decision: bool
    ) -> tuple[float, float]:
        """The treated arm's part of the variance, and the part from windows that overlap."""
        (untreated, found), squares, events = self.means, self.squares[1], self.event_squares
        slopes = 1 / np.array([untreated, treated]) if scale.is_ratio else np.ones(2)
        # The extra events fall only where the window has none, unless the outcome counts them.
        room = 1 - untreated if scale.binary else 1
        with_later = self.overlap @ (slopes * [-1, 1]) * slopes.prod() / room if room else 0
        overlap = 2 * (untreated - treated) * with_later
        if per_decision and found < 1:
            kept = (1 - treated) / (1 - found)
            events, squares = (
                kept * x + (1 - kept) * self.first_squares for x in (events, squares)
            )
        elif scale.is_ratio:
            events *= treated / found
        else:
            events += (treated - found) * squares
        own = events * (1 - 2 * treated) + squares * treated**2 if scale.binary else events
        return own * slopes[1] ** 2, overlap


def _loadings(block: Sample, conditional: bool) -> Array:
    """Each row's weight L in each arm's mean: (2, N)."""
    chance = (block.rand_prob if conditional else block.numerator_prob)[0]
    user_weight = 1.0 if block.user_weight is None else block.user_weight
    return user_weight * chance * (1 - chance) * outcome_weights(block)


def _sums_by_arm(conditional: bool, block: Sample) -> Array:
    """A block's weighted sums in each arm, from which ``PilotNoise`` is made: (6, 2).

    They are of L, L Y, L^2, L^2 Y, L^2 / W, and L times the fractional part of Y.
    """
    loading, outcome = _loadings(block, conditional), np.nan_to_num(block.outcome)
    first = loading / np.where(block.window_weight > 0, block.window_weight, 1)
    terms = loading, loading * outcome, loading**2, loading**2 * outcome, loading * first
    return np.array([x.sum(axis=1) for x in (*terms, loading * (outcome % 1))])


def _overlap_sums(conditional: bool, means: Array, reach: int, block: Sample) -> Array:
    """A block's sums of each untreated score times each arm's next ``reach`` scores: (2,)."""
    scores = _loadings(block, conditional) * (np.nan_to_num(block.outcome) - means[:, None])
    return np.array([scores[0] @ sum_of_next_rows(arm, block.sizes, reach) for arm in scores])


def pilot_noise(data: Partitions[Sample], reach: int, conditional: bool) -> PilotNoise:
    """Sum a pilot's rows for planning, with windows that overlap ``reach`` later rows.

    ECE is ``conditional``: its p~ is p.
    """
    total, events, squares, event_squares, first, fractions = over_blocks(
        data, partial(_sums_by_arm, conditional)
    )
    means, overlap = events / total, np.zeros(2)
    if reach:
        overlap = (
            over_blocks(data, partial(_overlap_sums, conditional, means, reach)) / total / total[0]
        )
    event_squares, first = event_squares[1] / total[1] ** 2, first[1] / total[1] ** 2
    return PilotNoise(means, squares / total**2, event_squares, first, overlap, not fractions.any())
