"""Whether a moderator of one name is coded alike in several fits.

``center(age)`` and ``bs(day, df=4)`` learn their centre or knots from each fit's own rows.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from mrtbinary.errors import DataError
from mrtbinary.preparation.formulas.factor import Factor
from mrtbinary.preparation.record.design import Design
from mrtbinary.results.summaries.interpretation import Meaning, constant_columns, meanings

_LISTS = (str, list, tuple, set, range)


def same(a: Any, b: Any) -> bool:
    """Whether two values, arrays or dicts of them are equal but for rounding."""
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(same(a[key], b[key]) for key in a)
    if a is None or b is None or np.asarray(a).dtype.kind not in "fi":
        return bool(np.all(a == b))
    return np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-9, atol=0, equal_nan=True)


def learned_the_same(factor: Factor, other: Factor) -> bool:
    if not (factor.rowwise and other.rowwise):
        return factor.learned_from is not None and factor.learned_from == other.learned_from
    return factor.levels == other.levels and same(factor.transforms, other.transforms)


def _caller_lists(design: Design, name: str) -> dict[str, Any]:
    """The caller's lists that a moderator reads. One with an entry for every row is data."""
    found = {}
    for variable in design.moderators.factors[name].expression.caller_names:
        with suppress(DataError):  # saving may have lost it
            value = design.caller_objects[variable]
            if isinstance(value, _LISTS) and len(value) < design.counts.rows:
                found[variable] = value
    return found


def _caller_numbers(design: Design, name: str) -> dict[str, float]:
    """The caller's numbers that a moderator reads, such as a cut-off."""
    variables = design.moderators.factors[name].expression.caller_names
    return {x: float(value) for x, value in design.caller_objects.numbers_among(variables).items()}


def changed_variables(name: str, design: Design, other: Design) -> list[str]:
    """The caller's variables that this moderator reads, and that differ between two fits."""
    one, two = (_caller_numbers(x, name) | _caller_lists(x, name) for x in (design, other))
    return [x for x in one if x in two and repr(one[x]) != repr(two[x])]


def _is_centred(factor: Factor) -> bool:
    return factor.expression.code == "center(_0)" and bool(factor.transforms)


def _coding(name: str, label: str, designs: Mapping[str, Design]) -> str:
    """Words for how one fit codes a factor, which are those of every fit that codes it alike."""
    design = designs[label]
    factor = design.moderators.factors[name]
    if _is_centred(factor):
        (state,) = factor.transforms.values()
        return f"centre {float(np.ravel(state['_sum'])[0] / state['_count']):.6g}"
    words = [f"{x} = {value:.6g}" for x, value in _caller_numbers(design, name).items()]
    # A list is not printed, since it may hold participants' ids.
    if factor.transforms or not factor.rowwise or _caller_lists(design, name):
        alike = (
            x
            for x, other in designs.items()
            if name in other.moderators.factors
            and learned_the_same(factor, other.moderators.factors[name])
            and not changed_variables(name, design, other)
        )
        words.append(f"as in {next(alike, label)}")
    return ", ".join(words)


def _differing_codings(label: str, designs: Mapping[str, Design]) -> dict[str, str]:
    """Those of one fit's factors that some other fit codes otherwise."""
    found = {}
    for name in designs[label].moderators.factors:
        having = (x for x, design in designs.items() if name in design.moderators.factors)
        codings = {x: _coding(name, x, designs) for x in having}
        if len(set(codings.values())) > 1:
            found[name] = codings[label]
    return found


def meanings_among(label: str, designs: Mapping[str, Design]) -> list[Meaning]:
    """The meanings of one fit's effects, which say whose coding they use wherever that matters."""
    design, codings = designs[label], _differing_codings(label, designs)
    matrix, found = design.moderators, []
    constant = constant_columns(matrix)
    for place, (measure, where) in enumerate(meanings(design)[: len(matrix.names)]):
        own = matrix.recipe[place].keys()
        values = {x: f"{at} ({codings[x]})" if x in codings else at for x, at in where}
        for name, coding in codings.items():
            interacts = any({*own, name} <= column.keys() for column in matrix.recipe)
            if name in own and not _is_centred(matrix.factors[name]):  # a slope has no centre
                values[name] = f"1 ({coding})"
            elif name not in own and interacts and place not in constant:
                values[name] = f"0 ({coding})"
        found.append((measure, tuple(values.items())))
    return found * design.n_effects
