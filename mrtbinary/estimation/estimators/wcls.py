"""WCLS's equations."""

from __future__ import annotations

from mrtbinary.arrays import Array
from mrtbinary.estimation.equations import Equations, Term, summed_effect
from mrtbinary.estimation.sample import Sample, stack


class WCLSEquations(Equations):
    """WCLS's equations:  r = Y - g'alpha - (A - p~) S'beta,  D = J [g ; (A - p~) S]."""

    advice = "Simplify the formulas, or look for extreme weights."
    linear = True

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        """The rows' contributions: one term, (k, N), from (N,) g'alpha and each arm's S'beta."""
        centred = block.treated() - block.numerator_prob
        return [
            Term(
                direction=stack(block.controls, centred, block.moderators),
                weight=block.treatment_weight,
                residual=block.outcome - eta[0] - summed_effect(centred, eta[1:]),
                d_weight=[0.0] * len(eta),
                d_residual=[-1.0, *-centred],
                variance=1.0,
            )
        ]
