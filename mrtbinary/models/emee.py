"""The estimator of the marginal excursion effect."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

from mrtbinary.errors import check_choice
from mrtbinary.estimation.estimator import Estimator
from mrtbinary.estimation.estimators.emee import CentredEMEEEquations, EMEEEquations
from mrtbinary.models.from_formula import array_constructor, formula_constructor
from mrtbinary.models.nonlinear import NonlinearModel
from mrtbinary.preparation.record.design import Design
from mrtbinary.preparation.trial.options import ModelSpec
from mrtbinary.scales import RATIO_OF_MEANS
from mrtbinary.type_hints import Data, Duration, Key, Missing, Names, PerRow, Probability


class EMEE(NonlinearModel):
    """The estimator of the marginal excursion effect (Qian et al., 2021).

    It gives the log relative risk of a yes/no outcome, if an available participant is treated now.
    The estimate is consistent whether or not the model for the controls is right. Most users
    call :meth:`from_formula`, which takes the keywords from ``treatment`` on.

    Parameters
    ----------
    endog : array_like
        The outcome.
    exog : array_like
        The controls. No constant is added.
    exog_moderator : array_like, optional
        The moderators. No constant is added; the default is a constant alone.
    treatment : str or array_like
        The binary treatment, or the arm when ``rand_prob`` is a dict.
    groups : str, array_like or list of str
        The participant. ``["site", "id"]`` serves ids that repeat between sites.
    rand_prob : float, str, array_like or dict
        The known probability of treatment. For several arms, ``{arm: probability}`` over the
        active ones; the one level left over is the reference.
    availability : str or array_like, optional
        Whether the row was randomized. Other rows may hold anything.
    time : str, array_like or list of str, optional
        The decision point: a number, a date, a timestamp, or ``["day", "slot"]``. Windows that
        count decision points need them evenly spaced.
    subset : str or array_like, optional
        A boolean mask, or index labels, of the rows to analyse.
    exclude : dict, optional
        ``{reason: mask}``: rows to leave out, where the mask is true, each counted under its first
        reason. The summary and ``describe().flow`` list them. As with ``subset``, their treatments
        still count inside the windows of other rows.
    missing : {"raise", "drop"}
        What to do with available rows that lack a value.
    numerator_prob : float, str, array_like or dict, optional
        Rows are weighted as if this had been the probability of treatment. It may depend on time
        and the moderators only. The default is equal for all arms.
    delta : int, str or Timedelta
        The outcome's window: a number of decision points, a duration such as ``"12h"``, or a
        column of end times. The last two need timestamps as ``time``, at any spacing.
    excursion_policy : float, str or array_like, optional
        The excursion's probability of treating later in the window. The default is 0.
    event : str or array_like, optional
        The event whose maximum over the window is the outcome; for a window in clock time, the
        time of its first event. It turns on per-decision weights.
    excursion_weights : str or array_like, optional
        Your own window weights, in place of the computed ones.
    weights : float, str or array_like, optional
        A weight for each row, known before its treatment. Rows of weight 0 are left out.
    clusters : str or array_like, optional
        The unit of inference, such as a clinic, where it is larger than the participant.
    center_treatment : bool
        Subtract ``numerator_prob`` from the treatment, as the sample-size formula assumes.
    outcome_type : {"binary", "count"}
        A count is any number of 0 or more, and its effect is a log ratio of means.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> model = mrt.EMEE.from_formula(
    ...     "logged ~ day + logged_lag", data, treatment="reminder", groups="id", rand_prob=0.5
    ... )
    >>> model.fit().effects(scale="ratio").estimate.round(2).to_dict()
    {'reminder': 1.18}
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
        rand_prob: Probability,
        availability: PerRow | None = None,
        time: Key | None = None,
        subset: PerRow | None = None,
        exclude: Mapping[str, PerRow] | None = None,
        missing: Missing = "raise",
        numerator_prob: Probability | None = None,
        delta: int | Duration | PerRow = 1,
        excursion_policy: float | PerRow | None = None,
        event: PerRow | None = None,
        excursion_weights: PerRow | None = None,
        weights: float | PerRow | None = None,
        clusters: Key | None = None,
        center_treatment: bool = False,
        outcome_type: Literal["binary", "count"] = "binary",
    ) -> None: ...

    def _build(self, *, center_treatment: bool, outcome_type: str, **keywords: Any) -> None:  # type: ignore[override]
        check_choice("center_treatment", center_treatment, [True, False])
        check_choice("outcome_type", outcome_type, ["binary", "count"])
        kind = ModelSpec(RATIO_OF_MEANS if outcome_type == "count" else self._scale)
        self._read(kind, {"center_treatment": bool(center_treatment)}, **keywords)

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
        rand_prob: Probability,
        availability: PerRow | None = None,
        time: Key | None = None,
        subset: PerRow | None = None,
        exclude: Mapping[str, PerRow] | None = None,
        missing: Missing = "raise",
        numerator_prob: Probability | None = None,
        delta: int | Duration | PerRow = 1,
        excursion_policy: float | PerRow | None = None,
        event: PerRow | None = None,
        excursion_weights: PerRow | None = None,
        weights: float | PerRow | None = None,
        clusters: Key | None = None,
        center_treatment: bool = False,
        outcome_type: Literal["binary", "count"] = "binary",
        **other: Any,
    ) -> EMEE:
        """Build the model from patsy formulas and a DataFrame.

        The class explains the keywords from ``treatment`` on. Each per-row argument takes a
        column name, an array or a Series.

        Parameters
        ----------
        formula : str
            ``outcome ~ controls``. Leave the treatment out.
        data : DataFrame
            One row per participant and decision point, in any order. It is never changed.
        moderator_formula : str
            The moderators of the effect. The default gives the average effect.
        eval_env : int, dict or patsy.EvalEnvironment, optional
            Where the formulas find other names: by default in the caller; n frames above it;
            -1 for nowhere.
        **other
            Only for the keywords that a subclass adds.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> mrt.EMEE.from_formula("logged ~ day", data, moderator_formula="~ day", **trial)
        <EMEE: logged ~ day; effect of reminder by day; 45 participants, 5,040 rows>
        """

    @staticmethod
    def _estimator(design: Design, settings: dict[str, Any]) -> Estimator:
        centred = settings["center_treatment"]
        return Estimator(
            name="EMEE",
            equations=CentredEMEEEquations() if centred else EMEEEquations(),
            settings=settings,
            facts=[("Treatment", "centred at numerator_prob")] if centred else [],
            centred=centred,
            has_heterogeneity=True,
        )
