"""Putting a name, such as "place = 'work'", to the rows that a failed check points at."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.preparation.columns.messages import counted, show
from mrtbinary.preparation.formulas.matrix import Matrix

MOST_VALUES = 50  # a number with more distinct values than this has no cells

Cell = tuple[tuple[str, object], ...]  # a value for each of some factors


def tally_cells(
    matrix: Matrix, values: Mapping[str, Array], n_rows: int, directions: Array
) -> tuple[Counter[Cell], Counter[Cell]]:
    """For each cell of each term, count its rows, and those of them that are marked.

    A row is marked if any of ``directions``, (m, columns) combinations of the matrix's columns, is
    not zero on it.
    """
    largest = np.abs(directions @ matrix.build(values, n_rows)).max(axis=0)
    marked = pd.Series(largest > 1e-7)  # the directions are normalized, so less is rounding error
    rows: Counter[Cell] = Counter()
    marked_rows: Counter[Cell] = Counter()
    terms = {tuple(parts) for parts in matrix.recipe}
    for term in sorted(terms | {(name,) for name in matrix.factors}):
        keys = {}
        for name in term:
            levels = matrix.factors[name].levels
            if levels is not None:
                keys[name] = pd.Categorical.from_codes(values[name], pd.Index(levels, dtype=object))
            elif len(values[name]) == 1 and len(pd.unique(values[name][0])) <= MOST_VALUES:
                keys[name] = values[name][0]
        if not keys or (len(keys) < len(term) and (len(keys) == 1 or tuple(keys) in terms)):
            continue
        table = marked.groupby(list(keys.values()), observed=True).agg(["size", "sum"])
        for key, size, count in table.itertuples():
            cell = tuple(zip(keys, key if len(keys) > 1 else [key], strict=True))
            rows[cell] += size
            marked_rows[cell] += count
    return rows, marked_rows


def name_cells(rows: Counter[Cell], marked_rows: Counter[Cell]) -> list[str]:
    """Name the cells whose rows are all marked, the largest first, but none within another."""
    whole = {cell: rows[cell] for cell in rows if rows[cell] == marked_rows[cell]}
    outer = [c for c in whole if len(c) == 1 or not any((pair,) in whole for pair in c)]
    return [
        " and ".join(f"{key} = {show(value)}" for key, value in cell)
        + f" (a cell of {counted(rows[cell], 'row(s)')})"
        for cell in sorted(outer, key=lambda cell: (-rows[cell], len(cell)))
    ]
