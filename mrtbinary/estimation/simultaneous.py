"""The distribution of the largest of several correlated normal statistics."""

from __future__ import annotations

import numpy as np
from scipy import optimize, special, stats

from mrtbinary.arrays import Array

DIRECTIONS = 2**14
BINS = 1024  # of the directions' reach, which keeps each tail probability cheap


class LargestStatistic:
    """The distribution of the largest z, or |z|, among estimates whose covariance is L L'.

    A standard normal vector is a chi-distributed length times a direction. The length is
    integrated exactly, and the directions over a Sobol sequence, so nothing is random.
    """

    def __init__(self, cov_factor: Array, two_sided: bool) -> None:
        lengths = np.linalg.norm(cov_factor, axis=1)
        rows = cov_factor[lengths > 0] / lengths[lengths > 0, None]
        rows = rows if len(rows) else np.ones((1, 1))
        left, spread, _ = np.linalg.svd(rows, full_matrices=False)
        rows = (left * spread)[:, spread > 1e-7 * spread[0]]
        # Fix each axis's sign, so that the order of the rows does not change a digit.
        rows *= np.where((rows**3).sum(axis=0) < 0, -1, 1)
        self.n_rows, self.rank, self.sides = len(rows), rows.shape[1], 2 if two_sided else 1
        points = stats.qmc.Sobol(self.rank, scramble=False).random(DIRECTIONS) + 0.5 / DIRECTIONS
        directions = special.ndtri(points).T
        directions /= np.linalg.norm(directions, axis=0)
        reach = np.full(DIRECTIONS, -np.inf)
        for first in range(0, len(rows), 256):
            along = rows[first : first + 256] @ directions
            reach = np.maximum(reach, (np.abs(along) if two_sided else along).max(axis=0))
        self.reach = np.sort(reach).reshape(BINS, -1).mean(axis=1)

    def family_p(self, p_value: Array) -> Array:
        """The chance that some row has a p-value this small, in the shape of ``p_value``.

        For the matching z > 0 it is the mean over directions of P(chi^2 > (z / reach)^2), where a
        direction's reach is its largest product with a row of L scaled to length 1.
        """
        z = -special.ndtri(np.asarray(p_value) / self.sides)[..., None]
        beyond = special.chdtrc(self.rank, (z / self.reach) ** 2)
        tail = np.where(z > 0, beyond * (self.reach > 0), 1 - beyond * (self.reach < 0))
        return np.clip(tail.mean(axis=-1), p_value, np.minimum(1, self.n_rows * p_value))

    def row_alpha(self, alpha: float) -> float:
        """The level for each row that gives the whole family an error rate of alpha.

        It lies between Bonferroni's and alpha itself.
        """

        def excess(level: float) -> float:
            """How far the family's error rate at this level is above alpha."""
            return float(self.family_p(np.array(level))) - alpha

        return float(optimize.brentq(excess, alpha / self.n_rows / 2, (1 + alpha) / 2, xtol=1e-16))
