"""The tipping-point figure: the effect over the assumed means of two arms' missing outcomes."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.errors import require
from mrtbinary.reporting.canvas import Canvas, plain
from mrtbinary.reporting.cells import level
from mrtbinary.scales import Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_INK, _ACCENT, _SHADE = "#003f72", "#d55e00", "0.86"


def _contours(ax: Axes, x: Array, y: Array, coefficients: Array, scale: Scale) -> None:
    """Lines at round values of the effect. Between grid points its coefficient is interpolated."""
    ticker, effects = require("matplotlib.ticker", "plot"), scale.inverse(coefficients)
    low, high = np.nanmin(effects), np.nanmax(effects)
    if scale.is_ratio and high / low > 4:
        locator = ticker.LogLocator(subs=(1, 1.5, 2, 3, 5, 7) if high / low < 30 else (1, 2, 5))
    else:
        locator = ticker.MaxNLocator(9, steps=[1, 2, 5, 10])
    values = np.array([value for value in locator.tick_values(low, high) if low < value < high])
    if len(values):
        levels = scale.link(values)
        lines = ax.contour(x, y, coefficients, levels, colors=_INK, linewidths=0.8, linestyles="-")
        labels = {
            at: f"{round(value, 12) + 0.0:g}" for at, value in zip(levels, values, strict=True)
        }
        for label in ax.clabel(lines, fmt=labels, fontsize="small"):
            label.set_clip_on(False)  # that of a short line in a corner would be cut


def _label(axis: Axis, arm: str, has_gaps: bool, binary: bool) -> None:
    if not has_gaps:
        axis.set_ticks([])
        axis.set_label_text(f"No outcomes are missing with {arm}")
    elif binary:
        axis.set_major_formatter(lambda value, _: f"{value:.0%}")
        axis.set_label_text(f'Missing outcomes that were "yes", with {arm}')
    else:
        axis.set_label_text(f"Mean of the missing outcomes, with {arm}")


def tipping_figure(
    reference_means: Array,
    arm_means: Array,
    coefficients: Array,
    clearances: Array,
    *,
    at_random: Array,
    tipping: Array,
    arms: Sequence[str],
    scale: Scale,
    alpha: float,
    canvas: Canvas,
) -> Figure:
    """Draw the effect's contours, the band where its interval holds the null, and the marks.

    The grids have a row for each of ``arm_means``, and a column for each of the reference's.

    An interval holds the null where its clearance is from -1 to 1. ``at_random``, ``tipping`` and
    ``arms`` are pairs, with the arm before the reference; a mean is NaN if there is none.
    """
    ax, x, y = canvas.open((6.0, 5.6)), reference_means, arm_means
    ax.contourf(x, y, clearances, [-1, 1], colors=[_SHADE])
    _contours(ax, x, y, coefficients, scale)
    ax.plot([], [], color=_INK, linewidth=0.8, label=scale.measure.capitalize())
    ax.fill([], [], color=_SHADE, label=f"{level(alpha)} CI includes {scale.null:g}")
    up, across = np.where(np.isnan(at_random), 0.5, at_random)
    marks: dict[str, Any] = {"ls": "", "color": _ACCENT, "clip_on": False, "zorder": 4}
    ax.plot(across, up, marker="o", markersize=8, label="Missing at random", **marks)
    if not np.isnan(tipping).all():
        points = [across, tipping[1]], [tipping[0], up]
        ax.plot(*points, marker="D", markerfacecolor="white", label="Tipping point", **marks)
    for axis, arm, mean in zip((ax.yaxis, ax.xaxis), arms, at_random, strict=True):
        _label(axis, plain(canvas.say(arm)), not np.isnan(mean), scale.binary)
    ax.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]))
    ax.spines[["top", "right"]].set_visible(True)
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, frameon=False, fontsize="small")
    return canvas.finish(ax)
