"""statsmodels' GEE on a model's rows, as the comparator."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.genmod import cov_struct as structures
from statsmodels.genmod import families
from statsmodels.genmod.generalized_estimating_equations import GEE
from statsmodels.genmod.generalized_linear_model import GLM

from mrtbinary.arrays import Array
from mrtbinary.checks.identification import check_identification
from mrtbinary.errors import ConvergenceError, DataError, check_choice, silenced
from mrtbinary.estimation.fit import NO_VARIANCE
from mrtbinary.parts import Parts
from mrtbinary.results.gee import SmallSampleGEEResults, SmallSampleGEEWrapper
from mrtbinary.trial.record import Design, Trial

_STRUCTURES = {"independence": structures.Independence, "exchangeable": structures.Exchangeable}
_FAMILIES = {
    "binomial": families.Binomial,
    "poisson": families.Poisson,
    "gaussian": families.Gaussian,
}
_COVARIANCES = ("cov_robust", "cov_naive", "cov_robust_bc")


def _is_sound(fit: Any) -> bool:
    """statsmodels also reports convergence where diverging risks have underflowed to zero."""
    if isinstance(fit.model.family, families.Gaussian):
        return bool(np.isfinite(fit.bse).all())
    events = np.log(fit.model.predict(fit.params)[fit.model.endog > 0])
    return bool(events.min() > -100 and np.isfinite(fit.bse).all() and fit.bse.min() > NO_VARIANCE)


def _solve(model: GEE, cov_type: str, binomial: bool) -> Any:
    remedy = 'Pass family="poisson", which allows that.' if binomial else "Simplify the formulas."
    try:
        easier = model.family if isinstance(model.family, families.Gaussian) else families.Poisson()
        offset = getattr(model, "offset", None)
        start = GLM(model.endog, model.exog, easier, offset, hasconst=True).fit().params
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


def _weighted_correction(fit: Any, weights: Array, codes: Array) -> Array:
    """Mancl-DeRouen under independence. statsmodels' own leaves the weights out."""
    family, mean = fit.model.family, fit.model.predict(fit.params)
    root = np.sqrt(weights / family.variance(mean))
    x = fit.model.exog * (root / family.link.deriv(mean))[:, None]
    residual, information = root * (fit.model.endog - mean), x.T @ x
    shifts = [
        np.linalg.solve(information - x[own].T @ x[own], x[own].T @ residual[own])
        for own in pd.Series(codes).groupby(codes).indices.values()
    ]
    return np.transpose(shifts) @ np.array(shifts)


def _matching_family(design: Design, family: str | None) -> str:
    choices = design.scale.gee_families
    if design.distal or not choices:
        effect = "an end-of-study outcome" if design.distal else f"the {design.scale.measure}"
        raise DataError(f"fit_gee has no GEE that matches {effect}. Report this model alone.")
    check_choice("family", family or choices[0], choices)
    return family or choices[0]


def fit_gee(
    design: Design, trial: Trial, cov_struct: str, family: str | None, cov_type: str
) -> Any:
    check_choice("cov_struct", cov_struct, _STRUCTURES)
    check_choice("cov_type", cov_type, ["bias_reduced", "robust"])
    family = _matching_family(design, family)
    if design.weights is not None and cov_struct != "independence":
        raise DataError('With weights, a GEE is valid under cov_struct="independence" only.')
    sample, names = trial.sample, [*design.controls.names, *design.effect_names]
    df = design.counts.clusters - len(names)
    if design.counts.arm_missing.any():
        raise DataError('GEE cannot model missing outcomes. Build the model with missing="drop".')
    if df < 1:
        raise DataError(
            f"There are too few {design.unit}s for GEE's {len(names)} coefficients. Use fewer."
        )
    if sample.imputed is not None:  # DREMEE's controls were features, and are coefficients here
        design = check_identification(Parts(sample), design, lambda *_: [], controls=True)
    if design.thin_cells:
        raise DataError(
            f"statsmodels' GEE cannot fit a thin control cell. {design.thin_cells[0]} Merge that "
            "level with another, or remove the term."
        )
    ids = trial.unit_ids
    ids = ids.map(str) if ids.inferred_type.startswith("mixed") else ids
    codes = trial.restore_order(np.repeat(np.arange(len(ids)), sample.sizes))
    y, x = trial.restore_order(sample.outcome), trial.restore_order(sample.regressors()).T
    to_user = design.basis.matrix(["controls"] + ["moderators"] * design.n_arms)
    shared = {
        "family": _FAMILIES[family](getattr(families.links, design.scale.gee_link)()),
        "cov_struct": _STRUCTURES[cov_struct](),
        "hasconst": True,
    }
    if sample.user_weight is not None:
        shared["weights"] = trial.restore_order(sample.user_weight / sample.user_weight.mean())
    # Outcomes are brought to a size near 1: a count's by an offset, which changes no estimate.
    size = 1.0 if design.scale.binary else design.basis.outcome_size
    unit = 1.0 if design.scale.is_ratio else size
    offset = None if size == unit else np.full(len(y), -np.log(size))
    # The log link always draws a DomainWarning; failures are detected by _solve instead.
    with silenced():
        # GEE's stopping rule and inverses depend on units, so it runs in orthonormal coordinates.
        scaled = GEE(y / size, x @ to_user, codes, offset=offset, **shared)
        fit = _solve(scaled, "robust" if "weights" in shared else cov_type, family == "binomial")
        if "weights" in shared and cov_type == "bias_reduced":
            fit.cov_robust_bc = _weighted_correction(fit, shared["weights"], codes)
        endog = pd.Series(y, trial.row_labels, name=design.outcome)
        groups = np.asarray(ids)[codes] if ids.is_unique else codes
        model = GEE(endog, pd.DataFrame(x, trial.row_labels, names), groups, **shared)

    to_user = to_user * unit
    params = to_user @ fit.params
    for name in ("scaletype", "ddof_scale", "scaling_factor"):
        setattr(model, name, getattr(fit.model, name))
    model.update_cached_means(params)
    covariances = {
        name: None if (cov := getattr(fit, name)) is None else to_user @ cov @ to_user.T
        for name in _COVARIANCES
    }
    if size != unit:  # under a Poisson variance the naive covariance follows the counts' size
        covariances["cov_naive"] = to_user @ fit.cov_naive @ to_user.T / size
    results = SmallSampleGEEResults(
        model,
        params,
        covariances["cov_robust"],
        fit.scale * unit**2,
        cov_type,
        attr_kwds=covariances,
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
