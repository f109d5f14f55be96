"""The locally efficient estimator of the conditional effect."""

from __future__ import annotations

from typing import Any

from mrtbinary.errors import DataError, check_choice, check_fraction
from mrtbinary.estimation.ece import Conditional, TwoStep, Untruncated
from mrtbinary.estimation.equations import Equations
from mrtbinary.models.base import ExcursionModel
from mrtbinary.models.from_formula import formula_constructor
from mrtbinary.results.analysis import Estimator
from mrtbinary.trial.options import Options
from mrtbinary.trial.record import Design


class ECE(ExcursionModel):
    """The effect conditional on the full history, as a log relative risk (Qian et al., 2021).

    More precise than :class:`EMEE`, but consistent only if the moderator model is complete.

    Parameters
    ----------
    endog, exog, exog_moderator : array_like
        As for :class:`EMEE`.
    treatment, groups, rand_prob, availability, time, subset, missing, weights, clusters
        As for :class:`EMEE`, with two arms.
    truncation : float or None
        The cap on fitted risks inside the efficient weight K. None turns it off.
    two_step : bool
        Take K, untruncated, from a log-binomial fit, and then solve for the effects alone.
    """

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
        weights: Any = None,
        clusters: Any = None,
        truncation: float | None = 0.95,
        two_step: bool = False,
    ) -> None:
        check_choice("two_step", two_step, [True, False])
        if truncation is not None:
            truncation = check_fraction("truncation", truncation)
        if two_step and truncation not in (0.95, None):
            raise DataError("two_step=True never truncates. Leave truncation out, or two_step.")
        options = Options(
            treatment=treatment,
            groups=groups,
            rand_prob=rand_prob,
            availability=availability,
            time=time,
            subset=subset,
            missing=missing,
            weights=weights,
            clusters=clusters,
        )
        options.require_two_arms("ECE")
        self._read(
            endog, exog, exog_moderator, options, truncation=truncation, two_step=bool(two_step)
        )

    @classmethod
    @formula_constructor
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        moderator_formula: str = "~ 1",
        eval_env: Any = None,
        treatment: Any,
        groups: Any,
        rand_prob: Any,
        availability: Any = None,
        time: Any = None,
        subset: Any = None,
        missing: str = "raise",
        weights: Any = None,
        clusters: Any = None,
        truncation: float | None = 0.95,
        two_step: bool = False,
    ) -> ECE:
        """Build the model from patsy formulas and a DataFrame. The class explains the keywords."""

    @staticmethod
    def _estimator(design: Design, settings: dict[str, Any]) -> Estimator:
        truncation = settings["truncation"]
        equations: Equations
        if settings["two_step"]:
            equations, form = TwoStep(), "two-step"
        elif truncation is None:
            equations, form = Untruncated(), "untruncated"
        else:
            equations, form = Conditional(truncation), f"risks truncated at {truncation:g}"
        note = (
            "ECE estimates the effect conditional on the full history. It is consistent only if "
            "the moderator model is complete: nothing else in the history may modify the effect."
        )
        return Estimator(
            name="ECE",
            equations=equations,
            settings=settings,
            estimand="conditional effect",
            facts=[("Efficient weight", form)],
            notes=[note],
        )
