"""How doubts are worded in a summary, under a table and at the foot of a figure."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from mrtbinary.doubts import ASSUMPTION, CODES, Doubt
from mrtbinary.reporting.cells import joined, named

# The doubts of each fit in a report, by the fit's name. A report of one fit names it "".
FitDoubts = Mapping[str, Sequence[Doubt]]

_AT_STAKE = {"bias": "the effect may be biased", "interval": "intervals and p-values may be wrong"}


def _quoted(labels: Iterable[str]) -> str:
    return ", ".join(f"'{label}'" for label in dict.fromkeys(labels))


def _caution(labels: Sequence[str], threat: str) -> str:
    whose = f" for {_quoted(labels)}" if labels else ""
    return f"Caution{whose}: {_AT_STAKE[threat]}"


def _fits_of_each(doubts: FitDoubts) -> dict[Doubt, list[str]]:
    """Each doubt once, with the names of the fits that have it."""
    fits: dict[Doubt, list[str]] = {doubt: [] for found in doubts.values() for doubt in found}
    for label, found in doubts.items():
        for doubt in found if label != "" else ():
            fits[doubt].append(str(label))
    return fits


def _assumed(doubts: FitDoubts) -> list[str]:
    """A sentence for each assumption that the analyst chose, with the fits that make it."""
    sentences: list[str] = []
    for found, labels in _fits_of_each(doubts).items():
        if found.code == ASSUMPTION:
            start = named(f"Assumed for {_quoted(labels)}: ", *labels) if labels else "Assumed: "
            sentences.append(joined(start, named(found.finding, *found.names)))
    return sentences


def caution_notes(doubts: FitDoubts, remedies: bool = False) -> list[str]:
    """The findings that threaten the effect or its intervals; or every doubt, with its remedy."""
    notes = []
    for doubt, labels in _fits_of_each(doubts).items():
        text = str(doubt) if remedies else doubt.finding
        if doubt.threat != "none":
            text = f"{_caution(labels, doubt.threat)}. {text}"
        if doubt.threat != "none" or remedies:
            # Unquoted, a name such as "a" may be a mere word, which rename must leave.
            names = [*labels, *(x for x in doubt.names if repr(x) in text or f"{x} = " in text)]
            notes.append(named(text, *names) if names else text)
    return notes + _assumed(doubts)


def caution_line(doubts: FitDoubts) -> str | None:
    """The words at a figure's foot, if it needs any: doubts of bias, and then assumptions."""
    parts = [*filter(None, [_line_of_bias(doubts)]), *_assumed(doubts)]
    return joined(*parts, by=" ") if parts else None


def _line_of_bias(doubts: FitDoubts) -> str | None:
    """One line on the doubts that threaten bias, if any do, with fits' names marked to rename."""
    fits: dict[str, list[str]] = {}
    for doubt, labels in _fits_of_each(doubts).items():
        if doubt.threat == "bias":
            fits.setdefault(CODES.get(doubt.code, doubt.finding), []).extend(labels)
    if not fits:
        return None
    labels = [label for found in fits.values() for label in found]
    reasons = [x if {*fits[x]} == {*labels} else f"{x} ({_quoted(fits[x])})" for x in fits]
    more = ", among other reasons" if len(reasons) > 2 else ""
    line = f"{_caution(labels, 'bias')}, as {', and '.join(reasons[:2])}{more}."
    return named(line, *labels) if labels else line
