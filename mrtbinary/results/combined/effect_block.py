"""One fit's block of a paper's main table: its labels, and its numbers as text."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.preparation.record.design import PARTS, Design
from mrtbinary.reporting.cells import (
    Number,
    aliased,
    decimals,
    fixed,
    joined,
    level_names,
    named,
    p_value,
)
from mrtbinary.results.combined.comparison import AnyResults
from mrtbinary.results.combined.effect_rows import DIFFERENCE, EFFECT, MEANS, effect_rows
from mrtbinary.results.combined.row_choice import Rows
from mrtbinary.scales import Scale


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
    against: int = 0  # the place of the arm that the others are compared with

    @property
    def in_points(self) -> bool:
        """Whether the effect is a difference of risks."""
        return self.scale.binary and not self.scale.is_ratio

    @property
    def has_risks(self) -> bool:
        return bool(self.numbers.reference_mean.notna().any())

    @property
    def compared(self) -> list[int]:
        """The places of the arms that have rows."""
        return [place for place in range(len(self.arms)) if place != self.against]

    def arm(self, place: int) -> str:
        words = named(str(self.arms[place]) if self.named_arms else self.treatment)
        start = "" if place or self.named_arms else "no "
        return aliased(joined(start, words), f"{self.treatment}={self.arms[place]}")

    def keys(self) -> list[tuple[str, Any, str]]:
        """The index of each row in ``to_frame``."""
        arms = [self.arms[place] for place in self.compared] if self.named_arms else [""]
        places = [", ".join(name.alias for name in row) for row in level_names(self.at)]
        return list(itertools.product([self.label], PARTS if self.mediated else arms, places))

    def labels(self) -> list[str]:
        """The label of each row, under the fit's own. A fit with a single effect needs none."""
        effects = [""]
        if self.mediated:
            effects = [named(f"{part.capitalize()} effect") for part in PARTS]
        elif self.named_arms:
            effects = [
                aliased(
                    joined(self.arm(a), " vs ", self.arm(self.against)),
                    f"{self.treatment}[T.{self.arms[a]}]",
                )
                for a in self.compared
            ]
        levels = level_names(self.at, self.label)
        return [joined(*filter(None, [x]), *row, by=", ") for x in effects for row in levels]

    def _decimals(self, digits: int) -> tuple[int, int]:
        """The decimals of the risks and their difference, and those of the effect."""
        numbers = self.numbers
        if not (self.scale.is_ratio or self.scale.binary):  # the outcome's own units
            return (decimals(10 * numbers.std_err.min(), digits),) * 2
        means, margins = numbers[MEANS], numbers.difference_upper - numbers.difference
        sizes = [
            numbers.estimate if self.scale.is_ratio else np.nan,
            numbers.ci_upper - numbers.estimate,
        ]
        if not self.scale.binary:
            return _enough([means / 10, margins], 0.01, digits), _enough(sizes, 0.01, digits)
        rarer = np.minimum(means, 1 - means)
        in_points = [10 * rarer, 100 * margins, *([100 * sizes[1]] if self.in_points else [])]
        plain = _enough(in_points, 0.1, max(digits - 1, 0))
        return plain, plain if self.in_points else _enough(sizes, 0.01, digits)

    def cells(self, digits: int) -> pd.DataFrame:
        """Each row's count, risks, difference, effect and two p-values, as text."""
        plain, of_effect = self._decimals(digits)
        times, unit = (100, "%") if self.scale.binary else (1, "")
        rows = [
            {
                "rows": _figure(row["rows"], 1, 0),
                **{name: _figure(row[name], times, plain, unit) for name in MEANS},
                "difference": _with_interval(row[DIFFERENCE], times, plain),
                "effect": _with_interval(row[EFFECT[:3]], 100 if self.in_points else 1, of_effect),
                **{name: p_value(row[name]) for name in ("p_value", "p_adjusted")},
            }
            for _, row in self.numbers.iterrows()
        ]
        return pd.DataFrame(rows, dtype=object)

    def interactions(self) -> tuple[Number, Number]:
        """The p for interaction of the difference, and of the effect; blank if there is none."""
        first = self.numbers.iloc[0]
        return p_value(first.p_moderation_difference), p_value(first.p_moderation)


def block_of(
    label: str,
    result: AnyResults,
    design: Design,
    rows: Rows,
    versus: Hashable | None,
    alpha: float,
    method: dict[str, tuple[str, ...]],
    interactions: bool = True,
) -> Block:
    """One fit's effects, counts and risks on the chosen rows, and its tests of interaction."""
    return Block(
        label=label,
        numbers=effect_rows(result, design, rows, versus, alpha, interactions),
        at=rows.at,
        at_quartiles=rows.at_quartiles,
        scale=design.scale,
        treatment=design.treatment,
        arms=design.arms,
        named_arms=design.named_arms,
        mediated=bool(design.mediator),
        learned_risks=design.risks_are_modelled,
        method=method,
        against=0 if versus is None else design.arms.index(versus),
    )


def _shared(words: list[str], otherwise: str) -> str:
    return words[0] if len(set(words)) == 1 else otherwise


def risk_headings(blocks: list[Block]) -> tuple[str, str, str]:
    """The headings of the risks: a word such as "Risk,", and the names of the two arms."""
    mean = _shared([block.scale.mean_name.capitalize() for block in blocks], "Risk or mean") + ","
    chosen = any(block.against for block in blocks)
    other = "other arm" if chosen else "active arm"
    reference = _shared([block.arm(block.against) for block in blocks], "reference")
    arms = [other if x.named_arms else x.arm(x.compared[0]) for x in blocks]
    return mean, reference, _shared(arms, other if chosen else "treated")


def risk_notes(blocks: list[Block], also: str = "") -> list[str]:
    """Sentences on how the counts and the risks were made, and ``also`` what stands beside them."""
    parts: list[str] = []
    if with_risks := [block for block in blocks if block.has_risks]:
        means = _shared([f"{block.scale.mean_name}s" for block in with_risks], "risks, means")
        learned = [named(block.label) for block in with_risks if block.learned_risks]
        all_learned, use = len(learned) == len(with_risks), "use predictions from the controls."
        end = f"and {use}" if all_learned else "but not adjusted for the controls."
        parts.append(
            f"{means.capitalize()}{also} are weighted for the randomization probabilities, {end}"
        )
        if learned and not all_learned:
            parts.append(joined("As an exception, those of ", joined(*learned, by="; "), " ", use))
    if any(x.named_arms and x.numbers.rows.notna().any() for x in blocks):
        parts.append("Decision points are counted over all arms.")
    return parts


def _enough(sizes: list[Any], unit: float, least: int) -> int:
    """The decimals to print: ``least``, or enough to show a size under the usual ``unit``."""
    values = np.concatenate([np.ravel(size) for size in sizes])
    smallest = values[values > 1e-9].min(initial=np.inf)
    return max(least, decimals(smallest, 0) - 1) if smallest < unit else least


def _figure(value: float, times: int, places: int, unit: str = "") -> Number:
    if abs(value) >= 1e9:
        return Number(f"{times * value:.2e}{unit}")
    return Number("" if np.isnan(value) else fixed(times * value, places, ",") + unit)


def _with_interval(values: pd.Series, times: int, places: int) -> Number:
    estimate, low, high = (_figure(value, times, places) for value in values)
    return Number(f"{estimate} ({low} to {high})" if low and high else estimate)
