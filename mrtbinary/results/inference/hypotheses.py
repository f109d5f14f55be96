"""statsmodels' tests of linear constraints, computed from a root of the covariance.

The inherited ones take a pseudo-inverse, which silently drops a constraint on a covariate in
very large or small units, and they know only the terms of one formula.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError, warn
from mrtbinary.estimation.wald import covariance_factor
from mrtbinary.preparation.formulas.parsing import parse_constraints
from mrtbinary.results.inference.rubins_rules import PooledUncertainty
from mrtbinary.results.inference.uncertainty import Uncertainty

Constraints: TypeAlias = str | Sequence[str] | ArrayLike | tuple[ArrayLike, ArrayLike]


class LinearTests:
    """Tests of constraints on ``params``, for one fit, a GEE and a pool."""

    params: Any  # a Series; for a GEE, an array
    use_t: bool
    df_resid: float

    @property
    def uncertainty(self) -> Uncertainty | PooledUncertainty:
        raise NotImplementedError

    def _names(self) -> list[str]:
        raise NotImplementedError

    @property
    def _df_vary(self) -> bool:
        """Whether each test has degrees of freedom of its own, in place of ``df_resid``."""
        return self.uncertainty.own_df or isinstance(self.uncertainty, PooledUncertainty)

    def _refuse_if_df_vary(self, option: str) -> None:
        if self._df_vary:
            raise DataError(
                f'{option} does not go with cov_type="satterthwaite" or a pooled result, where '
                "each test has its own covariance and degrees of freedom. Leave it out."
            )

    def _constraints(
        self, given: Constraints, cov_p: ArrayLike | None
    ) -> tuple[Array, Array, Uncertainty | PooledUncertainty]:
        """The hypothesis R theta = q as its matrix R, the departure from q, and the uncertainty."""
        contrasts, values = parse_constraints(given, self._names())
        uncertainty = self.uncertainty
        if cov_p is not None:
            self._refuse_if_df_vary("cov_p")
            assert isinstance(uncertainty, Uncertainty)
            uncertainty = replace(uncertainty, cov_factor=covariance_factor(np.asarray(cov_p)))
        return contrasts, uncertainty.estimates(contrasts) - values, uncertainty

    def _small_sample(self, asked: bool | None, option: str) -> bool:
        if asked is not None and not asked:
            self._refuse_if_df_vary(f"{option}=False")
        return self.use_t if asked is None else asked

    def t_test(
        self, r_matrix: Constraints, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear constraints one by one, as statsmodels' ``t_test`` does.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> model = mrt.EMEE.from_formula("logged ~ day", data, moderator_formula="day", **trial)
        >>> result = model.fit()
        >>> on_day_30 = result.t_test("reminder + 30 * reminder:day = 0")
        >>> on_day_30.effect.round(2)
        array([0.18])
        """
        contrasts, departure, uncertainty = self._constraints(r_matrix, cov_p)
        effect, sd, df = uncertainty.contrast(contrasts)
        own_df = df.item() if len(df) == 1 else df
        df_denom = own_df if self._df_vary else self.df_resid
        shared = {"effect": effect, "sd": sd, "df_denom": df_denom}
        if self._small_sample(use_t, "use_t"):
            return ContrastResults(t=departure / sd, **shared)
        return ContrastResults(statistic=departure / sd, distribution="norm", **shared)

    def wald_test(
        self,
        r_matrix: Constraints,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear constraints jointly: F if ``use_t``, and otherwise chi-square.

        On a pooled result it is the D1 test, with Reiter's degrees of freedom.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> model = mrt.EMEE.from_formula("logged ~ day", data, moderator_formula="day", **trial)
        >>> result = model.fit()
        >>> int(result.wald_test("reminder = 0, reminder:day = 0").df_num)
        2
        """
        contrasts, departure, uncertainty = self._constraints(r_matrix, cov_p)
        if invcov is None:
            chi_square, df, own_df = uncertainty.joint(contrasts, departure)
        else:
            self._refuse_if_df_vary("invcov")
            chi_square, df = float(departure @ np.asarray(invcov) @ departure), len(departure)
        if df_constraints not in (None, df):
            self._refuse_if_df_vary("df_constraints")
        df = df_constraints or df
        statistic = chi_square if scalar else np.array([[chi_square]])
        if self._small_sample(use_f, "use_f"):
            df_denom = own_df if self._df_vary else self.df_resid
            return ContrastResults(F=statistic / df, df_denom=df_denom, df_num=df)
        return ContrastResults(statistic=statistic, df_denom=df, distribution="chi2")


class Hypotheses(LinearTests):
    """Tests of linear constraints, and a joint test for each term of the formulas."""

    def _terms(self) -> dict[str, list[int]]:
        """The coefficients of each term."""
        raise NotImplementedError

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Constraints]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """A joint test for each term of the controls and of the effect.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> model = mrt.EMEE.from_formula("logged ~ day", data, moderator_formula="day", **trial)
        >>> result = model.fit()
        >>> list(result.wald_test_terms().table.index)
        ['Intercept', 'day', 'reminder', 'reminder:day']
        """
        unit, terms = np.eye(len(self.params)), self._terms()
        tests = [(name, unit[at]) for name, at in terms.items() if len(at) > 1 or not skip_single]
        for part in combine_terms or []:
            places = [j for name, at in terms.items() if part in name for j in at]
            if not places:
                raise DataError(
                    f"combine_terms: no term contains {part!r}. Use one of {list(terms)}."
                )
            tests.append((part, unit[places]))
        every_test, rows = [*tests, *(extra_constraints or [])], []
        for place, (name, constraint) in enumerate(every_test):
            try:
                test = self.wald_test(constraint)
            except DataError as error:
                if place >= len(tests):
                    raise
                warn(f"The term {name!r} has no test. {error}")
                rows.append([np.nan, np.nan, len(tests[place][1])] + [np.nan] * self.use_t)
                continue
            df = [test.df_num, test.df_denom] if self.use_t else [test.df_denom]
            rows.append([test.statistic, float(test.pvalue), *df])
        columns = ["statistic", "pvalue", "df_constraint"]
        if self.use_t:
            columns.append("df_denom")
        table = pd.DataFrame(rows, index=[name for name, _ in every_test], columns=columns)
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)
