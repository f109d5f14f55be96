"""Parsing formulas into terms, and finding which columns each expression reads."""

from __future__ import annotations

import ast
import builtins
import re
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from keyword import iskeyword
from tokenize import TokenError

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.column import no_such_column
from mrtbinary.preparation.formulas.r_syntax import (
    offset_error,
    random_effect_error,
    refuse_r_syntax,
    spelling_of,
)
from mrtbinary.preparation.formulas.size import refuse_many_terms

# An expression that passes a column through one of these has dealt with its missing values.
_HANDLES_MISSING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}


@dataclass(frozen=True)
class Expression:
    """One factor of a formula, such as ``day`` or ``bs(day, df=4)``."""

    name: str
    code: str  # with ``columns[j]`` written as ``_j``, so that no column can hide a function
    columns: tuple[str, ...]
    required: tuple[str, ...]  # the columns that must not be missing
    caller_names: tuple[str, ...] = ()

    @classmethod
    def of(cls, column: str) -> Expression:
        """The expression that is just this column."""
        return cls(column, "_0", (column,), (column,))

    @property
    def bare(self) -> bool:
        """Whether it is a column and nothing more."""
        return self.code == "_0"

    @property
    def reads_labels(self) -> bool:
        """Whether it is ``C(column)``, with or without a contrast."""
        return self.code[:5] in ("C(_0)", "C(_0,")

    @property
    def is_bare_or(self) -> bool:
        """Whether it is ``a | b`` with no ``I()`` around it, as a random effect would be."""
        root = ast.parse(self.code, mode="eval").body if "|" in self.code else None
        return isinstance(root, ast.BinOp) and isinstance(root.op, ast.BitOr)

    @property
    def sums_to_one(self) -> bool:
        """Whether it is a spline whose columns sum to 1, and so span the intercept."""
        if self.code[:3] not in ("cr(", "cc(") or self.code[:2] in self.caller_names:
            return False
        return isinstance(ast.parse(self.code, mode="eval").body, ast.Call) and (
            "constraints" not in self.code
        )


FormulaTerm = tuple[Expression, ...]  # an interaction; the intercept is ()


@dataclass
class Scope:
    """Where a formula's names come from: the data first, then the caller."""

    frame: pd.DataFrame
    environment: patsy.EvalEnvironment
    caller_objects: dict[str, object] = field(default_factory=dict)
    per_row: dict[str, ArrayLike] = field(default_factory=dict)  # the caller's, read as columns

    def is_column(self, name: str) -> bool:
        """Whether the data has it, or the caller has an array of that name with a value per row."""
        if name in self.frame.columns or name in self.frame.index.names:
            return True
        value = self.environment.namespace.get(name)
        vector = isinstance(value, np.ndarray | list) and np.shape(value) == (len(self.frame),)
        if (vector or isinstance(value, pd.Series)) and len(value) >= len(self.frame) > 0:
            self.per_row[name] = value
        return name in self.per_row


class _Resolver(ast.NodeTransformer):
    """Rewrites an expression's columns as ``_0, _1, ...``, noting the names that it uses."""

    def __init__(self, scope: Scope, role: str) -> None:
        self.scope, self.role = scope, role
        self.columns: list[str] = []
        self.required: dict[str, None] = {}
        self.caller_names: dict[str, None] = {}
        self.missing_handlers = 0  # the enclosing calls, such as fillna, that handle gaps

    def column(self, name: str) -> ast.Name:
        """Note that the expression reads this column, and give the name that stands for it."""
        if name not in self.columns:
            self.columns.append(name)
        if not self.missing_handlers:
            self.required[name] = None
        return ast.Name(f"_{self.columns.index(name)}", ast.Load())

    def known(self, name: str) -> bool:
        """Whether the caller, patsy or Python defines it. The caller's object is kept."""
        namespace = self.scope.environment.namespace
        if name in namespace and namespace[name] is not getattr(patsy.builtins, name, self):
            self.caller_names[name] = None
            self.scope.caller_objects[name] = namespace[name]
        return name in namespace or name in patsy.builtins.__all__ or hasattr(builtins, name)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if self.scope.is_column(node.id):
            return self.column(node.id)
        if self.known(node.id):
            return node
        if node.id == "np":
            raise DataError(f"{self.role}: np is not defined. Add: import numpy as np")
        raise no_such_column(self.scope.frame, node.id, self.role, formula=True)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if (dotted := ast.unparse(node)) in self.scope.frame.columns:
            raise DataError(f"{self.role}: write the column {dotted!r} as Q({dotted!r}).")
        return self.generic_visit(node)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if isinstance(node.op, ast.BitXor) and isinstance(node.right, ast.Constant):
            raise DataError(
                f"{self.role}: in {ast.unparse(node)!r}, ^ is Python's exclusive or, not a power. "
                f"Write I({ast.unparse(node.left)}**{ast.unparse(node.right)})."
            )
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = node.func
        called = getattr(function, "attr", None) or getattr(function, "id", None)
        if called == "Q" and len(node.args) == 1:
            name = self.scope.environment.eval(ast.unparse(node.args[0]))
            if not self.scope.is_column(name):
                raise no_such_column(self.scope.frame, name, self.role, formula=True)
            return self.column(name)
        own_offset = callable(self.scope.environment.namespace.get("offset"))
        if ast.unparse(function) == "offset" and node.args and not own_offset:
            raise offset_error(node, self.role)
        self.missing_handlers += called in _HANDLES_MISSING
        if not isinstance(function, ast.Name):
            node.func = self.visit(function)
        elif function.id in patsy.builtins.__all__ and not callable(
            self.scope.environment.namespace.get(function.id)
        ):
            pass  # the caller's own variable named C or I does not hide patsy's function
        elif not self.known(function.id):
            remedy = "Define or import it where from_formula is called."
            if spelling := spelling_of(node):
                remedy = f"For R's {ast.unparse(node)}, write {spelling}."
            raise DataError(f"{self.role}: there is no function {function.id!r}. {remedy}")
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        self.missing_handlers -= called in _HANDLES_MISSING
        return node


def parse_expression(name: str, scope: Scope, role: str) -> Expression:
    """One factor's text, with its names resolved."""
    if name.isascii() and name.isidentifier() and not iskeyword(name) and scope.is_column(name):
        return Expression.of(name)
    resolver = _Resolver(scope, role)
    try:
        tree = resolver.visit(ast.parse(name, mode="eval"))
        code = ast.unparse(tree)
    except (RecursionError, MemoryError):  # Python's parser raises either
        raise DataError(
            f"{role}: the expression {name[:40]!r}... is too long or too deeply nested to read. "
            "Compute it as a column first."
        ) from None
    except (SyntaxError, NameError):
        raise DataError(
            f"{role}: {name!r} is not a Python expression. Write a column name that has spaces "
            "or symbols as Q('the name')."
        ) from None
    if not resolver.columns and isinstance(tree.body, ast.Name):
        raise no_such_column(scope.frame, name, role, formula=True)
    columns, required = tuple(resolver.columns), tuple(resolver.required)
    return Expression(name, code, columns, required, tuple(resolver.caller_names))


def _check_tree(node: ParseNode, role: str) -> None:
    """Refuse ``1 | site``, and warn of ``x**2`` and ``x*x``, which a formula reads as x alone.

    patsy's terms keep no trace of these, nor of the bar in ``(day - 1 | site)``.
    """
    if node.type == "PYTHON_EXPR" and re.match(r"[01]\s*\|", node.token.extra):
        raise random_effect_error(node.token.extra, role)
    texts = [arg.token.extra if arg.type == "PYTHON_EXPR" else None for arg in node.args]
    is_power = node.type == "**" and node.args[1].type == "NUMBER"
    is_square = node.type in ("*", ":") and texts[0] == texts[1]
    if (is_power or is_square) and texts[0]:
        power = f"{texts[0]}{'**' if is_power else '*'}{node.args[1].token.extra}"
        doubt(
            "formula-power",
            f"{role}: a formula reads {power} as the variable itself, so the model has no curve.",
            f"For a power, use I({power}).",
            threat="bias" if role != "formula" else "none",
            names=[texts[0]],
        )
    for child in node.args:
        _check_tree(child, role)


@lru_cache(maxsize=32)  # simulations and screenings repeat their formulas
def _parsed(formula: str) -> tuple[ParseNode, patsy.ModelDesc]:
    tree = parse_formula(formula)
    refuse_many_terms(tree)
    return tree, patsy.ModelDesc.from_formula(tree)


def parse_terms(
    formula: str, scope: Scope, role: str
) -> tuple[list[FormulaTerm], list[FormulaTerm]]:
    """The terms on the left and on the right of a formula."""
    if not isinstance(formula, str):
        raise DataError(f"{role} must be text such as 'y ~ day', not {type(formula).__name__}.")
    refuse_r_syntax(formula, role)
    try:
        tree, parsed = _parsed(formula)
    except (patsy.PatsyError, SyntaxError, TokenError) as error:
        raise DataError(f"{role} cannot be read. Correct it here: {error}") from None
    except AssertionError as error:  # patsy's answer to the newer token errors of Python 3.12
        if not isinstance(error.__context__, TokenError):
            raise
        raise DataError(f"{role} cannot be read. Correct it here: {error.__context__}") from None
    except RecursionError:
        raise DataError(
            f"{role} has more terms than patsy can read. Pass arrays instead."
        ) from None
    _check_tree(tree, role)
    expression = cache(partial(parse_expression, scope=scope, role=role))  # terms share factors
    left, right = (
        [tuple(expression(factor.name()) for factor in term.factors) for term in side]
        for side in (parsed.lhs_termlist, parsed.rhs_termlist)
    )
    return left, right


def parse_constraints(given: object, names: list[str]) -> tuple[Array, Array]:
    """The matrix R and values q of the hypothesis R theta = q, from any of statsmodels' forms."""
    if isinstance(given, pd.Series | pd.DataFrame) and set(given.keys()) <= set(names):
        table = pd.DataFrame(given).T if isinstance(given, pd.Series) else pd.DataFrame(given)
        given = table.reindex(columns=names, fill_value=0)
    try:
        parsed = patsy.DesignInfo(names).linear_constraint(given)
    except (patsy.PatsyError, ValueError) as error:
        raise DataError(
            f"The constraint cannot be read. Write it in the coefficients {names}: {error}"
        ) from None
    return parsed.coefs, parsed.constants[:, 0]
