"""The distal causal excursion effect."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

from mrtbinary.estimation.estimator import Estimator
from mrtbinary.estimation.estimators.doubly_robust import DCEEEquations
from mrtbinary.models.from_formula import array_constructor, formula_constructor
from mrtbinary.models.learned import DistalModel, learning_in_words
from mrtbinary.preparation.record.design import Design
from mrtbinary.type_hints import Data, Key, Learner, Missing, Names, PerRow, Seed


class DCEE(DistalModel):
    """The distal causal excursion effect, on an outcome measured once at the end (Qian, 2025).

    It compares "treat if available" with "do not treat" at one decision point, with the trial's
    protocol before and after. It is not the effect of the whole programme.

    Parameters
    ----------
    endog, exog, exog_moderator : array_like
        As for :class:`EMEE`. The outcome is the same on all of a participant's rows.
    treatment, groups, rand_prob, time, subset, exclude, weights, clusters
        As for :class:`EMEE`, with two arms.
    availability : str or array_like, optional
        Unavailable rows count too, with no effect, and so need their moderators. For the effect
        among the available, pass the same column as ``subset``.
    missing : {"raise", "drop"}
        "drop" leaves out incomplete rows, and participants with no final outcome.
    scale : {"difference", "ratio"}
        A ratio needs an outcome of 0 or more, and its coefficients are logarithms.
    learner : scikit-learn regressor or classifier, optional
        It predicts the outcome from the controls. The default is least squares. A classifier
        also serves an outcome that is 0 or 1.
    n_folds, rng
        As for :class:`DREMEE`. Keep several folds: without them, a flexible learner can recognize
        a participant and return their outcome.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> data["total"] = data.groupby("id").logged.transform("sum")  # days logged in all
    >>> model = mrt.DCEE.from_formula("total ~ gender", data, **trial)
    >>> model.fit().effects().estimate.round(2).to_dict()
    {'reminder': 0.53}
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
        scale: Literal["difference", "ratio"] = "difference",
        learner: Learner | None = None,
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
        rand_prob: float | PerRow,
        availability: PerRow | None = None,
        time: Key | None = None,
        subset: PerRow | None = None,
        exclude: Mapping[str, PerRow] | None = None,
        missing: Missing = "raise",
        weights: float | PerRow | None = None,
        clusters: Key | None = None,
        scale: Literal["difference", "ratio"] = "difference",
        learner: Learner | None = None,
        n_folds: int = 5,
        rng: Seed = 0,
        **other: Any,
    ) -> DCEE:
        """Build the model from patsy formulas and a DataFrame. See :meth:`EMEE.from_formula`.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> data["total"] = data.groupby("id").logged.transform("sum")
        >>> mrt.DCEE.from_formula("total ~ gender", data, **trial)
        <DCEE: total ~ gender; effect of reminder; 45 participants, 5,040 rows>
        """

    @staticmethod
    def _estimator(design: Design, settings: dict[str, Any]) -> Estimator:
        return Estimator(
            name="DCEE",
            equations=DCEEEquations(design.scale.is_ratio),
            settings=settings,
            estimand="distal excursion effect",
            **learning_in_words(design, settings),
        )
