"""EMEE and WCLS with a curve f(beta) for S'beta, and its gradient, written by hand, for S."""

import numpy as np
from scipy import stats

from tests.literal.estimators import solve


def fit(estimator, trial, options, f, gradient, start):
    """``f(beta)`` has one value per row, and ``gradient(beta)`` is rows x parameters."""
    g, J, A, q = trial.g, trial.J, trial.A[:, 1], trial.g.shape[1]
    centred = A - trial.p_tilde[:, 1]

    def terms(theta, Y, gradient_at=None):
        alpha, beta = theta[:q], theta[q:]
        S = gradient(beta if gradient_at is None else gradient_at)
        D = J[:, None] * np.hstack([g, centred[:, None] * S])
        if estimator == "WCLS":
            return [(D, Y - g @ alpha - centred * f(beta))]
        if options.get("center_treatment"):
            return [(D, np.exp(-centred * f(beta)) * Y - np.exp(g @ alpha))]
        return [(np.exp(-A * f(beta))[:, None] * D, Y - np.exp(g @ alpha + A * f(beta)))]

    theta = np.concatenate([np.zeros(q), start])
    theta[0] = trial.Y.mean() if estimator == "WCLS" else np.log(trial.Y.mean())
    root = solve(trial, terms, theta).theta
    # With the gradient held at the root, M lacks f's second derivative.
    return solve(trial, lambda theta, Y: terms(theta, Y, root[q:]), root)


def curve_draws(solution, cov_type, n_parameters):
    """Parameters x 200,000 random draws from the multivariate t, or the normal if "robust"."""
    own = slice(-n_parameters, None)
    df = np.inf if cov_type == "robust" else solution.df_resid
    law = stats.multivariate_t(solution.params[own], solution.cov(cov_type)[own, own], df, seed=0)
    return law.rvs(200_000).reshape(-1, n_parameters).T
