"""Fitting one learner: logistic regression, or the user's scikit-learn classifier."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.columns.messages import listing
from mrtbinary.errors import DataError, require, silenced
from mrtbinary.estimation.logistic import Rows, fit_logistic
from mrtbinary.estimation.solver import NoRoot


def check_learner(name: str, learner: Any) -> None:
    if learner is None:
        return
    require("sklearn", "ml")
    if isinstance(learner, type) or not (
        hasattr(learner, "fit") and hasattr(learner, "predict_proba")
    ):
        raise DataError(
            f"{name} must be a scikit-learn classifier with predict_proba, such as "
            f"HistGradientBoostingClassifier(), not {learner!r}."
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


def logistic_coefficients(shares: list[Rows], start: Array) -> tuple[Array, Array]:
    """The coefficients, and where the next fold may start."""
    with suppress(NoRoot):
        return (found := fit_logistic(shares, start)), found
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    # Under separation the coefficients diverge, but statsmodels' predictions settle at 0 or 1.
    x, y, weight = (np.concatenate(part, axis=-1) for part in zip(*shares, strict=True))
    with silenced():
        model = GLM(y, x.T, family=families.Binomial(), var_weights=weight, hasconst=True)
        return model.fit(tol=1e-10).params, start


def weight_keyword(learner: Any) -> str | None:
    """The argument by which ``learner.fit`` takes a weight per row, if it has one."""
    if hasattr(learner, "steps"):  # a pipeline
        name, last = learner.steps[-1]
        inner = weight_keyword(last)
        return inner and f"{name}__{inner}"
    if "sample_weight" in inspect.signature(learner.fit).parameters:
        return "sample_weight"
    return weight_keyword(learner.estimator) if hasattr(learner, "refit") else None  # a search


def learner_predictions(
    learner: Any, train: Rows, new: Array, names: list[str], seed: int
) -> Array:
    """Fit a copy of the learner on arrays; or on a DataFrame, if it asks for columns by name."""
    x, y, weight = train
    keyword = weight_keyword(learner) if np.ptp(weight) else None
    weighting = {keyword: weight / weight.mean()} if keyword else {}

    def predict(table: Callable[[Array], Any]) -> Array:
        fresh = require("sklearn.base", "ml").clone(learner, safe=False)  # or a plain copy
        _seed(fresh, seed, set())
        fresh.fit(table(x.T), y.astype(int), **weighting)
        return np.asarray(fresh.predict_proba(table(new.T)), dtype=float)[:, 1]

    try:
        chances = predict(np.ascontiguousarray)
    except (ValueError, LookupError, AttributeError, TypeError):
        try:
            chances = predict(partial(pd.DataFrame, columns=names))
        except (ValueError, LookupError) as error:
            raise DataError(
                f"The learner {type(learner).__name__} cannot be fitted: {error}. Its columns are "
                f"the controls {listing(names, 20)}."
            ) from error
    if not ((chances >= 0) & (chances <= 1)).all():
        raise DataError(f"The learner {learner!r} predicted values outside [0, 1]. Use another.")
    return chances
