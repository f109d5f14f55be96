"""The equations of each arm's risk."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.estimation.basis import Basis
from mrtbinary.estimation.equations import Equations, Term
from mrtbinary.estimation.sample import Sample, over_blocks
from mrtbinary.estimation.solver import Root
from mrtbinary.estimation.system import System
from mrtbinary.partitions import Partitions


def outcome_weights(block: Sample) -> Array:
    """The (K + 1, N) weights of each row's Y in each arm's risk, before the user's own.

    It is 1(A = a) W / p(a); or, with pseudo-outcomes, dY_a / dY.
    """
    if block.pseudo_outcomes is not None and block.pseudo_slopes is not None:
        return block.pseudo_slopes[: block.n_arms + 1]
    chances = [1 - block.rand_prob.sum(axis=0), *block.rand_prob]
    return np.array([(block.arm == a) * block.window_weight / p for a, p in enumerate(chances)])


@dataclass(frozen=True)
class Risks(Equations):
    """The risk in each arm a:  r = Y - risk_a,  D = 1(A = a) W / p(a).

    D is J without its numerator, which cancels when p~ is constant. A p~ that varies would
    weight the arms towards different times, and so confound their difference. With modelled
    missing outcomes or a distal outcome, r = Y_a - risk_a and D = 1 on every row.
    """

    continuous: bool  # whether the outcome's variance is taken as constant, and not as its mean

    def layout(self, n_arms: int) -> list[str]:
        return ["moderators"] * (n_arms + 1)

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        weights = outcome_weights(block)
        outcomes, slopes = np.broadcast_to(block.outcome, weights.shape), np.ones_like(weights)
        if block.pseudo_outcomes is not None:
            outcomes, weights, slopes = block.pseudo_outcomes, slopes, weights
        risk = np.array(eta)[block.arm, np.arange(block.n_rows)]
        return [
            Term(
                direction=block.moderators,
                weight=weights[a],
                residual=outcomes[a] - eta[a],
                d_weight=[0.0] * len(eta),
                d_residual=list(-unit),
                variance=1.0 if self.continuous else np.maximum(risk, 0),
                d_outcome=slopes[a],
            )
            for a, unit in enumerate(np.eye(len(eta)))
        ]


def without_covariates(sample: Sample) -> Sample:
    """The sample with a constant for its controls and its moderators, which risks do not read."""
    ones = np.broadcast_to(1.0, (1, sample.n_rows))
    return replace(sample, controls=ones, moderators=ones)


def arm_risks(
    data: Partitions[Sample],
    n_arms: int,
    pseudo_outcomes: bool,
    continuous: bool,
    n_subgroups: int = 1,
) -> tuple[System, Partitions[Sample], Root]:
    """The equations of each arm's risk, the reference first; their rows; and their root.

    They are linear and separate, so risk_a = sum w D Y / sum w D: (K + 1,), NaN for an empty arm.
    With G subgroups, the sample's moderators must be their (G, N) indicators. The equations are
    then stacked, and each arm has G risks in turn.
    """

    def prepared(sample: Sample) -> Sample:
        sample = without_covariates(sample) if n_subgroups == 1 else sample
        return sample if pseudo_outcomes else replace(sample, pseudo_outcomes=None)

    data = data.map(prepared)
    system = System(Risks(continuous), Basis(np.eye(1), np.eye(n_subgroups), np.zeros(1)), n_arms)
    totals, derivative = system.evaluate(data, np.zeros(system.n_unknowns))
    with np.errstate(invalid="ignore"):
        risks = totals / -np.diag(derivative)
    return system, data, Root(risks, derivative, iterations=1, step=0.0)


def _squares_and_weight(risks: Array, block: Sample) -> Array:
    weights = outcome_weights(block) * (1 if block.user_weight is None else block.user_weight)
    deviations = np.nan_to_num(block.outcome) - risks[:, None]  # a missing Y has no weight
    return np.array([np.sum(weights * deviations**2), weights.sum()])


def outcome_sd(data: Partitions[Sample], risks: Array) -> float:
    """The outcome's SD within arms, given the rows and the (K + 1,) risks of ``arm_risks``.

    With v the weights of ``outcome_weights``, and sums over rows and arms,

        SD^2 = sum w v_a (Y - risk_a)^2 / sum w v_a
    """
    squares, weight = over_blocks(data, partial(_squares_and_weight, risks))
    return float(np.sqrt(squares / weight))
