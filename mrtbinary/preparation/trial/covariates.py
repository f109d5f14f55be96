"""The formulas on the analysed rows: from a selection's columns to the sample's matrices."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.estimation.sample import Sample
from mrtbinary.partitions import Partitions, add
from mrtbinary.preparation.formulas.cell_names import name_cells, tally_cells
from mrtbinary.preparation.formulas.evaluation import learn_factor
from mrtbinary.preparation.formulas.factor import PartitionFactor
from mrtbinary.preparation.formulas.levels import agree_on_levels, recode
from mrtbinary.preparation.formulas.matrix import Matrix, plan_matrix
from mrtbinary.preparation.record.design import Design, Trial
from mrtbinary.preparation.record.moderator_values import describe_moderator
from mrtbinary.preparation.trial.request import Request
from mrtbinary.preparation.trial.selection import Selection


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
                assert own is not None
                values[name] = recode(values[name], own, factor.levels, name, locator)
        return values

    def sample(self, controls: Matrix, moderators: Matrix, mediators: Matrix | None) -> Sample:
        sample, order = self.selection.sample, self.selection.order

        def build(matrix: Matrix) -> Array:
            return matrix.build(self.coded(matrix), sample.n_rows, order)

        h = None if mediators is None else build(mediators)
        g = build(controls)
        s = g[: len(moderators.names)] if controls.begins_with(moderators) else build(moderators)
        return replace(sample, controls=g, moderators=s, mediators=h)


def evaluate_formulas(
    selection: Selection, request: Request, numeric: list[str]
) -> Covariates | None:
    """The partition's Covariates, with the text columns named in ``numeric`` read as numbers."""
    if not len(selection.ids):
        return None  # a partition with nothing to analyse drops out

    def converted(columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
        return {n: pd.to_numeric(x) if n in numeric else x for n, x in columns.items()}

    selection = replace(
        selection,
        covariates=converted(selection.covariates),
        moderators=converted(selection.moderators),
    )
    factors, values, available = {}, {}, selection.available
    for expression, role in request.expressions.items():
        learn = partial(learn_factor, expression, caller_objects=request.caller_objects, role=role)
        if expression in request.moderator_expressions:
            factor, found = learn(selection.moderators, locator=selection.locator)
        elif available is None:
            factor, found = learn(selection.covariates, locator=selection.locator)
        else:  # unavailable rows may hold anything, so they repeat an available one's value
            factor, found = learn(selection.covariates, locator=selection.locator.take(available))
            found = found[..., np.cumsum(available) - 1]
        request.refuse_learning_on_partitions(factor.factor)
        factors[expression.name], values[expression.name] = factor, found
    return Covariates(selection, factors, values)


def plan_matrices(
    covariates: Partitions[Covariates], request: Request
) -> tuple[Matrix, Matrix, Matrix | None]:
    """The recipes of the controls, of the moderators, and of the controls with the mediators."""

    def agree(partitions: list[dict[str, PartitionFactor]]) -> dict[str, PartitionFactor]:
        return {name: agree_on_levels([p[name] for p in partitions]) for name in partitions[0]}

    factors = covariates.gather(lambda part: part.factors, agree)
    history = request.controls + request.mediators
    return (
        plan_matrix(request.controls, factors, "formula"),
        plan_matrix(request.moderators, factors, "moderator_formula"),
        plan_matrix(history, factors, "mediator_formula") if request.mediators else None,
    )


def find_cells(covariates: Partitions[Covariates], matrix: Matrix, directions: Array) -> list[str]:
    """Words for the cells on which the given combinations of the matrix's columns are not zero."""

    def tally(part: Covariates) -> tuple[object, ...]:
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
        instants=selection.instants,
        zoned=selection.zoned,
        clusters=None if cluster_ids is None else (cluster_ids, selection.participant_sizes),
        moderator_values={
            name: describe_moderator(name, selection.moderators[name], moderators)
            for name in moderators.columns
        },
    )
