"""A fit's moderators as its formula used them: which are categories, and which are numbers.

``age`` is a number. ``I(age >= 65)`` is a category with two levels, whatever the ages were, and so
is a number with only two values.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.preparation.columns.dtypes import as_covariate, factorize_sorted, python_label
from mrtbinary.preparation.columns.messages import Locator
from mrtbinary.preparation.formulas.evaluation import apply_factor
from mrtbinary.preparation.formulas.factor import Factor
from mrtbinary.preparation.record.design import Design
from mrtbinary.preparation.record.moderator_values import ModeratorValues


@dataclass(frozen=True)
class Record:
    """What one fit still holds of its moderators, with the rows in one order throughout."""

    design: Design
    known: Mapping[str, ModeratorValues]
    participants: Array | None = None  # (N,) a label for each row's participant, or cluster
    terms: Array | None = None  # (d, N) S; a GEE has none


@dataclass(frozen=True)
class Moderator:
    """A column, or an expression such as ``I(age >= 65)``, whose values label a table's rows."""

    name: str
    levels: pd.Index  # its distinct values, in order
    codes: Array | None = None  # each row's place in ``levels``, if the rows are known
    quartiles: tuple[Any, ...] | None = None  # of a number; failing two, the ends of its range

    @property
    def is_number(self) -> bool:
        return self.quartiles is not None

    def on(self, rows: Array | slice = slice(None)) -> Array:
        """The codes on these rows, or on all."""
        assert self.codes is not None
        return self.codes[rows]


def as_levels(values: Sequence[Any]) -> pd.Index:
    return pd.Index(list(values), dtype=object, tupleize_cols=False)


def quartiles_or_ends(known: ModeratorValues) -> tuple[Any, ...]:
    quartiles = tuple(map(python_label, dict.fromkeys(known.quartiles)))
    return quartiles if len(quartiles) > 1 else known.values


def combinations(codes: Sequence[Array], n_rows: int) -> tuple[Array, Array]:
    """Number the combinations of codes that occur, in order: each one's first row; each row's."""
    key = np.zeros(n_rows, dtype=np.int64)
    for column in codes:
        key = pd.factorize(key * (int(column.max()) + 2) + column + 1, sort=True)[0]
    firsts = np.empty(key.max() + 1, dtype=np.intp)
    firsts[key[::-1]] = np.arange(n_rows)[::-1]
    return firsts, key


def values_on(moderators: Sequence[Moderator], rows: Array) -> pd.DataFrame:
    """The moderators' values on these rows, with gaps where a code is -1."""
    columns = {
        x.name: pd.Series(x.levels, dtype=x.levels.dtype).reindex(x.on(rows)).array
        for x in moderators
    }
    return pd.DataFrame(columns, pd.RangeIndex(len(rows)))


def factor_at(design: Design, factor: Factor, frame: pd.DataFrame) -> Array:
    """A factor's values on new rows, as codes or (width, rows) numbers."""
    expression = factor.expression
    if all(name in frame for name in expression.columns):
        data = {name: as_covariate(frame[name]) for name in expression.columns}
        role = "at" if factor.rowwise else "moderator_formula"  # no value could mend such a term
        return apply_factor(factor, data, design.caller_objects, role, Locator.of(frame.index))
    if factor.levels is None:
        return frame[expression.name].to_numpy(dtype=float)[None, :]
    return np.array([factor.levels.index(x) for x in frame[expression.name]], dtype=np.intp)


def terms_at(design: Design, frame: pd.DataFrame) -> tuple[list[int], Array]:
    """The places in S of the terms that ``frame`` determines, and their (terms, rows) values."""
    matrix = design.moderators
    values = {
        name: factor_at(design, factor, frame)
        for name, factor in matrix.factors.items()
        if name in frame or all(column in frame for column in factor.expression.columns)
    }
    places = [j for j, parts in enumerate(matrix.recipe) if set(parts) <= set(values)]
    names, recipe = [matrix.names[j] for j in places], [matrix.recipe[j] for j in places]
    part = replace(matrix, names=tuple(names), recipe=tuple(recipe))
    return places, part.build(values, len(frame))


def arranged(
    design: Design, columns: Mapping[str, Moderator], expressions: Mapping[str, Moderator]
) -> list[Moderator]:
    """The moderators in the formula's order, less expressions that only regroup levels."""
    found: dict[str, Moderator] = {}
    for name, factor in design.moderators.factors.items():
        read = factor.expression.columns
        found |= {column: columns[column] for column in read if column in columns}
        if name in expressions and not all(c in columns and not columns[c].is_number for c in read):
            found.setdefault(name, expressions[name])
    return list(found.values())


def _column(name: str, records: Sequence[Record]) -> Moderator:
    """A column over the rows of all the fits, one fit after another."""
    each = [record.known[name] for record in records]
    if all(known.categorical for known in each):
        levels = list(dict.fromkeys(x for known in each for x in known.values))
        recoded = ([*map(levels.index, known.values), -1] for known in each)
        codes = [np.take(new, known.rows) for new, known in zip(recoded, each, strict=True)]
        return Moderator(name, as_levels(levels), np.concatenate(codes))
    parts = [
        pd.Series(x.values).reindex(x.rows) if x.categorical else pd.Series(x.rows) for x in each
    ]
    places, distinct = factorize_sorted(pd.concat(parts, ignore_index=True))
    if len(distinct) <= 2:
        return Moderator(name, as_levels(list(map(python_label, distinct))), places)
    number = next(known for known in each if not known.categorical)
    return Moderator(name, pd.Index(distinct), places, quartiles_or_ends(number))


def _as_category(design: Design, factor: Factor, read: list[Moderator]) -> Moderator | None:
    """The factor with its levels, or its two values. None if it is a number."""
    if factor.width > 1 or not read:
        return None
    codes = [column.on() for column in read]
    firsts, place = combinations(codes, len(codes[0]))
    values, levels = factor_at(design, factor, values_on(read, firsts)), factor.levels
    if levels is None:
        distinct, values = np.unique(values[0], return_inverse=True)
        if len(distinct) > 2:
            return None
        levels = tuple(map(python_label, distinct))
    return Moderator(factor.expression.name, as_levels(levels), values[place])


def from_columns(records: Sequence[Record], asked: Collection[str]) -> list[Moderator]:
    """The moderators of fits that hold their columns. Those ``asked`` for stay columns."""
    design = records[0].design
    every = {name: _column(name, records) for name in design.moderators.columns}
    columns, expressions = {name: every[name] for name in asked}, {}
    for name, factor in design.moderators.factors.items():
        read = [every[column] for column in factor.expression.columns]
        if (category := _as_category(design, factor, read)) is None:
            columns |= {column.name: column for column in read}
        elif _renames(category, read):
            levels = as_levels(list(map(python_label, read[0].levels)))
            columns[read[0].name] = Moderator(read[0].name, levels, read[0].codes)
        else:
            expressions[name] = category
    return arranged(design, columns, expressions)


def _renames(category: Moderator, read: list[Moderator]) -> bool:
    """Whether the category has a level for each value of one column, which has no gaps."""
    column, *others = read
    n_levels = np.count_nonzero(np.bincount(category.on()))
    return not others and column.on().min() >= 0 and len(column.levels) == n_levels
