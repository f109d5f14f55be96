"""What every figure of a fit shares: its axes, the user's words, and the line at its foot."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any, cast

from mrtbinary.errors import require
from mrtbinary.reporting.doubt_wording import FitDoubts, caution_line
from mrtbinary.reporting.renaming import checked_names, renamed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.transforms import Bbox

FOOT_POINTS = 8


def plain(value: object) -> str:
    return str(value).replace("$", r"\$")  # a pair of them would start mathematics


def figure_of(ax: Axes) -> Figure:
    """The figure that holds the axes. It may be a SubFigure, whose ``figure`` is the whole."""
    return cast("Figure", ax.figure)


def new_axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    if ax is None:
        ax = require("matplotlib.pyplot", "plot").subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


@lru_cache(maxsize=4096)
def text_width(text: str, bold: bool = False) -> float:
    """The text's width in units of the type's size, measured in the font that will draw it."""
    font = require("matplotlib.font_manager", "plot").FontProperties(
        size=10, weight="bold" if bold else "normal"
    )
    measure = require("matplotlib.textpath", "plot").text_to_path.get_text_width_height_descent
    return max(measure(line, font, False)[0] for line in text.split("\n")) / 10


@lru_cache
def wrapped(text: str, inches: float, points: float, bold: bool = False) -> list[str]:
    """The text in the longest lines that fit."""
    for letters in range(max(int(180 * inches / points), 1), 0, -2):
        lines = textwrap.wrap(text, letters)
        if all(points * text_width(line, bold) <= 72 * inches for line in lines):
            break
    return lines


class _Foot:
    """A caution that hangs from the axes, so that each panel has its own and layouts make room.

    It is placed and wrapped at each drawing, since the user may yet resize or lay out the figure.
    """

    def __init__(self, ax: Axes, line: str, is_alone: bool, overhang: float) -> None:
        self._overhang = overhang  # the points of text to the axes' left
        self._share = ax.get_position(original=True).width  # of the figure, before any layout
        self._ax, self._line, self._is_alone = ax, line, is_alone
        self._earlier = [text for text in ax.texts if text.get_gid() == "caution"]
        place: Any = {"xycoords": self._anchor, "textcoords": "offset points", "va": "top"}
        self._text = ax.annotate(
            plain(line), (0, 0), (0, -FOOT_POINTS / 2), size=FOOT_POINTS, gid="caution", **place
        )
        if figure_of(ax).figure.get_layout_engine() is None:  # then the axes give up the room
            self._locator, self.get_subplotspec = ax.get_axes_locator(), ax.get_subplotspec
            ax.set_axes_locator(self)  # which tight_layout accepts if it has get_subplotspec

    def _wrap(self, pixels: float) -> int:
        inches = round(pixels / figure_of(self._ax).dpi - 0.1, 1)
        lines = wrapped(self._line, max(inches, 1), FOOT_POINTS)
        self._text.set_text(plain("\n".join(lines)))
        return len(lines)

    def _width(self, of_axes: float) -> float:
        """The caution's width in pixels. Axes between columns of text are narrower than a panel."""
        return self._share * figure_of(self._ax).bbox.width if self._overhang else of_axes

    def _anchor(self, renderer: Any) -> Bbox:
        """The box that the caution hangs from: the axes, their labels and any earlier caution."""
        ax = self._ax
        labels = [axis.get_tightbbox(renderer) for axis in (ax.xaxis, ax.yaxis) if ax.axison]
        above = [text.get_window_extent(renderer) for text in self._earlier]
        room = ax.bbox.union([ax.bbox, *above, *filter(None, labels)])
        if self._is_alone:
            self._wrap(figure_of(ax).bbox.x1 - room.x0)
        else:
            room.x0 = ax.bbox.x0 - self._overhang / 72 * figure_of(ax).dpi
            self._wrap(self._width(ax.bbox.width))
        return room

    def __call__(self, ax: Any, renderer: Any) -> Bbox:
        """The axes' place, less the room for the lines."""
        figure, whole = figure_of(ax), ax.get_position(original=True)
        for twin in figure.axes:
            if twin.get_position(original=True).bounds == whole.bounds:
                twin.set_axes_locator(self._ax.get_axes_locator())
        box = whole if self._locator is None else self._locator(ax, renderer)
        labels = self._ax.xaxis.get_tightbbox(renderer) if self._ax.axison else None
        cut_off = self._ax.bbox.y0 - labels.y0 - whole.y0 * figure.bbox.height if labels else 0
        width = self._width(box.width * figure.bbox.width)
        points = (1.2 * self._wrap(width) + 1) * FOOT_POINTS
        pixels = points / 72 * figure.dpi + max(cut_off, 0)
        needed = min(pixels / figure.bbox.height, 0.8 * box.height)
        return box.from_extents(box.x0, box.y0 + needed, box.x1, box.y1)


class Canvas:
    """The axes of every figure of a fit, with the user's names and the fit's doubts."""

    def __init__(
        self, ax: Axes | None, doubts: FitDoubts, rename: Mapping[str, str] | None
    ) -> None:
        self._ax, self._names = ax, checked_names({} if rename is None else rename)
        self._caution = caution_line(doubts)

    @property
    def is_alone(self) -> bool:
        """Whether it makes a figure of its own, in place of drawing on the user's axes."""
        return self._ax is None

    def say(self, text: str) -> str:
        return renamed(text, self._names)

    def open(self, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
        foot = 2 * FOOT_POINTS / 72 if self._caution else 0
        return new_axes(self._ax, (size[0], size[1] + foot))

    def finish(self, ax: Axes, overhang: float = 0) -> Figure:
        if self._caution:
            _Foot(ax, self.say(self._caution), self.is_alone, overhang)
        return figure_of(ax)
