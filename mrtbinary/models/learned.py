"""What the models with learned controls share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from numpy.typing import ArrayLike

from mrtbinary.arrays import Array
from mrtbinary.doubts import assumption
from mrtbinary.errors import DataError, Unsupported, check_choice, check_count
from mrtbinary.models.base import ExcursionModel
from mrtbinary.models.learning.cross_fitting import Folds
from mrtbinary.models.learning.learners import Default, check_learner, is_classifier, learner_name
from mrtbinary.models.learning.mediation import impute_cross_world
from mrtbinary.models.learning.missing_shift import shifts_by_arm, shifts_in_words
from mrtbinary.models.learning.pseudo_outcomes import (
    Predictions,
    check_shifted_means,
    predict_arms,
    weights_that_average_one,
)
from mrtbinary.models.steps import gather, prepare
from mrtbinary.preparation.record.design import Design
from mrtbinary.preparation.trial.options import ModelSpec, require_two_arms
from mrtbinary.results.refusals import NO_PREDICTION
from mrtbinary.scales import DISTAL_SCALES
from mrtbinary.type_hints import Seed


class LearnedModel(ExcursionModel):
    """A model whose controls are a learner's features, and have no coefficients."""

    _learned_controls = True

    def _build(self, **keywords: Any) -> None:
        self._learn(ModelSpec(self._scale, self._learned_controls), **keywords)

    def _learn(
        self,
        kind: ModelSpec,
        *,
        missing: str,
        learner: Any,
        response_learner: Any = None,
        missing_shift: Any = None,
        n_folds: int,
        rng: Seed,
        **keywords: Any,
    ) -> Predictions:
        """Check the data, and cross-fit. The model keeps only what it makes of the predictions."""
        n_folds = check_count("n_folds", n_folds)
        check_learner("learner", learner, classifier_only=kind.scale.binary)
        check_learner("response_learner", response_learner, classifier_only=True)
        if response_learner is not None and missing != "model":
            raise DataError('response_learner models missing outcomes. Pass missing="model".')
        if missing_shift is not None and missing != "model":
            raise DataError('missing_shift is about modelled outcomes. Pass missing="model".')
        design, _, trial = prepare(*gather(kind, missing=missing, **keywords))
        assert trial is not None  # learners do not run on Dask
        shifts = shifts_by_arm(0 if missing_shift is None else missing_shift, design)

        if learner is None:
            learner = Default.LOGISTIC if kind.scale.binary else Default.LEAST_SQUARES
        elif is_classifier(learner) and not design.scale.binary:
            raise DataError(
                f"The learner {learner_name(learner)} is a classifier, but {design.outcome!r} is "
                "not always 0 or 1. Pass a regressor, such as HistGradientBoostingRegressor()."
            )
        response_learner = Default.LOGISTIC if response_learner is None else response_learner
        folds = Folds(design, trial.sample, n_folds, rng)
        window, rescaled = trial.sample.window_weight, None
        if design.window is not None and design.window.supplied:
            window, rescaled = weights_that_average_one(folds)
        predictions = predict_arms(folds, learner, response_learner, window)
        check_shifted_means(predictions, shifts, design)
        sample = predictions.imputed(shifts)
        if design.mediator:
            sample = impute_cross_world(folds, learner, sample)
        settings: dict[str, Any] = {
            "n_folds": n_folds,
            "missing": missing,
            "learner": learner_name(learner),
            "response_learner": learner_name(response_learner),
        }
        if any(shifts):
            settings["missing_shift"] = shifts
        if predictions.constant_responses:
            settings["constant_responses"] = predictions.constant_responses
        if rescaled:
            settings["rescaled_weights"] = rescaled
        if folds.controls.names != design.controls.names:
            settings["added_intercept"] = True
        self._keep(design, settings, replace(trial, sample=sample))
        return predictions

    def predict(
        self,
        params: ArrayLike,
        exog: ArrayLike | None = None,
        which: Literal["mean", "linear"] = "mean",
    ) -> Array:
        """The cross-fitted prediction under the arm received, on the analysed rows.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> model = mrt.DREMEE.from_formula("logged ~ day", data, **trial)
        >>> model.predict(model.fit().params).shape
        (5040,)
        """
        check_choice("which", which, ["mean", "linear"])
        if exog is not None and not self._is_own_exog(exog):
            raise Unsupported(NO_PREDICTION)
        trial = self.analysis.rows("predict")
        assert trial.sample.fitted is not None
        fitted = trial.restore_order(trial.sample.fitted)
        return fitted if which == "mean" else self.analysis.design.scale.link(fitted)


class DistalModel(LearnedModel):
    """A model of an outcome that is measured once, at the end."""

    def _build(self, *, scale: str, **keywords: Any) -> None:  # type: ignore[override]
        check_choice("scale", scale, DISTAL_SCALES)
        remedy = "Fit any treatment against none, with their summed probability."
        require_two_arms(keywords["rand_prob"], type(self).__name__, remedy)
        self._learn(
            ModelSpec(DISTAL_SCALES[scale], self._learned_controls, distal=True), **keywords
        )


def learning_in_words(design: Design, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The ``facts``, ``notes`` and ``assumptions`` of an Estimator with these learners."""
    folds, shifts, notes, assumptions = settings["n_folds"], settings.get("missing_shift"), [], []
    fitting = f"cross-fitted in {folds} folds" if folds > 1 else "not cross-fitted"
    facts = [("Outcome model", f"{settings['learner']}, {fitting}")]
    if settings["missing"] == "model":
        shares = design.counts.arm_missing / design.counts.arm_rows
        listed = ", ".join(f"{s:.1%} with {design.arm_name(a)}" for a, s in enumerate(shares))
        response = settings["response_learner"]
        if arms := settings.get("constant_responses"):
            response += f"; a constant with {' and '.join(map(design.arm_name, arms))} (few gaps)"
        facts += [("Response model", response), ("Outcomes missing", listed)]
    if shifts:
        fact, sentence = shifts_in_words(shifts, design)
        facts.append(("Missing shift", fact))
        assumptions.append(assumption(sentence, map(design.arm_name, range(len(shifts)))))
    if settings.get("added_intercept"):
        notes.append("An intercept was added to the controls, since this estimate needs one.")
    if rescaled := settings.get("rescaled_weights"):
        where = " in each arm and at each value of the moderators" * (rescaled == "by level")
        notes.append(f"The supplied window weights were rescaled to average 1{where}.")
    if design.counts.arm_missing.any() and shifts:
        notes.append(
            "Outcomes are taken to be missing not at random: the missing ones differ by the shift "
            "above from observed ones with the same controls and treatment. The data cannot test "
            "that. A finite shift also needs the outcome model to be about right."
        )
    elif design.counts.arm_missing.any():
        notes.append(
            "Outcomes are taken to be missing at random given the controls and the treatment. The "
            "estimate needs the outcome model or the response model to be right; the standard "
            "errors assume both."
        )
    if folds == 1 and settings["learner"] not in [default.value for default in Default]:
        notes.append(
            "Without cross-fitting, a flexible learner can overfit, which biases the effect and "
            "narrows its interval. Leave n_folds at 5."
        )
    if design.distal:
        all_available = design.counts.weighted_rows == design.counts.rows
        points = "available ones only" if all_available else "unavailable ones included"
        notes.append(
            "This is the effect on the final outcome of treating at one decision point, "
            "if available, with the trial's protocol before and after. It is averaged over "
            f"decision points, {points}. It is not the effect of the whole "
            "programme."
        )
    if design.counts.without_outcome:
        notes.append(
            "Leaving out participants with no final outcome biases the effect if the treatment "
            "changes who drops out."
        )
    return {"facts": facts, "notes": notes, "assumptions": tuple(assumptions)}
