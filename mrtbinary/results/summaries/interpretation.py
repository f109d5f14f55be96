"""What each effect coefficient means: an effect in some subgroup, or a change in the effect."""

from __future__ import annotations

import math
from typing import TypeAlias

import numpy as np

from mrtbinary.preparation.formulas.matrix import Matrix
from mrtbinary.preparation.record.design import Design
from mrtbinary.reporting.cells import aliased, joined, named
from mrtbinary.scales import Scale

Values: TypeAlias = tuple[tuple[str, str], ...]  # moderators, each with its value
Meaning: TypeAlias = tuple[str, Values]  # a coefficient's measure, and where it applies


def plural(measure: str) -> str:
    first, word, rest = measure.partition(" of " if " of " in measure else " in ")
    return f"{first}s{word}{rest}"


def interaction_measure(scale: Scale) -> str:
    return f"{'ratio of' if scale.is_ratio else 'difference between'} {plural(scale.measure)}"


def constant_columns(matrix: Matrix) -> range:
    """The columns that sum to 1 on every row: the intercept, or a term with one for each level."""
    for first, stop in matrix.terms.values():
        factors = [matrix.factors[name] for name in matrix.recipe[first]]
        codes = [x for column in matrix.recipe[first:stop] for x in column.values() if np.ndim(x)]
        if (
            all(f.levels is not None or f.expression.sums_to_one for f in factors)
            and all(np.count_nonzero(x) == 1 == np.sum(x) for x in codes)
            and stop - first == math.prod(f.width or len(f.levels or ()) for f in factors)
        ):
            return range(first, stop)
    return range(0)


def reference_levels(matrix: Matrix, name: str) -> list[object]:
    """The levels of a factor, if any, from which its coefficients are measured."""
    codes = np.array([column[name] for column in matrix.recipe if name in column])
    return [x for j, x in enumerate(matrix.factors[name].levels or ()) if not codes[:, j].any()]


def baseline(matrix: Matrix) -> Values:
    """The moderator values at which the constant's effects apply; empty if they do everywhere."""
    constant = {name for place in constant_columns(matrix) for name in matrix.recipe[place]}
    values = []
    for name, factor in matrix.factors.items():
        if name in constant:
            continue
        if references := reference_levels(matrix, name):
            column = factor.expression.columns[0] if factor.expression.reads_labels else name
            values.append((column, str(references[0])))
        else:
            values.append((name, "0" if factor.width == 1 else "0 in every term"))
    return tuple(values)


def at_values(values: Values) -> str:
    """Moderator values in words, as in "at day = 0, sex = f"."""
    each = [aliased(joined(named(name), f" = {x}"), f"{name}={x}") for name, x in values]
    return joined("at ", joined(*each, by=", ")) if values else ""


def meanings(design: Design) -> list[Meaning]:
    """What each effect coefficient measures on the reader's scale, and where it applies."""
    matrix, scale = design.moderators, design.scale
    constant, where = constant_columns(matrix), baseline(matrix)
    each = [
        (scale.measure, where) if place in constant else (interaction_measure(scale), ())
        for place in range(len(matrix.names))
    ]
    return each * design.n_effects
