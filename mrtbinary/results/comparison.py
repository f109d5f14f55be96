"""Several results side by side."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.errors import DataError
from mrtbinary.reporting.tables import Number, Report, Table, level, number, p_value
from mrtbinary.reporting.word import write_docx
from mrtbinary.results import saving
from mrtbinary.results.effects import EffectReports
from mrtbinary.results.uncertainty import inference_table
from mrtbinary.trial.record import Design

_STATISTICS = ["estimate", "std_err", "ci_lower", "ci_upper", "p_value"]


def _cells(row: pd.Series, ratio: bool) -> list[str]:
    estimate, std_err, low, high = (
        number(row[name], row["std_err"], 2 if ratio else 3, ratio) for name in _STATISTICS[:4]
    )
    return [estimate, std_err, Number(f"({low}, {high})"), p_value(row["p_value"])]


@saving.builds("comparison")
class Comparison(Report):
    """Effects of several results, one column each. ``as_latex`` gives a bare booktabs tabular."""

    def __init__(
        self,
        tables: dict[str, pd.DataFrame],
        sizes: dict[str, tuple[int, int]],
        scale: str | None,
        alpha: float,
        measures: dict[str, str] | None = None,  # format 1 has relative risks only
    ) -> None:
        self._effects, self._sizes, self._scale, self._alpha = tables, sizes, scale, alpha
        ratio = scale == "ratio"
        self._measures = measures or dict.fromkeys(
            tables, "relative risk" if ratio else "log relative risk"
        )
        self._terms = list(
            dict.fromkeys(
                (term, self._measures[label]) for label in tables for term in tables[label].index
            )
        )
        groups = []
        for term, measure in self._terms:
            kinds = [measure.capitalize(), "SE", f"{level(alpha)} CI", "p"]
            found = (self._row(label, term, measure) for label in tables)
            columns = [[""] * 4 if row is None else _cells(row, ratio) for row in found]
            groups.append(
                [list(row) for row in zip([term, "", "", ""], kinds, *columns, strict=True)]
            )
        counts = ([f"{n:,}" for n in size] for size in sizes.values())
        groups.append(
            [list(row) for row in zip(["Participants", "Rows"], ["", ""], *counts, strict=True)]
        )
        super().__init__("", [Table("", ["", "", *map(str, tables)], groups, labels=2)], [])

    def _row(self, label: str, term: str, measure: str) -> pd.Series | None:
        table = self._effects[label]
        return table.loc[term] if term in table.index and self._measures[label] == measure else None

    def to_frame(self) -> pd.DataFrame:
        """The unrounded numbers: a row per (term, statistic), then the participants and rows.

        Among effects of different kinds, each term's name says which it is.
        """
        mixed, rows = len(set(self._measures.values())) > 1, {}
        for term, measure in self._terms:
            found = [self._row(label, term, measure) for label in self._effects]
            for statistic in _STATISTICS:
                name = f"{term} ({measure})" if mixed else term
                rows[name, statistic] = [np.nan if row is None else row[statistic] for row in found]
        rows["Participants", "n"], rows["Rows", "n"] = map(
            list, zip(*self._sizes.values(), strict=True)
        )
        index = pd.MultiIndex.from_tuples(list(rows), names=["term", "statistic"])
        return pd.DataFrame(list(rows.values()), index, list(self._effects), dtype=float)

    def to_docx(self, path: Any) -> None:
        """Write a Word document with the table, a title and a note. It needs the ``word`` extra."""
        note = "SE: standard error. CI: confidence interval. Rows: decision points analysed."
        write_docx("Effects of the treatment, by analysis", self._tables, [note], path)

    def __reduce__(self) -> tuple[Any, ...]:
        options = {"scale": self._scale, "alpha": self._alpha, "measures": self._measures}
        return saving.reduce("comparison", tables=self._effects, sizes=self._sizes, **options)


def _design_of(result: Any) -> Design:
    if isinstance(result, EffectReports):
        return result.analysis.design
    if not isinstance(getattr(result, "design", None), Design):
        raise DataError(
            f"A {type(result).__name__} does not say which coefficients are effects. Pass results "
            "from fit(), fit_gee() or pool()."
        )
    return result.design


def designs_of(results: Any) -> dict[str, Design]:
    if not isinstance(results, Mapping) or not results:
        raise DataError('Pass a dict of named results, such as {"EMEE": a, "GEE": b}.')
    return {label: _design_of(result) for label, result in results.items()}


def effect_tables(results: Any, scale: str | None, alpha: float) -> dict[str, pd.DataFrame]:
    """The effect rows of any results that this package returns."""
    tables = {}
    for label, design in designs_of(results).items():
        result, names = results[label], design.effect_names
        effects, ratio = (
            np.eye(len(result.params))[-len(names) :],
            design.scale.exponentiates(scale),
        )
        tables[label] = inference_table(
            result.uncertainty, effects, names, ratio=ratio, alpha=alpha
        )
    return tables


def compare(
    results: Mapping[str, Any], *, scale: str | None = None, alpha: float = 0.05
) -> Comparison:
    """Set the effects of several results side by side, lined up by name.

    Parameters
    ----------
    results : dict
        Column heading to a result of ``fit``, ``fit_gee`` or ``pool``.
    scale : {"log", "ratio", "difference"}, optional
        The default is each result's own. Effects of different kinds get rows of their own.
    alpha : float
        One minus the intervals' level.

    Returns
    -------
    Comparison
        With ``to_frame``, ``as_text``, ``as_html`` and ``as_latex``.
    """
    tables, designs = effect_tables(results, scale, alpha), designs_of(results)
    sizes = {label: (d.counts.participants, d.counts.rows) for label, d in designs.items()}
    measures = {
        label: design.scale.measure if scale == "ratio" else design.scale.coefficient_name
        for label, design in designs.items()
    }
    return Comparison(tables, sizes, scale, alpha, measures)
