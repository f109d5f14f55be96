"""One fit's numbers for a paper's main table: its effects, and the risks beside them.

The table asks three things of a fit, each in one function here: ``records_of`` for its moderators,
``effects_on`` for its effects on the chosen rows, and ``_p_moderation``. A fit that has ``risks``
gives those too.
"""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.preparation.record.design import Design, Trial
from mrtbinary.results.coefficients import inference_table
from mrtbinary.results.combined.analysed_moderators import Record
from mrtbinary.results.combined.comparison import AnyResults
from mrtbinary.results.combined.recovered_moderators import constant_terms
from mrtbinary.results.combined.row_choice import Rows
from mrtbinary.results.effects import arm_comparisons, moderator_values_of
from mrtbinary.results.inference.rubins_rules import LARGEST_DF, PooledUncertainty, rubins_rules
from mrtbinary.results.nonlinear import NonlinearResults
from mrtbinary.results.results import ExcursionResults
from mrtbinary.results.risks import (
    RISK_COLUMNS,
    RiskReports,
    estimate_risks,
    risk_rows,
    risk_rows_within,
    risk_table,
    stacked_risks,
)
from mrtbinary.results.subgroups import rows_of_each

EFFECT = ["estimate", "ci_lower", "ci_upper", "p_value"]
MEANS = ["reference_mean", "arm_mean"]
DIFFERENCE = ["difference", "difference_lower", "difference_upper"]
INTERACTION = ["p_moderation", "p_moderation_difference"]
COLUMNS = ["rows", *MEANS, *DIFFERENCE, *EFFECT, *INTERACTION, "p_adjusted"]
MOST_STACKED = 100  # risks in one test, unless the fit itself has half as many coefficients


def fits_of(result: AnyResults) -> list[Any]:
    """The fits of a pool, or the result alone."""
    return getattr(result, "_fits", [result])


def _record(design: Design, trial: Trial) -> Record:
    """What one fit holds of its moderators, with the rows in the sample's order."""
    sample, known = trial.sample, dict(trial.moderator_values)
    for name, values in known.items():
        if values.rows is not None and trial.order is not None:
            known[name] = replace(values, rows=values.rows[trial.order])
    return Record(design, known, sample.unit_of_row, sample.moderators)


def records_of(result: Any) -> list[Record]:
    """What each fit holds of its moderators."""
    if not hasattr(result, "analysis"):  # a GEE
        return [Record(result.design, moderator_values_of(result), result.model.groups)]
    analyses = [fit.analysis for fit in fits_of(result)]
    if any(analysis.trial is None for analysis in analyses):
        return [Record(analysis.design, {}) for analysis in analyses]
    return [_record(analysis.design, analysis.trial) for analysis in analyses]


def _of_effects(result: AnyResults, design: Design, contrasts: Array) -> Array:
    """Contrasts of the effect coefficients, as contrasts of all the coefficients."""
    return contrasts @ np.eye(len(result.params))[-len(design.effect_names) :]


def effects_on(
    result: AnyResults, design: Design, rows: Rows, versus: Hashable | None, alpha: float
) -> pd.DataFrame:
    """The effect, its interval and p-value on each row, arm by arm, as ratios or differences."""
    if isinstance(result, NonlinearResults):
        return result._table_rows(rows.at, versus, alpha)  # noqa: SLF001
    contrasts = _of_effects(result, design, np.kron(arm_comparisons(design, versus)[1], rows.terms))
    index, ratio = pd.RangeIndex(len(contrasts)), design.scale.is_ratio
    return inference_table(result.uncertainty, contrasts, index, ratio=ratio, alpha=alpha)


def _p_moderation(result: AnyResults, design: Design) -> float:
    """The test that each effect is constant; NaN if the formula has no such test."""
    constant, unit = constant_terms(design), np.eye(len(design.moderators.names))
    if constant and len(unit) > 1 and not isinstance(result, NonlinearResults):
        unit[constant, constant[0]] -= 1  # its columns are equal, and the others zero
        contrasts = np.kron(np.eye(design.n_effects), np.delete(unit, constant[0], axis=0))
        with suppress(DataError):  # too few participants for a joint test
            return float(result.wald_test(_of_effects(result, design, contrasts)).pvalue)
    return np.nan


def _p_moderation_difference(fits: list[ExcursionResults], members: list[Array]) -> float:
    """The test that each arm's difference in risk is the same in every subgroup."""
    design, n_subgroups = fits[0].analysis.design, members[0].max() + 1
    most = min(max(MOST_STACKED, 2 * len(fits[0].params)), design.counts.clusters - 1)
    if n_subgroups < 2 or n_subgroups * len(design.arms) > most:
        return np.nan
    each = [
        stacked_risks(codes, fit.analysis, fit.cov_type, fit.use_t)
        for fit, codes in zip(fits, members, strict=True)
    ]
    risks = each[0] if len(each) == 1 else PooledUncertainty(each)
    contrasts = np.kron(*(np.diff(np.eye(n), axis=0) for n in (len(design.arms), n_subgroups)))
    with suppress(DataError):  # too few participants for a joint test
        chi_square, df, own_df = risks.joint(contrasts, risks.estimates(contrasts))
        return float(stats.f.sf(chi_square / df, df, min(own_df, LARGEST_DF)))
    return np.nan


def _overall_risks(fit: ExcursionResults, against: int) -> pd.DataFrame:
    design, found = fit.analysis.design, fit._arm_risks()  # noqa: SLF001
    if against and found.satterthwaite and design.n_arms > 1:  # each difference has its own df
        found = estimate_risks(fit.analysis, fit.cov_type, "versus", against)
    return risk_rows(found, design, design.counts.clusters, fit.use_t, against)


def _risks(
    fits: list[ExcursionResults], rows: Rows, against: int, alpha: float
) -> pd.DataFrame | None:
    """The table of ``risks`` for each subgroup in turn; None if the rows are no subgroups."""
    design = fits[0].analysis.design
    if not design.moderators.columns:
        each = [_overall_risks(fit, against) for fit in fits]
    elif rows.members is None or rows.sizes is None:
        return None
    else:
        places = (rows_of_each(codes, len(rows.sizes)) for codes in rows.members)
        each = [
            risk_rows_within(own, fit.analysis, fit.cov_type, fit.use_t, against)
            for fit, own in zip(fits, places, strict=True)
        ]
    table = each[0]
    if len(each) > 1:
        pooled = rubins_rules([x[RISK_COLUMNS].to_numpy().T for x in each])
        table = pd.DataFrame(np.transpose(pooled), table.index, RISK_COLUMNS)
    return risk_table(table, design, alpha, False, in_subgroups=rows.members is not None)


def effect_rows(
    result: AnyResults,
    design: Design,
    rows: Rows,
    versus: Hashable | None,
    alpha: float,
    interactions: bool,
) -> pd.DataFrame:
    """One fit's numbers in the table, arm by arm, with NaN for what the fit cannot give."""
    table = effects_on(result, design, rows, versus, alpha).reindex(columns=[*COLUMNS, "std_err"])
    table["p_moderation"] = _p_moderation(result, design) if interactions else np.nan
    subgroup = np.tile(rows.subgroup, design.n_effects)
    if rows.sizes is not None:
        table["rows"] = np.where(subgroup < 0, np.nan, rows.sizes[subgroup])
    if not isinstance(result, RiskReports) or design.mediator:  # part of an effect has no risk
        return table
    against, n_arms = 0 if versus is None else design.arms.index(versus), len(design.arms)
    if (risks := _risks(fits_of(result), rows, against, alpha)) is None:
        return table
    values = risks[EFFECT[:3]].to_numpy().reshape(-1, 2 * n_arms - 1, 3)  # by subgroup
    comparison = np.repeat(np.arange(n_arms - 1), len(rows.at))
    arm = comparison + (comparison >= against)
    beside = (
        values[subgroup, against, 0],
        values[subgroup, arm, 0],
        values[subgroup, n_arms + comparison],
    )
    table[MEANS + DIFFERENCE] = np.where(subgroup[:, None] < 0, np.nan, np.column_stack(beside))
    testable = (subgroup >= 0).any() and np.isfinite(values[:, n_arms:]).all()
    if interactions and rows.members and testable:
        table["p_moderation_difference"] = _p_moderation_difference(fits_of(result), rows.members)
    return table
