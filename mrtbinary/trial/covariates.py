"""The formulas on the analysed rows: from a selection's columns to the sample's matrices."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.estimation.sample import Sample
from mrtbinary.formulas.cell_names import name_cells, tally_cells
from mrtbinary.formulas.evaluation import learn_factor
from mrtbinary.formulas.factor import PartitionFactor
from mrtbinary.formulas.levels import agree_on_levels, recode
from mrtbinary.formulas.matrix import Matrix, plan_matrix
from mrtbinary.parts import Parts, add
from mrtbinary.trial.moderator_values import describe_moderator
from mrtbinary.trial.record import Design, Trial
from mrtbinary.trial.request import Request
from mrtbinary.trial.selection import Selection


@dataclass(frozen=True)
class Covariates:
    """A partition's rows with each expression of the formulas evaluated."""

    selection: Selection
    factors: dict[str, PartitionFactor]
    values: dict[str, Array]

    def coded(self, matrix: Matrix) -> dict[str, Array]:
        """The matrix's factors, with codes into the agreed levels."""
        values = dict(self.values)
        for name, factor in matrix.factors.items():
            if factor.levels is not None:
                own, locator = self.factors[name].factor.levels, self.selection.locator
                values[name] = recode(values[name], own, factor.levels, name, locator)
        return values

    def sample(self, controls: Matrix, moderators: Matrix) -> Sample:
        sample, order = self.selection.sample, self.selection.order
        g, s = (m.build(self.coded(m), sample.n_rows, order) for m in (controls, moderators))
        return replace(sample, controls=g, moderators=s)


def evaluate_formulas(selection: Selection, request: Request, numeric: list[str]) -> Any:
    """The partition's Covariates, with the text columns named in ``numeric`` read as numbers."""
    if not len(selection.ids):
        return None  # a partition with nothing to analyse drops out
    converted = {name: pd.to_numeric(selection.covariates[name]) for name in numeric}
    selection = replace(selection, covariates=selection.covariates | converted)
    factors, values = {}, {}
    for expression, role in request.expressions.items():
        factors[expression.name], values[expression.name] = learn_factor(
            expression, selection.covariates, request.caller_objects, role, selection.locator
        )
        request.refuse_learning_on_partitions(factors[expression.name].factor)
    return Covariates(selection, factors, values)


def plan_matrices(covariates: Parts[Covariates], request: Request) -> tuple[Matrix, Matrix]:
    """The recipes of the controls and of the moderators, which serve every partition."""

    def agree(partitions: list[dict[str, PartitionFactor]]) -> dict[str, PartitionFactor]:
        return {name: agree_on_levels([p[name] for p in partitions]) for name in partitions[0]}

    factors = covariates.gather(lambda part: part.factors, agree)
    return (
        plan_matrix(request.controls, factors, "formula"),
        plan_matrix(request.moderators, factors, "moderator_formula"),
    )


def find_cells(covariates: Parts[Covariates], matrix: Matrix, directions: Array) -> list[str]:
    """Words for the cells on which the given combinations of the matrix's columns are not zero."""

    def tally(part: Covariates) -> Any:
        return tally_cells(matrix, part.coded(matrix), part.selection.sample.n_rows, directions)

    return name_cells(*covariates.reduce(tally, add))


def record_rows(covariates: Covariates, sample: Sample, design: Design) -> Trial:
    selection, moderators = covariates.selection, design.moderators
    cluster_ids = selection.cluster_ids
    return Trial(
        sample=sample,
        order=selection.order,
        left_out=selection.left_out,
        row_labels=selection.locator.index,
        ids=selection.ids,
        times=None if design.time is None else selection.times,
        unavailable_times=selection.unavailable_times,
        clusters=None if cluster_ids is None else (cluster_ids, selection.participant_sizes),
        moderator_values={
            name: describe_moderator(name, selection.covariates[name], moderators)
            for name in moderators.columns
        },
    )
