"""The sums of squares and products whose ranks show what the data determine.

A cell of the moderators has no treated events exactly when the moderator matrix loses rank on
those events, whatever the coding. So one pass of Gram matrices tests every cell at once, and cells
are searched by name only after a test has failed.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.estimation.basis import Basis
from mrtbinary.estimation.cross_products import cross
from mrtbinary.estimation.sample import Sample, over_blocks
from mrtbinary.partitions import Partitions
from mrtbinary.preparation.checks.collinearity import Kind, columns_involved, on_weighted_rows
from mrtbinary.preparation.formulas.matrix import Matrix
from mrtbinary.preparation.record.design import Design

EMPTY = 1e-13  # a share of all rows' information; one row in a billion gives 1e-9

# Names the cells whose rows a (directions, columns) array marks, the largest first.
CellNamer = Callable[[Matrix, Array], list[str]]


class GramMatrices(NamedTuple):
    """Sums of squares and products of the controls and moderators, on all rows and on events.

    They are in orthonormal coordinates, on the rows with nonzero weight.
    """

    controls: Array
    control_events: Array
    moderators: Array  # per arm
    moderator_events: Array
    mixed: Array  # the active arms' moderators by the controls
    non_events: int


def _grams(block: Sample, basis: Basis) -> GramMatrices:
    block = basis.apply(block)
    g, s = on_weighted_rows(block, block.controls), on_weighted_rows(block, block.moderators)
    event = block.outcome > 0
    by_arm = [s * (block.arm == a) for a in range(block.n_arms + 1)]
    return GramMatrices(
        cross(g, g),
        cross(g * event, g),
        np.array([part @ s.T for part in by_arm]),
        np.array([(part * event) @ s.T for part in by_arm]),
        np.concatenate([cross(part, g) for part in by_arm[1:]]),
        int(np.count_nonzero(on_weighted_rows(block, block.outcome == 0))),
    )


def sum_grams(data: Partitions[Sample], basis: Basis) -> GramMatrices:
    return GramMatrices(*over_blocks(data, partial(_grams, basis=basis)))


def free_directions(gram: Array, n_rows: int) -> Array:
    """The combinations of columns that are zero on every row summed in ``gram``, one per column."""
    shares, directions = np.linalg.eigh(gram / n_rows)
    return directions[:, shares <= EMPTY]


def whitening(gram: Array) -> Array:
    """The matrix B that makes the columns behind ``gram`` orthonormal: B' gram B = I."""
    return np.linalg.inv(np.linalg.cholesky(gram).T)


@dataclass(frozen=True)
class CellFinder:
    """Describes, for a message, the cell of the data in which a check failed."""

    design: Design
    name_cells: CellNamer
    observed: bool = False  # whether only rows with an observed outcome count

    def sizes(self, kind: Kind) -> Array:
        """Each column's root mean square."""
        return np.linalg.norm(np.linalg.inv(getattr(self.design.basis, kind)), axis=0)

    def where(self, kind: Kind, directions: Array, most: int = 1) -> str:
        """Words for the rows on which the given combinations of columns are not zero."""
        matrix = getattr(self.design, kind)
        if cells := self.name_cells(matrix, directions):
            more = f", or in {len(cells) - most:,} more cells" if len(cells) > most > 1 else ""
            return f"where {' or '.join(cells[:most])}{more}"
        return f"to determine {columns_involved(directions, self.sizes(kind), matrix.names)}"

    @property
    def events(self) -> str:
        design = self.design
        return f"events ({design.outcome} {'= 1' if design.scale.binary else '> 0'})"

    @property
    def weighted(self) -> str:
        counts = self.design.counts
        if self.design.distal:
            return " when available"
        some_are_zero = counts.weighted_rows < counts.rows
        if self.observed:
            return " with an observed outcome" + (" and nonzero weight" if some_are_zero else "")
        return " with nonzero weight" if some_are_zero else ""
