"""EMEE's equations, plain and with the treatment centred.

Y is the outcome, A the treatment, g the controls and S the moderators. p is the randomization
probability, and p~ the one in the weights' numerator, which may depend on S alone.

J = (p~ / p)^A ((1 - p~) / (1 - p))^(1 - A) is the weight that makes the trial look as if it had
been randomized with p~. It is ``Sample.treatment_weight``, which also holds the weight for an
outcome window. The user's own weight is kept apart, and ``System.terms`` multiplies D by it.
"""

from __future__ import annotations

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.estimation.equations import Equations, Term, ratio_received, summed_effect
from mrtbinary.estimation.sample import Sample, stack


class EMEEEquations(Equations):
    """EMEE's equations, with the treatment as 0 or 1.

    r = Y - exp(g'alpha + A S'beta)          D = J exp(-A S'beta) [g ; (A - p~) S]
    """

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        """The rows' contributions: one term, (k, N), from (N,) g'alpha and each arm's S'beta."""
        treated = block.treated()
        ratio = ratio_received(treated, eta[1:])
        mean, weight = np.exp(eta[0]) * ratio, block.treatment_weight / ratio
        return [
            Term(
                direction=stack(block.controls, treated - block.numerator_prob, block.moderators),
                weight=weight,
                residual=block.outcome - mean,
                d_weight=[0.0, *(-weight * treated)],
                d_residual=[-mean, *(-mean * treated)],
                variance=mean,
            )
        ]


class CentredEMEEEquations(Equations):
    """EMEE's equations, with the treatment centred.

    r = exp(-(A - p~) S'beta) Y - exp(g'alpha)          D = J [g ; (A - p~) S]
    """

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        """The rows' contributions: one term, (k, N), from (N,) g'alpha and each arm's S'beta."""
        centred = block.treated() - block.numerator_prob
        removal, baseline = np.exp(-summed_effect(centred, eta[1:])), np.exp(eta[0])
        without_effect = removal * block.outcome
        return [
            Term(
                direction=stack(block.controls, centred, block.moderators),
                weight=block.treatment_weight,
                residual=without_effect - baseline,
                d_weight=[0.0] * len(eta),
                d_residual=[-baseline, *(-without_effect * centred)],
                variance=baseline / removal,
                d_outcome=removal,
            )
        ]
