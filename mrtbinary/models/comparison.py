"""Several results side by side."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary import saved
from mrtbinary.errors import DataError
from mrtbinary.estimation.wald import inference
from mrtbinary.models.effects import EffectReports
from mrtbinary.reporting.comparison import Comparison


@saved.builds("gee")
def _restore_gee(attributes: dict[str, Any]) -> Any:
    from mrtbinary.models.gee import restore  # statsmodels' GEE is slow to import

    return restore(attributes)


def effect_table(result: Any, **options: Any) -> pd.DataFrame:
    """The effect rows of any result that this package returns."""
    if isinstance(result, EffectReports):
        return result.effects(**options)
    if not (hasattr(result, "_design") and hasattr(result, "params")):
        raise DataError(
            f"A {type(result).__name__} does not say which coefficients are effects. Pass results "
            "from fit(), fit_gee() or pool()."
        )
    names = result._design.effect_names
    df = result.df_resid_inference if result.use_t else np.inf
    estimate, std_err = result.params[names].to_numpy(), result.bse[names].to_numpy()
    return pd.DataFrame(inference(estimate, std_err, df, **options), names)


def effect_tables(results: Any, **options: Any) -> dict[str, pd.DataFrame]:
    if not isinstance(results, Mapping) or not results:
        raise DataError('Pass a dict of named results, such as {"EMEE": a, "GEE": b}.')
    return {label: effect_table(result, **options) for label, result in results.items()}


def compare(results: Mapping[str, Any], *, scale: str = "log", alpha: float = 0.05) -> Comparison:
    """Set the effects of several results side by side, lined up by name.

    Parameters
    ----------
    results : dict
        Column heading to a result of ``fit``, ``fit_gee`` or ``pool``.
    scale : {"log", "ratio"}
    alpha : float
        One minus the intervals' level.

    Returns
    -------
    Comparison
        With ``to_frame``, ``as_text``, ``as_html`` and ``as_latex``.
    """
    tables = effect_tables(results, scale=scale, alpha=alpha)
    sizes = {
        label: (r.n_groups if isinstance(r, EffectReports) else r.model.num_group, int(r.nobs))
        for label, r in results.items()
    }
    return Comparison(tables, sizes, scale, alpha)
