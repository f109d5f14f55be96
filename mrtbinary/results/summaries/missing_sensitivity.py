"""The report of how far the missing outcomes could move an effect."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.doubts import Doubt
from mrtbinary.errors import DataError
from mrtbinary.reporting.canvas import Canvas
from mrtbinary.reporting.cells import (
    Number,
    decimals,
    joined,
    level,
    named,
    number,
    p_value,
    with_interval,
)
from mrtbinary.reporting.tables import Report, Table
from mrtbinary.reporting.tipping_figure import tipping_figure
from mrtbinary.results.storage import saving
from mrtbinary.results.summaries.summary import COVARIANCE_NAMES
from mrtbinary.scales import Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LABELS = {
    "complete_cases": "Complete cases",
    "missing_at_random": "Missing at random",
    "all_no": "All no",
    "all_yes": "All yes",
    "lowest": "Lowest effect",
    "highest": "Highest effect",
}
_MEANS = ["arm_missing_mean", "reference_missing_mean"]


def _percent(share: float) -> Number:
    """A share as a percentage, with two digits of its distance from 0 or 100: 31% or 99.85%."""
    nearest_end = 100 * min(abs(share), abs(1 - share))
    places = min(decimals(nearest_end, 0), 4) if nearest_end > 1e-6 else 0
    return Number(f"{share:.{places}%}")


@saving.builds("missing_sensitivity")
class MissingSensitivity(Report):
    """The effect under each assumption about the missing outcomes, and the tipping points.

    Attributes
    ----------
    tipping_points : DataFrame
        For the ``arm`` and the ``reference``, each shifted while the other is missing at random:
        the ``shift`` nearest 0 at which the interval begins or ceases to hold the null, and the
        ``missing_mean`` that it assumes. They are NaN if no shift changes the conclusion.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> data["reported"] = data.logged.mask(data.day % 5 == 0)
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> mrt.missing_sensitivity("reported ~ day", data, **trial).tipping_points.round(2)
               shift  missing_mean
    arm        -1.27          0.32
    reference   1.28          0.79
    """

    def __init__(
        self,
        table: pd.DataFrame,
        tipping_points: pd.DataFrame,
        crossings: list[list[tuple[float, float]]],  # per arm, each direction's (shift, mean)
        grid: dict[str, Array],  # as ``tipping_figure`` takes it
        shares: dict[str, float],  # missing, by the name of the arm and then of the reference
        names: tuple[str, str],  # the treatment and the outcome
        scale: Scale,
        alpha: float,
        estimators: tuple[str, str],  # that of the complete cases, and that of the other rows
        cov_type: str,
        window: list[str],  # in phrases
        doubts: tuple[Doubt, ...],
        complete_case_doubts: tuple[Doubt, ...],
    ) -> None:
        self._table, self.tipping_points, self._grid = table, tipping_points, grid
        self._shares, self._names, self._scale, self._alpha = shares, names, scale, alpha
        self._crossings, self._estimators, self._window = crossings, estimators, window
        self._cov_type = cov_type
        self._arms = [named(arm) for arm in shares]
        self._assumed = "share of yes" if scale.binary else "mean"
        treatment, outcome = map(named, names)
        title = joined("Sensitivity to missing outcomes: effect of ", treatment, " on ", outcome)
        method = f"Complete cases are analysed by {estimators[0]}"
        if any(shares.values()):
            tables = [self._scenario_table(), self._tipping_table()]
            method += (
                f", and the other rows by {estimators[1]}. A shift compares missing outcomes with "
                "observed ones that have the same controls and arm. Each tipping point leaves the "
                "other arm missing at random"
            )
            finding: str = joined(*self._at_random_in_words(), *self._tipping_in_words())
        else:
            tables = [self._complete_case_table()]
            finding = "No outcomes are missing in the arms compared, so none can be shifted."
        method += f". Covariance: {cov_type} ({COVARIANCE_NAMES[cov_type]})."
        windows = named(f" Window: {', '.join(window)}." if window else "", self._arms[1])
        notes = [joined(method, windows), finding]
        cautions = {"": doubts, _LABELS["complete_cases"]: complete_case_doubts}
        super().__init__(title, tables, notes, doubts=cautions)

    def _mean(self, value: float) -> str:
        """The mean of some missing outcomes, as it is printed; blank if there are none."""
        if math.isnan(value):
            return ""
        if self._scale.binary:
            return _percent(value)
        return number(value, self._table.std_err["missing_at_random"], 1)

    def _complete_case_table(self) -> Table:
        row = self._table.loc["complete_cases"]
        effect = with_interval(row, self._scale.is_ratio)
        header = ["", f"{self._scale.measure.capitalize()} ({level(self._alpha)} CI)", "p"]
        return Table("", header, [[[_LABELS["complete_cases"], effect, p_value(row.p_value)]]])

    def _scenario_table(self) -> Table:
        rows = []
        for row, means in zip(self._table.itertuples(), self._table[_MEANS].values, strict=True):
            solved = not math.isnan(row.estimate)
            effect = with_interval(row, self._scale.is_ratio) if solved else "no estimate"
            rows.append([_LABELS[row.Index], *map(self._mean, means), effect, p_value(row.p_value)])
        return Table(
            f"The assumed {self._assumed} among each arm's missing outcomes, and the effect",
            ["", "Assumed with", "Assumed with", self._scale.measure.capitalize(), ""],
            [group for group in (rows[:2], rows[2:]) if group],
            subheader=["", *self._arms, f"({level(self._alpha)} CI)", "p"],
        )

    def _tipping_table(self) -> Table:
        rows = []
        each = zip(self._arms, self._shares.values(), self.tipping_points.values, strict=True)
        for arm, share, (shift, mean) in each:
            cells = (
                ["none", ""] if math.isnan(shift) else [self._mean(mean), Number(f"{shift:.3g}")]
            )
            rows.append([arm, _percent(share), *cells])
        units = "in log odds" if self._scale.is_ratio else "in the mean"
        return Table(
            "The nearest tipping points, at which the conclusion changes",
            ["", "Outcomes", "Assumed", "Shift"],
            [rows],
            subheader=["", "missing", self._assumed, units],
        )

    def _at_random_in_words(self) -> list[str]:
        (arm, reference), (first, second) = self._arms, map(_percent, self._shares.values())
        row = self._table.loc["missing_at_random"]
        effect = with_interval(row, self._scale.is_ratio).replace("(", f"({level(self._alpha)} CI ")
        means = [
            joined(self._mean(mean), " of those with " if self._scale.binary else " with ", name)
            for name, mean in zip(self._arms, row[_MEANS], strict=True)
            if not math.isnan(mean)
        ]
        listed = joined(*means, by=" and ")
        return [
            *(f"Outcomes are missing at {first} of decision points with ", arm),
            *(f", and {second} with ", reference, ". If they are missing at random, "),
            *([listed, ' were "yes"'] if self._scale.binary else ["they averaged ", listed]),
            f", and the {self._scale.measure} is {effect.replace(', ', ' to ')}. ",
        ]

    def _tipping_in_words(self) -> list[str]:
        row, null = self._table.loc["missing_at_random"], f"{self._scale.null:g}"
        holds_null = row.ci_lower <= self._scale.null <= row.ci_upper
        changes = []
        lower = "fewer" if self._scale.binary else "less"
        for arm, crossings in zip(self._arms, self._crossings, strict=True):
            beyond = " or ".join(
                f"{lower if shift < 0 else 'more'} than {self._mean(mean)}"
                for shift, mean in crossings
            )
            if beyond and self._scale.binary:
                changes.append(joined(f"{beyond} of those with ", arm, ' were "yes"'))
            elif beyond:
                changes.append(joined("those with ", arm, f" averaged {beyond}"))
        if changes:
            change = f"would exclude {null} if" if holds_null else f"reaches {null} only if"
            start = f"Changing one arm at a time, the interval {change} "
            return [start, joined(*changes, by=", or if "), "."]
        state = f"The interval {'includes' if holds_null else 'excludes'} {null}"
        if self._scale.binary and self._extremes_agree():
            return [f"{state} even at the extremes."]
        return [f"{state}, and no shift in one arm alone changes that."]

    def _extremes_agree(self) -> bool:
        """Whether every scenario's interval lies above the null, or below it, or holds it."""
        limits = self._table.drop("complete_cases")[["ci_lower", "ci_upper"]].to_numpy()
        sides = np.sign(limits - self._scale.null)
        return bool((sides == sides[0]).all())

    def to_frame(self) -> pd.DataFrame:
        """The unrounded effect in each scenario, and the mean that it assumes of missing outcomes.

        The rows are ``complete_cases`` and ``missing_at_random``. A yes/no outcome also has
        ``all_no`` and ``all_yes``, and the ``lowest`` and ``highest`` effects, which give the two
        arms opposite outcomes. Effects are ratios or differences, never logarithms.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> data["reported"] = data.logged.mask(data.day % 5 == 0)
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> table = mrt.missing_sensitivity("reported ~ day", data, **trial).to_frame()
        >>> table.loc["lowest", ["reference_missing_mean", "arm_missing_mean"]].tolist()
        [1.0, 0.0]
        """
        return self._table[["estimate", "ci_lower", "ci_upper", "p_value", *_MEANS[::-1]]].copy()

    def _draw(self, ax: Axes | None, rename: Mapping[str, str] | None) -> Figure:
        at_random = self._table.loc["missing_at_random", _MEANS].to_numpy()
        if np.isnan(at_random).all():
            raise DataError("tipping_point has nothing to draw: no outcomes are missing.")
        names = self.rename({} if rename is None else rename)._new_names  # noqa: SLF001
        return tipping_figure(
            **self._grid,
            at_random=at_random,
            tipping=self.tipping_points.missing_mean.to_numpy(),
            arms=self._arms,
            scale=self._scale,
            alpha=self._alpha,
            canvas=Canvas(ax, {"": self._doubts[""]}, names),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        kept = ("table", "grid", "shares", "names", "scale", "alpha", "estimators", "window")
        return saving.reduce(
            "missing_sensitivity",
            **{name: getattr(self, f"_{name}") for name in kept},
            tipping_points=self.tipping_points,
            crossings=self._crossings,
            cov_type=self._cov_type,
            doubts=self._doubts[""],
            complete_case_doubts=self._doubts[_LABELS["complete_cases"]],
        )
