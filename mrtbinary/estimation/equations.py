"""The estimators. Each is its D and r in  sum_t D_t(theta) r_t(theta) = 0,  and nothing more.

theta is cut into pieces, each the coefficients of one linear predictor eta: g'alpha, or S'beta for
one arm. Every D is a scalar weight times a vector that is free of theta, so an estimator only has
to give scalars and their derivatives with respect to each eta. docs/methods.md has the equations.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mrtbinary.estimation.sample import Array, Sample, stack


class Term(NamedTuple):
    """D r on each row, with D = weight * direction. Stacked equations have several terms."""

    direction: Array  # (equations, N)
    weight: Array  # (N,)
    residual: Array  # (N,)
    d_weight: Sequence[Any]  # one (N,) array or scalar per linear predictor
    d_residual: Sequence[Any]


class Equations:
    """What the solver and the sandwich need of an estimator."""

    advice = "Simplify the formulas, or check for a covariate that separates events from the rest."

    def layout(self, n_arms: int) -> list[str]:
        """The matrix, "controls" or "moderators", behind each linear predictor."""
        return ["controls"] + ["moderators"] * n_arms

    def reported(self, n_arms: int) -> list[int]:
        """The linear predictors whose coefficients the user sees."""
        return list(range(len(self.layout(n_arms))))

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        raise NotImplementedError

    def preliminary(self) -> Equations | None:
        """Easier equations whose root is this one's starting point."""
        return None

    def faults(self, block: Sample, eta: list[Array]) -> dict[str, Array]:
        """Conditions that invalidate a root, each with the rows where it holds."""
        return {}


def _dot(loadings: Array, eta: list[Array]) -> Array:
    total = loadings[0] * eta[0]
    for loading, predictor in zip(loadings[1:], eta[1:], strict=True):
        total += loading * predictor
    return total


class Marginal(Equations):
    """EMEE:  r = Y - exp(g'alpha + A S'beta),  D = J exp(-A S'beta) [g ; (A - p~) S]."""

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        treated = block.treated()
        effect = _dot(treated, eta[1:])
        d_mean = -np.exp(eta[0] + effect)
        weight = block.weight * np.exp(-effect)
        return [
            Term(
                stack(block.controls, treated - block.numerator_prob, block.moderators),
                weight,
                block.outcome + d_mean,
                d_weight=[0.0, *(-weight * treated)],
                d_residual=[d_mean, *(d_mean * treated)],
            )
        ]


class Centred(Equations):
    """Centred EMEE:  r = exp(-(A - p~) S'beta) Y - exp(g'alpha),  D = J [g ; (A - p~) S]."""

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        centred = block.treated() - block.numerator_prob
        blipped = np.exp(-_dot(centred, eta[1:])) * block.outcome
        baseline = np.exp(eta[0])
        return [
            Term(
                stack(block.controls, centred, block.moderators),
                block.weight,
                blipped - baseline,
                d_weight=[0.0] * len(eta),
                d_residual=[-baseline, *(-blipped * centred)],
            )
        ]


def _efficient_weight(p: Array, m0: Array, e: Array, cap: float) -> tuple[Array, Array, Array]:
    """K, and the derivatives of log K with respect to g'alpha and S'beta.

    K = e / (e (1 - c(m0)) p + (1 - c(m0 e)) (1 - p)),  with c(x) = min(x, cap).
    """
    m1, ep, rest = m0 * e, e * p, 1 - p
    untreated = ep * (1 - np.minimum(m0, cap))
    inverse = 1 / (untreated + rest * (1 - np.minimum(m1, cap)))
    slope = rest * m1 * (m1 < cap)
    return e * inverse, (ep * m0 * (m0 < cap) + slope) * inverse, 1 - (untreated - slope) * inverse


def _weight_faults(block: Sample, eta: list[Array]) -> dict[str, Array]:
    k = _efficient_weight(block.rand_prob[0], np.exp(eta[0]), np.exp(eta[1]), np.inf)[0]
    return {"fitted risks above 1 make the weight K negative": ~(k > 0)}


_USE_TRUNCATED = "Use the truncated ECE (truncation=0.95, two_step=False), which does not."


@dataclass(frozen=True)
class Conditional(Equations):
    """ECE:  r = Y - exp(g'alpha + A S'beta),  D = K exp(-A S'beta) [g ; (A - p) S]."""

    truncation: float

    def preliminary(self) -> Equations:
        return Marginal()

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        treated = block.treated()
        m0, e = np.exp(eta[0]), np.exp(eta[1])
        k, by_alpha, by_beta = _efficient_weight(block.rand_prob[0], m0, e, self.truncation)
        blip = np.exp(treated[0] * eta[1])
        d_mean, weight = -m0 * blip, k / blip
        return [
            Term(
                stack(block.controls, treated - block.rand_prob, block.moderators),
                weight,
                block.outcome + d_mean,
                d_weight=[weight * by_alpha, weight * (by_beta - treated[0])],
                d_residual=[d_mean, d_mean * treated[0]],
            )
        ]


@dataclass(frozen=True)
class Untruncated(Conditional):
    """ECE with K as it stands, which has poles where fitted risks pass 1."""

    truncation: float = np.inf
    advice = f"The untruncated weight needs fitted risks below 1. {_USE_TRUNCATED}"

    def preliminary(self) -> Equations:
        return Conditional(0.95)

    def faults(self, block: Sample, eta: list[Array]) -> dict[str, Array]:
        return _weight_faults(block, eta)


class LogBinomial(Equations):
    """The log-binomial score:  r = Y - mu,  D = [g ; A S] / (1 - mu)."""

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        treated = block.treated()[0]
        mean = np.exp(eta[0] + treated * eta[1])
        # The likelihood is concave, with a single maximum, where every non-event has mu < 1.
        # Beyond that the score has spurious roots; NaN makes the solver step back.
        weight = np.where((mean < 1) | (block.outcome == 1), 1 / (1 - mean), np.nan)
        slope = weight**2 * mean
        return [
            Term(
                block.regressors(),
                weight,
                block.outcome - mean,
                d_weight=[slope, slope * treated],
                d_residual=[-mean, -mean * treated],
            )
        ]

    def faults(self, block: Sample, eta: list[Array]) -> dict[str, Array]:
        risky = eta[0] + block.arm * eta[1] >= 0
        return {"the log-binomial first step needs a fitted risk of 1 or more": risky}


class TwoStep(Equations):
    """Two-step ECE, stacked: theta = (alpha1, beta1, beta).

    Step 1 is LogBinomial. Step 2 has  r = Y - exp(g'alpha1 + A S'beta)  and
    D = K(alpha1, beta1) exp(-A S'beta) (A - p) S.
    """

    advice = f"The first step needs a maximum with every fitted risk below 1. {_USE_TRUNCATED}"

    def layout(self, n_arms: int) -> list[str]:
        return ["controls", "moderators", "moderators"]

    def reported(self, n_arms: int) -> list[int]:
        return [0, 2]

    def preliminary(self) -> Equations:
        return LogBinomial()

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        (first,) = LogBinomial().terms(block, eta[:2])
        treated = block.treated()
        m0, blip = np.exp(eta[0]), np.exp(treated[0] * eta[2])
        k, by_alpha, by_beta = _efficient_weight(block.rand_prob[0], m0, np.exp(eta[1]), np.inf)
        mean, weight = m0 * blip, k / blip
        return [
            first._replace(d_weight=[*first.d_weight, 0.0], d_residual=[*first.d_residual, 0.0]),
            Term(
                (treated - block.rand_prob) * block.moderators,
                weight,
                block.outcome - mean,
                d_weight=[weight * by_alpha, weight * by_beta, -weight * treated[0]],
                d_residual=[-mean, 0.0, -mean * treated[0]],
            ),
        ]

    def faults(self, block: Sample, eta: list[Array]) -> dict[str, Array]:
        return LogBinomial().faults(block, eta) | _weight_faults(block, eta)


class DoublyRobust(Equations):
    """DREMEE:  r = exp(-S'beta) Y1 - Y0,  D = p~ (1 - p~) S,  with Y0 and Y1 held fixed."""

    advice = "Simplify the moderator formula, or use a learner that predicts less extreme risks."

    def layout(self, n_arms: int) -> list[str]:
        return ["moderators"]

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        assert block.imputed is not None
        blipped = np.exp(-eta[0]) * block.imputed[1]
        p = block.numerator_prob[0]
        return [Term(block.moderators, p * (1 - p), blipped - block.imputed[0], [0.0], [-blipped])]


class Risks(Equations):
    """The risk in each arm a:  r = Y - risk_a,  D = 1(A = a) W / p(a).

    D is J without its numerator, which cancels when p~ is constant. A p~ that varies would
    weight the arms towards different times, and so confound their difference. With modelled
    missing outcomes, r = Y_a - risk_a and D = 1 on every row.

    The caller sets the block's moderators to a column of ones.
    """

    def layout(self, n_arms: int) -> list[str]:
        return ["moderators"] * (n_arms + 1)

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        outcomes: Any = block.imputed
        if outcomes is not None:
            weights = [block.window] * len(eta)
        else:
            chances = [1 - block.rand_prob.sum(axis=0), *block.rand_prob]
            weights = [(block.arm == a) * block.window / p for a, p in enumerate(chances)]
            outcomes = [block.outcome] * len(eta)
        return [
            Term(block.moderators, weights[a], outcomes[a] - eta[a], [0.0] * len(eta), list(-unit))
            for a, unit in enumerate(np.eye(len(eta)))
        ]
