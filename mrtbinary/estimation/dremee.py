"""DREMEE's equations."""

from __future__ import annotations

import numpy as np

from mrtbinary.estimation.equations import Equations, Term
from mrtbinary.estimation.sample import Sample
from mrtbinary.parts import Array


class DoublyRobust(Equations):
    """DREMEE:  r = exp(-S'beta) Y1 - Y0,  D = p~ (1 - p~) S,  with Y0 and Y1 held fixed."""

    advice = "Simplify the moderator formula, or use a learner that predicts less extreme risks."

    def layout(self, n_arms: int) -> list[str]:
        return ["moderators"]

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        assert block.imputed is not None
        blipped = np.exp(-eta[0]) * block.imputed[1]
        p = block.numerator_prob[0]
        return [
            Term(
                direction=block.moderators,
                weight=p * (1 - p),
                residual=blipped - block.imputed[0],
                d_weight=[0.0],
                d_residual=[-blipped],
            )
        ]
