"""Weighted and centred least squares."""

from __future__ import annotations

from typing import Any

from mrtbinary.estimation.wcls import CentredLeastSquares
from mrtbinary.models.base import ExcursionModel
from mrtbinary.models.from_formula import formula_constructor
from mrtbinary.results.analysis import Estimator
from mrtbinary.trial.options import Options
from mrtbinary.trial.record import Design


class WCLS(ExcursionModel):
    """The causal excursion effect as a difference in means (Boruvka et al., 2018).

    The outcome may be any number. On a binary one, the effects are risk differences.

    Parameters
    ----------
    endog, exog, exog_moderator : array_like
        As for :class:`EMEE`.
    treatment, groups, rand_prob, availability, time, subset, missing, weights, clusters
        As for :class:`EMEE`.
    numerator_prob, delta, excursion_policy, event, excursion_weights
        As for :class:`EMEE`. Only a binary outcome has an ``event``.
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
        numerator_prob: Any = None,
        delta: int = 1,
        excursion_policy: Any = None,
        event: Any = None,
        excursion_weights: Any = None,
        weights: Any = None,
        clusters: Any = None,
    ) -> None:
        options = Options(
            treatment=treatment,
            groups=groups,
            rand_prob=rand_prob,
            availability=availability,
            time=time,
            subset=subset,
            missing=missing,
            numerator_prob=numerator_prob,
            delta=delta,
            excursion_policy=excursion_policy,
            event=event,
            excursion_weights=excursion_weights,
            weights=weights,
            clusters=clusters,
            outcome_type="continuous",
        )
        self._read(endog, exog, exog_moderator, options)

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
        numerator_prob: Any = None,
        delta: int = 1,
        excursion_policy: Any = None,
        event: Any = None,
        excursion_weights: Any = None,
        weights: Any = None,
        clusters: Any = None,
    ) -> WCLS:
        """Build the model from patsy formulas and a DataFrame. The class explains the keywords."""

    @staticmethod
    def _estimator(design: Design, settings: dict[str, Any]) -> Estimator:
        return Estimator(
            name="WCLS", equations=CentredLeastSquares(), settings=settings, centred=True
        )
