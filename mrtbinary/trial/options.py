"""The keywords that describe the trial, and the combinations that make no sense."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.columns.keys import key_names
from mrtbinary.errors import DataError, check_choice, check_count


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords that describe the trial. The models' docstrings explain them."""

    treatment: Any
    groups: Any
    rand_prob: Any
    availability: Any = None
    time: Any = None
    subset: Any = None
    missing: str = "raise"
    numerator_prob: Any = None
    delta: int = 1
    excursion_policy: Any = None
    event: Any = None
    excursion_weights: Any = None
    weights: Any = None
    clusters: Any = None
    outcome_type: str = "binary"  # or "count"; or "continuous", which is WCLS's
    learned_controls: bool = False  # whether the controls are features with no coefficients

    def __post_init__(self) -> None:
        choices = ["raise", "drop", "model"] if self.learned_controls else ["raise", "drop"]
        check_choice("missing", self.missing, choices)
        object.__setattr__(self, "delta", check_count("delta", self.delta))
        for name in ("treatment", "groups", "rand_prob"):
            if getattr(self, name) is None:
                raise DataError(f"{name} is required. Pass a column name or one value per row.")
        shaping = [n for n in ("excursion_policy", "event") if getattr(self, n) is not None]
        if self.excursion_weights is not None and shaping:
            raise DataError(
                f"excursion_weights replaces the weights that {shaping[0]} would shape. Pass one."
            )
        if shaping and self.delta == 1:
            raise DataError(f"{shaping[0]} shapes an outcome window. Pass its length as delta > 1.")
        if self.event is not None and (self.outcome_type == "count" or self.missing == "model"):
            raise DataError(
                "event is for a binary outcome that is known from the events, and so never a count "
                "or missing. Leave event out."
            )
        if self.computes_windows and self.time is None:
            raise DataError("delta > 1 needs time=, the column that numbers the decision points.")
        policy = self.excursion_policy
        if self.several_arms and (np.ndim(policy) or policy not in (None, 0)):
            raise DataError(
                "excursion_policy is for two arms. With several, the excursion gives the "
                "reference arm; for another, pass your own excursion_weights."
            )
        if self.several_arms and not 0 < len(self.rand_prob) < 128:
            raise DataError("rand_prob must give between 1 and 127 active arms a probability.")
        arms = set(self.rand_prob) if self.several_arms else None
        if isinstance(self.numerator_prob, Mapping) and set(self.numerator_prob) != arms:
            raise DataError("numerator_prob must name the same arms as rand_prob.")

    @property
    def several_arms(self) -> bool:
        return isinstance(self.rand_prob, Mapping)

    @property
    def treatment_name(self) -> str:
        return self.name("treatment") or "treatment"

    @property
    def active_arms(self) -> list[Any]:
        return list(self.rand_prob) if self.several_arms else [1]

    @property
    def numerator(self) -> Any:
        """p~, by default equal for all arms."""
        equal = 1 / (len(self.active_arms) + 1)
        return equal if self.numerator_prob is None else self.numerator_prob

    @property
    def computes_windows(self) -> bool:
        return self.delta > 1 and self.excursion_weights is None

    @property
    def needs_clock(self) -> bool:
        """Whether reading ``time`` may take knowledge of all the partitions."""
        return self.computes_windows or isinstance(self.time, list | tuple | pd.DataFrame)

    def require_two_arms(self, estimator: str) -> None:
        if self.several_arms:
            raise DataError(
                f"{estimator} takes a binary treatment and one rand_prob. For more arms, use EMEE."
            )

    def name(self, keyword: str) -> str | None:
        """The column's name, where the argument has one."""
        return ", ".join(map(str, key_names(getattr(self, keyword)))) or None

    def window_in_words(self) -> str | None:
        if self.excursion_weights is not None:
            length = f" for {self.delta} decision points" if self.delta > 1 else ""
            return f"weights supplied{length}"
        if not self.computes_windows:
            return None
        policy = self.excursion_policy
        if np.ndim(policy) or isinstance(policy, str):
            after = f"treatment by {self.name('excursion_policy') or 'the given policy'}"
        else:
            after = f"treatment with probability {float(policy):g}" if policy else "no treatment"
        kind = "" if self.event is None else ", per-decision weights"
        return f"{self.delta} decision points, {after} after the first{kind}"

    def numerator_sources(self) -> tuple[float | str | None, ...]:
        """Per active arm: the constant, the column's name, or None for an array."""
        given = self.numerator
        each = [given[arm] if isinstance(given, Mapping) else given for arm in self.active_arms]
        return tuple(x if isinstance(x, str) else None if np.ndim(x) else float(x) for x in each)
