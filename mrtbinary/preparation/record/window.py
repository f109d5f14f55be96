"""How a fit's window weights were made."""

from __future__ import annotations

from dataclasses import dataclass, field

from mrtbinary.preparation.timing.datetimes import duration_in_words


@dataclass(frozen=True)
class Window:
    """An outcome's window, and the excursion's policy within it.

    At most one of the three lengths is set. Supplied weights may come with none.
    """

    decision_points: int | None = None
    microseconds: int | None = None
    until: str | None = None  # the column of end times; "" if it has no name
    # The chance of treatment after the first decision point, or its column; "" if it has no name.
    policy: float | str = 0.0
    per_decision: bool = False  # whether W stops at the window's first event
    supplied: bool = False  # whether the user made W
    column: str | None = field(default=None, compare=False)  # of supplied weights, if known

    def phrases(self, reference: str) -> list[str]:
        """The window in words. ``reference`` names the arm that the default excursion gives."""
        length = self._length()
        if self.supplied:
            return [f"weights supplied for {length}" if length else "weights supplied"]
        if isinstance(self.policy, str):
            after = f"treatment by {self.policy or 'the given policy'}"
        else:
            after = f"treatment with probability {self.policy:g}" if self.policy else reference
        first = "the first" if self.decision_points else "the first decision point"
        return [length, f"{after} after {first}", *["per-decision weights"] * self.per_decision]

    def _length(self) -> str:
        if self.microseconds is not None:
            return duration_in_words(self.microseconds)
        if self.until is not None:
            return f"the time until {self.until or 'the given end'}"
        return f"{self.decision_points} decision points" if self.decision_points else ""
