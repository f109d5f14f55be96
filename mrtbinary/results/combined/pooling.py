"""Rubin's rules over fits to multiply imputed data."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.doubts import Doubt, doubt, merged, recording
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.messages import listing
from mrtbinary.preparation.record.analysis import Analysis
from mrtbinary.reporting.tables import Report
from mrtbinary.results.combined.moderator_coding import changed_variables, learned_the_same, same
from mrtbinary.results.effect_curves import EffectCurves
from mrtbinary.results.effective_size import doubt_of_few
from mrtbinary.results.inference.rubins_rules import PooledUncertainty, rubins_rules
from mrtbinary.results.refusals import OF_POOLED_RESULTS, refusing
from mrtbinary.results.results import ExcursionResults
from mrtbinary.results.risks import RISK_COLUMNS, RiskReports
from mrtbinary.results.storage import saving
from mrtbinary.results.subgroups import members
from mrtbinary.results.summaries.summary import summarize
from mrtbinary.type_hints import PerRow

_REFIT = "Fit the same model to each data set."


@refusing(OF_POOLED_RESULTS)
class PooledResults(EffectCurves, RiskReports):
    """Pooled estimates, with Barnard-Rubin degrees of freedom for each quantity.

    Attributes
    ----------
    params : Series
        The mean of the fits' coefficients.
    nobs, n_groups : int
        The rows and the participants in each fit.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> gaps = data.day % 10 == 0  # filled at random here, in place of a real imputation
    >>> draws = [data.logged.sample(frac=1, random_state=i).to_numpy() for i in range(5)]
    >>> filled = [data.assign(logged=data.logged.mask(gaps, draw)) for draw in draws]
    >>> fits = [mrt.EMEE.from_formula("logged ~ day", one, **trial).fit() for one in filled]
    >>> mrt.pool(fits).fraction_missing.round(1).to_dict()
    {'Intercept': 0.2, 'day': 0.1, 'reminder': 0.2}
    """

    use_t = True

    def __init__(self, fits: list[ExcursionResults], doubts: tuple[Doubt, ...] = ()) -> None:
        first, self._fits, self._own_doubts = fits[0], fits, doubts
        self.analysis, self.nobs, self.n_groups = first.analysis, first.nobs, first.n_groups
        self.model = first.model  # statsmodels' summary_col reads its names
        self.params = pd.Series(np.mean([fit.params for fit in fits], axis=0), first.params.index)

    @cached_property
    def uncertainty(self) -> PooledUncertainty:
        return PooledUncertainty([fit.uncertainty for fit in self._fits])

    @property
    def fraction_missing(self) -> pd.Series:
        """Each coefficient's fraction of missing information, which R's mice calls ``fmi``."""
        unit = np.eye(len(self.params))
        return pd.Series(self.uncertainty.fraction_missing(unit), self.params.index)

    def _doubts_found(self) -> tuple[Doubt, ...]:
        known = [x for fit in self._fits for x in fit._effective_participants()]  # noqa: SLF001
        each = (fit.analysis.design.doubts for fit in self._fits)
        return merged([*each, self._own_doubts, doubt_of_few(self._design, known)])

    def _codes_accepted(self) -> tuple[str, ...]:
        """The doubts' codes accepted in some fit, unless another fit has that doubt unaccepted."""
        accepted = dict.fromkeys(x for fit in self._fits for x in fit.analysis.design.accepted)
        standing = {found.code for fit in self._fits for found in fit.doubts}
        return tuple(code for code in accepted if code not in standing)

    def _accepting(self, codes: tuple[str, ...]) -> PooledResults:
        return PooledResults([fit.accept(*codes) for fit in self._fits], self._own_doubts)

    def _analyses(self) -> list[Analysis]:
        return [fit.analysis for fit in self._fits]

    def _refit(self, analyses: list[Analysis]) -> PooledResults:
        pairs = zip(self._fits, analyses, strict=True)
        return PooledResults([fit._refit([analysis]) for fit, analysis in pairs])  # noqa: SLF001

    def _outcome_sd(self) -> float:
        return float(np.mean([fit._outcome_sd() for fit in self._fits]))  # noqa: SLF001

    def _risk_rows(self, by: PerRow | None) -> pd.DataFrame:
        tables = [fit._risk_rows(by) for fit in self._fits]  # noqa: SLF001
        if not all(table.index.equals(tables[0].index) for table in tables):
            raise DataError(
                "by takes different values in different imputations. Use a column that was not "
                "imputed, or one whose every level occurs in each data set."
            )
        if by is not None and not isinstance(by, str):
            first, *others = (
                members(by, self._design, fit.analysis.rows("")) for fit in self._fits
            )
            if not all(np.array_equal(first, other) for other in others):
                raise DataError(
                    "by puts a row in different subgroups in different imputations, whose rows "
                    "differ in index or order. Give them one index, and pass by as a Series."
                )
        pooled = rubins_rules([table[RISK_COLUMNS].to_numpy().T for table in tables])
        return pd.DataFrame(np.transpose(pooled), tables[0].index, RISK_COLUMNS)

    def _label(self) -> str:
        return f"{super()._label()}, {len(self._fits)} pooled"

    def summary(self, alpha: float = 0.05) -> Report:
        """The pooled effects on both scales, and the working model.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> gaps = data.day % 10 == 0  # filled at random here, in place of a real imputation
        >>> draws = [data.logged.sample(frac=1, random_state=i).to_numpy() for i in range(5)]
        >>> filled = [data.assign(logged=data.logged.mask(gaps, draw)) for draw in draws]
        >>> fits = [mrt.EMEE.from_formula("logged ~ day", one, **trial).fit() for one in filled]
        >>> print(mrt.pool(fits).summary().as_text().splitlines()[0])
        Pooled EMEE: causal excursion effect of reminder on logged
        """
        first = self._fits[0]
        df = ", ".join(f"{value:,.1f}" for value in self.df[self._design.effect_names])
        facts = [
            ("Imputations", f"{len(self._fits)}, pooled by Rubin's rules"),
            ("Covariance", first.cov_kwds["description"]),
            ("Inference", f"t with Barnard-Rubin df; for the effects, {df}"),
        ]
        return summarize(
            self.analysis.design,
            self._coefficients(alpha),
            title=f"Pooled {self.analysis.title()}",
            facts=self.analysis.estimator.facts + facts,
            notes=self._summary_notes() + self.analysis.estimator.notes,
            statistic="t",
            alpha=alpha,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.reduce("pooled", fits=self._fits, doubts=self._own_doubts)


saving.builds("pooled")(PooledResults)


def _check_rows(first: ExcursionResults, fit: ExcursionResults, start: str) -> None:
    """Refuse fits to different rows, and doubt different treatments. Imputing changes neither."""
    one, other = first.analysis.design.counts, fit.analysis.design.counts

    def differ(a: int | None, b: int | None) -> bool:
        return None not in (a, b) and a != b

    timed = first.analysis.design.time and fit.analysis.design.time
    if (
        one.rows != other.rows
        or differ(one.participants_fingerprint, other.participants_fingerprint)
        or (timed and differ(one.times_fingerprint, other.times_fingerprint))
    ):
        raise DataError(
            f"{start} rows ({one.rows:,} and {other.rows:,}, by participant and time). Rubin's "
            "rules are for imputations of the same rows: use one subset and one availability, and "
            "impute every missing value."
        )
    if differ(one.arms_fingerprint, other.arms_fingerprint):
        doubt(
            "pooled-data",
            f"{start} treatments. Unless those were imputed too, the fits are to different rows, "
            "and must not be pooled.",
            "Pool only imputations of one data set.",
            threat="bias",
            names=[first.analysis.design.treatment],
        )


def _check_weights(first: ExcursionResults, fit: ExcursionResults, start: str) -> None:
    """Refuse or doubt fits whose weights come from different columns.

    Two columns may be one weight: if they agree, or if each imputation has its own.
    """
    designs = first.analysis.design, fit.analysis.design
    one, other = (x.analysis.trial and vars(x.analysis.trial.sample) for x in (first, fit))
    columns: dict[str, list[Any]] = {  # by the field of a sample that holds their values
        "user_weight": [design.weights for design in designs],
        "window_weight": [design.window and design.window.column for design in designs],
    }
    # These follow the weights. MCEE keeps no mediators, so only its pseudo-outcomes show a change.
    derived = ["treatment_weight", "fitted", "pseudo_slopes"]
    derived += [] if designs[0].mediator else ["pseudo_outcomes"]
    for field, (name, other_name) in columns.items():
        if not name or not other_name or name == other_name:
            continue
        finding = f"{start} weights, which are {name!r} and {other_name!r}."
        if one and other:
            if same(*(x[field] / x[field].sum() for x in (one, other))):
                continue
            if all(same(one[x], other[x]) for x in one if x not in (field, *derived)):
                raise DataError(f"{finding} Nothing else does, so they are two models. {_REFIT}")
        doubt(
            "pooled-data",
            f"{finding} The pooled result may mix two analyses.",
            "Unless each imputation has its own column of one weight, do not pool them.",
            threat="bias",
            names=[name, other_name],
        )


def _must_match(fit: ExcursionResults) -> dict[str, object]:
    design = fit.analysis.design
    decided_by_data = dict.fromkeys(["rescaled_weights", "constant_responses"])
    settings = fit.analysis.estimator.settings | decided_by_data
    return {
        "missing_shift": settings.get("missing_shift"),
        "estimator or its settings": (type(fit.model), settings),
        "outcome": design.outcome,
        "reference arm": design.arms[0],
        "window": design.window,
        "number of participants": fit.n_groups,
        "outcome type": (design.scale.outcome == "count", type(design.scale)),
        "weights or clusters": (design.weights is None, design.unit, design.counts.clusters),
        "covariance type": (fit.cov_type, fit.use_t),
    }


def _check_same_model(first: ExcursionResults, fit: ExcursionResults, start: str) -> None:
    if not fit.params.index.equals(first.params.index):
        odd = first.params.index.symmetric_difference(fit.params.index)
        raise DataError(f"{start} coefficients: {listing(odd) or 'the order'}. {_REFIT}")
    for what, value in _must_match(first).items():
        if _must_match(fit)[what] != value:
            raise DataError(f"{start} {what}. {_REFIT}")
    for name, factor in first.analysis.design.moderators.factors.items():
        other = fit.analysis.design.moderators.factors[name]
        if not learned_the_same(factor, other):
            raise DataError(
                f"{start} coefficients: the moderator {name!r} learned other knots, centres or "
                "levels from each data set. Write it with fixed numbers."
            )
        if changed := changed_variables(name, first.analysis.design, fit.analysis.design):
            doubt(
                "pooled-data",
                f"{start} moderators: {name!r} was built with different values of "
                f"{listing(changed)}. The pooled result may mix two analyses.",
                "Use the same values in every fit.",
                threat="bias",
                names=[name],
            )
    _check_rows(first, fit, start)
    _check_weights(first, fit, start)


def _check_fits_differ(fits: list[ExcursionResults]) -> None:
    if all(same(fits[0].params, fit.params) for fit in fits[1:]):
        doubt(
            "pooled-data",
            f"All {len(fits)} pooled fits have the same coefficients, so the intervals allow "
            "nothing for the uncertainty of imputed values.",
            "Copy each data set as it is drawn, as in imputer.next_sample().copy(). If this model "
            "reads no imputed value, report one fit alone.",
            threat="interval",
        )


def pool(results: Iterable[ExcursionResults]) -> PooledResults:
    """Combine fits of one model to multiply imputed data sets.

    Parameters
    ----------
    results : iterable of results
        Two or more fits of one model, with the same coefficients.

    Returns
    -------
    PooledResults
        With the coefficients, tests, ``effects``, ``risks``, ``plot_effect`` and ``summary`` of one
        fit, and ``fraction_missing``.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> gaps = data.day % 10 == 0  # filled at random here, in place of a real imputation
    >>> draws = [data.logged.sample(frac=1, random_state=i).to_numpy() for i in range(5)]
    >>> filled = [data.assign(logged=data.logged.mask(gaps, draw)) for draw in draws]
    >>> fits = [mrt.EMEE.from_formula("logged ~ day", one, **trial).fit() for one in filled]
    >>> mrt.pool(fits).effects(scale="ratio").estimate.round(1).to_dict()
    {'reminder': 1.2}
    """
    fits = list(results) if isinstance(results, Iterable) else [results]
    if any("GEE" in type(fit).__name__ for fit in fits):
        raise DataError(
            "GEE fits are not pooled. Pool the results of fit(); compare can set a GEE beside them."
        )
    if len(fits) < 2 or not all(isinstance(fit, ExcursionResults) for fit in fits):
        raise DataError("pool needs a list of two or more fitted results, from fit().")
    with recording() as doubts:
        for number, fit in enumerate(fits[1:], start=2):
            _check_same_model(fits[0], fit, f"Fits 1 and {number} differ in their")
        _check_fits_differ(fits)
    return PooledResults(fits, merged([found] for found in doubts))
