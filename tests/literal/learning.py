"""Cross-fitted predictions, and the pseudo-outcomes that are made of them."""

import copy

import numpy as np
from scipy.special import expit, logit

from tests.literal.inference import find_root


def logistic(X, y, weight, offset=0.0):
    """The coefficients of an unpenalized logistic regression."""
    return find_root(lambda b: X.T @ (weight * (y - expit(offset + X @ b))), np.zeros(X.shape[1]))


def learn(learner, binary, X, y, weight):
    """A function that predicts y from new rows of X."""
    X, y, weight = X[weight > 0], y[weight > 0], weight[weight > 0]
    if len(set(y)) == 1:
        return lambda new: np.full(len(new), y[0])
    if learner is not None:
        fitted = copy.deepcopy(learner).fit(X, y, sample_weight=weight)
        if hasattr(fitted, "predict_proba"):
            return lambda new: fitted.predict_proba(new)[:, 1]
        return fitted.predict
    if binary:
        coefficients = logistic(X, y, weight)
        return lambda new: expit(new @ coefficients)
    coefficients = np.linalg.solve(X.T @ (weight[:, None] * X), X.T @ (weight * y))
    return lambda new: new @ coefficients


def splits(trial, folds):
    """Masks of the available rows to learn from and to predict. A fold is a list of units."""
    if folds is None:
        yield trial.available, trial.available
    for fold in folds or []:
        inside = np.isin(trial.unit, fold)
        yield trial.available & ~inside, trial.available & inside


def arm_predictions(trial, options, binary, folds):
    """mu_a and e_a, each rows x arms."""
    observed, weight = ~np.isnan(trial.Y), trial.w * trial.W
    mu, e = np.zeros(trial.A.shape), np.ones(trial.A.shape)
    for train, test in splits(trial, folds):
        for a in range(trial.A.shape[1]):
            arm = train & (trial.A[:, a] == 1)
            seen = arm & observed
            outcome = learn(
                options.get("learner"), binary, trial.g[seen], trial.Y[seen], weight[seen]
            )
            response = learn(
                options.get("response_learner"),
                True,
                trial.g[arm],
                1.0 * observed[arm],
                weight[arm],
            )
            mu[test, a], e[test, a] = outcome(trial.g[test]), response(trial.g[test])
    return mu, e


def shifts(trial, options):
    """Each arm's missing_shift, the reference first."""
    given = options.get("missing_shift", 0)
    if not isinstance(given, dict):
        return np.full(trial.A.shape[1], float(given))
    received = trial.rows[options["treatment"]]
    return np.array([float(given.get(received[rows == 1].iloc[0], 0)) for rows in trial.A.T])


def missing_means(mu, shift, binary):
    """mu* and s, each rows x arms. An infinite shift gives 0 or 1 on either scale."""
    finite = np.where(np.isinf(shift), 0, shift)
    if binary:
        mu_star = expit(logit(mu) + finite)
        s = np.exp(finite) / (1 - mu + mu * np.exp(finite)) ** 2
    else:
        mu_star, s = mu + finite, np.ones(mu.shape)
    return np.where(np.isinf(shift), shift > 0, mu_star), np.where(np.isinf(shift), 0, s)


def pseudo_outcomes(trial, mu, e, Y, mu_star, s):
    """Y_a, rows x arms. On an unavailable row each is Y."""
    R, Y = ~np.isnan(Y)[:, None], np.nan_to_num(Y)[:, None]
    m = e * mu + (1 - e) * mu_star
    F = np.where(R, Y + s * (Y - mu) * (1 - e) / e, mu_star)
    Y_a = m + trial.A * trial.W[:, None] * (F - m) / trial.p
    return np.where(trial.available[:, None], Y_a, Y)


def is_linear_but_for_rounding(p, h):
    """Whether h gives logit p to within half of p's last decimal, of 2 to 6."""
    decimals = min([d for d in (2, 3, 4, 5) if np.allclose(p, p.round(d), 0, 1e-7)], default=6)
    line = h @ np.linalg.lstsq(h, logit(p), rcond=None)[0]
    return np.sqrt(np.mean((p * (1 - p) * (logit(p) - line)) ** 2)) < 10.0**-decimals / 2


def mediator_predictions(trial, h, options, folds):
    """q, mu and nu, where h holds the controls and the mediator's terms."""
    A, p, w = trial.A[:, 1], trial.p[:, 1], trial.w
    if is_linear_but_for_rounding(p[trial.available], h[trial.available]):
        X, offset = h, logit(p)  # c = 1, as good as any other
    else:
        X, offset = np.column_stack([h, logit(p)]), np.zeros(len(p))
    q, mu, nu = np.full((3, len(h)), np.nan)
    for train, test in splits(trial, folds):
        coefficients = logistic(X[train], A[train], w[train], offset[train])
        q[test] = expit(offset[test] + X[test] @ coefficients)
        treated, untreated = train & (A == 1), train & (A == 0)
        outcome = learn(options.get("learner"), False, h[treated], trial.Y[treated], w[treated])
        average = learn(
            options.get("learner"), False, trial.g[untreated], outcome(h[untreated]), w[untreated]
        )
        mu[test], nu[test] = outcome(h[test]), average(trial.g[test])
    return q, mu, nu


def crossed_outcome(trial, q, mu, nu, Y):
    """Y10: the outcome under treatment, with the mediator as it is without."""
    A, p = trial.A[:, 1], trial.p[:, 1]
    Y10 = nu + (1 - A) * (mu - nu) / (1 - p) + A * (Y - mu) * (1 - q) / (q * (1 - p))
    return np.where(trial.available, Y10, Y)
