"""Rubin's rules: estimates, tests and degrees of freedom over several imputations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.estimation.wald import chi_square, whitener
from mrtbinary.results.inference.uncertainty import Uncertainty

LARGEST_DF = 1e10  # stands for infinity, which SciPy's F does not take


def _observed_df(complete: Array | float) -> Array | float:
    """Barnard and Rubin's observed-data df, (df + 1) df / (df + 3), in a form that takes inf."""
    return complete * (1 - 2 / (complete + 3))


def rubins_rules(each_fit: Sequence[Sequence[Array] | Array]) -> tuple[Array, Array, Array]:
    """The pooled estimates, standard errors and Barnard-Rubin df, from those of each fit."""
    estimates, std_errs, dfs = zip(*each_fit, strict=True)
    m = len(estimates)
    with np.errstate(all="ignore"):  # identical fits have infinite large-sample df
        between = (1 + 1 / m) * np.var(estimates, axis=0, ddof=1)
        total = np.mean(np.square(std_errs), axis=0) + between
        share = np.where(total == 0, 0, between / total)
        observed = _observed_df(np.mean(dfs, axis=0)) * (1 - share)
        df = 1 / (share**2 / (m - 1) + 1 / observed)
        return np.mean(estimates, axis=0), np.sqrt(total), df


def _d1_df(k: int, m: int, increase: float, complete: float) -> float:
    """The denominator df of the D1 test of k constraints over m fits.

    ``increase`` is the mean relative increase in variance, and ``complete`` one fit's df.
    """
    t, observed = k * (m - 1), float(_observed_df(complete))
    with np.errstate(divide="ignore"):  # identical fits have no increase
        inverse = 1 / np.float64(increase)
    if t <= 4:  # Li, Raghunathan and Rubin (1991), for large samples
        large = t * (1 + 1 / k) * (1 + inverse) ** 2 / 2
    else:
        large = 4 + (t - 4) * (1 + (1 - 2 / t) * inverse) ** 2
    if np.isinf(complete):
        return float(min(large, LARGEST_DF))
    a = increase * t / max(t - 2, 1)
    c1, c2 = observed - 2 * (1 + a), observed - 4 * (1 + a)
    if t <= 4 or c2 <= 0:  # Reiter's df do not exist, so combine as Barnard and Rubin do
        return float(1 / (1 / large + (1 + increase) / observed))
    terms = (  # Reiter (2007)
        c1 / ((1 + a) ** 2 * c2)
        + 8 * c1 / ((1 + a) * c2**2)
        + 4 / ((1 + a) * c2)
        + 4 / (c1 * c2)
        + 16 * c1 / c2**3
        + 8 / c2**2
    )
    return 4 + 1 / (1 / c2 + a**2 * terms / (t - 4))


@dataclass(frozen=True)
class PooledUncertainty:
    """Estimates, standard errors and tests, pooled by Rubin's rules over several imputations."""

    fits: list[Uncertainty]

    @property
    def own_df(self) -> bool:
        return self.fits[0].own_df

    @property
    def _between_factor(self) -> Array:
        """A root of the covariance B between imputations, inflated to (1 + 1/m) B."""
        m, params = len(self.fits), np.array([fit.params for fit in self.fits])
        return (params - params.mean(axis=0)).T * np.sqrt((1 + 1 / m) / (m - 1))

    @property
    def cov_factor(self) -> Array:
        within = np.hstack([fit.cov_factor for fit in self.fits]) / np.sqrt(len(self.fits))
        return np.hstack([within, self._between_factor])

    def estimates(self, contrasts: Array) -> Array:
        return np.mean([fit.estimates(contrasts) for fit in self.fits], axis=0)

    def contrast(self, contrasts: Array) -> tuple[Array, Array, Array]:
        return rubins_rules([fit.contrast(contrasts) for fit in self.fits])

    def covariance(self, left: Array, right: Array) -> Array:
        within = np.mean([fit.covariance(left, right) for fit in self.fits], axis=0)
        return within + (left @ self._between_factor) @ (right @ self._between_factor).T

    def fraction_missing(self, contrasts: Array) -> Array:
        _, std_err, df = self.contrast(contrasts)
        share = np.sum((contrasts @ self._between_factor) ** 2, axis=1) / std_err**2
        return share + (1 - share) * 2 / (df + 3)

    def joint(self, contrasts: Array, departures: Array) -> tuple[float, int, float]:
        """The D1 test. For a single constraint it is the square of the t test, with its df."""
        factors, dfs = zip(*(fit.joint_factor(contrasts) for fit in self.fits), strict=True)
        within = np.hstack(factors) / np.sqrt(len(factors))
        statistic, k = chi_square(departures, within)
        increase = float(np.sum((whitener(within) @ contrasts @ self._between_factor) ** 2)) / k
        df = _d1_df(k, len(factors), increase, float(np.mean(dfs)))
        if k == 1:
            df = min(float(self.contrast(contrasts[:1])[2][0]), LARGEST_DF)
        return statistic / (1 + increase), k, df
