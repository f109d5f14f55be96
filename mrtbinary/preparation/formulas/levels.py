"""The levels of a categorical expression, agreed between partitions."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.dtypes import factorize, python_label, sort_order
from mrtbinary.preparation.columns.messages import Locator, listing, show
from mrtbinary.preparation.formulas.column_types import agree_on_type
from mrtbinary.preparation.formulas.factor import PartitionFactor
from mrtbinary.preparation.formulas.size import MAX_COEFFICIENTS, too_many_coefficients


def observed_levels(
    value: pd.Series, name: str, role: str, locator: Locator
) -> tuple[Array, list[Hashable]]:
    """Each row's code, and the labels that the codes stand for. A gap is refused."""
    codes, labels = factorize(value)
    remedy = "Give every row a level, or leave these rows out with subset=."
    locator.refuse(codes < 0, f"{role}: {name!r}", "missing value(s)", remedy)
    if len(labels) > MAX_COEFFICIENTS:
        raise too_many_coefficients(
            f"{name!r} has {len(labels):,} levels, such as {show(labels[0])}"
        )
    return codes, [python_label(label) for label in labels]


def agree_on_levels(partitions: list[PartitionFactor]) -> PartitionFactor:
    """One factor for all partitions, with the levels that occur, in declared or sorted order."""
    first = partitions[0]
    expression = first.factor.expression
    if any(part.factor.width != first.factor.width for part in partitions):
        raise DataError(
            f"{expression.name!r} is not of one type in all partitions. Give it one dtype."
        )
    types = {
        column: agree_on_type(
            [part.factor.column_types[column] for part in partitions], column, expression
        )
        for column in expression.columns
    }
    factor = replace(first.factor, column_types=types)
    if factor.levels is None:
        return replace(first, factor=factor)
    observed = list(dict.fromkeys(x for part in partitions for x in part.factor.levels or ()))
    if first.declared and all(part.declared == first.declared for part in partitions):
        present = set(observed)
        levels = [level for level in first.declared if first.keeps_unseen or level in present]
    else:
        levels = [observed[i] for i in sort_order(np.fromiter(observed, dtype=object))]
    return replace(first, factor=replace(factor, levels=tuple(levels)))


def recode(
    codes: Array,
    labels: Sequence[Hashable],
    levels: Sequence[Hashable],
    subject: str,
    locator: Locator,
) -> Array:
    """Turn codes that index ``labels`` into codes that index ``levels``. Refuse unknown ones."""
    places = {level: i for i, level in enumerate(levels)}
    out = np.array([places.get(label, -1) for label in labels], dtype=np.int16)[codes]
    if (out < 0).any():
        remedy = f"The levels are {listing(levels, 12)}. Use one of them."
        values = np.fromiter(labels, dtype=object)[codes]
        locator.refuse(out < 0, subject, "unknown level(s)", remedy, values)
    return out
