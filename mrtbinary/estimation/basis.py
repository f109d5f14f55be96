"""Orthonormal coordinates for the controls and the moderators.

The solver and the sandwich work in these coordinates. There a step's length is the root mean
square change in a linear predictor, whatever the covariates' units, and nearly collinear columns
such as a calendar year and its square cost no accuracy.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mrtbinary.arrays import Array, block_diagonal
from mrtbinary.estimation.cross_products import SLAB_ROWS
from mrtbinary.estimation.sample import Sample
from mrtbinary.estimation.thin_cells import ThinCells


@dataclass(frozen=True)
class Basis:
    """Upper triangular maps from orthonormal coefficients to the user's."""

    controls: Array  # (q, q)
    moderators: Array  # (d, d)
    start: Array  # (q,) orthonormal control coefficients nearest to a constant risk
    outcome_size: float = 1.0  # its root mean square, which gives WCLS's coefficients their unit
    # With thin cells, ``controls`` lacks the infinite directions, and makes g g' sum to n_rows I
    # on the other rows.
    thin: ThinCells | None = None
    n_rows: int = 0

    @cached_property
    def applies_to_rows(self) -> bool:
        """Whether each row must be put in these coordinates before it is summed.

        Otherwise the sums are converted: faster, and as accurate for well-conditioned columns.
        """
        if self.thin is not None:
            return True
        factors = map(np.linalg.inv, (self.controls, self.moderators))
        return not all(is_well_conditioned(factor.T @ factor) for factor in factors)

    def apply(self, block: Sample) -> Sample:
        """The block in orthonormal coordinates: (q, N) C'g and (d, N) C'S, each by its own C."""
        if self.thin is not None:
            with_events = ~self.thin.without_events(block.controls)
            block = replace(block, window_weight=block.window_weight * with_events)
        return replace(
            block,
            controls=self.controls.T @ block.controls,
            moderators=self.moderators.T @ block.moderators,
        )

    def matrix(self, layout: list[str]) -> Array:
        """The map for stacked coefficients of the named kinds: (k, k) diag(C_1, C_2, ...)."""
        return block_diagonal([getattr(self, kind) for kind in layout])


def constant_risk_start(
    to_user: Array, control_sums: Array, outcome_sum: float, n_rows: int
) -> Array:
    """The control coefficients nearest to a constant risk: (q,) log(mean of Y) C' sum g / N.

    ``to_user`` is the (q, q) map C, and ``control_sums`` the (q,) sum of g.
    """
    log_mean = np.log((outcome_sum if outcome_sum > 0 else 1) / n_rows)
    return log_mean * (control_sums @ to_user) / n_rows


def is_well_conditioned(gram: Array) -> bool:
    """Whether working from the (k, k) Gram matrix X'X loses at most four digits.

    It does if, scaled to a unit diagonal, its eigenvalues lie within a factor of 10,000.
    """
    if not (np.isfinite(gram).all() and gram.diagonal().all()):
        return False
    scale = np.sqrt(gram.diagonal())
    shares = np.linalg.eigvalsh(gram / scale / scale[:, None])
    return bool(shares[0] > 1e-4 * shares[-1])


def gram_factor(rows: Array) -> Array:
    """A triangular root of the Gram matrix of (N, k) X: upper R with R'R = X'X, never formed."""
    k = rows.shape[1]
    step = max(SLAB_ROWS, 16 * k)
    if len(rows) > step:
        slabs = [gram_factor(rows[start : start + step]) for start in range(0, len(rows), step)]
        return gram_factor(np.concatenate(slabs))
    factor = np.zeros((k, k))
    factor[: len(rows)] = np.linalg.qr(rows, mode="r")
    return factor


def merge_rows(parts: list[Array]) -> Array:
    """A limited number of rows with the (N_j, k) parts' Gram matrix: (m, k), X'X = sum X_j'X_j."""
    rows = np.concatenate(parts)
    return gram_factor(rows) if len(rows) > max(SLAB_ROWS, 4 * rows.shape[1]) else rows
