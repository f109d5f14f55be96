"""The locally efficient estimator of the conditional effect."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from mrtbinary.errors import DataError, check_choice, check_fraction
from mrtbinary.estimation.equations import Equations
from mrtbinary.estimation.estimator import Estimator
from mrtbinary.estimation.estimators.ece import (
    ECEEquations,
    TwoStepECEEquations,
    UntruncatedECEEquations,
)
from mrtbinary.models.base import ExcursionModel
from mrtbinary.models.from_formula import array_constructor, formula_constructor
from mrtbinary.preparation.record.design import Design
from mrtbinary.preparation.trial.options import ModelSpec, require_two_arms
from mrtbinary.type_hints import Data, Key, Missing, Names, PerRow


class ECE(ExcursionModel):
    """The effect conditional on the full history, as a log relative risk (Qian et al., 2021).

    More precise than :class:`EMEE`, but consistent only if the moderator model is complete.

    Parameters
    ----------
    endog, exog, exog_moderator : array_like
        As for :class:`EMEE`.
    treatment, groups, rand_prob, availability, time, subset, exclude, missing, weights, clusters
        As for :class:`EMEE`, with two arms.
    truncation : float or None
        The cap on fitted risks inside the efficient weight. None turns it off.
    two_step : bool
        Take that weight, untruncated, from a log-binomial fit; then solve for the effects alone.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> model = mrt.ECE.from_formula(
    ...     "logged ~ day + logged_lag", data, treatment="reminder", groups="id", rand_prob=0.5
    ... )
    >>> model.fit().effects(scale="ratio").estimate.round(2).to_dict()
    {'reminder': 1.19}
    """

    @array_constructor
    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        *,
        exog_moderator: ArrayLike | None = None,
        treatment: PerRow,
        groups: Key,
        rand_prob: float | PerRow,
        availability: PerRow | None = None,
        time: Key | None = None,
        subset: PerRow | None = None,
        exclude: Mapping[str, PerRow] | None = None,
        missing: Missing = "raise",
        weights: float | PerRow | None = None,
        clusters: Key | None = None,
        truncation: float | None = 0.95,
        two_step: bool = False,
    ) -> None: ...

    def _build(self, *, truncation: float | None, two_step: bool, **keywords: Any) -> None:  # type: ignore[override]
        check_choice("two_step", two_step, [True, False])
        if truncation is not None:
            truncation = check_fraction("truncation", truncation)
        if two_step and truncation not in (0.95, None):
            raise DataError("two_step=True never truncates. Leave truncation out, or two_step.")
        require_two_arms(keywords["rand_prob"], "ECE", "For more arms, use EMEE.")
        settings = {"truncation": truncation, "two_step": bool(two_step)}
        self._read(ModelSpec(self._scale), settings, **keywords)

    @classmethod
    @formula_constructor
    def from_formula(  # type: ignore[override, empty-body]
        cls,
        formula: str,
        data: Data,
        *,
        moderator_formula: str = "~ 1",
        eval_env: Names = None,
        treatment: PerRow,
        groups: Key,
        rand_prob: float | PerRow,
        availability: PerRow | None = None,
        time: Key | None = None,
        subset: PerRow | None = None,
        exclude: Mapping[str, PerRow] | None = None,
        missing: Missing = "raise",
        weights: float | PerRow | None = None,
        clusters: Key | None = None,
        truncation: float | None = 0.95,
        two_step: bool = False,
        **other: Any,
    ) -> ECE:
        """Build the model from patsy formulas and a DataFrame. See :meth:`EMEE.from_formula`.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> mrt.ECE.from_formula("logged ~ day", data, **trial)
        <ECE: logged ~ day; effect of reminder; 45 participants, 5,040 rows>
        """

    @staticmethod
    def _estimator(design: Design, settings: dict[str, Any]) -> Estimator:
        truncation = settings["truncation"]
        equations: Equations
        if settings["two_step"]:
            equations, form = TwoStepECEEquations(), "two-step"
        elif truncation is None:
            equations, form = UntruncatedECEEquations(), "untruncated"
        else:
            equations, form = ECEEquations(truncation), f"risks truncated at {truncation:g}"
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
            conditional=True,
        )
