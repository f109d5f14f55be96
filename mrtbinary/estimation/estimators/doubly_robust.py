"""The equations of DREMEE, DRWCLS, DCEE and MCEE, which compare pseudo-outcomes held fixed.

The residual of a pair of pseudo-outcomes is their gap once the effect S'beta is out of the first:

    ratio:  d = exp(-S'beta) Y_1 - Y_0              difference:  d = Y_1 - Y_0 - S'beta
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.estimation.equations import Equations, Term
from mrtbinary.estimation.sample import Sample


class PairResiduals(NamedTuple):
    """The residual of each pair of pseudo-outcomes, with its derivatives. Each is (pairs, N)."""

    values: Array  # d
    by_effect: Array  # its derivative with respect to S'beta
    by_outcome: Array  # and with respect to Y


@dataclass(frozen=True)
class PseudoOutcomes(Equations):
    """Equations with one block of effect coefficients for each pair of pseudo-outcomes."""

    ratio: bool
    advice = "Simplify the moderator formula, or use a learner with less extreme predictions."

    @property
    def linear(self) -> bool:  # type: ignore[override]
        """Whether the residual is linear in beta: a difference's is, and a ratio's is not."""
        return not self.ratio

    def pairs(self, n_arms: int) -> list[tuple[int, int]]:
        """The pseudo-outcomes (Y_1, Y_0) to compare: each active arm's with the reference's."""
        return [(arm, 0) for arm in range(1, n_arms + 1)]

    def layout(self, n_arms: int) -> list[str]:
        """The linear predictors: an effect S'beta for each pair, and none for the controls."""
        return ["moderators"] * len(self.pairs(n_arms))

    def pair_residuals(self, block: Sample, eta: list[Array]) -> PairResiduals:
        """Each pair's residual d and its derivatives, from that pair's (N,) effect S'beta."""
        pseudo_outcomes, slopes, effects = block.pseudo_outcomes, block.pseudo_slopes, np.array(eta)
        assert pseudo_outcomes is not None and slopes is not None
        first, second = np.transpose(self.pairs(block.n_arms))
        if not self.ratio:
            values = pseudo_outcomes[first] - pseudo_outcomes[second] - effects
            return PairResiduals(values, np.full_like(effects, -1), slopes[first] - slopes[second])
        removal = np.exp(-effects)
        without = removal * pseudo_outcomes[first]
        return PairResiduals(
            without - pseudo_outcomes[second], -without, removal * slopes[first] - slopes[second]
        )


class DoublyRobust(PseudoOutcomes):
    """The equations of DREMEE and DRWCLS. For active arm a, with d_a its pair's residual:

        r_a = d_a - sum_b p~_b d_b          D_a = p~_a S

    This is what the block of EMEE or WCLS for that arm averages to.
    """

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        """The rows' contributions: one term for each active arm, with the (d, N) direction S."""
        residuals, terms = self.pair_residuals(block, eta), []
        variance = block.fitted if self.ratio else 1.0
        assert variance is not None
        for a, unit in enumerate(np.eye(block.n_arms)):
            loadings = unit[:, None] - block.numerator_prob
            term = Term(
                direction=block.moderators,
                weight=block.numerator_prob[a],
                residual=(loadings * residuals.values).sum(axis=0),
                d_weight=[0.0] * len(eta),
                d_residual=list(loadings * residuals.by_effect),
                variance=variance,
                d_outcome=(loadings * residuals.by_outcome).sum(axis=0),
            )
            terms.append(term)
        return terms


class DCEEEquations(PseudoOutcomes):
    """DCEE's equations:  r = d,  D = S,  on available and unavailable rows alike."""

    def terms(self, block: Sample, eta: list[Array]) -> list[Term]:
        """The rows' contributions: one term for each pair, with the (d, N) direction S."""
        residuals = self.pair_residuals(block, eta)
        return [
            Term(
                direction=block.moderators,
                weight=np.ones(block.n_rows),
                residual=residuals.values[pair],
                d_weight=[0.0] * len(eta),
                d_residual=list(unit[:, None] * residuals.by_effect),
                variance=1.0,
                d_outcome=residuals.by_outcome[pair],
            )
            for pair, unit in enumerate(np.eye(len(eta)))
        ]


class MCEEEquations(DCEEEquations):
    """MCEE's equations: DCEE's for the direct effect (Y_10, Y_0) and the indirect (Y_1, Y_10)."""

    def pairs(self, n_arms: int) -> list[tuple[int, int]]:
        """The direct pair and the indirect one. ``pseudo_outcomes`` holds Y_0, Y_1, Y_10."""
        return [(2, 0), (1, 2)]
