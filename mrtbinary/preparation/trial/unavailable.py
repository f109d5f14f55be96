"""The rows that are recorded as treated, although they were unavailable."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.preparation.columns.messages import RowProblem
from mrtbinary.preparation.trial.reader import Reader


@dataclass(frozen=True)
class Unavailable:
    """The number of a partition's unavailable rows that a fit reads, and which were treated."""

    rows: int
    treated: dict[int, RowProblem]  # by active arm


def find_unavailable(reader: Reader, in_windows: Array) -> Unavailable:
    if reader.options.availability is None:
        return Unavailable(0, {})
    rows = (reader.in_subset | in_windows) & (reader.available == 0)
    column, treated = reader.assignment.column, {}
    for arm in range(1, len(reader.options.active_arms) + 1):
        marked = rows & (reader.assignment.arm == arm)
        if found := reader.locator.find(
            marked, column.subject, "row(s) treated while unavailable", ""
        ):
            treated[arm] = found
    return Unavailable(int(np.count_nonzero(rows)), treated)
