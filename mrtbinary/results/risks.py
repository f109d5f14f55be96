"""The table of each arm's risk and their differences."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import warn
from mrtbinary.estimation.estimators.risks import (
    arm_risks,
    outcome_sd,
    outcome_weights,
    without_covariates,
)
from mrtbinary.estimation.sample import Sample
from mrtbinary.estimation.sandwich import Sandwich
from mrtbinary.estimation.satterthwaite import Satterthwaite
from mrtbinary.estimation.solver import Root
from mrtbinary.estimation.system import System
from mrtbinary.estimation.wald import inference
from mrtbinary.partitions import Partitions
from mrtbinary.preparation.checks.post_treatment import follows_treatment
from mrtbinary.preparation.record.analysis import Analysis
from mrtbinary.preparation.record.design import ArmRisks, Design, Trial
from mrtbinary.results.coefficients import Coefficients
from mrtbinary.results.inference.uncertainty import SatterthwaiteUncertainty, Uncertainty
from mrtbinary.results.subgroups import rows_of_each, subgroups
from mrtbinary.type_hints import CovType, PerRow

RISK_COLUMNS = ["estimate", "std_err", "df"]
MOST_LEVELS_TESTED = 50  # one by one, for following the treatment; more are tested by their order


def _with_differences(by_arm: Array, against: int = 0) -> Array:
    """The table's rows: each arm's, and then each other arm's less that of the arm ``against``."""
    return np.concatenate([by_arm, np.delete(by_arm, against, axis=0) - by_arm[against]])


def _solve(
    design: Design, data: Partitions[Sample], n_subgroups: int = 1
) -> tuple[System, Partitions[Sample], Root]:
    continuous = design.scale.outcome == "continuous"
    return arm_risks(data, design.n_arms, design.risks_are_modelled, continuous, n_subgroups)


def _cov_factor(system: System, data: Partitions[Sample], root: Root, cov_type: CovType) -> Array:
    corrected = cov_type != "robust"
    factors = Sandwich(system, root).covariance_factors(data, corrected)
    return factors["bias_reduced" if corrected else "robust"]


def _with_covariance(
    system: System,
    data: Partitions[Sample],
    root: Root,
    cov_type: CovType,
    n_units: int,
    against: int = 0,
) -> ArmRisks:
    found = ArmRisks(root.theta, _cov_factor(system, data, root, cov_type))
    if cov_type != "satterthwaite":
        return found
    contrasts = _with_differences(np.eye(len(root.theta)), against)
    with np.errstate(invalid="ignore", divide="ignore"):  # an arm with no events has no variance
        scale_and_df = Satterthwaite(system, data, root, n_units).each(contrasts)
    return replace(found, satterthwaite=scale_and_df)


def estimate_risks(
    analysis: Analysis, cov_type: CovType, purpose: str, against: int = 0
) -> ArmRisks:
    system, data, root = _solve(analysis.design, analysis.samples(purpose))
    found = _with_covariance(system, data, root, cov_type, analysis.design.counts.clusters, against)
    return replace(found, outcome_sd=outcome_sd(data, root.theta))


def risk_rows(
    found: ArmRisks, design: Design, n_units: int, use_t: bool, against: int = 0
) -> pd.DataFrame:
    """The estimate, standard error and degrees of freedom of each risk and each difference."""
    names = [design.arm_name(arm) for arm in range(design.n_arms + 1)]
    plain_df = max(n_units - len(names), 1) if use_t else np.inf
    scale, df = found.satterthwaite or (1.0, plain_df)
    std_err = scale * np.linalg.norm(_with_differences(found.cov_factor, against), axis=1)
    names += [f"{name} minus {names[against]}" for a, name in enumerate(names) if a != against]
    columns = zip(RISK_COLUMNS, (_with_differences(found.risks, against), std_err, df), strict=True)
    return pd.DataFrame(dict(columns), names)


def risk_rows_within(
    places: list[Array], analysis: Analysis, cov_type: CovType, use_t: bool, against: int = 0
) -> pd.DataFrame:
    """The risks and differences in each set of rows, whose own participants set its df."""
    design, sample = analysis.design, without_covariates(analysis.rows("risks(by=...)").sample)
    unit_of_row = sample.unit_of_row
    unknown = np.full((len(design.arms), 1), np.nan)
    tables = []
    for rows in places:
        sizes = np.unique(unit_of_row[rows], return_counts=True)[1]
        found = ArmRisks(unknown[:, 0], unknown)
        if len(rows):  # an imputation may leave a subgroup empty
            system, data, root = _solve(design, Partitions(sample.take(rows, sizes)))
            weights = np.add.reduceat(outcome_weights(data.only), data.only.starts, axis=1)
            units_by_arm = np.count_nonzero(weights, axis=1)
            if units_by_arm.min() > 1:
                found = _with_covariance(system, data, root, cov_type, len(sizes), against)
            else:  # the spread between participants cannot be seen
                found = ArmRisks(np.where(units_by_arm, root.theta, np.nan), unknown)
        tables.append(risk_rows(found, design, len(sizes), use_t, against))
    table = pd.concat(tables)
    return table.assign(df=table.df.where(table.std_err.notna()).to_numpy())


def risk_rows_by(by: PerRow, analysis: Analysis, cov_type: CovType, use_t: bool) -> pd.DataFrame:
    """The risks and differences within each value of ``by``, the first level of the index."""
    labels, codes = subgroups(by, analysis.design, analysis.rows("risks(by=...)"))
    table = risk_rows_within(rows_of_each(codes), analysis, cov_type, use_t)
    outer = labels.repeat(len(table) // len(labels))
    return table.set_axis(pd.MultiIndex.from_arrays([outer, table.index]))


def stacked_risks(codes: Array, analysis: Analysis, cov_type: CovType, use_t: bool) -> Uncertainty:
    """Each arm's risk in each subgroup in turn, with a covariance that counts a participant once.

    ``codes`` has the subgroup of each of the sample's rows.
    """
    design, n_subgroups = analysis.design, int(codes.max()) + 1
    sample = without_covariates(analysis.rows("").sample)
    indicators = codes == np.arange(n_subgroups)[:, None]
    rows = Partitions(replace(sample, moderators=indicators))
    system, data, root = _solve(design, rows, n_subgroups)
    factor, n_units = _cov_factor(system, data, root, cov_type), design.counts.clusters
    if cov_type == "satterthwaite":
        source = Satterthwaite(system, data, root, n_units)
        return SatterthwaiteUncertainty(root.theta, factor, n_units - 1, source, {}, {})
    return Uncertainty(root.theta, factor, n_units - len(root.theta) if use_t else np.inf)


def risk_table(
    rows: pd.DataFrame, design: Design, alpha: float, show_df: bool, in_subgroups: bool
) -> pd.DataFrame:
    """The table of risks with intervals, which stop at the values that the outcome allows."""
    table = pd.DataFrame(inference(*rows[RISK_COLUMNS].to_numpy().T, alpha=alpha), rows.index)
    highest = 1 if design.scale.binary else np.inf
    lowest = -np.inf if design.scale.outcome == "continuous" else 0
    floors = np.resize([lowest] * len(design.arms) + [-highest] * design.n_arms, len(table))
    # A small subgroup with no events does not prove a risk of 0.
    unvaried = in_subgroups & (table.std_err <= 1e-12 * table.estimate.abs().max()).to_numpy()
    for limit in ("ci_lower", "ci_upper"):
        table[limit] = np.where(unvaried, np.nan, np.clip(table[limit].to_numpy(), floors, highest))
    table = table.drop(columns=["statistic", "p_value"])
    return table.assign(df=rows.df.to_numpy()) if show_df else table


def _warn_if_after_treatment(by: PerRow, design: Design, trial: Trial) -> None:
    """The check on a fit's controls and moderators, for the subgroups of ``risks(by=...)``."""
    labels, codes = subgroups(by, design, trial)
    is_time = isinstance(by, str) and by not in design.moderators.columns
    if is_time or "after-treatment" in design.accepted:
        return
    sample = replace(without_covariates(trial.sample), controls=codes[None, :].astype(float))
    levels = np.arange(len(labels) if len(labels) <= MOST_LEVELS_TESTED else 0)[:, None]

    def order_and_levels(block: Sample) -> Array:
        return np.concatenate([block.controls, block.controls == levels])

    if follows_treatment(Partitions(sample), order_and_levels, design).any():
        name = "its values" if labels.name is None else repr(labels.name)
        warn(
            f"by: the arms of {design.treatment!r} differ by more than randomization allows in "
            f"{name}. Within subgroups that follow the treatment, a difference in risk is not its "
            "effect. Split on a value from before the decision point (lag)."
        )


class RiskReports(Coefficients):
    """The method ``risks``, shared by a single fit and by pooled fits."""

    def _risk_rows(self, by: PerRow | None) -> pd.DataFrame:
        """The estimate, standard error and degrees of freedom of each risk and difference."""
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
            Series on the data's index. It must be known before the treatment: one that differs
            between the arms draws a warning. A time of days and slots is shown as the day plus a
            fraction. There are no intervals where an arm has fewer than two participants, nor for
            an arm whose outcomes are all the same.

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
        rows, design = self._risk_rows(by), self._design
        if by is not None:
            _warn_if_after_treatment(by, design, self.analysis.rows(""))
        return risk_table(rows, design, alpha, self.uncertainty.own_df, by is not None)
