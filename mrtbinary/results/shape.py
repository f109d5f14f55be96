"""Checking the shape of an effect along a moderator, by fitting again with a freer one.

The new fit has other moderators, and keeps the rows, controls, weights and pseudo-outcomes. A pool
has an analysis for each imputation. Their rows are set end to end while the new moderators are
made, so that every imputation gets the same bins or knots.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import ConvergenceError, DataError
from mrtbinary.partitions import Partitions
from mrtbinary.preparation.checks.collinearity import orthonormalize
from mrtbinary.preparation.checks.identification import check_identification
from mrtbinary.preparation.checks.sample_size import check_size
from mrtbinary.preparation.columns.messages import listing
from mrtbinary.preparation.formulas.matrix import Matrix
from mrtbinary.preparation.formulas.splines import BOUNDED_SPLINES
from mrtbinary.preparation.record.analysis import Analysis
from mrtbinary.results.bins import equal_bins
from mrtbinary.results.subgroups import moderator_on_rows

NEGLIGIBLE = 1e-6  # a combination of unit columns that is shorter than this is rounding error


class Shape:
    """A numeric moderator, and the fit's own terms, on the N analysed rows."""

    def __init__(self, analyses: Sequence[Analysis], moderator: str, purpose: str) -> None:
        self.analyses, self.moderator, self.purpose = analyses, moderator, purpose
        self.design = analyses[0].design
        self.values = np.concatenate([self._values(analysis) for analysis in analyses])
        samples = [analysis.rows(purpose).sample for analysis in analyses]
        self.terms = np.hstack([sample.moderators for sample in samples])  # (d, N) S
        self.weighted = np.concatenate([sample.window_weight > 0 for sample in samples])

    def _values(self, analysis: Analysis) -> Array:
        name, trial = self.moderator, analysis.rows(self.purpose)
        described = trial.moderator_values[name]
        if described.categorical or not isinstance(described.typical, float):
            raise DataError(
                f"{self.purpose} is for a numeric moderator, and the fit reads {name!r} as levels "
                "or as dates. Levels have no curve to check; for dates, fit a column of days."
            )
        values = moderator_on_rows(name, analysis.design, trial)
        if values is None or values.isna().any():
            raise DataError(
                f"{self.purpose} needs the value of {name!r} on every analysed row. Fill in any "
                "gaps, and fit the model again."
            )
        return values.to_numpy(dtype=float)

    def _directions(self, columns: Array, apart_from: Array | None = None) -> Array:
        """Orthonormal columns, (m, N), for what ``columns`` add to those ``apart_from``.

        Lengths and angles are taken on the rows with nonzero weight.
        """
        lengths = np.linalg.norm(columns[:, self.weighted], axis=1, keepdims=True)
        columns = columns / np.where(lengths > 0, lengths, 1)
        if apart_from is not None:
            columns = columns - (columns * self.weighted) @ apart_from.T @ apart_from
        axes, spread, _ = np.linalg.svd(columns[:, self.weighted], full_matrices=False)
        return (axes / np.maximum(spread, NEGLIGIBLE))[:, spread > NEGLIGIBLE].T @ columns

    def _check_width(self, n_columns: int) -> None:
        check_size(self.design.n_effects * n_columns, self.design.counts)

    def with_spline(self, df: int) -> tuple[list[Analysis], int]:
        """The analyses with the new directions of ``cr(moderator, df)`` last, and their number."""
        self._check_width(df)
        distinct, place = np.unique(self.values, return_inverse=True)
        spline = np.asarray(BOUNDED_SPLINES["cr"](distinct, df=df))[place].T
        fitted = self.design.basis.moderators.T @ self.terms  # which is well conditioned
        new = self._directions(spline, apart_from=self._directions(fitted))
        bends = [f"bend {j + 1} in {self.moderator}" for j in range(len(new))]
        names = [*self.design.moderators.names, *bends]
        return self._with_moderators(np.vstack([fitted, new]), names), len(new)

    def other_terms(self, held: Mapping[str, Any]) -> Array:
        """The other moderators' terms, (m, N), as departures from their ``held`` values."""
        matrix, others = self.design.moderators, []
        for place, factors in enumerate(matrix.recipe):
            read = {name for x in factors for name in matrix.factors[x].expression.columns}
            if self.moderator not in read:
                others.append(place)
            elif partners := sorted(read - {self.moderator}):
                raise DataError(
                    f"{self.purpose} cannot separate {self.moderator!r} from {listing(partners)}, "
                    f"since the term {matrix.names[place]!r} holds both. Check the curve in a fit "
                    "without that term, or in one subgroup at a time with subset=."
                )
        row = pd.DataFrame([{**held, self.moderator: self.values[0]}])
        at_held = matrix.on_new_rows(row, self.design.caller_objects, "at")
        return self._directions((self.terms - at_held)[others])

    def with_bins(self, most: int, other_terms: Array) -> tuple[list[Analysis], Array]:
        """The analyses with an effect for each bin first, and the bins' mean values."""
        bins = equal_bins(self.values, most)
        summary = pd.Series(self.values).groupby(bins).agg(["min", "max", "mean"])
        self._check_width(len(summary))
        names = [f"{self.moderator} {x.min:g} to {x.max:g}" for x in summary.itertuples()]
        names += ["the other moderators"] * len(other_terms)
        columns = np.vstack([bins == np.arange(len(summary))[:, None], other_terms])
        return self._with_moderators(columns, names), summary["mean"].to_numpy()

    def _with_moderators(self, columns: Array, names: list[str]) -> list[Analysis]:
        shares = np.split(columns, len(self.analyses), axis=1)
        return [_replaced(*pair, names) for pair in zip(self.analyses, shares, strict=True)]


def _replaced(analysis: Analysis, moderators: Array, names: list[str]) -> Analysis:
    """The analysis with these (d, N) moderators, if the data determine their effects."""
    design, trial = analysis.design, analysis.rows("")
    sample = replace(trial.sample, moderators=np.ascontiguousarray(moderators, dtype=float))
    data, n_rows = Partitions(sample), design.counts.weighted_rows
    whitening = orthonormalize(data, (design.controls.names, names), n_rows).moderators
    design = replace(
        design,
        moderators=Matrix(tuple(names), terms={}, factors={}, recipe=()),
        basis=replace(design.basis, moderators=whitening),
    )
    # The controls, and so their thin cells, are those that the first fit has checked.
    design = check_identification(data, design, name_cells=lambda *_: [], controls=False)
    return replace(analysis, design=design, trial=replace(trial, sample=sample))


@contextmanager
def too_flexible(what: str, remedy: str) -> Iterator[None]:
    """Give a failed refit's cause with a remedy for its caller, who wrote no formula for it."""
    try:
        yield
    except (DataError, ConvergenceError) as error:
        cause = str(error).partition(". ")[0].rstrip(".")
        raise DataError(f"These data cannot support {what}. {cause}. {remedy}") from None
