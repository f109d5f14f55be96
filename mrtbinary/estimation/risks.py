"""The equations of each arm's risk."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.estimation.basis import Basis
from mrtbinary.estimation.equations import Equations, Term
from mrtbinary.estimation.sample import Sample
from mrtbinary.estimation.solver import Root
from mrtbinary.estimation.system import System
from mrtbinary.parts import Parts


@dataclass(frozen=True)
class Risks(Equations):
    """The risk in each arm a:  r = Y - risk_a,  D = 1(A = a) W / p(a).

    D is J without its numerator, which cancels when p~ is constant. A p~ that varies would
    weight the arms towards different times, and so confound their difference. With modelled
    missing outcomes, r = Y_a - risk_a and D = 1 on every row.
    """

    continuous: bool  # whether the outcome's variance is taken as constant, and not as its mean

    def layout(self, n_arms: int) -> list[str]:
        return ["moderators"] * (n_arms + 1)

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        outcomes: Any = block.imputed
        slopes: Any = block.imputed_slopes
        if outcomes is not None:
            weights = [np.ones(block.n_rows)] * len(eta)
        else:
            chances = [1 - block.rand_prob.sum(axis=0), *block.rand_prob]
            weights = [(block.arm == a) * block.window_weight / p for a, p in enumerate(chances)]
            outcomes, slopes = [block.outcome] * len(eta), [1.0] * len(eta)
        risk = np.array([predictor[0] for predictor in eta])[block.arm]
        return [
            Term(
                direction=block.moderators,
                weight=weights[a],
                residual=outcomes[a] - eta[a],
                d_weight=[0.0] * len(eta),
                d_residual=list(-unit),
                variance=1.0 if self.continuous else risk,
                d_outcome=slopes[a],
            )
            for a, unit in enumerate(np.eye(len(eta)))
        ]


def arm_risks(
    data: Parts[Sample], n_arms: int, imputed: bool, continuous: bool
) -> tuple[System, Parts[Sample], Root]:
    """The equations of each arm's risk, the reference first; their rows; and their root."""

    def constant(sample: Sample) -> Sample:
        ones = np.broadcast_to(1.0, (1, sample.n_rows))
        kept = sample.imputed if imputed else None
        return replace(sample, controls=ones, moderators=ones, imputed=kept)

    data = data.map(constant)
    system = System(Risks(continuous), Basis(np.eye(1), np.eye(1), np.zeros(1)), n_arms)
    u, m = system.evaluate(data, np.zeros(n_arms + 1))  # they are linear
    return system, data, Root(-np.linalg.solve(m, u), m, iterations=1, step=0.0)
