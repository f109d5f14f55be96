"""A GEE on a model's rows, as the comparator: our solver's numbers in statsmodels' classes."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd
from statsmodels.genmod import cov_struct as structures
from statsmodels.genmod import families
from statsmodels.genmod.generalized_estimating_equations import GEE

from mrtbinary.doubts import doubt, recording
from mrtbinary.errors import ConvergenceError, DataError, check_choice, silenced
from mrtbinary.estimation.estimators.gee import (
    MOST_ITERATIONS,
    SCORE_TOLERANCE,
    Family,
    GEEEquations,
    GEEEstimate,
    estimate_gee,
)
from mrtbinary.estimation.fit import NO_VARIANCE
from mrtbinary.estimation.sample import Sample
from mrtbinary.estimation.solver import NoRoot
from mrtbinary.partitions import Partitions
from mrtbinary.preparation.checks.identification import check_identification
from mrtbinary.preparation.columns.messages import listing
from mrtbinary.preparation.record.design import Design, Trial
from mrtbinary.results.gee import SmallSampleGEEResults, SmallSampleGEEWrapper, clear_scratch

_STRUCTURES = {"independence": structures.Independence, "exchangeable": structures.Exchangeable}


def _matching_family(design: Design, family: Family | None) -> Family:
    choices = design.scale.gee_families
    if design.distal or not choices:
        effect = "an end-of-study outcome" if design.distal else f"the {design.scale.measure}"
        raise DataError(f"fit_gee has no GEE that matches {effect}. Report this model alone.")
    check_choice("family", family or choices[0], choices)
    return cast("Family", family or choices[0])


def _checked_design(design: Design, sample: Sample, cov_struct: str) -> Design:
    """The design, once the checks have passed that a GEE needs beyond the model's own."""
    if design.weights is not None and cov_struct != "independence":
        raise DataError('With weights, a GEE is valid under cov_struct="independence" only.')
    if design.counts.arm_missing.any():
        raise DataError('GEE cannot model missing outcomes. Build the model with missing="drop".')
    if design.counts.clusters <= sample.width:
        raise DataError(
            f"There are too few {design.unit}s for GEE's {sample.width} coefficients. Use fewer."
        )
    if sample.pseudo_outcomes is not None:
        # DREMEE's controls were features, and are coefficients here.
        design = check_identification(Partitions(sample), design, lambda *_: [], controls=True)
    if design.thin_cells:
        raise DataError(
            f"statsmodels' GEE cannot fit a thin control cell. {design.thin_cells[0]} Merge that "
            "level with another, or remove the term."
        )
    return design


def _doubt_moderators_without_main_effects(design: Design, sample: Sample) -> None:
    """Raise a doubt if the controls lack a moderator, whose interaction would then absorb it."""
    moderators = design.moderators
    if design.formulas and set(moderators.names) <= set(design.controls.names):
        return
    g, s = design.basis.controls.T @ sample.controls, sample.moderators
    unexplained = np.linalg.norm(s - np.linalg.lstsq(g @ g.T, g @ s.T, rcond=None)[0].T @ g, axis=1)
    sizes = np.where(np.ptp(s, axis=1), s.std(axis=1), np.abs(s[:, 0])) * np.sqrt(sample.n_rows)
    lacking = unexplained > 1e-4 * sizes
    if terms := [name for name, span in moderators.terms.items() if lacking[slice(*span)].any()]:
        doubt(
            "gee-moderator",
            f"The GEE's controls lack {listing(terms)}, from among its moderators. A GEE takes any "
            "link between such a term and the outcome for moderation of the effect.",
            "Add the terms of moderator_formula to the controls.",
            threat="bias",
            names=terms,
        )


def _statsmodels_model(design: Design, trial: Trial, family: Family, cov_struct: str) -> GEE:
    """The unfitted model, on the rows in the caller's order."""
    sample, ids = trial.sample, trial.unit_ids
    ids = ids.map(str) if ids.inferred_type.startswith("mixed") else ids
    groups = np.repeat(np.asarray(ids) if ids.is_unique else np.arange(len(ids)), sample.sizes)
    x, names = trial.restore_order(sample.regressors()).T, design.controls.names
    weights = sample.user_weight
    with silenced():  # a binomial family with the log link draws a DomainWarning
        model = GEE(
            pd.Series(trial.restore_order(sample.outcome), trial.row_labels, name=design.outcome),
            pd.DataFrame(x, trial.row_labels, [*names, *design.effect_names], copy=False),
            trial.restore_order(groups),
            family=getattr(families, family.title())(
                getattr(families.links, design.scale.gee_link)()
            ),
            cov_struct=_STRUCTURES[cov_struct](),
            weights=None if weights is None else trial.restore_order(weights / weights.mean()),
            hasconst=True,
        )
    clear_scratch(model)
    model.scaletype, model.ddof_scale, model.scaling_factor = None, sample.width, 1.0
    return model


def _solve(
    model: GEE, design: Design, sample: Sample, family: Family, cov_type: str
) -> GEEEstimate:
    """The root and its covariances, or an error with a remedy."""
    # The solver's steps and tolerance suit outcomes and linear predictors of a size near 1.
    size = 1.0 if design.scale.binary else design.basis.outcome_size
    unit = 1.0 if design.scale.is_ratio else size
    basis = design.basis
    basis = replace(basis, controls=basis.controls * unit, moderators=basis.moderators * unit)
    if sample.user_weight is not None:
        sample = replace(sample, user_weight=sample.user_weight / sample.user_weight.mean())
    # update_dep is false where no participant has two rows.
    exchangeable = model.update_dep and isinstance(model.cov_struct, structures.Exchangeable)
    with suppress(NoRoot, np.linalg.LinAlgError), np.errstate(all="ignore"):
        found = estimate_gee(
            GEEEquations(model.family.link, family, dispersion=size * unit),
            basis,
            sample,
            exchangeable=exchangeable,
            corrected=cov_type == "bias_reduced",
        )
        no_variance = design.scale.is_ratio and found.least_std_err <= NO_VARIANCE
        if np.isfinite(found.covariances[cov_type]).all() and not no_variance:
            return found
    cause, remedy = "", "Simplify the formulas."
    if family == "binomial":
        cause = ", as happens when fitted risks reach 1"
        if "poisson" in design.scale.gee_families:
            remedy = 'Pass family="poisson", which allows that.'
    raise ConvergenceError(f"The GEE did not converge{cause}. {remedy}")


def fit_gee(
    design: Design, trial: Trial, cov_struct: str, family: Family | None, cov_type: str
) -> SmallSampleGEEWrapper:
    """The results that statsmodels' GEE.fit would give, at a cost in proportion to the rows."""
    check_choice("cov_struct", cov_struct, _STRUCTURES)
    check_choice("cov_type", cov_type, ["bias_reduced", "robust"])
    family = _matching_family(design, family)
    design = _checked_design(design, trial.sample, cov_struct)
    with recording() as doubts:
        _doubt_moderators_without_main_effects(design, trial.sample)
    design = design.with_doubts(doubts)
    model = _statsmodels_model(design, trial, family, cov_struct)
    found = _solve(model, design, trial.sample, family, cov_type)

    # The rest is what GEE.fit leaves on the model and on its results.
    params, covariances = found.steps[-1].copy(), found.covariances
    model.update_cached_means(params)
    if cov_struct == "exchangeable":
        model.cov_struct.dep_params = found.correlation
    dispersion = model.estimate_scale()
    attributes = {
        "cov_robust": covariances["robust"],
        "cov_naive": covariances["naive"] * dispersion,
        "cov_robust_bc": covariances.get("bias_reduced"),
        "cov_struct": model.cov_struct,
        "fit_history": {"params": found.steps},
        "score_norm": found.score_norm,
        "converged": True,
        "maxiter": MOST_ITERATIONS,
        "ctol": SCORE_TOLERANCE,
        "params_niter": 1,
        "first_dep_update": 0,
    }
    results = SmallSampleGEEResults(
        model, params, covariances["robust"], dispersion, cov_type, attr_kwds=attributes
    )
    results.use_t = cov_type == "bias_reduced"
    results.df_resid = results.df_resid_inference = design.counts.clusters - len(params)
    results.design, results.moderator_values = design, trial.moderator_values
    return SmallSampleGEEWrapper(results)
