"""Standard errors and degrees of freedom for any combination of the coefficients."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.estimation.satterthwaite import Satterthwaite
from mrtbinary.estimation.thin_cells import ThinCells
from mrtbinary.estimation.wald import chi_square
from mrtbinary.reporting.cells import named

COV_TYPES = ["bias_reduced", "robust", "satterthwaite"]


@dataclass(frozen=True)
class Uncertainty:
    """Estimates with a covariance, and one df for every contrast: infinite for the normal law."""

    params: Array  # finite, even where a thin cell makes them infinite
    cov_factor: Array  # L, with V = L L'
    df: float
    thin: ThinCells | None = field(default=None, kw_only=True)
    own_df: ClassVar[bool] = False  # whether tables show each contrast's df

    def estimates(self, contrasts: Array) -> Array:
        values = contrasts @ self.params
        return values if self.thin is None else self.thin.at_limit(contrasts, values)

    def _nan_if_undetermined(self, contrasts: Array) -> Array:
        """NaN for each contrast that a thin cell leaves with no standard error; 0 for others."""
        if self.thin is None:
            return np.zeros(len(contrasts))
        return np.where(self.thin.undetermined(contrasts), np.nan, 0.0)

    def _refuse_undetermined(self, contrasts: Array) -> None:
        if np.isnan(self._nan_if_undetermined(contrasts)).any():
            raise DataError(
                "The test involves a thin control cell, which has no standard error. Leave that "
                "coefficient out, or merge its level with another."
            )

    def contrast(self, contrasts: Array) -> tuple[Array, Array, Array]:
        """The estimate, standard error and degrees of freedom of each row's combination."""
        std_err = np.linalg.norm(contrasts @ self.cov_factor, axis=1)
        gaps = self._nan_if_undetermined(contrasts)
        return self.estimates(contrasts), std_err + gaps, self.df + gaps

    def joint_factor(self, contrasts: Array) -> tuple[Array, float]:
        """A root of the covariance that a joint test uses, and the denominator df of its F."""
        self._refuse_undetermined(contrasts)
        return contrasts @ self.cov_factor, self.df

    def joint(self, contrasts: Array, departures: Array) -> tuple[float, int, float]:
        """A joint test's statistic on the chi-square scale, and the two df of its F."""
        factor, df = self.joint_factor(contrasts)
        return *chi_square(departures, factor), df

    def _reported_factor(self) -> Array:
        return self.cov_factor

    def covariance(self, left: Array, right: Array) -> Array:
        """The covariance of two sets of contrasts: left V right', with V from ``cov_params()``."""
        root = self._reported_factor()
        one, other = (
            x @ root + self._nan_if_undetermined(np.atleast_2d(x)).reshape(*x.shape[:-1], 1)
            for x in (left, right)
        )
        return one @ other.T


def _single_coefficients(contrasts: Array) -> list[int | None]:
    """For each contrast, the position of its only coefficient; None unless it has just one."""
    return [
        int(np.flatnonzero(row)[0]) if np.count_nonzero(row) == 1 else None for row in contrasts
    ]


@dataclass(frozen=True)
class SatterthwaiteUncertainty(Uncertainty):
    """The bias-reduced covariance, with a scale and a df for each contrast.

    These need the rows. Those of named coefficients are remembered, and so outlast the data.
    """

    source: Satterthwaite | None
    coefficients: dict[int, tuple[float, float]]  # by place: the scale and the df
    joint_tests: dict[tuple[int, ...], tuple[Array, Array, float]]  # by places
    own_df: ClassVar[bool] = True

    def _rows(self) -> Satterthwaite:
        if self.source is None:
            raise DataError(
                'Under cov_type="satterthwaite" a new contrast needs the rows, which these results '
                "do not hold (after remove_data, or from a distributed fit). Ask before removing "
                "the data, or code the moderators and arms so that the contrast is a coefficient."
            )
        return self.source

    def contrast(self, contrasts: Array) -> tuple[Array, Array, Array]:
        estimate, std_err, df = super().contrast(contrasts)
        places, scale = _single_coefficients(contrasts), np.ones(len(contrasts))
        known = np.array([place in self.coefficients for place in places], dtype=bool)
        for row in np.flatnonzero(known):
            scale[row], df[row] = self.coefficients[places[row]]  # type: ignore[index]
        if len(new := np.flatnonzero(~known & (std_err > 0))):
            distinct, back = np.unique(contrasts[new], axis=0, return_inverse=True)
            scale[new], df[new] = (x[back.ravel()] for x in self._rows().each(distinct))
        for row in new:
            if (place := places[row]) is not None:
                self.coefficients[place] = float(scale[row]), float(df[row])
        return estimate, scale * std_err, df

    def joint_factor(self, contrasts: Array) -> tuple[Array, float]:
        plain = super().joint_factor(contrasts)[0]
        if len(contrasts) == 1 and contrasts.any():
            _, std_err, df = self.contrast(contrasts)
            return std_err[:, None], float(df[0])
        places = tuple(contrasts.argmax(axis=1).tolist())
        whole_coefficients = np.array_equal(contrasts, np.eye(len(self.params))[list(places)])
        found = self.joint_tests.get(places) if whole_coefficients else None
        standardize, rescale, eta = found = found or self._rows().joint(contrasts)
        if whole_coefficients:
            self.joint_tests[places] = found
        q = len(standardize)
        if eta <= q - 1:
            raise DataError(
                f"Too few participants inform a joint test of these {q:,} constraints: it has no "
                "degrees of freedom. Test fewer at once."
            )
        standard = standardize @ plain
        back = plain @ np.linalg.pinv(standard)  # from the q standardized contrasts to the given
        return back @ rescale @ standard * np.sqrt(eta / (eta - q + 1)), eta - q + 1

    def _reported_factor(self) -> Array:
        unit = np.eye(len(self.params))
        return (
            self.cov_factor
            * np.nan_to_num(self.contrast(unit)[1] / super().contrast(unit)[1], nan=1)[:, None]
        )


def interval_advice(default: pd.DataFrame, satterthwaite: pd.DataFrame) -> list[str]:
    """A note, if some effect's default interval is far from its Satterthwaite one."""
    ratios = (satterthwaite.ci_upper - satterthwaite.ci_lower) / (
        default.ci_upper - default.ci_lower
    )
    if ratios.max() > 1.15:
        name, cause = ratios.idxmax(), "Few participants carry most of the information"
    elif ratios.min() < 0.75:
        name, cause = ratios.idxmin(), "There are many coefficients for so few participants"
    else:
        return []
    change = f"{abs(ratios[name] - 1):.0%} {'wider' if ratios[name] > 1 else 'narrower'}"
    advice = f'{cause}: use fit(cov_type="satterthwaite"), whose interval for {name} is {change}.'
    return [named(advice, name)]
