"""What the models with learned controls share."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

from numpy.typing import ArrayLike

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError, Unsupported, check_choice, check_count
from mrtbinary.models.base import ExcursionModel
from mrtbinary.models.crossfit import Folds
from mrtbinary.models.learners import Default, check_learner, is_classifier, learner_name
from mrtbinary.models.mediation import impute_cross_world
from mrtbinary.models.pseudo_outcomes import impute_arms, weights_that_average_one
from mrtbinary.models.steps import gather, prepare
from mrtbinary.results.analysis import Analysis
from mrtbinary.results.refusals import NO_PREDICTION
from mrtbinary.trial.options import Options
from mrtbinary.trial.record import Design


class LearnedModel(ExcursionModel):
    """A model whose controls are a learner's features, and have no coefficients."""

    def _read_and_learn(self, arguments: Mapping[str, Any], options: Options) -> None:
        """Check the data, and cross-fit. ``arguments`` are the constructor's."""
        n_folds = check_count("n_folds", arguments["n_folds"])
        learner, response_learner = arguments["learner"], arguments.get("response_learner")
        check_learner("learner", learner, classifier_only=options.effect_scale.binary)
        check_learner("response_learner", response_learner, classifier_only=True)
        if response_learner is not None and options.missing != "model":
            raise DataError('response_learner models missing outcomes. Pass missing="model".')
        given = arguments["endog"], arguments["exog"], arguments["exog_moderator"]
        design, _, trial = prepare(*gather(*given, options))
        assert trial is not None  # learners do not run on Dask

        if learner is None:
            learner = Default.LOGISTIC if options.effect_scale.binary else Default.LEAST_SQUARES
        elif is_classifier(learner) and not design.scale.binary:
            raise DataError(
                f"The learner {learner_name(learner)} is a classifier, but {design.outcome!r} is "
                "not always 0 or 1. Pass a regressor, such as HistGradientBoostingRegressor()."
            )
        response_learner = Default.LOGISTIC if response_learner is None else response_learner
        folds = Folds(design, trial.sample, n_folds, arguments["rng"])
        supplied = options.excursion_weights is not None
        window = weights_that_average_one(folds) if supplied else trial.sample.window_weight
        sample = impute_arms(folds, learner, response_learner, window)
        if design.mediator:
            sample = impute_cross_world(folds, learner, sample)
        settings = {
            "n_folds": n_folds,
            "missing": options.missing,
            "learner": learner_name(learner),
            "response_learner": learner_name(response_learner),
        }
        estimator = self._estimator(design, settings)
        self.analysis = Analysis(estimator, design, replace(trial, sample=sample))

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
        if exog is not None:
            raise Unsupported(NO_PREDICTION)
        trial = self.analysis.rows("predict")
        assert trial.sample.fitted is not None
        fitted = trial.restore_order(trial.sample.fitted)
        return fitted if which == "mean" else self.analysis.design.scale.link(fitted)


def learning_in_words(design: Design, settings: Mapping[str, Any]) -> dict[str, Any]:
    """The ``facts`` and ``notes`` of an Estimator with these learners."""
    folds, notes = settings["n_folds"], []
    fitting = f"cross-fitted in {folds} folds" if folds > 1 else "not cross-fitted"
    facts = [("Outcome model", f"{settings['learner']}, {fitting}")]
    if settings["missing"] == "model":
        shares = design.counts.arm_missing / design.counts.arm_rows
        listed = ", ".join(f"{s:.1%} with {design.arm_name(a)}" for a, s in enumerate(shares))
        facts += [("Response model", settings["response_learner"]), ("Outcomes missing", listed)]
    if design.counts.arm_missing.any():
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
    return {"facts": facts, "notes": notes}
