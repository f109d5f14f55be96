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
from numpy.typing import ArrayLike

from mrtbinary.arrays import Array
from mrtbinary.errors import ConvergenceError, DataError, collected_warnings, warn
from mrtbinary.models.base import ExcursionModel
from mrtbinary.models.emee import EMEE
from mrtbinary.preparation.columns.column import as_frame
from mrtbinary.preparation.formulas.caller_namespace import capture_environment
from mrtbinary.preparation.record.design import interaction
from mrtbinary.results.combined.effect_rows import levels_or_quartiles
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


def _adjusted(p_values: ArrayLike, adjust: str) -> Array:
    from statsmodels.stats.multitest import multipletests  # slow to import

    try:
        return multipletests(p_values, method=adjust)[1]
    except (ValueError, AttributeError):
        raise DataError(
            f"adjust={adjust!r} is not an option. Use a method of statsmodels' multipletests, such "
            "as 'holm', 'bonferroni' or 'fdr_bh'."
        ) from None


def _label(varied: dict[str, Any], held: dict[str, Any]) -> str:
    """The subgroup that an effect belongs to, as in "home (sex = f)"."""

    def shown(value: Any) -> str:
        return f"{value:.4g}" if isinstance(value, float) else str(value)

    def listed(values: dict[str, Any]) -> str:
        return ", ".join(f"{name} = {shown(value)}" for name, value in values.items())

    label = shown(*varied.values()) if len(varied) == 1 else listed(varied)
    return f"{label} ({listed(held)})" if held else label


def _effects(result: ExcursionResults, terms: list[str]) -> pd.DataFrame:
    """At each value of the terms' columns, with any other moderator at its typical one."""
    design, trial = result.analysis.design, result.analysis.rows("screen_moderators")
    recipe, spans = design.moderators.recipe, design.moderators.terms
    factors = dict.fromkeys(
        chain(*(part for term in terms for part in recipe[slice(*spans[term])]))
    )
    read = (design.moderators.factors[factor].expression.columns for factor in factors)
    columns = list(dict.fromkeys(chain(*read)))
    grid = list(
        itertools.product(*(levels_or_quartiles(trial.moderator_values[name]) for name in columns))
    )
    held = {name: x.typical for name, x in trial.moderator_values.items() if name not in columns}
    at = held | dict(zip(columns, map(list, zip(*grid, strict=True)), strict=True))
    labels = [_label(dict(zip(columns, row, strict=True)), held) for row in grid]
    if design.effect_labels:
        labels = [f"{arm}: {label}" for arm in design.effect_labels for label in labels]
    table = result.effects(at, scale="ratio" if design.scale.is_ratio else None)
    return table[_EFFECT_COLUMNS].set_axis(labels)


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
        A report with ``to_frame()``, ``effects`` and ``results``. ``plots.forest`` draws it.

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
    _adjusted([0.5], adjust)  # to refuse a wrong method before any fit
    frame, shared = as_frame(data), options.pop("moderator_formula", "~ 1")
    candidates = _candidates(moderators, frame)
    fitting = {k: options.pop(k) for k in inspect.signature(model.fit).parameters if k in options}
    options["eval_env"] = capture_environment(options.get("eval_env"))
    build: Callable[..., ExcursionModel] = partial(model.from_formula, data=frame, **options)

    results, effects = {}, {}
    tests: dict[str, dict[str, float | str]] = {}
    with collected_warnings() as warned:
        base = build(formula, moderator_formula=shared).fit(**fitting)  # its errors are everyone's
        for name, term in candidates.items():
            try:
                results[name] = result = _with_term(build, formula, shared, term).fit(**fitting)
                terms = _new_terms(result, base)
                effects[name] = _effects(result, terms)
                tests[name] = {**_test(result, terms), "rows": result.nobs}
            except (DataError, ConvergenceError) as error:
                tests[name] = {"error": str(error)}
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
        names=(design.treatment, design.outcome),
    )
