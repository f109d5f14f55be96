"""The forest plot of a medical journal: rows of effects, between columns of text.

The text hangs from the axes at distances in points, so that it follows them in any layout.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import require
from mrtbinary.reporting.canvas import Canvas, figure_of, plain, text_width
from mrtbinary.reporting.figures import EffectAxis, error_bars, label_rows, series_style
from mrtbinary.reporting.layout import INDENT

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from matplotlib.transforms import Bbox

POINTS, SMALL_POINTS = 9, 6  # the type's size; and the least, while a column can still give way
GAP = 1.3  # between columns, in units of the type's size
HEADING = 3.2  # the height of the headings, in the same units
CARETS = 4, 5  # matplotlib's markers whose tips point left and right
TEXT_SHARE = 0.75  # the most of the width of a user's panel that text may take


@dataclass(frozen=True)
class Column:
    heading: tuple[str, str]  # on two lines
    cells: Sequence[str]

    def width(self) -> float:
        """The column's width with the gap before it, in units of the type's size."""
        headings = (text_width(line, bold=True) for line in self.heading)
        return GAP + max(*headings, *map(text_width, self.cells))


@dataclass(frozen=True)
class Forest:
    """All that a forest plot shows. A row with no estimate is a heading; groups stand apart."""

    labels: Sequence[str]
    groups: Array
    effects: pd.DataFrame  # estimate, ci_lower and ci_upper
    axis: EffectAxis
    right: list[Column]
    left: tuple[list[Column], ...] = ()  # in sets, which give way in turn on narrow axes


def _beside(ax: Axes) -> list[Bbox]:
    """The places of the axes in the same row of the figure, itself among them."""
    own = ax.get_position(original=True)
    places = {
        x.bounds: x for x in (a.get_position(original=True) for a in [ax, *figure_of(ax).axes])
    }
    return [box for box in places.values() if box.y0 < own.y1 and box.y1 > own.y0]


def _panel_width(ax: Axes) -> float:
    """The width in points of the axes' share of their row of the figure."""
    share = ax.get_position(original=True).width / sum(box.width for box in _beside(ax))
    return share * figure_of(ax).bbox.width * 72 / figure_of(ax).dpi


def _free_space(ax: Axes) -> Bbox:
    """The axes' own place, and the figure's margin on each side that has no other axes."""
    own = ax.get_position(original=True)
    others = [other.get_position(original=True) for other in figure_of(ax).axes]
    beside = _beside(ax)
    return own.from_extents(
        max((box.x1 for box in beside if box.x1 <= own.x0), default=0),
        own.y0,
        own.x1 if any(box.x0 >= own.x1 for box in beside) else 1,
        own.y1 if any(box.y0 >= own.y1 for box in others) else 1,
    )


class _Margins:
    """Places axes that no layout engine does, so that they give up the room for their text."""

    def __init__(self, ax: Axes, left: float, right: float, top: float) -> None:
        self._points, self._locator = np.array([left, right, top]), ax.get_axes_locator()
        self.get_subplotspec = ax.get_subplotspec  # with which tight_layout accepts it

    def __call__(self, ax: Any, renderer: Any) -> Bbox:
        figure, free = figure_of(ax), _free_space(ax)
        box = ax.get_position(original=True)
        box = box if self._locator is None else self._locator(ax, renderer)
        left, right, top = self._points * figure.dpi / 72 / np.take(figure.bbox.size, [0, 0, 1])
        x0, y1 = max(box.x0, free.x0 + left), min(box.y1, free.y1 - top)
        x1 = max(min(box.x1, free.x1 - right), x0 + 0.01)
        return box.from_extents(x0, box.y0, x1, max(y1, box.y0 + 0.01))


def _panels_sharing_rows(ax: Axes) -> list[Axes]:
    siblings = ax.get_shared_y_axes().get_siblings(ax)
    return [other for other in siblings if other is not ax and other.get_gid() == "forest"]


def _place_rows(ax: Axes, y: Array, labels: list[str]) -> bool:
    """Label the rows, and say whether the labels show: a panel need not repeat its neighbour's."""
    panels = _panels_sharing_rows(ax)
    bottom = max([y[-1] + 0.5, *(panel.get_ylim()[0] for panel in panels)])
    ax.yaxis.major = require("matplotlib.axis", "plot").Ticker()  # shared axes share their ticks
    label_rows(ax, y, labels)
    ax.set_ylim(bottom, -0.5)
    ax.set_gid("forest")
    shown = ([tick.get_text() for tick in panel.get_yticklabels()] for panel in panels)
    if list(map(plain, labels)) not in shown:
        ax.tick_params(axis="y", labelleft=True)
    return bool(ax.get_yticklabels())


def _fitted(left: list[list[Column]], others: float, points: float) -> tuple[list[Column], float]:
    """The left columns and the size of type that fit in ``points``, beside text ``others`` wide."""
    columns = [column for each in left for column in each]
    size = min(POINTS, points / (others + sum(column.width() for column in columns)))
    return _fitted(left[1:], others, points) if left and size < SMALL_POINTS else (columns, size)


def _write(ax: Axes, y: Array, columns: list[Column], size: float, side: int) -> float:
    """Write the columns on the left (0) or right (1) of the axes; give their width in points."""
    edges = size * np.cumsum([0, *(column.width() for column in columns)])
    ends = edges[1:] if side else edges[1:] - edges[-1] - GAP * size
    style: dict[str, Any] = {"textcoords": "offset points", "ha": "right", "size": size}
    for column, end in zip(columns, ends, strict=True):
        heading = plain("\n".join(column.heading).strip())
        ax.annotate(
            heading, (side, 1), (end, 3), "axes fraction", va="bottom", weight="bold", **style
        )
        for place, cell in zip(y, column.cells, strict=True):
            if cell:
                xy, where = (side, place), ("axes fraction", "data")
                ax.annotate(plain(cell), xy, (end, 0), where, va="center", **style)
    return float(edges[-1])


def _rule(ax: Axes, before: float, after: float) -> None:
    """A line under the headings, which shows the columns that belong to one panel."""
    shift = partial(
        require("matplotlib.transforms", "plot").offset_copy, ax.transAxes, figure_of(ax).figure
    )
    ends = (shift(x=points, units="points") for points in (-before, after))
    line = require("matplotlib.patches", "plot").ConnectionPatch((0, 1), (1, 1), *ends, lw=0.8)
    ax.add_artist(line).set_in_layout(False)


def _mark_cut_intervals(arrows: list[Line2D], y: Array, limits: Array, ax: Axes) -> None:
    """An arrow at the axes' edge on each row whose interval runs past it."""
    left, right = ax.get_xlim()
    past = limits[:, 0] < min(left, right), limits[:, 1] > max(left, right)
    for side, rows in enumerate(past if left < right else past[::-1]):
        arrows[side].set_data(np.full(rows.sum(), side), y[rows])


def _plot(ax: Axes, y: Array, effects: pd.DataFrame, axis: EffectAxis) -> None:
    ax.errorbar(effects.estimate, y, xerr=error_bars(effects), ls="", capsize=3, **series_style(0))
    axis.draw(ax, vertical=False)
    style = {
        "color": series_style(0)["color"],
        "transform": ax.get_yaxis_transform(),
        "clip_on": False,
    }
    arrows = [ax.plot([], [], ls="", marker=x, in_layout=False, **style)[0] for x in CARETS]
    mark = partial(_mark_cut_intervals, arrows, y, effects[["ci_lower", "ci_upper"]].to_numpy())
    for shared in ax.get_shared_x_axes().get_siblings(ax):
        shared.callbacks.connect("xlim_changed", mark)
    mark(ax)


def draw_forest(forest: Forest, canvas: Canvas) -> Figure:
    def said(columns: list[Column]) -> list[Column]:
        filled = (column for column in columns if any(column.cells))
        return [
            Column((canvas.say(x.heading[0]), canvas.say(x.heading[1])), x.cells) for x in filled
        ]

    y = np.arange(len(forest.labels)) + 0.5 * forest.groups
    labels = [canvas.say(label) for label in forest.labels]
    labels = [INDENT + label if label.startswith(INDENT) else label for label in labels]
    is_heading = forest.effects.estimate.isna().tolist()
    label_width = GAP + 1.05 * max(map(text_width, labels, is_heading))
    right, sets = said(forest.right), list(map(said, forest.left))
    text = label_width + sum(column.width() for each in [right, *sets] for column in each)
    ax = canvas.open((2.9 + text * POINTS / 72, 1.35 + 0.28 * y[-1]))
    figure = figure_of(ax)
    _plot(ax, y, forest.effects, replace(forest.axis, versus=canvas.say(forest.axis.versus)))

    has_labels = _place_rows(ax, y, labels)
    others = label_width + sum(column.width() for column in right)  # alike in every panel
    left, size = _fitted(sets, others, np.inf if canvas.is_alone else TEXT_SHARE * _panel_width(ax))
    before = _write(ax, y, left, size, side=0) + size * label_width * has_labels
    after = _write(ax, y, right, size, side=1)
    _rule(ax, before, after)
    ax.tick_params(axis="y", pad=before, labelsize=size)
    ax.tick_params(axis="x", labelsize=size)
    ax.xaxis.label.set_fontsize(size)
    for tick, bold in zip(ax.yaxis.get_major_ticks(len(y)), is_heading, strict=True):
        tick.label1.set(ha="left", weight="bold" if bold else "normal")
    if figure.figure.get_layout_engine() is None:
        ax.set_axes_locator(_Margins(ax, before + size, after + size / 2, HEADING * size))
    return canvas.finish(ax, overhang=before)
