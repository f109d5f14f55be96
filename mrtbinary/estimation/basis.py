"""Orthonormal coordinates for the controls and the moderators.

The solver and the sandwich work in these coordinates. There a step's length is the root mean
square change in a linear predictor, whatever the covariates' units, and nearly collinear columns
such as a calendar year and its square cost no accuracy.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from mrtbinary.estimation.products import SLAB_ROWS
from mrtbinary.estimation.sample import Sample
from mrtbinary.estimation.thin_cells import ThinCells
from mrtbinary.parts import Array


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
        """Whether sums must be taken in these coordinates, not in the user's."""
        if self.thin is not None:
            return True
        return not all(is_well_conditioned(t @ t.T) for t in (self.controls, self.moderators))

    def apply(self, block: Sample) -> Sample:
        if self.thin is not None:
            block = replace(block, window=block.window * ~self.thin.without_events(block.controls))
        return replace(
            block,
            controls=self.controls.T @ block.controls,
            moderators=self.moderators.T @ block.moderators,
        )

    def matrix(self, layout: list[str]) -> Array:
        """The block diagonal map for stacked coefficients of the named kinds."""
        return linalg.block_diag(*(getattr(self, kind) for kind in layout))


def is_well_conditioned(gram: Array) -> bool:
    """Whether sums of squares and products, such as these, lose at most four digits."""
    if not (np.isfinite(gram).all() and gram.diagonal().all()):
        return False
    scale = np.sqrt(gram.diagonal())
    shares = np.linalg.eigvalsh(gram / scale / scale[:, None])
    return bool(shares[0] > 1e-4 * shares[-1])


def triangle(rows: Array) -> Array:
    """A square upper triangular R with R'R = rows'rows, without forming that product."""
    k = rows.shape[1]
    step = max(SLAB_ROWS, 16 * k)
    roots = np.zeros((max(1, math.ceil(len(rows) / step)), k, k))
    for root, start in zip(roots, range(0, len(rows), step), strict=False):
        factored = linalg.lapack.dgeqrf(rows[start : start + step])[0][:k]
        root[: len(factored)] = factored
    roots = np.triu(roots)
    return roots[0] if len(roots) == 1 else triangle(roots.reshape(-1, k))


def merge_triangles(roots: list[Array]) -> Array:
    """The triangle of all the rows behind the given triangles."""
    return roots[0] if len(roots) == 1 else triangle(np.concatenate(roots))


def invert_triangle(root: Array) -> Array:
    return linalg.lapack.dtrtri(root)[0]
