"""The moderators' values at which a table shows an effect.

Each combination of categories that occurs is a subgroup. Numbers are shown at their quartiles in
every subgroup, unless the data rule that out. They are then shown as they were at some of the
subgroup's own decision points.

``choose_rows`` takes three steps for each row of ``at``: ``_rows_with`` finds the decision points
that can go with it, ``_completed`` splits them into subgroups, and ``_within`` adds the numbers.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.column import new_rows
from mrtbinary.preparation.columns.dtypes import is_missing, python_label
from mrtbinary.preparation.columns.messages import listing
from mrtbinary.preparation.record.design import Design
from mrtbinary.results.combined.analysed_moderators import (
    Moderator,
    Record,
    combinations,
    factor_at,
    from_columns,
    terms_at,
    values_on,
)
from mrtbinary.results.combined.recovered_moderators import from_terms, squared_correlation
from mrtbinary.results.combined.ties import TIED, fixes, has_products, leaves_gap, stops_short
from mrtbinary.results.subgroups import rows_of_each

Row = dict[str, Any]
ROUNDING = 1e-12  # of a number's size: within it, as for 0.5 and sin(pi / 6), two values are one


@dataclass(frozen=True)
class Rows:
    """A fit's rows in a table, for one arm."""

    at: list[Row]  # the values that label each
    terms: Array  # (rows, d): S
    at_quartiles: list[str]  # the numbers that are shown so
    as_observed: list[str]  # the numbers that are shown as they occurred, in some subgroup
    checked: bool  # whether the data are known to allow every combination shown
    # If the moderators are all categories, and as far as the fit can tell:
    subgroup: Array  # (rows,): each row's subgroup, or -1
    sizes: Array | None = None  # each subgroup's decision points
    members: list[Array] | None = None  # per fit: the subgroup of each row of its sample


@dataclass(frozen=True)
class _Data:
    """The moderators of one fit, or of a pool's fits one after another, on their rows."""

    records: Sequence[Record]
    moderators: list[Moderator]
    shares: Array | None = None  # of the decision points, that each row stands for
    is_real: bool = True  # whether the rows are the decision points, and not combinations of levels

    @property
    def design(self) -> Design:
        return self.records[0].design

    @property
    def n_rows(self) -> int:
        return next((len(x.codes) for x in self.moderators if x.codes is not None), 1)

    @cached_property
    def units(self) -> Array:
        return pd.factorize(np.concatenate([x.participants for x in self.records]), sort=True)[0]

    @cached_property
    def implied(self) -> set[str]:
        """The terms that need no label since shown columns fix them, as day does I(day > 50)."""
        names, matrix = {x.name for x in self.moderators}, self.design.moderators
        factors = {name: matrix.factors[name] for name in names - set(matrix.columns)}
        return {
            name for name, x in factors.items() if x.rowwise and {*x.expression.columns} <= names
        }

    def ties(self, number: Moderator, values: Sequence[Any], other: Moderator, rows: Array) -> bool:
        """Whether the other moderator cannot be freely combined with these values of the number."""
        if number.codes is None or other.codes is None:
            return squared_correlation(self.design, number.name, other.name) > 1 - TIED
        return fixes(number, other, self.units, rows) or (
            other.is_number and leaves_gap(number, values, other, self.units, rows)
        )


def _data(records: Sequence[Record], asked: Sequence[str]) -> _Data:
    columns = records[0].design.moderators.columns
    if all(x.known and x.known[name].rows is not None for x in records for name in columns):
        with suppress(DataError):  # an expression such as pd.qcut cannot be evaluated again
            return _Data(records, from_columns(records, asked))
    return _Data(records, *from_terms(records, asked))


def _cannot_choose(design: Design, *moderators: Moderator) -> DataError:
    example = ", ".join(f"{name!r}: [...]" for name in design.moderators.columns)
    return DataError(
        f"The moderators {listing([x.name for x in moderators])} move together, so not all their "
        f"values can be combined. Pass the rows to show: at={{{example}}}."
    )


def _rows_near(asked: Moderator, value: Any, rows: Array) -> tuple[Array, bool]:
    """The rows that have this value but for rounding, and whether there are any.

    Failing those, a number that lies between observed values gets the rows of the nearest.
    """
    if asked.codes is None:
        return rows[:0], False
    if not (asked.levels.dtype.kind in "if" and isinstance(value, Real)):
        place = next((j for j, x in enumerate(asked.levels) if x == value), -2)
        own = rows[asked.on(rows) == place]
        return own, len(own) > 0
    levels = asked.levels.to_numpy(dtype=float)
    distance = np.append(np.abs(levels - float(value)), np.inf)[asked.on(rows)]
    rounding = ROUNDING * np.abs(levels).max()
    occurs = bool(distance.min() <= rounding)
    if not (occurs or _spans(asked, rows, [value])):
        return rows[:0], False
    return rows[distance <= distance.min() + rounding], occurs


def _rows_with(data: _Data, given: Row) -> tuple[Array | None, bool]:
    """The rows that can go with the values asked for, and whether those limit another number.

    The rows are None if some level, or combination of values, that was asked for never occurs.
    """
    rows, limits = np.arange(data.n_rows), False
    free = [x for x in data.moderators if x.name not in {*given, *data.implied}]
    for asked in (x for x in data.moderators if x.name in given):
        own, occurs = _rows_near(asked, given[asked.name], rows)
        if not asked.is_number:
            if not occurs:
                return None, False
            rows = own
            continue
        if not occurs and (fixed := [x for x in free if data.ties(asked, (), x, rows)]):
            raise _cannot_choose(data.design, asked, fixed[0])
        if asked.codes is None:
            continue
        value = given[asked.name]
        tied = [x.name for x in free if len(own) and data.ties(asked, [value], x, rows)]
        categories = [x.on(rows) for x in free if not x.is_number and x.name not in tied]
        subgroups = [rows[j] for j in rows_of_each(combinations(categories, len(rows))[1])]
        if tied:
            kept = [_rows_near(asked, value, subgroup)[0] for subgroup in subgroups]
        else:
            kept = [x for x in subgroups if not stops_short(asked, value, data.units, x, rows)]
        if not any(map(len, kept)):
            return None, False
        rows = np.sort(np.concatenate(kept))
        limits = limits or any(x.is_number and x.name in tied for x in free)
    return rows, limits


def _spans(number: Moderator, rows: Array, values: Sequence[Any]) -> bool:
    """Whether the values lie within the number's range on these rows."""
    codes = number.on(rows)
    codes = codes[codes >= 0]
    if not len(codes):
        return False
    return number.levels[codes.min()] <= min(values) and max(values) <= number.levels[codes.max()]


def _typical_points(numbers: list[Moderator], rows: Array) -> list[Row]:
    """A real row at each quartile of each number: that with the others nearest their medians."""
    codes = np.array([x.on(rows) for x in numbers])
    distance = (pd.DataFrame(codes.T).rank(pct=True) - 0.5).abs().sum(axis=1).to_numpy()
    best_first = np.lexsort([*codes, distance])
    chosen = [
        best_first[np.argmax(own[best_first] == quartile)]
        for own in codes
        for quartile in np.quantile(own, [0.25, 0.5, 0.75], method="inverted_cdf")
    ]
    distinct = np.unique(codes[:, chosen], axis=1, return_index=True)[1]
    return _records(values_on(numbers, rows[np.take(chosen, distinct)]))


def _records(frame: pd.DataFrame) -> list[Row]:
    rows = frame.to_dict("records") if len(frame.columns) else [{}] * len(frame)
    return [{name: python_label(value) for name, value in row.items()} for row in rows]


def _consistent(data: _Data, grid: list[Row], has_quartiles: bool) -> list[Row]:
    """The rows whose numbers give the levels that they have of terms such as I(day > 50)."""
    design, frame, kept = data.design, pd.DataFrame(grid), np.ones(len(grid), dtype=bool)
    for name in data.implied:
        factor = design.moderators.factors[name]
        try:
            kept &= np.ravel(
                factor_at(design, factor, frame) == factor_at(design, factor, frame[[name]])
            )
        except DataError:  # C(day % 7) has no level for a quartile between two days
            if has_quartiles:
                return []
            raise
    return list(itertools.compress(grid, kept))


def _within(
    data: _Data, fixed: Row, numbers: list[Moderator], rows: Array, tied: bool
) -> tuple[list[Row], bool]:
    """The table's rows for one subgroup, and whether they are at the whole trial's quartiles."""
    names = [x.name for x in numbers]
    crossed = itertools.product(*(x.quartiles or () for x in numbers))
    grid = [fixed | dict(zip(names, values, strict=True)) for values in crossed]
    grid = _consistent(data, grid, bool(numbers))
    if not numbers:
        return grid, True
    pairs = itertools.permutations(numbers, 2)
    tied = tied or any(data.ties(x, x.quartiles or (), y, rows) for x, y in pairs)
    if any(x.codes is None for x in numbers):
        if tied or not grid:
            raise _cannot_choose(data.design, *data.moderators)
        return grid, True
    allowed = grid and all(_spans(x, rows, [row[x.name] for row in grid]) for x in numbers)
    if allowed and not tied and not has_products(numbers, rows):
        return grid, True
    return [fixed | point for point in _typical_points(numbers, rows)], False


def _place(value: Any, order: list[Any]) -> int:
    """A value's place in the order of the rows. A gap, which the formula has filled, is first."""
    return order.index(value) if value in order else -1


def _completed(data: _Data, given: Row, rows: Array, tied: bool) -> tuple[list[Row], bool]:
    """The values that were asked for, with the other moderators' as they occur on these rows."""
    free = [x for x in data.moderators if x.name not in given]
    numbers, categories = [x for x in free if x.is_number], [x for x in free if not x.is_number]
    labelled = [x for x in categories if x.name not in data.implied]
    tied = tied or any(data.ties(x, (), y, rows) for x in numbers for y in labelled)
    firsts, subgroup = combinations([x.on(rows) for x in categories], len(rows))
    subgroups = zip(
        _records(values_on(categories, rows[firsts])), rows_of_each(subgroup), strict=True
    )
    each = [_within(data, given | levels, numbers, rows[own], tied) for levels, own in subgroups]
    found, at_quartiles = [row for part, _ in each for row in part], all(x for _, x in each)
    if at_quartiles and numbers:  # in the formula's order, where the first varies slowest
        orders = {x.name: list(x.quartiles or x.levels) for x in free if x.name not in data.implied}
        found.sort(key=lambda row: [_place(row[name], order) for name, order in orders.items()])
    return found, at_quartiles


def _given_rows(records: Sequence[Record], at: Mapping[str, Any]) -> list[Row]:
    matrix = records[0].design.moderators
    if not (chosen := {name: at[name] for name in matrix.columns if name in at}):
        return [{}]
    frame = new_rows(chosen).drop_duplicates()
    required = {name for factor in matrix.factors.values() for name in factor.expression.required}
    if not len(frame) or any(is_missing(frame[name]).any() for name in required & set(chosen)):
        raise DataError(f"at has missing values or no rows. Give every row {listing(chosen)}.")
    return frame.to_dict("records")


def _subgroups(data: _Data, shown: list[Row]) -> dict[str, Any]:
    """Each shown row's subgroup, and the subgroups' sizes and members, as ``Rows`` holds them."""
    moderators, counts = data.moderators, data.design.counts
    if any(x.is_number for x in moderators):
        return {"subgroup": np.full(len(shown), -1)}
    firsts, codes = combinations([x.on() for x in moderators], data.n_rows)

    def key(row: Row) -> tuple[Any, ...]:  # NaN would not equal itself
        return tuple(None if pd.isna(row[x.name]) else row[x.name] for x in moderators)

    places = {key(row): j for j, row in enumerate(_records(values_on(moderators, firsts)))}
    found = {"subgroup": np.array([places.get(key(row), -1) for row in shown])}
    if data.is_real:
        sizes = np.bincount(codes) / len(data.records)  # imputed levels differ in size
        return found | {"sizes": sizes, "members": np.split(codes, len(data.records))}
    if data.shares is not None and counts.weighted_rows == counts.rows:
        return found | {"sizes": np.round(np.bincount(codes, data.shares) * counts.rows, 2)}
    return found


def choose_rows(records: Sequence[Record], at: Mapping[str, Any]) -> Rows:
    """The rows of ``at``, each with the other moderators' values. A pool has a record per fit."""
    design, known = records[0].design, records[0].known
    if not design.moderators.columns:
        terms, sizes = terms_at(design, pd.DataFrame(index=[0]))[1], np.array([design.counts.rows])
        return Rows([{}], terms.T, [], [], True, np.zeros(1, dtype=int), sizes)
    given = _given_rows(records, at)
    data = _data(records, list(given[0]))
    free = [x for x in data.moderators if x.name not in given[0]]
    if unknown := [x.name for x in free if x.quartiles == ()]:
        raise DataError(
            f"These results do not hold the values of {unknown[0]!r} (after remove_data, or from "
            f"a distributed fit). Pass those to show: at={{{unknown[0]!r}: [...]}}."
        )
    shown: list[Row] = []
    at_quartiles = True
    checked = all(x.codes is not None for x in data.moderators)
    checked = checked and (data.is_real or data.shares is not None)
    for row in given:
        rows, tied = _rows_with(data, row)
        if rows is None:
            rows, checked = np.arange(data.n_rows), False
        found, usual = _completed(data, row, rows, tied)
        shown, at_quartiles = shown + found, at_quartiles and usual
    names = [x.name for x in data.moderators if x.name not in data.implied]
    numbers = [x.name for x in free if x.is_number]
    quartered = [name for name in numbers if len(set(known[name].quartiles)) > 1]
    frame = pd.DataFrame(shown, columns=names)
    return Rows(
        at=frame.to_dict("records"),
        terms=terms_at(design, frame)[1].T,
        at_quartiles=quartered if at_quartiles else [],
        as_observed=[] if at_quartiles else numbers,
        checked=checked or len(names) == 1 or set(names) <= set(given[0]),
        **_subgroups(data, shown),
    )


def never_zero(records: Sequence[Record]) -> set[str]:
    """The moderators that are known to have no level 0, or a range that does not reach 0."""

    def lacks_zero(x: Moderator) -> bool:
        if x.is_number:
            return len(x.levels) > 0 and not x.levels[0] <= 0 <= x.levels[-1]
        return {0, "0"}.isdisjoint(x.levels)

    with suppress(DataError, TypeError):  # too many combinations to list; a range of dates
        return {x.name for x in _data(records, []).moderators if lacks_zero(x)}
    return set()
