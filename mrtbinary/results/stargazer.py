"""Results as columns of the stargazer package's tables. That package is never imported here."""

from __future__ import annotations

import sys
from typing import Protocol

import pandas as pd

from mrtbinary.preparation.record.design import Design

# stargazer reads these of every model. None of them is defined for estimating equations.
_BLANK = ["resid_std_err", "f_statistic", "f_p_value", "degree_freedom", "degree_freedom_resid"]


class _Results(Protocol):
    params: pd.Series
    bse: pd.Series
    pvalues: pd.Series
    _design: Design

    def conf_int(self) -> pd.DataFrame: ...


def _column(result: _Results) -> dict[str, object]:
    design, limits = result._design, result.conf_int()  # noqa: SLF001
    return dict.fromkeys(_BLANK) | {
        "dependent_variable": design.outcome,
        "cov_names": result.params.index.to_numpy(),
        "cov_values": result.params,
        "cov_std_err": result.bse,
        "p_values": result.pvalues,
        "conf_int_low_values": limits[0],
        "conf_int_high_values": limits[1],
        "nobs": design.counts.rows,
        "ngroups": str(design.counts.participants),  # a number would get decimals
    }


def registered_class(result: object) -> type:
    """A result's ``__class__``, first entered in stargazer's registry, where it is looked up.

    Doing so on import would load stargazer, and linearmodels with it, for every user.
    """
    if register := getattr(sys.modules.get("stargazer.translators"), "register_class", None):
        register(type(result), _column)
    return type(result)
