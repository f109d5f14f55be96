"""The trial as it was run: its flow, the balance of its covariates, and its missing outcomes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.doubts import Doubt
from mrtbinary.errors import DataError
from mrtbinary.estimation.sample import Sample
from mrtbinary.preparation.record.analysis import Analysis
from mrtbinary.preparation.record.design import Design, Trial
from mrtbinary.preparation.record.left_out import LeftOut
from mrtbinary.reporting.cells import fixed
from mrtbinary.reporting.tables import Number, Report, Table, named, number, p_value
from mrtbinary.results.inference.arm_means import compare_arms
from mrtbinary.results.storage import saving

DROPPED = ["Missing values", "Zero weight"]  # steps of the flow that follow randomization
KEPT_UNAVAILABLE = "Analysed while unavailable"


def _left_out(trial: Trial) -> LeftOut:
    if trial.left_out is None:
        raise DataError(
            "describe needs the rows that were left out, which a format 1 file does not hold. "
            "Build the model again from a DataFrame."
        )
    return trial.left_out


def flow_frame(design: Design, trial: Trial) -> pd.DataFrame:
    """Participants and rows at each step. Arms are counted from the step that is randomized."""
    sample, left_out, arms = trial.sample, _left_out(trial), range(design.n_arms + 1)
    analysed = np.repeat(left_out.analysed_participants, trial.participant_sizes)
    participant = np.concatenate([left_out.participant, analysed])
    arm = np.concatenate([left_out.arm, sample.arm])
    reason = np.concatenate([left_out.reason, np.full(sample.n_rows, -1, dtype=np.int8)])
    randomized = np.concatenate([left_out.randomized, sample.randomized]) | (not design.distal)

    def because(*reasons: str) -> Array:
        return np.isin(reason, [left_out.reasons.index(name) for name in reasons])

    def totals(marked: Array) -> list[float]:
        return [int(np.count_nonzero(np.bincount(participant[marked] + 1)[1:])), marked.sum()]

    before = {name: because(name.lower()) for name in ("Outside the subset", "Unavailable")}
    dropped = {name: because(name.lower()) for name in DROPPED}
    if not design.distal and left_out.available is not None:
        unknown = np.concatenate([left_out.available < 0, np.zeros(sample.n_rows, dtype=bool)])
        before["Availability missing"] = dropped["Missing values"] & unknown
        dropped["Missing values"] &= ~unknown
    after = {
        "Included" if design.distal else "Available": np.any([*dropped.values(), reason < 0], 0),
        **dropped,
        "Analysed": reason < 0,
    }
    blank = [np.nan] * len(arms)
    rows = {name: totals(marked) + blank for name, marked in before.items() if marked.any()}
    for name, marked in after.items():
        if marked.any():
            rows[name] = totals(marked) + [(marked & randomized & (arm == a)).sum() for a in arms]
    if (unavailable := (reason < 0) & ~randomized).any():
        rows[KEPT_UNAVAILABLE] = totals(unavailable) + blank
    rows |= _follow_up(design, trial)
    first = {"Recorded": totals(~because("empty")) + blank}
    for name in left_out.exclusions:
        taken = name in {*first, *before, *after, *rows}
        first[f"{name} (excluded)" if taken else name] = totals(because(name)) + blank
    rows = first | rows
    columns = ["participants", "rows", *map(design.arm_name, arms)]
    return pd.DataFrame(list(rows.values()), list(rows), columns, dtype=float)


def _follow_up(design: Design, trial: Trial) -> dict[str, list[float]]:
    """The flow's last lines: analysed rows per participant, and crude outcomes."""
    sample, sizes = trial.sample, trial.participant_sizes
    rows: dict[str, list[float]] = {}
    arms = [sample.randomized & (sample.arm == a) for a in range(design.n_arms + 1)]
    groups = [np.full(sample.n_rows, True), *arms]
    follow_up = [np.add.reduceat(group, np.cumsum(sizes) - sizes, dtype=int) for group in groups]
    for name, summary in (("median", np.median), ("least", np.min), ("most", np.max)):
        rows[f"Per participant, {name}"] = [np.nan, *(float(summary(n)) for n in follow_up)]
    if design.scale.binary:
        rows["Events"] = [np.nan, *(np.nansum(sample.outcome[group]) for group in groups)]
    crude = f"Crude {design.scale.mean_name}"
    return rows | {crude: [np.nan, *(np.nanmean(sample.outcome[group]) for group in groups)]}


def balance_frame(design: Design, sample: Sample) -> pd.DataFrame:
    sample = sample.only(sample.randomized)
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


def _missing_frame(design: Design, sample: Sample, left_out: LeftOut) -> pd.DataFrame:
    """Missing outcomes by arm, among rows analysed, or randomized but dropped as incomplete."""
    dropped = left_out.randomized & left_out.because("missing values") & (left_out.unit >= 0)
    if left_out.user_weight is not None:
        dropped &= left_out.user_weight != 0  # as their like with an outcome are left out too
    kept = np.flatnonzero(np.concatenate([sample.randomized, dropped]))
    unit = np.concatenate([np.repeat(left_out.analysed_units, sample.sizes), left_out.unit])
    order = kept[np.argsort(unit[kept], kind="stable")]

    def joined(analysed: Array, others: Array) -> Array:
        return np.concatenate([analysed, others], axis=-1)[..., order]

    user_weight = None
    if sample.user_weight is not None:
        if left_out.user_weight is None and dropped.any():
            raise DataError(
                "describe needs the rows that were left out with their weights, which a file from "
                "an earlier release does not hold. Build the model again from a DataFrame."
            )
        others = np.zeros(len(dropped)) if left_out.user_weight is None else left_out.user_weight
        user_weight = np.nan_to_num(joined(sample.user_weight, others))
    missing = joined(np.isnan(sample.outcome), left_out.outcome_missing) * 1.0
    rand_prob, ones = joined(sample.rand_prob, left_out.rand_prob), np.ones(len(order))
    randomized = Sample(
        sizes=np.unique(unit[order], return_counts=True)[1],
        controls=ones[None, :],
        moderators=ones[None, :],
        outcome=missing,
        arm=joined(sample.arm, left_out.arm),
        rand_prob=rand_prob,
        numerator_prob=rand_prob,
        window_weight=ones,
        treatment_weight=ones,
        user_weight=user_weight,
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
        if name == "Per participant, median" or (
            groups[-1] and groups[-1][-1][0] == "Per participant, most"
        ):
            groups.append([])
        groups[-1].append([named(name), *map(_count, values)])
    return Table(
        "Flow", ["", "Participants", "Decision points", *map(named, flow.columns[2:])], groups
    )


def _balance_table(balance: pd.DataFrame) -> Table:
    rows = [
        [
            named(name),
            *(number(x, np.abs(means).max() / 10, 2) for x in means),
            fixed(std_diff, 3),
            p_value(p),
        ]
        for name, *means, std_diff, p in balance.itertuples()
    ]
    return Table("Balance", ["", *map(named, balance.columns[:-2]), "Std. diff.", "p"], [rows])


def _missing_table(missing: pd.DataFrame) -> Table:
    rows = [
        [named(name), _count(size), _count(lost), Number(f"{share:.1%}"), Number("")]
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
        Per arm: ``rows, missing, share``, and the ``p_value`` for equal shares. The first two are
        plain counts; the share is weighted, as the means of ``balance`` are.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> model = mrt.EMEE.from_formula("logged ~ day", data, **trial)
    >>> model.describe().balance.round(2)
         reminder=0  reminder=1  std_diff  p_value
    day       56.36        54.6     -0.05     0.08
    """

    def __init__(
        self,
        title: str,
        unit: str,
        flow: pd.DataFrame,
        balance: pd.DataFrame,
        missing: pd.DataFrame,
        doubts: tuple[Doubt, ...],
        names: tuple[str, ...] = (),  # the columns in the title
    ) -> None:
        self._names = names
        self.flow, self.balance, self.missing, self._unit = flow, balance, missing, unit
        tables = [_flow_table(flow), _missing_table(missing)]
        if len(balance):
            tables.insert(1, _balance_table(balance))
        tables = [table.without_empty_columns() for table in tables]
        notes = [
            "A participant counts in each line where they have a decision point.",
            "Means and shares weight each row by the inverse probability of its arm. Std. diff. is "
            "the difference from the reference arm in standard deviations. Tests are clustered by "
            f"{unit}, with Satterthwaite degrees of freedom.",
        ]
        if KEPT_UNAVAILABLE in flow.index:
            notes.append(
                "Unavailable decision points count in an effect on the final outcome. They were "
                "not randomized, so they are in no arm's column, nor in the other tables."
            )
        super().__init__(named(title, *names), tables, notes, doubts={"": doubts})

    def __reduce__(self) -> tuple[Any, ...]:
        frames = {"flow": self.flow, "balance": self.balance, "missing": self.missing}
        words = {"title": str(self._title), "names": self._names, "unit": self._unit}
        return saving.reduce("description", doubts=self._doubts[""], **words, **frames)


def describe(analysis: Analysis, doubts: tuple[Doubt, ...]) -> Description:
    design, trial = analysis.design, analysis.rows("describe")
    return Description(
        title=f"The trial as analysed: {design.treatment} and {design.outcome}",
        unit=design.unit,
        flow=flow_frame(design, trial),
        balance=balance_frame(design, trial.sample),
        missing=_missing_frame(design, trial.sample, _left_out(trial)),
        doubts=doubts,
        names=(design.treatment, design.outcome),
    )
