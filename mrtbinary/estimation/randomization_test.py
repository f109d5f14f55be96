"""The randomization test: a studentized score for no effect, with the treatments drawn again.

With e = Y - m0, where m0 is fitted on the controls alone, and one block for each active arm:

    u_i = sum over participant i of w J (A - p~) e S          U = sum u_i
    Q = U' (sum u_i u_i')^-1 U

Only A, and J = p~(A) / p(A) with it, changes from one draw to the next.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.estimation.basis import Basis
from mrtbinary.estimation.equations import Equations, Term
from mrtbinary.estimation.sample import Sample, stack
from mrtbinary.estimation.solver import NoRoot, newton, solve_linear
from mrtbinary.estimation.system import System
from mrtbinary.partitions import Partitions

MOST_DRAWS = 2_500  # in one pass over the rows
MOST_CELLS = 2**21  # bounds those draws times the size of Q's matrix
SLAB_CELLS = 2**17  # rows times draws held at once, which stay in the processor's cache
TIED = 1e-9  # values of Q this close differ by rounding alone


@dataclass(frozen=True)
class ControlsAlone(Equations):
    """The equations of a regression of the outcome on the controls alone.

    r = Y - m0,  D = g,  with m0 = exp(g'alpha) or g'alpha.
    """

    log_linear: bool

    def layout(self, n_arms: int) -> list[str]:
        return ["controls"]

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        mean = np.exp(eta[0]) if self.log_linear else eta[0]
        slope = mean if self.log_linear else 1.0
        return [
            Term(block.controls, np.ones(block.n_rows), block.outcome - mean, [0.0], [-slope], 1.0)
        ]


def _fit_controls(sample: Sample, basis: Basis, log_linear: bool) -> tuple[System, Array]:
    """Fit the outcome on the controls alone: the equations sum w g (Y - m0) = 0, and (q,) root.

    A learner's features may mark a cell with no events, where the log-linear fit has no root. Least
    squares then serves: any m0 that ignores the treatments keeps the test's level.
    """
    system = System(ControlsAlone(log_linear), basis, sample.n_arms)
    evaluate = partial(system.evaluate, Partitions(sample))
    if not log_linear:
        return system, solve_linear(evaluate, system.n_unknowns).theta
    with suppress(NoRoot), np.errstate(all="ignore"):
        return system, newton(evaluate, basis.start, maxiter=100, tol=1e-10).theta
    return _fit_controls(sample, basis, log_linear=False)


def _in_fixed_order(block: Sample) -> Sample:
    """Each participant's rows sorted by all but the arm, so the caller's order leaves no trace."""
    weights = [] if block.user_weight is None else [block.user_weight]
    covariates = [*block.controls[::-1], *block.moderators[::-1], *block.numerator_prob]
    keys = [*covariates, *weights, *block.rand_prob, block.outcome, block.unit_of_row]
    return block.take(np.lexsort(keys), block.sizes)


def _scores_by_arm(system: System, theta: Array, block: Sample) -> Array:
    """Each row's score w J (A - p~) e S under each arm, the reference first: (K + 1, K d, N)."""
    residual = system.terms(block, theta)[1][0].residual
    weighted = residual if block.user_weight is None else residual * block.user_weight
    moderators = (system.basis.moderators.T @ block.moderators) * weighted
    p, numerator = (
        np.vstack([1 - x.sum(axis=0), x]) for x in (block.rand_prob, block.numerator_prob)
    )
    indicators = np.eye(block.n_arms + 1)[:, 1:, None]
    loadings = (numerator / p)[:, None] * (indicators - block.numerator_prob)
    return np.array([stack(block.controls[:0], loading, moderators) for loading in loadings])


def _observed_scores(block: Sample, scores: Array) -> Iterator[Array]:
    """Each participant's score u, (K d, 1), under the treatments that they received."""
    received = np.take_along_axis(scores, block.arm[None, None, :], axis=0)[0]
    yield from np.add.reduceat(received, block.starts, axis=1).T[:, :, None]


def _redrawn_scores(
    block: Sample, scores: Array, draws: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Each participant's score u, (K d, draws), under newly drawn treatments.

    A row gets the first active arm whose cumulative probability passes a uniform number, or else
    the reference. So its score is the reference's, plus one step for each threshold that passes.
    """
    thresholds = np.minimum(block.rand_prob.cumsum(axis=0) * 2**32, 2**32 - 1).astype(np.uint32)
    steps = scores[1:] - np.roll(scores, -1, axis=0)[1:]
    untreated = np.add.reduceat(scores[0], block.starts, axis=1).T
    slab = max(1, SLAB_CELLS // draws)
    for start, size, reference in zip(block.starts, block.sizes, untreated, strict=True):
        u = np.repeat(reference[:, None], draws, axis=1)
        for first in range(start, start + size, slab):
            rows = slice(first, min(first + slab, start + size))
            uniform = _random_integers(rng, rows.stop - first, draws)
            for step, threshold in zip(steps, thresholds, strict=True):
                u += step[:, rows] @ (uniform < threshold[rows, None]).astype(float)
        yield u


def _random_integers(rng: np.random.Generator, n_rows: int, draws: int) -> Array:
    """Random 32-bit integers, (n_rows, draws). Halving 64-bit ones is twice as fast as floats."""
    pairs = rng.integers(2**64, size=(n_rows, (draws + 1) // 2), dtype=np.uint64)
    return pairs.view(np.uint32)[:, :draws]


def _studentized(participants: Iterator[Array], size: int, draws: int) -> Array:
    """Each draw's statistic Q = U' (sum u u')^-1 U, from each participant's (size, draws) u."""
    total, squares = np.zeros((size, draws)), np.zeros((size, size, draws))
    for u in participants:
        total += u
        squares += u[:, None] * u
    # U lies in the span of the u_i, so where the matrix is singular this acts as a pseudoinverse.
    ridge = 1e-14 * np.trace(squares) + np.finfo(float).tiny
    matrices = squares.T + ridge[:, None, None] * np.eye(size)
    return np.einsum("di,di->d", total.T, np.linalg.solve(matrices, total.T[:, :, None])[:, :, 0])


def redraw(
    sample: Sample,
    basis: Basis,
    *,
    log_linear: bool,
    draws: int,
    rng: np.random.Generator,
    advance: Callable[[int], object],
) -> tuple[float, int]:
    """The observed statistic Q, and the number of new draws whose Q is at least as large.

    Draws are made in passes over the rows, so memory grows with neither the rows nor the draws.
    ``advance`` is told of each batch of rows times draws as it is done.
    """
    system, theta = _fit_controls(sample, basis, log_linear)
    size = sample.n_arms * len(sample.moderators)

    def observed() -> Iterator[Array]:
        for block in sample.blocks():
            yield from _observed_scores(block, _scores_by_arm(system, theta, block))

    def redrawn(count: int) -> Iterator[Array]:
        for block in map(_in_fixed_order, sample.blocks()):
            yield from _redrawn_scores(block, _scores_by_arm(system, theta, block), count, rng)
            advance(block.n_rows * count)

    statistic, as_large = float(_studentized(observed(), size, 1)[0]), 0
    per_pass = max(1, min(MOST_DRAWS, MOST_CELLS // size**2))
    for done in range(0, draws, per_pass):
        count = min(per_pass, draws - done)
        found = _studentized(redrawn(count), size, count)
        as_large += int(np.count_nonzero(found >= statistic - TIED * (1 + statistic)))
    return statistic, as_large
