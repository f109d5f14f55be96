"""Refusing a formula that is too large, before patsy takes minutes to spell it out."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from patsy.infix_parser import ParseNode

from mrtbinary.errors import DataError

MAX_COEFFICIENTS = 1000
_MOST_TERMS = 2 * MAX_COEFFICIENTS  # a term has no column if one of its factors has one level
_MOST_PRODUCTS = 300_000  # of two terms, in one step of multiplying out

_Terms = set[int]  # each term has one bit for each of its factors


def too_many_coefficients(cause: str) -> DataError:
    """The error for a model wider than MAX_COEFFICIENTS."""
    return DataError(
        f"The model would have more than {MAX_COEFFICIENTS:,} coefficients: {cause}. An id or free "
        "text does not belong in a formula; remove it, group its values, or cross fewer terms."
    )


def refuse_many_terms(tree: ParseNode) -> None:
    """Refuse a parsed formula whose right side multiplies out to far too many terms."""
    if (count := len(_terms(tree.args[-1], {}))) > _MOST_TERMS:
        raise too_many_coefficients(f"the formula multiplies out to {count:,} terms")


def _crossed(left: _Terms, right: _Terms) -> _Terms:
    if (count := len(left) * len(right)) > _MOST_PRODUCTS:
        raise too_many_coefficients(f"the formula multiplies out to {count:,} products or more")
    return {a | b for a in left for b in right}


def _terms(node: ParseNode, bits: dict[str, int]) -> _Terms:
    """The terms other than the intercept, by patsy's rules. patsy reports what is malformed."""
    if node.type == "PYTHON_EXPR":
        return {bits.setdefault(node.token.extra, 1 << len(bits))}
    if len(node.args) < 2:  # a number, or a sign
        return _terms(node.args[0], bits) if node.type == "+" else set()
    left, right = _terms(node.args[0], bits), _terms(node.args[1], bits)
    match node.type:
        case "+":
            return left | right
        case "-":
            return left - right
        case ":":
            return _crossed(left, right)
        case "*":
            return left | right | _crossed(left, right)
        case "/":
            return left | _crossed({functools.reduce(operator.or_, left, 0)}, right)
        case "**" if node.args[1].type == "NUMBER" and node.args[1].token.extra.isdecimal():
            terms = left
            for _ in range(min(int(node.args[1].token.extra), len(left)) - 1):
                terms = terms | _crossed(terms, left)
            return terms
    return left


class FactorSize(NamedTuple):
    """What a factor adds to the width of a term."""

    name: str
    columns: int  # without a reference level
    has_reference: bool  # whether patsy also codes the term without this factor


def refuse_many_columns(terms: Iterable[Sequence[FactorSize]]) -> None:
    """Refuse a formula with too many columns, going by a lower bound on their number.

    For categories, ``a:b`` spans the intercept, ``a``, ``b`` and their interaction, whether or not
    the formula names those. Each such piece is counted once.
    """
    pieces: set[frozenset[FactorSize]] = set()
    total = 0
    for term in terms:
        if (width := math.prod(f.columns + f.has_reference for f in term)) > MAX_COEFFICIENTS:
            name = ":".join(f.name for f in term)
            raise too_many_coefficients(f"the term {name!r} alone has at least {width:,}")
        if not width:
            continue
        spanned = {frozenset(f for f in term if not f.has_reference)}
        for factor in (f for f in term if f.has_reference and f.columns):
            spanned |= {piece | {factor} for piece in spanned}
        total += sum(math.prod(f.columns for f in piece) for piece in spanned - pieces)
        pieces |= spanned
        if total > MAX_COEFFICIENTS:
            raise too_many_coefficients(f"the formula's terms have at least {total:,} between them")
