"""The counts that the checks on a trial's design need, taken in one reading of each partition."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace

from mrtbinary.arrays import Array
from mrtbinary.partitions import Partitions, add
from mrtbinary.preparation.checks.availability import check_untreated_while_unavailable
from mrtbinary.preparation.checks.randomization import calibration_of, check_calibration
from mrtbinary.preparation.checks.spelling import lookalike_ids, text_ids
from mrtbinary.preparation.record.design import Counts
from mrtbinary.preparation.trial.arms import GapsByArm, refuse_lost_arm
from mrtbinary.preparation.trial.options import Options
from mrtbinary.preparation.trial.request import Request
from mrtbinary.preparation.trial.selection import Selection
from mrtbinary.preparation.trial.shared_draws import Grouping
from mrtbinary.preparation.trial.unavailable import Unavailable


@dataclass(frozen=True)
class DesignCounts:
    """One partition's counts of rows, arms, missing values and treatments, for the checks."""

    counts: Counts
    arm_levels: Counter[Hashable]
    text_kinds: Counter[tuple[str, str]]
    gaps: GapsByArm
    calibration: Array
    unavailable: Unavailable
    groupings: list[Grouping]
    text_ids: list[list[Hashable]]  # of the participants, and of the clusters


def count_design(selection: Selection, options: Options) -> DesignCounts:
    return DesignCounts(
        counts=selection.counts,
        arm_levels=selection.arm_levels,
        text_kinds=Counter(selection.text_kinds),
        gaps=selection.gaps,
        calibration=calibration_of(selection, options),
        unavailable=selection.unavailable,
        groupings=selection.groupings,
        text_ids=text_ids(selection),
    )


def totals(tallies: Partitions[DesignCounts]) -> tuple[Counts, Counter[Hashable], list[str]]:
    """The trial's counts, its rows per arm, and the text columns to read as numbers.

    Those columns have text only on rows that are left out.
    """
    counts, levels, kinds, gaps = tallies.reduce(
        lambda t: (t.counts, t.arm_levels, t.text_kinds, t.gaps), add
    )
    refuse_lost_arm(gaps)
    left_out = {reason: count for reason, count in counts.left_out.items() if count}
    numeric = [name for name, kind in kinds if kind == "junk" and (name, "words") not in kinds]
    return replace(counts, left_out=left_out), levels, numeric


def warn_of_doubtful_design(
    tallies: Partitions[DesignCounts],
    request: Request,
    counts: Counts,
    arms: tuple[Hashable, ...],
    unequal: list[str],
    rows_per_draw: int,
) -> None:
    """Doubt ids spelt two ways, treatment while unavailable, and a contradicted rand_prob.

    ``unequal`` are the user's reasons for leaving rows out that follow the treatment.
    """

    def conclude(parts: list[DesignCounts]) -> tuple[list[Unavailable], Array]:
        lookalike_ids([part.text_ids for part in parts], request.options)
        return [part.unavailable for part in parts], add([part.calibration for part in parts])

    unavailable, tables = tallies.gather(lambda part: part, conclude)
    check_untreated_while_unavailable(unavailable, request, counts)
    check_calibration(tables, arms, request.options, unequal, rows_per_draw)
