"""Design matrices. patsy chooses the columns and their names; a plain recipe then builds them.

Unlike patsy's design info the recipe can be pickled, and it writes straight into the order and
layout that the solver reads.
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import TypeAlias

import numpy as np
import pandas as pd
import patsy

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.column import column_named
from mrtbinary.preparation.columns.dtypes import as_covariate, is_missing
from mrtbinary.preparation.columns.messages import Locator
from mrtbinary.preparation.formulas.evaluation import apply_factor
from mrtbinary.preparation.formulas.factor import Factor, PartitionFactor
from mrtbinary.preparation.formulas.parsing import FormulaTerm
from mrtbinary.preparation.formulas.size import FactorSize, refuse_many_columns

# The factors that a column multiplies together. For a numeric factor, which of its columns; for a
# categorical one, the value that each level takes.
ColumnRecipe: TypeAlias = dict[str, int | Array]


@dataclass(frozen=True)
class Matrix:
    """The columns that the right side of a formula makes, and how to build them on any rows."""

    names: tuple[str, ...]
    terms: dict[str, tuple[int, int]]  # each term's first column, and one past its last
    factors: dict[str, Factor]
    recipe: tuple[ColumnRecipe, ...]

    @property
    def columns(self) -> list[str]:
        """The columns of the data that it reads."""
        return list(dict.fromkeys(c for f in self.factors.values() for c in f.expression.columns))

    def reads_as_labels(self, column: str) -> bool:
        """Whether the column enters only as levels of its own: text, or through C(column)."""
        return all(
            f.levels is not None and (f.expression.bare or f.expression.reads_labels)
            for f in self.factors.values()
            if column in f.expression.columns
        )

    def without_categories(self, columns: Collection[str | None]) -> Matrix:
        """A copy without the labels of these columns, which identify people."""
        factors = {}
        for name, factor in self.factors.items():
            types = {
                column: replace(kind, categories=()) if column in columns else kind
                for column, kind in factor.column_types.items()
            }
            factors[name] = replace(factor, column_types=types)
        return replace(self, factors=factors)

    def begins_with(self, other: Matrix) -> bool:
        """Whether its first columns are those of ``other``, made from the same factors."""
        return len(other.recipe) <= len(self.recipe) and all(
            list(own) == list(parts) and all(np.array_equal(own[n], parts[n]) for n in own)
            for own, parts in zip(self.recipe, other.recipe, strict=False)
        )

    def build(self, values: Mapping[str, Array], n_rows: int, order: Array | None = None) -> Array:
        """The design matrix from the factors' values: (columns, N), with rows in ``order``."""
        out = np.empty((len(self.names), n_rows))
        for column, parts in zip(out, self.recipe, strict=True):
            if not parts:
                column[:] = 1
            for i, (name, part) in enumerate(parts.items()):
                source = values[name] if isinstance(part, np.ndarray) else values[name][part]
                source = source if order is None else source.take(order)
                source = part.take(source) if isinstance(part, np.ndarray) else source
                if i:
                    with np.errstate(over="ignore"):  # reported with the other magnitudes
                        column *= source
                else:
                    column[:] = source
        return out

    def on_new_rows(
        self, frame: pd.DataFrame, caller_objects: Mapping[str, object], role: str
    ) -> Array:
        """The design matrix on new data: (columns, N), with NaN in rows that lack a value."""
        data = {name: column_named(frame, name, role) for name in self.columns}
        complete = np.ones(len(frame), dtype=bool)
        for factor in self.factors.values():
            for name in factor.expression.required:
                complete &= ~is_missing(data[name])
        out = np.full((len(self.names), len(frame)), np.nan)
        if complete.any():
            data = {name: as_covariate(values[complete]) for name, values in data.items()}
            locator = Locator.of(frame.index[complete])
            values = {
                name: apply_factor(factor, data, caller_objects, role, locator)
                for name, factor in self.factors.items()
            }
            out[:, complete] = self.build(values, int(complete.sum()))
        return out


def _size(seen: PartitionFactor) -> FactorSize:
    """The fewest columns that a factor can bring to a term."""
    factor, name = seen.factor, seen.factor.expression.name
    if factor.levels is None:
        return FactorSize(name, factor.width - factor.expression.sums_to_one, has_reference=False)
    # A contrast that is a bare matrix is used as it is, with or without an intercept.
    adapts = seen.contrast is None or hasattr(seen.contrast, "code_with_intercept")
    return FactorSize(name, len(factor.levels) - 1, has_reference=adapts)


def _recipes(
    term: patsy.Term, info: patsy.DesignInfo, used: Mapping[str, PartitionFactor]
) -> Iterator[ColumnRecipe]:
    """The recipe of each of a term's columns."""
    for subterm in info.term_codings[term]:
        choices = [
            list(subterm.contrast_matrices[factor].matrix.T.copy())
            if factor in subterm.contrast_matrices
            else range(used[factor.name()].factor.width)
            for factor in subterm.factors
        ]
        names = [factor.name() for factor in subterm.factors]
        for chosen in itertools.product(*reversed(choices)):  # the first factor varies fastest
            yield dict(zip(names, reversed(chosen), strict=True))


def _splines_that_repeat_a_term(
    term: patsy.Term, terms: list[patsy.Term], used: Mapping[str, PartitionFactor]
) -> list[str]:
    """The term's splines that must drop their first column, as a categorical drops a level.

    The columns of ``cr`` and ``cc`` sum to 1, so they repeat the intercept, or in an interaction
    the term without them.
    """

    def holds_constant(name: str) -> bool:
        return used[name].factor.levels is not None or used[name].factor.expression.sums_to_one

    names = {factor.name() for factor in term.factors}
    splines = [name for name in names if used[name].factor.expression.sums_to_one]
    if not splines:
        return []
    earlier = [{factor.name() for factor in other.factors} for other in terms[: terms.index(term)]]
    if any(all(map(holds_constant, other)) for other in earlier):
        earlier.append(set())
    present = earlier + [{factor.name() for factor in other.factors} for other in terms]
    return [name for name in splines if names - {name} in present]


def _coding(
    terms: tuple[tuple[str, ...], ...],
    widths: tuple[tuple[str, int], ...],
    labelled: Mapping[str, object],
) -> patsy.DesignInfo:
    """Let patsy code the terms, on one stand-in row that carries the levels and contrasts."""
    row = {name: np.zeros((1, width)) for name, width in widths} | dict(labelled)
    termlist = [patsy.Term(list(map(patsy.LookupFactor, term))) for term in terms]
    scope = patsy.EvalEnvironment([{}])
    return patsy.design_matrix_builders([termlist], lambda: iter([row]), scope)[0]


# Simulations code the same terms many times. Contrasts may be large or change, so none is kept.
_numeric_coding = lru_cache(maxsize=8)(partial(_coding, labelled={}))


def plan_matrix(terms: list[FormulaTerm], seen: Mapping[str, PartitionFactor], role: str) -> Matrix:
    """The columns that the terms make, given what each of their factors has learned."""
    used = {e.name: seen[e.name] for term in terms for e in term}
    sizes = {name: _size(s) for name, s in used.items()}
    refuse_many_columns([sizes[e.name] for e in term] for term in terms)
    spelled = tuple(tuple(e.name for e in term) for term in terms)
    widths = tuple((name, s.factor.width) for name, s in used.items())
    labelled = {
        name: patsy.builtins.C([s.factor.levels[0]], s.contrast, s.factor.levels)
        for name, s in used.items()
        if s.factor.levels is not None
    }
    try:
        info = _coding(spelled, widths, labelled) if labelled else _numeric_coding(spelled, widths)
    except (patsy.PatsyError, ValueError, IndexError) as error:
        raise DataError(
            f"{role}: the levels cannot be coded: {error}. Check each contrast and reference "
            "level against the levels on the analysed rows."
        ) from None
    names: list[str] = []
    recipe, places = [], {}
    for term, coded in zip(info.terms, info.term_names, strict=True):
        repeated = _splines_that_repeat_a_term(term, info.terms, used)
        columns = zip(info.column_names[info.slice(term)], _recipes(term, info, used), strict=True)
        first = len(names)
        for name, parts in columns:
            if not any(parts[spline] == 0 for spline in repeated):
                names.append(name)
                recipe.append(parts)
        if len(names) > first:
            places[coded] = first, len(names)
    if not recipe:
        raise DataError(f"{role} has no terms. Keep at least the intercept: '~ 1'.")
    learned = {name: s.factor for name, s in used.items()}
    return Matrix(tuple(names), places, learned, tuple(recipe))
