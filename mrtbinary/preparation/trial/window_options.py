"""The keywords that describe an outcome's window."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd
from pandas.api.types import is_list_like

from mrtbinary.doubts import doubt
from mrtbinary.errors import DataError, check_count
from mrtbinary.preparation.columns.keys import key_names
from mrtbinary.preparation.timing.datetimes import as_duration, microseconds
from mrtbinary.type_hints import Duration, Key, PerRow


def _checked_delta(delta: int | Duration | PerRow) -> int | Duration | PerRow:
    if (duration := as_duration(delta)) is not None:
        if microseconds(duration) <= 0:
            raise DataError(f'delta={delta!r} has no length ahead. Pass a duration such as "12h".')
        return duration
    return delta if isinstance(delta, str) or is_list_like(delta) else check_count("delta", delta)


@dataclass(frozen=True, kw_only=True)
class WindowOptions:
    """The part of ``Options`` that concerns time. The models' docstrings explain each keyword."""

    time: Key | None = None
    delta: int | Duration | PerRow = 1  # once checked: a count, a Timedelta, or end times
    excursion_policy: float | PerRow | None = None
    event: PerRow | None = None
    excursion_weights: PerRow | None = None

    def check_window(self, several_arms: bool, outcome_is_known_event: bool) -> None:
        object.__setattr__(self, "delta", _checked_delta(self.delta))
        shaping = [n for n in ("excursion_policy", "event") if getattr(self, n) is not None]
        if self.excursion_weights is not None and shaping:
            raise DataError(
                f"excursion_weights replaces the weights that {shaping[0]} would shape. Pass one."
            )
        if shaping == ["excursion_policy"] and not self.has_window:
            doubt(
                "unused-policy",
                "excursion_policy shapes an outcome window, and does nothing with delta=1. Later "
                "treatments are as in the trial, and not as in that policy.",
                "If the outcome spans later decision points, pass their number as delta.",
                threat="bias",
            )
        if self.event is not None and not outcome_is_known_event:
            raise DataError(
                "event is for a binary outcome that is known from the events, and so never a count "
                "or missing. Leave event out."
            )
        if self.computes_windows and self.time is None:
            raise DataError(
                "A window needs time=, the column that numbers or times the decision points."
            )
        policy = self.excursion_policy
        if several_arms and (is_list_like(policy) or policy not in (None, 0)):
            raise DataError(
                "excursion_policy is for two arms. With several, the excursion gives the "
                "reference arm; for another, pass your own excursion_weights."
            )

    @property
    def in_clock_time(self) -> bool:
        return not isinstance(self.delta, int)

    @property
    def has_window(self) -> bool:
        """Whether an outcome may span later decision points."""
        return not isinstance(self.delta, int) or self.delta > 1

    @property
    def computes_windows(self) -> bool:
        """Whether windows must be built, to weight the rows or to check ``event``.

        With delta=1 every weight is 1, but an event is still checked against the outcome.
        """
        return self.excursion_weights is None and (self.has_window or self.event is not None)

    @property
    def per_decision(self) -> bool:
        """Whether a window's weight stops at its first event, and so depends on the outcome."""
        return self.event is not None and self.has_window

    @property
    def needs_clock(self) -> bool:
        """Whether the spacing of ``time`` must be learned from all the partitions first."""
        counts = self.computes_windows and not self.in_clock_time
        return counts or isinstance(self.time, list | tuple | pd.DataFrame)

    def name(self, keyword: str) -> str | None:
        """The column's name, where the argument has one."""
        return ", ".join(map(str, key_names(getattr(self, keyword)))) or None
