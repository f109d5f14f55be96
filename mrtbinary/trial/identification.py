"""Whether the data determine every coefficient and its standard error, and if not, why.

Each question is one of rank. A cell of the moderators has no treated events exactly when the
moderator matrix loses rank on those events, whatever the coding. So one pass of Gram matrices
tests every cell at once, and cells are searched by name only after a test has failed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg

from mrtbinary.errors import DataError
from mrtbinary.estimation.basis import (
    Basis,
    invert_triangle,
    is_well_conditioned,
    merge_triangles,
    triangle,
)
from mrtbinary.estimation.sample import Array, Parts, Sample, bordered, cross, over_blocks
from mrtbinary.trial.findings import listing
from mrtbinary.trial.record import Design

COLLINEAR = 1e-11  # a singular value of unit columns; a year and its square give 1e-8
EMPTY = 1e-13  # a share of all rows' information; one row in a billion gives 1e-9
GLANCE_ROWS = 4_000  # of each partition, tried before all the rows

# Names the cell of "controls" or "moderators" whose rows a (directions, columns) matrix marks.
CellNamer = Callable[[str, Array], str | None]


def _weighted(block: Sample, matrix: Array) -> Array:
    return matrix * (block.window > 0) if block.window.strides[0] else matrix


def _culprits(directions: Array, scale: Array, names: Sequence[str]) -> str:
    """The columns that take part in the given combinations."""
    sizes = np.abs(directions * scale)
    sizes = (sizes / sizes.max(axis=1, keepdims=True)).max(axis=0)
    return listing(name for name, size in zip(names, sizes, strict=True) if size > 1e-6)


def _whiten(root: Array, names: Sequence[str], kind: str, n_rows: int) -> Array:
    size = np.abs(root).max(axis=0)
    for name, value in zip(names, size, strict=True):
        if not value < 1e120 or 0 < value < 1e-120:
            raise DataError(f"The {kind} column {name!r} is too large or too small. Rescale it.")
    empty = [name for name, value in zip(names, size, strict=True) if value == 0]
    if empty:
        raise DataError(
            f"The {kind} are collinear: {listing(empty)} is zero on every analysed row, as for a "
            "cell with no rows. Remove the term, or merge its levels."
        )
    unit = root / np.linalg.norm(root, axis=0)
    _, spread, directions = np.linalg.svd(unit)
    if spread[-1] < COLLINEAR:
        involved = _culprits(directions[spread < COLLINEAR], np.ones(len(names)), names)
        raise DataError(
            f"The {kind} are collinear on the analysed rows: {involved}. Remove one of these; if "
            "they are powers of a large number, centre it first."
        )
    return invert_triangle(root) * np.sqrt(n_rows)


def _moments(x: Array) -> tuple[Array, Array]:
    """x x', and the sum of each row of x."""
    both = bordered(k := len(x), np.broadcast_to(1.0, x.shape[1]))
    both[:k] = x
    gram = cross(both, both)
    return gram[:k, :k], gram[:k, -1]


def orthonormalize(
    data: Parts[Sample], names: tuple[Sequence[str], Sequence[str]], n_rows: int
) -> Basis:
    """The basis for the rows with nonzero weight, or an error that names collinear columns."""

    def sums(block: Sample) -> tuple[Any, ...]:
        event = _weighted(block, block.outcome == 1)
        g, s = (_moments(_weighted(block, x)) for x in (block.controls, block.moderators))
        return *g, s[0], np.count_nonzero(event)

    def root(kind: str, gram: Array) -> Array:
        if is_well_conditioned(gram):
            return np.linalg.cholesky(gram).T
        return over_blocks(
            data, lambda block: triangle(_weighted(block, getattr(block, kind)).T), merge_triangles
        )

    g_gram, g_sum, s_gram, events = over_blocks(data, sums)
    g, s = root("controls", g_gram), root("moderators", s_gram)
    controls = _whiten(g, names[0], "controls", n_rows)
    start = np.log(max(events, 1) / n_rows) * (g_sum @ controls) / n_rows
    return Basis(controls, _whiten(s, names[1], "moderators", n_rows), start)


def _grams(block: Sample, basis: Basis) -> tuple[Any, ...]:
    block = basis.apply(block)
    g, s = _weighted(block, block.controls), _weighted(block, block.moderators)
    event = block.outcome == 1
    arms = [block.arm == a for a in range(block.n_arms + 1)]
    by_arm = [s * rows for rows in arms]
    return (
        cross(g, g),
        cross(g * event, g),
        np.array([part @ s.T for part in by_arm]),
        np.array([(part * event) @ s.T for part in by_arm]),
        np.concatenate([cross(part, g) for part in by_arm[1:]]),
        np.count_nonzero(_weighted(block, block.outcome == 0)),
    )


def _lone(block: Sample, basis: Basis, totals: list[Array]) -> list[tuple[int, Array]]:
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
        x = _weighted(block, x)
        for i in np.flatnonzero(np.add.reduceat(np.einsum("ij,ij->j", x, x), starts) > 0.999):
            own = x[:, starts[i] : starts[i] + block.sizes[i]]
            leverage, directions = np.linalg.eigh(own @ own.T)
            if leverage[-1] > 1 - 1e-9:
                return [(test, (whitener @ directions[:, leverage > 1 - 1e-9]).T)]
    return []


@dataclass(frozen=True)
class _Judge:
    design: Design
    name_cell: CellNamer

    def where(self, kind: str, directions: Array) -> str:
        """Words for the rows on which the given combinations of columns are not zero."""
        if cell := self.name_cell(kind, directions):
            return f"where {cell}"
        scale = np.linalg.norm(invert_triangle(getattr(self.design.basis, kind)), axis=0)
        return f"to determine {_culprits(directions, scale, getattr(self.design, kind).names)}"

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


def identify(data: Parts[Sample], design: Design, name_cell: CellNamer, controls: bool) -> None:
    """Refuse an infinite or unidentified coefficient.

    ``controls`` says whether the controls have coefficients too.
    """
    if design.counts.rows > 4 * GLANCE_ROWS:
        # More participants can only add rank, so checks that pass on some pass on all.
        with suppress(DataError):
            return _check(data.map(_first_participants), design, lambda *_: "", controls)
    _check(data, design, name_cell, controls)


def _check(data: Parts[Sample], design: Design, name_cell: CellNamer, controls: bool) -> None:
    basis, judge, n_rows = design.basis, _Judge(design, name_cell), design.counts.weighted_rows
    sums = over_blocks(data, partial(_grams, basis=basis))
    g_rows, g_events, s_rows, s_events, mixed, non_events = sums
    weighted = " with nonzero weight" if n_rows < design.counts.rows else ""
    outcome = f"events ({design.outcome} = 1)"
    remedy = "Merge that cell with another, simplify the moderators, or leave it out with subset=."
    for what, grams in (("rows", s_rows), (outcome, s_events)):
        for arm, gram in enumerate(grams):
            start = f"The arm {design.arm_name(arm)} has no {what}{weighted}"
            if not gram.any():
                raise DataError(
                    f"{start}, so the relative risk is infinite or unidentified. Check the coding "
                    "of the treatment, the outcome and availability."
                )
            if place := judge.gap("moderators", gram):
                raise DataError(
                    f"{start} {place}, so the effect there is infinite or unidentified. {remedy}"
                )
    if not non_events:
        raise DataError(
            f"The outcome {design.outcome!r} is 1 on every analysed row. Check its coding."
        )

    q = len(g_rows)
    joint = np.block([[g_rows, mixed.T], [mixed, linalg.block_diag(*s_rows[1:])]])
    shares, directions = np.linalg.eigh(joint / n_rows)
    if shares[0] < EMPTY:
        scale = np.linalg.norm(invert_triangle(basis.controls), axis=0)
        involved = _culprits((basis.controls @ directions[:q, :1]).T, scale, design.controls.names)
        raise DataError(
            f"The controls {involved} are collinear with the treatment, {design.treatment!r}. "
            "Remove whatever records it: controls must be known before the treatment is drawn."
        )
    if controls and (place := judge.gap("controls", g_events)):
        raise DataError(
            f"The controls have no {outcome}{weighted} {place}, so a coefficient is infinite. "
            "Merge that level with another, or remove the term: the effect stays valid without it."
        )

    totals = [invert_triangle(np.linalg.cholesky(x).T) for x in [*s_rows, *[g_rows] * controls]]
    for test, directions in over_blocks(data, partial(_lone, basis=basis, totals=totals)):
        if test == len(s_rows):
            place = judge.where("controls", directions)
            raise DataError(
                f"A single participant has all the rows{weighted} {place}, "
                "so that control has no valid standard error. Merge that level with another, or "
                "remove the term: the effect stays valid without it."
            )
        everywhere = len(basis.moderators) == 1
        place = "" if everywhere else " " + judge.where("moderators", directions)
        raise DataError(
            f"A single participant has all the rows{weighted} of the arm {design.arm_name(test)}"
            f"{place}, so the effect has no valid standard error. {remedy}"
        )
