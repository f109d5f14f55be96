"""How many participants the outcome's variation is spread over.

With r the residual, w the user's weight and p the probability of the arm received:

    v_i = sum over participant i of (w W r)^2 / (p (1 - p))          n = (sum v_i)^2 / sum v_i^2

Degrees of freedom come from the design, where r = 1, and cannot see a few people's large residuals.
"""

from __future__ import annotations

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.estimation.sample import Sample, over_blocks
from mrtbinary.estimation.system import System
from mrtbinary.partitions import Partitions


def effective_participants(
    system: System, data: Partitions[Sample], theta: Array
) -> tuple[float, float]:
    """The effective number of participants n: with the residuals at ``theta``, and with r = 1."""

    def sums(block: Sample) -> tuple[Array, Array]:
        if block.fitted is None:
            residual = system.terms(block, theta)[1][-1].residual
        else:  # a learner's, since the equations' own residual holds the weights already
            residual = np.nan_to_num(block.outcome - block.fitted)
        p = block.rand_prob
        received = np.where(block.arm == 0, 1 - p.sum(axis=0), (block.treated() * p).sum(axis=0))
        weight = block.window_weight * (1.0 if block.user_weight is None else block.user_weight)
        by_design = weight**2 / (received * (1 - received))
        v = np.add.reduceat([by_design * residual**2, by_design], block.starts, axis=1)
        return v.sum(axis=1), np.square(v).sum(axis=1)

    total, squares = over_blocks(data, sums)
    seen, by_design = total**2 / squares
    return float(seen), float(by_design)
