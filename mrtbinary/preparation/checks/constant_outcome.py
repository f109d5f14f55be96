"""Is a yes/no outcome always yes in one arm?"""

from __future__ import annotations

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.estimation.sample import Sample
from mrtbinary.partitions import Partitions, add
from mrtbinary.preparation.checks.post_treatment import FALSE_ALARMS
from mrtbinary.preparation.record.design import Design


def _noes_by_arm(sample: Sample) -> Array:
    no = sample.outcome == 0
    return np.array([np.count_nonzero(no & (sample.arm == a)) for a in range(sample.n_arms + 1)])


def check_outcome_varies(data: Partitions[Sample], design: Design) -> None:
    """Doubt an arm with no outcome of 0, unless chance could have put them all in other arms."""
    if not design.scale.binary or design.distal:
        return
    noes, seen = data.reduce(_noes_by_arm, add), design.counts.arm_rows - design.counts.arm_missing
    chance = (1 - seen / max(seen.sum(), 1)) ** (noes.sum() / design.rows_per_draw)
    for arm in np.flatnonzero((noes == 0) & (chance * len(seen) < FALSE_ALARMS)):
        doubt(
            "always-yes",
            f"The outcome {design.outcome!r} is 1 on all {seen[arm]:,} decision points where "
            f"{design.treatment} = {design.arms[arm]}, and on "
            f"{1 - noes.sum() / (seen.sum() - seen[arm]):.1%} of the others.",
            "Check that the treatment itself does not count as the outcome, as when a log still "
            "holds the prompts that were sent.",
            threat="bias",
            names=[design.outcome, design.treatment],
        )
