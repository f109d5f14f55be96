"""The rows that are not analysed, and why."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrtbinary.parts import Array
from mrtbinary.trial.reader import Reader

REASONS = ("unavailable", "missing values", "zero weight", "outside the subset", "empty")


@dataclass(frozen=True)
class LeftOut:
    """One entry per row left out. Participants and units are numbered over all rows; -1 is none."""

    places: Array  # in the data
    reason: Array  # a place in REASONS
    arm: Array  # negative where it is unknown
    rand_prob: Array  # (K, rows)
    randomized: Array  # whether the row is available, with a known arm and probabilities
    outcome_missing: Array
    participant: Array
    unit: Array  # of inference
    analysed_participants: Array  # their numbers, in the sample's order
    analysed_units: Array

    def because(self, reason: str) -> Array:
        return self.reason == REASONS.index(reason)


def record_left_out(
    reader: Reader, rows: Array, complete: Array, firsts: tuple[Array, Array]
) -> LeftOut:
    """``firsts`` are the places of each analysed participant's first row, and each unit's."""
    in_subset, candidate = reader.in_subset[rows], reader.candidates[rows]
    conditions = [
        in_subset & ~candidate,
        candidate & ~complete[rows],
        candidate,
        ~reader.empty[rows],
    ]
    arm, rand_prob = reader.assignment.arm[rows], reader.assignment.rand_prob.at(rows)
    known = (reader.available[rows] == 1) & (arm >= 0) & ~np.isnan(rand_prob).any(axis=0)
    participants = reader.locator.codes
    units = participants if reader.clusters is None else reader.clusters.sorted()[0]
    return LeftOut(
        places=rows,
        reason=np.select(conditions, [0, 1, 2, 3], 4).astype(np.int8),
        arm=arm,
        rand_prob=rand_prob,
        randomized=candidate & known,
        outcome_missing=np.isnan(reader.outcome[rows]),
        participant=participants[rows],
        unit=units[rows],
        analysed_participants=participants[firsts[0]],
        analysed_units=units[firsts[1]],
    )
