"""The values that each moderator takes, for tables and plots of the effect along it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.preparation.columns.dtypes import factorize_sorted, is_number, python_label
from mrtbinary.preparation.formulas.matrix import Matrix


@dataclass(frozen=True)
class ModeratorValues:
    """The values that a moderator takes."""

    values: tuple[Any, ...]  # its levels, or else its least and greatest value
    categorical: bool
    typical: Any  # the commonest level, or the mean
    saved_quartiles: tuple[float, ...] = ()  # format 4 kept these in place of the rows
    # On each analysed row, in the data's order: its value, or if categorical its place in
    # ``values``, with -1 for a gap. Formats 1 to 4 have none.
    rows: Any = field(default=None, compare=False, repr=False)

    @property
    def quartiles(self) -> tuple[float, ...]:
        """A number's three quartiles. Levels and dates have none."""
        if self.categorical or not isinstance(self.rows, np.ndarray) or np.isnan(self.typical):
            return self.saved_quartiles
        return tuple(np.nanquantile(self.rows.astype(float), [0.25, 0.5, 0.75]).tolist())

    def grid(self) -> list[Any]:
        """Values to plot the effect at."""
        if self.categorical:
            return list(self.values)
        low, high = self.values
        if isinstance(low, int) and isinstance(high, int) and 10 <= high - low <= 200:
            return list(range(low, high + 1))
        return [*(low + (high - low) * (step / 200) for step in range(200)), high]


def describe_moderator(name: str, values: pd.Series, moderators: Matrix) -> ModeratorValues:
    """A column's values. It is categorical if text, a flag, or read only through C(column)."""
    readers = [f for f in moderators.factors.values() if name in f.expression.columns]
    if is_number(values):
        numbers = values.to_numpy()
        numbers = numbers[~gaps] if (gaps := np.isnan(numbers)).any() else numbers
        low, high = (numbers.min(), numbers.max()) if len(numbers) else (np.nan, np.nan)
        flag = low == 0 and high == 1 and ((numbers == 0) | (numbers == 1)).all()
        if not flag and not moderators.reads_as_labels(name):
            return ModeratorValues(
                (python_label(low), python_label(high)),
                False,
                float(numbers.mean()) if len(numbers) else low,
                rows=values.to_numpy(copy=True),
            )
    elif values.dtype.kind in "mM":
        ends = values.min(), values.max()
        return ModeratorValues(ends, False, values.mean(), rows=pd.Index(values.array.copy()))
    codes, labels = factorize_sorted(values)
    levels = [python_label(label) for label in labels]
    typical = levels[np.bincount(codes + 1)[1:].argmax()] if levels else None
    declared = [f.levels for f in readers if f.levels and set(f.levels) == set(levels)]
    ordered = levels
    if isinstance(values.dtype, pd.CategoricalDtype):
        present = set(levels)
        ordered = [x for x in map(python_label, values.cat.categories) if x in present]
    places = {level: place for place, level in enumerate(declared[0] if declared else ordered)}
    recoded = np.array([*map(places.get, levels), -1], np.min_scalar_type(-1 - len(levels)))
    return ModeratorValues(tuple(places), True, typical, rows=recoded.take(codes))
