"""The check that controls and moderators are not collinear, and their orthonormal basis."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Literal

import numpy as np

from mrtbinary.arrays import Array, is_stored_once
from mrtbinary.errors import DataError
from mrtbinary.estimation.basis import (
    Basis,
    constant_risk_start,
    gram_factor,
    is_well_conditioned,
    merge_rows,
)
from mrtbinary.estimation.cross_products import cross, empty_rows_above
from mrtbinary.estimation.sample import Sample, over_blocks
from mrtbinary.partitions import Partitions
from mrtbinary.preparation.columns.messages import listing

COLLINEAR = 1e-11  # a singular value of unit columns; a year and its square give 1e-8

Kind = Literal["controls", "moderators"]


def on_weighted_rows(block: Sample, matrix: Array) -> Array:
    """The matrix, (columns, N), with zeros on the rows whose window weight is zero."""
    return matrix if is_stored_once(block.window_weight) else matrix * (block.window_weight > 0)


def columns_involved(directions: Array, scale: Array, names: Sequence[str]) -> str:
    """The names of the columns that take part in these linear combinations, for a message."""
    sizes = np.abs(directions * scale)
    sizes = (sizes / sizes.max(axis=1, keepdims=True)).max(axis=0)
    return listing(name for name, size in zip(names, sizes, strict=True) if size > 1e-6)


def _whiten(factor: Array, names: Sequence[str], kind: Kind, n_rows: int) -> Array:
    """The matrix that makes the columns orthonormal, or an error that names collinear ones.

    ``factor`` is the triangular R with R'R = x x'.
    """
    size = np.abs(factor).max(axis=0)
    for name, value in zip(names, size, strict=True):
        if not value < 1e120 or 0 < value < 1e-120:
            raise DataError(f"The {kind} column {name!r} is too large or too small. Rescale it.")
    empty = [name for name, value in zip(names, size, strict=True) if value == 0]
    if empty:
        raise DataError(
            f"The {kind} are collinear: {listing(empty)} is zero on every analysed row, as for a "
            "cell with no rows. Remove the term, or merge its levels."
        )
    unit = factor / np.linalg.norm(factor, axis=0)
    _, spread, directions = np.linalg.svd(unit)
    if spread[-1] < COLLINEAR:
        involved = columns_involved(directions[spread < COLLINEAR], np.ones(len(names)), names)
        raise DataError(
            f"The {kind} are collinear on the analysed rows: {involved}. Remove one of these; if "
            "they are powers of a large number, centre it first."
        )
    return np.linalg.inv(factor) * np.sqrt(n_rows)


def _moments(x: Array) -> tuple[Array, Array]:
    """The columns' sums of squares and products, and each column's sum."""
    both = empty_rows_above(k := len(x), np.ones(x.shape[1]))
    both[:k] = x
    gram = cross(both, both)
    return gram[:k, :k], gram[:k, -1]


def _block_factor(kind: Kind, block: Sample) -> Array:
    return gram_factor(on_weighted_rows(block, getattr(block, kind)).T)


def orthonormalize(
    data: Partitions[Sample], names: tuple[Sequence[str], Sequence[str]], n_rows: int
) -> Basis:
    """An orthonormal basis of the controls and moderators, or an error that names collinear ones.

    Rows with zero weight do not count.
    """

    def sums(block: Sample) -> tuple[Array, Array, Array, float, float]:
        y = np.where(np.isnan(block.outcome), 0.0, on_weighted_rows(block, block.outcome))
        g, s = (on_weighted_rows(block, x) for x in (block.controls, block.moderators))
        (g_gram, g_sum), d = _moments(g), len(s)
        s_gram = g_gram[:d, :d] if np.array_equal(s, g[:d]) else _moments(s)[0]
        return g_gram, g_sum, s_gram, y.sum(), np.square(y).sum()

    def factor(kind: Kind, gram: Array) -> Array:
        if is_well_conditioned(gram):
            return np.linalg.cholesky(gram).T
        return gram_factor(over_blocks(data, partial(_block_factor, kind), merge_rows))

    g_gram, g_sum, s_gram, y_sum, y_squares = over_blocks(data, sums)
    g, s = factor("controls", g_gram), factor("moderators", s_gram)
    controls = _whiten(g, names[0], "controls", n_rows)
    return Basis(
        controls,
        _whiten(s, names[1], "moderators", n_rows),
        constant_risk_start(controls, g_sum, y_sum, n_rows),
        float(np.sqrt(y_squares / n_rows)),
    )
