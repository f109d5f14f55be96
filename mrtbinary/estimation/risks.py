"""The equations of each arm's risk."""

from __future__ import annotations

from typing import Any

import numpy as np

from mrtbinary.estimation.equations import Equations, Term
from mrtbinary.estimation.sample import Sample
from mrtbinary.parts import Array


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
            Term(
                direction=block.moderators,
                weight=weights[a],
                residual=outcomes[a] - eta[a],
                d_weight=[0.0] * len(eta),
                d_residual=list(-unit),
            )
            for a, unit in enumerate(np.eye(len(eta)))
        ]
