"""The rows that are not analysed, and why."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrtbinary.arrays import Array

# Why a row may be left out, besides the user's own reasons.
REASONS = ("unavailable", "missing values", "zero weight", "outside the subset", "empty")


@dataclass(frozen=True)
class LeftOut:
    """The rows that are not analysed, with one entry for each.

    Participants and units are numbered over all rows; -1 is none.
    """

    places: Array  # in the data
    reason: Array  # a place in ``reasons``
    arm: Array  # negative where it is unknown
    rand_prob: Array  # (K, rows)
    randomized: Array  # whether the row is available, with a known arm and probabilities
    outcome_missing: Array
    participant: Array
    unit: Array  # of inference
    analysed_participants: Array  # their numbers, in the sample's order
    analysed_units: Array
    exclusions: tuple[str, ...] = ()  # the user's own reasons
    user_weight: Array | None = None  # NaN where it is missing; formats 1 and 2 have none
    available: Array | None = None  # 1, 0, or negative where it is unknown; from format 4

    @property
    def reasons(self) -> tuple[str, ...]:
        return REASONS + self.exclusions

    def because(self, reason: str) -> Array:
        return self.reason == self.reasons.index(reason)

    def draws(self, rows: Array) -> tuple[Array, Array]:
        """The arms and the (K, rows) probabilities of those marked rows that could be randomized.

        Rows that the user left out were never checked, and may hold anything.
        """
        places = np.flatnonzero(rows & (self.available == 1) & (self.arm >= 0))
        p = self.rand_prob[:, places]
        with np.errstate(all="ignore"):
            valid = (p > 0).all(axis=0) & (p.sum(axis=0) < 1)
        return self.arm[places[valid]], p[:, valid]

    def participants_with(self, reason: str) -> int:
        return len(np.unique(self.participant[self.because(reason) & (self.participant >= 0)]))
