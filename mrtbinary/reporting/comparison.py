"""The side-by-side table."""

from __future__ import annotations

from typing import Any

import pandas as pd

from mrtbinary import saved
from mrtbinary.reporting.tables import Number, Report, Table, level, number, p_value

_STATISTICS = ["estimate", "std_err", "ci_lower", "ci_upper", "p_value"]


def _cells(row: pd.Series, ratio: bool) -> list[str]:
    estimate, std_err, low, high = (
        number(row[name], row["std_err"], 2 if ratio else 3, ratio) for name in _STATISTICS[:4]
    )
    return [estimate, std_err, Number(f"({low}, {high})"), p_value(row["p_value"])]


@saved.builds("comparison")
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
        return saved.reduce("comparison", tables=self._effects, sizes=self._sizes, **options)
