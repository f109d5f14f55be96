"""Fitting one learner: a default regression, or the user's scikit-learn estimator."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from contextlib import suppress
from enum import Enum
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError, require, silenced
from mrtbinary.estimation.regressions import TrainingRows, fit_logistic
from mrtbinary.estimation.solver import NoRoot
from mrtbinary.preparation.columns.messages import listing
from mrtbinary.type_hints import Learner


class Default(Enum):
    """The learners that need no scikit-learn."""

    LOGISTIC = "logistic regression"
    LEAST_SQUARES = "least squares"


def learner_name(learner: Learner | Default) -> str:
    return learner.value if isinstance(learner, Default) else type(learner).__name__


def is_classifier(learner: Learner | Default) -> bool:
    """Whether the learner predicts classes. Some have no predict_proba until they are fitted."""
    if isinstance(learner, Default):
        return learner is Default.LOGISTIC
    base = require("sklearn.base", "ml")
    declared = isinstance(learner, base.BaseEstimator) and base.is_classifier(learner)
    return declared or hasattr(learner, "predict_proba")


def _not_a_learner(name: str, learner: object, classifier_only: bool) -> DataError:
    other = "" if classifier_only else "; or a regressor, such as HistGradientBoostingRegressor()"
    return DataError(
        f"{name} must be a scikit-learn classifier with predict_proba, such as "
        f"HistGradientBoostingClassifier(){other}. It is {learner!r}."
    )


def check_learner(name: str, learner: Learner | None, classifier_only: bool) -> None:
    if learner is None:
        return
    require("sklearn", "ml")
    if is_classifier(learner):
        predicts = hasattr(learner, "predict_proba") or hasattr(type(learner), "predict_proba")
    else:
        predicts = not classifier_only and hasattr(type(learner), "predict")
    if isinstance(learner, type) or not (hasattr(learner, "fit") and predicts):
        raise _not_a_learner(name, learner, classifier_only)


def check_takes_weights(**learners: Learner | Default) -> None:
    for name, learner in learners.items():
        if not isinstance(learner, Default) and _weight_keyword(learner) is None:
            raise DataError(
                f"With windows and missing outcomes the {name} is fitted with the window weights, "
                f"but {learner_name(learner)} takes no sample_weight. Use one that does."
            )


def _seed(part: Any, seed: int, visited: set[int]) -> None:
    """Set every ``random_state`` left unset, in nested learners, splitters and grids too."""
    if id(part) in visited or isinstance(part, type | ModuleType) or inspect.isroutine(part):
        return
    visited.add(id(part))
    if getattr(part, "random_state", seed) is None:
        part.random_state = seed
    if isinstance(part, list | tuple):
        inside = part
    else:
        inside = list((part if isinstance(part, dict) else getattr(part, "__dict__", {})).values())
    for item in inside:
        _seed(item, seed, visited)


def seen_directions(gram: Array) -> Array:
    """The combinations of orthonormal features that are not 0 on the rows behind ``gram``."""
    spread, axes = np.linalg.eigh(gram)
    return axes.T[spread > 1e-11 * spread.max(initial=0)]


def logistic_coefficients(rows: TrainingRows, offset: Array) -> Array:
    """The coefficients of a logistic regression. A level with no rows gets the offset alone."""
    if len(seen := seen_directions(rows.features @ rows.features.T)) < len(rows.features):
        return logistic_coefficients(rows._replace(features=seen @ rows.features), offset) @ seen
    with suppress(NoRoot):
        return fit_logistic(rows, offset, np.zeros(len(rows.features)))
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    # Under separation the coefficients diverge, but statsmodels' predictions settle at 0 or 1.
    x, y, weight = rows
    with silenced():
        model = GLM(y, x.T, families.Binomial(), offset, var_weights=weight, hasconst=True)
        return model.fit(tol=1e-10).params


def _weight_keyword(learner: Any) -> str | None:
    """The argument by which ``learner.fit`` takes a weight per row, if it has one."""
    if hasattr(learner, "steps"):  # a pipeline
        name, last = learner.steps[-1]
        inner = _weight_keyword(last)
        return inner and f"{name}__{inner}"
    if hasattr(learner, "estimators"):  # voting or stacking, which pass it on by this name only
        members = [member for _, member in learner.estimators if member != "drop"]
        members += [x for x in [getattr(learner, "final_estimator", None)] if x is not None]
        passed_on = all(_weight_keyword(member) == "sample_weight" for member in members)
        return "sample_weight" if passed_on else None
    if "sample_weight" in inspect.signature(learner.fit).parameters:
        return "sample_weight"
    return _weight_keyword(learner.estimator) if hasattr(learner, "refit") else None  # a search


def learner_predictions(
    learner: Learner, rows: TrainingRows, new: Array, names: list[str], seed: int
) -> Array:
    """Fit a copy of the learner on arrays; or on a DataFrame, if it asks for columns by name."""
    x, y, weight = rows
    keyword = _weight_keyword(learner) if np.ptp(weight) else None
    weighting = {keyword: weight / weight.mean()} if keyword else {}
    classifier = is_classifier(learner)

    def predict(table: Callable[[Array], Any]) -> Array | None:
        fresh = require("sklearn.base", "ml").clone(learner, safe=False)  # or a plain copy
        _seed(fresh, seed, set())
        fresh.fit(table(x.T), y.astype(int) if classifier else y, **weighting)
        if not classifier:
            return np.asarray(fresh.predict(table(new.T)), dtype=float).ravel()
        if not hasattr(fresh, "predict_proba"):
            return None
        return np.asarray(fresh.predict_proba(table(new.T)), dtype=float)[:, 1]

    try:
        means = predict(np.ascontiguousarray)
    except (ValueError, LookupError, AttributeError, TypeError):
        try:
            means = predict(partial(pd.DataFrame, columns=names))
        except (ValueError, LookupError) as error:
            raise DataError(
                f"The learner {learner_name(learner)} cannot be fitted: {error}. Its columns are "
                f"the controls {listing(names, 20)}."
            ) from error
    if means is None:
        raise _not_a_learner("A learner", learner, classifier_only=True)
    low, high = (0, 1) if classifier else (-1e100, 1e100)
    if not ((means >= low) & (means <= high)).all():
        raise DataError(
            f"The learner {learner!r} predicted values outside [{low}, {high}]. Use another."
        )
    return means
