"""The figure of a log's coverage: a cell for each participant and day."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from mrtbinary.errors import require
from mrtbinary.reporting.canvas import Canvas, plain
from mrtbinary.reporting.cells import named

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHADES = ["#dce9f5", "#5b9bd0"]  # both lighter than silence, so that greyscale works
_SILENT = "#8c2d04"
_MOST_IDS = 30  # that are written on the axis


def _label_days(ax: Axes, days: pd.Index) -> None:
    """At most six days, a whole number of weeks apart if there are over two weeks."""
    unit = 7 if len(days) > 14 else 1
    step = unit * -(-len(days) // (6 * unit))
    ax.set_xticks(range(0, len(days), step), days[::step].astype(str), fontsize="small")


def _label_ids(ax: Axes, ids: pd.Index) -> None:
    room = int(np.clip(6 * ax.bbox.height / ax.figure.dpi, 2, _MOST_IDS))
    step = next(x * 10**k for k in range(9) for x in (1, 2, 5) if x * 10**k * room >= len(ids))
    labels = [", ".join(map(str, x)) if isinstance(x, tuple) else x for x in ids[::step]]
    ax.set_yticks(range(0, len(ids), step), map(plain, labels), fontsize="small")


def coverage_figure(events: pd.DataFrame, outside: int, canvas: Canvas) -> Figure:
    """``events`` is 0 on silent days with decision points, and NaN on other days with no events."""
    colors, patches = (require(f"matplotlib.{x}", "plot") for x in ("colors", "patches"))
    # At the default resolution, 1,000 participants have a row of pixels each.
    ax = canvas.open((7.5, np.interp(len(events), [1, 30, 100, 1000], [2.5, 4.5, 6, 12])))
    counts = events.to_numpy()
    top = max(np.ceil(np.percentile(counts[counts > 0], 98)), 2) if (counts > 0).any() else 2
    shades = colors.LinearSegmentedColormap.from_list("events", _SHADES)
    image = ax.imshow(
        counts,
        shades.with_extremes(under=_SILENT, bad="white"),
        vmin=1,
        vmax=top,
        aspect="auto",
        # Rows that share a pixel are blended, so that none is skipped.
        interpolation="nearest" if len(events) <= ax.bbox.height else "hanning",
        interpolation_stage="rgba",
    )
    bar = ax.figure.colorbar(
        image, ax=ax, shrink=0.6, aspect=max(ax.bbox.height / 20, 10), extend="max"
    )
    bar.locator = require("matplotlib.ticker", "plot").MaxNLocator(5, integer=True)
    bar.set_label(plain(canvas.say(named("Events in the day"))))
    _label_days(ax, events.columns)
    _label_ids(ax, events.index)
    note = f"\nEvents before or after these days: {outside:,}" if outside else ""
    ax.set_xlabel(plain(canvas.say(named(events.columns.name))) + note)
    ax.set_ylabel(plain(", ".join(canvas.say(named(str(x))) for x in events.index.names)))
    keys = {"Decision points, no events": _SILENT, "Events": _SHADES[1], "Neither": "white"}
    ax.legend(
        [patches.Patch(facecolor=colour, edgecolor="0.5") for colour in keys.values()],
        [plain(canvas.say(named(words))) for words in keys],
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=3,
        frameon=False,
        borderaxespad=0.2,
        fontsize="small",
    )
    return canvas.finish(ax)
