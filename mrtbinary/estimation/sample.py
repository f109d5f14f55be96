"""The arrays that estimators read, and sums over blocks of whole participants.

Matrices are stored (columns, rows), so that each column is contiguous.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np

from mrtbinary.arrays import Array, is_stored_once, keep_freed_memory, on_rows
from mrtbinary.partitions import Partitions, add, combine_blocks

T = TypeVar("T")
U = TypeVar("U")

BLOCK_ROWS = 16_384  # a block and its temporaries stay in the processor's cache
BLOCK_CELLS = 2**19  # bounds a wide block's rows times k, and its participants times k x k


@dataclass(frozen=True)
class Sample:
    """The analysed data as arrays: N rows of n participants, each one's rows adjacent.

    With clusters, "participant" means the cluster throughout this folder.
    """

    sizes: Array  # (n,) rows per participant
    controls: Array  # (q, N) g
    moderators: Array  # (d, N) S
    outcome: Array  # (N,) Y; NaN only where missing outcomes are modelled
    arm: Array  # (N,) A: 0 for the reference, 1..K for the active arms
    rand_prob: Array  # (K, N) p
    numerator_prob: Array  # (K, N) p~
    window_weight: Array  # (N,) W
    treatment_weight: Array  # (N,) J = W p~(A) / p(A)
    user_weight: Array | None = None  # (N,) w, which multiplies D
    # With learned controls:
    pseudo_outcomes: Array | None = None  # (K + 1, N) each arm's pseudo-outcome Y_a; MCEE adds Y_10
    pseudo_slopes: Array | None = None  # the same shape: dY_a / dY
    fitted: Array | None = None  # (N,) the learner's prediction under the arm received
    mediators: Array | None = None  # (r, N) MCEE's controls and mediators, until they are learned

    @property
    def n_rows(self) -> int:
        """The number of analysed rows, N."""
        return len(self.arm)

    @property
    def n_arms(self) -> int:
        """The number of active arms, K."""
        return len(self.rand_prob)

    @property
    def width(self) -> int:
        """The number of coefficients k: the controls and the effects together."""
        return len(self.controls) + self.n_arms * len(self.moderators)

    @property
    def starts(self) -> Array:
        """The position of each participant's first row: (n,)."""
        return np.cumsum(self.sizes) - self.sizes

    @property
    def unit_of_row(self) -> Array:
        """Each row's participant, or cluster, as a place in ``sizes``: (N,)."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    @property
    def randomized(self) -> Array:
        """Which (N,) rows were randomized. A distal effect keeps others too, with p, A, W of 0."""
        return self.rand_prob[0] > 0

    def only(self, kept: Array) -> Sample:
        """The rows marked in the (N,) mask, without the participants who have none."""
        if kept.all():
            return self
        sizes = np.add.reduceat(kept, self.starts, dtype=np.intp)
        return self.take(np.flatnonzero(kept), sizes[sizes > 0])

    def treated(self) -> Array:
        """Indicators of the active arm that each row received: (K, N)."""
        active = np.arange(1, self.n_arms + 1, dtype=self.arm.dtype)
        return (self.arm == active[:, None]).astype(float)

    def regressors(self, offsets: Array | float = 0.0) -> Array:
        """The design matrix of an ordinary regression: (k, N) [g ; (A - offsets) S]."""
        return stack(self.controls, self.treated() - offsets, self.moderators)

    def take(self, rows: slice | Array, sizes: Array) -> Sample:
        """The rows at these positions, as participants of the (n,) given sizes."""
        per_row = {name: x for name, x in vars(self).items() if x is not None and name != "sizes"}
        return Sample(sizes, **{name: on_rows(x, rows) for name, x in per_row.items()})

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle a constant once, and not for every row, for workers that spill to disk."""
        arrays = {name: value for name, value in vars(self).items() if value is not None}
        constant = {n: (x[..., :1], x.shape) for n, x in arrays.items() if is_stored_once(x)}
        return _unpickle, ({n: x for n, x in arrays.items() if n not in constant}, constant)

    def blocks(self) -> Iterator[Sample]:
        """Views of whole participants, about BLOCK_ROWS rows each."""
        keep_freed_memory()
        k = self.width
        n_rows, most = min(BLOCK_ROWS, BLOCK_CELLS // k), max(1, BLOCK_CELLS // k**2)
        if self.n_rows <= n_rows and 0 < len(self.sizes) <= most:
            yield self
            return
        edges = np.concatenate([[0], np.cumsum(self.sizes)])
        first = 0
        while first < len(self.sizes):
            reach = int(np.searchsorted(edges, edges[first] + n_rows, side="right")) - 1
            last = min(max(reach, first + 1), first + most)
            yield self.take(slice(edges[first], edges[last]), self.sizes[first:last])
            first = last


def _unpickle(
    arrays: dict[str, Array], constant: dict[str, tuple[Array, tuple[int, ...]]]
) -> Sample:
    """The sample, with each constant spread over its rows again."""
    return Sample(**arrays, **{name: np.broadcast_to(*pair) for name, pair in constant.items()})


def stack(controls: Array, loadings: Array, moderators: Array) -> Array:
    """The controls above each arm's loading times the moderators: [g ; loading S].

    It is (q + K d, N), from (q, N) g, (K, N) loadings and (d, N) S.
    """
    q, d = len(controls), len(moderators)
    out = np.empty((q + len(loadings) * d, moderators.shape[1]))
    out[:q] = controls
    for a, loading in enumerate(loadings):
        np.multiply(loading, moderators, out=out[q + a * d : q + (a + 1) * d])
    return out


def over_blocks(
    data: Partitions[Sample],
    function: Callable[[Sample], T],
    combine: Callable[[list[T]], T] = add,
) -> T:
    """Combine ``function(block)`` over every block of every partition, in a fixed order."""
    function, combine = partial(_quietly, function), partial(_quietly, combine)
    return data.reduce(
        lambda sample: combine_blocks(sample.blocks(), function, combine, sample.width), combine
    )


def _quietly(call: Callable[[T], U], argument: T) -> U:
    """Call without warnings: trial steps may overflow, and callers test the total instead."""
    with np.errstate(all="ignore"):
        return call(argument)
