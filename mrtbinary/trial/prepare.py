"""From a request and its data to a checked design. One partition or many take the same steps."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.errors import DataError, warn
from mrtbinary.estimation.sample import Array, Parts, Sample, add
from mrtbinary.trial import cells, doubts, factors
from mrtbinary.trial.assignment import arm_labels
from mrtbinary.trial.columns import is_number, ranked, tidy
from mrtbinary.trial.factors import MAX_COEFFICIENTS, Seen, too_many
from mrtbinary.trial.findings import counted, merge_findings
from mrtbinary.trial.identification import identify, orthonormalize
from mrtbinary.trial.matrix import Matrix, plan
from mrtbinary.trial.record import Counts, Design, Span, Trial, effect_names
from mrtbinary.trial.request import Options, Request
from mrtbinary.trial.selection import Selection, Survey, select


@dataclass(frozen=True)
class Evaluated:
    """A partition's rows with each expression of the formulas evaluated."""

    selection: Selection
    seen: dict[str, Seen]
    values: dict[str, Array]


def _merge_surveys(surveys: list[Survey]) -> Survey:
    totals = {f.name: [getattr(s.counts, f.name) for s in surveys] for f in fields(Counts)}
    left_out = add([Counter(reasons) for reasons in totals.pop("left_out")])
    numerals: dict[str, set[str]] = {}
    for survey in surveys:
        for name, kinds in survey.numerals.items():
            numerals[name] = numerals.get(name, set()) | kinds
    return Survey(
        Counts(left_out=dict(+left_out), **{name: add(items) for name, items in totals.items()}),
        add([survey.levels for survey in surveys]),
        add([survey.calibration for survey in surveys]),
        merge_findings(finding for survey in surveys for finding in survey.findings),
        numerals,
    )


def _evaluate(selection: Selection, request: Request, numeric: list[str]) -> Any:
    if not len(selection.ids):
        return None  # a partition with nothing to analyse drops out
    converted = {name: pd.to_numeric(selection.covariates[name]) for name in numeric}
    selection = replace(selection, covariates=selection.covariates | converted)
    seen, values = {}, {}
    for expression, role in request.expressions.items():
        seen[expression.name], values[expression.name] = factors.learn(
            expression, selection.covariates, request.outside, role, selection.locator
        )
    return Evaluated(selection, seen, values)


def _agree(partitions: list[dict[str, Seen]]) -> dict[str, Seen]:
    return {name: factors.agree([seen[name] for seen in partitions]) for name in partitions[0]}


def _coded(part: Evaluated, matrix: Matrix) -> dict[str, Array]:
    """The matrix's factors, with codes into the agreed levels."""
    values = dict(part.values)
    for name, factor in matrix.factors.items():
        if factor.levels is not None:
            own = part.seen[name].factor.levels
            values[name] = factors.recode(
                values[name], own, factor.levels, name, part.selection.locator
            )
    return values


def _sample(part: Evaluated, matrices: tuple[Matrix, Matrix]) -> Sample:
    selection = part.selection
    n_rows = len(selection.locator.codes)
    g, s = (m.build(_coded(part, m), n_rows, selection.order) for m in matrices)
    return Sample(controls=g, moderators=s, **selection.arrays)  # type: ignore[arg-type]


def _name_cell(parts: Parts[Evaluated], design: Design, kind: str, directions: Array) -> str | None:
    matrix = getattr(design, kind)

    def tally(part: Evaluated) -> Any:
        n_rows = len(part.selection.locator.codes)
        return cells.tally(matrix, _coded(part, matrix), n_rows, directions)

    return cells.name(*parts.reduce(tally, add))


def _check_size(names: list[str], n_columns: int, counts: Counts) -> None:
    if n_columns > MAX_COEFFICIENTS:
        raise too_many(f"the controls and the effects come to {n_columns:,}")
    if counts.participants <= len(names):
        raise DataError(
            f"There are too few participants: {counts.participants:,} with an analysed row, for "
            f"{counted(len(names), 'coefficient(s)')}. Inference needs more participants than "
            "coefficients; use fewer terms, and check groups=."
        )
    for name, count in Counter(names).items():
        if count > 1:
            raise DataError(f"Two coefficients would be named {name!r}. Rename a column.")
    if not counts.weight_squares:
        raise DataError(
            f"None of the {counts.rows:,} analysed rows has a nonzero window weight. Shorten "
            "delta, or take an excursion_policy nearer to rand_prob."
        )


def _window_in_words(options: Options) -> str | None:
    if options.excursion_weights is not None:
        return "weights supplied" + f" for {options.delta} decision points" * (options.delta > 1)
    if not options.computes_windows:
        return None
    policy = options.excursion_policy
    if np.ndim(policy) or isinstance(policy, str):
        after = f"treatment by {options.name('excursion_policy') or 'the given policy'}"
    else:
        after = f"treatment with probability {float(policy):g}" if policy else "no treatment"
    kind = ", per-decision weights" * (options.event is not None)
    return f"{options.delta} decision points, {after} after the first{kind}"


def _numerator_sources(options: Options, n_arms: int) -> tuple[float | str | None, ...]:
    given = 1 / (n_arms + 1) if options.numerator_prob is None else options.numerator_prob
    each = (
        [given[arm] for arm in options.rand_prob]
        if isinstance(given, Mapping)
        else [given] * n_arms
    )
    return tuple(x if isinstance(x, str) else None if np.ndim(x) else float(x) for x in each)


def _warn_about_rows(selections: Parts[Selection], survey: Survey, options: Options) -> None:
    arms = arm_labels(options, survey.levels)
    subject = f"groups: column {options.name('groups') or 'groups'!r}"

    def text_ids(selection: Selection) -> list[Any]:
        return [] if selection.ids.dtype.kind in "biuf" else selection.ids.tolist()

    messages = [
        *map(str, survey.findings),
        doubts.calibration(survey.calibration, arms, options.name("rand_prob")),
        selections.reduce(text_ids, lambda lists: doubts.lookalikes(chain(*lists), subject)),
        doubts.lookalikes(arms, "treatment"),
    ]
    for message in filter(None, messages):
        warn(message)


def _warn_about_terms(parts: Parts[Evaluated], design: Design, options: Options, k: int) -> None:
    moderators, counts = design.moderators, design.counts
    messages = [
        doubts.lookalikes(factor.levels, f"The term {name!r}")
        for name, factor in (design.controls.factors | moderators.factors).items()
        if factor.levels
    ]
    messages.append(doubts.few_windows(counts.weighted_rows, counts.effective_rows, counts.rows, k))

    def numerator_cells(part: Evaluated) -> pd.DataFrame:
        selection = part.selection
        assert selection.times is not None
        s = moderators.build(_coded(part, moderators), len(selection.times), selection.order)
        return doubts.numerator_cells(s, selection.times, selection.arrays["numerator_prob"])

    if not all(isinstance(source, float) for source in design.numerator):
        table = parts.reduce(numerator_cells, lambda t: doubts.merge_numerator_cells(t).iloc[:1])
        messages.append(doubts.varying_numerator(table, options.time is not None))
    for message in filter(None, messages):
        warn(message)


def prepare(
    frames: Parts[pd.DataFrame], request: Request, partitioned: bool = False
) -> tuple[Design, Parts[Sample], Parts[Evaluated]]:
    """Check the data, and build the arrays that the estimators read."""
    options = request.options
    selections = frames.map(partial(select, request=request))
    survey = selections.reduce(lambda selection: selection.survey, _merge_surveys)
    counts = survey.counts
    if not counts.rows:
        reasons = ", ".join(f"{n:,} {reason}" for reason, n in counts.left_out.items())
        raise DataError(
            f"There are no rows to analyse ({reasons or 'the data is empty'}). Check the data, "
            "availability= and subset=."
        )
    _warn_about_rows(selections, survey, options)
    arms = arm_labels(options, survey.levels)

    # A column is text, yet all numbers where it matters, when only rows left out hold junk.
    numeric = [name for name, kinds in survey.numerals.items() if kinds == {"junk"}]
    parts: Parts[Evaluated] = selections.map(partial(_evaluate, request=request, numeric=numeric))
    seen = parts.reduce(lambda part: part.seen, _agree)
    for name, found in seen.items() if partitioned else ():
        if found.factor.transforms or not found.factor.rowwise:
            raise DataError(
                f"The term {name!r} learns from all rows, and partitions would each learn "
                "something else. Compute it as a column first, or write it with fixed numbers."
            )
    controls = plan(request.controls, seen, "formula")
    moderators = plan(request.moderators, seen, "moderator_formula")
    treatment = options.name("treatment") or "treatment"
    effects = effect_names(treatment, arms if options.several_arms else None, moderators)
    names = effects if options.learned_controls else [*controls.names, *effects]
    _check_size(names, len(controls.names) + len(effects), counts)

    samples = parts.map(partial(_sample, matrices=(controls, moderators)))
    design = Design(
        outcome=request.outcome.name,
        treatment=treatment,
        groups=options.name("groups"),
        time=None if options.time is None else options.name("time") or "Decision point",
        arms=arms,
        named_arms=options.several_arms,
        formulas=request.formulas,
        controls=controls,
        moderators=moderators,
        outside=request.outside,
        basis=orthonormalize(samples, (controls.names, moderators.names), counts.weighted_rows),
        counts=counts,
        numerator=_numerator_sources(options, len(arms) - 1),
        window=_window_in_words(options),
    )
    _warn_about_terms(parts, design, options, len(names))
    name_cell = partial(_name_cell, parts, design)
    identify(samples, design, name_cell, controls=not options.learned_controls)
    return design, samples, parts


def _span(name: str, values: pd.Series, moderators: Matrix) -> Span:
    """A column is categorical if it is text, a flag, or read only through C(column)."""
    readers = [f for f in moderators.factors.values() if name in f.expression.columns]
    if is_number(values):
        numbers = values.to_numpy()
        numbers = numbers[~np.isnan(numbers)] if values.hasnans else numbers
        low, high = (numbers.min(), numbers.max()) if len(numbers) else (np.nan, np.nan)
        flag = low == 0 and high == 1 and ((numbers == 0) | (numbers == 1)).all()
        if not flag and not moderators.reads_as_labels(name):
            return Span(
                (tidy(low), tidy(high)), False, float(numbers.mean()) if len(numbers) else low
            )
    elif values.dtype.kind in "mM":
        return Span((values.min(), values.max()), False, values.mean())
    codes, labels = ranked(values)
    levels = [tidy(label) for label in labels]
    typical = levels[np.bincount(codes + 1)[1:].argmax()] if levels else None
    declared = [f.levels for f in readers if f.levels and set(f.levels) == set(levels)]
    return Span(declared[0] if declared else tuple(levels), True, typical)


def prepare_in_memory(frame: pd.DataFrame, request: Request) -> tuple[Design, Trial]:
    design, samples, parts = prepare(Parts(frame), request)
    selection, moderators = parts.only.selection, design.moderators
    return design, Trial(
        sample=samples.only,
        order=selection.order,
        row_labels=selection.locator.index,
        ids=selection.ids,
        times=None if design.time is None else selection.times,
        unavailable_times=selection.unavailable_times,
        spans={n: _span(n, selection.covariates[n], moderators) for n in moderators.columns},
    )
