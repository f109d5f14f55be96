"""Figures for print. Series differ by marker and line as well as colour, so greyscale works."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mrtbinary.arrays import Array
from mrtbinary.errors import require
from mrtbinary.preparation.record.design import Design
from mrtbinary.reporting.canvas import Canvas, figure_of, new_axes, plain
from mrtbinary.reporting.cells import level, named
from mrtbinary.scales import Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = ["#003f72", "#d55e00", "#009e73", "#cc79a7", "#000000"]
_MARKERS = ["o", "s", "D", "v", "P", "X"]
_LINES = ["-", "--", "-.", ":"]
_REFERENCE: dict[str, Any] = {"color": "0.3", "marker": "^", "markerfacecolor": "white", "ls": ":"}
_GUARD = "\u200b"  # a space of no width
_GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 0.8, "zorder": 1}


def _entry(name: str) -> str:
    """A label for the legend, which would pass over one that starts with an underscore."""
    return _GUARD + plain(name) if name.startswith("_") else plain(name)


def series_style(i: int) -> dict[str, Any]:
    colour = _COLOURS[i % len(_COLOURS)]
    face = "white" if i % 2 else colour
    return {"color": colour, "marker": _MARKERS[i % len(_MARKERS)], "markerfacecolor": face}


def _legend(ax: Axes, columns: int = 3, **options: Any) -> None:
    """Put the legend above the axes, where it can hide no data, in as many columns as fit."""
    longest = max(map(len, ax.get_legend_handles_labels()[1]))
    inches = figure_of(ax).bbox.width / figure_of(ax).dpi
    legend = ax.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=min(columns, max(1, int(15 * inches // (longest + 6)))),
        frameon=False,
        borderaxespad=0.2,
        fontsize="small",
        **options,
    )
    for entry in legend.get_texts():
        entry.set_text(entry.get_text().removeprefix(_GUARD))


@dataclass(frozen=True)
class EffectAxis:
    """The axis that shows effects: logarithmic for ratios, and with a line at no effect."""

    scale: Scale
    alpha: float
    simultaneous: bool = False
    versus: str = ""  # the arm that effects are against, if it was chosen
    measure: str = ""  # in place of the scale's own words
    in_points: bool = False  # whether proportions are labelled as percentage points
    view: tuple[float, float] | None = None  # its ends, where intervals run beyond them

    def draw(self, ax: Axes, vertical: bool) -> None:
        from mrtbinary.reporting import ticks  # needs matplotlib

        axis = ax.yaxis if vertical else ax.xaxis
        if self.scale.is_ratio:
            (ax.set_yscale if vertical else ax.set_xscale)("log")
        if self.view:
            (ax.set_ylim if vertical else ax.set_xlim)(*self.view)
        (ax.axhline if vertical else ax.axvline)(self.scale.null, **_GUIDE)
        if self.scale.is_ratio:
            axis.set_major_locator(ticks.RatioLocator())
            axis.set_major_formatter(ticks.as_ratio)
            axis.set_ticks([], minor=True)
        interval = "simultaneous CI" if self.simultaneous else "CI"
        measure = (self.measure or self.scale.measure).capitalize()
        measure += self.versus and f" vs {plain(self.versus)}"
        if self.in_points:
            measure += ", points"
            axis.set_major_formatter(ticks.as_points)
        axis.set_label_text(f"{measure} ({level(self.alpha)} {interval})")


def _readable_ticks(ax: Axes, x: ArrayLike) -> None:
    """Label the x axis with whole numbers, or with dates short enough not to overlap."""
    kind = np.asarray(x).dtype.kind
    if kind == "M":
        dates = require("matplotlib.dates", "plot")
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))
    elif kind in "if" and np.ptp(x) >= 3:
        ax.locator_params("x", integer=True)


def error_bars(table: pd.DataFrame) -> Array:
    return np.array([table.estimate - table.ci_lower, table.ci_upper - table.estimate])


def _dodged(x: Array, series: int, n_series: int) -> Array:
    """The places of one of several series, moved a little so that their bars do not overlap."""
    return x + (x[-1] - x[0]) * (
        min(0.012, 0.5 / len(x) / n_series) * (series - (n_series - 1) / 2)
    )


def effect(
    grid: Sequence[Any],
    curves: Mapping[str, pd.DataFrame],
    bins: Mapping[str, pd.DataFrame],
    categorical: bool,
    xlabel: str,
    axis: EffectAxis,
    canvas: Canvas,
) -> Figure:
    """Each arm's effect along a moderator. Its ``bins``, if any, are indexed by their place."""
    ax, names_arms = canvas.open(), len(curves) > 1 or bool(axis.versus)
    for i, (name, table) in enumerate(curves.items()):
        style, label = series_style(i), _entry(canvas.say(name))
        if categorical:
            x = np.arange(len(grid)) + (i - (len(curves) - 1) / 2) * min(0.15, 0.7 / len(curves))
            ax.errorbar(
                x, table.estimate, error_bars(table), ls="", capsize=3, label=label, **style
            )
            continue
        line = {"color": style["color"], "linestyle": _LINES[i % len(_LINES)]}
        start = f"{label}, " if names_arms else ""
        label = f"{start}fitted" if bins else label
        ax.plot(grid, table.estimate.to_numpy(), linewidth=2, label=label, **line)
        limits = table[["ci_lower", "ci_upper"]].to_numpy()
        ax.fill_between(grid, *limits.T, color=style["color"], alpha=0.15, linewidth=0)
        if len(curves) > 1:  # overlapping bands need edges to be told apart
            ax.plot(grid, limits, linewidth=0.7, **line)
        if bins:
            own = bins[name]
            x = _dodged(own.index.to_numpy(), i, len(bins))
            label = f"{start}observed in {len(own)} bins"
            ax.errorbar(
                x, own.estimate, error_bars(own), ls="", lw=1, zorder=3, label=label, **style
            )
    if categorical:
        labels = [plain(canvas.say(value)) for value in grid]
        crowded = max(map(len, labels)) * len(labels) > 60
        rotation, side = (45, "right") if crowded else (0, "center")
        ax.set_xticks(range(len(grid)), labels, rotation=rotation, ha=side)
        ax.set_xlim(-0.5, len(grid) - 0.5)
    else:
        ax.margins(x=0.02 if bins else 0)
        _readable_ticks(ax, grid)
    axis.draw(ax, vertical=True)
    ax.set_xlabel(plain(canvas.say(xlabel)))
    if names_arms or bins:
        _legend(ax, 2 if bins else 3)
    return canvas.finish(ax)


def label_rows(ax: Axes, y: Array, labels: Sequence[str]) -> None:
    ax.set_yticks(y, [plain(label) for label in labels])
    ax.set_ylim(y[-1] + 0.5, -0.5)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)


def balance(differences: pd.Series, canvas: Canvas) -> Figure:
    """Draw standardized differences, with guides at 0.1, the usual limit of a negligible one."""
    y, labels = np.arange(len(differences)), [canvas.say(named(x)) for x in differences.index]
    ax = canvas.open((5.0 + 0.08 * max(map(len, labels)), min(1.2 + 0.3 * len(y), 60)))
    ax.plot(differences.to_numpy(), y, ls="", **series_style(0))
    for x, line in ((-0.1, ":"), (0, "-"), (0.1, ":")):
        ax.axvline(x, linestyle=line, **_GUIDE)
    reach = 1.2 * max(0.1, differences.abs().max())
    ax.set_xlim(-reach, reach)
    label_rows(ax, y, labels)
    ax.set_xlabel("Standardized difference from the reference arm")
    return canvas.finish(ax)


def participant_effects(table: pd.DataFrame, axis: EffectAxis, canvas: Canvas) -> Figure:
    ax = canvas.open((7.5, 4.0))
    x, few = np.arange(1, len(table) + 1), len(table) <= 100
    ax.vlines(x, table.ci_lower, table.ci_upper, "0.6", linewidth=1 if few else 0.4)
    ax.plot(x, table.estimate.to_numpy(), ls="", markersize=4 if few else 2, **series_style(0))
    axis.draw(ax, vertical=True)
    _readable_ticks(ax, x)
    ax.set_xlabel("Participant with an event, in order of shrunken effect")
    return canvas.finish(ax)


def _outcome_label(design: Design, canvas: Canvas) -> str:
    outcome = canvas.say(named(design.outcome))
    return plain(f"Share with {outcome} = 1" if design.scale.binary else f"Mean of {outcome}")


def risks_over_time(
    periods: pd.DataFrame,
    by_arm: Sequence[pd.DataFrame],
    arms: Sequence[str],
    design: Design,
    canvas: Canvas,
) -> Figure:
    """Each arm's risk and interval, the reference first, at the ``mean`` time of each period."""
    ax, times = canvas.open((7.5, 4.0)), periods["mean"].to_numpy()
    for arm in [*range(1, len(arms)), 0]:
        style = series_style(arm - 1) | {"ls": _LINES[(arm - 1) % 3]} if arm else _REFERENCE
        x, table = _dodged(times, arm, len(arms)), by_arm[arm]
        label = _entry(canvas.say(arms[arm]))
        ax.plot(x, table.estimate.to_numpy(), lw=1.3, markersize=5, label=label, **style)
        ax.vlines(x, table.ci_lower, table.ci_upper, style["color"], lw=1, alpha=0.55, zorder=1)
    if design.scale.binary:
        ax.set_ylim(bottom=0, top=min(1.02, ax.get_ylim()[1]))
    _readable_ticks(ax, times)
    pooled = f" (pooled into {len(times)} periods)"
    ax.set_xlabel(plain(canvas.say(named(str(design.time)))) + pooled * any(periods["nunique"] > 1))
    method = "model-adjusted" if design.risks_are_modelled else "weighted"
    ax.set_ylabel(f"{_outcome_label(design, canvas)}\n({method}, 95% CI)")
    _legend(ax, 4)
    return canvas.finish(ax)


def rates(
    x: Array, by_arm: Array, arms: Sequence[str], xlabel: str, design: Design, canvas: Canvas
) -> Figure:
    """Outcome rates, (arms, points) with the reference first, joined to show their difference."""
    ax, arms = canvas.open((7.5, 4.0)), list(map(canvas.say, arms))
    size = 5 if len(x) <= 60 else 3.5 if len(x) <= 150 else 2.8
    shared: dict[str, Any] = {"ls": "", "markersize": size, "mew": 0.7, "clip_on": False}
    for i, name in enumerate(arms[1:]):
        ax.plot(x, by_arm[i + 1], label=_entry(name), **series_style(i), **shared)
    ax.plot(
        x, by_arm[0], "^", color="0.15", markerfacecolor="white", label=_entry(arms[0]), **shared
    )
    if len(arms) == 2:
        for rows, line, name in (
            (by_arm[1] > by_arm[0], "-", "higher when treated"),
            (by_arm[1] < by_arm[0], (0, (3, 2)), "lower when treated"),
        ):
            style: dict[str, Any] = {"colors": "0.45", "linestyles": [line], "lw": size / 5}
            ax.vlines(x[rows], by_arm[0, rows], by_arm[1, rows], zorder=1, label=name, **style)
    if design.scale.binary:
        ax.set_ylim(bottom=0, top=min(1, ax.get_ylim()[1]))
    _readable_ticks(ax, x)
    ax.set_xlabel(plain(canvas.say(xlabel)))
    ax.set_ylabel(_outcome_label(design, canvas))
    _legend(ax, 4, markerscale=5 / size)
    return canvas.finish(ax)


def event_times(
    edges: Array, by_arm: Array, arms: Sequence[str], labels: tuple[str, str], canvas: Canvas
) -> Figure:
    """Draw each arm's events around the decision point, as steps so that they part at zero."""
    ax, middles = canvas.open((7.5, 4.0)), (edges[:-1] + edges[1:]) / 2
    for i, name in enumerate(map(canvas.say, arms)):
        colour, line = series_style(i - 1)["color"] if i else "0.45", _LINES[(i - 1) % len(_LINES)]
        ax.step(middles, by_arm[i], where="mid", color=colour, ls=line, lw=1.8, label=_entry(name))
    ax.axvline(0, **_GUIDE)
    ax.set_xlim(edges[0], edges[-1])
    ax.set_ylim(bottom=0 if (np.nan_to_num(by_arm) >= 0).all() else None)
    ax.set_xlabel(labels[0])
    ax.set_ylabel(plain(canvas.say(labels[1])))
    _legend(ax, 4)
    return canvas.finish(ax)


def influence(scaled: pd.DataFrame, unit: str, canvas: Canvas) -> Figure:
    """Draw each participant's influence on each coefficient, and name the most influential."""
    ax = canvas.open()
    x, values = np.arange(1, len(scaled) + 1), scaled.to_numpy()
    for i, name in enumerate(map(canvas.say, map(named, scaled.columns))):
        size = 4.5 if len(x) <= 100 else 3
        ax.plot(x, values[:, i], ls="", markersize=size, label=_entry(name), **series_style(i))
    ax.axhline(0, **_GUIDE)
    ax.margins(y=0.1)
    extreme = values[x - 1, np.abs(values).argmax(axis=1)]
    height = np.ptp(ax.get_ylim())
    taken: list[Array] = []
    for i in np.argsort(-np.abs(extreme))[:3]:
        place = np.array([x[i] / len(x) / 0.2, extreme[i] / height / 0.05])
        if all(np.abs(place - other).max() > 1 for other in taken):
            taken.append(place)
            side = -1 if x[i] > 0.8 * len(x) else 1
            ax.annotate(
                plain(scaled.index[i]),
                (x[i], extreme[i]),
                (5 * side, 3 * np.sign(extreme[i])),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                va="center",
                fontsize="small",
            )
    _readable_ticks(ax, x)
    ax.set_xlabel(f"{unit.capitalize()}, in order of id")
    ax.set_ylabel("Influence on the estimate (standard errors)")
    _legend(ax)
    return canvas.finish(ax)


def randomization(
    x: Array,
    available: Array,
    observed: Array,
    declared: Array,
    arms: Sequence[str],
    xlabel: str,
    canvas: Canvas,
) -> Figure:
    ax = canvas.open((7.5, 4.0))
    ax.plot(
        x, available, color="0.45", linestyle=":", linewidth=2, label="available", clip_on=False
    )
    for i, name in enumerate(map(_entry, map(canvas.say, arms))):
        style = series_style(i)
        ax.plot(
            x, observed[i], ls="", markersize=4, label=f"{name}, observed", clip_on=False, **style
        )
        ax.plot(x, declared[i], color=style["color"], ls=_LINES[i % 3], label=f"{name}, declared")
    ax.set_ylim(0, 1.02)
    _readable_ticks(ax, x)
    ax.set_xlabel(plain(canvas.say(xlabel)))
    ax.set_ylabel("Share of rows (arms: of analysed rows)")
    _legend(ax)
    return canvas.finish(ax)


def power(
    sizes: Array,
    powers: Array,
    target: float,
    needed: int,
    ax: Axes | None,
    rename: Mapping[str, str] | None = None,
) -> Figure:
    canvas = Canvas(ax, {}, rename)
    ax = canvas.open()
    ax.plot(sizes, powers, color=_COLOURS[0], linewidth=2)
    ax.axhline(target, linestyle="--", **_GUIDE)
    if sizes.min() <= needed <= sizes.max():
        label = f"{needed:,} participants for {100 * target:g}% power"
        ax.axvline(needed, linestyle=":", label=label, **_GUIDE)
        ax.legend(loc="lower right", edgecolor="none", framealpha=1, fontsize="small")
    ax.set_ylim(0, 1)
    _readable_ticks(ax, sizes)
    ax.set_xlabel(plain(canvas.say(named("Participants"))))
    ax.set_ylabel(plain(canvas.say(named("Power"))))
    return figure_of(ax)


def efficiency(table: pd.DataFrame, ax: Axes | None) -> Figure:
    """Relative efficiency against gamma: a line per eta and baseline, from a tidy table."""
    ax = new_axes(ax)
    baselines, etas = list(table.baseline.unique()), list(table.eta.unique())
    for (baseline, eta), rows in table.groupby(["baseline", "eta"]):
        line, label = _LINES[baselines.index(baseline)], rf"{baseline}, $\eta$ = {eta:g}"
        ax.plot(
            rows.gamma,
            rows.efficiency,
            linestyle=line,
            label=label,
            **series_style(etas.index(eta)),
        )
    ax.axhline(1, **_GUIDE)
    ax.set_xticks(table.gamma.unique())
    ax.set_xlabel(r"$\gamma$, the covariate's influence on the outcome")
    ax.set_ylabel("var(EMEE) / var(ECE)")
    _legend(ax, 2, handlelength=4)
    return figure_of(ax)
