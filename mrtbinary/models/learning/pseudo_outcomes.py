"""Each row's outcome under each arm, as the learners and the weights estimate it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.errors import DataError, silenced
from mrtbinary.estimation.regressions import FALSE_PATTERNS, added_pattern
from mrtbinary.estimation.sample import Sample
from mrtbinary.models.learning.cross_fitting import Features, Folds
from mrtbinary.models.learning.learners import Default, check_takes_weights
from mrtbinary.type_hints import Learner

LOW_RESPONSE = 0.05
FALSE_RESCALINGS = 1e-5  # the share of trials with sound weights in which a test would change them
MOST_SCALE_ERROR = 0.05  # of the weights, and so of the standard errors, before we say so


def weights_that_average_one(folds: Folds) -> tuple[Array, str | None]:
    """(N,) supplied window weights, rescaled if they surely do not average 1; and how, if so.

    A pseudo-outcome needs that mean in each arm and at each value of the moderators. Inverse
    probabilities have it but for chance, and are left as they are.
    """
    sample, ones = folds.sample, np.ones((1, folds.sample.n_rows))
    weight = ones[0] if sample.user_weight is None else sample.user_weight
    given, by_arm = sample.window_weight, folds.by_arm(weight)
    scaled = given / (mean := np.average(given, weights=weight))
    if not np.ptp(given):
        return scaled, None if np.isclose(mean, 1) else "overall"
    levels = Features(np.vstack([ones, sample.moderators]), (), weight > 0).orthonormal
    gaps, p_even = added_pattern(ones[:0], levels, scaled - 1, by_arm, sample.starts)
    if p_even < FALSE_RESCALINGS:
        return _level_by_level(scaled, levels, by_arm), "by level"
    # The mean is tested on the log scale, since weights are skewed.
    _, p_one = added_pattern(ones[:0], ones, scaled - 1 + np.log(mean), weight[None], sample.starts)
    rescale = p_one < FALSE_RESCALINGS or given.max() <= 1
    uneven = p_even < FALSE_PATTERNS and np.abs(gaps).max() > MOST_SCALE_ERROR
    if uneven or (not rescale and p_one < FALSE_PATTERNS and abs(mean - 1) > MOST_SCALE_ERROR):
        found = "differ in their mean by arm or moderator" if uneven else f"average {mean:.2f}"
        doubt(
            "weight-scale",
            f"The supplied window weights {found}, and the standard errors need a mean of 1.",
            "If they are inverse probabilities, this is chance. Otherwise divide them by their "
            "mean in each arm and level of a moderator, or use EMEE or WCLS.",
            threat="interval",
        )
    return (scaled, "overall") if rescale else (given, None)


def _level_by_level(window: Array, levels: Array, by_arm: Array) -> Array:
    """Divide by each arm's log-linear fit, which stays positive and gives a level its own mean."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    means = np.ones(len(window))
    for weight, rows in zip(by_arm, by_arm > 0, strict=True):
        with silenced():
            model = GLM(window[rows], levels.T[rows], families.Poisson(), var_weights=weight[rows])
            means[rows] = model.fit(tol=1e-10).mu
    return window / means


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
    pseudo_outcomes, slopes = np.zeros((2, sample.n_arms + 1, sample.n_rows))
    fitted, unexplained = np.full(sample.n_rows, np.nan), np.zeros(sample.n_rows)
    for arm, chance in enumerate([1 - sample.rand_prob.sum(axis=0), *sample.rand_prob]):
        mine = (sample.arm == arm) & counted
        mean = folds.predict(learner, outcome, mine & observed, randomized)
        if not observed.all():
            response = folds.predict(response_learner, observed * 1.0, mine, mine)
            _check_response(response[mine], observed[mine], folds.design.arm_name(arm))
            chance, unexplained[mine] = chance * response, (observed - response)[mine]
        np.divide(window, chance, out=slopes[arm], where=mine & observed)
        slopes[arm, ~randomized] = 1
        pseudo_outcomes[arm] = mean + slopes[arm] * (outcome - mean)
        np.copyto(fitted, mean, where=randomized & (sample.arm == arm))
    if not observed.all():
        _check_moderators_of_response(folds, unexplained)
    return replace(sample, pseudo_outcomes=pseudo_outcomes, pseudo_slopes=slopes, fitted=fitted)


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


def _check_moderators_of_response(folds: Folds, unexplained: Array) -> None:
    """Doubt the fit if the moderators predict R - e, which the learners have left unexplained."""
    sample, controls = folds.sample, folds.controls
    both, weights = controls.joined(sample.moderators).orthonormal, folds.by_arm(folds.weight)
    _, p_value = added_pattern(controls.orthonormal, both, unexplained, weights, sample.starts)
    if p_value < FALSE_PATTERNS:
        doubt(
            "response-moderator",
            "The moderators predict which outcomes are missing, but the correction for missing "
            "outcomes does not use them. That biases the effects, if they predict the outcome too.",
            "Add the terms of moderator_formula to the controls.",
            threat="bias",
            names=folds.design.moderators.columns,
        )
