"""Rubin's rules over fits to multiply imputed data."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary import saved
from mrtbinary.errors import DataError
from mrtbinary.estimation.sample import Array
from mrtbinary.models.effects import EffectReports
from mrtbinary.models.results import ExcursionResults
from mrtbinary.reporting.summary import COVARIANCE_NAMES, Report, summarize
from mrtbinary.trial.findings import listing
from mrtbinary.trial.record import Design, Span


class PooledResults(EffectReports):
    """Pooled estimates, with Barnard-Rubin degrees of freedom for each quantity.

    Attributes
    ----------
    params, bse, pvalues : Series
    df : Series
        The degrees of freedom of each coefficient.
    nobs, n_groups : int
        The rows and the participants in each fit.
    """

    def __init__(self, fits: list[ExcursionResults]) -> None:
        self._fits = fits
        names = fits[0].params.index
        estimate, std_err, df = self._combine(np.eye(len(names)))
        self.params, self.bse, self.df = (pd.Series(x, names) for x in (estimate, std_err, df))
        self.nobs, self.n_groups = fits[0].nobs, fits[0].n_groups

    @property
    def _design(self) -> Design:
        return self._fits[0]._design

    def _spans(self) -> dict[str, Span]:
        return self._fits[0]._spans()

    def _combine(self, contrasts: Array) -> tuple[Array, Array, Array]:
        estimates, std_errs, dfs = zip(
            *(fit._combine(contrasts) for fit in self._fits), strict=True
        )
        m, complete = len(self._fits), dfs[0]
        between = (1 + 1 / m) * np.var(estimates, axis=0, ddof=1)
        total = np.mean(np.square(std_errs), axis=0) + between
        with np.errstate(all="ignore"):  # identical fits have infinite large-sample df
            share = between / total
            observed = complete * (1 - 2 / (complete + 3)) * (1 - share)
            df = 1 / (share**2 / (m - 1) + 1 / observed)
        return np.mean(estimates, axis=0), np.sqrt(total), df

    def summary(self, alpha: float = 0.05) -> Report:
        """The pooled effects on both scales, and the working model."""
        first = self._fits[0]
        df = ", ".join(f"{value:,.1f}" for value in self.df[self._design.effect_names])
        facts = [
            ("Imputations", f"{len(self._fits)}, pooled by Rubin's rules"),
            ("Covariance", COVARIANCE_NAMES[first.cov_type]),
            ("Inference", f"t with Barnard-Rubin df; for the effects, {df}"),
        ]
        return summarize(
            self._design,
            self._coefficients(alpha=alpha),
            self.effects(scale="ratio", alpha=alpha),
            title=f"Pooled {first.model._title(None)}",
            facts=first.model._facts() + facts,
            notes=first.model._notes(),
            statistic="t",
            alpha=alpha,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return saved.reduce("pooled", fits=self._fits)


saved.builds("pooled")(PooledResults)


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, dict):
        return a.keys() == b.keys() and all(_same(a[key], b[key]) for key in a)
    if a is None or b is None or np.asarray(a).dtype.kind not in "fi":
        return bool(np.all(a == b))
    return np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=1e-9, atol=0)


def _analysis(fit: ExcursionResults) -> dict[str, Any]:
    design = fit._design
    return {
        "estimator": (type(fit.model), fit.model._settings),
        "outcome": design.outcome,
        "reference arm": design.arms[0],
        "window": design.window,
        "covariance type": (fit.cov_type, fit.use_t),
        "number of participants": fit.n_groups,
    }


def pool(results: Iterable[ExcursionResults]) -> PooledResults:
    """Combine fits of one model to multiply imputed data sets.

    Parameters
    ----------
    results : iterable of results
        Two or more fits of EMEE, ECE or DREMEE with the same coefficients.

    Returns
    -------
    PooledResults
        With ``params``, ``bse``, ``pvalues``, ``df``, ``conf_int``, ``effects``, ``plot_effect``
        and ``summary``.
    """
    fits = list(results) if isinstance(results, Iterable) else [results]
    if len(fits) < 2 or not all(isinstance(fit, ExcursionResults) for fit in fits):
        raise DataError("pool needs a list of two or more fitted EMEE, ECE or DREMEE results.")
    first = fits[0]
    for number, fit in enumerate(fits[1:], start=2):
        start, remedy = (
            f"Fits 1 and {number} differ in their",
            "Fit the same model to each data set.",
        )
        if not fit.params.index.equals(first.params.index):
            odd = first.params.index.symmetric_difference(fit.params.index)
            raise DataError(f"{start} coefficients: {listing(odd) or 'the order'}. {remedy}")
        for what, value in _analysis(first).items():
            if _analysis(fit)[what] != value:
                raise DataError(f"{start} {what}. {remedy}")
        for name, factor in first._design.moderators.factors.items():
            other = fit._design.moderators.factors[name]
            if factor.levels != other.levels or not _same(factor.transforms, other.transforms):
                raise DataError(
                    f"{start} coefficients: the moderator {name!r} learned other knots, centres or "
                    "levels from each data set. Write it with fixed numbers."
                )
    return PooledResults(fits)
