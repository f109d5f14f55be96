"""Sums of products over rows, laid out as BLAS does them fastest."""

from __future__ import annotations

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.estimation.sample import Sample
from mrtbinary.partitions import NARROW

SLAB_ROWS = 768  # BLAS starts threads for longer narrow matrices, and they only slow it down


def empty_rows_above(count: int, last: Array) -> Array:
    """A matrix of ``count`` unfilled rows above the (N,) row ``last``: (count + 1, N)."""
    out = np.empty((count + 1, len(last)))
    out[-1] = last
    return out


def _cross_by_slab(left: Array, right: Array, n_rows: int) -> Array:
    """The cross product of (a, N) and (b, N) within each run of ``n_rows`` rows: (slabs, a, b)."""
    a, b = (x.reshape(len(x), -1, n_rows) for x in (left, right))
    return (b.transpose(1, 0, 2) @ a.transpose(1, 2, 0)).transpose(0, 2, 1)  # faster than a @ b


def cross(left: Array, right: Array) -> Array:
    """The cross product ``left @ right.T`` of (a, N) and (b, N), summed over slabs of rows."""
    n = left.shape[1]
    if n <= SLAB_ROWS or len(left) > NARROW:
        return left @ right.T
    rest = n % SLAB_ROWS
    slabs = _cross_by_slab(left[:, rest:], right[:, rest:], SLAB_ROWS)
    return slabs.sum(axis=0) + left[:, :rest] @ right[:, :rest].T


def cross_by_participant(left: Array, right: Array, block: Sample) -> Array:
    """The cross product of (a, N) and (b, N) within each participant: (n, a, b)."""
    sizes = block.sizes
    if (sizes == sizes[0]).all():
        return _cross_by_slab(left, right, sizes[0])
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
