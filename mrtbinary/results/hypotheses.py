"""statsmodels' tests of linear constraints, computed from a root of the covariance.

The inherited ones take a pseudo-inverse, which silently drops a constraint on a covariate in
very large or small units, and they know only the terms of one formula.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError, warn
from mrtbinary.estimation.wald import covariance_factor
from mrtbinary.formulas.parsing import parse_constraints
from mrtbinary.results.uncertainty import Uncertainty


class Hypotheses:
    params: Any
    use_t: bool
    df_resid: Any
    uncertainty: Any

    def _names(self) -> list[str]:
        raise NotImplementedError

    def _terms(self) -> dict[str, list[int]]:
        """The coefficients of each term."""
        raise NotImplementedError

    def _constraints(self, given: Any, cov_p: Any) -> tuple[Array, Array, Uncertainty]:
        """R, R theta - q, and the uncertainty of theta."""
        contrasts, values = parse_constraints(given, self._names())
        uncertainty = self.uncertainty
        if cov_p is not None:
            self._refuse_under_satterthwaite("cov_p")
            uncertainty = replace(uncertainty, cov_factor=covariance_factor(np.asarray(cov_p)))
        return contrasts, uncertainty.estimates(contrasts) - values, uncertainty

    def _refuse_under_satterthwaite(self, option: str) -> None:
        if self.uncertainty.own_df:
            raise DataError(
                f'{option} does not go with cov_type="satterthwaite", which sets each test\'s own '
                "covariance and degrees of freedom. Leave it out."
            )

    def _small_sample(self, asked: bool | None, option: str) -> bool:
        if asked is not None and not asked:
            self._refuse_under_satterthwaite(f"{option}=False")
        return self.use_t if asked is None else asked

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear constraints one by one, such as ``"A + 10*A:day = 0"``."""
        contrasts, departure, uncertainty = self._constraints(r_matrix, cov_p)
        effect, sd, df = uncertainty.of(contrasts)
        own_df = df.item() if len(df) == 1 else df
        shared = {
            "effect": effect,
            "sd": sd,
            "df_denom": own_df if uncertainty.own_df else self.df_resid,
        }
        if self._small_sample(use_t, "use_t"):
            return ContrastResults(t=departure / sd, **shared)
        return ContrastResults(statistic=departure / sd, distribution="norm", **shared)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> Any:
        """Test linear constraints jointly: F if ``use_t``, and otherwise chi-square."""
        contrasts, departure, uncertainty = self._constraints(r_matrix, cov_p)
        statistic: Any
        if invcov is None:
            statistic, df, own_df = uncertainty.joint(contrasts, departure)
        else:
            self._refuse_under_satterthwaite("invcov")
            statistic, df = float(departure @ np.asarray(invcov) @ departure), len(departure)
        if df_constraints not in (None, df):
            self._refuse_under_satterthwaite("df_constraints")
        df = df_constraints or df
        statistic = statistic if scalar else np.array([[statistic]])
        if self._small_sample(use_f, "use_f"):
            df_denom = own_df if uncertainty.own_df else self.df_resid
            return ContrastResults(F=statistic / df, df_denom=df_denom, df_num=df)
        return ContrastResults(statistic=statistic, df_denom=df, distribution="chi2")

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Any = None,
        combine_terms: Any = None,
        scalar: bool = True,
    ) -> Any:
        """A joint test for each term of the controls and of the effect."""
        unit, terms = np.eye(len(self.params)), self._terms()
        tests = [(name, unit[at]) for name, at in terms.items() if len(at) > 1 or not skip_single]
        for part in combine_terms or []:
            places = [j for name, at in terms.items() if part in name for j in at]
            if not places:
                raise DataError(
                    f"combine_terms: no term contains {part!r}. Use one of {list(terms)}."
                )
            tests.append((part, unit[places]))
        n_terms, tests, rows = len(tests), tests + list(extra_constraints or []), []
        for place, (name, constraint) in enumerate(tests):
            try:
                test = self.wald_test(constraint)
            except DataError as error:
                if place >= n_terms:
                    raise
                warn(f"The term {name!r} has no test. {error}")
                rows.append([np.nan, np.nan, len(constraint)] + ([np.nan] if self.use_t else []))
                continue
            df = [test.df_num, test.df_denom] if self.use_t else [test.df_denom]
            rows.append([test.statistic, float(test.pvalue), *df])
        columns = ["statistic", "pvalue", "df_constraint"]
        if self.use_t:
            columns.append("df_denom")
        table = pd.DataFrame(rows, index=[name for name, _ in tests], columns=columns)
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)
