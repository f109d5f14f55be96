"""Each row's outcome under each arm, as the learners and the weights estimate it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.errors import DataError, silenced
from mrtbinary.estimation.regressions import added_pattern
from mrtbinary.estimation.sample import Sample
from mrtbinary.hints import Learner
from mrtbinary.models.crossfit import Features, Folds
from mrtbinary.models.learners import Default, check_takes_weights

LOW_RESPONSE = 0.05


def weights_that_average_one(folds: Folds) -> Array:
    """(N,): supplied window weights, rescaled if their mean is further from 1 than chance allows.

    A pseudo-outcome needs that mean in each arm and at each value of the moderators.
    """
    sample, ones = folds.sample, np.ones((1, folds.sample.n_rows))
    weight = ones[0] if sample.user_weight is None else sample.user_weight

    def departs_from_one(window: Array, features: Array, weights: Array) -> bool:
        return added_pattern(ones[:0], features, window - 1, weights, sample.starts) is not None

    given, by_arm = sample.window_weight, folds.by_arm(weight)
    scaled = given / np.average(given, weights=weight)
    levels = Features(np.vstack([ones, sample.moderators]), (), weight > 0).orthonormal
    if not (np.ptp(given) and departs_from_one(scaled, levels, by_arm)):
        return scaled if departs_from_one(given, ones, weight[None]) else given
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    for rows in by_arm > 0:  # a log-linear fit stays positive, and gives a level its own mean
        with silenced():
            mean = GLM(scaled[rows], levels.T[rows], families.Poisson(), var_weights=weight[rows])
            scaled[rows] /= mean.fit(tol=1e-10).mu
    return scaled


def impute_arms(
    folds: Folds, learner: Learner | Default, response_learner: Learner | Default, window: Array
) -> Sample:
    """The sample with  Y_a = mu_a + 1(A = a) W R (Y - mu_a) / (p(a) e_a)  for each arm a.

    mu_a predicts the outcome, e_a the chance that it is observed (R = 1), and W is ``window``. On
    the unavailable rows that a distal effect keeps, Y_a = Y.
    """
    sample = folds.sample
    observed, outcome = ~np.isnan(sample.outcome), np.nan_to_num(sample.outcome)
    counted, randomized = sample.window_weight > 0, sample.randomized
    if not observed.all() and np.ptp(sample.window_weight[counted]):
        check_takes_weights(learner=learner, response_learner=response_learner)
    imputed, slopes = np.zeros((2, sample.n_arms + 1, sample.n_rows))
    fitted = np.full(sample.n_rows, np.nan)
    for arm, chance in enumerate([1 - sample.rand_prob.sum(axis=0), *sample.rand_prob]):
        mine = (sample.arm == arm) & counted
        mean = folds.predict(learner, outcome, mine & observed, randomized)
        if not observed.all():
            response = folds.predict(response_learner, observed * 1.0, mine, mine)
            _check_response(response[mine], observed[mine], folds.design.arm_name(arm))
            chance = chance * response
        np.divide(window, chance, out=slopes[arm], where=mine & observed)
        slopes[arm, ~randomized] = 1
        imputed[arm] = mean + slopes[arm] * (outcome - mean)
        np.copyto(fitted, mean, where=randomized & (sample.arm == arm))
    return replace(sample, imputed=imputed, imputed_slopes=slopes, fitted=fitted)


def _check_response(response: Array, observed: Array, arm: str) -> None:
    remedy = "Use a smoother response_learner, or fewer controls."
    if impossible := np.count_nonzero(response[observed] < 1e-6):
        raise DataError(
            f"In the arm {arm}, {impossible:,} observed outcomes have a predicted response "
            f"probability of zero, and so an infinite weight. {remedy}"
        )
    if low := np.count_nonzero(response < LOW_RESPONSE):
        doubt(
            "low-response",
            f"In the arm {arm}, {low:,} rows have a response probability near zero (below "
            f"{LOW_RESPONSE}, down to {response.min():.2g}). The estimate there rests on "
            "extrapolation and a few large weights.",
            remedy,
            threat="bias",
        )
