"""The keywords that describe the trial, and the combinations that make no sense."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from mrtbinary.errors import DataError, check_choice
from mrtbinary.preparation.record.left_out import REASONS
from mrtbinary.preparation.trial.window_options import WindowOptions
from mrtbinary.scales import Scale
from mrtbinary.type_hints import Key, PerRow, Probability

_FLOW_LINES = ("recorded", "available", "analysed", "events", "crude risk", "crude mean")


@dataclass(frozen=True)
class ModelSpec:
    """What a model's class fixes: its scale, and how it treats controls and the outcome.

    The user's choices are in ``Options``.
    """

    scale: Scale
    learned_controls: bool = False  # whether the controls are features with no coefficients
    distal: bool = False  # whether the outcome is measured once, and unavailable rows count


def require_two_arms(rand_prob: Probability, estimator: str, remedy: str) -> None:
    if isinstance(rand_prob, Mapping):
        raise DataError(f"{estimator} takes a binary treatment and one rand_prob. {remedy}")


@dataclass(frozen=True, kw_only=True)
class Options(WindowOptions):
    """The keywords that describe the trial. The models' docstrings explain them."""

    treatment: PerRow
    groups: Key
    rand_prob: Probability
    availability: PerRow | None = None
    subset: PerRow | None = None
    exclude: Mapping[str, PerRow] | None = None
    missing: Literal["raise", "drop", "model"] = "raise"
    numerator_prob: Probability | None = None
    weights: float | PerRow | None = None
    clusters: Key | None = None
    mediator_formula: str | None = None

    def check(self, kind: ModelSpec) -> None:
        modelled = ["model"] if kind.learned_controls and not kind.distal else []
        if self.missing == "model" and not kind.learned_controls:
            raise DataError(
                "missing='model' is not an option here. Use one of 'raise', 'drop'; or DREMEE for "
                "a binary outcome, and DRWCLS for a difference."
            )
        check_choice("missing", self.missing, ["raise", "drop", *modelled])
        for name in ("treatment", "groups", "rand_prob"):
            if getattr(self, name) is None:
                raise DataError(f"{name} is required. Pass a column name or one value per row.")
        known = kind.scale.outcome != "count" and self.missing != "model"
        self.check_window(self.several_arms, outcome_is_known_event=known)
        self._check_arms()
        self._check_exclusions()

    def _check_arms(self) -> None:
        listed = self.treatment if isinstance(self.treatment, list | tuple) else []
        if 1 < len(listed) == len({name for name in listed if isinstance(name, str)}):
            raise DataError(
                f"treatment lists {len(listed)} columns. Give one column that names each row's "
                'arm, such as "none", "tip" or "quote", with rand_prob={"tip": ..., "quote": ...}.'
            )
        if not 0 < len(self.active_arms) < 128:
            raise DataError("rand_prob must give between 1 and 127 active arms a probability.")
        arms = set(self.active_arms) if self.several_arms else None
        if isinstance(self.numerator_prob, Mapping) and set(self.numerator_prob) != arms:
            raise DataError("numerator_prob must name the same arms as rand_prob.")

    def _check_exclusions(self) -> None:
        given = {} if self.exclude is None else self.exclude
        named = isinstance(given, Mapping) and all(isinstance(x, str) and x.strip() for x in given)
        if not named or len(given) > 100 or any(mask is None for mask in given.values()):
            raise DataError(
                "exclude must be a dict of up to 100 reasons, each with its mask, such as "
                '{"Withdrew": data.withdrew == 1}.'
            )
        for reason in given:
            if reason.casefold() in REASONS + _FLOW_LINES:
                raise DataError(
                    f"exclude: the flow table has its own line named {reason!r}. Reword the reason."
                )

    @property
    def exclusions(self) -> Mapping[str, PerRow]:
        return self.exclude or {}

    @property
    def chosen_reasons(self) -> list[str]:
        """The user's own reasons for leaving rows out."""
        return [*([] if self.subset is None else ["outside the subset"]), *self.exclusions]

    @property
    def several_arms(self) -> bool:
        return isinstance(self.rand_prob, Mapping)

    @property
    def treatment_name(self) -> str:
        return self.name("treatment") or "treatment"

    @property
    def active_arms(self) -> list[Hashable]:
        return list(self.rand_prob) if isinstance(self.rand_prob, Mapping) else [1]

    @property
    def numerator(self) -> Probability:
        """The weights' numerator probability: as given, or else equal for all arms."""
        equal = 1 / (len(self.active_arms) + 1)
        return equal if self.numerator_prob is None else self.numerator_prob

    def numerator_sources(self) -> tuple[float | str | None, ...]:
        """Each active arm's numerator_prob: a constant, a column's name, or None for an array."""
        given: Any = self.numerator
        each = [given[arm] if isinstance(given, Mapping) else given for arm in self.active_arms]
        return tuple(x if isinstance(x, str) else None if np.ndim(x) else float(x) for x in each)
