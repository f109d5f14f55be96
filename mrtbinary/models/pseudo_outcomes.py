"""Each row's outcome under each arm, as the learners and the weights estimate it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.errors import DataError
from mrtbinary.estimation.sample import Sample
from mrtbinary.hints import Learner
from mrtbinary.models.crossfit import Features, Folds
from mrtbinary.models.learners import (
    Default,
    check_takes_weights,
    is_classifier,
    logistic_coefficients,
)

LOW_RESPONSE = 0.05
RARE_MEDIATOR = 100  # times likelier without the treatment than with it


def impute_arms(
    folds: Folds, learner: Learner | Default, response_learner: Learner | Default
) -> Sample:
    """The sample with  Y_a = mu_a + 1(A = a) W R (Y - mu_a) / (p(a) e_a)  for each arm a.

    mu_a predicts the outcome, and e_a the chance that it is observed (R = 1). On the unavailable
    rows that a distal effect keeps, Y_a = Y.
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
        np.divide(sample.window_weight, chance, out=slopes[arm], where=mine & observed)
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


def impute_cross_world(folds: Folds, learner: Learner | Default, sample: Sample) -> Sample:
    """The sample with Y_10 added: treated, but with the mediator as it would be untreated.

        Y_10 = nu + (1 - A) (mu - nu) / (1 - p) + A (Y - mu) (1 - q) / (q (1 - p))

    With h the controls and the mediators, mu predicts Y from h among the treated, nu predicts mu
    from the controls among the untreated, and logit q = logit p + h'gamma predicts A. The weight
    on Y - mu is then exp(-h'gamma) / p.
    """
    assert sample.mediators is not None and sample.imputed is not None
    assert sample.imputed_slopes is not None
    randomized, p, treated = sample.randomized, sample.rand_prob[0], sample.arm == 1
    untreated = randomized & ~treated
    history = Features(sample.mediators, folds.design.mediator_names, randomized)
    regressor = Default.LEAST_SQUARES if is_classifier(learner) else learner  # mu is not 0 or 1
    mu, nu, log_odds = np.zeros((3, sample.n_rows))
    for train, own in folds.splits(randomized):
        means, everywhere = np.zeros(sample.n_rows), np.flatnonzero(randomized)
        means[everywhere] = folds.learn(
            learner, history, sample.outcome, train & treated, everywhere
        )
        mu[own] = means[own]
        nu[own] = folds.learn(regressor, folds.controls, means, train & untreated, own)
        places = np.flatnonzero(train & randomized)
        rows = folds.training(history.orthonormal, treated * 1.0, places)
        gamma = logistic_coefficients(rows, special.logit(p[places]))
        log_odds[own] = (gamma @ history.orthonormal)[own]
    _check_overlap(-log_odds[treated], -log_odds[untreated])
    slope = 1.0 * ~randomized
    slope[treated] = np.exp(-log_odds[treated]) / p[treated]
    cross_world = nu + untreated * (mu - nu) / (1 - p) + slope * (sample.outcome - mu)
    return replace(
        sample,
        imputed=np.vstack([sample.imputed, cross_world]),
        imputed_slopes=np.vstack([sample.imputed_slopes, slope]),
        mediators=None,
    )


def _check_overlap(treated: Array, untreated: Array) -> None:
    """Given, on each arm's rows, the log of how much likelier the mediator is without treatment."""
    remedy = "Simplify mediator_formula, or report the whole effect with DCEE."
    share = np.mean(untreated > np.log(RARE_MEDIATOR))
    if treated.max() > np.log(1e6) or share > 0.5:
        raise DataError(
            "The mediator all but tells the treatment, so the data cannot say what the treatment "
            f"does without it. {remedy}"
        )
    if share > 0.01:
        doubt(
            "mediator-overlap",
            f"On {share:.0%} of untreated rows the mediator has values that hardly occur under "
            "treatment. The split there rests on extrapolation and a few large weights.",
            remedy,
            threat="bias",
        )
