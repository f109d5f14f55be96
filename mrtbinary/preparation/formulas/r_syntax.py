"""What R's formulas write, and how it is spelt here."""

from __future__ import annotations

import ast
import re
from contextlib import suppress

from mrtbinary.errors import DataError

_IN_NUMPY = {"log", "log2", "log10", "log1p", "exp", "sqrt", "sin", "cos", "floor"}
# lme4's (day || site), and its (1 + flag | site), of which patsy keeps only a valid flag | site.
_RANDOM_SLOPE = re.compile(r"[^()~+]*\|\|[^()+]*|(?<=[~+])\s*\(\s*-?[01]\s*\+[^()|]*\|[^()]*\)")


def random_effect_error(term: str, role: str) -> DataError:
    """The error for a bar that Python would read as a bitwise OR."""
    return DataError(
        f"{role}: {term.strip()!r} looks like a random effect, and these models have none. Remove "
        "it: standard errors already allow for each participant's repeated rows, and clusters= "
        "does the same for a larger unit, such as a site. For a logical OR, write "
        "I((a == 1) | (b == 1))."
    )


def offset_error(call: ast.Call, role: str) -> DataError:
    """The error for R's ``offset(log(exposure))``, with the term to write in its place."""
    exposure = call.args[0]
    term = spelling_of(exposure) or ast.unparse(exposure)
    term = term if isinstance(exposure, ast.Call | ast.Name) else f"I({term})"
    return DataError(
        f"{role}: there is no offset(). A log exposure goes among the controls, as an ordinary "
        f"term on the right of formula. Write {term}."
    )


def refuse_r_syntax(formula: str, role: str) -> None:
    """Refuse what only R could mean: random slopes, backticks, packages and ``as.``."""
    unquoted = re.sub(r"(`[^`]*`)|'[^']*'|\"[^\"]*\"", lambda found: found[1] or "", formula)
    if found := re.search("`([^`]*)`", unquoted):
        spelling = f"Q({found[1]!r})"
    elif "|" in unquoted and (found := _RANDOM_SLOPE.search(f"~{unquoted}")):
        raise random_effect_error(found[0], role)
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


def spelling_of(call: ast.expr) -> str | None:
    """What to write for a call to one of R's functions, if it is one."""
    if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
        return None
    name, arguments = call.func.id, [ast.unparse(argument) for argument in call.args]
    keywords = {keyword.arg: ast.unparse(keyword.value) for keyword in call.keywords}
    if not arguments:
        return None
    x = re.sub(r"^factor\((.*)\)$", r"\1", arguments[0])

    def second(keyword: str, default: str) -> str:
        return keywords.get(keyword, arguments[1] if len(arguments) > 1 else default)

    if name == "factor":
        return f"C({x})"
    if name == "cluster":
        return f"clusters={x!r} as an argument, outside the formula"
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
