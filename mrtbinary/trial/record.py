"""The frozen records that leave this folder. They are saved with results: see mrtbinary.saved."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from mrtbinary.estimation.basis import Basis
from mrtbinary.estimation.sample import Array, Sample, stack
from mrtbinary.trial.assignment import read_arms
from mrtbinary.trial.matrix import Matrix
from mrtbinary.trial.outside import Outside


@dataclass(frozen=True)
class Counts:
    """Totals over the data. Those of partitions add up."""

    participants: int
    rows: int
    left_out: dict[str, int]  # rows, by reason
    arm_rows: Array
    arm_missing: Array  # rows kept although their outcome is missing
    weighted_rows: int  # rows with W > 0
    weight_sum: float
    weight_squares: float

    @property
    def effective_rows(self) -> float:
        """Kish's effective sample size under W."""
        return self.weight_sum**2 / self.weight_squares


@dataclass(frozen=True)
class Design:
    """What was analysed, without any participant's rows or id."""

    outcome: str
    treatment: str
    groups: str | None
    time: str | None
    arms: tuple[Any, ...]  # the reference first
    named_arms: bool  # whether rand_prob named them
    formulas: tuple[str, str] | None
    controls: Matrix
    moderators: Matrix
    outside: Outside
    basis: Basis
    counts: Counts
    numerator: tuple[float | str | None, ...]  # per active arm: a constant, a column, or neither
    window: str | None  # how W was made, in words

    @property
    def n_arms(self) -> int:
        return len(self.arms) - 1

    def arm_name(self, arm: int) -> str:
        return f"{self.treatment}={self.arms[arm]}"

    def regressors(self, frame: pd.DataFrame, offsets: Array | float = 0.0) -> Array:
        """(k, N): [g ; (A - offsets) S] on new data."""
        g, s = (m.on(frame, self.outside, "predict") for m in (self.controls, self.moderators))
        return stack(g, read_arms(frame, self.treatment, self.arms, self.named_arms) - offsets, s)

    @property
    def effect_names(self) -> list[str]:
        return effect_names(self.treatment, self.arms if self.named_arms else None, self.moderators)


def interaction(treatment: str, moderator: str) -> str:
    return treatment if moderator == "Intercept" else f"{treatment}:{moderator}"


def effect_names(treatment: str, arms: tuple[Any, ...] | None, moderators: Matrix) -> list[str]:
    """The names that a regression would give the effect coefficients."""
    prefixes = [f"{treatment}[T.{arm}]" for arm in arms[1:]] if arms else [treatment]
    return [interaction(prefix, name) for prefix in prefixes for name in moderators.names]


@dataclass(frozen=True)
class Span:
    """The values that a moderator takes."""

    values: tuple[Any, ...]  # its levels, or else its least and greatest value
    categorical: bool
    typical: Any  # the commonest level, or the mean

    def grid(self) -> list[Any]:
        """Values to plot the effect at."""
        if self.categorical:
            return list(self.values)
        low, high = self.values
        if isinstance(low, int) and isinstance(high, int) and 10 <= high - low <= 200:
            return list(range(low, high + 1))
        return [*(low + (high - low) * (step / 200) for step in range(200)), high]


@dataclass(frozen=True)
class Trial:
    """The analysed rows, with what ties them to the caller's data."""

    sample: Sample
    order: Array | None  # each sample row's place among the analysed rows; None if the same
    row_labels: pd.Index  # of the analysed rows, in the caller's order
    ids: pd.Index  # in the sample's order
    times: Array | None  # in the sample's order
    unavailable_times: Array | None
    spans: dict[str, Span]

    def restore_order(self, values: Array) -> Array:
        """Values along the sample's rows, in the caller's order."""
        if self.order is None:
            return values.copy()
        out = values.copy()
        out[..., self.order] = values
        return out
