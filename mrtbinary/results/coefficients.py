"""What results say of their coefficients, for a single fit and for pooled fits alike."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import ContrastResults

from mrtbinary.arrays import Array
from mrtbinary.doubts import Doubt
from mrtbinary.errors import DataError, Unsupported, check_choice
from mrtbinary.estimation.wald import inference
from mrtbinary.preparation.columns.messages import listing
from mrtbinary.preparation.record.analysis import Analysis
from mrtbinary.preparation.record.design import Design
from mrtbinary.results.accepted_doubts import HasDoubts
from mrtbinary.results.inference.hypotheses import LinearTests
from mrtbinary.results.inference.rubins_rules import PooledUncertainty
from mrtbinary.results.inference.uncertainty import Uncertainty
from mrtbinary.results.stargazer import registered_class
from mrtbinary.type_hints import Alternative

Columns: TypeAlias = int | str | Sequence[int] | Sequence[str]  # coefficients, by place or by name


def inference_table(
    uncertainty: Uncertainty | PooledUncertainty,
    contrasts: Array,
    index: Sequence[str] | pd.Index,
    *,
    ratio: bool = False,
    alpha: float = 0.05,
    alternative: Alternative = "two-sided",
    simultaneous: bool = False,
) -> pd.DataFrame:
    """A row of estimate, test and interval for each contrast."""
    check_choice("simultaneous", simultaneous, [True, False])
    estimate, std_err, df = uncertainty.contrast(contrasts)
    together = contrasts @ uncertainty.cov_factor if simultaneous else None
    columns = inference(
        estimate, std_err, df, ratio=ratio, alpha=alpha, alternative=alternative, together=together
    )
    return pd.DataFrame(columns | {"df": df} if uncertainty.own_df else columns, index)


def chosen_rows(table: pd.DataFrame, cols: Columns | None) -> pd.DataFrame:
    """The rows of the coefficients that ``cols`` gives by place or by name; None gives all."""
    if cols is None:
        return table
    wanted = np.ravel(cols)
    try:
        return table.loc[wanted] if wanted.dtype.kind in "OU" else table.iloc[wanted]
    except (KeyError, IndexError):
        raise DataError(
            f"cols={cols!r} is not an option. Give places, or names from {listing(table.index)}."
        ) from None


class Coefficients(LinearTests, HasDoubts):
    """statsmodels' standard errors, p-values and intervals, all taken from ``uncertainty``."""

    params: pd.Series
    analysis: Analysis
    __class__ = property(registered_class)  # type: ignore[assignment]

    @property
    def _design(self) -> Design:
        return self.analysis.design

    def _caveats(self) -> tuple[Doubt, ...]:
        """What a table or figure of the effects must state: the doubts, and any assumption."""
        return self.doubts + self.analysis.estimator.assumptions

    def _names(self) -> list[str]:
        return self.analysis.names

    def _coefficients(self, alpha: float = 0.05) -> pd.DataFrame:
        unit = np.eye(len(self.params))
        return inference_table(self.uncertainty, unit, self.params.index, alpha=alpha)

    def _effect_contrasts(self) -> Array:
        """The rows of the identity that pick the effect coefficients."""
        return np.eye(len(self.params))[-len(self._design.effect_names) :]

    @property
    def bse(self) -> pd.Series:
        """The standard error of each coefficient."""
        return pd.Series(self.uncertainty.contrast(np.eye(len(self.params)))[1], self.params.index)

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each coefficient."""
        return pd.Series(self.uncertainty.contrast(np.eye(len(self.params)))[2], self.params.index)

    @property
    def tvalues(self) -> pd.Series:
        """Each coefficient divided by its standard error."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-value of each coefficient."""
        return self._coefficients()["p_value"].rename(None)

    @property
    def effect_params(self) -> pd.Series:
        """The effect coefficients: logarithms of ratios, or differences."""
        return self.params[self._design.effect_names]

    @property
    def control_params(self) -> pd.Series:
        """The working model's coefficients, which are not to be interpreted."""
        return self.params.drop(self._design.effect_names)

    def conf_int(self, alpha: float = 0.05, cols: Columns | None = None) -> pd.DataFrame:
        """Lower (column 0) and upper (column 1) limits; ``cols`` picks coefficients.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
        >>> result.conf_int(cols="reminder").round(2)
                     0     1
        reminder  0.11  0.22
        """
        limits = self._coefficients(alpha)[["ci_lower", "ci_upper"]].set_axis([0, 1], axis=1)
        return chosen_rows(limits, cols)

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: Columns | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> pd.DataFrame | Array | float:
        """The covariance of ``params``, of ``column`` (names or places), or of ``r_matrix``.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
        >>> round(float(result.cov_params(column="reminder")) ** 0.5, 3)
        0.027
        """
        if scale not in (None, 1):
            raise Unsupported(
                "scale is not available: a sandwich covariance has no scale parameter."
            )
        if (r_matrix is None and other is not None) or not (r_matrix is None or column is None):
            raise DataError("cov_params takes either column, or r_matrix and perhaps other.")
        unit, names = np.eye(len(self.params)), self.params.index
        if r_matrix is not None:
            left, right = np.asarray(r_matrix), np.asarray(r_matrix if other is None else other)
            if cov_p is None:
                return self.uncertainty.covariance(left, right)
            return left @ np.asarray(cov_p) @ right.T
        values = self.uncertainty.covariance(unit, unit) if cov_p is None else cov_p
        cov = pd.DataFrame(values, names, names)
        if column is None:
            return cov
        chosen = [c if isinstance(c, str) else names[c] for c in np.ravel(column).tolist()]
        return cov.loc[chosen, chosen] if np.ndim(column) else cov.loc[chosen[0], chosen[0]]

    def test_effect(self) -> ContrastResults:
        """The joint test that every effect coefficient is zero.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> model = mrt.EMEE.from_formula("logged ~ day", data, moderator_formula="day", **trial)
        >>> result = model.fit()
        >>> bool(result.test_effect().pvalue < 0.001)
        True
        """
        return self.wald_test(self._effect_contrasts())
