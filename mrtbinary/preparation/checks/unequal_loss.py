"""Do the arms lose their rows unequally?

Whether an available row is left out for a given reason is a 0/1 column, and is tested as a
covariate is in post_treatment.py. Two rules keep the blame off a sound reason:

- Its rows must differ from all the others, and also from those that are kept. Otherwise one reason
  that follows the treatment would make the rest look unequal.
- Rows that the user leaves out need not have been randomized with rand_prob: think of a run-in, or
  of a subset for one phase of the trial. So the kept rows must show the opposite imbalance, unless
  the lost ones are all treated, or are an exclusion with too many treatments.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import partial
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.partitions import Partitions, add
from mrtbinary.preparation.checks.post_treatment import FALSE_ALARMS, freedman_bound
from mrtbinary.preparation.record.design import Counts
from mrtbinary.preparation.trial.arms import received
from mrtbinary.preparation.trial.options import Options
from mrtbinary.preparation.trial.request import Request
from mrtbinary.preparation.trial.selection import Selection

# What became of a randomized row. The user's own reasons follow, in their order.
ANALYSED, NO_OUTCOME, NO_COVARIATE, FIRST_CHOSEN = range(4)
_PER_ROW_OPTIONS = ("time", "clusters", "weights", "excursion_weights")  # a gap drops the row


class Fates(NamedTuple):
    """Sums over the randomized rows, with one entry for each fate."""

    rows: Array  # (fates,)
    surprise: Array  # (fates, K) of A - p
    spread: Array  # (fates, K) of p (1 - p)
    weighted_rows: Array  # (fates, K + 1) in each arm, of 1 / p(A)


def _sums(arm: Array, p: Array) -> tuple[int, Array, Array, Array]:
    """The sums of ``Fates`` for the rows of one fate, given their arms and probabilities."""
    treated = np.bincount(arm, minlength=len(p) + 1)[1:]
    weighted_rows = np.bincount(arm, 1 / received(p, arm), len(p) + 1)
    return len(arm), treated - p.sum(axis=1), (p * (1 - p)).sum(axis=1), weighted_rows


def _fates(selection: Selection, request: Request) -> tuple[Array, ...]:
    left_out, sample, options = selection.left_out, selection.sample, request.options
    incomplete = left_out.because("missing values")
    no_outcome = incomplete & left_out.outcome_missing & (options.missing != "model")
    fates = [left_out.because("zero weight"), no_outcome, incomplete & ~no_outcome]
    fates += map(left_out.because, options.chosen_reasons)
    each = [_sums(*left_out.draws(rows)) for rows in fates]
    sample = sample.only(sample.randomized)
    each[ANALYSED] = add([each[ANALYSED], _sums(sample.arm, sample.rand_prob)])
    return tuple(map(np.array, zip(*each, strict=True)))


def _contrast(
    fates: Fates, lost: int, others: list[int], rows_per_draw: int
) -> tuple[Array, Array]:
    """Per arm, whether the lost rows have more of it than the others, and a bound on its p."""
    share = fates.rows[lost] / fates.rows[[lost, *others]].sum()
    s = (1 - share) * fates.surprise[lost] - share * fates.surprise[others].sum(axis=0)
    v = (1 - share) ** 2 * fates.spread[lost] + share**2 * fates.spread[others].sum(axis=0)
    return s > 0, freedman_bound(s, v, max(share, 1 - share), rows_per_draw)


def _at_risk(fates: Fates, lost: int) -> list[int]:
    """The fates of the rows that could be lost in this way: values are sought in chosen rows."""
    return list(range(FIRST_CHOSEN if lost < FIRST_CHOSEN else len(fates.rows)))


def _is_unequal(fates: Fates, lost: int, options: Options, rows_per_draw: int) -> bool:
    level = FALSE_ALARMS / (np.count_nonzero(fates.rows[1:]) * fates.surprise.shape[1])
    others = [fate for fate in _at_risk(fates, lost) if fate != lost]
    kept = [ANALYSED] if lost < FIRST_CHOSEN else list(range(FIRST_CHOSEN))
    too_many, against_kept = _contrast(fates, lost, kept, rows_per_draw)
    unequal = (against_kept < level) & (_contrast(fates, lost, others, rows_per_draw)[1] < level)
    if lost >= FIRST_CHOSEN:
        s, v = fates.surprise[kept].sum(axis=0), fates.spread[kept].sum(axis=0)
        confirmed = ((s < 0) == too_many) & (freedman_bound(s, v, 1, rows_per_draw) < level)
        excluded = options.chosen_reasons[lost - FIRST_CHOSEN] in options.exclusions
        all_treated = not fates.weighted_rows[lost, 0]
        unequal &= confirmed | (too_many & (excluded or all_treated))
    return bool(unequal.any())


def _covariates_with_gaps(selections: Partitions[Selection], request: Request) -> list[str]:
    """The columns besides the outcome that lack a value on some randomized row."""
    gaps = selections.reduce(attrgetter("gaps"), add)
    subjects = [subject for (_, subject), rows in gaps.items() if subject and rows]
    read = [name for expression in request.expressions for name in expression.required]
    read += filter(None, map(request.options.name, _PER_ROW_OPTIONS))
    return [x for x in dict.fromkeys(read) if any(s.endswith(f"column {x!r}") for s in subjects)]


def _cause_and_remedy(
    lost: int, selections: Partitions[Selection], request: Request
) -> tuple[str, str, list[str]]:
    """Why the rows were lost, what to do about it, and the names that the cause quotes."""
    if lost == NO_OUTCOME:
        outcome = request.outcome.name
        remedy = (
            "Impute it several times, under more than one assumption, and pool the fits."
            if request.kind.distal
            else "See how far the missing outcomes could move it, with mrt.missing_sensitivity."
        )
        return f"a missing outcome, {outcome!r}", remedy, [outcome]
    if lost == NO_COVARIATE:
        remedy = "Use only values that are recorded before the treatment, or fill in the gaps."
        names = _covariates_with_gaps(selections, request)
        columns = f", {' or '.join(map(repr, names))}" if names else ""
        return f"a missing covariate{columns}", remedy, names
    reason = request.options.chosen_reasons[lost - FIRST_CHOSEN]
    remedy = (
        "Keep them, in the arm that was drawn, even if nothing was delivered. If they were not "
        "randomized with rand_prob, mark them with availability=."
    )
    if reason in request.options.exclusions:
        return f"the exclusion {reason!r}", remedy, [reason]
    return "the choice of subset", remedy, []


def check_equal_losses(
    selections: Partitions[Selection],
    request: Request,
    counts: Counts,
    arms: tuple[Hashable, ...],
    rows_per_draw: int,
) -> list[str]:
    """Doubt each reason for which the arms lose rows unequally. Returns those the user chose."""
    options, treatment = request.options, request.options.treatment_name
    if counts.left_out.keys().isdisjoint(["missing values", *options.chosen_reasons]):
        return []
    fates = Fates(*selections.reduce(partial(_fates, request=request), add))
    tested = np.flatnonzero(fates.rows[1:]) + 1
    unequal = [lost for lost in tested.tolist() if _is_unequal(fates, lost, options, rows_per_draw)]
    for lost in unequal:
        totals = fates.weighted_rows[_at_risk(fates, lost)].sum(axis=0)
        shares = fates.weighted_rows[lost] / np.maximum(totals, 1)
        each = [f"{x:.1%} where {treatment} = {arm}" for x, arm in zip(shares, arms, strict=True)]
        cause, remedy, names = _cause_and_remedy(lost, selections, request)
        doubt(
            "unequal-loss",
            f"The arms lose available decision points unequally to {cause}: "
            f"{', '.join(each[:-1])} and {each[-1]}.",
            f"Leaving out rows for a reason that follows the treatment can bias the effect. "
            f"{remedy}",
            threat="bias",
            names=[*names, treatment],
        )
    return [options.chosen_reasons[lost - FIRST_CHOSEN] for lost in unequal if lost >= FIRST_CHOSEN]
