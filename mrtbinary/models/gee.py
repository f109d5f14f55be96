"""statsmodels' GEE on a model's rows, as the comparator."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import cov_struct as structures
from statsmodels.genmod import families
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.genmod.generalized_linear_model import GLM

from mrtbinary.checks.identification import check_identification
from mrtbinary.errors import ConvergenceError, DataError, check_choice, silenced
from mrtbinary.estimation.fit import NO_VARIANCE
from mrtbinary.parts import Parts
from mrtbinary.results.gee import SmallSampleGEEResults, SmallSampleGEEWrapper
from mrtbinary.trial.record import Design, Trial

_STRUCTURES = {"independence": structures.Independence, "exchangeable": structures.Exchangeable}
_FAMILIES = {"binomial": families.Binomial, "poisson": families.Poisson}
_COVARIANCES = ("cov_robust", "cov_naive", "cov_robust_bc")


def _is_sound(fit: Any) -> bool:
    """statsmodels also reports convergence where diverging risks have underflowed to zero."""
    events = fit.model.exog[fit.model.endog == 1] @ fit.params
    return bool(events.min() > -100 and np.isfinite(fit.bse).all() and fit.bse.min() > NO_VARIANCE)


def _solve(model: GEE, cov_type: str, binomial: bool) -> Any:
    remedy = 'Pass family="poisson", which allows that.' if binomial else "Simplify the formulas."
    try:
        start = GLM(model.endog, model.exog, family=families.Poisson(), hasconst=True).fit().params
        fit = model.fit(start_params=start, cov_type=cov_type, maxiter=200)
    except (np.linalg.LinAlgError, ValueError):
        fit = None
    if fit is None or not fit.converged or not _is_sound(fit):
        cause = ", as happens when fitted risks reach 1" if binomial else ""
        raise ConvergenceError(f"The GEE did not converge{cause}. {remedy}")
    if binomial and (over := np.count_nonzero(model.exog @ fit.params > -1e-9)):
        raise ConvergenceError(
            f"The binomial GEE has no valid solution: it fits a risk of 1 or more on {over:,} of "
            f"the rows. {remedy}"
        )
    return fit


def fit_gee(design: Design, trial: Trial, cov_struct: str, family: str, cov_type: str) -> Any:
    check_choice("cov_struct", cov_struct, _STRUCTURES)
    check_choice("family", family, _FAMILIES)
    sample, names = trial.sample, [*design.controls.names, *design.effect_names]
    df = len(trial.ids) - len(names)
    if design.counts.arm_missing.any():
        raise DataError('GEE cannot model missing outcomes. Build the model with missing="drop".')
    if df < 1:
        raise DataError(
            f"There are too few participants for GEE's {len(names)} coefficients. Use fewer."
        )
    if sample.imputed is not None:  # DREMEE's controls were features, and are coefficients here
        check_identification(Parts(sample), design, lambda *_: None, controls=True)
    ids = trial.ids.astype(str) if trial.ids.inferred_type.startswith("mixed") else trial.ids
    codes = trial.restore_order(np.repeat(np.arange(len(ids)), sample.sizes))
    y, x = trial.restore_order(sample.outcome), trial.restore_order(sample.regressors()).T
    to_user = design.basis.matrix(["controls"] + ["moderators"] * design.n_arms)
    shared = {
        "family": _FAMILIES[family](families.links.Log()),
        "cov_struct": _STRUCTURES[cov_struct](),
        "hasconst": True,
    }
    # The log link always draws a DomainWarning; failures are detected by _solve instead.
    with silenced():
        # GEE's stopping rule and inverses depend on units, so it runs in orthonormal coordinates.
        fit = _solve(GEE(y, x @ to_user, codes, **shared), cov_type, family == "binomial")
        endog = pd.Series(y, trial.row_labels, name=design.outcome)
        groups = np.asarray(ids)[codes] if ids.is_unique else codes
        model = GEE(endog, pd.DataFrame(x, trial.row_labels, names), groups, **shared)

    params = to_user @ fit.params
    for name in ("scaletype", "ddof_scale", "scaling_factor"):
        setattr(model, name, getattr(fit.model, name))
    model.update_cached_means(params)
    covariances = {
        name: None if (cov := getattr(fit, name)) is None else to_user @ cov @ to_user.T
        for name in _COVARIANCES
    }
    results = SmallSampleGEEResults(
        model, params, covariances["cov_robust"], fit.scale, cov_type, attr_kwds=covariances
    )
    for name in (
        "score_norm",
        "converged",
        "cov_struct",
        "params_niter",
        "first_dep_update",
        "ctol",
        "maxiter",
    ):
        setattr(results, name, getattr(fit, name))
    results.fit_history = {"params": [to_user @ step for step in fit.fit_history["params"]]}
    results.use_t = cov_type == "bias_reduced"
    results.df_resid = results.df_resid_inference = df
    results.design = design
    return SmallSampleGEEWrapper(results)
