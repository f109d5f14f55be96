"""What the checks on a trial's design need of each partition, taken in one reading of it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace
from itertools import chain

from mrtbinary.arrays import Array
from mrtbinary.partitions import Partitions, add
from mrtbinary.preparation.checks.randomization import (
    calibration_of,
    check_calibration,
    doubt_availability,
    treated_while_unavailable,
)
from mrtbinary.preparation.checks.spelling import lookalike_ids, text_ids
from mrtbinary.preparation.columns.messages import RowProblem, merge_problems
from mrtbinary.preparation.record.design import Counts
from mrtbinary.preparation.trial.arms import GapsByArm, refuse_lost_arm
from mrtbinary.preparation.trial.options import Options
from mrtbinary.preparation.trial.selection import Selection


@dataclass(frozen=True)
class DesignCounts:
    counts: Counts
    arm_levels: Counter[Hashable]
    text_kinds: Counter[tuple[str, str]]
    gaps: GapsByArm
    calibration: Array
    treated_while_unavailable: list[RowProblem]
    text_ids: list[list[Hashable]]  # of the participants, and of the clusters


def tally(selection: Selection, options: Options) -> DesignCounts:
    return DesignCounts(
        counts=selection.counts,
        arm_levels=selection.arm_levels,
        text_kinds=Counter(selection.text_kinds),
        gaps=selection.gaps,
        calibration=calibration_of(selection, options),
        treated_while_unavailable=treated_while_unavailable(selection, options),
        text_ids=text_ids(selection),
    )


def totals(tallies: Partitions[DesignCounts]) -> tuple[Counts, Counter[Hashable], list[str]]:
    """The counts; rows per arm label; and text columns whose only text is junk in rows left out."""
    counts, levels, kinds, gaps = tallies.reduce(
        lambda t: (t.counts, t.arm_levels, t.text_kinds, t.gaps), add
    )
    refuse_lost_arm(gaps)
    left_out = {reason: count for reason, count in counts.left_out.items() if count}
    numeric = [name for name, kind in kinds if kind == "junk" and (name, "words") not in kinds]
    return replace(counts, left_out=left_out), levels, numeric


def warn_of_doubtful_design(
    tallies: Partitions[DesignCounts], arms: tuple[Hashable, ...], options: Options
) -> None:
    def conclude(parts: list[DesignCounts]) -> tuple[list[RowProblem], Array]:
        lookalike_ids([part.text_ids for part in parts], options)
        problems = merge_problems(chain(*(part.treated_while_unavailable for part in parts)))
        return problems, add([part.calibration for part in parts])

    problems, tables = tallies.gather(lambda part: part, conclude)
    for problem in problems:
        doubt_availability(problem, options)
    check_calibration(tables, arms, options)
