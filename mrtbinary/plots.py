"""Figures of a model's data and of results. They need the ``plot`` extra.

Each function draws on ``ax``, or on new axes, returns the figure and shows nothing. ``rename``
takes the dict that ``Report.rename`` does.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from mrtbinary.errors import DataError
from mrtbinary.models.base import ExcursionModel
from mrtbinary.preparation.columns.column import as_frame
from mrtbinary.preparation.derived.event_rates import event_rates
from mrtbinary.preparation.derived.log_coverage import daily_events
from mrtbinary.preparation.record.design import Design, Trial
from mrtbinary.preparation.timing.datetimes import (
    DAY,
    HOUR,
    MINUTE,
    as_duration,
    duration_in_words,
    microseconds,
)
from mrtbinary.reporting import figures
from mrtbinary.reporting.canvas import Canvas
from mrtbinary.reporting.cells import joined, named
from mrtbinary.reporting.coverage_figure import coverage_figure
from mrtbinary.reporting.flow_diagram import flow_diagram
from mrtbinary.reporting.forest_plot import draw_forest
from mrtbinary.reporting.tables import Report
from mrtbinary.results.bins import risks_by_period
from mrtbinary.results.combined.comparison import AnyResults, doubts_of
from mrtbinary.results.combined.effect_table import EffectTable
from mrtbinary.results.combined.forest import forest_rows
from mrtbinary.results.combined.screening import Screening
from mrtbinary.results.results import ExcursionResults
from mrtbinary.results.summaries.crude_rates import rates_by_participant, treatment_rates
from mrtbinary.results.summaries.description import balance_frame
from mrtbinary.results.summaries.flow_boxes import flow_boxes
from mrtbinary.results.summaries.missing_sensitivity import MissingSensitivity
from mrtbinary.type_hints import Data, Duration, PerRow

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = [
    "balance",
    "event_times",
    "flow",
    "forest",
    "influence",
    "log_coverage",
    "outcome_by_participant",
    "outcome_by_time",
    "participant_effects",
    "randomization",
    "tipping_point",
]

Names: TypeAlias = Mapping[str, str] | None

_EVENT_BINS = 12  # on each side of the decision


def _plot_inputs(
    given: ExcursionModel | ExcursionResults, purpose: str, ax: Axes | None, rename: Names
) -> tuple[Design, Trial, list[str], Canvas]:
    """A model's design, its rows, the names of its arms, and where to draw."""
    model = given.model if isinstance(given, ExcursionResults) else given
    if not isinstance(model, ExcursionModel):
        raise DataError(f"{purpose} takes a model such as EMEE, not a {type(model).__name__}.")
    design = model.analysis.design
    arms: list[str] = [named(design.arm_name(a)) for a in range(len(design.arms))]
    return design, model.analysis.rows(purpose), arms, Canvas(ax, {"": given.doubts}, rename)


def flow(model: ExcursionModel, ax: Axes | None = None, *, rename: Names = None) -> Figure:
    """The flow of ``model.describe()`` as a CONSORT diagram, with a box for each arm.

    Decision points are what is randomized, so a participant counts in each box where they have one.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> model = mrt.EMEE.from_formula("logged ~ day", data, **trial)
    >>> mrt.plots.flow(model).savefig("flow.pdf")
    """
    design, trial, arms, canvas = _plot_inputs(model, "flow", ax, rename)
    return flow_diagram(*flow_boxes(design, trial, arms), canvas)


def outcome_by_time(
    model: ExcursionModel, ax: Axes | None = None, *, rename: Names = None
) -> Figure:
    """Each arm's risk, or mean outcome, over time, with 95% intervals. The model needs ``time``.

    Decision points are pooled into periods with about equal numbers of rows: from 6 in a small
    trial to 20 in a large one. The values are those of ``risks(by=...)``, and not crude rates:
    they are weighted, or model-adjusted for a distal outcome or modelled missing outcomes.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> model = mrt.EMEE.from_formula("logged ~ day", data, time="day", **trial)
    >>> mrt.plots.outcome_by_time(model).savefig("outcome_by_time.pdf")
    """
    design, _, arms, canvas = _plot_inputs(model, "outcome_by_time", ax, rename)
    periods, risks = risks_by_period(model.analysis)
    return figures.risks_over_time(periods, risks, arms, design, canvas)


def outcome_by_participant(
    model: ExcursionModel, ax: Axes | None = None, *, rename: Names = None
) -> Figure:
    """Each participant's crude outcome rate in each arm, from the largest difference down.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> model = mrt.EMEE.from_formula("logged ~ day", data, **trial)
    >>> mrt.plots.outcome_by_participant(model).savefig("outcome_by_participant.pdf")
    """
    design, trial, arms, canvas = _plot_inputs(model, "outcome_by_participant", ax, rename)
    if design.distal:
        raise DataError(
            "outcome_by_participant is not for a distal outcome (DCEE or MCEE), which is the same "
            "in each of a participant's arms. Use outcome_by_time."
        )
    rates = rates_by_participant(trial)
    label = "Participant, by difference between treated and untreated"
    return figures.rates(np.arange(1, len(trial.ids) + 1), rates, arms, label, design, canvas)


def randomization(model: ExcursionModel, ax: Axes | None = None, *, rename: Names = None) -> Figure:
    """Availability, and observed against declared treatment rates. The model needs ``time``.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> model = mrt.EMEE.from_formula("logged ~ day", data, time="day", **trial)
    >>> mrt.plots.randomization(model).savefig("randomization.pdf")
    """
    design, trial, arms, canvas = _plot_inputs(model, "randomization", ax, rename)
    times, width, available, observed, declared = treatment_rates(trial)
    label = joined(named(str(design.time)), f" (bins of {width:,} decision points)" * (width > 1))
    return figures.randomization(times, available, observed, declared, arms[1:], label, canvas)


def log_coverage(
    data: Data,
    log: Data,
    *,
    groups: str | Sequence[str],
    time: PerRow,
    log_time: PerRow | None = None,
    ax: Axes | None = None,
    rename: Names = None,
) -> Figure:
    """The log's events, with a row for each participant and a column for each day.

    Days with decision points and no events are dark. A dark column is a missing export, and a row
    that turns dark is a participant, or a phone, that stopped. The arguments are as in
    ``from_log``. Days are dates in the zone of ``time``, from the first decision point to the last.

    Examples
    --------
    >>> import pandas as pd
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> data["at"] = pd.Timestamp("2024-05-01 09:00") + pd.to_timedelta(data.day, "D")
    >>> log = data[data.logged == 1]
    >>> mrt.plots.log_coverage(data, log, groups="id", time="at").savefig("log_coverage.pdf")
    """
    events, outside = daily_events(as_frame(data), as_frame(log), groups, time, log_time)
    return coverage_figure(events, outside, Canvas(ax, {}, rename))


def event_times(
    model: ExcursionModel,
    log: Data,
    *,
    log_time: PerRow | None = None,
    span: Duration = "2h",
    value: PerRow | None = None,
    ax: Axes | None = None,
    rename: Names = None,
) -> Figure:
    """The log's events per decision point, by arm, from ``span`` before it to ``span`` after.

    The arms should look alike before the decision, and part at zero. If they part elsewhere, the
    two tables' clocks disagree. ``log_time`` and ``value`` are as in ``from_log``; with ``value``
    its sum is drawn. Arms are weighted as in ``risks``. The model's ``time`` must be timestamps.

    Examples
    --------
    >>> import pandas as pd
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> data["at"] = pd.Timestamp("2024-05-01 09:00") + pd.to_timedelta(data.day, "D")
    >>> log = data.assign(at=data["at"] + pd.Timedelta("25min"))[data.logged == 1]
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> model = mrt.EMEE.from_formula("logged ~ day", data, time="at", **trial)
    >>> mrt.plots.event_times(model, log).savefig("event_times.pdf")
    """
    design, trial, arms, canvas = _plot_inputs(model, "event_times", ax, rename)
    duration = as_duration(span)
    if duration is None or duration < pd.Timedelta("1s"):
        raise DataError(f'span must be a duration of a second or more, such as "2h", not {span!r}.')
    reach = microseconds(duration)
    edges = np.arange(-_EVENT_BINS, _EVENT_BINS + 1) * (reach // _EVENT_BINS)
    rates = event_rates(design, trial, as_frame(log), log_time, value, edges)
    units = (("Days", DAY), ("Hours", HOUR), ("Minutes", MINUTE))
    unit, size = next((pair for pair in units if reach > 2 * pair[1]), units[-1])
    name = value if isinstance(value, str) else getattr(value, "name", None) or "the value"
    amount = "Events" if value is None else joined("Sum of ", named(str(name)))
    labels = (
        f"{unit} since the decision (bins of {duration_in_words(reach // _EVENT_BINS)})",
        joined(amount, " per decision point"),
    )
    return figures.event_times(edges / size, rates, arms, labels, canvas)


def forest(
    results: Mapping[str, AnyResults] | EffectTable | Screening,
    ax: Axes | None = None,
    *,
    alpha: float = 0.05,
    rename: Names = None,
) -> Figure:
    """Effects with intervals: of an ``effect_table``, a dict of named results or a screening.

    A table or a screening is drawn with its counts, each arm's risk and the p for interaction.
    On narrow axes of your own, the counts and then the risks give way.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> model = mrt.EMEE.from_formula("logged ~ day", data, **trial)
    >>> mrt.plots.forest({"EMEE": model.fit(), "GEE": model.fit_gee()}).savefig("forest.pdf")
    """
    rows = forest_rows(results, alpha)
    if isinstance(results, Report):  # which may have been renamed already
        report = results.rename({} if rename is None else rename)
        return draw_forest(rows, Canvas(ax, report._doubts, report._new_names))  # noqa: SLF001
    return draw_forest(rows, Canvas(ax, doubts_of(results), rename))


def tipping_point(
    report: MissingSensitivity, ax: Axes | None = None, *, rename: Names = None
) -> Figure:
    """The effect for each assumed mean of the missing outcomes, from ``missing_sensitivity``.

    Each axis is one arm. Lines give the effect, and the interval holds the null where it is shaded.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> data["reported"] = data.logged.mask(data.day % 5 == 0)
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> report = mrt.missing_sensitivity("reported ~ day", data, **trial)
    >>> mrt.plots.tipping_point(report).savefig("tipping_point.pdf")
    """
    if not isinstance(report, MissingSensitivity):
        raise DataError("tipping_point takes the report that missing_sensitivity returns.")
    return report._draw(ax, rename)  # noqa: SLF001


def balance(model: ExcursionModel, ax: Axes | None = None, *, rename: Names = None) -> Figure:
    """Each covariate's standardized difference between the arms, as in ``model.describe()``.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> model = mrt.EMEE.from_formula("logged ~ day", data, **trial)
    >>> mrt.plots.balance(model).savefig("balance.pdf")
    """
    design, trial, _, canvas = _plot_inputs(model, "balance", ax, rename)
    differences = balance_frame(design, trial.sample).std_diff
    if differences.empty:
        raise DataError("balance has no covariate to draw. Put some among the controls.")
    return figures.balance(differences, canvas)


def participant_effects(
    result: ExcursionResults, ax: Axes | None = None, *, alpha: float = 0.05, rename: Names = None
) -> Figure:
    """Each participant's shrunken relative risk, in order, as in ``result.heterogeneity()``.

    Participants with no event are left out: their own data say nothing about their effect.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
    >>> mrt.plots.participant_effects(result).savefig("participant_effects.pdf")
    """
    if not isinstance(result, ExcursionResults):
        raise DataError(
            "participant_effects takes the results of one fit(), not of a GEE or a pool."
        )
    people = result.heterogeneity(alpha=alpha).by_participant.dropna(subset="raw")
    ratios = np.exp(people.sort_values(["estimate", "raw"]))
    axis = figures.EffectAxis(result.analysis.design.scale, alpha)
    return figures.participant_effects(ratios, axis, Canvas(ax, {"": result.doubts}, rename))


def influence(result: ExcursionResults, ax: Axes | None = None, *, rename: Names = None) -> Figure:
    """Each participant's ``dfbeta`` for the effect coefficients, in standard errors.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
    >>> mrt.plots.influence(result).savefig("influence.pdf")
    """
    if not isinstance(result, ExcursionResults):
        raise DataError("influence takes the results of one fit(), not of a GEE or a pool.")
    scaled = result.dfbeta[result.effect_params.index] / result.effects().std_err
    canvas = Canvas(ax, doubts_of({"": result}), rename)
    return figures.influence(scaled, result.analysis.design.unit, canvas)
