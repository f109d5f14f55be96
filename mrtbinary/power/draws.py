"""Drawing the rows of a planned trial."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.power.inputs import Arms
from mrtbinary.power.outcomes import Outcome
from mrtbinary.simulation.generators import long_format


def draw_trial(
    arms: Arms, outcome: Outcome, availability: Array, n_groups: int, generator: np.random.Generator
) -> pd.DataFrame:
    """A row for each participant and decision point, with the columns of ``simulate``."""
    for_availability, for_arm, for_outcome = generator.random((3, n_groups, arms.n_times))
    available = for_availability < availability
    arm = 1 + (for_arm >= arms.probabilities.cumsum(axis=0)[:, None]).sum(axis=0)
    arm[~available | (arm > len(arms.active))] = 0
    effects = np.vstack([np.zeros(arms.n_times), outcome.effects])
    deviations = np.zeros((len(effects), n_groups))
    if outcome.effect_sd:  # drawn last, so that a seed's other draws do not depend on it
        deviations[1:] = generator.normal(0, outcome.effect_sd, deviations[1:].shape)
    effect = effects[arm, np.arange(arms.n_times)]
    deviation = deviations[arm, np.arange(n_groups)[:, None]]
    names = [f"rand_prob_{label}" for label in arms.active] if arms.named else ["rand_prob"]
    data = long_format(
        available=available,
        **dict(zip(names, arms.probabilities, strict=True)),
        treatment=arm,
        outcome=outcome.draw(effect, deviation, for_outcome),
    )
    data["treatment"] = pd.Index([arms.reference, *arms.active]).take(arm.ravel())
    return data
