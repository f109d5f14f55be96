"""The checks that the data determine every effect and its standard error."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from mrtbinary.arrays import Array, block_diagonal
from mrtbinary.doubts import doubt
from mrtbinary.errors import DataError
from mrtbinary.estimation.basis import Basis
from mrtbinary.estimation.sample import Sample, over_blocks
from mrtbinary.estimation.thin_cells import own_directions
from mrtbinary.partitions import Partitions
from mrtbinary.preparation.checks.collinearity import columns_involved
from mrtbinary.preparation.checks.gram_matrices import (
    CellFinder,
    CellNamer,
    GramMatrices,
    free_directions,
    sum_grams,
    whitening,
)
from mrtbinary.preparation.checks.thin_cells import (
    mark_single_participants,
    set_aside_eventless,
    single_participants,
)
from mrtbinary.preparation.record.design import Design

FIRST_ROWS = 150  # per column and partition, tried before all the rows
FEW_OUTCOMES = 10  # chance can empty a cell in which fewer are expected
_REMEDY = "Merge that cell with another, simplify the moderators, or leave it out with subset=."


def _check_arms(grams: GramMatrices, finder: CellFinder) -> None:
    design, needed = finder.design, {"rows": grams.moderators}
    if design.scale.needs_events:
        needed[finder.events] = grams.moderator_events
    for what, by_arm in needed.items():
        for arm, gram in enumerate(by_arm):
            start = f"The arm {design.arm_name(arm)} has no {what}{finder.weighted}"
            if not gram.any():
                raise DataError(
                    f"{start}, so the {design.scale.measure} is infinite or unidentified. "
                    "Check the coding of the treatment, the outcome and availability."
                )
            if (free := free_directions(gram, design.counts.weighted_rows)).size:
                place = finder.where("moderators", (design.basis.moderators @ free).T)
                raise DataError(
                    f"{start} {place}, so the effect there is infinite or unidentified. {_REMEDY}"
                )
    if design.scale.binary and not grams.non_events:
        raise DataError(
            f"The outcome {design.outcome!r} is 1 on every analysed row. Check its coding."
        )


def _check_controls_differ_from_treatment(
    grams: GramMatrices, basis: Basis, finder: CellFinder
) -> None:
    design, q = finder.design, len(grams.controls)
    joint = block_diagonal([grams.controls, *grams.moderators[1:]])
    joint[q:, :q], joint[:q, q:] = grams.mixed, grams.mixed.T
    if (free := free_directions(joint, design.counts.weighted_rows)).size:
        direction = (basis.controls @ free[:q, :1]).T
        involved = columns_involved(direction, finder.sizes("controls"), design.controls.names)
        raise DataError(
            f"The controls {involved} are collinear with the treatment, {design.treatment!r}. "
            "Remove whatever records it: controls must be known before the treatment is drawn."
        )


def _check_several_participants(
    data: Partitions[Sample], grams: GramMatrices, basis: Basis, finder: CellFinder
) -> None:
    whiteners = [basis.moderators @ whitening(gram) for gram in grams.moderators]

    def owned(block: Sample) -> list[tuple[int, Array]]:
        counted_rows, found = block.window_weight > 0, []
        if basis.thin is not None:
            counted_rows &= ~basis.thin.without_events(block.controls)
        for arm, whitener in enumerate(whiteners):
            x = (whitener.T @ block.moderators) * (counted_rows & (block.arm == arm))
            found += [(arm, (whitener @ own).T) for _, own in own_directions(x, block)]
        return found

    design = finder.design
    for arm, directions in over_blocks(data, owned):
        place = "" if len(basis.moderators) == 1 else " " + finder.where("moderators", directions)
        raise DataError(
            f"A single {design.unit} has all the rows{finder.weighted} of the arm "
            f"{design.arm_name(arm)}{place}, so the effect has no valid standard error. {_REMEDY}"
        )


def _check(data: Partitions[Sample], finder: CellFinder, controls: bool) -> Basis:
    basis = finder.design.basis
    grams = sum_grams(data, basis)
    _check_arms(grams, finder)
    _check_controls_differ_from_treatment(grams, basis, finder)
    if controls and finder.design.scale.needs_events:
        basis = set_aside_eventless(data, grams, finder)
    if basis.thin is not None:
        grams = sum_grams(data, basis)
        _check_controls_differ_from_treatment(grams, basis, finder)
    _check_several_participants(data, grams, basis, finder)
    if controls and (found := single_participants(data, basis, grams)):
        return mark_single_participants(found, basis, finder)
    return basis


def _check_observed_outcomes(data: Partitions[Sample], finder: CellFinder) -> None:
    """Refuse, or doubt, a cell of the moderators with too few observed outcomes in an arm.

    A learner fills in missing outcomes, but cannot stand in for a whole cell of them. If chance may
    have emptied one arm of a small cell, the outcome model may still be right there.
    """
    design, basis = finder.design, finder.design.basis
    seen = data.map(lambda x: replace(x, window_weight=x.window_weight * ~np.isnan(x.outcome)))
    grams = sum_grams(seen, basis)
    try:
        _check_arms(grams, finder)
        return _check_several_participants(seen, grams, basis, finder)
    except DataError as error:
        if free_directions(grams.moderators.sum(axis=0), design.counts.rows).size:
            raise  # no arm has an outcome there
        remedy = str(error)
    whiteners = [basis.moderators @ whitening(gram) for gram in sum_grams(data, basis).moderators]
    reported = 1 - design.counts.arm_missing / design.counts.arm_rows

    def seen_or_small(x: Sample) -> Sample:
        """The sample, with zero weight for missing outcomes unless their cell is small.

        A row's leverage in its arm is 1 over the number of rows in its cell.
        """
        leverage = np.choose(x.arm, [np.square(b.T @ x.moderators).sum(axis=0) for b in whiteners])
        small = (reported[x.arm] > 0) & (reported[x.arm] < FEW_OUTCOMES * leverage)
        return replace(x, window_weight=x.window_weight * (small | ~np.isnan(x.outcome)))

    excused = data.map(seen_or_small)
    grams = sum_grams(excused, basis)
    _check_arms(grams, finder)
    _check_several_participants(excused, grams, basis, finder)
    doubt(
        "low-response",
        f"A level of the moderators has outcomes from one {design.unit} or none in an arm. Its "
        "effect rests on the outcome model alone.",
        remedy,
        threat="bias",
        names=design.moderators.columns,
    )


def _first_rows(design: Design) -> int:
    return FIRST_ROWS * (len(design.controls.names) + len(design.effect_names))


def _first_participants(sample: Sample, n_rows: int) -> Sample:
    sizes = sample.sizes[: max(4, np.searchsorted(sample.starts, n_rows))]
    return sample.take(slice(sizes.sum()), sizes)


def _passes_on_first_participants(data: Partitions[Sample], design: Design, controls: bool) -> bool:
    """Whether the first few participants alone determine every coefficient.

    More participants can only add rank, so checks that pass on some pass on all.
    """
    few = data.map(partial(_first_participants, n_rows=_first_rows(design)))
    finder = CellFinder(design, lambda *_: [])
    try:
        grams = sum_grams(few, design.basis)
        _check_arms(grams, finder)
        _check_controls_differ_from_treatment(grams, design.basis, finder)
        _check_several_participants(few, grams, design.basis, finder)
    except DataError:
        return False
    if not controls:
        return True
    if design.scale.needs_events and free_directions(grams.control_events, design.counts.rows).size:
        return False
    return not single_participants(few, design.basis, grams)


def check_identification(
    data: Partitions[Sample], design: Design, name_cells: CellNamer, controls: bool
) -> Design:
    """Refuse an infinite or unidentified effect, and return the design with its thin cells.

    ``controls`` says whether the controls have coefficients too.
    """
    large = design.counts.rows > 4 * _first_rows(design)
    if not (large and _passes_on_first_participants(data, design, controls)):
        design = replace(design, basis=_check(data, CellFinder(design, name_cells), controls))
    if design.counts.arm_missing.any():
        _check_observed_outcomes(data, CellFinder(design, name_cells, observed=True))
    return design
