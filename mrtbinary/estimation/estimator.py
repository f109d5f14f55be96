"""An estimator: its equations, and what a summary says of them."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from mrtbinary.doubts import Doubt
from mrtbinary.estimation.equations import Equations


@dataclass(frozen=True, kw_only=True)
class Estimator:
    """The equations that a model's keywords chose, what they can do, and the words for them."""

    name: str  # for display alone
    equations: Equations
    settings: dict[str, Any] = field(default_factory=dict)  # the keywords, as they are saved
    estimand: str = "causal excursion effect"
    facts: list[tuple[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    assumptions: tuple[Doubt, ...] = ()  # made by ``assumption``, for tables and figures to state
    centred: bool = False  # whether the mean model has A - p~ in place of A
    conditional: bool = False  # whether the effect is given the whole history, so that p~ is p
    has_heterogeneity: bool = False  # whether ``heterogeneity()`` has equations for it
