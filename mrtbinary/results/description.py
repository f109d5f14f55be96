"""The trial as it was run: its flow, the balance of its covariates, and its missing outcomes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.estimation.sample import Sample
from mrtbinary.reporting.tables import Number, Report, Table, number, p_value
from mrtbinary.results import saving
from mrtbinary.results.analysis import Analysis
from mrtbinary.results.arm_means import compare_arms
from mrtbinary.trial.left_out import LeftOut
from mrtbinary.trial.record import Design, Trial

_AVAILABLE_BUT_LEFT_OUT = ("missing values", "zero weight")


def _flow(design: Design, trial: Trial, left_out: LeftOut) -> pd.DataFrame:
    sample, arms = trial.sample, range(design.n_arms + 1)
    analysed = np.repeat(left_out.analysed_participants, trial.participant_sizes)
    participant = np.concatenate([left_out.participant, analysed])
    arm = np.concatenate([left_out.arm, sample.arm])
    reason = np.concatenate([left_out.reason, np.full(sample.n_rows, -1, dtype=np.int8)])

    def because(*reasons: str) -> Array:
        return np.isin(reason, [left_out.reasons.index(name) for name in reasons])

    steps = {
        "Recorded": ~because("empty"),
        **{name: because(name) for name in left_out.exclusions},
        "Outside the subset": because("outside the subset"),
        "Unavailable": because("unavailable"),
        "Available": because(*_AVAILABLE_BUT_LEFT_OUT) | (reason < 0),
        **{name.capitalize(): because(name) for name in _AVAILABLE_BUT_LEFT_OUT},
        "Analysed": reason < 0,
    }
    not_randomized = ("Recorded", *left_out.exclusions, "Outside the subset", "Unavailable")
    rows: dict[str, list[Any]] = {}
    for name, marked in steps.items():
        if marked.any():
            people = np.count_nonzero(np.bincount(participant[marked] + 1)[1:])
            randomized = name not in not_randomized
            by_arm = [np.count_nonzero(marked & (arm == a)) if randomized else np.nan for a in arms]
            rows[name] = [people, marked.sum(), *by_arm]
    groups = [np.full(sample.n_rows, True), *(sample.arm == a for a in arms)]
    sizes = trial.participant_sizes
    follow_up = [np.add.reduceat(group, np.cumsum(sizes) - sizes, dtype=int) for group in groups]
    for name, summary in (("median", np.median), ("least", np.min), ("most", np.max)):
        rows[f"Per participant, {name}"] = [np.nan, *map(summary, follow_up)]
    if design.scale.binary:
        rows["Events"] = [np.nan, *(np.nansum(sample.outcome[group]) for group in groups)]
    crude = f"Crude {design.scale.mean_name}"
    rows[crude] = [np.nan, *(np.nanmean(sample.outcome[group]) for group in groups)]
    columns = ["participants", "rows", *map(design.arm_name, arms)]
    return pd.DataFrame(list(rows.values()), list(rows), columns, dtype=float)


def balance_frame(design: Design, sample: Sample) -> pd.DataFrame:
    covariates = dict(zip(design.controls.names, sample.controls, strict=True))
    covariates |= dict(zip(design.moderators.names, sample.moderators, strict=True))
    rows = {}
    for name, values in covariates.items():
        if np.ptp(values):
            means, p_value = compare_arms(sample, values)
            deviations = values - np.average(values, weights=sample.user_weight)
            spread = np.sqrt(np.average(deviations**2, weights=sample.user_weight))
            rows[name] = [*means, max(means[1:] - means[0], key=abs) / spread, p_value]
    columns = [*map(design.arm_name, range(design.n_arms + 1)), "std_diff", "p_value"]
    return pd.DataFrame(list(rows.values()), list(rows), columns, dtype=float)


def _missing(design: Design, sample: Sample, left_out: LeftOut) -> pd.DataFrame:
    """Over the analysed rows, and the randomized ones that were dropped for a missing value."""
    dropped = left_out.randomized & left_out.because("missing values") & (left_out.unit >= 0)
    unit = np.concatenate(
        [np.repeat(left_out.analysed_units, sample.sizes), left_out.unit[dropped]]
    )
    order = np.argsort(unit, kind="stable")

    def joined(analysed: Array, others: Array) -> Array:
        return np.concatenate([analysed, others[..., dropped]], axis=-1)[..., order]

    missing = joined(np.isnan(sample.outcome), left_out.outcome_missing) * 1.0
    rand_prob, ones = joined(sample.rand_prob, left_out.rand_prob), np.ones(len(unit))
    randomized = Sample(
        sizes=np.unique(unit, return_counts=True)[1],
        controls=ones[None, :],
        moderators=ones[None, :],
        outcome=missing,
        arm=joined(sample.arm, left_out.arm),
        rand_prob=rand_prob,
        numerator_prob=rand_prob,
        window_weight=ones,
        treatment_weight=ones,
    )
    shares, p_value = compare_arms(randomized, missing)
    columns = {
        "rows": np.bincount(randomized.arm),
        "missing": np.bincount(randomized.arm, missing).astype(int),
        "share": shares.clip(0, 1),
        "p_value": p_value,
    }
    return pd.DataFrame(columns, list(map(design.arm_name, range(design.n_arms + 1))))


def _count(value: float) -> Number:
    if np.isnan(value):
        return Number("")
    return Number(
        f"{value:,.0f}" if value % 1 == 0 or value >= 1000 else f"{value:#.3g}".rstrip(".")
    )


def _flow_table(flow: pd.DataFrame) -> Table:
    groups: list[list[list[str]]] = [[]]
    for name, *values in flow.itertuples():
        if groups[-1] and groups[-1][-1][0] in ("Analysed", "Per participant, most"):
            groups.append([])
        groups[-1].append([name, *map(_count, values)])
    return Table("Flow", ["", "Participants", "Decision points", *flow.columns[2:]], groups)


def _balance_table(balance: pd.DataFrame) -> Table:
    rows = [
        [
            name,
            *(number(x, np.abs(means).max() / 10, 2) for x in means),
            Number(f"{std_diff:.3f}"),
            p_value(p),
        ]
        for name, *means, std_diff, p in balance.itertuples()
    ]
    return Table("Balance", ["", *balance.columns[:-2], "Std. diff.", "p"], [rows])


def _missing_table(missing: pd.DataFrame) -> Table:
    rows = [
        [name, _count(size), _count(lost), Number(f"{share:.1%}"), Number("")]
        for name, size, lost, share, _ in missing.itertuples()
    ]
    if missing.p_value.notna().all():
        rows[-1][-1] = p_value(missing.p_value.iloc[0])
    return Table("Missing outcomes", ["", "Randomized", "Missing", "Weighted share", "p"], [rows])


@saving.builds("description")
class Description(Report):
    """A report of the trial as analysed.

    Attributes
    ----------
    flow : DataFrame
        ``participants``, ``rows`` and rows by arm at each step; then follow-up and crude outcomes.
    balance : DataFrame
        Per column of the controls and the moderators: its mean in each arm, ``std_diff`` and
        ``p_value``. With several arms ``std_diff`` is the largest, and the test is joint.
    missing : DataFrame
        Per arm: ``rows, missing, share``, and the ``p_value`` for equal shares.
    """

    def __init__(
        self,
        title: str,
        unit: str,
        flow: pd.DataFrame,
        balance: pd.DataFrame,
        missing: pd.DataFrame,
    ) -> None:
        self.flow, self.balance, self.missing, self._unit = flow, balance, missing, unit
        tables = [_flow_table(flow), _missing_table(missing)]
        if len(balance):
            tables.insert(1, _balance_table(balance))
        notes = [
            "A participant counts in each line where they have a decision point.",
            "Means and shares weight each row by the inverse probability of its arm. Std. diff. is "
            "the difference from the reference arm in standard deviations. Tests are clustered by "
            f"{unit}, with Satterthwaite degrees of freedom.",
        ]
        super().__init__(title, tables, notes)

    def __reduce__(self) -> tuple[Any, ...]:
        frames = {"flow": self.flow, "balance": self.balance, "missing": self.missing}
        return saving.reduce("description", title=self._title, unit=self._unit, **frames)


def describe(analysis: Analysis) -> Description:
    design, trial = analysis.design, analysis.rows("describe")
    if trial.left_out is None:
        raise DataError(
            "describe needs the rows that were left out, which a format 1 file does not hold. "
            "Build the model again from a DataFrame."
        )
    return Description(
        title=f"The trial as analysed: {design.treatment} and {design.outcome}",
        unit=design.unit,
        flow=_flow(design, trial, trial.left_out),
        balance=balance_frame(design, trial.sample),
        missing=_missing(design, trial.sample, trial.left_out),
    )
