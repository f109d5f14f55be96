"""What R's formulas write, and how it is spelt here."""

from __future__ import annotations

import ast
import re
from contextlib import suppress
from typing import Any

from mrtbinary.errors import DataError

_IN_NUMPY = {"log", "log2", "log10", "log1p", "exp", "sqrt", "sin", "cos", "floor"}


def refuse_r_syntax(formula: str, role: str) -> None:
    """Refuse what is not Python at all: backticks, packages and ``as.``."""
    unquoted = re.sub(r"(`[^`]*`)|'[^']*'|\"[^\"]*\"", lambda found: found[1] or "", formula)
    if found := re.search("`([^`]*)`", unquoted):
        spelling = f"Q({found[1]!r})"
    elif found := re.search(r"\bas\.(factor|character|numeric|integer)\(([^()]*)\)", unquoted):
        labels = found[1] in ("factor", "character")
        spelling = f"C({found[2]})" if labels else f"I({found[2]}.astype(float))"
    elif found := re.search(r"\b\w+::(\w+\([^()]*\))", unquoted):
        spelling = found[1]
        with suppress(SyntaxError):
            spelling = spelling_of(ast.parse(spelling, mode="eval").body) or spelling
    else:
        return
    raise DataError(f"{role}: {found[0]} is R's spelling. Write {spelling}.")


def spelling_of(call: Any) -> str | None:
    """What to write for a call to one of R's functions, if it is one."""
    name, arguments = call.func.id, [ast.unparse(argument) for argument in call.args]
    keywords = {keyword.arg: ast.unparse(keyword.value) for keyword in call.keywords}
    if not arguments:
        return None
    x = re.sub(r"^factor\((.*)\)$", r"\1", arguments[0])

    def second(keyword: str, default: str) -> str:
        return keywords.get(keyword, arguments[1] if len(arguments) > 1 else default)

    if name == "factor":
        return f"C({x})"
    if name == "relevel":
        return f"C({x}, Treatment({second('ref', '...')}))"
    if name == "ns":  # cr counts the intercept among its df, and ns does not
        df = second("df", "3")
        return f"cr({x}, df={int(df) + 1 if df.isdecimal() else f'{df} + 1'})"
    if name == "poly":
        degree = second("degree", "2")
        powers = range(2, min(int(degree), 20) + 1) if degree.isdecimal() else [2]
        base = x if x.isidentifier() else f"({x})"
        return " + ".join([x, *(f"I({base}**{power})" for power in powers)])
    if name == "ifelse":
        return f"np.where({', '.join(arguments)})"
    return f"np.{ast.unparse(call)}" if name in _IN_NUMPY else None
