"""The doubly robust estimator of the marginal excursion effect."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

from mrtbinary.estimation.estimator import Estimator
from mrtbinary.estimation.estimators.doubly_robust import DoublyRobust
from mrtbinary.models.from_formula import array_constructor, formula_constructor
from mrtbinary.models.learned import LearnedModel, learning_in_words
from mrtbinary.preparation.record.design import Design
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


class DREMEE(LearnedModel):
    """Doubly robust EMEE (Cheng et al., 2023; Yu and Qian, 2024).

    It gives EMEE's relative risk, with a learned model for the outcome, and can correct for missing
    outcomes. The controls are the learners' features, and ``params`` holds the effects alone.

    Parameters
    ----------
    endog, exog, exog_moderator : array_like
        As for :class:`EMEE`.
    treatment, groups, rand_prob, availability, time, subset, exclude, weights, clusters
        As for :class:`EMEE`.
    missing : {"raise", "drop", "model"}
        "model" keeps rows whose outcome is missing, and corrects for them if they are missing at
        random given the controls and the treatment.
    missing_shift : float or dict, optional
        With "model", assume instead that they are missing not at random: their log odds are this
        much higher than those of observed outcomes with the same controls and arm. A dict from arm
        to shift, such as ``{1: -0.5}``, leaves other arms at 0. ``-inf`` makes them all 0, and
        ``inf`` all 1. See also :func:`missing_sensitivity`.
    numerator_prob, delta, excursion_policy, event, excursion_weights
        As for :class:`EMEE`.
    learner, response_learner : scikit-learn classifier, optional
        They predict the outcome, and whether it is observed. Each is cloned for every arm and
        fold. The default is unpenalized logistic regression. One that selects columns by name gets
        a DataFrame, with the controls named as a regression's coefficients would be.
    n_folds : int
        Folds of participants, or of clusters, for cross-fitting. 1 suits only learners that
        cannot overfit.
    rng : int or numpy.random.Generator
        Draws the folds, and any ``random_state`` that a learner leaves unset.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> model = mrt.DREMEE.from_formula("logged ~ day + logged_lag", data, **trial)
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
        missing: Missing | Literal["model"] = "raise",
        missing_shift: float | Mapping[Any, float] | None = None,
        numerator_prob: Probability | None = None,
        delta: int | Duration | PerRow = 1,
        excursion_policy: float | PerRow | None = None,
        event: PerRow | None = None,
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
        event: PerRow | None = None,
        excursion_weights: PerRow | None = None,
        weights: float | PerRow | None = None,
        clusters: Key | None = None,
        learner: Learner | None = None,
        response_learner: Learner | None = None,
        n_folds: int = 5,
        rng: Seed = 0,
        **other: Any,
    ) -> DREMEE:
        """Build the model from patsy formulas and a DataFrame. See :meth:`EMEE.from_formula`.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> mrt.DREMEE.from_formula("logged ~ day", data, **trial)
        <DREMEE: logged ~ day; effect of reminder; 45 participants, 5,040 rows>
        """

    @staticmethod
    def _estimator(design: Design, settings: dict[str, Any]) -> Estimator:
        return Estimator(
            name="DREMEE",
            equations=DoublyRobust(ratio=True),
            settings=settings,
            **learning_in_words(design, settings),
        )
