"""What ``summary()`` says, and in which order."""

from __future__ import annotations

import pandas as pd

from mrtbinary.reporting.tables import Number, Report, Table, level, number, p_value
from mrtbinary.trial.record import Design

COVARIANCE_NAMES = {
    "bias_reduced": "bias_reduced (Mancl-DeRouen), clustered by participant",
    "robust": "robust (uncorrected sandwich), clustered by participant",
}


def _coefficients(title: str, table: pd.DataFrame, statistic: str, alpha: float) -> Table:
    header = ["", "coef", "std err", statistic, "p", f"{level(alpha)} lower", "upper"]
    rows = []
    for name, row in zip(table.index, table.itertuples(), strict=True):
        coef, se, low, high = (
            number(x, row.std_err, 4)
            for x in (row.estimate, row.std_err, row.ci_lower, row.ci_upper)
        )
        rows.append(
            [str(name), coef, se, Number(f"{row.statistic:.2f}"), p_value(row.p_value), low, high]
        )
    return Table(title, header, [rows])


def _ratios(table: pd.DataFrame, alpha: float) -> Table:
    rows = [
        [
            str(name),
            *(number(x, r.std_err, 2, ratio=True) for x in (r.estimate, r.ci_lower, r.ci_upper)),
        ]
        for name, r in zip(table.index, table.itertuples(), strict=True)
    ]
    header = ["", "exp(coef)", f"{level(alpha)} lower", "upper"]
    return Table("Effects, as relative risks", header, [rows])


def _data_facts(design: Design) -> list[tuple[str, str]]:
    counts = design.counts
    reasons = ", ".join(f"{n:,} {reason}" for reason, n in counts.left_out.items())
    left_out = sum(counts.left_out.values())
    facts = [
        ("Participants", f"{counts.participants:,}"),
        ("Rows used", f"{counts.rows:,}"),
        ("Rows left out", f"{left_out:,} ({reasons})" if left_out else "0"),
    ]
    if design.named_arms:
        facts.append(("Reference arm", design.arm_name(0)))
    if design.window:
        facts += [
            ("Window", design.window),
            ("Nonzero weight", f"{counts.weighted_rows / counts.rows:.1%} of rows"),
            ("Effective sample size", f"{counts.effective_rows:,.0f} rows"),
        ]
    return facts


def summarize(
    design: Design,
    coefficients: pd.DataFrame,
    ratios: pd.DataFrame,
    *,
    title: str,
    facts: list[tuple[str, str]],
    notes: list[str],
    statistic: str,
    alpha: float,
    names: list[str] | None = None,
) -> Report:
    q = len(coefficients) - len(ratios)
    if names is not None:
        coefficients, ratios = coefficients.set_axis(names), ratios.set_axis(names[q:])
    tables = [
        _coefficients("Effects, as log relative risks", coefficients.iloc[q:], statistic, alpha),
        _ratios(ratios, alpha),
        Table("", [], [[list(fact) for fact in _data_facts(design) + facts]], labels=2),
    ]
    if q:
        heading = "Controls: a working model, not to be interpreted"
        tables.append(_coefficients(heading, coefficients.iloc[:q], statistic, alpha))
    if "Intercept" in design.moderators.names and len(design.moderators.names) > 1:
        notes = [
            "An effect with no moderator in its name applies where every moderator term is zero; "
            "the others multiply that relative risk. See effects(at=...).",
            *notes,
        ]
    return Report(title, tables, notes)


def effects_report(label: str, outline: str, ratios: pd.DataFrame) -> Report:
    """The short form that a notebook shows for a result."""
    return Report(f"{label}: {outline}", [_ratios(ratios, 0.05)], ["See summary() for the rest."])
