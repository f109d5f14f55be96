"""Telling rows that end early, as after an unanswered prompt, from rows that are damaged."""

from __future__ import annotations

import re
from collections import Counter
from typing import Literal

from mrtbinary.io.overrides import Overrides
from mrtbinary.io.table import Rows, count_numerals
from mrtbinary.io.values import MISSING_NUMBERS
from mrtbinary.preparation.columns.messages import show

_DATE_OR_TIME = re.compile(r"\d+[-/:.]\d")


def _kind(cell: str) -> Literal["number", "date", "code", "word"]:
    if count_numerals([cell]):
        return "number"
    if _DATE_OR_TIME.match(cell):
        return "date"
    return "code" if any(map(str.isdecimal, cell)) else "word"


def _cells_of_another_kind(cells: set[str], usual: set[str]) -> set[str]:
    """The cells that are of another kind than any that their column has in the full rows."""
    if usual == {"0", "1"}:
        return cells - usual
    if not usual or cells <= usual:
        return set()
    kinds = set(map(_kind, usual))
    if "word" in kinds:  # free text may hold a digit
        kinds.add("code")
    return {cell for cell in cells - usual if _kind(cell) not in kinds}


def shifted_rows(short: Rows, full: Rows, names: list[str], overrides: Overrides) -> dict[int, str]:
    """The short rows whose cells do not suit their columns, each with the evidence in words."""
    signs = {i: "It holds no separator" for i, row in short.items() if len(row) == 1}
    remaining = short
    for j, name in enumerate(names):
        if not (remaining := {i: row for i, row in remaining.items() if len(row) > j}):
            break
        missing = {"", *MISSING_NUMBERS, *overrides.missing_codes(name.strip())}
        cells = {i: row[j].strip() for i, row in remaining.items()}
        usual = {row[j].strip() for row in full.values()}
        strangers = _cells_of_another_kind(set(cells.values()) - missing, usual - missing)
        for i in (i for i, cell in cells.items() if cell in strangers and i not in signs):
            signs[i] = (
                f"Its cells may have shifted, since {show(cells[i])} is unlike the rest of column "
                f"{name!r} (if it means a missing value, pass it in na_values)"
            )
    return signs


def is_note(row: list[str], full: Rows) -> bool:
    """Whether a short row has no digit, and no cell that a full row has in the same column."""
    if re.search(r"\d", "".join(row)):
        return False
    return not any(cell and cell == x[j] for x in full.values() for j, cell in enumerate(row))


def lone_endings(
    short: Rows, full: Rows, width: int, last: int, ends_in_break: bool
) -> dict[int, str]:
    """The short rows that end as an accident would leave them, each with the evidence in words.

    ``last`` is the place of the file's last row, and ``ends_in_break`` whether that line is ended.
    """
    lengths = Counter(map(len, short.values()))
    signs = {
        i: "No other row lacks just one field, so it may have lost a separator"
        for i, row in short.items()
        if len(row) == width - 1 and lengths[width - 1] == 1
    }
    if row := short.get(last):
        j = len(row) - 1
        # A status such as "missed" ends other rows too, and no cut of a full row could leave it.
        is_shared = sum(x[j:] == row[j:] for x in short.values()) > 1
        is_status = is_shared and not any(x[j].startswith(row[j]) for x in full.values())
        if lengths[len(row)] == 1 or not (ends_in_break or is_status):
            signs[last] = "It is the last row, so the file may have been cut off"
    return signs
