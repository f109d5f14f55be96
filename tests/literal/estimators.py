"""Each estimator's D and r."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tests.literal import learning
from tests.literal.inference import Solution
from tests.literal.trial import Trial, crossed, design, read


@dataclass
class Fit:
    trial: Trial
    solution: Solution
    names: list
    is_ratio: bool
    fitted_outcome: np.ndarray
    pseudo_outcomes: Callable | None = None  # from Y to Y_a, for the estimators that learn


def solve(trial, terms, start, mean=lambda theta: 1.0, shown=None):
    return Solution(terms, start, trial.Y, trial.w, trial.unit, mean, shown)


def log_linear(trial, solution):
    names = trial.control_names + trial.effect_names
    return Fit(trial, solution, names, True, solution.mean(solution.theta))


def emee(trial, options, folds=None):
    g, J, controls = trial.g, trial.J, trial.g.shape[1]
    centred = trial.by_arm(trial.A - trial.p_tilde)
    direction = np.hstack([g, centred])
    treated = centred if options.get("center_treatment") else trial.by_arm(trial.A)

    def mean(theta):
        return np.exp(g @ theta[:controls] + treated @ theta[controls:])

    def terms(theta, Y):
        undo = np.exp(-treated @ theta[controls:])
        if options.get("center_treatment"):
            return [(J[:, None] * direction, undo * Y - np.exp(g @ theta[:controls]))]
        return [((J * undo)[:, None] * direction, Y - mean(theta))]

    start = np.zeros(direction.shape[1])
    start[0] = np.log(trial.Y.mean())
    return log_linear(trial, solve(trial, terms, start, mean))


def wcls(trial, options, folds=None):
    direction = np.hstack([trial.g, trial.by_arm(trial.A - trial.p_tilde)])
    D = trial.J[:, None] * direction

    def terms(theta, Y):
        return [(D, Y - direction @ theta)]

    solution = solve(trial, terms, np.zeros(D.shape[1]))
    names = trial.control_names + trial.effect_names
    return Fit(trial, solution, names, False, direction @ solution.theta)


def ece(trial, options, folds=None):
    g, S, A, p = trial.g, trial.S, trial.A[:, 1], trial.p[:, 1]
    controls, k = g.shape[1], g.shape[1] + S.shape[1]
    X, direction = np.hstack([g, trial.by_arm(trial.A)]), np.hstack([g, (A - p)[:, None] * S])
    start = emee(trial, {}).solution.theta

    def K(theta, cap):
        m, e = np.exp(g @ theta[:controls]), np.exp(S @ theta[controls:])
        return e / (e * (1 - np.minimum(m, cap)) * p + (1 - np.minimum(m * e, cap)) * (1 - p))

    def mean(theta):
        return np.exp(X @ theta)

    def one_step(theta, Y):
        weight = K(theta, options.get("truncation", 0.95) or np.inf)
        weight = weight * np.exp(-A * (S @ theta[controls:]))
        return [(weight[:, None] * direction, Y - mean(theta))]

    if not options.get("two_step"):
        return log_linear(trial, solve(trial, one_step, start, mean))

    # Theta is alpha, the first step's beta, and then the second step's.
    shown = [*range(controls), *range(k, k + S.shape[1])]

    def likelihood(theta, Y):
        return [(X / (1 - mean(theta))[:, None], Y - mean(theta))]

    def both_steps(theta, Y):
        ((first_D, first_r),) = likelihood(theta[:k], Y)
        weight = K(theta[:k], np.inf) * np.exp(-A * (S @ theta[k:]))
        second_D = weight[:, None] * direction[:, controls:]
        return [
            (np.hstack([first_D, 0 * S]), first_r),
            (np.hstack([0 * X, second_D]), Y - mean(theta[shown])),
        ]

    first = solve(trial, likelihood, start).theta
    start = np.concatenate([first, first[controls:]])
    return log_linear(trial, solve(trial, both_steps, start, lambda t: mean(t[shown]), shown))


def learned(trial, options, folds, binary):
    """The function from Y to Y_a, and the predicted outcome in the arm received."""
    mu, e = learning.arm_predictions(trial, options, binary, folds)
    fitted = np.where(trial.available, (trial.A * mu).sum(axis=1), np.nan)
    mu_star, s = learning.missing_means(mu, learning.shifts(trial, options), binary)
    return lambda Y: learning.pseudo_outcomes(trial, mu, e, Y, mu_star, s), fitted


def difference(treated, untreated, effect, is_ratio):
    return np.exp(-effect) * treated - untreated if is_ratio else treated - untreated - effect


def doubly_robust(trial, options, folds, is_ratio):
    """DREMEE for a ratio, and DRWCLS for a difference."""
    pseudo_outcomes, fitted = learned(trial, options, folds, is_ratio)
    active = range(1, trial.A.shape[1])
    D = {a: trial.by_arm(trial.p_tilde * np.eye(trial.A.shape[1])[a]) for a in active}

    def terms(theta, Y):
        Y_a, beta = pseudo_outcomes(Y), theta.reshape(len(active), -1)
        d = {a: difference(Y_a[:, a], Y_a[:, 0], trial.S @ beta[a - 1], is_ratio) for a in active}
        average = sum(trial.p_tilde[:, b] * d[b] for b in active)
        return [(D[a], d[a] - average) for a in active]

    start = np.zeros(len(trial.effect_names))
    solution = solve(trial, terms, start, lambda theta: fitted if is_ratio else 1.0)
    return Fit(trial, solution, trial.effect_names, is_ratio, fitted, pseudo_outcomes)


def dremee(trial, options, folds):
    return doubly_robust(trial, options, folds, is_ratio=True)


def drwcls(trial, options, folds):
    return doubly_robust(trial, options, folds, is_ratio=False)


def dcee(trial, options, folds):
    is_ratio = options.get("scale") == "ratio"
    pseudo_outcomes, fitted = learned(trial, options, folds, binary=False)

    def terms(theta, Y):
        Y0, Y1 = pseudo_outcomes(Y).T
        return [(trial.S, difference(Y1, Y0, trial.S @ theta, is_ratio))]

    solution = solve(trial, terms, np.zeros(trial.S.shape[1]))
    return Fit(trial, solution, trial.effect_names, is_ratio, fitted, pseudo_outcomes)


def mcee(trial, options, folds):
    S, is_ratio = trial.S, options.get("scale") == "ratio"
    pseudo_outcomes, fitted = learned(trial, options, folds, binary=False)
    mediator = np.asarray(design(options["mediator_formula"], trial.rows))[:, 1:]
    h = np.hstack([trial.g, mediator])
    q, mu, nu = learning.mediator_predictions(trial, h, options, folds)

    def terms(theta, Y):
        Y0, Y1 = pseudo_outcomes(Y).T
        Y10 = learning.crossed_outcome(trial, q, mu, nu, Y)
        direct, indirect = theta.reshape(2, -1)
        return [
            (np.hstack([S, 0 * S]), difference(Y10, Y0, S @ direct, is_ratio)),
            (np.hstack([0 * S, S]), difference(Y1, Y10, S @ indirect, is_ratio)),
        ]

    stems = [f"{options['treatment']}[{part}]" for part in ("direct", "indirect")]
    names = crossed(stems, trial.moderator_design.column_names)
    solution = solve(trial, terms, np.zeros(len(names)))
    return Fit(trial, solution, names, is_ratio, fitted, pseudo_outcomes)


ESTIMATORS = {
    "EMEE": emee,
    "WCLS": wcls,
    "ECE": ece,
    "DREMEE": dremee,
    "DRWCLS": drwcls,
    "DCEE": dcee,
    "MCEE": mcee,
}


def fit(estimator, formula, data, options, folds=None):
    """The literal fit. ``folds`` lists each fold's units; None learns from every row."""
    return ESTIMATORS[estimator](read(estimator, formula, data, options), options, folds)
