"""Wald statistics from a factor L of the covariance L L'."""

from __future__ import annotations

import numpy as np
from scipy import stats

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError, check_choice, check_fraction
from mrtbinary.estimation.simultaneous import LargestStatistic

# statsmodels says "larger" and "smaller"; SciPy and R say "greater" and "less".
_SIDES = {"two-sided": 0, "larger": 1, "greater": 1, "smaller": -1, "less": -1}


def inference(
    estimate: Array,
    std_err: Array,
    df: float | Array,
    *,
    ratio: bool = False,
    alpha: float = 0.05,
    alternative: str = "two-sided",
    together: Array | None = None,
) -> dict[str, Array]:
    """Tests against zero and intervals for (m,) estimates; ``df=inf`` gives normal ones.

    statistic = estimate / std_err          interval = estimate -+ t(df, 1 - alpha / 2) std_err

    On the ratio scale the interval is exponentiated and the standard error is the delta method's.
    With ``together``, the (m, k) factor of the rows' covariance, they hold for all rows at once.
    """
    check_choice("alternative", alternative, _SIDES)
    check_fraction("alpha", alpha)
    side = _SIDES[alternative]
    largest = None if together is None else LargestStatistic(together, two_sided=not side)
    alpha = alpha if largest is None else largest.row_alpha(alpha)
    law = stats.norm if np.all(np.isinf(df)) else stats.t
    shape = () if law is stats.norm else (np.minimum(df, 1e15),)
    with np.errstate(all="ignore"):  # a model may fix the effect at zero for some moderator values
        statistic = estimate / std_err
        margin = law.isf(alpha if side else alpha / 2, *shape) * std_err
        lower = estimate - (np.inf if side < 0 else margin)
        upper = estimate + (np.inf if side > 0 else margin)
        if ratio:
            estimate, lower, upper = np.exp(estimate), np.exp(lower), np.exp(upper)
            std_err = estimate * std_err
    p_value = law.sf(side * statistic, *shape) if side else 2 * law.sf(abs(statistic), *shape)
    return {
        "estimate": estimate,
        "std_err": std_err,
        "statistic": statistic,
        "p_value": p_value if largest is None else largest.family_p(p_value),
        "ci_lower": lower,
        "ci_upper": upper,
    }


def whitener(cov_factor: Array) -> Array:
    """The map that makes constraints uncorrelated and of variance 1.

    It is (q, m) T with T L L' T' = I, for an (m, k) L. Each constraint is scaled by its standard
    error first, so that units cannot hide one. Redundant ones, as in all pairwise differences,
    count once.
    """
    std_err = np.linalg.norm(cov_factor, axis=1)
    if not std_err.all():
        raise DataError("A constraint involves no coefficient. Remove its row of zeros.")
    left, spread, _ = np.linalg.svd(cov_factor / std_err[:, None], full_matrices=False)
    kept = spread > 1e-13 * spread[0]
    return (left[:, kept] / spread[kept]).T / std_err


def chi_square(departures: Array, cov_factor: Array) -> tuple[float, int]:
    """The joint Wald statistic x' (L L')^-1 x and its df, for (m,) x and (m, k) L."""
    standardize, std_err = whitener(cov_factor), np.linalg.norm(cov_factor, axis=1)
    axes, z = standardize * std_err, departures / std_err
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    if np.linalg.norm(z - axes.T @ (axes @ z)) > 1e-6 * (1 + np.linalg.norm(z)):
        raise DataError("The constraints contradict each other. Remove one of them.")
    return float(np.sum((standardize @ departures) ** 2)), len(standardize)


def covariance_factor(cov: Array) -> Array:
    """A square root of a covariance: (k, k) L with L L' = cov.

    It is taken from the correlations, so that units cost no accuracy.
    """
    scale = np.sqrt(np.diag(cov))
    scale[scale == 0] = 1
    shares, axes = np.linalg.eigh(cov / np.outer(scale, scale))
    return scale[:, None] * axes * np.sqrt(np.maximum(shares, 0))
