"""The sandwich covariance, plain and with the Mancl-DeRouen correction.

    u_i = sum over participant i of D r          B_i = sum over participant i of D (dr/dtheta)'

    robust:        V = sum_i (M^-1 u_i)(M^-1 u_i)'
    bias_reduced:  V = sum_i ((M - B_i)^-1 u_i)((M - B_i)^-1 u_i)'

By the Woodbury identity the second equals the paper's form with a T x T inverse per participant.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.estimation.basis import gram_factor, merge_rows
from mrtbinary.estimation.cross_products import cross_by_participant
from mrtbinary.estimation.equations import Term
from mrtbinary.estimation.sample import Sample, over_blocks
from mrtbinary.estimation.solver import Root
from mrtbinary.estimation.system import System
from mrtbinary.estimation.thin_cells import own_directions
from mrtbinary.partitions import Partitions


class Sandwich:
    """The sandwich covariance at a root, from sums over each participant's rows.

    They stay in the coordinates of the summed columns, scaled to one size, since changing the
    basis of every B_i would cost more than solving with it. ``to_theta`` leads back.
    """

    def __init__(self, system: System, root: Root) -> None:
        self.system, self.theta = system, root.theta
        self.scales = np.linalg.norm(system.to_rows, axis=1)
        self.to_theta = np.linalg.inv(system.to_rows / self.scales[:, None])
        self.derivative = self.to_theta.T @ root.derivative @ self.to_theta  # M
        self.bread = np.linalg.inv(self.derivative)

    def scores(self, block: Sample, terms: list[Term]) -> Array:
        """Each participant's score: (n, k) u_i, the sum of D r over their rows."""
        by_row = np.concatenate([term.direction * (term.weight * term.residual) for term in terms])
        return np.add.reduceat(by_row, block.starts, axis=1).T * self.scales

    def without_each(self, block: Sample, terms: list[Term]) -> tuple[Array, Array]:
        """Each participant's (n, k) score u_i, and the (n, k, k) derivative without them.

        That derivative is M - B_i.
        """
        sums = []
        for term in terms:
            slopes = [term.weight * slope for slope in term.d_residual]
            columns = self.system.chain(block, slopes, last=term.weight * term.residual)
            sums.append(cross_by_participant(term.direction, columns, block))
        both = np.concatenate(sums, axis=1)  # [B_i, u_i]
        without = both[:, :, :-1] * -np.outer(self.scales, self.scales)
        without += self.derivative
        if (thin := self.system.basis.thin) is not None and len(thin.single):
            self._mend_singular(without, block, terms)
        return both[:, :, -1] * self.scales, without

    def _mend_singular(self, without: Array, block: Sample, terms: list[Term]) -> None:
        """For a participant who alone determines a control, put their exact share of M for B_i.

        The difference is zero along that control. Filling it in there acts as a pseudoinverse.
        """
        x = block.controls * (block.window_weight > 0) / np.sqrt(self.system.basis.n_rows)
        columns = [self.system.derivative_columns(block, term)[:-1] for term in terms]
        starts, q, size = block.starts, len(x), np.abs(self.derivative).max()
        for i, directions in own_directions(x, block):
            rows = slice(starts[i], starts[i] + block.sizes[i])
            pairs = zip(terms, columns, strict=True)
            share = np.concatenate(
                [t.direction[:, rows] @ slopes[:, rows].T for t, slopes in pairs]
            )
            without[i] = self.derivative - share
            without[i, :q, :q] += size * directions @ directions.T

    def shifts(self, block: Sample, corrected: bool) -> dict[str, Array]:
        """Each participant's influence on theta, by covariance type: (n, k).

        They are M^-1 u_i, and (M - B_i)^-1 u_i, which is about the change without participant i.
        Their outer products sum to V.
        """
        block, terms = self.system.terms(block, self.theta)
        if not corrected:
            return {"robust": self.scores(block, terms) @ (self.to_theta @ self.bread).T}
        u, without = self.without_each(block, terms)
        try:
            moves = np.linalg.solve(without, u[:, :, None])[:, :, 0]
        except np.linalg.LinAlgError:
            moves = np.full_like(u, np.nan)
        return {
            "robust": u @ (self.to_theta @ self.bread).T,
            "bias_reduced": moves @ self.to_theta.T,
        }

    def covariance_factors(self, data: Partitions[Sample], corrected: bool) -> dict[str, Array]:
        """A square root of each type of covariance: (k, k) L with V = L L'.

        Variances of contrasts taken from L keep their digits where those taken from V cancel.
        """

        def merge(items: list[dict[str, Array]]) -> dict[str, Array]:
            """Per covariance type, a few rows with the outer products of all the shifts."""
            return {name: merge_rows([item[name] for item in items]) for name in items[0]}

        shifts = over_blocks(data, partial(self.shifts, corrected=corrected), merge)
        return {name: gram_factor(rows).T for name, rows in shifts.items()}
