"""The doubt that a fit rests on too few participants for its intervals to hold."""

from __future__ import annotations

from collections.abc import Sequence

from mrtbinary.doubts import Doubt
from mrtbinary.preparation.record.design import Design
from mrtbinary.results.randomization_test import why_no_test

FEW_PARTICIPANTS = 15  # the doubt needs an effective number under this,
SHARE_OF_DESIGN = 1 / 3  # and under this share of what the design alone gives
SHARE_OF_CHANCE = 1 / 2  # and, for a relative risk, of what its events would give by chance


def _by_chance(design: Design, by_design: float) -> float:
    """The effective number of participants if a yes/no outcome's events fell on rows at random."""
    if not (design.scale.binary and design.scale.is_ratio):
        return by_design
    events = design.counts.weighted_rows * design.basis.outcome_size**2
    return 1 / (1 / by_design + 1 / events)


def doubt_of_few(design: Design, known: Sequence[tuple[float, float]]) -> tuple[Doubt, ...]:
    """The doubt that a few participants carry the estimate, if they do.

    ``known`` has each fit's effective number of participants: as seen, and by design.
    """
    if not known:
        return ()
    seen, by_design = (sum(values) / len(known) for values in zip(*known, strict=True))
    by_chance = _by_chance(design, by_design)
    if not seen < min(FEW_PARTICIPANTS, SHARE_OF_DESIGN * by_design, SHARE_OF_CHANCE * by_chance):
        return ()
    test = "" if why_no_test(design) else ", and check the p-value with randomization_test()"
    which = "On each fit, see" if len(known) > 1 else "See"
    reshape = "" if design.scale.binary else " A cap on the outcome, or a transformation, may help."
    few = Doubt(
        "few-participants",
        f"A few {design.unit}s carry most of the outcome's variation: the estimate rests on the "
        f"equivalent of {seen:.1f} of the {design.counts.clusters:,}.",
        f"Intervals may be too narrow. {which} who they are with plots.influence{test}.{reshape}",
        threat="interval",
        names=(design.outcome,),
    )
    return (few,)
