"""The report of several moderators, each fitted on its own."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.preparation.columns.messages import counted
from mrtbinary.reporting.cells import aliased, joined
from mrtbinary.reporting.tables import Report, Table, named, p_value, with_interval
from mrtbinary.results.combined.effect_block import Block, risk_headings, risk_notes
from mrtbinary.results.combined.effect_rows import MEANS
from mrtbinary.results.combined.multiplicity import method_name
from mrtbinary.results.results import ExcursionResults
from mrtbinary.results.storage import saving
from mrtbinary.scales import Scale


@saving.builds("screening")
class Screening(Report):
    """One test per candidate moderator, and the effect, count and risks at each of its levels.

    Attributes
    ----------
    results : dict
        The fit of each candidate that has one.
    effects : DataFrame
        By moderator and level: ``estimate, std_err, ci_lower, ci_upper``, as ratios or differences.
        A level's label also gives the value at which any other moderator is held.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> screening = mrt.screen_moderators("logged ~ day", data, ["gender"], **trial)
    >>> screening.effects.estimate.round(2)
    moderator  at
    gender     0     1.24
               1     1.13
    Name: estimate, dtype: float64
    """

    def __init__(
        self,
        title: str,
        results: dict[str, ExcursionResults],
        tests: pd.DataFrame,
        effects: pd.DataFrame,
        scale: Scale,
        adjust: str,
        names: tuple[str, ...] = (),  # the columns in the title
        blocks: Sequence[dict[str, Any]] = (),  # of the fitted candidates; none before format 5
    ) -> None:
        self.results, self.effects, self._names = results, effects, names
        self._tests, self._scale, self._adjust = tests, scale, adjust
        self._blocks = [Block(**x) for x in blocks]
        tested, method = tests.p_value.count(), method_name(adjust)
        method_note = (
            "Each moderator has a fit of its own. p tests that it does not change the "
            f"{scale.measure}, and is adjusted for {counted(tested, 'test(s)')} by {method}; the "
            "intervals are not. Effects of a numeric moderator are shown at its quartiles where "
            "the data allow, and otherwise at observed values."
        )
        notes: list[str] = [
            joined(method_note, *risk_notes(self._blocks), by=" "),
            *(named(f"{name}: {error}", name) for name, error in tests.error.dropna().items()),
        ]
        if tests.rows.nunique() > 1:
            sizes = ", ".join(f"{name} {n:,.0f}" for name, n in tests.rows.dropna().items())
            note = f"Missing values leave the fits different rows: {sizes}."
            notes.insert(1, named(note, *tests.index))
        doubts = {name: fit._caveats() for name, fit in results.items()}  # noqa: SLF001
        super().__init__(named(title, *names), [self._table()], notes, doubts=doubts)

    def _table(self) -> Table:
        """The table, with counts and risks last, since programs read its columns by place."""
        first = ["", "", self._scale.measure.capitalize(), "", "", "Adjusted"]
        second = ["Moderator", "At", "(95% CI)", "df", "p", "p"]
        groups = [self._rows(test) for test in self._tests.itertuples()]
        if self._blocks:
            mean, *arms = risk_headings(self._blocks)
            first, second = [*first, "Decision", mean, mean], [*second, "points", *arms]
            cells = {x.label: x.cells(2)[["rows", *MEANS]].to_numpy() for x in self._blocks}
            for name, rows in zip(self._tests.index, groups, strict=True):
                for row, own in zip(rows, cells.get(name, [[""] * 3]), strict=True):
                    row.extend(own)
        return Table("", first, groups, labels=2, subheader=second).without_empty_columns()

    def _label(self, moderator: str, at: str) -> str:
        matrix = self.results[moderator].analysis.design.moderators
        columns = matrix.columns
        label = named(at, *(name for name in [*columns, *matrix.factors] if f"{name} = " in at))
        return aliased(label, f"{columns[0]}={at}") if len(columns) == 1 else label

    def _rows(self, test: Any) -> list[list[str]]:
        levels = self.effects[self.effects.index.get_level_values(0) == test.Index]
        ratio = self._scale.is_ratio
        rows = [
            ["", self._label(*row.Index), with_interval(row, ratio), "", "", ""]
            for row in levels.itertuples()
        ]
        rows = rows or [["", "", "see the note", "", "", ""]]
        rows[0][0] = named(test.Index)
        if not np.isnan(test.p_value):
            rows[0][3:] = f"{test.df:.0f}", p_value(test.p_value), p_value(test.p_adjusted)
        return rows

    def to_frame(self) -> pd.DataFrame:
        """A row per moderator: ``statistic, df, p_value, p_adjusted, rows``, and any ``error``.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> screening = mrt.screen_moderators("logged ~ day", data, ["gender", "day"], **trial)
        >>> screening.to_frame()[["p_value", "p_adjusted"]].round(2)
                   p_value  p_adjusted
        moderator
        gender        0.10        0.19
        day           0.52        0.52
        """
        return self._tests.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        frames = {"tests": self._tests, "effects": self.effects}
        words = {"title": str(self._title), "names": self._names, "adjust": self._adjust}
        blocks = list(map(vars, self._blocks))
        return saving.reduce(
            "screening", results=self.results, scale=self._scale, blocks=blocks, **frames, **words
        )
