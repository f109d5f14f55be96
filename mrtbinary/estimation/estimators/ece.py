"""ECE's equations: truncated, untruncated and in two steps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.estimation.equations import Equations, Term, ratio_received
from mrtbinary.estimation.estimators.emee import EMEEEquations
from mrtbinary.estimation.sample import Sample, stack

_USE_TRUNCATED = "Use the truncated ECE (truncation=0.95, two_step=False), which does not."


def _efficient_weight(p: Array, m0: Array, e: Array, cap: float) -> tuple[Array, Array, Array]:
    """ECE's efficient weight K, and the derivatives of log K by g'alpha and S'beta; each (N,).

    K = e / (e (1 - c(m0)) p + (1 - c(m0 e)) (1 - p)),  with m0 = exp(g'alpha), e = exp(S'beta)
    and c(x) = min(x, cap).
    """
    m1, ep, rest = m0 * e, e * p, 1 - p
    untreated = ep * (1 - np.minimum(m0, cap))
    inverse = 1 / (untreated + rest * (1 - np.minimum(m1, cap)))
    slope = rest * m1 * (m1 < cap)
    return e * inverse, (ep * m0 * (m0 < cap) + slope) * inverse, 1 - (untreated - slope) * inverse


def _weight_faults(block: Sample, eta: list[Array]) -> dict[str, Array]:
    """The (N,) rows on which the untruncated efficient weight K is not positive."""
    k = _efficient_weight(block.rand_prob[0], np.exp(eta[0]), np.exp(eta[1]), np.inf)[0]
    return {"fitted risks above 1 make the weight K negative": ~(k > 0)}


@dataclass(frozen=True)
class ECEEquations(Equations):
    """ECE's equations:  r = Y - exp(g'alpha + A S'beta),  D = K exp(-A S'beta) [g ; (A - p) S]."""

    truncation: float

    def preliminary(self) -> Equations:
        """The equations to start from: EMEE's, which have the same residual."""
        return EMEEEquations()

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        """The rows' contributions: one term, (k, N), from the (N,) g'alpha and S'beta."""
        treated = block.treated()
        m0, e = np.exp(eta[0]), np.exp(eta[1])
        k, by_alpha, by_beta = _efficient_weight(block.rand_prob[0], m0, e, self.truncation)
        ratio = ratio_received(treated, eta[1:])
        mean, weight = m0 * ratio, k / ratio
        return [
            Term(
                direction=stack(block.controls, treated - block.rand_prob, block.moderators),
                weight=weight,
                residual=block.outcome - mean,
                d_weight=[weight * by_alpha, weight * (by_beta - treated[0])],
                d_residual=[-mean, -mean * treated[0]],
                variance=mean,
            )
        ]


@dataclass(frozen=True)
class UntruncatedECEEquations(ECEEquations):
    """ECE with no cap in its efficient weight K, which has poles where fitted risks pass 1."""

    truncation: float = np.inf
    advice = f"The untruncated weight needs fitted risks below 1. {_USE_TRUNCATED}"

    def preliminary(self) -> Equations:
        """The equations to start from: the truncated ECE's, which have no poles."""
        return ECEEquations(0.95)

    def faults(self, block: Sample, eta: list[Array]) -> dict[str, Array]:
        """The (N,) rows whose efficient weight K is not positive."""
        return _weight_faults(block, eta)


class LogBinomial(Equations):
    """The log-binomial score:  r = Y - mu,  D = [g ; A S] / (1 - mu)."""

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        """The rows' contributions: one term, (k, N), from the (N,) g'alpha and S'beta."""
        treated = block.treated()[0]
        mean = np.exp(eta[0] + treated * eta[1])
        # The likelihood is concave, with a single maximum, where every non-event has mu < 1.
        # Beyond that the score has spurious roots; NaN makes the solver step back.
        weight = np.where((mean < 1) | (block.outcome == 1), 1 / (1 - mean), np.nan)
        slope = weight**2 * mean
        return [
            Term(
                direction=block.regressors(),
                weight=weight,
                residual=block.outcome - mean,
                d_weight=[slope, slope * treated],
                d_residual=[-mean, -mean * treated],
                variance=mean,
            )
        ]

    def faults(self, block: Sample, eta: list[Array]) -> dict[str, Array]:
        """The (N,) rows with a fitted risk of 1 or more: g'alpha + A S'beta >= 0."""
        risky = eta[0] + block.arm * eta[1] >= 0
        return {"the log-binomial first step needs a fitted risk of 1 or more": risky}


class TwoStepECEEquations(Equations):
    """Two-step ECE, stacked: theta = (alpha1, beta1, beta).

    Step 1 is LogBinomial. Step 2 has  r = Y - exp(g'alpha1 + A S'beta)  and
    D = K(alpha1, beta1) exp(-A S'beta) (A - p) S.
    """

    advice = f"The first step needs a maximum with every fitted risk below 1. {_USE_TRUNCATED}"

    def layout(self, n_arms: int) -> list[str]:
        """The linear predictors: g'alpha1 and S'beta1 of step 1, and S'beta of step 2."""
        return ["controls", "moderators", "moderators"]

    def reported(self, n_arms: int) -> list[int]:
        """The coefficients that the user sees: step 1's controls and step 2's effect."""
        return [0, 2]

    def preliminary(self) -> Equations:
        """The equations to start from: the first step alone."""
        return LogBinomial()

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        """The rows' contributions: a term for each step, of (q + d, N) and (d, N)."""
        (first,) = LogBinomial().terms(block, eta[:2])
        treated = block.treated()
        m0, ratio = np.exp(eta[0]), ratio_received(treated, eta[2:])
        k, by_alpha, by_beta = _efficient_weight(block.rand_prob[0], m0, np.exp(eta[1]), np.inf)
        mean, weight = m0 * ratio, k / ratio
        return [
            first._replace(d_weight=[*first.d_weight, 0.0], d_residual=[*first.d_residual, 0.0]),
            Term(
                direction=(treated - block.rand_prob) * block.moderators,
                weight=weight,
                residual=block.outcome - mean,
                d_weight=[weight * by_alpha, weight * by_beta, -weight * treated[0]],
                d_residual=[-mean, 0.0, -mean * treated[0]],
                variance=mean,
            ),
        ]

    def faults(self, block: Sample, eta: list[Array]) -> dict[str, Array]:
        """The (N,) rows with a fitted risk of 1 or more in step 1, and those with K <= 0."""
        return LogBinomial().faults(block, eta) | _weight_faults(block, eta)
