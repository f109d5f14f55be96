"""The ticks of an axis of effects. This module needs matplotlib, so import it only to draw."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from matplotlib import ticker

LEAST_GAP = 22  # points between the ticks of a horizontal axis, so that their labels stay apart


class RatioLocator(ticker.Locator):
    """Round ratios on a log axis, 1 among them, for whatever limits and length it has by then."""

    def __call__(self) -> Sequence[float]:
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        most = 8.0
        if axis.axis_name == "x":
            most = min(most, max(axis.axes.bbox.width * 72 / axis.axes.figure.dpi / LEAST_GAP, 3))
        if high / low < 3:
            steps = ticker.MaxNLocator(int(0.85 * most + 0.2), steps=[1, 2, 2.5, 5, 10])
            return [x for x in steps.tick_values(low, high) if x > 0]
        doublings = [2.0**power for power in range(-3, 7)] if low > 0.1 and high < 100 else []
        finest_first = [
            ticker.LogLocator(subs=(1, 1.5, 2, 3, 5, 7), numticks=99).tick_values(low, high),
            doublings or ticker.LogLocator(subs=(1, 2, 5), numticks=99).tick_values(low, high),
            doublings[1::2],
        ]
        for candidates in finest_first:
            if 2 <= len(ticks := [x for x in candidates if low <= x <= high]) <= most:
                return ticks
        decades = range(1, 700)  # every one, every other, and so on
        each = ([10.0**p for p in range(-300, 300) if p % step == 0] for step in decades)
        inside = ([x for x in powers if low <= x <= high] for powers in each)
        return next(ticks for ticks in inside if len(ticks) <= most)


def as_ratio(value: float, _: object) -> str:
    return f"{value:.6g}"


def as_points(value: float, _: object) -> str:
    """A proportion in percentage points."""
    return f"{round(100 * value, 9) + 0.0:g}"
