"""What every figure of a fit shares: its axes, the user's words, and the line at its foot."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, cast

from mrtbinary.errors import require
from mrtbinary.reporting.cautions import FitDoubts, caution_line
from mrtbinary.reporting.renaming import checked_names, renamed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.transforms import Bbox

FOOT_POINTS = 8


def plain(value: object) -> str:
    return str(value).replace("$", r"\$")  # a pair of them would start mathematics


def figure_of(ax: Axes) -> Figure:
    """For the axes of a SubFigure it is that SubFigure, whose own ``figure`` is the whole."""
    return cast("Figure", ax.figure)


def new_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def wrapped(text: str, inches: float, points: float, bold: bool = False) -> list[str]:
    """The text in the longest lines that fit, measured in the font that will draw them."""
    font = require("matplotlib.font_manager", "plot").FontProperties(
        size=points, weight="bold" if bold else "normal"
    )
    measure = require("matplotlib.textpath", "plot").text_to_path.get_text_width_height_descent
    for letters in range(max(int(180 * inches / points), 1), 0, -2):
        lines = textwrap.wrap(text, letters)
        if all(measure(line, font, False)[0] <= 72 * inches for line in lines):
            break
    return lines


def _room(ax: Axes, is_alone: bool, renderer: Any = None) -> Bbox:
    """The axes and their labels. Beside other panels, those to the left may not be theirs alone."""
    sides = [ax.xaxis, ax.yaxis] if is_alone else [ax.xaxis]
    boxes = [axis.get_tightbbox(renderer) for axis in sides if ax.axison]
    return ax.bbox.union([ax.bbox, *(box for box in boxes if box is not None)])


def _write_at_foot(ax: Axes, line: str, is_alone: bool) -> None:
    """It hangs from the axes, so each panel of a figure has its own, and layouts make room."""
    figure, room = figure_of(ax).figure, partial(_room, ax, is_alone)
    figure.draw_without_rendering()  # the layout settles the width
    width = (figure.bbox.x1 - room().x0 if is_alone else room().width) / figure.dpi
    lines = wrapped(line, width - 0.05, FOOT_POINTS)
    earlier = [text for text in ax.texts if text.get_gid() == "caution"]
    ax.annotate(
        plain("\n".join(lines)),
        (0, 0),
        (0, -FOOT_POINTS / 2),
        xycoords=earlier[-1] if earlier else room,
        textcoords="offset points",
        va="top",
        size=FOOT_POINTS,
        gid="caution",
    )
    if figure.get_layout_engine() is None:  # then the axes must give up the room
        left, bottom, width, height = ax.get_position().bounds
        needed = (1.2 * len(lines) + 1) * FOOT_POINTS / 72 * figure.dpi / figure_of(ax).bbox.height
        needed = min(needed, height / 2)
        ax.set_position((left, bottom + needed, width, height - needed))
        ax.set_in_layout(True)  # which set_position undoes


class Canvas:
    """No figure of a fit is drawn without one, and so none without the fit's doubts."""

    def __init__(
        self, ax: Axes | None, doubts: FitDoubts, rename: Mapping[str, str] | None
    ) -> None:
        self._ax, self._names = ax, checked_names({} if rename is None else rename)
        self._caution = caution_line(doubts)

    def say(self, text: str) -> str:
        return renamed(text, self._names)

    def open(self, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
        foot = 2 * FOOT_POINTS / 72 if self._caution else 0
        return new_axes(self._ax, (size[0], size[1] + foot))

    def finish(self, ax: Axes) -> Figure:
        if self._caution:
            _write_at_foot(ax, self.say(self._caution), is_alone=self._ax is None)
        return figure_of(ax)
