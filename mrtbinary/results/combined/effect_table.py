"""A paper's main table: each arm's risk, their difference, and the effect."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.errors import DataError, check_count, check_fraction
from mrtbinary.preparation.columns.column import has_named_columns, new_rows
from mrtbinary.preparation.columns.messages import counted, listing
from mrtbinary.preparation.record.design import Design
from mrtbinary.reporting.cells import joined
from mrtbinary.reporting.doubt_wording import FitDoubts
from mrtbinary.reporting.layout import INDENT
from mrtbinary.reporting.tables import Report, Table, level, named
from mrtbinary.results.combined.analysed_moderators import Record
from mrtbinary.results.combined.comparison import AnyResults, designs_of, doubts_of, window_of
from mrtbinary.results.combined.effect_block import Block, block_of, risk_headings, risk_notes
from mrtbinary.results.combined.effect_rows import COLUMNS, fits_of, records_of
from mrtbinary.results.combined.multiplicity import adjusted, method_name
from mrtbinary.results.combined.row_choice import Rows, choose_rows
from mrtbinary.results.extrapolation import warn_of_extrapolations
from mrtbinary.results.nonlinear import NonlinearResults
from mrtbinary.results.risks import RiskReports
from mrtbinary.results.storage import saving
from mrtbinary.type_hints import Data

_ABBREVIATIONS = {  # a journal wants each one spelled out under the table
    "CI": "confidence interval",
    "EMEE": "estimator of the marginal excursion effect",
    "ECE": "estimator of the conditional effect",
    "WCLS": "weighted and centred least squares",
    "DREMEE": "doubly robust estimator of the marginal excursion effect",
    "DRWCLS": "doubly robust weighted and centred least squares",
    "DCEE": "distal causal excursion effect",
    "MCEE": "mediated causal excursion effect",
    "GEE": "generalized estimating equations",
}
_LEFT_OUT = {  # by each reason but the user's own
    "unavailable": "unavailable",
    "missing values": "with missing values",
    "zero weight": "with zero weight",
    "outside the subset": "outside the subset",
    "empty": "empty",
}
_INTERVALS = {
    "robust": "with sandwich standard errors",
    "bias_reduced": "with Mancl-DeRouen sandwich standard errors",
    "satterthwaite": "with Satterthwaite degrees of freedom and corrected sandwich standard errors",
}
FAR_FEWER = 0.5  # under this share of the decision points, their effective number is stated


def _effect_heading(block: Block) -> tuple[str, str]:
    """The heading of a fit's column of effects: the measure, and its unit."""
    if block.scale.is_ratio:
        return block.scale.measure.capitalize(), ""
    return ("Adjusted difference,", "points ") if block.in_points else ("Adjusted difference", "")


def _table(blocks: list[Block], digits: int, alpha: float) -> Table:
    """The printed table, with a column for each measure, and none that is wholly empty."""
    measures, interval = list(dict.fromkeys(map(_effect_heading, blocks))), f"({level(alpha)} CI)"
    difference = "Difference, points" if all(x.scale.binary for x in blocks) else "Difference"
    mean, *arms = risk_headings(blocks)
    first = ["", "Decision", mean, mean, difference, *(x for x, _ in measures), "", "Adjusted"]
    second = ["", "points", *arms, interval, *(x + interval for _, x in measures), "p", "p"]
    rows = []
    for block in blocks:
        heading, own = named(block.label), [x == _effect_heading(block) for x in measures]
        if any(labels := block.labels()):
            rows.append([heading] + [""] * (len(first) - 1))
        cells = block.cells(digits).to_numpy().tolist()
        lines = [
            (joined(INDENT, x) if x else heading, *row)
            for x, row in zip(labels, cells, strict=True)
        ]
        if any(tests := block.interactions()):
            lines.append((INDENT + "p for interaction", "", "", "", *tests, "", ""))
        for *plain, effect, p, p_adjusted in lines:
            rows.append([*plain, *(effect if x else "" for x in own), p, p_adjusted])
    return Table("", first, [rows], subheader=second).without_empty_columns()


def _methods(blocks: list[Block]) -> str:
    """A sentence for each fact of the method, which names the fits unless they all share it."""
    users: dict[str, dict[tuple[str, ...], list[str]]] = {}
    for block in blocks:
        for heading, fact in block.method.items():
            users.setdefault(heading, {}).setdefault(fact, []).append(named(block.label))
    sentences = []
    for heading, facts in users.items():
        each = []
        for (text, *names), labels in facts.items():
            fits = [" (", joined(*labels, by="; "), ")"] * (len(labels) < len(blocks))
            each.append(joined(named(text, *names) if names else text, *fits))
        sentences.append(joined(f"{heading}: ", joined(*each, by="; "), "."))
    return joined(*sentences, by=" ")


def _key(blocks: list[Block], adjust: str | None) -> str:
    """What a reader needs to know of the columns."""
    parts = risk_notes(blocks, " and the differences beside them")
    if any(any(block.interactions()) for block in blocks):
        parts.append(
            "Each p for interaction tests whether the measure in its own column changes with the "
            "moderators."
        )
    if adjust is not None:
        tests = counted(sum(block.numbers.p_value.count() for block in blocks), "test(s)")
        parts.append(f"Adjusted p allows for {tests} by {method_name(adjust)}; intervals do not.")
    if names := dict.fromkeys(named(name) for block in blocks for name in block.at_quartiles):
        parts.append(joined("Effects are shown at the quartiles of ", joined(*names, by=", "), "."))
    if any(x.in_points or (x.scale.binary and x.has_risks) for x in blocks):
        parts.append("Differences of risks are in percentage points.")
    used = {"CI", *(block.method["Estimator"][0] for block in blocks)}
    parts += [f"{short}: {full}." for short, full in _ABBREVIATIONS.items() if short in used]
    return joined(*parts, by=" ")


@saving.builds("effect_table")
class EffectTable(Report):
    """A paper's main table, from ``effect_table``. ``plots.forest`` draws it.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
    >>> mrt.effect_table({"Logged food": result}).to_docx("table.docx")
    """

    def __init__(
        self,
        blocks: list[dict[str, Any]],
        digits: int,
        alpha: float,
        title: str,
        cautions: list[list[str]],  # each one's text, and then the names within it
        doubts: FitDoubts,
        adjust: str | None = None,
    ) -> None:
        self._blocks, self._digits, self._alpha = [Block(**x) for x in blocks], digits, alpha
        self._cautions, self._adjust = cautions, adjust
        notes = [_methods(self._blocks), _key(self._blocks, adjust), *(named(*x) for x in cautions)]
        super().__init__(title, [_table(self._blocks, digits, alpha)], notes, doubts=doubts)

    def to_frame(self) -> pd.DataFrame:
        """The unrounded numbers, by ``fit``, ``arm`` and ``at``. Risks are proportions here.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
        >>> mrt.effect_table({"Logged food": result}).to_frame().difference.round(3).tolist()
        [0.096]
        """
        keys = [key for block in self._blocks for key in block.keys()]  # noqa: SIM118
        numbers = np.concatenate([block.numbers[COLUMNS] for block in self._blocks])
        index = pd.MultiIndex.from_tuples(keys, names=["fit", "arm", "at"])
        return pd.DataFrame(numbers, index, COLUMNS)

    def __reduce__(self) -> tuple[Any, ...]:
        options = {"digits": self._digits, "alpha": self._alpha, "title": self._title}
        blocks = list(map(vars, self._blocks))
        notes = {"cautions": self._cautions, "doubts": self._doubts, "adjust": self._adjust}
        return saving.reduce("effect_table", blocks=blocks, **notes, **options)


def _effective_rows(fit: Any, design: Design) -> float:
    """Kish's effective number of rows, under the window's weights and any user's still held."""
    if not hasattr(fit, "analysis"):  # a GEE has no window weights
        weights = fit.model.weights
    elif (trial := fit.analysis.trial) and trial.sample.user_weight is not None:
        weights = trial.sample.user_weight * (1 if design.distal else trial.sample.window_weight)
    else:
        return design.counts.effective_rows if design.window else design.counts.rows
    return design.counts.rows if weights is None else weights.sum() ** 2 / np.square(weights).sum()


def _rows_behind(fit: Any, design: Design) -> dict[str, tuple[str, ...]]:
    """The decision points that the effects do not rest on in full."""
    counts, facts = design.counts, {}
    if left_out := {reason: n for reason, n in counts.left_out.items() if n}:
        reasons = ", ".join(
            f"{n:,} {_LEFT_OUT.get(x, f'excluded as {x}')}" for x, n in left_out.items()
        )
        facts["Decision points left out"] = (
            reasons,
            *(x for x in counts.excluded if x in left_out),
        )
    if counts.without_outcome:
        facts["Participants left out for having no outcome"] = (f"{counts.without_outcome:,}",)
    if missing := int(counts.arm_missing.sum()):
        facts["Missing outcomes, modelled"] = (f"{missing:,} of {counts.rows:,}",)
    if (effective := _effective_rows(fit, design)) < FAR_FEWER * counts.rows:
        heading = "Effective number of decision points, after weighting"
        facts[heading] = (f"{effective:,.0f} of {counts.rows:,}",)
    return facts


def _method(result: AnyResults, design: Design) -> dict[str, tuple[str, ...]]:
    """How the effects were estimated, as ``Block.method`` holds it."""
    first, *others = fits_of(result)
    facts: dict[str, tuple[str, ...]] = {
        "Outcome": (design.outcome, design.outcome),
        "Participants": (f"{design.counts.participants:,}",),
        **_rows_behind(first, design),
        "Estimator": (result.analysis.estimator.name if hasattr(result, "analysis") else "GEE",),
    }
    # A model of arrays has a column for its intercept.
    if controls := [x for x in design.controls.columns if design.formulas or x != "const"]:
        facts["Effects are adjusted for these controls"] = (", ".join(controls), *controls)
    given = {"Mediator": design.mediator, "Weights": design.weights, "Clusters": design.clusters}
    facts |= {heading: (name, name) for heading, name in given.items() if name}
    if design.window:
        facts["Outcome window"] = (", ".join(window_of(result)), design.arm_name(0))
    if others:
        facts["Imputations pooled"] = (str(1 + len(others)),)
    if isinstance(result, NonlinearResults):
        facts |= result._table_facts()  # noqa: SLF001
    by = "" if design.clusters else " by participant"
    law = "t" if result.use_t else "normal"
    facts["Intervals"] = (f"{law}, {_INTERVALS[first.cov_type]}, clustered{by}",)
    return facts


def _cautions(label: str, result: AnyResults, record: Record, rows: Rows) -> list[list[str]]:
    """What the fit's rows lack, or why they are unusual. Each is a text, and the names in it."""
    design = record.design
    findings = warn_of_extrapolations(design, record.known, pd.DataFrame(rows.at))
    found = [[str(finding), *finding.names] for finding in findings]
    if names := rows.as_observed:
        text = (
            f"{label}: the data do not allow every combination of the moderators' values, so "
            f"some rows show {' and '.join(names)} as observed at typical decision points."
        )
        found.append([text, label, *names])
    if rows.members is not None and not hasattr(result, "analysis"):
        found.append([f"{label}: a GEE gives no risks.", label])
    lacking = []
    if rows.members is None and design.moderators.columns and (rows.subgroup >= 0).any():
        has_risks = isinstance(result, RiskReports) and not design.mediator
        lacks = ["counts"] * (rows.sizes is None) + ["risks"] * has_risks
        lacking += [f"give the subgroups' {' or '.join(lacks)}"] if lacks else []
    if not rows.checked:
        lacking.append("confirm that each combination shown occurred")
    if lacking:
        text = f"{label}: the fit holds too little of its data to {', or to '.join(lacking)}."
        found.append([text, label])
    return found


def _chosen_values(at: Data | None, designs: Mapping[str, Design]) -> dict[str, Any]:
    if at is None or isinstance(at, Mapping):
        chosen = dict(at or {})
    elif not has_named_columns(at):
        raise DataError('at takes values by moderator, as in at={"day": [1, 30]}.')
    else:
        chosen = {name: column.array for name, column in new_rows(at).items()}
    moderators = dict.fromkeys(c for design in designs.values() for c in design.moderators.columns)
    if unknown := [name for name in chosen if name not in moderators]:
        remedy = f"Use one of {listing(moderators)}." if moderators else "Leave at out."
        raise DataError(f"at: no fit has the moderator {unknown[0]!r}. {remedy}")
    return chosen


def effect_table(
    results: Mapping[str, AnyResults],
    *,
    at: Data | None = None,
    digits: int = 2,
    alpha: float = 0.05,
    title: str | None = None,
    versus: Hashable | None = None,
    adjust: str | None = None,
) -> EffectTable:
    """A paper's main table: the risk in each arm, their difference, and the effect.

    Each fit has a row for each active arm. A fit with moderators has a row for each subgroup that
    occurs, or for each quartile of a number, and then its p for interaction. The numbers are those
    of ``effects`` and ``risks``. A cell that a fit cannot give is blank, such as a GEE's risks.

    Parameters
    ----------
    results : dict
        From a row's label to a result of ``fit``, ``fit_gee`` or ``pool``.
    at : dict or DataFrame, optional
        Moderator values to show, in each fit that has those moderators.
    digits : int
        The decimals of ratios and means. Percentages get one fewer. Rare outcomes and narrow
        intervals get more, where they would otherwise round to nothing.
    alpha : float
        One minus the intervals' level.
    title : str, optional
    versus : optional
        An arm of every fit. Each other arm is then compared with this one, as in ``effects``.
    adjust : str, optional
        A method of statsmodels' ``multipletests``, such as ``"holm"``. It adds a column of the
        effects' p-values, adjusted over all the table's rows.

    Returns
    -------
    EffectTable
        A report, with ``to_frame()`` for the unrounded numbers.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
    >>> print(mrt.effect_table({"Logged food": result}).as_csv().splitlines()[1])
    Logged food,"5,040",51.2%,60.8%,9.6 (6.6 to 12.7),1.18 (1.12 to 1.24),<0.001
    """
    designs, digits = designs_of(results), check_count("digits", digits, minimum=0)
    alpha, chosen = check_fraction("alpha", alpha), _chosen_values(at, designs)
    blocks, cautions = [], []
    for label, design in designs.items():
        result = results[label]
        records = records_of(result)
        rows = choose_rows(records, chosen)
        cautions += _cautions(str(label), result, records[0], rows)
        blocks.append(
            block_of(str(label), result, design, rows, versus, alpha, _method(result, design))
        )
    if adjust is not None:
        p_values = iter(adjusted(pd.concat(block.numbers.p_value for block in blocks), adjust))
        for block in blocks:
            block.numbers["p_adjusted"] = [next(p_values) for _ in block.numbers.index]
    title, doubts = "" if title is None else str(title), doubts_of(results)
    return EffectTable(list(map(vars, blocks)), digits, alpha, title, cautions, doubts, adjust)
