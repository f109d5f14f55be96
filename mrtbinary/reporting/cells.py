"""What a cell of a report holds: a formatted number, or text with the data's names in it.

Pickled reports name this module's classes, so they must not move.
"""

from __future__ import annotations

import math
from typing import Any


class Named(str):
    """Text that holds terms or columns of the data. ``Report.rename`` changes only such text."""

    names: tuple[str, ...]


def named(text: str, *names: str) -> Named:
    """Mark the names within a text; or, if none is given, the whole text as one name."""
    marked = Named(text)
    marked.names = tuple(map(str, names or [text]))
    return marked


class Number(str):
    """A formatted number, whose hyphens are minus signs."""


def number(value: float, std_err: float, least: int, ratio: bool = False) -> Number:
    """With at least ``least`` decimals, and enough to show two digits of the standard error."""
    decimals = max(least, 1 - math.floor(math.log10(std_err))) if 0 < std_err < math.inf else least
    if abs(value) >= 1e6 or (decimals > 7 and not (ratio and value > 0.5)):
        return Number(f"{value:.2e}")
    return Number(f"{value:.{min(decimals, 15)}f}")


def p_value(value: float) -> Number:
    return Number("<0.001" if value < 0.001 else f"{value:.3f}")


def with_interval(row: Any, ratio: bool) -> Number:
    """An effect and its interval, as in 1.15 (1.08, 1.23)."""
    estimate, low, high = (
        number(x, row.std_err, 2, ratio) for x in (row.estimate, row.ci_lower, row.ci_upper)
    )
    return Number(f"{estimate} ({low}, {high})")


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"
