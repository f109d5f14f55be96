"""A fit's moderators when its columns are gone: worked out from its terms S.

A file from before format 5 holds S on each row. A fit without its rows holds the mean of S S', and
so the share pi_j of each combination j of levels, wherever  sum_j pi_j S_j S_j' = mean S S'  and
sum_j pi_j = 1  have one solution.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.dtypes import factorize_sorted, python_label
from mrtbinary.preparation.formulas.factor import Factor
from mrtbinary.preparation.formulas.size import MAX_COEFFICIENTS
from mrtbinary.preparation.record.design import Design
from mrtbinary.results.combined.analysed_moderators import (
    Moderator,
    Record,
    arranged,
    as_levels,
    factor_at,
    quartiles_or_ends,
    terms_at,
    values_on,
)
from mrtbinary.results.subgroups import matching_columns, read_back
from mrtbinary.results.summaries.interpretation import constant_columns

ROUNDING = 1e-9  # of a moment, relative to its size


def moments(designs: Sequence[Design]) -> Array:
    """The (d, d) mean of the terms' products, S S', over the rows with weight and the fits."""
    roots = [np.linalg.inv(design.basis.moderators) for design in designs]
    return np.mean([root.T @ root for root in roots], axis=0)


def constant_terms(design: Design) -> range:
    """The terms that sum to 1 on every row. They may be 0/1 columns of the user's own making."""
    products = moments([design])
    squares = np.diag(products)
    are_dummies = np.abs(products - np.diag(squares)).max() + abs(squares.sum() - 1) < ROUNDING
    return constant_columns(design.moderators) or range(len(squares) if are_dummies else 0)


def squared_correlation(design: Design, one: str, other: str) -> float:
    """The squared correlation of two moderators that are terms as they stand; else 0."""
    names, constant = design.moderators.names, constant_terms(design)
    if not (constant and one in names and other in names):
        return 0.0
    products, pair = moments([design]), [names.index(one), names.index(other)]
    means = products[pair][:, constant].sum(axis=1)
    cov = products[np.ix_(pair, pair)] - np.outer(means, means)
    return float(cov[0, 1] ** 2 / (cov[0, 0] * cov[1, 1]))


def _two_values(
    name: str, design: Design, products: Array, ends: Sequence[Any] | None
) -> tuple[Any, ...] | None:
    """A term's values, if the mean of (x - low)(x - high) shows it to have only those two.

    They are ``ends``, or else the whole numbers on either side of its mean.
    """
    names, constant = design.moderators.names, constant_terms(design)
    if name not in names or not constant:
        return None
    j = names.index(name)
    mean, square = products[j, constant].sum(), products[j, j]
    low, high = (np.floor(mean), np.floor(mean) + 1) if ends is None else sorted(ends)
    spread = (mean - low) * (high - mean)  # the variance, if it has only those values
    is_exact = abs(square - mean**2 - spread) < ROUNDING * min(square, 100)
    return (python_label(low), python_label(high)) if is_exact and spread > 0 else None


def _values_of_term(factor: Factor, record: Record, products: Array) -> tuple[Any, ...] | None:
    """The two values of an expression that gives numbers, if it has just two."""
    design, name, columns = record.design, factor.expression.name, factor.expression.columns
    if factor.expression.bare or name not in design.moderators.names:
        return None
    if record.terms is not None:
        distinct = np.unique(record.terms[design.moderators.names.index(name)])
        return tuple(map(python_label, distinct)) if len(distinct) == 2 else None
    ends = None
    if len(columns) == 1 and (known := record.known.get(columns[0])) and factor.rowwise:
        values = factor_at(design, factor, pd.DataFrame({columns[0]: known.values}))
        ends = values.min(), values.max()
    return _two_values(name, design, products, ends)


def _column(name: str, records: Sequence[Record], products: Array) -> Moderator:
    """A column that enters as a number. A category's codes are left to ``from_terms``."""
    first = records[0]
    known = first.known.get(name)
    if known and all(record.known[name].categorical for record in records):
        return Moderator(name, as_levels(known.values))
    if pair := _two_values(name, first.design, products, known.values if known else None):
        return Moderator(name, as_levels(pair))
    quartiles = quartiles_or_ends(known) if known else ()
    each = [read_back(name, x.design, x.known, x.terms) for x in records if x.terms is not None]
    if not each or any(values is None for values in each):
        return Moderator(name, as_levels([]), None, quartiles)
    codes, distinct = factorize_sorted(pd.concat(each).astype(float))
    if len(distinct) <= 2:
        return Moderator(name, as_levels(list(map(python_label, distinct))))
    return Moderator(name, pd.Index(distinct), codes, quartiles)


def _category(factor: Factor, record: Record, products: Array) -> Moderator | None:
    """The factor with its levels or its two values, under its column's name if that is as exact."""
    expression = factor.expression
    if (levels := factor.levels or _values_of_term(factor, record, products)) is None:
        return None
    if expression.bare or expression.reads_labels:
        return Moderator(expression.columns[0], as_levels(levels))
    column, *others = expression.columns
    if (known := record.known.get(column)) and not others and expression.required:
        kind = factor.column_types.get(column)
        is_listed = known.categorical or (
            kind and kind.kind == "whole" and np.ptp(known.values) == 1
        )
        if is_listed and factor.rowwise and len(known.values) == len(levels):
            return Moderator(column, as_levels(known.values))
    return Moderator(expression.name, as_levels(levels))


def _terms_of(design: Design, categories: Sequence[Moderator]) -> tuple[list[int], Array]:
    return terms_at(design, values_on(categories, np.arange(len(categories[0].on()))))


def _shares(design: Design, categories: Sequence[Moderator], products: Array) -> Array | None:
    """The share of the data in each listed combination; None if the moments leave it open."""
    places, terms = _terms_of(design, categories)
    if not places or terms.shape[1] > MAX_COEFFICIENTS:
        return None
    terms = np.linalg.solve(np.linalg.cholesky(products[np.ix_(places, places)]), terms)
    # The normal equations, where mean S S' = I, scaled to a unit diagonal.
    left, right = (terms.T @ terms) ** 2 + 1, np.square(terms).sum(axis=0) + 1
    scale = np.sqrt(np.diag(left))
    shares, _, rank, _ = np.linalg.lstsq(left / np.outer(scale, scale), right / scale, rcond=1e-11)
    return shares / scale if rank == len(shares) else None


def _crossed(earlier: list[Moderator], new: Moderator) -> list[Moderator]:
    """Each combination of the earlier categories, with each level of the new one."""
    n_earlier, n_new = len(earlier[0].on()) if earlier else 1, len(new.levels)
    repeated = [replace(x, codes=np.repeat(x.on(), n_new)) for x in earlier]
    return [*repeated, replace(new, codes=np.tile(np.arange(n_new), n_earlier))]


def _on(categories: list[Moderator], rows: Array) -> list[Moderator]:
    return [replace(x, codes=x.on(rows)) for x in categories]


def _possible(design: Design, categories: list[Moderator], products: Array) -> list[Moderator]:
    """The combinations of levels in which no pair is known to be empty, as codes."""
    found: list[Moderator] = []
    for category in categories:
        found = _crossed(found, category)
        for j in range(len(found) - 1):
            pair = _crossed(_crossed([], found[j]), category)
            if (shares := _shares(design, pair, products)) is not None:
                pair_of_each = found[j].on() * len(category.levels) + found[-1].on()
                found = _on(found, _occurs(shares, design)[pair_of_each])
        if len(found[0].on()) > MAX_COEFFICIENTS**2 / 10:
            raise DataError("The moderators have too many combinations to show. Pass some as at=.")
    return found


def _occurs(shares: Array, design: Design) -> Array:
    """Whether each share is above zero. One row in one of a hundred imputations counts."""
    return shares * design.counts.weighted_rows > 0.005


def from_terms(
    records: Sequence[Record], asked: Collection[str]
) -> tuple[list[Moderator], Array | None, bool]:
    """A fit's moderators from its terms, each row's share of the data, and if rows are real.

    The codes are over the samples' own rows if these can be matched. Otherwise they are over the
    combinations of levels that may occur, and the shares are None unless all surely do.
    """
    first, products = records[0], moments([record.design for record in records])
    design, columns, expressions = first.design, {}, {}
    for name, factor in design.moderators.factors.items():
        read, category = factor.expression.columns, _category(factor, first, products)
        if category and category.name in read:
            columns[category.name] = category
        elif category:
            expressions[name] = category
        for column in (c for c in read if c not in columns and (not category or c in asked)):
            columns[column] = _column(column, records, products)
    moderators = arranged(design, columns, expressions)
    categories = _possible(design, [x for x in moderators if not x.is_number], products)
    shares, is_real = None, all(record.terms is not None for record in records)
    if categories:
        places, terms = _terms_of(design, categories)
        if is_real := is_real and np.unique(terms, axis=1).shape == terms.shape and bool(places):
            each = [matching_columns(terms, x.terms, places) for x in records]  # type: ignore[arg-type]
            is_real = (rows := np.concatenate(each)).min() >= 0
        if is_real:
            categories = _on(categories, rows)
        elif (shares := _shares(design, categories, products)) is not None:
            categories, shares = _on(categories, kept := _occurs(shares, design)), shares[kept]
    coded = {x.name: x for x in categories}
    numbers = {x.name: x if is_real else replace(x, codes=None) for x in moderators}
    return list((numbers | coded).values()), shares, is_real
