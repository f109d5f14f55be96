"""Maps and sums over partitions, blocks and threads."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain, islice
from typing import Any, Generic, TypeVar

from numpy.typing import NDArray

Array = NDArray[Any]
T = TypeVar("T")
U = TypeVar("U")

MOST_THREADS = 4  # beyond this, Python's own share of each block is the limit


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

    in_memory = True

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


def combine_blocks(
    blocks: Iterator[T], function: Callable[[T], Any], combine: Callable[[list[Any]], Any]
) -> Any:
    """Combine ``function(block)`` over the blocks, in an order that threads do not change."""

    def run(share: list[T]) -> list[Any]:
        return [function(block) for block in share]

    total: list[Any] = []
    threads = _threads()
    with ThreadPoolExecutor(threads) as pool:
        while batch := list(islice(blocks, 64)):
            size = max(8, math.ceil(len(batch) / threads))  # fewer blocks do not repay a thread
            others = pool.map(run, (batch[i : i + size] for i in range(size, len(batch), size)))
            total = [combine([*total, *run(batch[:size]), *chain(*others)])]
    return total[0]
