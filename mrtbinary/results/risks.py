"""The table of each arm's risk and their differences."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.estimation.estimators.risks import arm_risks, outcome_sd, outcome_weights
from mrtbinary.estimation.sample import Sample
from mrtbinary.estimation.sandwich import Sandwich
from mrtbinary.estimation.satterthwaite import Satterthwaite
from mrtbinary.estimation.solver import Root
from mrtbinary.estimation.system import System
from mrtbinary.estimation.wald import inference
from mrtbinary.partitions import Partitions
from mrtbinary.preparation.record.analysis import Analysis
from mrtbinary.preparation.record.design import ArmRisks, Design
from mrtbinary.results.coefficients import Coefficients
from mrtbinary.results.subgroups import subgroups
from mrtbinary.type_hints import CovType, PerRow

RISK_COLUMNS = ["estimate", "std_err", "df"]


def _with_differences(by_arm: Array) -> Array:
    """The table's rows: each arm's, and then each active arm's less the reference's."""
    return np.concatenate([by_arm, by_arm[1:] - by_arm[0]])


def _solve(design: Design, data: Partitions[Sample]) -> tuple[System, Partitions[Sample], Root]:
    modelled = design.distal or bool(design.counts.arm_missing.any())
    return arm_risks(data, design.n_arms, modelled, design.scale.outcome == "continuous")


def _with_covariance(
    system: System, data: Partitions[Sample], root: Root, cov_type: CovType, n_units: int
) -> ArmRisks:
    corrected = cov_type != "robust"
    factors = Sandwich(system, root).covariance_factors(data, corrected)
    found = ArmRisks(root.theta, factors["bias_reduced" if corrected else "robust"])
    if cov_type != "satterthwaite":
        return found
    contrasts = _with_differences(np.eye(len(root.theta)))
    with np.errstate(invalid="ignore", divide="ignore"):  # an arm with no events has no variance
        scale_and_df = Satterthwaite(system, data, root, n_units).each(contrasts)
    return replace(found, satterthwaite=scale_and_df)


def estimate_risks(analysis: Analysis, cov_type: CovType, purpose: str) -> ArmRisks:
    system, data, root = _solve(analysis.design, analysis.samples(purpose))
    found = _with_covariance(system, data, root, cov_type, analysis.design.counts.clusters)
    return replace(found, outcome_sd=outcome_sd(data, root.theta))


def risk_rows(found: ArmRisks, design: Design, n_units: int, use_t: bool) -> pd.DataFrame:
    """The estimate, standard error and degrees of freedom of each risk and each difference."""
    names = [design.arm_name(arm) for arm in range(design.n_arms + 1)]
    plain_df = max(n_units - len(names), 1) if use_t else np.inf
    scale, df = found.satterthwaite or (1.0, plain_df)
    std_err = scale * np.linalg.norm(_with_differences(found.cov_factor), axis=1)
    names += [f"{name} minus {names[0]}" for name in names[1:]]
    columns = zip(RISK_COLUMNS, (_with_differences(found.risks), std_err, df), strict=True)
    return pd.DataFrame(dict(columns), names)


def risk_rows_by(by: PerRow, analysis: Analysis, cov_type: CovType, use_t: bool) -> pd.DataFrame:
    """``risk_rows`` within each subgroup, whose own participants set its degrees of freedom."""
    design, trial = analysis.design, analysis.rows("risks(by=...)")
    labels, places = subgroups(by, design, trial)
    unit_of_row = np.repeat(np.arange(len(trial.sample.sizes)), trial.sample.sizes)
    tables = []
    for rows in places:
        sizes = np.unique(unit_of_row[rows], return_counts=True)[1]
        system, data, root = _solve(design, Partitions(trial.sample.take(rows, sizes)))
        weights = np.add.reduceat(outcome_weights(data.only), data.only.starts, axis=1)
        units_by_arm = np.count_nonzero(weights, axis=1)
        if units_by_arm.min() > 1:
            found = _with_covariance(system, data, root, cov_type, len(sizes))
        else:  # the spread between participants cannot be seen
            unknown = np.full((len(weights), 1), np.nan)
            found = ArmRisks(np.where(units_by_arm, root.theta, np.nan), unknown)
        tables.append(risk_rows(found, design, len(sizes), use_t))
    table = pd.concat(tables)
    index = pd.MultiIndex.from_arrays([labels.repeat(len(tables[0])), table.index])
    return table.set_axis(index).assign(df=table.df.where(table.std_err.notna()).to_numpy())


def risk_table(rows: pd.DataFrame, design: Design, alpha: float, show_df: bool) -> pd.DataFrame:
    """With intervals, which stop at the values that the outcome allows."""
    table = pd.DataFrame(inference(*rows[RISK_COLUMNS].to_numpy().T, alpha=alpha), rows.index)
    highest = 1 if design.scale.binary else np.inf
    lowest = -np.inf if design.scale.outcome == "continuous" else 0
    floors = np.resize([lowest] * len(design.arms) + [-highest] * design.n_arms, len(table))
    for limit in ("ci_lower", "ci_upper"):
        table[limit] = np.clip(table[limit].to_numpy(), floors, highest)
    table = table.drop(columns=["statistic", "p_value"])
    return table.assign(df=rows.df.to_numpy()) if show_df else table


class RiskReports(Coefficients):
    """``risks``, for a single fit and for pooled fits alike."""

    def _risk_rows(self, by: PerRow | None) -> pd.DataFrame:
        """What ``risk_rows`` gives."""
        raise NotImplementedError

    def risks(self, *, alpha: float = 0.05, by: PerRow | None = None) -> pd.DataFrame:
        """The weighted risk, or mean outcome, in each arm, and differences from the reference.

        Rows are weighted by the inverse probability of their arm, times any window weight, and
        intervals are clustered by participant. The controls play no part, except in DCEE and MCEE
        and with ``missing="model"``, where the learners' predictions are used too.

        Parameters
        ----------
        alpha : float
            One minus the intervals' level.
        by : str or Series, optional
            Give the table within each value of a moderator, of the model's ``time``, or of a
            Series on the data's index. It must be known before the treatment. A time of days and
            slots is shown as the day plus a fraction. There are no intervals where an arm has
            fewer than two participants, nor for an arm whose outcomes are all the same.

        Returns
        -------
        DataFrame
            ``estimate, std_err, ci_lower, ci_upper``: a row per arm, the reference first, and
            then a row per difference. With ``by``, its value is the first level of the index.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
        >>> result.risks().round(2)
                                     estimate  std_err  ci_lower  ci_upper
        reminder=0                       0.51     0.02      0.46      0.56
        reminder=1                       0.61     0.02      0.56      0.66
        reminder=1 minus reminder=0      0.10     0.02      0.07      0.13
        >>> result.risks(by=data.gender).estimate.round(2)
        gender
        0       reminder=0                     0.48
                reminder=1                     0.61
                reminder=1 minus reminder=0    0.12
        1       reminder=0                     0.54
                reminder=1                     0.61
                reminder=1 minus reminder=0    0.07
        Name: estimate, dtype: float64
        """
        table = risk_table(self._risk_rows(by), self._design, alpha, self.uncertainty.own_df)
        if by is not None:  # a small subgroup with no events does not prove a risk of 0
            unvaried = table.std_err <= 1e-12 * table.estimate.abs().max()
            table.loc[unvaried, ["ci_lower", "ci_upper"]] = np.nan
        return table
