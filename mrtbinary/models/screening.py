"""Fitting one model for each candidate moderator."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.errors import ConvergenceError, DataError, collected_warnings, warn
from mrtbinary.models.base import ExcursionModel
from mrtbinary.models.emee import EMEE
from mrtbinary.preparation.columns.column import as_frame
from mrtbinary.preparation.columns.dtypes import python_label
from mrtbinary.preparation.formulas.caller_namespace import capture_environment
from mrtbinary.preparation.record.design import interaction
from mrtbinary.preparation.record.moderator_values import ModeratorValues
from mrtbinary.reporting.cells import shown_values
from mrtbinary.results.combined.effect_block import Block, block_of
from mrtbinary.results.combined.effect_rows import records_of
from mrtbinary.results.combined.multiplicity import adjusted
from mrtbinary.results.combined.row_choice import Rows, choose_rows
from mrtbinary.results.combined.screening import Screening
from mrtbinary.results.results import ExcursionResults
from mrtbinary.type_hints import Data

_EFFECT_COLUMNS = ["estimate", "std_err", "ci_lower", "ci_upper"]


def _candidates(moderators: Iterable[str], frame: pd.DataFrame) -> dict[str, str]:
    """Each candidate, and the term that a formula takes for it."""
    listed = [moderators] if isinstance(moderators, str) else moderators
    names = list(listed) if isinstance(listed, Iterable) else []
    if (
        not names
        or not all(isinstance(name, str) for name in names)
        or len(set(names)) < len(names)
    ):
        raise DataError(
            'moderators must list distinct columns or terms, such as ["day", "C(site)"].'
        )
    return {
        name: f"Q({name!r})"
        if name in frame.columns and not name.isidentifier()
        else name.strip().removeprefix("~")
        for name in names
    }


def _labels(rows: pd.DataFrame, held: list[str]) -> list[str]:
    """The subgroup that each effect belongs to, as in "home (sex = f)"."""
    varied = [name for name in rows if name not in held]

    def label(row: dict[str, str]) -> str:
        own, others = (", ".join(f"{x} = {row[x]}" for x in names) for names in (varied, held))
        own = row[varied[0]] if len(varied) == 1 else own
        return f"{own} ({others})" if held else own

    return list(map(label, shown_values(rows.to_dict("records"))))


def _typical(known: ModeratorValues) -> Any:
    """The value to hold a moderator at: its mean, or the commonest of levels or of two values."""
    if known.categorical or pd.Series(known.rows).nunique() > 2:
        return known.typical
    return python_label(pd.Series(known.rows).mode()[0])


def _rows(result: ExcursionResults, columns: list[str]) -> tuple[Rows, list[str]]:
    """The rows for these columns' terms, and the other moderators that are held at one value.

    None is held if that would lose a level of the terms, or is ruled out at some value of theirs.
    """
    records = records_of(result)
    held = {name: _typical(x) for name, x in records[0].known.items() if name not in columns}
    every = choose_rows(records, {})
    with suppress(DataError):
        if held and (rows := choose_rows(records, held)).checked:
            varied = [name for name in rows.at[0] if name not in held]
            if len(rows.at) == len(pd.DataFrame(every.at, columns=varied).drop_duplicates()):
                return rows, list(held)
    return every, []


def _block(name: str, result: ExcursionResults, terms: list[str]) -> tuple[Block, list[str]]:
    """A candidate's numbers and each row's label: arm by arm, and sorted by the terms' columns."""
    design, matrix = result.analysis.design, result.analysis.design.moderators
    factors = chain(*(part for term in terms for part in matrix.recipe[slice(*matrix.terms[term])]))
    columns = list(dict.fromkeys(c for x in factors for c in matrix.factors[x].expression.columns))
    rows, held = _rows(result, columns)
    at = pd.DataFrame(rows.at)
    if set(at) == {*columns, *held} and not rows.as_observed:
        at = at[columns + held].sort_values(columns, key=lambda x: pd.Series(pd.factorize(x)[0]))
    labels, order = _labels(at, held), at.index
    rows = replace(
        rows, at=[rows.at[j] for j in order], terms=rows.terms[order], subgroup=rows.subgroup[order]
    )
    if design.effect_labels:
        labels = [f"{arm}: {label}" for arm in design.effect_labels for label in labels]
    return block_of(name, result, design, rows, None, 0.05, method={}, interactions=False), labels


def _test(result: ExcursionResults, terms: list[str]) -> dict[str, float]:
    design = result.analysis.design
    places = design.term_places(with_controls=bool(result.analysis.control_names))
    tested = [j for term in terms for j in places[interaction(design.treatment, term)]]
    test = result.wald_test(np.eye(len(result.params))[tested])
    df = test.df_num if result.use_t else test.df_denom
    return {"statistic": float(test.statistic), "df": df, "p_value": float(test.pvalue)}


def _with_term(
    build: Callable[..., ExcursionModel], formula: str, shared: str, term: str
) -> ExcursionModel:
    moderators = f"{shared} + ({term})"
    with suppress(DataError):  # as when the controls hold it in another form already
        return build(f"{formula} + ({term})", moderator_formula=moderators)
    return build(formula, moderator_formula=moderators)


def _new_terms(result: ExcursionResults, base: ExcursionResults) -> list[str]:
    known = base.analysis.design.moderators.terms
    terms = [term for term in result.analysis.design.moderators.terms if term not in known]
    if not terms:
        raise DataError("It adds no term to moderator_formula. Take it out of one of the two.")
    return terms


def screen_moderators(
    formula: str,
    data: Data,
    moderators: Iterable[str],
    *,
    model: type[ExcursionModel] = EMEE,
    adjust: str = "holm",
    **options: Any,
) -> Screening:
    """Test candidate moderators one at a time, and adjust for their number.

    Parameters
    ----------
    formula, data
        As for ``from_formula``.
    moderators : list of str
        Columns or terms, such as ``"place"`` or ``"bs(day, df=4)"``. Each has a fit of its own, and
        joins its controls unless they overlap. One that cannot be fitted is reported in its row.
    model : type
        A model's class, such as ``EMEE`` or ``WCLS``.
    adjust : str
        A method of statsmodels' ``multipletests``.
    **options
        The keywords of ``from_formula`` and of ``fit``. A ``moderator_formula`` stays in every fit;
        effects are then shown at its columns' means or commonest levels, which the labels give.

    Returns
    -------
    Screening
        A report with ``to_frame()``, ``effects`` and ``results``. It prints each category's
        levels with their counts and risks. ``plots.forest`` draws it.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> screening = mrt.screen_moderators("logged ~ day", data, ["gender", "day"], **trial)
    >>> screening.to_frame().p_adjusted.round(2).to_dict()
    {'gender': 0.19, 'day': 0.52}
    """
    if not (isinstance(model, type) and issubclass(model, ExcursionModel)):
        raise DataError(f"model={model!r} is not an option. Use a class such as EMEE or WCLS.")
    adjusted([], adjust)  # to refuse a wrong method before any fit
    frame, shared = as_frame(data), options.pop("moderator_formula", "~ 1")
    candidates = _candidates(moderators, frame)
    fitting = {k: options.pop(k) for k in inspect.signature(model.fit).parameters if k in options}
    options["eval_env"] = capture_environment(options.get("eval_env"))
    build: Callable[..., ExcursionModel] = partial(model.from_formula, data=frame, **options)

    results, effects, blocks = {}, {}, []
    tests: dict[str, dict[str, float | str]] = {}
    with collected_warnings() as warned:
        base = build(formula, moderator_formula=shared).fit(**fitting)  # its errors are everyone's
        for name, term in candidates.items():
            try:
                results[name] = result = _with_term(build, formula, shared, term).fit(**fitting)
                terms = _new_terms(result, base)
                block, labels = _block(name, result, terms)
                effects[name] = block.numbers[_EFFECT_COLUMNS].set_axis(labels)
                blocks.append(vars(block))
                tests[name] = {**_test(result, terms), "rows": result.nobs}
            except (DataError, ConvergenceError) as error:
                tests[name] = {"error": str(error)}
    for message in dict.fromkeys(warned):
        warn(message)

    columns = ["statistic", "df", "p_value", "p_adjusted", "rows", "error"]
    table = pd.DataFrame(list(tests.values()), pd.Index(tests, name="moderator"), columns)
    table["p_adjusted"] = adjusted(table.p_value, adjust)
    design, nothing = base.analysis.design, pd.DataFrame(columns=_EFFECT_COLUMNS, dtype=float)
    return Screening(
        title=f"Moderators of the effect of {design.treatment} on {design.outcome}",
        results=results,
        tests=table,
        effects=pd.concat(effects or {"": nothing}, names=["moderator", "at"]),
        scale=design.scale,
        adjust=adjust,
        names=(design.treatment, design.outcome),
        blocks=blocks,
    )
