"""Fitting one model for each candidate moderator."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.columns.column import as_frame, column_named
from mrtbinary.columns.dtypes import as_plain_dtype, python_label
from mrtbinary.errors import ConvergenceError, DataError, collected_warnings, warn
from mrtbinary.formulas.caller import capture_environment
from mrtbinary.models.base import ExcursionModel
from mrtbinary.models.emee import EMEE
from mrtbinary.results.results import ExcursionResults
from mrtbinary.results.screening import Screening
from mrtbinary.trial.record import Trial, interaction

_EFFECT_COLUMNS = ["estimate", "std_err", "ci_lower", "ci_upper"]


def _candidates(moderators: Any, frame: pd.DataFrame) -> dict[str, str]:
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


def _adjusted(p_values: Any, adjust: Any) -> Array:
    from statsmodels.stats.multitest import multipletests  # slow to import

    try:
        return multipletests(p_values, method=adjust)[1]
    except (ValueError, AttributeError):
        raise DataError(
            f"adjust={adjust!r} is not an option. Use a method of statsmodels' multipletests, such "
            "as 'holm', 'bonferroni' or 'fdr_bh'."
        ) from None


def _values_shown(name: str, trial: Trial, frame: pd.DataFrame) -> list[Any]:
    """Each level; or the quartiles on the analysed rows."""
    described = trial.moderator_values[name]
    if described.categorical:
        return list(described.values)
    if trial.left_out is None or name not in {*frame.columns, *frame.index.names}:
        return [described.typical]  # an array of the caller's
    analysed = np.delete(np.arange(len(frame)), trial.left_out.places)
    values = as_plain_dtype(column_named(frame, name, "moderators").iloc[analysed])
    values = pd.to_numeric(values) if values.dtype.kind == "O" else values
    quartiles = values.quantile([0.25, 0.5, 0.75]).unique()
    return list(map(python_label, quartiles if len(quartiles) > 1 else described.values))


def _effects(result: ExcursionResults, terms: list[str], frame: pd.DataFrame) -> pd.DataFrame:
    """At each value of the terms' columns, with any other moderator at its typical one."""
    design, trial = result.analysis.design, result.analysis.rows("screen_moderators")
    recipe = design.moderators.recipe
    factors = dict.fromkeys(f for term in terms for f in recipe[design.moderators.terms[term][0]])
    read = (design.moderators.factors[factor].expression.columns for factor in factors)
    columns = list(dict.fromkeys(chain(*read)))
    grid = list(itertools.product(*(_values_shown(name, trial, frame) for name in columns)))
    at: dict[str, Any] = {name: values.typical for name, values in trial.moderator_values.items()}
    at |= dict(zip(columns, map(list, zip(*grid, strict=True)), strict=True))
    labels = [
        ", ".join(f"{x:.4g}" if isinstance(x, float) else str(x) for x in row) for row in grid
    ]
    if design.effect_labels:
        labels = [f"{arm}: {label}" for arm in design.effect_labels for label in labels]
    return result.effects(at, scale=design.scale.natural)[_EFFECT_COLUMNS].set_axis(labels)


def _test(result: ExcursionResults, terms: list[str]) -> dict[str, float]:
    design = result.analysis.design
    places = design.term_places(with_controls=bool(result.analysis.control_names))
    tested = [j for term in terms for j in places[interaction(design.treatment, term)]]
    test = result.wald_test(np.eye(len(result.params))[tested])
    df = test.df_num if result.use_t else test.df_denom
    return {"statistic": float(test.statistic), "df": df, "p_value": float(test.pvalue)}


def _with_term(build: Callable[..., Any], formula: str, shared: str, term: str) -> Any:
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
    data: Any,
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
        ``EMEE``, ``ECE``, ``DREMEE`` or ``WCLS``.
    adjust : str
        A method of statsmodels' ``multipletests``.
    **options
        The keywords of ``from_formula`` and of ``fit``. A ``moderator_formula`` stays in every fit.

    Returns
    -------
    Screening
        A report with ``to_frame()``, ``effects`` and ``results``. ``plots.forest`` draws it.
    """
    if not (isinstance(model, type) and issubclass(model, ExcursionModel)):
        raise DataError(f"model={model!r} is not an option. Use EMEE, ECE, DREMEE or WCLS.")
    _adjusted([0.5], adjust)  # to refuse a wrong method before any fit
    frame, shared = as_frame(data), options.pop("moderator_formula", "~ 1")
    candidates = _candidates(moderators, frame)
    fitting = {k: options.pop(k) for k in inspect.signature(model.fit).parameters if k in options}
    options["eval_env"] = capture_environment(options.get("eval_env"))
    build = partial(model.from_formula, data=frame, **options)

    results, tests, effects = {}, {}, {}
    with collected_warnings() as warned:
        base = build(formula, moderator_formula=shared).fit(**fitting)  # its errors are everyone's
        for name, term in candidates.items():
            try:
                results[name] = result = _with_term(build, formula, shared, term).fit(**fitting)
                terms = _new_terms(result, base)
                effects[name] = _effects(result, terms, frame)
                tests[name] = {**_test(result, terms), "rows": result.nobs}
            except (DataError, ConvergenceError) as error:
                tests[name] = {"error": str(error)}  # type: ignore[dict-item]
    for message in dict.fromkeys(warned):
        warn(message)

    columns = ["statistic", "df", "p_value", "p_adjusted", "rows", "error"]
    table = pd.DataFrame(list(tests.values()), pd.Index(tests, name="moderator"), columns)
    if (tested := table.p_value.notna()).any():
        table.loc[tested, "p_adjusted"] = _adjusted(table.p_value[tested], adjust)
    design, nothing = base.analysis.design, pd.DataFrame(columns=_EFFECT_COLUMNS, dtype=float)
    return Screening(
        title=f"Moderators of the effect of {design.treatment} on {design.outcome}",
        results=results,
        tests=table,
        effects=pd.concat(effects or {"": nothing}, names=["moderator", "at"]),
        scale=design.scale,
        adjust=adjust,
    )
