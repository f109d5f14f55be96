"""Generalized estimating equations (Liang and Zeger, 1986), with statsmodels' conventions.

With x = [g ; A S], mean mu(x'theta), working variance sigma^2(mu) and z = x mu' / sigma:

    r = Y - mu          D = (z - c_i sum over participant i of z) / (sigma (1 - rho))
    c_i = rho / (1 + (T_i - 1) rho)

That is the exchangeable correlation's inverse in closed form; independence is rho = 0. GEE leaves
the derivative of D out of M, so Newton's method is here Fisher scoring.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple, Protocol

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.estimation.basis import Basis
from mrtbinary.estimation.equations import Equations, Term, summed_effect
from mrtbinary.estimation.sample import Sample, over_blocks
from mrtbinary.estimation.sandwich import Sandwich
from mrtbinary.estimation.solver import NoRoot, newton
from mrtbinary.estimation.system import System
from mrtbinary.partitions import Partitions

Family = Literal["binomial", "poisson", "gaussian"]

MOST_ITERATIONS = 200
SCORE_TOLERANCE = 1e-6  # on the length of U, as in statsmodels
# statsmodels' own variances are clipped, and so would hide a risk above 1.
_VARIANCES: dict[Family, Callable[[Array], Array]] = {
    "binomial": lambda mean: mean * (1 - mean),
    "poisson": lambda mean: mean,
    "gaussian": np.ones_like,
}


class Link(Protocol):
    """What the equations need of statsmodels' links. Each keeps its argument's shape."""

    def __call__(self, mean: Array) -> Array:
        """The linear predictor x'theta, from the mean mu."""

    def inverse(self, linear: Array) -> Array:
        """The mean mu, from the linear predictor x'theta."""

    def inverse_deriv(self, linear: Array) -> Array:
        """The derivative mu' of the mean with respect to the linear predictor."""


@dataclass(frozen=True)
class GEEEquations(Equations):
    """GEE's estimating equations, at a given working correlation."""

    link: Link
    family: Family
    dispersion: float = 1.0  # a factor of sigma^2, which sets the size of U and moves no root
    correlation: float = 0.0  # rho

    def moments(self, treated: Array, eta: list[Array]) -> tuple[Array, Array, Array]:
        """The (N,) linear predictor, mean and working SD. An impossible mean has an SD of NaN."""
        linear = eta[0] + summed_effect(treated, eta[1:])
        mean = self.link.inverse(linear)
        return linear, mean, np.sqrt(self.dispersion * _VARIANCES[self.family](mean))

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        """The rows' contributions D r, as at the top of this file: one term, (k, N)."""
        treated, rho = block.treated(), self.correlation
        linear, mean, sigma = self.moments(treated, eta)
        slope = self.link.inverse_deriv(linear)
        z = block.regressors()
        z *= slope / sigma
        if rho:
            c = rho / (1 + (block.sizes - 1) * rho)
            z -= np.repeat(c * np.add.reduceat(z, block.starts, axis=1), block.sizes, axis=1)
        return [
            Term(
                direction=z,
                weight=1 / (sigma * (1 - rho)),
                residual=block.outcome - mean,
                d_weight=[0.0] * len(eta),
                d_residual=[-slope, *(-slope * treated)],
                variance=sigma**2,
            )
        ]


class GEEEstimate(NamedTuple):
    """A GEE's root and covariances, in the user's units."""

    steps: list[Array]  # the (k,) coefficients after each step; the last is the root
    correlation: float  # rho
    covariances: dict[str, Array]  # (k, k) by type; "naive" is for a dispersion of 1
    # In orthonormal coordinates, where their size has a meaning:
    score_norm: float  # the length of U before the last step
    least_std_err: float  # the smallest of the robust standard errors


@dataclass
class _FisherScoring:
    """The sums for Fisher scoring, each time with that theta's own correlation.

    It keeps a record of the thetas visited.
    """

    equations: GEEEquations
    basis: Basis
    sample: Sample
    exchangeable: bool = False

    def __post_init__(self) -> None:
        self.system = System(self.equations, self.basis, self.sample.n_arms)
        self.visited: list[Array] = []
        self.correlation, self.score_norm = 0.0, np.inf

    def __call__(self, theta: Array) -> tuple[Array, Array]:
        """The estimating function U, (k,), and its derivative M, (k, k), at a (k,) theta."""
        if self.exchangeable:
            self.correlation = self._correlation(theta)
            equations = replace(self.equations, correlation=self.correlation)
            self.system = replace(self.system, equations=equations)
        u, m = self.system.evaluate(Partitions(self.sample), theta)
        self.visited.append(theta)
        self.score_norm = float(np.linalg.norm(u))
        return u, m

    def _correlation(self, theta: Array) -> float:
        """The exchangeable correlation, by moments of the Pearson residuals e = r / sigma.

        rho = [sum of e_s e_t / (P - k)] / [sum of e^2 / (N - k)]

        The first sum is over the P pairs of rows within participants.
        """

        def sums(block: Sample) -> tuple[float, float]:
            """A block's sum of e^2, and its sum of each participant's squared total of e."""
            eta = self.system.predictors(block, theta)[1]
            _, mean, sigma = self.equations.moments(block.treated(), eta)
            e = (block.outcome - mean) / sigma
            return np.sum(e**2), np.sum(np.add.reduceat(e, block.starts) ** 2)

        sizes, k = self.sample.sizes, len(theta)
        squares, squared_totals = over_blocks(Partitions(self.sample), sums)
        products, pairs = (squared_totals - squares) / 2, np.sum(sizes * (sizes - 1.0)) / 2
        return float(products / (pairs - k) / (squares / (sizes.sum() - k)))


def _constant_start(link: Link, basis: Basis, sample: Sample) -> Array:
    """Starting values, (k,): those that come nearest to fitting the mean of Y on every row."""
    g = basis.controls.T @ sample.controls
    alpha = link(sample.outcome.mean()) * np.linalg.solve(g @ g.T, g.sum(axis=1))
    return np.concatenate([alpha, np.zeros(sample.width - len(alpha))])


def _regression_start(equations: GEEEquations, basis: Basis, sample: Sample, theta: Array) -> Array:
    """Starting values, (k,): an unweighted Poisson or linear fit, then one independence step."""
    easier = replace(equations, family="poisson") if equations.family == "binomial" else equations
    regression = _FisherScoring(easier, basis, replace(sample, user_weight=None))
    theta = newton(regression, theta, MOST_ITERATIONS, tol=1e-5).theta
    u, m = _FisherScoring(equations, basis, sample)(theta)
    return theta - np.linalg.solve(m, u)


def estimate_gee(
    equations: GEEEquations, basis: Basis, sample: Sample, *, exchangeable: bool, corrected: bool
) -> GEEEstimate:
    """Fit a GEE: its coefficients, correlation and covariances; or raise NoRoot or LinAlgError.

    naive: V = -M^-1. The others are those of ``Sandwich``.
    """
    scoring = _FisherScoring(equations, basis, sample, exchangeable)
    solve = partial(newton, scoring, maxiter=MOST_ITERATIONS, tol=0, score_tol=SCORE_TOLERANCE)
    constant = _constant_start(equations.link, basis, sample)
    try:
        root = solve(_regression_start(equations, basis, sample, constant))
    except (NoRoot, np.linalg.LinAlgError):  # as when the regression fits a risk above 1
        scoring.visited.clear()
        root = solve(constant)
    # Beside a fitted risk of 1, even the last short step changes M.
    root = root._replace(derivative=scoring.system.evaluate(Partitions(sample), root.theta)[1])
    factors = Sandwich(scoring.system, root).covariance_factors(Partitions(sample), corrected)
    covariances = {name: factor @ factor.T for name, factor in factors.items()}
    covariances["naive"] = np.linalg.inv(-root.derivative) / equations.dispersion
    to_user = scoring.system.to_user
    return GEEEstimate(
        steps=[to_user @ theta for theta in (*scoring.visited, root.theta)],
        correlation=scoring.correlation,
        covariances={name: to_user @ cov @ to_user.T for name, cov in covariances.items()},
        score_norm=scoring.score_norm,
        least_std_err=np.linalg.norm(factors["robust"], axis=1).min(),
    )
