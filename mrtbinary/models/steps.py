"""The steps from data to record. One partition or many take the same ones."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from mrtbinary.estimation.sample import Sample
from mrtbinary.models.from_formula import Formulas
from mrtbinary.partitions import Partitions
from mrtbinary.preparation.checks.collinearity import orthonormalize
from mrtbinary.preparation.checks.constant_outcome import check_outcome_varies
from mrtbinary.preparation.checks.design_counts import count_design, totals, warn_of_doubtful_design
from mrtbinary.preparation.checks.identification import check_identification
from mrtbinary.preparation.checks.post_treatment import check_covariates_precede_treatment
from mrtbinary.preparation.checks.sample_size import (
    check_cluster_key,
    check_distinct_names,
    check_rows_remain,
    check_size,
)
from mrtbinary.preparation.checks.spelling import check_label_spelling
from mrtbinary.preparation.checks.thin_cells import doubt_thin_cells
from mrtbinary.preparation.checks.unequal_loss import check_equal_losses
from mrtbinary.preparation.checks.weights import check_effective_rows, check_numerator
from mrtbinary.preparation.record.design import Design, Trial
from mrtbinary.preparation.timing.clock_learning import learn_clock
from mrtbinary.preparation.trial.arms import arm_labels
from mrtbinary.preparation.trial.covariates import (
    evaluate_formulas,
    find_cells,
    plan_matrices,
    record_rows,
)
from mrtbinary.preparation.trial.distal import check_moderators_follow_time
from mrtbinary.preparation.trial.options import ModelSpec, Options
from mrtbinary.preparation.trial.recording import record_design
from mrtbinary.preparation.trial.request import Request, request_from_arrays, request_from_formulas
from mrtbinary.preparation.trial.selection import select_rows
from mrtbinary.preparation.trial.shared_draws import most_rows_per_draw


def gather(
    kind: ModelSpec,
    /,
    endog: ArrayLike | Formulas,
    exog: ArrayLike,
    exog_moderator: ArrayLike | None,
    **keywords: Any,
) -> tuple[Partitions[pd.DataFrame], Request]:
    """The data in its partitions, and what is asked of it, from arrays or from formulas."""
    options = Options(**keywords)
    options.check(kind)
    if not isinstance(endog, Formulas):
        frame, request = request_from_arrays(endog, exog, exog_moderator, options, kind)
        return Partitions(frame), request
    if exog_moderator is not None:
        raise TypeError("from_formula takes moderator_formula=, not exog_moderator=.")
    request = request_from_formulas(
        endog.formula, endog.moderator_formula, endog.frame, endog.environment, options, kind
    )
    if endog.partitions is None:
        return Partitions(endog.frame), request
    return endog.partitions(request.columns_read(endog.frame)), replace(request, partitioned=True)


def prepare(
    frames: Partitions[pd.DataFrame], request: Request
) -> tuple[Design, Partitions[Sample], Trial | None]:
    """Check the data, and build the arrays that the estimators read."""
    options, fits_controls = request.options, not request.kind.learned_controls
    if options.needs_clock:
        request = replace(request, clock=learn_clock(frames, options.groups, options.time))

    selections = frames.map(partial(select_rows, request=request))
    tallies = selections.map(partial(count_design, options=options))
    counts, arm_levels, numeric = totals(tallies)
    check_rows_remain(counts)
    arms = arm_labels(options, arm_levels)
    rows_per_draw = tallies.gather(lambda part: part.groupings, most_rows_per_draw)
    unequal = check_equal_losses(selections, request, counts, arms, rows_per_draw)
    warn_of_doubtful_design(tallies, request, counts, arms, unequal, rows_per_draw)
    check_cluster_key(options, counts)

    covariates = selections.map(
        partial(evaluate_formulas, request=request, numeric=numeric), keep=False
    )
    controls, moderators, mediators = plan_matrices(covariates, request)
    check_size(len(controls.names) + len(options.active_arms) * len(moderators.names), counts)

    samples = covariates.map(lambda part: part.sample(controls, moderators, mediators))
    basis = orthonormalize(samples, (controls.names, moderators.names), counts.weighted_rows)
    design = record_design(
        request, arms, counts, controls, moderators, mediators, basis, rows_per_draw
    )
    names = [*(controls.names if fits_controls else []), *design.effect_names]
    check_distinct_names(names)
    check_label_spelling(design)
    if design.window:
        check_effective_rows(counts, len(names))
    check_numerator(covariates, design)
    design = check_identification(
        samples, design, partial(find_cells, covariates), controls=fits_controls
    )

    check_covariates_precede_treatment(samples, design)
    check_outcome_varies(samples, design)
    doubt_thin_cells(design)
    trial = record_rows(covariates.only, samples.only, design) if frames.in_memory else None
    if trial is not None and design.mediator:
        check_moderators_follow_time(design, trial, options.time)
    return design, samples, trial
