"""The rows that are not analysed, and why."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.trial.options import REASONS
from mrtbinary.trial.reader import Reader


@dataclass(frozen=True)
class LeftOut:
    """One entry per row left out. Participants and units are numbered over all rows; -1 is none."""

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

    def participants_with(self, reason: str) -> int:
        return len(np.unique(self.participant[self.because(reason) & (self.participant >= 0)]))


def record_left_out(
    reader: Reader, rows: Array, complete: Array, firsts: tuple[Array, Array]
) -> LeftOut:
    """``firsts`` are the places of each analysed participant's first row, and each unit's."""
    in_subset, candidate = reader.in_subset[rows], reader.candidates[rows]
    reasons = REASONS + tuple(reader.options.exclusions)
    # A row counts under the first that holds.
    conditions = {
        "empty": reader.empty[rows],
        **{
            name: marked[rows]
            for name, marked in zip(reader.options.exclusions, reader.excluded, strict=True)
        },
        "outside the subset": ~in_subset,
        "unavailable": ~candidate,
        "missing values": ~complete[rows],
        "zero weight": candidate,
    }
    arm, rand_prob = reader.assignment.arm[rows], reader.assignment.rand_prob.at(rows)
    available = reader.available[rows]
    known = (available == 1) & (arm >= 0) & ~np.isnan(rand_prob).any(axis=0)
    participants = reader.locator.codes
    units = participants if reader.clusters is None else reader.clusters.sorted()[0]
    return LeftOut(
        places=rows,
        reason=np.select(list(conditions.values()), list(map(reasons.index, conditions))).astype(
            np.int8
        ),
        arm=arm,
        rand_prob=rand_prob,
        randomized=candidate & known,
        outcome_missing=np.isnan(reader.outcome[rows]),
        participant=participants[rows],
        unit=units[rows],
        analysed_participants=participants[firsts[0]],
        analysed_units=units[firsts[1]],
        exclusions=tuple(reader.options.exclusions),
        user_weight=None if reader.weights is None else reader.weights.numbers()[rows],
        available=available,
    )
