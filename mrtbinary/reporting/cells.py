"""What a cell of a report holds: a formatted number, or text with the data's names in it.

Pickled reports name this module's classes, so they must not move.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any


class Named(str):
    """Text that holds terms or columns of the data. ``Report.rename`` changes only such text."""

    names: tuple[str, ...]
    parts: tuple[str, ...] = ()  # if it was joined from these, each is renamed on its own
    alias: str = ""  # a name that it does not print, and under which it is renamed whole


def named(text: str, *names: str) -> Named:
    """Mark the names within a text; or, if none is given, the whole text as one name."""
    marked = Named(text)
    marked.names = tuple(map(str, names or [text]))
    return marked


def joined(*parts: str, by: str = "") -> Named:
    """Join texts that may hold names, so that no plain word beside one is mistaken for it."""
    marked = named(by.join(parts))
    marked.parts = tuple(piece for part in parts for piece in (by, part))[1:]
    return marked


def aliased(text: str, alias: str) -> Named:
    marked = joined(text)
    marked.alias = alias
    return marked


def moderator_value(value: object) -> str:
    if isinstance(value, float):
        return f"{value + 0.0:.4g}" if abs(value) < 1e4 else f"{value:.0f}"
    return str(value)


def _distinct_values(values: Sequence[object]) -> list[str]:
    """The values as text, with more digits if the usual four would blur two together."""
    shown = list(map(moderator_value, values))
    numbers = sorted({x for x in values if isinstance(x, int | float) and math.isfinite(x)})
    gap = min((high - low for low, high in itertools.pairwise(numbers)), default=math.inf)
    if any(abs(float(moderator_value(x)) - x) > gap / 10 for x in numbers if isinstance(x, float)):
        places = decimals(gap, 0)
        pairs = zip(values, shown, strict=True)
        shown = [f"{x:.{places}f}" if isinstance(x, float) else text for x, text in pairs]
    if len(set(shown)) < len(set(map(repr, values))):  # such as the number 1 and the text "1"
        return list(map(repr, values))
    return shown


def shown_values(rows: Sequence[Mapping[str, object]]) -> list[dict[str, str]]:
    """Each row's values as text, without rounding error unless that alone tells two rows apart."""

    def rounded(values: list[object]) -> list[object]:
        size = max((abs(x) for x in values if isinstance(x, float) and math.isfinite(x)), default=0)
        return [round(x, decimals(size, -99) + 10) if isinstance(x, float) else x for x in values]

    exact = {name: [row[name] for row in rows] for name in (rows[0] if rows else ())}
    columns = {name: _distinct_values(rounded(values)) for name, values in exact.items()}
    if len(set(zip(*columns.values(), strict=True))) < len(rows):
        columns = {name: _distinct_values(values) for name, values in exact.items()}
    return [{name: texts[j] for name, texts in columns.items()} for j in range(len(rows))]


def level_names(rows: Sequence[Mapping[str, object]], heading: str = "") -> list[list[Named]]:
    """For each row, "column = value" for each of its moderators, to be renamed as column=value.

    Text stands alone under a ``heading`` that names its column, if that is the only one.
    """
    names: list[list[Named]] = [[] for _ in rows]
    texts = shown_values(rows)
    for column in rows[0] if rows else ():
        in_heading = re.search(rf"(?<!\w){re.escape(column)}(?!\w)", heading, re.IGNORECASE)
        for found, row, text in zip(names, rows, texts, strict=True):
            value, shown = row[column], text[column]
            if not isinstance(value, str):
                words = joined(named(column), " = ", shown.removesuffix(" 00:00:00"))
            elif in_heading and len(rows[0]) == 1:
                words = named(shown)
            else:
                words = joined(named(column), " = ", named(shown))
            found.append(aliased(words, f"{column}={shown}"))
    return names


class Number(str):
    """A formatted number, whose hyphens are minus signs."""


def fixed(value: float, places: int, separator: str = "") -> Number:
    """A number with this many decimals, and no minus sign if it rounds to zero."""
    return Number(f"{round(float(value), places) + 0.0:{separator}.{places}f}")


def decimals(std_err: float, least: int) -> int:
    """The decimals to print: at least ``least``, and two digits of the standard error."""
    return max(least, 1 - math.floor(math.log10(std_err))) if 0 < std_err < math.inf else least


def number(value: float, std_err: float, least: int, ratio: bool = False) -> Number:
    places = decimals(std_err, least)
    if abs(value) >= 1e6 or (places > 7 and not (ratio and value > 0.5)):
        return Number(f"{value:.2e}")
    return fixed(value, min(places, 15))


def p_value(value: float) -> Number:
    return Number("" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}")


def with_interval(row: Any, ratio: bool) -> Number:
    """An effect and its interval, as in 1.15 (1.08, 1.23)."""
    estimate, low, high = (
        number(x, row.std_err, 2, ratio) for x in (row.estimate, row.ci_lower, row.ci_upper)
    )
    return Number(f"{estimate} ({low}, {high})")


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"
