"""A damped Newton solver."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mrtbinary.arrays import Array

LONGEST_STEP = 2.0  # in log risk: exp() is far from linear beyond this
SHORTEST_DAMPING = 2.0**-12
LARGEST_CONDITION = 1e12

# From a (k,) theta to the (k,) sums U and their (k, k) derivative M.
Evaluate = Callable[[Array], tuple[Array, Array]]


class Root(NamedTuple):
    """A solution of the estimating equations U(theta) = 0, in orthonormal coordinates."""

    theta: Array  # (k,)
    derivative: Array  # (k, k) M
    iterations: int
    step: float  # the length of the last Newton step


class NoRoot(Exception):
    """The solve failed. ``drift`` is the direction in which theta was last moving."""

    def __init__(self, reason: str, drift: Array | None = None) -> None:
        super().__init__(reason)
        self.drift = drift


def newton(
    evaluate: Evaluate,
    theta: Array,
    maxiter: int,
    tol: float,
    score_tol: float = 0.0,
    press_on: Callable[[Array, Array], bool] | None = None,
) -> Root:
    """Solve U(theta) = 0 from the (k,) start ``theta``, by steps of -M^-1 U.

    It stops when the step is shorter than ``tol``, or U is shorter than ``score_tol``. A trial
    point is accepted when the correction M^-1 U there, with the current M, is shorter than the
    step that led to it (Deuflhard's natural monotonicity test); otherwise the step is halved.

    ``press_on`` serves a U that grows before it falls. It says whether a move, from one point to
    another, is safe. Only safe moves are then made, and one is also accepted if the next would
    lead the same way.
    """
    u, m = evaluate(theta)
    if not (np.isfinite(u).all() and np.isfinite(m).all()):
        raise NoRoot("the equations are not finite at the starting point")
    step = None
    for iteration in range(1, maxiter + 1):
        if not np.linalg.cond(m) < LARGEST_CONDITION:
            raise NoRoot("the derivative of the equations became singular", step)
        step = -np.linalg.solve(m, u)
        length = float(np.linalg.norm(step))
        if length < tol or np.linalg.norm(u) < score_tol:
            return Root(theta + step, m, iteration, length)
        damping = first = min(1.0, LONGEST_STEP / length)
        while True:
            trial = theta + damping * step
            u_next, m_next = evaluate(trial)
            finite = np.isfinite(u_next).all() and np.isfinite(m_next).all()
            if finite and (press_on is None or press_on(theta, trial)):
                correction = -np.linalg.solve(m, u_next)
                if np.linalg.norm(correction) < length or (press_on and correction @ step > 0):
                    break
            damping /= 2
            if not damping > first * SHORTEST_DAMPING:
                raise NoRoot("no step brings the equations closer to zero", step)
        theta, u, m = trial, u_next, m_next
    raise NoRoot(f"the estimates were still moving after {maxiter} iterations", step)


def solve_linear(evaluate: Evaluate, size: int) -> Root:
    """Solve equations that are linear in their ``size`` unknowns: theta = -M^-1 U(0).

    A second step restores the digits lost to a large mean.
    """
    theta = np.zeros(size)
    for _ in range(2):
        u, m = evaluate(theta)
        if not (np.isfinite(u).all() and np.linalg.cond(m) < LARGEST_CONDITION):
            raise NoRoot("the derivative of the equations became singular")
        step = -np.linalg.solve(m, u)
        theta = theta + step
    return Root(theta, m, iterations=2, step=float(np.linalg.norm(step)))
