"""Whether the data determine every coefficient and its standard error, and if not, why.

Each question is one of rank. A cell of the moderators has no treated events exactly when the
moderator matrix loses rank on those events, whatever the coding. So one pass of Gram matrices
tests every cell at once, and cells are searched by name only after a test has failed.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from mrtbinary.checks.collinearity import columns_involved, on_weighted_rows
from mrtbinary.errors import DataError
from mrtbinary.estimation.basis import Basis, invert_triangle
from mrtbinary.estimation.products import cross
from mrtbinary.estimation.sample import Sample, over_blocks
from mrtbinary.formulas.matrix import Matrix
from mrtbinary.parts import Array, Parts
from mrtbinary.trial.record import Design

EMPTY = 1e-13  # a share of all rows' information; one row in a billion gives 1e-9
GLANCE_ROWS = 4_000  # of each partition, tried before all the rows

# Names the cell whose rows a (directions, columns) array marks in the controls or the moderators.
CellNamer = Callable[[Matrix, Array], str | None]


def _grams(block: Sample, basis: Basis) -> tuple[Any, ...]:
    block = basis.apply(block)
    g, s = on_weighted_rows(block, block.controls), on_weighted_rows(block, block.moderators)
    event = block.outcome > 0
    arms = [block.arm == a for a in range(block.n_arms + 1)]
    by_arm = [s * rows for rows in arms]
    return (
        cross(g, g),
        cross(g * event, g),
        np.array([part @ s.T for part in by_arm]),
        np.array([(part * event) @ s.T for part in by_arm]),
        np.concatenate([cross(part, g) for part in by_arm[1:]]),
        np.count_nonzero(on_weighted_rows(block, block.outcome == 0)),
    )


def _one_participant_directions(
    block: Sample, basis: Basis, totals: list[Array]
) -> list[tuple[int, Array]]:
    """Directions that rest on one participant: within an arm's moderators, or the controls.

    That participant's leverage matrix has an eigenvalue of 1, so its trace is at least 1. The
    traces sum to the number of columns, so at most that many participants need a closer look.
    """
    starts = block.starts
    for test, whitener in enumerate(totals):
        if test <= block.n_arms:
            whitener = basis.moderators @ whitener
            x = (whitener.T @ block.moderators) * (block.arm == test)
        else:
            whitener = basis.controls @ whitener
            x = whitener.T @ block.controls
        x = on_weighted_rows(block, x)
        for i in np.flatnonzero(np.add.reduceat(np.einsum("ij,ij->j", x, x), starts) > 0.999):
            own = x[:, starts[i] : starts[i] + block.sizes[i]]
            leverage, directions = np.linalg.eigh(own @ own.T)
            if leverage[-1] > 1 - 1e-9:
                return [(test, (whitener @ directions[:, leverage > 1 - 1e-9]).T)]
    return []


@dataclass(frozen=True)
class _CellFinder:
    design: Design
    name_cell: CellNamer

    def where(self, kind: str, directions: Array) -> str:
        """Words for the rows on which the given combinations of columns are not zero."""
        if cell := self.name_cell(getattr(self.design, kind), directions):
            return f"where {cell}"
        scale = np.linalg.norm(invert_triangle(getattr(self.design.basis, kind)), axis=0)
        names = getattr(self.design, kind).names
        return f"to determine {columns_involved(directions, scale, names)}"

    def gap(self, kind: str, gram: Array) -> str | None:
        """Where the rows behind a Gram matrix leave a coefficient free, if they do."""
        shares, directions = np.linalg.eigh(gram / self.design.counts.weighted_rows)
        if shares[0] > EMPTY:
            return None
        return self.where(
            kind, (getattr(self.design.basis, kind) @ directions[:, shares <= EMPTY]).T
        )


def _first_participants(sample: Sample) -> Sample:
    sizes = sample.sizes[: max(4, np.searchsorted(sample.starts, GLANCE_ROWS))]
    return sample.take(slice(sizes.sum()), sizes)


def check_identification(
    data: Parts[Sample], design: Design, name_cell: CellNamer, controls: bool
) -> None:
    """Refuse an infinite or unidentified coefficient.

    ``controls`` says whether the controls have coefficients too.
    """
    if design.counts.rows > 4 * GLANCE_ROWS:
        # More participants can only add rank, so checks that pass on some pass on all.
        with suppress(DataError):
            return _check(data.map(_first_participants), design, lambda *_: "", controls)
    _check(data, design, name_cell, controls)


def _check(data: Parts[Sample], design: Design, name_cell: CellNamer, controls: bool) -> None:
    basis, finder, n_rows = (
        design.basis,
        _CellFinder(design, name_cell),
        design.counts.weighted_rows,
    )
    sums = over_blocks(data, partial(_grams, basis=basis))
    g_rows, g_events, s_rows, s_events, mixed, non_events = sums
    weighted = " with nonzero weight" if n_rows < design.counts.rows else ""
    outcome = f"events ({design.outcome} {'= 1' if design.outcome_type == 'binary' else '> 0'})"
    needed = {"rows": s_rows} if design.additive else {"rows": s_rows, outcome: s_events}
    remedy = "Merge that cell with another, simplify the moderators, or leave it out with subset=."
    for what, grams in needed.items():
        for arm, gram in enumerate(grams):
            start = f"The arm {design.arm_name(arm)} has no {what}{weighted}"
            if not gram.any():
                raise DataError(
                    f"{start}, so the {design.measure} is infinite or unidentified. Check the "
                    "coding of the treatment, the outcome and availability."
                )
            if place := finder.gap("moderators", gram):
                raise DataError(
                    f"{start} {place}, so the effect there is infinite or unidentified. {remedy}"
                )
    if design.outcome_type == "binary" and not non_events:
        raise DataError(
            f"The outcome {design.outcome!r} is 1 on every analysed row. Check its coding."
        )

    q = len(g_rows)
    joint = np.block([[g_rows, mixed.T], [mixed, linalg.block_diag(*s_rows[1:])]])
    shares, directions = np.linalg.eigh(joint / n_rows)
    if shares[0] < EMPTY:
        scale = np.linalg.norm(invert_triangle(basis.controls), axis=0)
        involved = columns_involved(
            (basis.controls @ directions[:q, :1]).T, scale, design.controls.names
        )
        raise DataError(
            f"The controls {involved} are collinear with the treatment, {design.treatment!r}. "
            "Remove whatever records it: controls must be known before the treatment is drawn."
        )
    if controls and not design.additive and (place := finder.gap("controls", g_events)):
        raise DataError(
            f"The controls have no {outcome}{weighted} {place}, so a coefficient is infinite. "
            "Merge that level with another, or remove the term: the effect stays valid without it."
        )

    grams = [*s_rows, g_rows] if controls else s_rows
    totals = [invert_triangle(np.linalg.cholesky(gram).T) for gram in grams]
    for test, directions in over_blocks(
        data, partial(_one_participant_directions, basis=basis, totals=totals)
    ):
        if test == len(s_rows):
            place = finder.where("controls", directions)
            raise DataError(
                f"A single {design.unit} has all the rows{weighted} {place}, "
                "so that control has no valid standard error. Merge that level with another, or "
                "remove the term: the effect stays valid without it."
            )
        everywhere = len(basis.moderators) == 1
        place = "" if everywhere else " " + finder.where("moderators", directions)
        raise DataError(
            f"A single {design.unit} has all the rows{weighted} of the arm {design.arm_name(test)}"
            f"{place}, so the effect has no valid standard error. {remedy}"
        )
