"""Cross-fitted predictions of the outcome and of its being observed, for DREMEE."""

from __future__ import annotations

import inspect
from types import ModuleType
from typing import Any

import numpy as np
from scipy import special

from mrtbinary.errors import DataError, check_rng, require, silenced, warn
from mrtbinary.parts import Array
from mrtbinary.trial.record import Design, Trial

LOW_RESPONSE = 0.05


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


def _logistic(x: Array, y: Array, new: Array) -> Array:
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    # Under separation the coefficients diverge, but the predictions settle at 0 or 1.
    with silenced():
        fit = GLM(y, x, family=families.Binomial(), hasconst=True).fit(tol=1e-10)
    return special.expit(new @ fit.params)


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


def _predict(learner: Any, x: Array, y: Array, new: Array, seed: int) -> Array:
    if y.min() == y.max():  # classifiers refuse a single class
        return np.full(len(new), y[0])
    if learner is None:
        return _logistic(x, y, new)
    fresh = require("sklearn.base", "ml").clone(learner, safe=False)  # a copy, without get_params
    _seed(fresh, seed, set())
    fresh.fit(x, y.astype(int))
    chances = np.asarray(fresh.predict_proba(new), dtype=float)[:, 1]
    if not ((chances >= 0) & (chances <= 1)).all():
        raise DataError(f"The learner {learner!r} predicted values outside [0, 1]. Use another.")
    return chances


def cross_fit(
    design: Design, trial: Trial, learner: Any, response_learner: Any, n_folds: int, rng: Any
) -> tuple[Array, Array]:
    """(2, N) imputed outcomes Y0 and Y1, and (N,) the predicted risk under the arm received.

    Y_a = mu_a + 1(A = a) R (Y - mu_a) / (p(a) e_a)
    """
    sample, generator = trial.sample, check_rng(rng)
    n = len(sample.sizes)
    if n_folds > n:
        raise DataError(f"n_folds={n_folds} is more than the {n} participants. Use fewer folds.")
    fold = np.repeat(generator.permutation(n) % n_folds, sample.sizes)
    seed = int(generator.integers(2**31))
    observed = ~np.isnan(sample.outcome)
    outcome = np.nan_to_num(sample.outcome)
    # Learners may depend on the order of their rows, so they get one that the data's does not.
    order = np.lexsort([observed, outcome, *sample.controls, np.repeat(np.arange(n), sample.sizes)])
    varying = np.ptp(sample.controls, axis=1) > 0
    raw = sample.controls[varying if varying.any() else slice(None)].T
    orthonormal = sample.controls.T @ design.basis.controls

    def predictions(model: Any, target: Array, usable: Array, wanted: Array, arm: int) -> Array:
        x, out = orthonormal if model is None else raw, np.ones(sample.n_rows)
        for held_out in range(n_folds):
            train = order[(usable & ((fold != held_out) | (n_folds == 1)))[order]]
            if not len(train):
                raise DataError(
                    f"Outside fold {held_out + 1} of {n_folds}, the arm {design.arm_name(arm)} has "
                    "no observed outcome to learn from. Use more folds, or EMEE."
                )
            if (test := wanted & (fold == held_out)).any():
                out[test] = _predict(model, x[train], target[train], x[test], seed)
        return out

    imputed, fitted = np.empty((2, sample.n_rows)), np.empty(sample.n_rows)
    for arm, chance in enumerate([1 - sample.rand_prob[0], sample.rand_prob[0]]):
        mine = sample.arm == arm
        seen = mine & observed
        risk = predictions(learner, outcome, seen, np.ones_like(mine), arm)
        response = predictions(response_learner, observed * 1.0, mine, mine, arm)
        _check_response(response[mine], observed[mine], design.arm_name(arm))
        imputed[arm], fitted[mine] = risk, risk[mine]
        imputed[arm, seen] += (outcome - risk)[seen] / (chance * response)[seen]
    return imputed, fitted


def _check_response(response: Array, observed: Array, arm: str) -> None:
    remedy = "Use a smoother response_learner, or fewer controls."
    if impossible := np.count_nonzero(response[observed] < 1e-6):
        raise DataError(
            f"In the arm {arm}, {impossible:,} observed outcomes have a predicted response "
            f"probability of zero, and so an infinite weight. {remedy}"
        )
    if low := np.count_nonzero(response < LOW_RESPONSE):
        warn(
            f"In the arm {arm}, {low:,} rows have a response probability near zero (below "
            f"{LOW_RESPONSE}, down to {response.min():.2g}). The estimate there rests on "
            f"extrapolation and a few large weights. {remedy}"
        )
