"""MCEE's third pseudo-outcome, and the checks on the models behind it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.errors import DataError
from mrtbinary.estimation.regressions import FALSE_PATTERNS, added_pattern
from mrtbinary.estimation.sample import Sample
from mrtbinary.models.learning.cross_fitting import Features, Folds
from mrtbinary.models.learning.learners import Default, is_classifier, logistic_coefficients
from mrtbinary.preparation.columns.messages import counted
from mrtbinary.type_hints import Learner

RARE_MEDIATOR = 100  # times likelier without the treatment than with it
MOST_SHIFT = 0.5  # standard errors, by which a curve may move the split before we say so


def impute_cross_world(folds: Folds, learner: Learner | Default, sample: Sample) -> Sample:
    """The sample with Y_10 added: treated, but with the mediator as it would be untreated.

        Y_10 = nu + (1 - A) (mu - nu) / (1 - p) + A (Y - mu) (1 - q) / (q (1 - p))

    With h the controls and the mediators, mu predicts Y from h among the treated, nu predicts mu
    from the controls among the untreated, and logit q = h'gamma + c logit p predicts A.
    """
    assert sample.mediators is not None and sample.pseudo_outcomes is not None
    assert sample.pseudo_slopes is not None
    randomized, p, treated = sample.randomized, sample.rand_prob[0], sample.arm == 1
    untreated = randomized & ~treated
    history = Features(sample.mediators, folds.design.mediator_names, randomized).with_intercept()
    offset = special.logit(np.where(randomized, p, 0.5))
    of_treatment = _with_probability(history, p, offset)
    regressor = Default.LEAST_SQUARES if is_classifier(learner) else learner  # mu is not 0 or 1
    mu, nu, log_odds = np.zeros((3, sample.n_rows))  # the last is logit q - logit p
    for train, own in folds.splits(randomized):
        means, everywhere = np.zeros(sample.n_rows), np.flatnonzero(randomized)
        means[everywhere] = folds.learn(
            learner, history, sample.outcome, train & treated, everywhere
        )
        mu[own] = means[own]
        nu[own] = folds.learn(regressor, folds.controls, means, train & untreated, own)
        places = np.flatnonzero(train & randomized)
        rows = folds.training(of_treatment.orthonormal, treated * 1.0, places)
        gamma = logistic_coefficients(rows, offset[places])
        log_odds[own] = (gamma @ of_treatment.orthonormal)[own]
    _check_overlap(-log_odds[treated], -log_odds[untreated])
    slope = 1.0 * ~randomized
    slope[treated] = np.exp(-log_odds[treated]) / p[treated]
    cross_world = nu + untreated * (mu - nu) / (1 - p) + slope * (sample.outcome - mu)
    crossed = replace(
        sample,
        pseudo_outcomes=np.vstack([sample.pseudo_outcomes, cross_world]),
        pseudo_slopes=np.vstack([sample.pseudo_slopes, slope]),
        mediators=None,
    )
    _check_shape(folds, of_treatment, sample.outcome - mu, crossed)
    return crossed


def _with_probability(history: Features, p: Array, log_odds: Array) -> Features:
    """The history's features, with logit p added unless they give it to within p's rounding."""
    rows, basis = history.counted, history.orthonormal
    rest = log_odds - (basis @ (log_odds * rows) / rows.sum()) @ basis
    p, rest = p[rows], rest[rows]
    decimals = next((d for d in range(2, 6) if np.abs(p - p.round(d)).max() < 1e-7), 6)
    if np.sqrt(np.mean(np.square(rest * p * (1 - p)))) < 0.5 * 10.0**-decimals:
        return history
    return history.joined(log_odds, "logit p")


def _spline_terms(values: Array, rows: Array) -> list[Array]:
    """Linear spline terms: the values capped at three knots, set above any pile at the minimum."""
    above = values[rows & (values > values[rows].min())]
    if not len(above):
        return []
    knots = np.unique(np.quantile(above, [0.1, 0.4, 0.8]))
    return [np.minimum(values, knot) for knot in knots[knots < above.max()]]


def _moves_the_split(curve: Array, sample: Sample) -> bool:
    """Whether adding the (N,) curve to the outcome's model mu would move the direct effect.

    That would gain the curve's mean among the untreated, less that under Y_10's weights. It would
    not move if the treatment's model q made up for the curve.
    """
    assert sample.pseudo_outcomes is not None and sample.pseudo_slopes is not None
    weight = np.ones(sample.n_rows) if sample.user_weight is None else sample.user_weight

    def standard_error(values: Array) -> float:
        deviations = weight * (values - np.average(values, weights=weight))
        return np.linalg.norm(np.add.reduceat(deviations, sample.starts)) / weight.sum()

    untreated, treated, crossed = sample.pseudo_outcomes
    gain = curve * (sample.pseudo_slopes[0] - sample.pseudo_slopes[2])
    precision = min(standard_error(crossed - untreated), standard_error(treated - crossed))
    shift = abs(np.average(gain, weights=weight))
    return bool(shift > max(MOST_SHIFT * precision, 2 * standard_error(gain)))


def _check_shape(folds: Folds, history: Features, residual: Array, sample: Sample) -> None:
    """Doubt the split if, among the treated, a curve in the mediator predicts the residual."""
    design = folds.design
    terms = [name for name in design.mediator_names if name not in design.controls.names]
    columns = (history.values[history.names.index(name)] for name in terms)
    bends = [bend for column in columns for bend in _spline_terms(column, history.counted)]
    if not bends:
        return
    bent = history.joined(np.array(bends)).orthonormal
    treated = folds.by_arm(folds.weight)[1:]
    curve, p_value = added_pattern(history.orthonormal, bent, residual, treated, sample.starts)
    if p_value < FALSE_PATTERNS and _moves_the_split(curve[0], sample):
        doubt(
            "mediator-shape",
            f"The outcome follows the mediator, {design.mediator!r}, along a curve that the model "
            "lacks. That shifts the split into direct and indirect effects, but not their total.",
            'Give the mediator that curve, as in mediator_formula="cr(minutes, df=4)" or '
            '"np.log1p(minutes)".',
            threat="bias",
            names=[str(design.mediator)],
        )


def _check_overlap(treated: Array, untreated: Array) -> None:
    """Refuse or doubt a mediator whose values hardly overlap between the arms.

    Each argument has, on one arm's rows, the log of how much likelier the mediator is untreated.
    """
    remedy = "Simplify mediator_formula, or report the whole effect with DCEE."
    share = np.mean(untreated > np.log(RARE_MEDIATOR))
    if share > 0.5:
        raise DataError(
            "The mediator all but tells the treatment, so the data cannot say what the treatment "
            f"does without it. {remedy}"
        )
    if unmatched := int(np.count_nonzero(treated > np.log(1e6))):
        raise DataError(
            f"The mediator has a value that is too rare under treatment: on "
            f"{counted(unmatched, 'treated row(s)')}, it has one that no treated row in another "
            "fold has, which gives an infinite weight. Pass n_folds=1, merge the rare values, or "
            "report the whole effect with DCEE."
        )
    if share > 0.01:
        doubt(
            "mediator-overlap",
            f"On {share:.0%} of untreated rows the mediator has values that hardly occur under "
            "treatment. The split there rests on extrapolation and a few large weights.",
            remedy,
            threat="bias",
        )
