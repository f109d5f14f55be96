"""One effect with no moderators, refitted cheaply under many shifts in the missing outcomes.

Rows of one participant that share an arm and p~ differ only in terms that the equations add up.
So each such cell is collapsed to one row, and the usual solver and covariances give what they
would give on all the rows.
"""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import ConvergenceError, DataError
from mrtbinary.models.learning.pseudo_outcomes import Predictions
from mrtbinary.results.results import ExcursionResults


class ShiftedFits:
    """The effect of the active ``arm`` in a fit of DREMEE or DRWCLS, under other shifts."""

    def __init__(
        self,
        result: ExcursionResults,
        predictions: Predictions,
        arm: int,
        fit_options: Mapping[str, Any],
    ) -> None:
        self._result, self._predictions = result, predictions
        self._fit_options = {**fit_options, "start_params": result.params.to_numpy()}
        self._contrast = np.eye(len(result.params))[[arm - 1]]
        self._trial = result.analysis.rows("missing_sensitivity")
        sample = self._trial.sample
        unit = sample.unit_of_row
        keys = pd.DataFrame(np.column_stack([unit, sample.arm, *sample.numerator_prob]))
        self._cell = keys.groupby(list(keys)).ngroup().to_numpy()
        firsts = np.unique(self._cell, return_index=True)[1]
        self._weight = np.ones(sample.n_rows) if sample.user_weight is None else sample.user_weight
        assert sample.fitted is not None
        self._variance = sample.fitted if result.analysis.design.scale.is_ratio else 1.0
        self._cell_weight = np.bincount(self._cell, self._weight)
        cells = sample.take(firsts, np.bincount(unit[firsts]))
        self._cells = replace(cells, user_weight=self._cell_weight, fitted=np.ones(len(firsts)))
        self._by_arm_and_shift: dict[tuple[int, float], Array] = {}
        self._by_shifts: dict[tuple[float, ...], Array] = {}

    def _collapsed(self, arm: int, shift: float) -> Array:
        """Each cell's mean pseudo-outcome, and a slope that stands for its rows': (2, cells).

        The slope keeps the sum of m (w dY_a / dY)^2, with the cell's m taken as 1.
        """
        if (arm, shift) not in self._by_arm_and_shift:
            values, slopes = self._predictions.pseudo_outcome(arm, shift)
            total = np.bincount(self._cell, self._weight * values)
            squares = np.bincount(self._cell, self._variance * (self._weight * slopes) ** 2)
            both = np.array([total, np.sqrt(squares)]) / self._cell_weight
            self._by_arm_and_shift[arm, shift] = both
        return self._by_arm_and_shift[arm, shift]

    def _fit(self, shifts: Sequence[float]) -> Array:
        values, slopes = np.stack([self._collapsed(*pair) for pair in enumerate(shifts)], axis=1)
        sample = replace(self._cells, pseudo_outcomes=values, pseudo_slopes=slopes)
        model = copy.copy(self._result.model)
        model.analysis = replace(model.analysis, trial=replace(self._trial, sample=sample))
        try:
            return np.ravel(model.fit(**self._fit_options).uncertainty.contrast(self._contrast))
        except (ConvergenceError, DataError):  # an extreme may leave an arm no risk, or no variance
            return np.full(3, np.nan)

    def effect(self, shifts: Sequence[float]) -> Array:
        """The coefficient, its standard error and its df under each arm's shift; NaN if none."""
        if (key := tuple(shifts)) not in self._by_shifts:
            self._by_shifts[key] = self._fit(key)
        return self._by_shifts[key]
