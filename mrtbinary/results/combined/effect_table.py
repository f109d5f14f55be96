"""A paper's main table: each arm's risk, their difference, and the effect."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.errors import DataError, check_count, check_fraction
from mrtbinary.preparation.columns.column import has_named_columns, new_rows
from mrtbinary.preparation.columns.messages import listing
from mrtbinary.preparation.record.design import PARTS, Design
from mrtbinary.reporting.cells import Number, aliased, decimals, fixed, joined, level_name
from mrtbinary.reporting.doubt_wording import FitDoubts
from mrtbinary.reporting.layout import INDENT
from mrtbinary.reporting.tables import Report, Table, level, named, p_value
from mrtbinary.results.combined.comparison import AnyResults, designs_of, doubts_of, window_of
from mrtbinary.results.combined.effect_rows import (
    COLUMNS,
    DIFFERENCE,
    EFFECT,
    effect_rows,
    values_shown,
)
from mrtbinary.results.effects import EffectReports, moderator_values_of
from mrtbinary.results.extrapolation import extrapolations
from mrtbinary.results.storage import saving
from mrtbinary.scales import Scale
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


@dataclass(frozen=True)
class Block:
    """All that the table shows of one fit. The fields are saved by name."""

    label: str
    numbers: pd.DataFrame  # of effect_rows
    at: list[dict[str, Any]]  # the moderators' values on each of an arm's rows
    at_quartiles: list[str]  # the moderators that are shown so
    scale: Scale
    treatment: str
    arms: tuple[Any, ...]
    named_arms: bool
    mediated: bool
    learned_risks: bool  # whether the risks use the learners' predictions
    method: dict[str, tuple[str, ...]]  # by heading: a text, and then the names within it

    @property
    def in_points(self) -> bool:
        """Whether the effect is a difference of risks."""
        return self.scale.binary and not self.scale.is_ratio

    def arm(self, place: int) -> str:
        words = named(str(self.arms[place]) if self.named_arms else self.treatment)
        start = "" if place or self.named_arms else "no "
        return aliased(joined(start, words), f"{self.treatment}={self.arms[place]}")

    def keys(self) -> list[tuple[str, Any, str]]:
        """The index of each row in ``to_frame``."""
        arms = PARTS if self.mediated else self.arms[1:] if self.named_arms else [""]
        places = [", ".join(level_name(*pair).alias for pair in row.items()) for row in self.at]
        return list(itertools.product([self.label], arms, places))

    def labels(self) -> list[str]:
        """Of each row, under the fit's own. A fit with a single effect needs none."""
        effects = [""]
        if self.mediated:
            effects = [named(f"{part.capitalize()} effect") for part in PARTS]
        elif self.named_arms:
            effects = [
                aliased(joined(self.arm(a), " vs ", self.arm(0)), f"{self.treatment}[T.{arm}]")
                for a, arm in enumerate(self.arms[1:], 1)
            ]
        return [
            joined(*filter(None, [effect]), *itertools.starmap(level_name, row.items()), by=", ")
            for effect in effects
            for row in self.at
        ]

    def heading(self) -> str:
        p = self.numbers.p_moderation.iloc[0]
        test = "" if np.isnan(p) else " (p < 0.001)" if p < 0.001 else f" (p = {p_value(p)})"
        return joined(named(self.label), test)

    def cells(self, digits: int) -> list[list[str]]:
        """Each row's size, two risks, difference, effect and p-value."""
        in_units = digits  # an outcome's own units may need more, to show anything
        if not (self.scale.is_ratio or self.scale.binary):
            in_units = decimals(10 * self.numbers.std_err.min(), digits)
        plain = (100, max(digits - 1, 0)) if self.scale.binary else (1, in_units)
        effect = (1, digits) if self.scale.is_ratio else plain
        unit = "%" if self.scale.binary else ""
        return [
            [
                _figure(row["rows"], 1, 0),
                *(_figure(row[name], *plain, unit) for name in ("reference_mean", "arm_mean")),
                _with_interval(row[DIFFERENCE], *plain),
                _with_interval(row[EFFECT[:3]], *effect),
                p_value(row["p_value"]),
            ]
            for _, row in self.numbers.iterrows()
        ]


def _figure(value: float, times: int, places: int, unit: str = "") -> Number:
    if abs(value) >= 1e9:
        return Number(f"{times * value:.2e}{unit}")
    return Number("" if np.isnan(value) else fixed(times * value, places, ",") + unit)


def _with_interval(values: pd.Series, times: int, places: int) -> Number:
    estimate, low, high = (_figure(value, times, places) for value in values)
    return Number(f"{estimate} ({low} to {high})" if low and high else estimate)


def _shared(words: list[str], otherwise: str) -> str:
    return words[0] if len(set(words)) == 1 else otherwise


def _effect_heading(block: Block) -> tuple[str, str]:
    """The measure, and its unit."""
    if block.scale.is_ratio:
        return block.scale.measure.capitalize(), ""
    return ("Adjusted difference,", "points ") if block.in_points else ("Adjusted difference", "")


def _table(blocks: list[Block], digits: int, alpha: float) -> Table:
    """With a column for each measure, and none that is wholly empty."""
    measures, interval = list(dict.fromkeys(map(_effect_heading, blocks))), f"({level(alpha)} CI)"
    mean = _shared([block.scale.mean_name.capitalize() for block in blocks], "Risk or mean") + ","
    difference = "Difference, points" if all(x.scale.binary for x in blocks) else "Difference"
    reference = _shared([block.arm(0) for block in blocks], "reference")
    active = _shared(["active arm" if x.named_arms else x.arm(1) for x in blocks], "treated")
    first = ["", "Decision", mean, mean, difference, *(name for name, _ in measures), ""]
    second = ["", "points", reference, active, interval, *(x + interval for _, x in measures), "p"]
    rows = []
    for block in blocks:
        if any(labels := block.labels()):
            rows.append([block.heading()] + [""] * (len(first) - 1))
        for label, (*plain, effect, p) in zip(labels, block.cells(digits), strict=True):
            effects = [effect if name == _effect_heading(block) else "" for name in measures]
            rows.append([joined(INDENT, label) if label else block.heading(), *plain, *effects, p])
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


def _key(blocks: list[Block]) -> str:
    """What a reader needs to know of the columns."""
    parts: list[str] = []
    if with_risks := [block for block in blocks if block.numbers.reference_mean.notna().any()]:
        means = _shared([f"{block.scale.mean_name}s" for block in with_risks], "risks, means")
        learned = [named(block.label) for block in with_risks if block.learned_risks]
        all_learned, use = len(learned) == len(with_risks), "use predictions from the controls."
        end = f"and {use}" if all_learned else "but not adjusted for the controls."
        parts.append(
            f"{means.capitalize()} and the differences beside them are weighted for the "
            f"randomization probabilities, {end}"
        )
        if learned and not all_learned:
            parts.append(joined("As an exception, those of ", joined(*learned, by="; "), " ", use))
    if any(block.named_arms for block in blocks):
        parts.append("Decision points are counted over all arms.")
    if any(block.numbers.p_moderation.notna().any() for block in blocks):
        parts.append("The p-value beside a heading tests for moderation of the effect.")
    if names := dict.fromkeys(named(name) for block in blocks for name in block.at_quartiles):
        parts.append(joined("Effects are shown at the quartiles of ", joined(*names, by=", "), "."))
    if any(block.in_points for block in blocks) or any(x.scale.binary for x in with_risks):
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
    ) -> None:
        self._blocks, self._digits, self._alpha = [Block(**x) for x in blocks], digits, alpha
        self._cautions = cautions
        notes = [_methods(self._blocks), _key(self._blocks), *(named(*x) for x in cautions)]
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
        notes = {"cautions": self._cautions, "doubts": self._doubts}
        return saving.reduce("effect_table", blocks=blocks, **notes, **options)


def _method(result: AnyResults, design: Design) -> dict[str, tuple[str, ...]]:
    """How the effects were estimated, as ``Block.method`` holds it."""
    name = result.analysis.estimator.name if isinstance(result, EffectReports) else "GEE"
    facts: dict[str, tuple[str, ...]] = {
        "Outcome": (design.outcome, design.outcome),
        "Participants": (f"{design.counts.participants:,}",),
        "Estimator": (name,),
    }
    # A model of arrays has a column for its intercept.
    if controls := [x for x in design.controls.columns if design.formulas or x != "const"]:
        facts["Effects are adjusted for these controls"] = (", ".join(controls), *controls)
    others = {"Mediator": design.mediator, "Weights": design.weights, "Clusters": design.clusters}
    facts |= {heading: (given, given) for heading, given in others.items() if given}
    if design.window:
        facts["Outcome window"] = (", ".join(window_of(result)), design.arm_name(0))
    if (imputations := len(getattr(result, "_fits", [result]))) > 1:
        facts["Imputations pooled"] = (str(imputations),)
    return facts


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
) -> EffectTable:
    """A paper's main table: the risk in each arm, their difference, and the effect.

    Each fit has a row for each active arm. A fit with moderators has a row for each level, or for
    each quartile of a number, under the p-value of its moderation. The numbers are those of
    ``effects`` and ``risks``. A cell that a fit cannot give is blank, such as a GEE's risks.

    Parameters
    ----------
    results : dict
        From a row's label to a result of ``fit``, ``fit_gee`` or ``pool``.
    at : dict or DataFrame, optional
        Moderator values to show, in each fit that has those moderators.
    digits : int
        The decimals of ratios and means. Percentages get one fewer.
    alpha : float
        One minus the intervals' level.
    title : str, optional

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
        known = moderator_values_of(result)
        shown, quartered = values_shown(design, known, chosen)
        block = Block(
            label=str(label),
            numbers=effect_rows(result, design, shown, alpha),
            at=shown.to_dict("records") or [{}],
            at_quartiles=quartered,
            scale=design.scale,
            treatment=design.treatment,
            arms=design.arms,
            named_arms=design.named_arms,
            mediated=bool(design.mediator),
            learned_risks=design.distal or bool(design.counts.arm_missing.any()),
            method=_method(result, design),
        )
        blocks.append(vars(block))
        cautions += [[str(x), *x.names] for x in extrapolations(design, known, shown)]
    title = "" if title is None else str(title)
    return EffectTable(blocks, digits, alpha, title, cautions, doubts_of(results))
