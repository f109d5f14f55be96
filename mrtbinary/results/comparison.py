"""Several results side by side."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.errors import DataError
from mrtbinary.estimation.wald import inference
from mrtbinary.reporting.tables import Number, Report, Table, level, number, p_value
from mrtbinary.results import saving
from mrtbinary.results.effects import EffectReports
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
        scale: str,
        alpha: float,
    ) -> None:
        self._effects, self._sizes, self._scale, self._alpha = tables, sizes, scale, alpha
        self._terms = list(dict.fromkeys(name for table in tables.values() for name in table.index))
        ratio = scale == "ratio"
        kinds = ["Relative risk" if ratio else "Log relative risk", "SE", f"{level(alpha)} CI", "p"]
        groups = []
        for term in self._terms:
            columns = [
                _cells(t.loc[term], ratio) if term in t.index else [""] * 4 for t in tables.values()
            ]
            groups.append(
                [list(row) for row in zip([term, "", "", ""], kinds, *columns, strict=True)]
            )
        counts = ([f"{n:,}" for n in size] for size in sizes.values())
        groups.append(
            [list(row) for row in zip(["Participants", "Rows"], ["", ""], *counts, strict=True)]
        )
        super().__init__("", [Table("", ["", "", *map(str, tables)], groups, labels=2)], [])

    def to_frame(self) -> pd.DataFrame:
        """The unrounded numbers: a row per (term, statistic), then the participants and rows."""
        rows = [(term, statistic) for term in self._terms for statistic in _STATISTICS]
        index = pd.MultiIndex.from_tuples(
            [*rows, ("Participants", "n"), ("Rows", "n")], names=["term", "statistic"]
        )
        columns = {
            label: [
                *table.reindex(self._terms)[_STATISTICS].to_numpy().ravel(),
                *self._sizes[label],
            ]
            for label, table in self._effects.items()
        }
        return pd.DataFrame(columns, index)

    def __reduce__(self) -> tuple[Any, ...]:
        options = {"scale": self._scale, "alpha": self._alpha}
        return saving.reduce("comparison", tables=self._effects, sizes=self._sizes, **options)


@saving.builds("gee")
def _restore_gee(attributes: dict[str, Any]) -> Any:
    from mrtbinary.results.gee import restore_gee  # statsmodels' GEE is slow to import

    return restore_gee(attributes)


def design_of(result: Any) -> Design:
    if isinstance(result, EffectReports):
        return result.analysis.design
    if not isinstance(getattr(result, "design", None), Design):
        raise DataError(
            f"A {type(result).__name__} does not say which coefficients are effects. Pass results "
            "from fit(), fit_gee() or pool()."
        )
    return result.design


def effect_table(result: Any, **options: Any) -> pd.DataFrame:
    """The effect rows of any result that this package returns."""
    names = design_of(result).effect_names
    effects = np.eye(len(result.params))[-len(names) :]
    return pd.DataFrame(inference(*result.uncertainty.of(effects), **options), names)


def effect_tables(results: Any, **options: Any) -> dict[str, pd.DataFrame]:
    if not isinstance(results, Mapping) or not results:
        raise DataError('Pass a dict of named results, such as {"EMEE": a, "GEE": b}.')
    return {label: effect_table(result, **options) for label, result in results.items()}


def compare(results: Mapping[str, Any], *, scale: str = "log", alpha: float = 0.05) -> Comparison:
    """Set the effects of several results side by side, lined up by name.

    Parameters
    ----------
    results : dict
        Column heading to a result of ``fit``, ``fit_gee`` or ``pool``.
    scale : {"log", "ratio"}
    alpha : float
        One minus the intervals' level.

    Returns
    -------
    Comparison
        With ``to_frame``, ``as_text``, ``as_html`` and ``as_latex``.
    """
    tables = effect_tables(results, scale=scale, alpha=alpha)
    counts = {label: design_of(result).counts for label, result in results.items()}
    sizes = {label: (count.participants, count.rows) for label, count in counts.items()}
    return Comparison(tables, sizes, scale, alpha)
