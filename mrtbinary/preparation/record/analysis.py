"""All that results know of a model: its estimator, its design and its rows."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.doubts import Doubt
from mrtbinary.errors import DataError, warn
from mrtbinary.estimation.estimator import Estimator
from mrtbinary.estimation.sample import Sample
from mrtbinary.estimation.system import System
from mrtbinary.partitions import Partitions
from mrtbinary.preparation.columns.column import Column
from mrtbinary.preparation.formulas.matrix import ColumnRecipe
from mrtbinary.preparation.record.design import Design, Trial


def _is_indicator(recipe: ColumnRecipe) -> bool:
    """Whether a column is the intercept, or marks the rows of some levels."""
    return all(np.ndim(part) and np.isin(part, (0, 1)).all() for part in recipe.values())


@dataclass(frozen=True)
class Analysis:
    """A checked trial and an estimator. The rows may be in memory, on a cluster, or removed."""

    estimator: Estimator
    design: Design
    trial: Trial | None
    learned_controls: bool  # whether the controls are features with no coefficients
    partitions: Partitions[Sample] | None = None  # on a cluster

    @cached_property
    def system(self) -> System:
        return System(self.estimator.equations, self.design.basis, self.design.n_arms)

    @property
    def control_names(self) -> list[str]:
        return [] if self.learned_controls else list(self.design.controls.names)

    @property
    def names(self) -> list[str]:
        return self.control_names + self.design.effect_names

    def title(self, outcome: str | None = None) -> str:
        estimator, design = self.estimator, self.design
        outcome = outcome or design.outcome
        return f"{estimator.name}: {estimator.estimand} of {design.treatment} on {outcome}"

    def outline(self) -> str:
        """The formulas and the size, for a repr."""
        design, counts = self.design, self.design.counts
        controls, moderators = (" + ".join(m.terms) for m in (design.controls, design.moderators))
        formula = design.formulas[0] if design.formulas else f"{design.outcome} ~ {controls}"
        by = "" if moderators == "Intercept" else f" by {moderators.removeprefix('Intercept + ')}"
        size = f"{counts.participants:,} participants, {counts.rows:,} rows"
        return f"{textwrap.shorten(formula, 60)}; effect of {design.treatment}{by}; {size}"

    def rows(self, purpose: str) -> Trial:
        if self.trial is None:
            raise DataError(
                f"{purpose} needs the rows, which these results do not hold (after remove_data, "
                "or from a distributed fit). Fit the model again from a DataFrame."
            )
        return self.trial

    def samples(self, purpose: str) -> Partitions[Sample]:
        return self.partitions or Partitions(self.rows(purpose).sample)

    def at_limit(self, contrasts: Array, values: Array) -> Array:
        """The contrasts' values, made infinite where a control cell has no events."""
        thin = self.design.basis.thin
        return values if thin is None else thin.at_limit(contrasts, values)

    def regressors(self, frame: pd.DataFrame | None) -> Array:
        """The design matrix of the mean model, on new data or the analysed rows: (N, k)."""
        centred = self.estimator.centred
        if frame is not None:
            return self.design.regressors(frame, self._numerator(frame) if centred else 0.0).T
        trial = self.rows("predict without new data")
        offsets = trial.sample.numerator_prob if centred else 0.0
        return trial.restore_order(trial.sample.regressors(offsets)).T

    def check_regressors(self, matrix: Array) -> None:
        """Refuse a user's matrix of the wrong width, and warn of one that should be centred."""
        if matrix.shape[1] != len(self.names):
            raise DataError(
                f"predict got {matrix.shape[1]} columns. Give one for each of {self.names}, "
                "or a DataFrame with the data's own columns."
            )
        if self.estimator.centred:
            effects = matrix[:, len(self.control_names) :]
            recipes = self.design.moderators.recipe * self.design.n_arms
            treatment = effects[:, [_is_indicator(recipe) for recipe in recipes]]
            if treatment.size and np.isin(treatment, (0, 1)).all():
                warn(
                    "predict got a matrix with the treatment as 0 or 1, but this model centres "
                    "it, so these are not its fitted values. Pass a DataFrame with the data's own "
                    "columns, or use the treatment minus numerator_prob in the matrix."
                )

    def _numerator(self, frame: pd.DataFrame) -> Array:
        sources = self.design.numerator
        if None in sources:
            raise DataError(
                "Centred predictions need numerator_prob on the new rows. Fit with a column name "
                "or a constant for it, not an array."
            )
        return np.array(
            [Column(frame, x, "numerator_prob", scalar=True).numbers() for x in sources]
        )

    def with_doubts(self, doubts: Iterable[Doubt] = (), accepted: Iterable[str] = ()) -> Analysis:
        return replace(self, design=self.design.with_doubts(doubts, accepted))

    def without_data(self) -> Analysis:
        return replace(self, design=self.design.without_ids(), trial=None, partitions=None)
