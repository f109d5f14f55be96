"""A Monte Carlo study: generate, fit, repeat."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from mrtbinary.arrays import Array
from mrtbinary.errors import (
    ConvergenceError,
    DataError,
    check_count,
    check_fraction,
    check_rng,
    collected_warnings,
    require,
)
from mrtbinary.preparation.columns.messages import listing
from mrtbinary.preparation.formulas.caller_namespace import GlobalsByModule, remembering_globals
from mrtbinary.results.storage import saving
from mrtbinary.type_hints import Seed

Estimators = Mapping[str, Callable[[Any], object]]  # each takes whatever generate returns
MEASURES = ["bias", "sd", "rmse", "coverage_unadjusted", "coverage_adjusted"]
_RECORDED = ["estimate", "error", "covered_unadjusted", "covered_adjusted"]


@saving.builds("study")
@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """What :func:`run_study` found.

    Attributes
    ----------
    table : DataFrame
        Per estimator and coefficient: ``bias, sd, rmse, coverage_unadjusted, coverage_adjusted``,
        each followed by its Monte Carlo error (``bias_mcse``, ...), over the ``fits`` that
        succeeded; and the number that ``failed``.
    estimates : DataFrame
        Replicates by (estimator, coefficient); NaN where the fit failed.
    problems : DataFrame
        ``replicate, estimator, kind, message`` for each failure and DesignWarning.

    Examples
    --------
    >>> from functools import partial
    >>> import mrtbinary as mrt
    >>> def emee(trial):
    ...     return mrt.EMEE.from_formula(
    ...         "outcome ~ Z", trial, treatment="treatment", groups="id", rand_prob=0.2
    ...     ).fit()
    >>> generate = partial(mrt.simulation.moderated_trial, 30)
    >>> study = mrt.simulation.run_study(
    ...     generate, {"EMEE": emee}, {"treatment": 0.477}, reps=5, progress=False
    ... )
    >>> study.estimates.shape
    (5, 1)
    """

    table: pd.DataFrame
    estimates: pd.DataFrame
    problems: pd.DataFrame

    def __reduce__(self) -> tuple[object, ...]:
        return saving.reduce("study", **vars(self))

    def __repr__(self) -> str:
        shown = pd.DataFrame(
            {
                name: self.table[name].map("{:.3f}".format)
                + self.table[f"{name}_mcse"].map(" ({:.3f})".format)
                for name in MEASURES
            }
        ).join(self.table[["fits", "failed"]])
        lines = [shown.to_string(), "Monte Carlo errors are in parentheses."]
        for (estimator, kind), rows in self.problems.groupby(["estimator", "kind"], sort=False):
            lines.append(f"{estimator}: {len(rows):,} x {kind}, such as: {rows.message.iloc[0]}")
        return "\n".join(lines)


def _score(result: Any, truth: pd.Series, alpha: float) -> Array:
    """One fit's estimates, errors and coverage (_RECORDED), with a row per true coefficient."""
    params = getattr(result, "params", None)
    if not isinstance(params, pd.Series):
        raise DataError(f"An estimator returned a {type(result).__name__}. Return model.fit().")
    places = params.index.get_indexer(truth.index)
    if (places < 0).any():
        raise DataError(
            f"truth names {listing(truth.index[places < 0])}, which an estimator does not "
            f"estimate. Use its names: {listing(params.index, 20)}."
        )
    estimate, target = params.to_numpy()[places], truth.to_numpy()
    unadjusted = adjusted = np.full(len(truth), np.nan)
    if hasattr(result, "standard_errors"):  # pooled fits have one covariance only
        std_err = np.asarray(result.standard_errors("robust"))[places]
        unadjusted = np.abs(estimate - target) <= stats.norm.isf(alpha / 2) * std_err
    if getattr(result, "cov_type", None) != "robust":
        lower, upper = np.asarray(result.conf_int(alpha))[places].T
        adjusted = (lower <= target) & (target <= upper)
    return np.column_stack([estimate, estimate - target, unadjusted, adjusted])


def _replicate(
    generate: Callable[..., object],
    estimators: Estimators,
    truth: pd.Series,
    alpha: float,
    formula_globals: GlobalsByModule,
    generator: np.random.Generator,
) -> tuple[Array, list[tuple[str, str, str]]]:
    """Draw and fit one trial: _RECORDED per estimator and coefficient, and the problems met."""
    with remembering_globals(formula_globals):
        data = generate(rng=generator)
    scores, problems = np.full((len(estimators), len(truth), len(_RECORDED)), np.nan), []
    for j, (name, estimator) in enumerate(estimators.items()):
        with collected_warnings() as warned, remembering_globals(formula_globals):
            try:
                result = estimator(data)
            except (ConvergenceError, DataError) as error:
                problems.append((name, type(error).__name__, str(error)))
            else:
                scores[j] = _score(result, truth, alpha)
        problems += [(name, "DesignWarning", message) for message in warned]
    return scores.reshape(-1, len(_RECORDED)), problems


def _performance(errors: pd.DataFrame, covered: list[pd.DataFrame]) -> pd.DataFrame:
    """Bias, SD, RMSE and coverage with Monte Carlo errors, none of which assumes normality."""
    fits, sd, rmse = errors.count(), errors.std(), (errors**2).mean() ** 0.5
    pairs = [
        (errors.mean(), errors.sem()),
        (sd, ((errors - errors.mean()) ** 2).sem() / (2 * sd)),
        (rmse, (errors**2).sem() / (2 * rmse)),
        *((hits.mean(), (hits.mean() * (1 - hits.mean()) / fits) ** 0.5) for hits in covered),
    ]
    columns: dict[str, pd.Series] = {}
    for name, (value, mcse) in zip(MEASURES, pairs, strict=True):
        columns |= {name: value, f"{name}_mcse": mcse}
    return pd.DataFrame({**columns, "fits": fits, "failed": len(errors) - fits})


def run_study(
    generate: Callable[..., object],
    estimators: Estimators,
    truth: Mapping[str, float],
    *,
    reps: int = 1000,
    rng: Seed = 0,
    n_jobs: int | None = None,
    alpha: float = 0.05,
    progress: bool = True,
) -> Study:
    """Measure the bias, spread and coverage of estimators. It needs the ``simulation`` extra.

    Each replicate has its own random stream, so the workers do not affect the numbers.

    Parameters
    ----------
    generate : callable
        ``generate(rng=generator)`` draws one trial, as ``partial(moderated_trial, 50)`` does.
    estimators : dict
        Name to a function that takes the trial and returns a fit. A DataError or a
        ConvergenceError counts as a failed fit; any other exception stops the study.
    truth : dict
        Coefficient name to its true value.
    reps : int
        The number of trials to draw.
    rng : int or numpy.random.Generator
        The seed, or the source of the replicates' random streams.
    n_jobs : int, optional
        As in joblib. For a Dask cluster, call this under ``joblib.parallel_config("dask")``.
    alpha : float
        One minus the intervals' level. Unadjusted intervals use the plain sandwich and normal
        quantiles; adjusted ones are the fit's own, and NaN if it has no correction.
    progress : bool
        Show a progress bar.

    Returns
    -------
    Study
        With ``table``, ``estimates`` and ``problems``. It prints the table and any failures.

    Examples
    --------
    >>> from functools import partial
    >>> import mrtbinary as mrt
    >>> def emee(trial):
    ...     return mrt.EMEE.from_formula(
    ...         "outcome ~ Z", trial, treatment="treatment", groups="id", rand_prob=0.2
    ...     ).fit()
    >>> generate = partial(mrt.simulation.moderated_trial, 30)
    >>> study = mrt.simulation.run_study(
    ...     generate, {"EMEE": emee}, {"treatment": 0.477}, reps=5, progress=False
    ... )
    >>> study.table.failed.tolist()
    [0]
    """
    joblib, tqdm = require("joblib", "simulation"), require("tqdm", "simulation").tqdm
    reps, alpha = check_count("reps", reps, minimum=2), check_fraction("alpha", alpha)
    if not (
        isinstance(estimators, Mapping) and estimators and all(map(callable, estimators.values()))
    ):
        raise DataError("estimators must be a dict of functions, each from a trial to a fit.")
    if not isinstance(truth, Mapping | pd.Series) or not len(truth):
        raise DataError('truth must be a dict of true coefficients, such as {"treatment": 0.1}.')
    targets = pd.Series(truth, dtype=float)
    formula_globals: GlobalsByModule = {}
    replicate = partial(_replicate, generate, estimators, targets, alpha, formula_globals)
    streams = check_rng(rng).spawn(reps)
    first = replicate(streams[0])  # here, to learn which globals the workers' formulas will need
    tasks = map(joblib.delayed(replicate), streams[1:])
    running = chain([first], joblib.Parallel(n_jobs, return_as="generator")(tasks))
    if progress:
        running = tqdm(running, total=reps, leave=False, unit="trial")
    scores, problems = zip(*running, strict=True)
    columns = pd.MultiIndex.from_product(
        [list(estimators), targets.index], names=["estimator", "coefficient"]
    )
    estimates, errors, *covered = (
        pd.DataFrame(values, columns=columns).rename_axis("replicate")
        for values in np.array(scores).transpose(2, 0, 1)
    )
    listed = [(i, *problem) for i, found in enumerate(problems) for problem in found]
    return Study(
        _performance(errors, covered),
        estimates,
        pd.DataFrame(listed, columns=["replicate", "estimator", "kind", "message"]),
    )
