"""The estimator of the marginal excursion effect."""

from __future__ import annotations

from typing import Any

from mrtbinary.errors import check_choice
from mrtbinary.estimation.emee import Centred, Marginal
from mrtbinary.models.base import ExcursionModel
from mrtbinary.models.from_formula import formula_constructor
from mrtbinary.results.analysis import Estimator
from mrtbinary.trial.options import Options
from mrtbinary.trial.record import Design


class EMEE(ExcursionModel):
    """The causal excursion effect on a binary outcome, as a log relative risk (Qian et al., 2021).

    The estimate is consistent whether or not the model for the controls is right. Most users
    call :meth:`from_formula`, which takes the keywords from ``treatment`` on.

    Parameters
    ----------
    endog : array_like
        The outcome Y.
    exog : array_like
        The controls g. No constant is added.
    exog_moderator : array_like, optional
        The moderators S. No constant is added; the default is a constant alone.
    treatment : str or array_like
        The binary treatment A, or the arm when ``rand_prob`` is a dict.
    groups : str, array_like or list of str
        The participant. ``["site", "id"]`` serves ids that repeat between sites.
    rand_prob : float, str, array_like or dict
        p, the known probability of treatment. For several arms, ``{arm: probability}`` over the
        active ones; the one level left over is the reference.
    availability : str or array_like, optional
        Whether the row was randomized. Other rows may hold anything.
    time : str, array_like or list of str, optional
        The decision point: a number, a date, a timestamp, or ``["day", "slot"]``. Windows need
        them evenly spaced.
    subset : str or array_like, optional
        A boolean mask, or index labels, of the rows to analyse.
    missing : {"raise", "drop"}
        What to do with available rows that lack a value.
    numerator_prob : float, str, array_like or dict, optional
        p~, which may depend on time and the moderators only. The default is equal for all arms.
    delta : int
        The number of decision points in the outcome's window.
    excursion_policy : float, str or array_like, optional
        pi, the excursion's probability of treating later in the window. The default is 0.
    event : str or array_like, optional
        The event whose maximum over the window is the outcome. It turns on per-decision weights.
    excursion_weights : str or array_like, optional
        Your own W, in place of computed window weights.
    weights : float, str or array_like, optional
        A weight for each row, known before its treatment. Rows of weight 0 are left out.
    clusters : str or array_like, optional
        The unit of inference, such as a clinic, where it is larger than the participant.
    center_treatment : bool
        Use A - p~ in the mean model, as the sample-size formula assumes.
    outcome_type : {"binary", "count"}
        A count is any number of 0 or more, and its effect is a log ratio of means.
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
        center_treatment: bool = False,
        outcome_type: str = "binary",
    ) -> None:
        check_choice("center_treatment", center_treatment, [True, False])
        check_choice("outcome_type", outcome_type, ["binary", "count"])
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
            outcome_type=outcome_type,
        )
        self._read(endog, exog, exog_moderator, options, center_treatment=bool(center_treatment))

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
        center_treatment: bool = False,
        outcome_type: str = "binary",
    ) -> EMEE:
        """Build the model from patsy formulas and a DataFrame. The class explains the keywords."""

    @staticmethod
    def _estimator(design: Design, settings: dict[str, Any]) -> Estimator:
        centred = settings["center_treatment"]
        return Estimator(
            name="EMEE",
            equations=Centred() if centred else Marginal(),
            settings=settings,
            facts=[("Treatment", "centred at numerator_prob")] if centred else [],
            centred=centred,
        )
