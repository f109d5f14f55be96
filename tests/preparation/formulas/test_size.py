"""Formulas that are too large are refused before patsy spells them out, and no others."""

import numpy as np
import pandas as pd
import patsy
import pytest
from patsy.parse_formula import parse_formula

import mrtbinary as mrt
from mrtbinary.preparation.formulas import matrix, size
from tests.helpers import build

NAMES = [f"v{i}" for i in range(40)]
LEVELS = {"a": 1, "b": 2, "c": 3, "d": 4}


def random_formula(rng, depth=3):
    if not depth or rng.random() < 0.15:
        return rng.choice([*LEVELS, "x", "z"])
    left, operator = random_formula(rng, depth - 1), rng.choice([*"++-*:/", "**"])
    right = rng.integers(1, 4) if operator == "**" else random_formula(rng, depth - 1)
    return f"({left} {operator} {right})"


def test_terms_and_columns_are_counted_as_patsy_counts_them(monkeypatch):
    rng = np.random.default_rng(0)
    rows = {name: np.resize(list("pqrs")[:n], 4) for name, n in LEVELS.items()}
    rows = pd.DataFrame({**rows, "x": np.arange(4.0), "z": np.arange(4.0)})
    for formula in (random_formula(rng) for _ in range(60)):
        info = patsy.dmatrix(formula, rows).design_info
        assert len(size._terms(parse_formula(formula).args[-1], {})) == len(info.terms) - 1
        names = [[factor.name() for factor in term.factors] for term in info.terms]
        terms = [[size.FactorSize(x, LEVELS.get(x, 2) - 1, x in LEVELS) for x in t] for t in names]
        monkeypatch.setattr(size, "MAX_COEFFICIENTS", len(info.column_names))
        size.refuse_many_columns(terms)
        monkeypatch.setattr(size, "MAX_COEFFICIENTS", len(info.column_names) - 1)
        with pytest.raises(mrt.DataError, match="would have more than"):
            size.refuse_many_columns(terms)


@pytest.mark.parametrize(
    "terms",
    [
        "*".join(NAMES[:12]),
        "*".join(NAMES),
        f"({'+'.join(NAMES)})**4",
        ":".join(f"C({x} > 0)" for x in NAMES[:12]),
        ":".join(f"C({x} > 0, Sum)" for x in NAMES),
        " + ".join(":".join(f"C({x} > 0)" for x in NAMES[i : i + 9]) for i in range(0, 36, 9)),
    ],
    ids=range(6),
)
def test_a_huge_formula_is_refused_unexpanded(data, terms, monkeypatch):
    expand = patsy.ModelDesc.from_formula

    def expand_sums(tree):
        assert "*" not in tree.origin.code
        return expand(tree)

    monkeypatch.setattr(patsy.ModelDesc, "from_formula", expand_sums)
    monkeypatch.setattr(matrix, "_coding", None)
    data[NAMES] = np.random.default_rng(0).normal(size=(len(data), len(NAMES)))
    with pytest.raises(mrt.DataError, match="more than 1,000 coefficients.*cross fewer terms"):
        build(data, f"Y ~ {terms}")


@pytest.mark.parametrize(
    "term",
    [
        f"I({'+'.join(['day'] * 3000)})",
        f"I({'-' * 7000}day)",
        f"I(day{'.abs()' * 1500})",
        f"{'I(' * 300}day{')' * 300}",
        "+".join(["day"] * 3000),
    ],
    ids=range(5),
)
def test_an_expression_too_deep_to_parse_is_a_data_error(data, term):
    with pytest.raises(mrt.DataError, match="formula"):
        build(data, f"Y ~ {term}")
