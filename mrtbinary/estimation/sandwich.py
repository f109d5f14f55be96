"""The sandwich covariance, plain and with the Mancl-DeRouen correction.

    u_i = sum over participant i of D r          B_i = sum over participant i of D (dr/dtheta)'

    robust:        V = sum_i (M^-1 u_i)(M^-1 u_i)'
    bias_reduced:  V = sum_i ((M - B_i)^-1 u_i)((M - B_i)^-1 u_i)'

By the Woodbury identity the second equals the paper's form with a T x T inverse per participant.
"""

from __future__ import annotations

import numpy as np

from mrtbinary.estimation.basis import merge_triangles, triangle
from mrtbinary.estimation.sample import Array, Parts, Sample, over_blocks
from mrtbinary.estimation.solver import Root
from mrtbinary.estimation.system import System


def _products(left: Array, right: Array, block: Sample) -> Array:
    """(n, a, b): left (a, N) times right (b, N) transposed, within each participant."""
    sizes = block.sizes
    if sizes.min() == sizes.max():
        shape = (-1, len(sizes), sizes[0])
        return left.reshape(shape).transpose(1, 0, 2) @ right.reshape(shape).transpose(1, 2, 0)
    # Pad participants of similar follow-up to one length, so each class is one batched product.
    out = np.empty((len(sizes), len(left), len(right)))
    classes, starts = np.ceil(np.log2(sizes)), block.starts
    for size_class in np.unique(classes):
        members = np.flatnonzero(classes == size_class)
        steps = np.arange(sizes[members].max())
        real = steps < sizes[members, None]
        rows = starts[members, None] + steps * real
        padded = left.take(rows, axis=1) * real
        out[members] = padded.transpose(1, 0, 2) @ right.take(rows, axis=1).transpose(1, 2, 0)
    return out


def shifts(system: System, block: Sample, root: Root, corrected: bool) -> dict[str, Array]:
    """Per covariance type, the (n, k) vectors whose outer products sum to V.

    The corrected one approximates the change in theta when a participant is left out.
    """
    block, terms = system.terms(block, root.theta)
    sums = []
    for term in terms:
        slopes = [term.weight * slope for slope in term.d_residual] if corrected else []
        columns = system.chain(block, slopes, last=term.weight * term.residual)
        sums.append(_products(term.direction, columns, block))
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
        return {name: triangle(s) for name, s in shifts(system, block, root, corrected).items()}

    def merge(items: list[dict[str, Array]]) -> dict[str, Array]:
        return {name: merge_triangles([item[name] for item in items]) for name in items[0]}

    return {name: r.T for name, r in over_blocks(data, triangles, merge).items()}
