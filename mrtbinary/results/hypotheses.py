"""statsmodels' tests of linear constraints, computed from a root of the covariance.

The inherited ones take a pseudo-inverse, which silently drops a constraint on a covariate in
very large or small units, and they know only the terms of one formula.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from mrtbinary.errors import DataError
from mrtbinary.estimation.wald import chi_square, covariance_root
from mrtbinary.formulas.parsing import parse_constraints
from mrtbinary.parts import Array


class Hypotheses:
    params: Any
    use_t: bool
    df_resid: int
    uncertainty: Any

    def _names(self) -> list[str]:
        raise NotImplementedError

    def _terms(self) -> dict[str, list[int]]:
        """The coefficients of each term."""
        raise NotImplementedError

    def _constraints(self, given: Any, cov_p: Any) -> tuple[Array, Array, Array]:
        """R theta, R theta - q, and a root of their covariance."""
        contrasts, values = parse_constraints(given, self._names())
        root = self.uncertainty.cov_root if cov_p is None else covariance_root(np.asarray(cov_p))
        effect = contrasts @ np.asarray(self.params)
        return effect, effect - values, contrasts @ root

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear constraints one by one, such as ``"A + 10*A:day = 0"``."""
        effect, departure, root = self._constraints(r_matrix, cov_p)
        sd = np.linalg.norm(root, axis=1)
        shared = {"effect": effect, "sd": sd, "df_denom": self.df_resid}
        if self.use_t if use_t is None else use_t:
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
        _, departure, root = self._constraints(r_matrix, cov_p)
        statistic: Any
        if invcov is None:
            statistic, df = chi_square(departure, root)
        else:
            statistic, df = float(departure @ np.asarray(invcov) @ departure), len(departure)
        df = df_constraints or df
        statistic = statistic if scalar else np.array([[statistic]])
        if self.use_t if use_f is None else use_f:
            return ContrastResults(F=statistic / df, df_denom=self.df_resid, df_num=df)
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
        tests += extra_constraints or []
        rows = []
        for _, constraint in tests:
            test = self.wald_test(constraint)
            df = [test.df_num, test.df_denom] if self.use_t else [test.df_denom]
            rows.append([test.statistic, float(test.pvalue), *df])
        columns = ["statistic", "pvalue", "df_constraint"]
        if self.use_t:
            columns.append("df_denom")
        table = pd.DataFrame(rows, index=[name for name, _ in tests], columns=columns)
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)
