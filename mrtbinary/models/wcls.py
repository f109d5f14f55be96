"""Weighted and centred least squares."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from mrtbinary.estimation.estimator import Estimator
from mrtbinary.estimation.estimators.wcls import WCLSEquations
from mrtbinary.models.from_formula import array_constructor, formula_constructor
from mrtbinary.models.nonlinear import NonlinearModel
from mrtbinary.preparation.record.design import Design
from mrtbinary.scales import DIFFERENCE
from mrtbinary.type_hints import Data, Duration, Key, Missing, Names, PerRow, Probability


class WCLS(NonlinearModel):
    """The causal excursion effect as a difference in means (Boruvka et al., 2018).

    The outcome may be any number. On a binary one, the effects are risk differences.

    Parameters
    ----------
    endog, exog, exog_moderator : array_like
        As for :class:`EMEE`.
    treatment, groups, rand_prob, availability, time, subset, exclude, missing, weights, clusters
        As for :class:`EMEE`.
    numerator_prob, delta, excursion_policy, event, excursion_weights
        As for :class:`EMEE`. Only a binary outcome has an ``event``.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> model = mrt.WCLS.from_formula(
    ...     "logged ~ day + logged_lag", data, treatment="reminder", groups="id", rand_prob=0.5
    ... )
    >>> model.fit().effects().estimate.round(2).to_dict()
    {'reminder': 0.09}
    """

    _scale = DIFFERENCE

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
    ) -> None: ...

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
        **other: Any,
    ) -> WCLS:
        """Build the model from patsy formulas and a DataFrame. See :meth:`EMEE.from_formula`.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> mrt.WCLS.from_formula("logged ~ day", data, **trial)
        <WCLS: logged ~ day; effect of reminder; 45 participants, 5,040 rows>
        """

    @staticmethod
    def _estimator(design: Design, settings: dict[str, Any]) -> Estimator:
        return Estimator(name="WCLS", equations=WCLSEquations(), settings=settings, centred=True)
