"""Doubts: what the data holds against an answer, as records that stay with the fit.

Pickles name this module's ``Doubt``, so it must not move.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Literal

from mrtbinary.errors import warn

Threat = Literal["bias", "interval", "none"]

# Every code, with the few words that a figure has room for. docs/messages.md lists them too.
CODES = {
    "after-treatment": "a covariate differs between the arms beyond chance",
    "always-yes": "the outcome is always yes in one arm",
    "available-share": "missing data changes the share of available decision points",
    "bare-dates": "decision points with no time of day were put at midnight",
    "cluster-key": "each participant is a cluster",
    "controls-identify": "the controls tell single participants apart",
    "few-participants": "a few participants carry most of the variation",
    "formula-power": "the model lacks a curve that was intended",
    "gee-moderator": "the GEE lacks a moderator among its controls",
    "ids-as-rows": "the wrong decision points may have been excluded",
    "impossible-shift": "the shift assumed of the missing outcomes is impossible",
    "incomplete-days": "the slots are not one daily schedule, so windows were lost",
    "low-response": "the outcome is nearly always missing in some situations",
    "mediator-overlap": "some mediator values hardly occur under treatment",
    "mediator-shape": "the model lacks a curve between the mediator and the outcome",
    "night-slots": "times after midnight may be on the wrong day",
    "numerator-prob": "the analysis's weights depend on more than the moderators",
    "per-participant": "participants' values may have gone to the wrong rows",
    "pooled-data": "the pooled fits may not be imputations of one analysis",
    "rand-prob": "treatments were not given with their stated probability",
    "response-moderator": "the correction for missing outcomes lacks a moderator",
    "response-rand-prob": "the correction for missing outcomes lacks the treatment's probability",
    "short-follow-up": "the follow-up is too short for the outcome's window",
    "spelling": "an id or a label is spelt two ways",
    "thin-cell": "a control has a level with too little data",
    "time-text": "some times may have been misread",
    "time-unit": "some times lie in impossible years",
    "treated-unavailable": "treatments are recorded at unavailable times",
    "twelve-hour": "times of day may be in the wrong order",
    "unequal-loss": "the arms lost decision points unequally",
    "unused-policy": "the stated policy for later treatments was not applied",
    "weight-scale": "the window's weights do not average 1",
    "window-weights": "the window's weights leave few rows",
}
ASSUMPTION = "assumption"  # stands in place of a code; see ``assumption``

_RECORDED: ContextVar[list[Doubt] | None] = ContextVar("recorded", default=None)


@dataclass(frozen=True)
class Doubt:
    """Something in the data that casts doubt on an answer. ``str`` gives the warning's text.

    Attributes
    ----------
    code : str
        A word that stays the same between releases, and that ``accept`` takes.
    finding, remedy : str
        What was seen, as reports print it; and what to do.
    threat : {"bias", "interval", "none"}
        What may be wrong: the effect, its interval, or neither.
    names : tuple of str
        The columns or terms that it is about.

    Examples
    --------
    >>> import warnings
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated, with a probability of 0.5
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.3}
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore")
    ...     model = mrt.EMEE.from_formula("logged ~ 1", data, **trial)
    >>> [(doubt.code, doubt.threat) for doubt in model.doubts]
    [('rand-prob', 'bias')]
    """

    code: str
    finding: str
    remedy: str
    threat: Threat
    names: tuple[str, ...] = ()
    _example: str = field(default="", compare=False, repr=False)  # the only part that names an id

    def __str__(self) -> str:
        return " ".join(filter(None, [self.finding, self.remedy, self._example]))


def doubt(
    code: str,
    finding: str,
    remedy: str,
    *,
    threat: Threat,
    names: Iterable[str] = (),
    example: str = "",
) -> None:
    """Warn of a doubt, and record it with the model that is being built or fitted, if any.

    A sentence that names a participant goes in ``example``, which ``remove_data`` drops.
    """
    raise_doubt(Doubt(code, finding, remedy, threat, tuple(map(str, names)), example))


def assumption(words: str, names: Iterable[str]) -> Doubt:
    """Something that the analyst chose to assume, in the form in which reports carry doubts.

    Every table and figure of the fit states it. It is never warned of, nor among ``doubts``.
    """
    return Doubt(ASSUMPTION, words, "", "none", tuple(names))


def raise_doubt(found: Doubt) -> None:
    if (recorded := _RECORDED.get()) is not None:
        if found in recorded:
            return
        recorded.append(found)
    warn(str(found))


@contextmanager
def recording() -> Iterator[list[Doubt]]:
    """Keep this thread's doubts in a list, as well as warning of them."""
    recorded: list[Doubt] = []
    token = _RECORDED.set(recorded)
    try:
        yield recorded
    finally:
        _RECORDED.reset(token)


def merged(each: Iterable[Iterable[Doubt]]) -> tuple[Doubt, ...]:
    """The doubts of several partitions or imputations, without a later one's repeats."""
    kept: list[Doubt] = []
    for doubts in each:
        seen = {(found.code, found.threat, found.names) for found in kept}
        kept += [found for found in doubts if (found.code, found.threat, found.names) not in seen]
    return tuple(kept)


def without_examples(doubts: Iterable[Doubt]) -> tuple[Doubt, ...]:
    return tuple(replace(found, _example="") for found in doubts)
