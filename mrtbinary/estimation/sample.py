"""The arrays that estimators read, and sums over blocks of whole participants.

Matrices are stored (columns, rows), so that each column is contiguous.
"""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
T = TypeVar("T")
U = TypeVar("U")

BLOCK_ROWS = 16_384  # a block and its temporaries stay in the processor's cache
SLAB_ROWS = 768  # BLAS starts threads for longer narrow matrices, and they only slow it down
MOST_THREADS = 4  # beyond this, Python's own share of each block is the limit
BLOCK_CELLS = 2**21  # bounds the k x k matrices held at once, one per participant


@dataclass(frozen=True)
class Sample:
    """N analysed rows of n participants, each participant's rows adjacent."""

    sizes: Array  # (n,) rows per participant
    controls: Array  # (q, N) g
    moderators: Array  # (d, N) S
    outcome: Array  # (N,) Y; NaN only where missing outcomes are modelled
    arm: Array  # (N,) A: 0 for the reference, 1..K for the active arms
    rand_prob: Array  # (K, N) p
    numerator_prob: Array  # (K, N) p~
    window: Array  # (N,) W
    weight: Array  # (N,) J
    imputed: Array | None = None  # (2, N) DREMEE's Y0 and Y1
    fitted: Array | None = None  # (N,) DREMEE's prediction under the arm received

    @property
    def n_rows(self) -> int:
        return len(self.arm)

    @property
    def n_arms(self) -> int:
        """K, the number of active arms."""
        return len(self.rand_prob)

    @property
    def starts(self) -> Array:
        return np.cumsum(self.sizes) - self.sizes

    def treated(self) -> Array:
        """(K, N) indicators of the active arms."""
        return (self.arm == np.arange(1, self.n_arms + 1, dtype=self.arm.dtype)[:, None]) * 1.0

    def regressors(self, offsets: Array | float = 0.0) -> Array:
        """[g ; (A - offsets) S], the design of an ordinary regression."""
        return stack(self.controls, self.treated() - offsets, self.moderators)

    def take(self, rows: slice | Array, sizes: Array) -> Sample:
        per_row = {
            name: None if value is None else value[..., rows]
            for name, value in vars(self).items()
            if name != "sizes"
        }
        return replace(self, sizes=sizes, **per_row)  # type: ignore[arg-type]

    def blocks(self) -> Iterator[Sample]:
        """Views of whole participants, about BLOCK_ROWS rows each."""
        k = len(self.controls) + self.n_arms * len(self.moderators)
        most = max(1, BLOCK_CELLS // k**2)
        edges = np.concatenate([[0], np.cumsum(self.sizes)])
        first = 0
        while first < len(self.sizes):
            reach = int(np.searchsorted(edges, edges[first] + BLOCK_ROWS, side="right")) - 1
            last = min(max(reach, first + 1), first + most)
            yield self.take(slice(edges[first], edges[last]), self.sizes[first:last])
            first = last


def stack(controls: Array, loadings: Array, moderators: Array) -> Array:
    """[g ; loading S], with one block of moderators per active arm."""
    q, d = len(controls), len(moderators)
    out = np.empty((q + len(loadings) * d, moderators.shape[1]))
    out[:q] = controls
    for a, loading in enumerate(loadings):
        np.multiply(loading, moderators, out=out[q + a * d : q + (a + 1) * d])
    return out


def bordered(count: int, last: Array) -> Array:
    """Room for ``count`` rows, then zeros, then ``last``. BLAS is fastest on multiples of four."""
    out = np.empty((count // 4 * 4 + 4, len(last)))
    out[count:-1], out[-1] = 0, last
    return out


def cross(left: Array, right: Array) -> Array:
    """left @ right.T, summed over slabs of rows."""
    n = left.shape[1]
    if n <= SLAB_ROWS or len(left) > 32:
        return left @ right.T
    rest = n % SLAB_ROWS
    a, b = (x[:, rest:].reshape(len(x), -1, SLAB_ROWS).transpose(1, 0, 2) for x in (left, right))
    return (a @ b.transpose(0, 2, 1)).sum(axis=0) + left[:, :rest] @ right[:, :rest].T


def add(items: Sequence[Any]) -> Any:
    """Sum arrays, or tuples of them entry by entry."""
    if isinstance(items[0], tuple):
        return tuple(add(column) for column in zip(*items, strict=True))
    return sum(items[1:], items[0])


class Parts(Generic[T]):
    """Data in partitions of whole participants: here a single one, in memory.

    Everything that reads rows goes through these two methods, so that
    ``mrtbinary.distributed`` can run the same code on a cluster.
    """

    def __init__(self, only: T) -> None:
        self.only = only

    def map(self, function: Callable[[T], U]) -> Parts[U]:
        return Parts(function(self.only))

    def reduce(self, function: Callable[[T], Any], combine: Callable[[list[Any]], Any]) -> Any:
        return combine([function(self.only)])


def _threads() -> int:
    """One per core, up to OMP_NUM_THREADS (joblib and Dask set it) or else MOST_THREADS."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores or 1, int(asked) if asked.isdecimal() else MOST_THREADS))


def over_blocks(
    data: Parts[Sample],
    function: Callable[[Sample], Any],
    combine: Callable[[list[Any]], Any] = add,
) -> Any:
    """Combine ``function(block)`` over every block of every partition, in a fixed order."""

    def quietly(call: Callable[[Any], Any], argument: Any) -> Any:
        # Trial steps may overflow. Callers test the total for finiteness instead.
        with np.errstate(all="ignore"):
            return call(argument)

    def run(blocks: list[Sample]) -> list[Any]:
        return [quietly(function, block) for block in blocks]

    def partition(sample: Sample) -> Any:
        blocks = sample.blocks()
        total: list[Any] = []
        with ThreadPoolExecutor(threads := _threads()) as pool:
            while batch := list(islice(blocks, 64)):
                size = max(8, -(-len(batch) // threads))  # fewer blocks do not repay a thread
                others = pool.map(run, (batch[i : i + size] for i in range(size, len(batch), size)))
                total = [quietly(combine, [*total, *run(batch[:size]), *chain(*others)])]
        return total[0]

    return data.reduce(partition, partial(quietly, combine))
