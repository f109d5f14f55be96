"""The power of a planned trial, summed over each decision point and arm."""

import itertools

import numpy as np
from scipy import stats


def per_arm(given, n_times):
    """Decision points x active arms."""
    values = given.values() if isinstance(given, dict) else [given]
    return np.column_stack([np.broadcast_to(value, n_times) for value in values])


def effects_and_variance(design):
    """L beta, and its variance L V L' in a trial of one participant."""
    n_times, is_binary = design["n_times"], "relative_risk" in design
    f = np.array(design.get("moderators", np.ones((n_times, 1))))
    p = per_arm(design["rand_prob"], n_times)
    b = per_arm(design["relative_risk" if is_binary else "effect_size"], n_times)
    b = np.log(b) if is_binary else b
    tau = np.broadcast_to(design.get("availability", 1), n_times)
    m = np.broadcast_to(design.get("baseline_risk", np.nan), n_times)
    arms, M, Sigma, sd = p.shape[1], 0, 0, design.get("effect_sd", 0)

    for t, a in itertools.product(range(n_times), range(arms + 1)):
        p_a, b_a = [1 - p[t].sum(), *p[t]][a], [0, *b[t]][a]
        c = np.eye(arms + 1)[a, 1:] - p[t]
        share = tau[t] * p_a * np.kron(np.outer(c, c), np.outer(f[t], f[t]))
        u = np.exp(p[t] @ b[t])
        M = M + share * (m[t] * u if is_binary else 1)
        noise = 1 + (a > 0) * sd**2 * (1 - tau[t] * p_a)
        Sigma = Sigma + share * (m[t] * u**2 * (np.exp(-b_a) - m[t]) if is_binary else noise)

    o = np.linalg.lstsq(f, np.ones(n_times), rcond=None)[0]
    personal = (np.exp(sd**2) - 1 if is_binary else sd**2) * np.kron(np.eye(arms), np.outer(o, o))
    V = np.linalg.inv(M) @ Sigma @ np.linalg.inv(M) + personal
    beta = np.linalg.lstsq(f, b, rcond=None)[0].T.ravel()
    L = np.eye(len(beta))
    if "contrast" in design:
        first, second = (list(design["rand_prob"]).index(arm) for arm in design["contrast"])
        L = np.kron(np.eye(arms)[first] - np.eye(arms)[second], np.eye(f.shape[1]))
    if design.get("test") == "moderation":  # the constant is the first moderator
        L = L[np.arange(len(L)) % f.shape[1] > 0]
    return L @ beta, L @ V @ L.T


def power(design, n, alpha):
    """At each number of participants in n."""
    effects, variance = effects_and_variance(design)
    untested = 0  # each comparison's constant
    if design.get("test") == "moderation":
        untested = len(effects) // (np.shape(design["moderators"])[1] - 1)
    df = len(effects), n - design.get("n_controls", 1) - len(effects) - untested
    noncentrality = n * (effects @ np.linalg.solve(variance, effects))
    return stats.ncf.sf(stats.f.isf(alpha, *df), *df, noncentrality)
