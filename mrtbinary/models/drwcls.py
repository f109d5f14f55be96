"""Doubly robust weighted and centred least squares."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

from mrtbinary.estimation.estimator import Estimator
from mrtbinary.estimation.estimators.doubly_robust import DoublyRobust
from mrtbinary.models.from_formula import array_constructor, formula_constructor
from mrtbinary.models.learned import LearnedModel, learning_in_words
from mrtbinary.preparation.record.design import Design
from mrtbinary.scales import DIFFERENCE
from mrtbinary.type_hints import (
    Data,
    Duration,
    Key,
    Learner,
    Missing,
    Names,
    PerRow,
    Probability,
    Seed,
)


class DRWCLS(LearnedModel):
    """Doubly robust WCLS (Shi and Dempsey, 2023).

    It gives WCLS's difference in means, with a learned model for the outcome, and can correct for
    missing outcomes. The controls are the learners' features, and ``params`` holds the effects
    alone.

    Parameters
    ----------
    endog, exog, exog_moderator : array_like
        As for :class:`EMEE`. The outcome may be any number.
    treatment, groups, rand_prob, availability, time, subset, exclude, weights, clusters
        As for :class:`EMEE`.
    numerator_prob, delta, excursion_policy, excursion_weights
        As for :class:`EMEE`.
    learner : scikit-learn regressor, optional
        It predicts the outcome. The default is least squares. A classifier also serves an outcome
        that is 0 or 1.
    missing, response_learner, n_folds, rng
        As for :class:`DREMEE`.
    missing_shift : float or dict, optional
        As for :class:`DREMEE`, but finite and in the outcome's units: the mean of the missing
        outcomes minus that of observed ones with the same controls and arm.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> model = mrt.DRWCLS.from_formula("logged ~ day + logged_lag", data, **trial)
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
        missing: Missing | Literal["model"] = "raise",
        missing_shift: float | Mapping[Any, float] | None = None,
        numerator_prob: Probability | None = None,
        delta: int | Duration | PerRow = 1,
        excursion_policy: float | PerRow | None = None,
        excursion_weights: PerRow | None = None,
        weights: float | PerRow | None = None,
        clusters: Key | None = None,
        learner: Learner | None = None,
        response_learner: Learner | None = None,
        n_folds: int = 5,
        rng: Seed = 0,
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
        missing: Missing | Literal["model"] = "raise",
        missing_shift: float | Mapping[Any, float] | None = None,
        numerator_prob: Probability | None = None,
        delta: int | Duration | PerRow = 1,
        excursion_policy: float | PerRow | None = None,
        excursion_weights: PerRow | None = None,
        weights: float | PerRow | None = None,
        clusters: Key | None = None,
        learner: Learner | None = None,
        response_learner: Learner | None = None,
        n_folds: int = 5,
        rng: Seed = 0,
        **other: Any,
    ) -> DRWCLS:
        """Build the model from patsy formulas and a DataFrame. See :meth:`EMEE.from_formula`.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> mrt.DRWCLS.from_formula("logged ~ day", data, **trial)
        <DRWCLS: logged ~ day; effect of reminder; 45 participants, 5,040 rows>
        """

    @staticmethod
    def _estimator(design: Design, settings: dict[str, Any]) -> Estimator:
        return Estimator(
            name="DRWCLS",
            equations=DoublyRobust(ratio=False),
            settings=settings,
            **learning_in_words(design, settings),
        )
