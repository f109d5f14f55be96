"""Each row's outcome under each arm, as the learners and the weights estimate it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.errors import silenced
from mrtbinary.estimation.regressions import FALSE_PATTERNS, added_pattern
from mrtbinary.estimation.sample import Sample
from mrtbinary.models.learning.cross_fitting import Features, Folds
from mrtbinary.models.learning.learners import Default, check_takes_weights
from mrtbinary.models.learning.missing_shift import shifted_mean
from mrtbinary.models.learning.response import check_unused_predictors, predict_response
from mrtbinary.preparation.record.design import Design
from mrtbinary.type_hints import Learner

FALSE_RESCALINGS = 1e-5  # the share of trials with sound weights in which a test would change them
MOST_SCALE_ERROR = 0.05  # of the weights, and so of the standard errors, before we say so


def weights_that_average_one(folds: Folds) -> tuple[Array, str | None]:
    """The supplied window weights, rescaled if they surely do not average 1; and how, if so.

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


@dataclass(frozen=True)
class Predictions:
    """What the learners predict on each row under each arm. No shift changes them."""

    sample: Sample
    window: Array  # (N,) W
    means: Array  # (K + 1, N) mu_a, the mean of the observed outcomes
    responses: Array | None  # (K + 1, N) e_a, the chance of being observed; None if all are
    constant_responses: tuple[int, ...]  # the arms with too few gaps for the response learner
    in_log_odds: bool  # whether a shift is, or else in the outcome's units

    def _arm_weight(self, arm: int) -> Array:
        """Each row's inverse-probability weight for one arm: 1(A = a) W / p(a)."""
        sample = self.sample
        chance = sample.rand_prob[arm - 1] if arm else 1 - sample.rand_prob.sum(axis=0)
        mine = (sample.arm == arm) & (sample.window_weight > 0)
        return np.divide(self.window, chance, out=np.zeros(sample.n_rows), where=mine)

    def pseudo_outcome(self, arm: int, shift: float = 0.0) -> tuple[Array, Array]:
        """Each row's estimated outcome under one arm, Y_a, and its slope in the observed outcome.

        With mu* and s from ``shifted_mean``:

            m   = e mu + (1 - e) mu*
            F   = Y + s (Y - mu) (1 - e) / e  where Y is observed, and mu* where it is not
            Y_a = m + 1(A = a) W (F - m) / p(a)

        On the unavailable rows that a distal effect keeps, Y_a = Y.
        """
        outcome, mean, weight = self.sample.outcome, self.means[arm], self._arm_weight(arm)
        if self.responses is None:
            weight[~self.sample.randomized] = 1
            return mean + weight * (outcome - mean), weight
        response, missing = self.responses[arm], np.isnan(outcome)
        missing_mean, slope = shifted_mean(mean, shift, self.in_log_odds)
        overall = mean + (1 - response) * (missing_mean - mean)
        seen = ~missing & (weight > 0)
        carried = slope * np.divide(1 - response, response, out=np.zeros(len(seen)), where=seen)
        filled = np.where(missing, missing_mean, outcome + carried * (outcome - mean))
        return overall + weight * (filled - overall), weight * seen * (1 + carried)

    @cached_property
    def _gaps(self) -> list[tuple[Array, Array]]:
        """Per arm, the predicted mean and the weight of each row that counts and has no outcome."""
        sample, gaps = self.sample, []
        lost = np.isnan(sample.outcome) * (1 if sample.user_weight is None else sample.user_weight)
        for arm, mean in enumerate(self.means):
            weight = lost * self._arm_weight(arm)
            gaps.append((mean[weight > 0], weight[weight > 0]))
        return gaps

    def missing_mean(self, arm: int, shift: float) -> float:
        """The mean that a shift assumes of the arm's missing outcomes; NaN if it has none."""
        mean, weight = self._gaps[arm]
        if not len(mean):
            return np.nan
        return float(np.average(shifted_mean(mean, shift, self.in_log_odds)[0], weights=weight))

    def imputed(self, shifts: Sequence[float]) -> Sample:
        """The sample with its pseudo-outcomes, under each arm's shift."""
        sample, slopes = self.sample, np.empty_like(self.means)
        pseudo_outcomes, fitted = np.empty_like(self.means), np.full(sample.n_rows, np.nan)
        for arm, shift in enumerate(shifts):
            pseudo_outcomes[arm], slopes[arm] = self.pseudo_outcome(arm, shift)
            np.copyto(fitted, self.means[arm], where=sample.randomized & (sample.arm == arm))
        return replace(sample, pseudo_outcomes=pseudo_outcomes, pseudo_slopes=slopes, fitted=fitted)


def predict_arms(
    folds: Folds, learner: Learner | Default, response_learner: Learner | Default, window: Array
) -> Predictions:
    """Cross-fit each arm's outcome model and, if outcomes are missing, its response model."""
    sample, arms = folds.sample, range(folds.sample.n_arms + 1)
    observed, outcome = ~np.isnan(sample.outcome), np.nan_to_num(sample.outcome)
    counted = sample.window_weight > 0
    if not observed.all() and np.ptp(sample.window_weight[counted]):
        check_takes_weights(learner=learner, response_learner=response_learner)
    means, responses, constant = np.empty((len(arms), sample.n_rows)), None, []
    for arm in arms:
        usable = (sample.arm == arm) & counted & observed
        means[arm] = folds.predict(learner, outcome, usable, sample.randomized)
    if not observed.all():
        responses = np.empty_like(means)
        for arm in arms:
            responses[arm], is_constant = predict_response(folds, response_learner, arm)
            constant += [arm] if is_constant else []
        check_unused_predictors(folds, responses)
    in_log_odds = folds.design.scale.is_ratio
    return Predictions(sample, window, means, responses, tuple(constant), in_log_odds)


def check_shifted_means(predictions: Predictions, shifts: Sequence[float], design: Design) -> None:
    """Doubt a shift in a yes/no outcome's own units that no set of outcomes could have."""
    for arm, shift in enumerate(shifts):
        if not shift or not design.scale.binary:
            continue
        if abs((mean := predictions.missing_mean(arm, shift)) - 0.5) > 0.5 + 1e-9:
            doubt(
                "impossible-shift",
                f"The shift gives the missing outcomes in the arm {design.arm_name(arm)} a mean of "
                f"{mean:.3g}, although each is 0 or 1.",
                "Use a smaller missing_shift: here it is a difference in risk, not in log odds.",
                threat="bias",
            )
