"""The sandwich covariance, plain and with the Mancl-DeRouen correction.

    u_i = sum over participant i of D r          B_i = sum over participant i of D (dr/dtheta)'

    robust:        V = sum_i (M^-1 u_i)(M^-1 u_i)'
    bias_reduced:  V = sum_i ((M - B_i)^-1 u_i)((M - B_i)^-1 u_i)'

By the Woodbury identity the second equals the paper's form with a T x T inverse per participant.
"""

from __future__ import annotations

import numpy as np

from mrtbinary.estimation.basis import merge_triangles, triangle
from mrtbinary.estimation.products import cross_by_participant
from mrtbinary.estimation.sample import Sample, over_blocks
from mrtbinary.estimation.solver import Root
from mrtbinary.estimation.system import System
from mrtbinary.parts import Array, Parts


def participant_shifts(
    system: System, block: Sample, root: Root, corrected: bool
) -> dict[str, Array]:
    """Per covariance type, the (n, k) vectors whose outer products sum to V.

    The corrected one approximates the change in theta when a participant is left out.
    """
    block, terms = system.terms(block, root.theta)
    sums = []
    for term in terms:
        slopes = [term.weight * slope for slope in term.d_residual] if corrected else []
        columns = system.chain(block, slopes, last=term.weight * term.residual)
        sums.append(cross_by_participant(term.direction, columns, block))
    change = system.to_rows
    both = change.T @ np.concatenate(sums, axis=1)  # [B_i, u_i]
    u = both[:, :, -1]
    out = {"robust": u @ np.linalg.inv(root.derivative).T}
    if corrected:
        without = root.derivative - both[:, :, : len(change)] @ change
        try:
            out["bias_reduced"] = np.linalg.solve(without, u[:, :, None])[:, :, 0]
        except np.linalg.LinAlgError:
            out["bias_reduced"] = np.full_like(u, np.nan)
    return out


def covariance_roots(
    system: System, data: Parts[Sample], root: Root, corrected: bool
) -> dict[str, Array]:
    """Per covariance type, an L with V = L L'.

    Variances of contrasts taken from L keep their digits where those taken from V cancel.
    """

    def triangles(block: Sample) -> dict[str, Array]:
        return {
            name: triangle(s)
            for name, s in participant_shifts(system, block, root, corrected).items()
        }

    def merge(items: list[dict[str, Array]]) -> dict[str, Array]:
        return {name: merge_triangles([item[name] for item in items]) for name in items[0]}

    return {name: r.T for name, r in over_blocks(data, triangles, merge).items()}
