"""The rows of a forest plot, from each thing that can be drawn as one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.reporting.cells import joined, named, with_interval
from mrtbinary.reporting.figures import EffectAxis
from mrtbinary.reporting.layout import INDENT
from mrtbinary.results.combined.comparison import AnyResults, designs_of, effect_tables
from mrtbinary.results.combined.effect_table import EffectTable
from mrtbinary.results.combined.screening import Screening
from mrtbinary.results.summaries.interpretation import at_values, meanings
from mrtbinary.scales import Scale

Rows: TypeAlias = tuple[list[str], Array, pd.DataFrame, EffectAxis]  # as figures.forest takes them


def _one_scale(scales: Iterable[Scale]) -> Scale:
    first, *rest = scales
    for other in rest:
        if other.measure != first.measure:
            raise DataError(
                f"One axis cannot show a {first.measure} and a {other.measure}. "
                "Draw a forest plot for each."
            )
    return first


def _with_text(table: pd.DataFrame, scale: Scale) -> pd.DataFrame:
    return table.assign(text=[with_interval(row, scale.is_ratio) for row in table.itertuples()])


def _of_effect_table(table: EffectTable, alpha: float) -> Rows:
    blocks, digits, own_alpha = table._blocks, table._digits, table._alpha  # noqa: SLF001
    if alpha not in (0.05, own_alpha):
        raise DataError(
            "An effect table is drawn with its own intervals. Pass alpha to effect_table."
        )
    labels: list[str] = []
    rows, groups = [], []
    for group, block in enumerate(blocks):
        limits = block.numbers[["ci_lower", "ci_upper"]].to_numpy()
        if np.isinf(limits).any() or (block.scale.is_ratio and (limits == 0).any()):
            raise DataError(
                f"{block.label!r} has an interval without a limit, which cannot be drawn. Leave "
                "out those rows with at=, or report the table."
            )
        numbers = block.numbers.assign(text=block.cells(digits).effect)
        below = [joined(INDENT, label) for label in block.labels() if label]
        labels += [named(block.label), *below]
        rows.append(
            numbers.reindex(range(-1, len(below))).fillna({"text": ""}) if below else numbers
        )
        groups += [group] * len(rows[-1])
    scale = _one_scale(block.scale for block in blocks)
    axis = EffectAxis(scale, own_alpha, in_points=blocks[0].in_points)
    return labels, np.array(groups), pd.concat(rows), axis


def _of_screening(screening: Screening, alpha: float) -> Rows:
    if screening.effects.empty or alpha != 0.05:
        raise DataError("A screening is drawn with a fitted moderator and alpha=0.05 only.")
    scale, table = screening._scale, screening.effects  # noqa: SLF001
    labels: list[str] = [
        joined(named(name), ": ", screening._label(name, at))  # noqa: SLF001
        for name, at in table.index
    ]
    groups = pd.factorize(table.index.get_level_values(0))[0]
    return labels, groups, _with_text(table, scale), EffectAxis(scale, alpha)


def _of_fits(results: Mapping[str, AnyResults], alpha: float) -> Rows:
    designs = designs_of(results)
    scale = _one_scale(design.scale for design in designs.values())
    tables = effect_tables(results, scale.natural, alpha)
    table, measures = pd.concat(tables.values()), {scale.measure: None}
    terms, labels = pd.factorize(table.index)[0], []
    for name, design in designs.items():
        for term, (measure, where) in zip(tables[name].index, meanings(design), strict=True):
            start = [named(term, *term.split(" vs ")), ": "] if terms.any() else []
            change = [f" ({measure})"] if measure != scale.measure else []
            end = [", ", at_values(where)] if where else change
            labels.append(joined(*start, named(str(name)), *end))
            measures[measure] = None
    order = np.argsort(terms, kind="stable")  # a term's rows stand together
    axis = EffectAxis(scale, alpha, measure=", or ".join(measures))
    table = _with_text(table.iloc[order], scale)
    return [labels[i] for i in order], np.zeros(len(order)), table, axis


def forest_rows(source: Mapping[str, AnyResults] | EffectTable | Screening, alpha: float) -> Rows:
    if isinstance(source, EffectTable):
        return _of_effect_table(source, alpha)
    if isinstance(source, Screening):
        return _of_screening(source, alpha)
    return _of_fits(source, alpha)
