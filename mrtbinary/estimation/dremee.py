"""DREMEE's equations."""

from __future__ import annotations

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.estimation.equations import Equations, Term
from mrtbinary.estimation.sample import Sample


class DoublyRobust(Equations):
    """DREMEE, with each Y_a held fixed. For active arm a, with d_a = exp(-S'beta_a) Y_a - Y_0:

        r_a = d_a - sum_b p~_b d_b          D_a = p~_a S

    This is what EMEE's block for that arm averages to. With one active arm it is
    p~ (1 - p~) S (exp(-S'beta) Y_1 - Y_0).
    """

    advice = "Simplify the moderator formula, or use a learner that predicts less extreme risks."

    def layout(self, n_arms: int) -> list[str]:
        return ["moderators"] * n_arms

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        assert block.imputed is not None and block.imputed_slopes is not None
        blips = np.exp(-np.array(eta))
        blipped = blips * block.imputed[1:]
        d_by_outcome = blips * block.imputed_slopes[1:] - block.imputed_slopes[0]
        terms = []
        for a, unit in enumerate(np.eye(block.n_arms)):
            loadings = unit[:, None] - block.numerator_prob
            term = Term(
                direction=block.moderators,
                weight=block.numerator_prob[a],
                residual=(loadings * (blipped - block.imputed[0])).sum(axis=0),
                d_weight=[0.0] * len(eta),
                d_residual=list(-loadings * blipped),
                variance=block.fitted,
                d_outcome=(loadings * d_by_outcome).sum(axis=0),
            )
            terms.append(term)
        return terms
