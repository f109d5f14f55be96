"""What is reported beside the coefficients: risks, balance, personal effects, pooling and GEE."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

from tests.literal.inference import Solution, find_root


def arm_means(trial, values, W, rows=slice(None), mean_is_variance=False):
    """The solution of r = value - mean_a, D = 1(A = a) W / p(a)."""
    A, D = trial.A[rows], (trial.A * W[:, None] / trial.p)[rows]
    return Solution(
        lambda theta, Y: [(D, Y - A @ theta)],
        np.zeros(A.shape[1]),
        values[rows],
        trial.w[rows],
        trial.unit[rows],
        lambda theta: A @ theta if mean_is_variance else 1.0,
    )


def risks(fit, from_pseudo_outcomes, rows=slice(None)):
    """The solution whose coefficients are each arm's risk or mean, on some of the rows."""
    trial, arms = fit.trial, fit.trial.A.shape[1]
    is_continuous = not fit.is_ratio and not np.isin(trial.Y[~np.isnan(trial.Y)], [0, 1]).all()
    if not from_pseudo_outcomes:
        return arm_means(trial, trial.Y, trial.W, rows, mean_is_variance=not is_continuous)
    unit = trial.unit[rows]
    D = [np.tile(np.eye(arms)[a], (len(unit), 1)) for a in range(arms)]

    def terms(theta, Y):
        Y_a = fit.pseudo_outcomes(Y)[rows]
        return [(D[a], Y_a[:, a] - theta[a]) for a in range(arms)]

    def mean(theta):
        return 1.0 if is_continuous else trial.A[rows] @ theta

    return Solution(terms, np.zeros(arms), trial.Y, trial.w[rows], unit, mean)


def against_reference(arms):
    """The contrasts of each active arm with the reference."""
    return np.eye(arms)[1:] - np.eye(arms)[0]


def balance(trial, values):
    """Each arm's mean of a covariate, and the p-value for equal means."""
    solution = arm_means(trial, values, np.ones(len(values)), trial.available)
    contrasts = against_reference(trial.A.shape[1])
    return solution.params, solution.joint_p_value(contrasts, "satterthwaite", use_t=True)


def standardized_differences(trial, values):
    """Each active arm's mean less the reference's, over the SD of the analysed rows."""
    means, _ = balance(trial, values)
    rows = trial.available
    return (means[1:] - means[0]) / np.sqrt(np.cov(values[rows], aweights=trial.w[rows], ddof=0))


def outcome_sd(fit, from_pseudo_outcomes):
    """The SD that standardizes a difference. Each Y has the weight that it has in an arm's risk."""
    trial = fit.trial
    weights = trial.A * trial.W[:, None] / trial.p
    if from_pseudo_outcomes:
        weights = fit.pseudo_outcomes(trial.Y + 1) - fit.pseudo_outcomes(trial.Y)
    deviations = trial.Y[:, None] - risks(fit, from_pseudo_outcomes).params
    seen = ~np.isnan(trial.Y)
    return np.sqrt(np.average(deviations[seen] ** 2, weights=(trial.w[:, None] * weights)[seen]))


def later_rows(trial, groups, options):
    """Rows x rows: 1 where the second is among those that the first one's window overlaps."""
    each, delta = len(trial.Y) / len(set(trial.participant)), options.get("delta", 1)
    if delta == 1 and "excursion_weights" not in options:
        return np.zeros((len(trial.Y), len(trial.Y)))
    reach = delta - 1 if isinstance(delta, int) and delta > 1 else np.ceil(each ** (1 / 3))
    keys = pd.DataFrame({"group": groups, "participant": trial.participant})
    keys["time"] = trial.rows[options["time"]].to_numpy() if "time" in options else keys.index
    place = keys.sort_values(list(keys)).groupby("group").cumcount().sort_index().to_numpy()
    ahead = place[None, :] - place[:, None]
    return 1.0 * ((groups[:, None] == groups) & (ahead > 0) & (ahead <= reach))


def personal_deviations(fit, options):
    """b and v for each participant with an event, their fitted effect, and Q / df's laws."""
    trial, controls = fit.trial, fit.trial.g.shape[1]
    alpha, beta = fit.solution.params[:controls], fit.solution.params[controls:]
    later = later_rows(trial, trial.participant, options)
    every_mean = np.exp(trial.g @ alpha + trial.A[:, 1] * (trial.S @ beta))
    found = {}
    for participant in sorted(set(trial.participant[trial.Y > 0])):
        own = trial.participant == participant
        Y, A, p, p_tilde = trial.Y[own], trial.A[own, 1], trial.p[own, 1], trial.p_tilde[own, 1]
        W, w, J, S = trial.W[own], trial.w[own], trial.J[own], trial.S[own]
        m0, e = np.exp(trial.g[own] @ alpha), np.exp(-A * (S @ beta))
        m, c = m0 * Y.sum() / (m0 / e).sum(), w * p_tilde * (1 - p_tilde)
        H, L = (c * m).sum(), w * J * (A - p_tilde)
        first = (L**2 * m * np.maximum(e - m, 0.02)).sum()
        second = (L**2 * 2 * (m - m.mean()) * (e * Y - m)).sum()
        found[participant] = {
            "b": (L * (e * Y - m)).sum() / H,
            "v": max(first - second, first / 2) / H**2,
            "fitted": np.average(S @ beta, weights=c),
            "kurtosis": (L**4 * e**3 * m).sum() / (L**2 * e * m).sum() ** 2 - 3 / Y.sum(),
        }

        m = m * every_mean.sum() / trial.Y.sum()
        u, h = L * (e * Y - m) / trial.W.mean() / (c * m).sum(), c * m / (c * m).sum()
        near = np.eye(own.sum()) + later[own][:, own] + later[own][:, own].T
        squares = (W**2 + np.mean(trial.W**2)) / 2
        shape = (c**2 * squares * m * np.maximum(1 - m, 0.1) / (p * (1 - p))).sum()
        found[participant] |= {
            "measured_b": u.sum(),
            "shape": shape / (c * m).sum() ** 2,
            "seen": (u - h * u.sum()) @ near @ (u - h * u.sum()),
            "lost": h @ near @ h,
        }
    people = pd.DataFrame.from_dict(found, orient="index")
    df = len(people) - 1
    if not later.any():
        shape = df / 2 / max(1, people["kurtosis"].mean() / 2)
        return people, stats.gamma(shape, scale=1 / shape), stats.chi2(df, scale=1 / df)
    shape, lost = people["shape"], people.lost
    v = shape * (people.seen / shape).sum() / (1 - lost).sum()
    law = stats.f(df, (1 - lost).sum() ** 2 / (lost @ (1 - lost)))
    return people.assign(b=people.measured_b, v=v), law, law


def heterogeneity(fit, options, alpha=0.05):
    """Cochran's Q, its df and p-value, tau, tau's interval, and the shrunken personal effects."""
    people, law, law_at_large_tau = personal_deviations(fit, options)
    b, v, df = people.b.to_numpy(), people.v.to_numpy(), len(people) - 1

    def Q(tau):
        precision = 1 / (v + tau**2)
        return (precision * (b - np.average(b, weights=precision)) ** 2).sum()

    def tau_at(value):
        return optimize.brentq(lambda tau: Q(tau) - value, 0, 100) if Q(0) > value else 0.0

    tau2 = max(0, (Q(0) - df) / ((1 / v).sum() - (1 / v**2).sum() / (1 / v).sum()))
    interval = [tau_at(df * law.isf(alpha / 2)), tau_at(df * law_at_large_tau.ppf(alpha / 2))]
    personal = people.fitted + b * tau2 / (tau2 + v)
    return Q(0), df, law.sf(Q(0) / df), np.sqrt(tau2), interval, personal


def rubin(solutions, c, cov_type, use_t):
    """A contrast's pooled estimate, standard error, df and share of variance between the fits."""
    m, estimates = len(solutions), [c @ solution.params for solution in solutions]
    errors, dfs = np.array([solution.contrast(c, cov_type) for solution in solutions]).T
    between = (1 + 1 / m) * np.var(estimates, ddof=1)
    total = np.mean(errors**2) + between
    s, v = between / total, dfs.mean() if cov_type == "satterthwaite" else solutions[0].df_resid
    inverse_df = s**2 / (m - 1) + ((v + 3) / ((v + 1) * v * (1 - s)) if use_t else 0)
    return np.mean(estimates), np.sqrt(total), 1 / inverse_df if inverse_df else np.inf, s


def pooled_joint_p_value(solutions, L, cov_type, use_t):
    """D1 of Li, Raghunathan and Rubin (1991) with the df of Reiter (2007), for k (m - 1) > 4."""
    m, k, estimates = len(solutions), len(L), [L @ solution.params for solution in solutions]
    covs, dfs = zip(*(each.joint_cov(L, cov_type, use_t) for each in solutions), strict=True)
    mean, precision = np.mean(estimates, axis=0), np.linalg.inv(np.mean(covs, axis=0))
    r = (1 + 1 / m) * np.trace(np.cov(estimates, rowvar=False) @ precision) / k
    t, v = k * (m - 1), np.mean(dfs)
    df = 4 + (t - 4) * (1 + (1 - 2 / t) / r) ** 2
    if use_t:
        a, v = r * t / (t - 2), v * (v + 1) / (v + 3)
        c1, c2 = v - 2 * (1 + a), v - 4 * (1 + a)
        z = 1 / c2 + a**2 * c1 / ((1 + a) ** 2 * c2) / (t - 4)
        z += (8 * a**2 * c1 / ((1 + a) * c2**2) + 4 * a**2 / ((1 + a) * c2)) / (t - 4)
        z += (4 * a**2 / (c2 * c1) + 16 * a**2 * c1 / c2**3 + 8 * a**2 / c2**2) / (t - 4)
        df = 4 + 1 / z if c2 > 0 else 1 / (1 / df + (1 + r) / v)
    return stats.f.sf(mean @ precision @ mean / (k * (1 + r)), k, df)


def gee_moments(trial, family, theta):
    """The mean, its derivative and the working variance: a log link, or for "gaussian" none."""
    X = np.hstack([trial.g, trial.by_arm(trial.A)])
    if family == "gaussian":
        return X @ theta, X, np.ones(len(X))
    mu = np.exp(X @ theta)
    return mu, X * mu[:, None], mu * (1 - mu) if family == "binomial" else mu


def gee_shares(trial, family, theta, correlation):
    """u_i and B_i, from each participant's working covariance in full."""
    mu, slope, variance = gee_moments(trial, family, theta)
    u, B = [], []
    for unit in set(trial.unit):
        own = trial.unit == unit
        sd = np.sqrt(variance[own] / trial.w[own])
        working = np.outer(sd, sd) * (correlation + (1 - correlation) * np.eye(own.sum()))
        D = np.linalg.solve(working, slope[own])
        u.append(D.T @ (trial.Y - mu)[own])
        B.append(D.T @ slope[own])
    return np.array(u), np.array(B)


def gee(trial, family, cov_type, correlation=0.0):
    """A GEE's coefficients and standard errors, at a given exchangeable correlation."""
    theta = np.zeros(len(trial.control_names + trial.effect_names))
    theta[0] = np.log(trial.Y.mean())
    for _ in range(100):
        u, B = gee_shares(trial, family, theta, correlation)
        step = np.linalg.solve(B.sum(axis=0), u.sum(axis=0))
        if np.abs(step).max() < 1e-9:
            own = B * (cov_type == "bias_reduced")
            shares = np.linalg.solve(B.sum(axis=0) - own, u[..., None])[..., 0]
            return theta, np.sqrt((shares**2).sum(axis=0))
        theta = theta + step
    raise ArithmeticError("The literal GEE did not converge.")


def randomization_statistic(trial, is_ratio):
    """Q as a function of the arms received."""
    g, link = trial.g, np.exp if is_ratio else lambda x: x
    start = np.zeros(g.shape[1])
    alpha = find_root(lambda alpha: g.T @ (trial.w * (trial.Y - link(g @ alpha))), start)
    e = trial.Y - link(g @ alpha)
    members = np.array([trial.unit == unit for unit in set(trial.unit)], float)

    def Q(A):
        J = (A * trial.p_tilde / trial.p).sum(axis=1)
        factors = (trial.w * J * e)[:, None] * (A - trial.p_tilde)
        u = members @ trial.by_arm(factors)
        return u.sum(axis=0) @ np.linalg.solve(u.T @ u, u.sum(axis=0))

    return Q


def change_in_variance(fit, estimator, options, effect):
    """What the variance of a pilot's estimate gains if its last coefficient becomes ``effect``."""
    trial, seen = fit.trial, ~np.isnan(fit.trial.Y)
    Y, is_count = np.where(seen, trial.Y, 0), options.get("outcome_type") == "count"
    if estimator == "DCEE" or not (is_count or np.isin(Y, [0, 1]).all()):
        return 0
    L = trial.A * trial.W[:, None] / trial.p
    if fit.pseudo_outcomes:
        L = fit.pseudo_outcomes(trial.Y + 1) - fit.pseudo_outcomes(trial.Y)
    L = L * (trial.w * (trial.p if estimator == "ECE" else trial.p_tilde).prod(axis=1))[:, None]
    L0, L1 = (L / L.sum(axis=0)).T
    m0, m1, shift = L0 @ Y, L1 @ Y, effect - fit.solution.params[-1]
    later = later_rows(trial, trial.unit, options)

    def parts(m):
        k0, k1 = (1 / m0, 1 / m) if fit.is_ratio else (1, 1)
        if "event" in options:  # a share of the treated rows has an event at once, so W = 1
            at_once, L_at_once = (m - m1) / (1 - m1), L1**2 / np.where(L1 > 0, trial.W, 1)
            own = (1 - at_once) * L1**2 @ (Y - m) ** 2 + at_once * L_at_once.sum() * (1 - m) ** 2
        else:
            chance = Y * m / m1 if fit.is_ratio else Y + m - m1
            own = L1**2 @ (chance if is_count else chance * (1 - m) ** 2 + (1 - chance) * m**2)
        pairs = (L0 * (Y - m0)) @ later @ (k1 * L1 * (Y - m1) - k0 * L0 * (Y - m0))
        return k1**2 * own + 2 * (m0 - m) * k0 * k1 * pairs / (1 if is_count else 1 - m0)

    return parts(m1 * np.exp(shift) if fit.is_ratio else m1 + shift) - parts(m1)


def pilot_sample_size(solution, cov_type, effect, change, power=0.8, alpha=0.05):
    """The fewest participants that reach the power, if the last coefficient is the effect."""
    k = len(solution.params)
    se, pilot_df = solution.contrast(np.eye(k)[-1], cov_type)
    if cov_type == "satterthwaite":
        n = np.arange(2, 5000)
        df = pilot_df * (n - 1) / (len(solution.units) - 1)
    else:
        n = np.arange(k + 1, 5000)
        df = n - k
    noncentrality = n * effect**2 / (len(solution.units) * (se**2 + change))
    with np.errstate(divide="ignore"):  # old SciPy's noncentral F warns needlessly
        reached = stats.ncf.sf(stats.f.isf(alpha, 1, df), 1, df, noncentrality) >= power
    return n[reached][0]
