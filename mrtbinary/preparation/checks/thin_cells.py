"""Finding the control cells with no events or a single participant, so that the fit can go on."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.errors import DataError
from mrtbinary.estimation.basis import Basis
from mrtbinary.estimation.sample import Sample, over_blocks
from mrtbinary.estimation.thin_cells import ThinCells, own_directions
from mrtbinary.partitions import Partitions
from mrtbinary.preparation.checks.collinearity import on_weighted_rows
from mrtbinary.preparation.checks.gram_matrices import (
    CellFinder,
    GramMatrices,
    free_directions,
    sum_grams,
    whitening,
)
from mrtbinary.preparation.columns.messages import counted
from mrtbinary.preparation.record.design import Design

MOST_NAMED = 3


def _without_rounding(directions: Array, finder: CellFinder) -> Array:
    sizes = np.abs(directions) * finder.sizes("controls")
    return np.where(sizes > 1e-8 * sizes.max(axis=-1, keepdims=True), directions, 0)


def _separating_direction(data: Partitions[Sample], free: Array, n_rows: int) -> Array | None:
    """A combination of controls that is positive on just the rows of eventless cells, or None.

    It is the combination of ``free`` nearest to 1 on the rows where those are not zero.
    """

    def marked(block: Sample) -> Array:
        values = free @ on_weighted_rows(block, block.controls)
        return values[:, np.abs(values).max(axis=0) > 1e-7]

    nearest = over_blocks(data, lambda block: marked(block).sum(axis=1)) / n_rows
    stray = over_blocks(data, lambda block: np.count_nonzero(nearest @ marked(block) < 1e-3))
    return None if stray else nearest @ free


def set_aside_eventless(data: Partitions[Sample], grams: GramMatrices, finder: CellFinder) -> Basis:
    """The design's basis, without the controls whose cells have no events.

    Their coefficients would be infinite.
    """
    basis, n_rows = finder.design.basis, finder.design.counts.weighted_rows
    free = free_directions(grams.control_events, n_rows)
    if not free.size:
        return basis
    infinite = (basis.controls @ free).T
    place = finder.where("controls", infinite, MOST_NAMED)
    eventless = _separating_direction(data, infinite, n_rows)
    if eventless is None or not place.startswith("where"):  # separation, and not by a cell
        raise DataError(
            f"The controls have no {finder.events}{finder.weighted} {place}, so a coefficient is "
            "infinite or barely determined. Remove the term: the effect stays valid without it."
        )
    description = (
        f"The controls have no {finder.events}{finder.weighted} {place}. The working model's mean "
        "is 0 there and a coefficient is infinite; the effects equal those without these rows."
    )
    thin = replace(
        ThinCells.none(len(eventless)),
        eventless=_without_rounding(eventless, finder),
        infinite=_without_rounding(infinite, finder),
        descriptions=(description,),
    )
    remaining = sum_grams(data, replace(basis, thin=thin)).controls / n_rows
    finite = linalg.null_space(free.T)
    finite = finite @ whitening(finite.T @ remaining @ finite)
    start = finite.T @ remaining @ basis.start
    return replace(basis, controls=basis.controls @ finite, start=start, thin=thin, n_rows=n_rows)


def single_participants(data: Partitions[Sample], basis: Basis, grams: GramMatrices) -> list[Array]:
    """The combinations of controls that one participant alone determines, for each such person."""
    whitener = basis.controls @ whitening(grams.controls)

    def owned(block: Sample) -> list[Array]:
        x = on_weighted_rows(block, whitener.T @ block.controls)
        if basis.thin is not None:
            x *= ~basis.thin.without_events(block.controls)
        return [(whitener @ own).T for _, own in own_directions(x, block)]

    return over_blocks(data, owned)


def mark_single_participants(found: list[Array], basis: Basis, finder: CellFinder) -> Basis:
    thin, unit = basis.thin or ThinCells.none(len(basis.controls)), finder.design.unit
    descriptions = [
        f"A single {unit} has all the rows{finder.weighted} {finder.where('controls', own)}, so "
        "that control has no standard error. The effects stay valid."
        for own in found[:MOST_NAMED]
    ]
    if len(found) > MOST_NAMED:
        descriptions[-1] += f" So it is for {counted(len(found) - MOST_NAMED, f'more {unit}(s)')}."
    thin = replace(
        thin,
        single=_without_rounding(np.concatenate(found), finder),
        descriptions=(*thin.descriptions, *descriptions),
    )
    return replace(basis, thin=thin, n_rows=finder.design.counts.weighted_rows)


def doubt_thin_cells(design: Design) -> None:
    for description in design.thin_cells:
        doubt(
            "thin-cell",
            description,
            "For a full working model, merge that level with another.",
            threat="none",
            names=design.controls.columns,
        )
