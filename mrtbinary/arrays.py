"""The array type, and how arrays are stored."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def is_stored_once(values: Array) -> bool:
    """Whether every row shares one stored value, as after ``np.broadcast_to``."""
    return values.strides[-1] == 0


def on_rows(values: Array, rows: slice | Array) -> Array:
    """The chosen rows, ``values[..., rows]``: columns contiguous, a constant still stored once."""
    if isinstance(rows, slice):
        return values[..., rows]
    if is_stored_once(values):
        return np.broadcast_to(values[..., :1], (*values.shape[:-1], len(rows)))
    return values.take(rows, axis=-1)


def block_diagonal(blocks: list[Array]) -> Array:
    """A block diagonal matrix. SciPy's takes ten times as long, which a small fit feels."""
    out, row, column = np.zeros((sum(map(len, blocks)), sum(x.shape[1] for x in blocks))), 0, 0
    for block in blocks:
        out[row : row + len(block), column : column + block.shape[1]] = block
        row, column = row + len(block), column + block.shape[1]
    return out


@cache
def keep_freed_memory() -> None:
    """Have the C library reuse temporary arrays, from now on in this process.

    glibc hands freed memory back to the system, and faulting it in again for each block can triple
    a fit's time. Once it has freed one large array it keeps up to twice that size, as mallopt(3)
    describes. This array is never written to, so it occupies no memory itself.
    """
    np.empty(31 * 2**20, dtype=np.uint8)  # an array over 32 MiB would not count
