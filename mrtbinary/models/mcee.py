"""The mediated causal excursion effect."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

from mrtbinary.errors import DataError
from mrtbinary.estimation.estimator import Estimator
from mrtbinary.estimation.estimators.doubly_robust import MCEEEquations
from mrtbinary.models.from_formula import array_constructor, formula_constructor
from mrtbinary.models.learned import DistalModel, learning_in_words
from mrtbinary.preparation.record.design import Design
from mrtbinary.type_hints import Data, Key, Learner, Missing, Names, PerRow, Seed


class MCEE(DistalModel):
    """DCEE's effect, split into a direct part and a part through a mediator (Qian, 2025).

    The mediator is measured after the treatment and before the next one. Randomization does not
    secure the split: nothing unmeasured may drive both the mediator and the outcome, and the
    mediator's terms must have the right shape. The model is built with :meth:`from_formula` only.

    Parameters
    ----------
    endog, exog, exog_moderator
        Not for use: arrays cannot name a mediator.
    mediator_formula : str
        The mediator's terms, such as ``"~ opened"`` or ``"~ cr(minutes, df=4)"``. The mediator
        must not be among the controls, and may hold anything on unavailable rows.
    time : str, array_like or list of str
        The decision point. Moderators may depend on it alone.
    treatment, groups, rand_prob, availability, subset, exclude, missing, weights, clusters
        As for :class:`DCEE`.
    scale, learner, n_folds, rng
        As for :class:`DCEE`. The two parts add up to its difference, or multiply to its ratio.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> data["total"] = data.groupby("id").logged.transform("sum")  # days logged in all
    >>> model = mrt.MCEE.from_formula(
    ...     "total ~ gender", data, mediator_formula="logged", time="day", **trial
    ... )
    >>> model.fit().effects().estimate.round(2).to_dict()
    {'reminder[direct]': -0.46, 'reminder[indirect]': 0.99}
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
        mediator_formula: str,
        time: Key,
        availability: PerRow | None = None,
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

    def _build(self, *, time: Key, mediator_formula: str, **keywords: Any) -> None:  # type: ignore[override]
        if time is None or mediator_formula is None:
            raise DataError("MCEE needs time= and mediator_formula=. Pass a column for each.")
        super()._build(time=time, mediator_formula=mediator_formula, **keywords)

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
        mediator_formula: str,
        time: Key,
        availability: PerRow | None = None,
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
    ) -> MCEE:
        """Build the model from patsy formulas and a DataFrame. See :meth:`EMEE.from_formula`.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> data["total"] = data.groupby("id").logged.transform("sum")
        >>> mrt.MCEE.from_formula("total ~ 1", data, mediator_formula="logged", time="day", **trial)
        <MCEE: total ~ 1; effect of reminder; 45 participants, 5,040 rows>
        """

    @staticmethod
    def _estimator(design: Design, settings: dict[str, Any]) -> Estimator:
        words = learning_in_words(design, settings)
        assumption = (
            "These are natural effects. The direct one is the treatment's effect with that "
            "decision point's mediator left as it would be without treatment. The indirect one is "
            "the effect, under treatment, of the change in that mediator. Randomization does not "
            "secure this split: it assumes that nothing outside the controls drives both the "
            "mediator and the outcome, and that the mediator's terms have the right shape. If they "
            "may not, use a spline."
        )
        return Estimator(
            name="MCEE",
            equations=MCEEEquations(design.scale.is_ratio),
            settings=settings | {"mediator": design.mediator},
            estimand="direct and indirect distal effects",
            facts=[("Mediator", str(design.mediator)), *words["facts"]],
            notes=[*words["notes"], assumption],
        )
