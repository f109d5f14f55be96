"""How doubts are worded in a summary, under a table and at the foot of a figure."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from mrtbinary.doubts import CODES, Doubt
from mrtbinary.reporting.cells import named

# The doubts of each fit in a report, by the fit's name. A report of one fit names it "".
FitDoubts = Mapping[str, Sequence[Doubt]]

_AT_STAKE = {"bias": "the effect may be biased", "interval": "intervals and p-values may be wrong"}


def _marked(text: str, doubt: Doubt, labels: Iterable[str] = ()) -> str:
    """With its names marked for ``rename``. Unquoted, a name such as "a" may be a mere word."""
    names = [*labels, *(x for x in doubt.names if repr(x) in text or f"{x} = " in text)]
    return named(text, *names) if names else text


def _caution(labels: Iterable[str]) -> str:
    fits = ", ".join(f"'{label}'" for label in dict.fromkeys(labels))
    return f"Caution for {fits}" if fits else "Caution"


def _fits_of_each(doubts: FitDoubts) -> dict[Doubt, list[str]]:
    """Each doubt once, with the names of the fits that have it."""
    fits: dict[Doubt, list[str]] = {doubt: [] for found in doubts.values() for doubt in found}
    for label, found in doubts.items():
        for doubt in found if label != "" else ():
            fits[doubt].append(str(label))
    return fits


def caution_notes(doubts: FitDoubts, remedies: bool = False) -> list[str]:
    """The findings that threaten the effect or its intervals; or every doubt, with its remedy."""
    notes = []
    for doubt, labels in _fits_of_each(doubts).items():
        text = str(doubt) if remedies else doubt.finding
        if doubt.threat != "none":
            text = f"{_caution(labels)}: {_AT_STAKE[doubt.threat]}. {text}"
        if doubt.threat != "none" or remedies:
            notes.append(_marked(text, doubt, labels))
    return notes


def accepted_notes(codes: Sequence[str]) -> list[str]:
    return [f"Doubts that the analyst looked into and accepted: {', '.join(codes)}."] * bool(codes)


def caution_line(doubts: FitDoubts) -> str | None:
    """One line for a figure, if any doubt threatens bias. The fits' names are marked."""
    biased = {x: labels for x, labels in _fits_of_each(doubts).items() if x.threat == "bias"}
    if not biased:
        return None
    labels = [label for found in biased.values() for label in found]
    first, *others = dict.fromkeys(CODES.get(x.code, x.finding.rstrip(".")) for x in biased)
    more = f" (and {len(others)} more; see the summary)" if others else ""
    line = f"{_caution(labels)}: {_AT_STAKE['bias']}, as {first}{more}."
    return named(line, *labels) if labels else line
