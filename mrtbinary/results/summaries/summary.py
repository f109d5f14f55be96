"""What ``summary()`` says, and in which order."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrtbinary.doubts import Doubt
from mrtbinary.preparation.columns.messages import counted
from mrtbinary.preparation.record.design import Design
from mrtbinary.reporting.cells import fixed, joined
from mrtbinary.reporting.tables import Number, Report, Table, level, named, number, p_value
from mrtbinary.results.summaries.interpretation import (
    at_values,
    interaction_measure,
    meanings,
    plural,
)

COVARIANCE_NAMES = {
    "bias_reduced": "Mancl-DeRouen",
    "satterthwaite": "scaled Mancl-DeRouen",
    "robust": "uncorrected sandwich",
}


def covariance_name(cov_type: str, design: Design) -> str:
    unit = design.clusters or "participant"
    return f"{cov_type} ({COVARIANCE_NAMES[cov_type]}), clustered by {unit}"


def _coefficients(title: str, table: pd.DataFrame, statistic: str, alpha: float) -> Table:
    header = ["", "coef", "std err", statistic, "p", f"{level(alpha)} lower", "upper"]
    rows = []
    for name, row in zip(table.index, table.itertuples(), strict=True):
        coef, se, low, high = (
            number(x, row.std_err, 4)
            for x in (row.estimate, row.std_err, row.ci_lower, row.ci_upper)
        )
        rows.append(
            [named(name), coef, se, fixed(row.statistic, 2), p_value(row.p_value), low, high]
        )
    if "df" in table:
        header.insert(4, "df")
        for cells, df in zip(rows, table.df, strict=True):
            cells.insert(4, Number(f"{df:.1f}"))
    return Table(title, header, [rows])


def _ratios(table: pd.DataFrame, design: Design, alpha: float) -> Table:
    rows = []
    for row in table.itertuples():
        with np.errstate(over="ignore"):
            ratios = np.exp([row.estimate, row.ci_lower, row.ci_upper])
        cells = [number(x, ratios[0] * row.std_err, 2, ratio=True) for x in ratios]
        rows.append([named(row.Index), *cells])
    header = ["", "exp(coef)", f"{level(alpha)} lower", "upper"]
    return Table(f"Effects, as {plural(design.scale.measure)}", header, [rows])


def _effect_tables(
    design: Design, effects: pd.DataFrame, statistic: str, alpha: float
) -> list[Table]:
    """The table of effect coefficients; and then, where they are logarithms, that of ratios."""
    title = f"Effects, as {plural(design.scale.coefficient_name)}"
    tables = [_coefficients(title, effects, statistic, alpha)]
    return [*tables, _ratios(effects, design, alpha)] if design.scale.is_ratio else tables


def _moderation_notes(design: Design) -> list[str]:
    """Notes on how to read a main effect and an interaction.

    They stay out of the tables, which programs read by their place, title and labels.
    """
    main = [joined("A main effect applies ", at_values(x), ". ") for _, x in meanings(design) if x]
    measure = interaction_measure(design.scale)
    change = f"An interaction is a {measure}, for one unit of its term."
    return [joined(*main[:1], change)] if (measure, ()) in meanings(design) else []


def _data_facts(design: Design) -> list[tuple[str, str]]:
    counts = design.counts
    excluded = {reason: counts.left_out.get(reason, 0) for reason in counts.excluded}
    automatic = {"excluded": sum(excluded.values())} if any(excluded.values()) else {}
    automatic |= {reason: n for reason, n in counts.left_out.items() if reason not in excluded}
    reasons = ", ".join(f"{n:,} {reason}" for reason, n in automatic.items())
    left_out = sum(counts.left_out.values())
    facts = [
        ("Participants", f"{counts.participants:,}"),
        ("Rows used", f"{counts.rows:,}"),
        ("Rows left out", f"{left_out:,} ({reasons})" if left_out else "0"),
    ]
    for reason, people in counts.excluded.items():
        size = f"{counted(excluded[reason], 'row(s)')} of {counted(people, 'participant(s)')}"
        facts.append(("Excluded", named(f"{reason}: {size}", reason)))
    if design.distal:
        facts.append(("No final outcome", f"{counted(counts.without_outcome, 'participant(s)')}"))
    if design.clusters:
        facts.insert(1, ("Clusters", f"{counts.clusters:,}"))
    if design.weights:
        facts.append(("Weights", named(design.weights)))
    if design.named_arms:
        facts.append(("Reference arm", named(design.arm_name(0))))
    if design.window:
        facts += [
            ("Window", named(", ".join(design.window_phrases()), design.arm_name(0))),
            ("Nonzero weight", f"{counts.weighted_rows / counts.rows:.1%} of rows"),
            ("Effective sample size", f"{counts.effective_rows:,.0f} rows"),
        ]
    return facts


def facts_and_controls(
    design: Design,
    controls: pd.DataFrame,
    facts: list[tuple[str, str]],
    statistic: str,
    alpha: float,
) -> list[Table]:
    """The tables under the effects: the data's facts with the fit's, and then any controls."""
    arms = list(map(design.arm_name, range(len(design.arms))))
    names_within = dict.fromkeys(["Response model", "Outcomes missing", "Missing shift"], arms)
    names_within["Mediator"] = [str(design.mediator)]
    if design.clusters:
        names_within["Covariance"] = [design.clusters]
    facts = [
        (key, named(text, *names_within[key]) if key in names_within else text)
        for key, text in facts
    ]
    tables = [Table("", [], [[list(fact) for fact in _data_facts(design) + facts]], labels=2)]
    if len(controls):
        heading = "Controls: a working model, not to be interpreted"
        tables.append(_coefficients(heading, controls, statistic, alpha))
    return tables


def summarize(
    design: Design,
    coefficients: pd.DataFrame,
    *,
    title: str,
    facts: list[tuple[str, str]],
    notes: list[str],
    statistic: str,
    alpha: float,
    names: list[str] | None = None,
) -> Report:
    """The report that ``summary()`` returns. ``notes`` start with the fit's doubts, in full."""
    q = len(coefficients) - len(design.effect_names)
    if names is not None:
        coefficients = coefficients.set_axis(names)
    tables = [
        *_effect_tables(design, coefficients.iloc[q:], statistic, alpha),
        *facts_and_controls(design, coefficients.iloc[:q], facts, statistic, alpha),
    ]
    notes = [*_moderation_notes(design), *notes]
    return Report(named(title, design.treatment, design.outcome), tables, notes, doubts={})


def effects_report(
    title: str, design: Design, effects: pd.DataFrame, doubts: tuple[Doubt, ...]
) -> Report:
    """The short form that a notebook shows for a result."""
    table = _effect_tables(design, effects, "statistic", 0.05)[-1]
    notes = [*_moderation_notes(design), "See summary() for the rest."]
    return Report(title, [table], notes, doubts={"": doubts})
