"""The doubly robust estimator of the marginal excursion effect."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError, Unsupported, check_choice, check_count
from mrtbinary.estimation.dremee import DoublyRobust
from mrtbinary.estimation.estimator import Estimator
from mrtbinary.hints import Data, Duration, Key, Learner, Missing, Names, PerRow, Probability, Seed
from mrtbinary.models.base import ExcursionModel
from mrtbinary.models.crossfit import cross_fit
from mrtbinary.models.from_formula import build
from mrtbinary.models.learners import check_learner
from mrtbinary.results.refusals import NO_PREDICTION
from mrtbinary.trial.options import Options
from mrtbinary.trial.record import Design


class DREMEE(ExcursionModel):
    """EMEE's effect, with a learned model for the outcome (Cheng et al., 2023; Yu and Qian, 2024).

    The controls are the learners' features, and ``params`` holds the effects alone.

    Parameters
    ----------
    endog, exog, exog_moderator : array_like
        As for :class:`EMEE`.
    treatment, groups, rand_prob, availability, time, subset, exclude, weights, clusters
        As for :class:`EMEE`.
    missing : {"raise", "drop", "model"}
        "model" keeps rows whose outcome is missing, and corrects for them if they are missing at
        random given the controls and the treatment.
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
    """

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
    ) -> None:
        n_folds = check_count("n_folds", n_folds)
        check_learner("learner", learner)
        check_learner("response_learner", response_learner)
        if response_learner is not None and missing != "model":
            raise DataError('response_learner models missing outcomes. Pass missing="model".')
        options = Options.among(locals(), learned_controls=True)
        described = {
            name: "logistic regression" if given is None else type(given).__name__
            for name, given in (("learner", learner), ("response_learner", response_learner))
        }
        self._read(
            endog, exog, exog_moderator, options, n_folds=n_folds, missing=missing, **described
        )
        trial = self.analysis.rows("DREMEE")
        sample = cross_fit(
            self.analysis.design, trial.sample, learner, response_learner, n_folds, rng
        )
        self.analysis = replace(self.analysis, trial=replace(trial, sample=sample))

    @classmethod
    def from_formula(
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
        """Build the model from patsy formulas and a DataFrame. See :meth:`EMEE.from_formula`."""
        return build(DREMEE.from_formula, locals())

    @staticmethod
    def _estimator(design: Design, settings: dict[str, Any]) -> Estimator:
        folds = settings["n_folds"]
        fitting = f"cross-fitted in {folds} folds" if folds > 1 else "not cross-fitted"
        facts = [("Outcome model", f"{settings['learner']}, {fitting}")]
        if settings["missing"] == "model":
            shares = design.counts.arm_missing / design.counts.arm_rows
            listed = ", ".join(f"{s:.1%} with {design.arm_name(a)}" for a, s in enumerate(shares))
            facts += [
                ("Response model", settings["response_learner"]),
                ("Outcomes missing", listed),
            ]
        note = (
            "Outcomes are taken to be missing at random given the controls and the treatment. The "
            "estimate needs the outcome model or the response model to be right; the standard "
            "errors assume both."
        )
        return Estimator(
            name="DREMEE",
            equations=DoublyRobust(),
            settings=settings,
            facts=facts,
            notes=[note] if design.counts.arm_missing.any() else [],
            learned_controls=True,
        )

    def predict(self, params: Any, exog: Any = None, which: str = "mean") -> Array:
        """The cross-fitted risk under the arm received, on the analysed rows."""
        check_choice("which", which, ["mean", "linear"])
        if exog is not None:
            raise Unsupported(NO_PREDICTION)
        trial = self.analysis.rows("predict")
        assert trial.sample.fitted is not None
        fitted = trial.restore_order(trial.sample.fitted)
        with np.errstate(divide="ignore"):
            return fitted if which == "mean" else np.log(fitted)
