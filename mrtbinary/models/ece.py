"""The locally efficient estimator of the conditional effect."""

from __future__ import annotations

from typing import Any

from mrtbinary.errors import DataError, check_choice, check_fraction
from mrtbinary.estimation.equations import Conditional, Equations, TwoStep, Untruncated
from mrtbinary.models.base import ExcursionModel
from mrtbinary.trial.request import Options


class ECE(ExcursionModel):
    """The effect conditional on the full history, as a log relative risk (Qian et al., 2021).

    More precise than :class:`EMEE`, but consistent only if the moderator model is complete.

    Parameters
    ----------
    endog, exog, exog_moderator, treatment, groups, rand_prob, availability, time, subset, missing
        As for :class:`EMEE`, with two arms.
    truncation : float or None
        The cap on fitted risks inside the efficient weight K. None turns it off.
    two_step : bool
        Take K, untruncated, from a log-binomial fit, and then solve for the effects alone.
    """

    _estimand = "conditional effect"

    def __init__(
        self,
        endog: Any,
        exog: Any,
        *,
        exog_moderator: Any = None,
        treatment: Any,
        groups: Any,
        rand_prob: Any,
        availability: Any = None,
        time: Any = None,
        subset: Any = None,
        missing: str = "raise",
        truncation: float | None = 0.95,
        two_step: bool = False,
    ) -> None:
        check_choice("two_step", two_step, [True, False])
        if truncation is not None:
            truncation = check_fraction("truncation", truncation)
        if two_step and truncation not in (0.95, None):
            raise DataError("two_step=True never truncates. Leave truncation out, or two_step.")
        options = Options(treatment, groups, rand_prob, availability, time, subset, missing)
        options.require_two_arms("ECE")
        self._read(
            endog, exog, exog_moderator, options, truncation=truncation, two_step=bool(two_step)
        )

    def _equations(self) -> Equations:
        if self._settings["two_step"]:
            return TwoStep()
        truncation = self._settings["truncation"]
        return Untruncated() if truncation is None else Conditional(truncation)

    def _facts(self) -> list[tuple[str, str]]:
        truncation = self._settings["truncation"]
        form = "untruncated" if truncation is None else f"risks truncated at {truncation:g}"
        return [("Efficient weight", "two-step" if self._settings["two_step"] else form)]

    def _notes(self) -> list[str]:
        return [
            "ECE estimates the effect conditional on the full history. It is consistent only if "
            "the moderator model is complete: nothing else in the history may modify the effect."
        ]
