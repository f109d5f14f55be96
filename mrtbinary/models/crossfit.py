"""Cross-fitted predictions of the outcome and of its being observed, for DREMEE."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError, check_rng, warn
from mrtbinary.estimation.logistic import Rows
from mrtbinary.estimation.sample import Sample
from mrtbinary.models.learners import learner_predictions, logistic_coefficients, weight_keyword
from mrtbinary.trial.record import Design

LOW_RESPONSE = 0.05


class _Folds:
    """Predictions for each fold of participants, from a learner fitted to the other folds."""

    def __init__(self, design: Design, sample: Sample, n_folds: int, rng: Any) -> None:
        generator, n = check_rng(rng), len(sample.sizes)
        if n_folds > n:
            raise DataError(
                f"n_folds={n_folds} is more than the {n} {design.unit}s. Use fewer folds."
            )
        fold = np.repeat(generator.permutation(n) % n_folds, sample.sizes)
        self.design, self.sample, self.seed = design, sample, int(generator.integers(2**31))
        self.rows = [np.flatnonzero(fold == number) for number in range(n_folds)]
        self.weight = sample.window_weight * (
            1.0 if sample.user_weight is None else sample.user_weight
        )

    @cached_property
    def orthonormal(self) -> list[Array]:
        """Each fold's controls, for logistic regression."""
        return [self.design.basis.controls.T @ self.sample.controls.take(r, 1) for r in self.rows]

    @cached_property
    def rank(self) -> Array:
        """Learners may depend on row order, so they get one that ignores the data's own."""
        sample = self.sample
        unit = np.repeat(np.arange(len(sample.sizes)), sample.sizes)
        keys = [~np.isnan(sample.outcome), np.nan_to_num(sample.outcome), *sample.controls, unit]
        return np.argsort(np.lexsort([self.weight, *keys]))

    def _by_learner(self, learner: Any, target: Array, train: Array, test: Array) -> Array:
        controls, train = self.sample.controls, train[np.argsort(self.rank[train])]
        varying = np.flatnonzero(np.ptp(controls, axis=1) > 0)
        columns = varying if len(varying) else np.arange(len(controls))
        x, names = controls[columns], [self.design.controls.names[j] for j in columns]
        rows = x[:, train], target[train], self.weight[train]
        return learner_predictions(learner, rows, x[:, test], names, self.seed)

    def predict(self, learner: Any, target: Array, usable: Array, wanted: Array, arm: int) -> Array:
        """On the ``wanted`` rows, the chance that the target is 1, learned from ``usable`` ones."""
        out, count, start = (
            np.ones(len(target)),
            len(self.rows),
            np.zeros(len(self.sample.controls)),
        )
        kept = [usable[rows] for rows in self.rows]
        train = [rows[keep] for rows, keep in zip(self.rows, kept, strict=True)]
        targets = [target[rows] for rows in train]
        shares: list[Rows] = []
        for fold, rows in enumerate(self.rows):
            others = [other for other in range(count) if other != fold or count == 1]
            seen, test = np.concatenate([targets[other] for other in others]), wanted[rows]
            if not len(seen):
                raise DataError(
                    f"Outside fold {fold + 1} of {count}, the arm {self.design.arm_name(arm)} has "
                    "no observed outcome to learn from. Use more folds, or EMEE."
                )
            if seen.min() == seen.max() or not test.any():  # classifiers refuse a single class
                out[rows] = seen[0]
            elif learner is None:
                shares = shares or [
                    (x.compress(keep, axis=1), y, self.weight[own])
                    for x, keep, y, own in zip(self.orthonormal, kept, targets, train, strict=True)
                ]
                found, start = logistic_coefficients([shares[other] for other in others], start)
                out[rows] = special.expit(found @ self.orthonormal[fold])
            else:
                learned_from = np.concatenate([train[other] for other in others])
                out[rows[test]] = self._by_learner(learner, target, learned_from, rows[test])
        return out


def cross_fit(
    design: Design, sample: Sample, learner: Any, response_learner: Any, n_folds: int, rng: Any
) -> Sample:
    """The sample with each arm's imputed outcome, and the predictions behind them.

    Y_a = mu_a + 1(A = a) W R (Y - mu_a) / (p(a) e_a),  with mu_a and e_a fitted under weights W.
    """
    folds, observed = _Folds(design, sample, n_folds, rng), ~np.isnan(sample.outcome)
    outcome, counted = np.nan_to_num(sample.outcome), sample.window_weight > 0
    if not observed.all() and np.ptp(sample.window_weight[counted]):
        _check_takes_weights(learner=learner, response_learner=response_learner)
    imputed, (fitted, weight) = (
        np.empty((sample.n_arms + 1, sample.n_rows)),
        np.zeros((2, sample.n_rows)),
    )
    for arm, chance in enumerate([1 - sample.rand_prob.sum(axis=0), *sample.rand_prob]):
        mine = (sample.arm == arm) & counted
        seen = mine & observed
        risk = folds.predict(learner, outcome, seen, np.ones_like(mine), arm)
        response = folds.predict(response_learner, observed * 1.0, mine, mine, arm)
        _check_response(response[mine], observed[mine], design.arm_name(arm))
        np.divide(sample.window_weight, chance * response, out=weight, where=seen)
        np.copyto(fitted, risk, where=sample.arm == arm)
        imputed[arm] = risk + seen * weight * (outcome - risk)
    return replace(
        sample,
        imputed=imputed,
        fitted=fitted,
        imputed_slopes=weight * (sample.arm == np.arange(len(imputed))[:, None]),
    )


def _check_takes_weights(**learners: Any) -> None:
    for name, learner in learners.items():
        if learner is not None and weight_keyword(learner) is None:
            raise DataError(
                f"With windows and missing outcomes the {name} is fitted with the window weights, "
                f"but {type(learner).__name__} takes no sample_weight. Use one that does."
            )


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
