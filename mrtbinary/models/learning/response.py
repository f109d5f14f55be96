"""The response model: the chance that an outcome is observed, and the doubts about it."""

from __future__ import annotations

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.errors import DataError
from mrtbinary.estimation.regressions import FALSE_PATTERNS, added_pattern
from mrtbinary.models.learning.cross_fitting import Folds
from mrtbinary.models.learning.learners import Default
from mrtbinary.type_hints import Learner

LOW_RESPONSE = 0.05
FEW_GAPS_PER_CONTROL = 5  # an arm has few gaps if it has under this many for each control,
FEW_GAPS_SHARE = 0.1  # and they are under this share of its rows


def predict_response(folds: Folds, learner: Learner | Default, arm: int) -> tuple[Array, bool]:
    """Each row's chance of being observed in one arm, and whether a constant had to be used.

    A learner can single out each of a few gaps, and then gives an enormous weight to an observed
    row that happens to be like one.
    """
    sample, observed = folds.sample, ~np.isnan(folds.sample.outcome)
    mine = (sample.arm == arm) & (sample.window_weight > 0)
    response = folds.predict(learner, observed * 1.0, mine, sample.randomized)
    gaps, n_controls = np.count_nonzero(mine & ~observed), len(folds.controls.factored[0])
    few = 0 < gaps < min(FEW_GAPS_PER_CONTROL * n_controls, FEW_GAPS_SHARE * mine.sum())
    if few and response[mine & observed].min() < LOW_RESPONSE:
        return np.full(sample.n_rows, np.average(observed, weights=mine * folds.weight)), True
    singled_out = n_controls if few else 0  # a regression can fit that many rows exactly
    _check_response(response[mine], observed[mine], folds.design.arm_name(arm), singled_out)
    return response, False


def _check_response(response: Array, observed: Array, arm: str, excused: int) -> None:
    """Refuse an infinite weight, and doubt more than ``excused`` rows with a chance near 0."""
    remedy = "Use a smoother response_learner, or fewer controls."
    if impossible := np.count_nonzero(response[observed] < 1e-6):
        raise DataError(
            f"In the arm {arm}, {impossible:,} observed outcomes have a predicted response "
            f"probability of zero, and so an infinite weight. {remedy}"
        )
    if (low := np.count_nonzero(response < LOW_RESPONSE)) > excused:
        doubt(
            "low-response",
            f"In the arm {arm}, {low:,} rows have a response probability near zero (below "
            f"{LOW_RESPONSE}, down to {response.min():.2g}). The estimate there rests on "
            "extrapolation and a few large weights.",
            remedy,
            threat="bias",
        )


def check_unused_predictors(folds: Folds, responses: Array) -> None:
    """Doubt the fit if the moderators or rand_prob predict gaps that the response model misses."""
    sample, controls, weights = folds.sample, folds.controls, folds.by_arm(folds.weight)
    unexplained = ~np.isnan(sample.outcome) - responses[sample.arm, np.arange(sample.n_rows)]

    def predict_gaps(columns: Array) -> bool:
        if not np.ptp(columns, axis=1).any():
            return False
        plain, both = controls.orthonormal, controls.joined(columns).orthonormal
        return added_pattern(plain, both, unexplained, weights, sample.starts)[1] < FALSE_PATTERNS

    if predict_gaps(sample.moderators):
        doubt(
            "response-moderator",
            "The moderators predict which outcomes are missing, but the correction for missing "
            "outcomes does not use them. That biases the effects, if they predict the outcome too.",
            "Add the terms of moderator_formula to the controls.",
            threat="bias",
            names=folds.design.moderators.columns,
        )
    if predict_gaps(sample.rand_prob):
        doubt(
            "response-rand-prob",
            "The probability of treatment predicts which outcomes are missing, but the correction "
            "for missing outcomes does not use it. That biases the effects, if it predicts the "
            "outcome too.",
            "Add the column of rand_prob to the controls.",
            threat="bias",
        )
