"""Standard errors and degrees of freedom for any combination of the coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrtbinary.parts import Array


@dataclass(frozen=True)
class Uncertainty:
    """Estimates with a covariance, and one df for every contrast: infinite for the normal law."""

    params: Array
    cov_root: Array  # L, with V = L L'
    df: float

    def of(self, contrasts: Array) -> tuple[Array, Array, Array]:
        """The estimate, standard error and degrees of freedom of each row's combination."""
        std_err = np.linalg.norm(contrasts @ self.cov_root, axis=1)
        return contrasts @ self.params, std_err, np.full(len(contrasts), float(self.df))


@dataclass(frozen=True)
class PooledUncertainty:
    """Rubin's rules, with Barnard-Rubin degrees of freedom for each contrast."""

    fits: list[Uncertainty]

    def of(self, contrasts: Array) -> tuple[Array, Array, Array]:
        estimates, std_errs, dfs = zip(*(fit.of(contrasts) for fit in self.fits), strict=True)
        m, complete = len(self.fits), dfs[0]
        between = (1 + 1 / m) * np.var(estimates, axis=0, ddof=1)
        total = np.mean(np.square(std_errs), axis=0) + between
        with np.errstate(all="ignore"):  # identical fits have infinite large-sample df
            share = between / total
            observed = complete * (1 - 2 / (complete + 3)) * (1 - share)
            df = 1 / (share**2 / (m - 1) + 1 / observed)
        return np.mean(estimates, axis=0), np.sqrt(total), df
