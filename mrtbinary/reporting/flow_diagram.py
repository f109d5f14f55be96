"""A trial's flow as a CONSORT diagram. Lengths are in inches, measured down from the top."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from mrtbinary.errors import require
from mrtbinary.reporting.canvas import Canvas, figure_of, plain, wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

POINTS = 9
LINE, PADDING, GAP = 0.175, 0.1, 0.32
BRANCH_WIDTH, SIDE_WIDTH, TRUNK_WIDTH = 1.75, 3.3, 2.7


@dataclass
class _Box:
    """One box of the diagram: a heading in bold, and lines under it."""

    texts: list[str]
    centre: float
    top: float
    width: float

    def __post_init__(self) -> None:
        self.lines = [
            (line, i == 0)
            for i, text in enumerate(self.texts)
            for line in wrapped(text, self.width - 2 * PADDING, POINTS, bold=i == 0) or [""]
        ]
        self.bottom = self.top + len(self.lines) * LINE + 2 * PADDING

    def draw(self, ax: Axes, points: float) -> None:
        corner, height = (self.centre - self.width / 2, self.top), self.bottom - self.top
        rectangle = require("matplotlib.patches", "plot").Rectangle
        ax.add_patch(rectangle(corner, self.width, height, fill=False, linewidth=0.8))
        for i, (line, bold) in enumerate(self.lines):
            y, weight = self.top + PADDING + (i + 0.75) * LINE, "bold" if bold else "normal"
            ax.text(self.centre, y, plain(line), size=points, weight=weight, ha="center")


def flow_diagram(
    trunk: list[list[str]], aside: list[str], branches: list[list[str]], canvas: Canvas
) -> Figure:
    """Draw the flow down a ``trunk`` of three boxes, each given as a heading and lines.

    ``aside`` branches off after the first box. After the second, the flow splits in ``branches``.
    """
    aside, *branches = ([canvas.say(text) for text in box] for box in (aside, *branches))
    first = _Box(trunk[0], 0, 0, TRUNK_WIDTH)
    sides = [_Box(aside, GAP + SIDE_WIDTH / 2, first.bottom + GAP / 2, SIDE_WIDTH)] if aside else []
    second = _Box(trunk[1], 0, (sides or [first])[0].bottom + GAP, TRUNK_WIDTH)
    width = max(BRANCH_WIDTH, 4.8 / len(branches))
    places = [(i - (len(branches) - 1) / 2) * (width + GAP / 2) for i in range(len(branches))]
    fork = second.bottom + GAP / 2
    arms = [_Box(texts, x, fork + GAP, width) for texts, x in zip(branches, places, strict=True)]
    bottom = max(box.bottom for box in arms)
    join = bottom + GAP / 2
    last = _Box(trunk[2], 0, join + GAP, TRUNK_WIDTH)

    boxes = [first, *sides, second, *arms, last]
    left = min(box.centre - box.width / 2 for box in boxes) - PADDING
    right = max(box.centre + box.width / 2 for box in boxes) + PADDING
    size = right - left, last.bottom + 2 * PADDING
    ax = canvas.open(size)
    ax.set(xlim=(left, right), ylim=(last.bottom + PADDING, -PADDING))
    ax.set_axis_off()
    finished, figure = canvas.finish(ax), figure_of(ax).figure
    figure.draw_without_rendering()  # the layout settles the axes' size, and so that of the type
    points = POINTS * min(
        1, ax.bbox.width / figure.dpi / size[0], ax.bbox.height / figure.dpi / size[1]
    )

    def arrow(start: tuple[float, float], end: tuple[float, float]) -> None:
        style = {"arrowstyle": "-|>", "color": "black", "lw": 0.8, "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", end, start, arrowprops=style)

    arrow((0, first.bottom), (0, second.top))
    arrow((0, join), (0, last.top))
    for box in sides:
        arrow((0, (box.top + box.bottom) / 2), (GAP, (box.top + box.bottom) / 2))
    for box in arms:
        box.bottom = bottom
        arrow((box.centre, fork), (box.centre, box.top))
    ax.hlines([fork, join], places[0], places[-1], "black", linewidth=0.8)
    starts, ends = [second.bottom, *[bottom] * len(arms)], [fork, *[join] * len(arms)]
    ax.vlines([0, *places], starts, ends, "black", linewidth=0.8)
    for box in boxes:
        box.draw(ax, points)
    return finished
