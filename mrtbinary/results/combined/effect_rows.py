"""One fit's numbers for a paper's main table: its effects, and the risks beside them."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.column import new_rows
from mrtbinary.preparation.columns.dtypes import python_label
from mrtbinary.preparation.record.design import Design
from mrtbinary.preparation.record.moderator_values import ModeratorValues
from mrtbinary.results.coefficients import inference_table
from mrtbinary.results.combined.comparison import AnyResults
from mrtbinary.results.effects import moderator_values_of, moderators_at
from mrtbinary.results.risks import RiskReports
from mrtbinary.results.subgroups import subgroups
from mrtbinary.results.summaries.interpretation import constant_columns

EFFECT = ["estimate", "ci_lower", "ci_upper", "p_value"]
DIFFERENCE = ["difference", "difference_lower", "difference_upper"]
COLUMNS = ["rows", "reference_mean", "arm_mean", *DIFFERENCE, *EFFECT, "p_moderation"]


def levels_or_quartiles(moderator: ModeratorValues) -> list[Any]:
    """Failing two different quartiles, the ends of its range."""
    quartiles = list(map(python_label, dict.fromkeys(moderator.quartiles)))
    return quartiles if len(quartiles) > 1 else list(moderator.values)


def _default_values(name: str, design: Design, known: Mapping[str, ModeratorValues]) -> list[Any]:
    if name in known:
        return levels_or_quartiles(known[name])
    if design.moderators.reads_as_labels(name):
        factors = design.moderators.factors.values()
        return list(next(f.levels or () for f in factors if name in f.expression.columns))
    raise DataError(
        f"These results do not hold the values of {name!r} (after remove_data, or from a "
        f"distributed fit). Pass those to show: at={{{name!r}: [...]}}."
    )


def values_shown(
    design: Design, known: Mapping[str, ModeratorValues], at: Mapping[str, Any]
) -> tuple[pd.DataFrame, list[str]]:
    """The rows of ``at``, crossed with the other moderators' values; and which are quartiles."""
    columns = design.moderators.columns
    chosen = {name: at[name] for name in columns if name in at}
    others = {name: _default_values(name, design, known) for name in columns if name not in at}
    given = new_rows(chosen).drop_duplicates().to_dict("records") if chosen else [{}]
    rows = [
        row | dict(zip(others, values, strict=True))
        for row in given
        for values in itertools.product(*others.values())
    ]
    quartered = [name for name in others if name in known and len(set(known[name].quartiles)) > 1]
    return pd.DataFrame(rows, columns=columns), quartered


def _p_moderation(result: AnyResults, design: Design, effects: Array) -> float:
    """The test that each effect is constant; NaN if the formula has no such test."""
    constant, unit = constant_columns(design.moderators), np.eye(len(design.moderators.names))
    if constant and len(unit) > 1:
        unit[constant, constant[0]] -= 1  # its columns are equal, and the others zero
        contrasts = np.kron(np.eye(design.n_effects), np.delete(unit, constant[0], axis=0))
        with suppress(DataError):  # too few participants for a joint test
            return float(result.wald_test(contrasts @ effects).pvalue)
    return np.nan


def _sizes_and_risks(
    result: AnyResults, design: Design, shown: pd.DataFrame, alpha: float
) -> list[tuple[float, pd.DataFrame | None]]:
    """For each row of ``shown``, as far as the fit can give them."""
    if shown.columns.empty:
        risks = result.risks(alpha=alpha) if isinstance(result, RiskReports) else None
        return [(design.counts.rows, risks)]
    (name, *others), known, found = shown.columns, moderator_values_of(result), {}
    if isinstance(result, RiskReports) and not others and name in known and known[name].categorical:
        with suppress(DataError):  # the fit's terms may merge levels
            risks, sizes = result.risks(by=name, alpha=alpha), []
            for fit in getattr(result, "_fits", [result]):  # imputed levels differ in size
                levels, places = subgroups(name, fit.analysis.design, fit.analysis.rows(""))
                sizes.append(list(map(len, places)))
            each = [risks.iloc[rows] for rows in np.split(np.arange(len(risks)), len(levels))]
            found = dict(zip(levels, zip(np.mean(sizes, axis=0), each, strict=True), strict=True))
    return [found.get(value, (np.nan, None)) for value in shown[name]]


def effect_rows(
    result: AnyResults, design: Design, shown: pd.DataFrame, alpha: float
) -> pd.DataFrame:
    """COLUMNS and ``std_err``, arm by arm, at the moderators' values ``shown``."""
    values = moderators_at(design, moderator_values_of(result), shown)
    effects = np.eye(len(result.params))[-len(design.effect_names) :]
    contrasts = np.kron(np.eye(design.n_effects), values) @ effects
    index = pd.RangeIndex(len(contrasts))
    table = inference_table(
        result.uncertainty, contrasts, index, ratio=design.scale.is_ratio, alpha=alpha
    ).reindex(columns=[*COLUMNS, "std_err"])
    beside = _sizes_and_risks(result, design, shown, alpha)
    for row, (arm, (size, risks)) in enumerate(itertools.product(range(design.n_effects), beside)):
        table.loc[row, "rows"] = size
        if risks is not None and not design.mediator:  # a part of an effect has no risk of its own
            table.loc[row, ["reference_mean", "arm_mean"]] = risks.estimate.to_numpy()[[0, arm + 1]]
            table.loc[row, DIFFERENCE] = risks[EFFECT[:3]].to_numpy()[len(design.arms) + arm]
    return table.assign(p_moderation=_p_moderation(result, design, effects))
