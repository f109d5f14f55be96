"""Maps and sums over partitions, blocks and threads."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from typing import Any, Generic, TypeVar, cast

T = TypeVar("T")
U = TypeVar("U")

BLOCKS_PER_TASK = 4  # fewer do not repay a thread
FEWEST_TASKS = 8  # about half a million rows; on fewer, threads cost more than they save
NARROW = 32  # BLAS has its own threads for wider products, and ours would fight them
MOST_THREADS = 4  # beyond this, Python's own share of each block is the limit


def add(items: Sequence[Any]) -> Any:
    """Sum arrays, or tuples of them entry by entry."""
    if isinstance(items[0], tuple):
        return tuple(add(column) for column in zip(*items, strict=True))
    return sum(items[1:], items[0])


class Partitions(Generic[T]):
    """Data in partitions of whole participants: here a single one, in memory.

    Everything that reads rows goes through these methods, so that
    ``mrtbinary.distributed`` can run the same code on a cluster.
    """

    in_memory = True

    def __init__(self, only: T) -> None:
        self.only = only

    def map(self, function: Callable[[T], U | None], keep: bool = True) -> Partitions[U]:
        """Apply the function to each partition. On a cluster, one that gives None drops out.

        Without ``keep``, a cluster computes it anew for each use, and stores nothing.
        """
        return Partitions(cast(U, function(self.only)))

    def reduce(self, function: Callable[[T], Any], combine: Callable[[list[Any]], Any]) -> Any:
        """Combine the partitions' answers. ``combine`` may be given its own results again."""
        return self.gather(function, combine)

    def gather(self, function: Callable[[T], Any], conclude: Callable[[list[Any]], Any]) -> Any:
        """Apply the function to each partition, and give ``conclude`` all the answers at once."""
        return conclude([function(self.only)])


def threads() -> int:
    """The number of threads to use: one per core, within a limit.

    The limit is OMP_NUM_THREADS, which joblib and Dask set, or else MOST_THREADS.
    """
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores or 1, int(asked) if asked.isdecimal() else MOST_THREADS))


def combine_blocks(
    blocks: Iterator[T],
    function: Callable[[T], Any],
    combine: Callable[[list[Any]], Any],
    width: int,
) -> Any:
    """Combine ``function(block)`` over the blocks, in an order that threads do not change.

    Answers are combined as they come, so that few are held at once. ``width`` is the number of
    columns in the function's matrix products.
    """

    def fold(answers: Iterator[Any]) -> Any:
        total = combine([next(answers)])
        for answer in answers:
            total = combine([total, answer])
        return total

    def run(share: list[T]) -> Any:
        return fold(map(function, share))

    shares = list(iter(lambda: list(islice(blocks, BLOCKS_PER_TASK)), []))
    if len(shares) < FEWEST_TASKS or threads() == 1 or width > NARROW:
        return fold(map(run, shares))
    with ThreadPoolExecutor(threads()) as pool:
        return fold(pool.map(run, shares))
