"""Control cells with no events, or with a single participant.

Under a log link a cell with no events has g'alpha = -infinity and residuals of zero, so its rows
drop out of the equations. A cell of one participant has an estimate but no standard error.
Neither harms the effects. Each is held as the directions of alpha that move that cell alone.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.estimation.sample import Sample


@dataclass(frozen=True)
class ThinCells:
    """A fit's thin cells, as (directions, q) directions in the user's control coefficients."""

    eventless: Array  # (q,) v: g'v is positive in the cells with no events, and zero elsewhere
    infinite: Array  # those that the rows outside these cells leave free
    single: Array  # those that rest on one participant
    descriptions: tuple[str, ...] = ()

    @classmethod
    def none(cls, q: int) -> ThinCells:
        """No thin cell among q controls."""
        return cls(np.zeros(q), np.empty((0, q)), np.empty((0, q)))

    def without_events(self, controls: Array) -> Array:
        """Which rows of the (q, N) controls lie in a cell with no events: (N,) g'v > 0."""
        return self.eventless @ controls > 1e-6

    def undetermined(self, contrasts: Array) -> Array:
        """Which of the (m, k) contrasts have no standard error: (m,)."""
        return _involves(contrasts, np.concatenate([self.infinite, self.single]))

    def at_limit(self, contrasts: Array, values: Array) -> Array:
        """The (m,) values of (m, k) contrasts once eventless cells reach a log risk of -inf."""
        values = np.where(_involves(contrasts, self.infinite), np.nan, values)
        limit = np.copysign(np.inf, -contrasts[:, : len(self.eventless)] @ self.eventless)
        return np.where(_involves(contrasts, self.eventless[None, :]), limit, values)


def _involves(contrasts: Array, directions: Array) -> Array:
    """Which of the (m, k) contrasts move along one of the directions v: (m,) c'v != 0."""
    of_controls = contrasts[:, : directions.shape[1]]
    rounding = 1e-7 * np.abs(of_controls) @ np.abs(directions).T
    return np.asarray((np.abs(of_controls @ directions.T) > rounding).any(axis=1))


def own_directions(x: Array, block: Sample) -> Iterator[tuple[int, Array]]:
    """Each participant who alone determines j combinations of the columns x, and those: (q, j).

    Over all the rows of the (q, N) x, x x' must be I. Such a participant's own x x' then has an
    eigenvalue of 1, so its trace is at least 1. The traces sum to q, so few need a closer look.
    """
    starts = block.starts
    for i in np.flatnonzero(np.add.reduceat(np.einsum("ij,ij->j", x, x), starts) > 0.999):
        own = x[:, starts[i] : starts[i] + block.sizes[i]]
        gram = own @ own.T if len(own) < own.shape[1] else own.T @ own
        if np.linalg.norm(gram) > 0.999:  # which bounds its largest eigenvalue
            directions, leverage, _ = np.linalg.svd(own, full_matrices=False)
            if leverage[0] ** 2 > 1 - 1e-9:
                yield int(i), directions[:, leverage**2 > 1 - 1e-9]
