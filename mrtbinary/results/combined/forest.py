"""The rows of a forest plot, from each thing that can be drawn as one."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.errors import DataError
from mrtbinary.reporting.cells import joined, level, named, p_value, with_interval
from mrtbinary.reporting.figures import EffectAxis
from mrtbinary.reporting.forest_plot import Column, Forest
from mrtbinary.reporting.layout import INDENT
from mrtbinary.results.combined.comparison import AnyResults, designs_of, effect_tables
from mrtbinary.results.combined.effect_block import Block, risk_headings
from mrtbinary.results.combined.effect_rows import MEANS, records_of
from mrtbinary.results.combined.effect_table import EffectTable
from mrtbinary.results.combined.row_choice import never_zero
from mrtbinary.results.combined.screening import Screening
from mrtbinary.results.summaries.interpretation import at_values, meanings
from mrtbinary.scales import Scale

_INTERACTION = ("p for", "interaction")


def _one_scale(scales: Iterable[Scale]) -> Scale:
    first, *rest = scales
    for other in rest:
        if other.measure != first.measure:
            raise DataError(
                f"One axis cannot show a {first.measure} and a {other.measure}. "
                "Draw a forest plot for each."
            )
    return first


def _effect_column(cells: Iterable[str], axis: EffectAxis) -> Column:
    measure = "Estimate" if axis.measure else axis.scale.measure.capitalize()
    return Column((measure + ", points" * axis.in_points, f"({level(axis.alpha)} CI)"), list(cells))


def _intervals(table: pd.DataFrame, axis: EffectAxis) -> Column:
    return _effect_column((with_interval(x, axis.scale.is_ratio) for x in table.itertuples()), axis)


def _counts_and_risks(cells: Mapping[Any, Any], blocks: list[Block]) -> tuple[list[Column], ...]:
    mean, *arms = risk_headings(blocks)
    risks = [Column((mean, arm), cells[name]) for arm, name in zip(arms, MEANS, strict=True)]
    return [Column(("Decision", "points"), cells["rows"])], risks


def _of_effect_table(table: EffectTable, alpha: float) -> Forest:
    blocks, digits, own_alpha = table._blocks, table._digits, table._alpha  # noqa: SLF001
    if alpha not in (0.05, own_alpha):
        raise DataError(
            "An effect table is drawn with its own intervals. Pass alpha to effect_table."
        )
    scale = _one_scale(block.scale for block in blocks)
    labels: list[str] = []
    numbers, texts, groups = [], [], []
    for group, block in enumerate(blocks):
        limits = block.numbers[["ci_lower", "ci_upper"]].to_numpy()
        if np.isinf(limits).any() or (block.scale.is_ratio and (limits == 0).any()):
            raise DataError(
                f"{block.label!r} has an interval without a limit, which cannot be drawn. Leave "
                "out those rows with at=, or report the table."
            )
        below = [joined(INDENT, label) for label in block.labels() if label]
        labels += [named(block.label), *below]
        rows = range(-1, len(below)) if below else range(1)  # a heading is row -1
        numbers.append(block.numbers.reindex(rows))
        tests = [block.interactions()[1]] + [""] * len(below)
        texts.append(block.cells(digits).reindex(rows, fill_value="").assign(interaction=tests))
        groups += [group] * len(rows)
    cells = pd.concat(texts).to_dict("list")
    versus = risk_headings(blocks)[1] if any(block.against for block in blocks) else ""
    axis = EffectAxis(scale, own_alpha, versus=versus, in_points=blocks[0].in_points)
    right = [
        _effect_column(cells["effect"], axis),
        Column(("Adjusted", "p"), cells["p_adjusted"]),
        Column(_INTERACTION, cells["interaction"]),
    ]
    left = _counts_and_risks(cells, blocks)
    return Forest(labels, np.array(groups), pd.concat(numbers), axis, right, left)


def _of_screening(screening: Screening, alpha: float) -> Forest:
    if screening.effects.empty or alpha != 0.05:
        raise DataError("A screening is drawn with a fitted moderator and alpha=0.05 only.")
    scale, table = screening._scale, screening.effects  # noqa: SLF001
    labels: list[str] = [
        joined(named(name), ": ", screening._label(name, at))  # noqa: SLF001
        for name, at in table.index
    ]
    moderators, axis = table.index.get_level_values(0), EffectAxis(scale, alpha)
    tests = screening.to_frame().loc[moderators, ["p_value", "p_adjusted"]]
    tests[moderators.duplicated()] = np.nan  # each stands on its moderator's first row
    right = [
        _intervals(table, axis),
        Column(_INTERACTION, list(map(p_value, tests.p_value))),
        Column(("Adjusted", "p"), list(map(p_value, tests.p_adjusted))),
    ]
    left: tuple[list[Column], ...] = ()
    if blocks := screening._blocks:  # noqa: SLF001
        left = _counts_and_risks(pd.concat(x.cells(2) for x in blocks).to_dict("list"), blocks)
    return Forest(labels, pd.factorize(moderators)[0], table, axis, right, left)


def _of_fits(results: Mapping[str, AnyResults], alpha: float) -> Forest:
    """A forest with a row for each coefficient, even one at values that never occurred."""
    designs = designs_of(results)
    scale = _one_scale(design.scale for design in designs.values())
    tables = effect_tables(results, scale.natural, alpha)
    table, measures = pd.concat(tables.values()), {scale.measure: None}
    terms, labels = pd.factorize(table.index)[0], []
    for name, design in designs.items():
        unseen = never_zero(records_of(results[name]))
        for term, (measure, where) in zip(tables[name].index, meanings(design), strict=True):
            start = [named(term, *term.split(" vs ")), ": "] if terms.any() else []
            change = [f" ({measure})"] if measure != scale.measure else []
            end = [", ", at_values(where)] if where else change
            never = [x for x, value in where if value == "0" and x in unseen]
            end += [joined(" (", named(x), " is never 0)") for x in never]
            labels.append(joined(*start, named(str(name)), *end))
            measures[measure] = None
    order = np.argsort(terms, kind="stable")  # a term's rows stand together
    axis = EffectAxis(scale, alpha, measure=", or ".join(measures) if len(measures) > 1 else "")
    table, labels = table.iloc[order], [labels[i] for i in order]
    return Forest(labels, np.zeros(len(order)), table, axis, [_intervals(table, axis)])


def forest_rows(source: Mapping[str, AnyResults] | EffectTable | Screening, alpha: float) -> Forest:
    if isinstance(source, EffectTable):
        return _of_effect_table(source, alpha)
    if isinstance(source, Screening):
        return _of_screening(source, alpha)
    return _of_fits(source, alpha)
