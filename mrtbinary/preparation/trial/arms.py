"""Which arm each row received, and with what probability."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array, is_stored_once
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.column import Column
from mrtbinary.preparation.columns.dtypes import factorize, python_label
from mrtbinary.preparation.columns.messages import Locator, listing, show
from mrtbinary.preparation.trial.options import Options
from mrtbinary.type_hints import Probability

PARTLY_POSSIBLE = (
    "For an arm that is possible only on some rows, see docs/designs.md in the manual."
)

GapsByArm = Counter[tuple[str, str | None]]  # rows by arm and missing column; None counts them all


def refuse_outside_unit(
    column: Column,
    values: Array,
    rows: Array,
    locator: Locator,
    closed: bool = False,
    advice: str = "",
) -> None:
    bounds = "[0, 1]" if closed else "(0, 1)"
    tried = values[:1] if is_stored_once(values) else values
    bad = (tried < 0) | (tried > 1) if closed else (tried <= 0) | (tried >= 1)
    if column.constant and (bad.any() or np.isnan(tried).any()):
        raise DataError(
            f"{column.subject} is {show(values[0])}, outside {bounds}. Give a probability; if "
            "this is a percentage, divide by 100."
        )
    if not bad.any() or not (bad := bad & rows).any():
        return
    worst = values[bad.argmax()]
    if np.isinf(worst):
        remedy = "Convert it to numbers: '0,5' needs read_csv(decimal=','), and '60%' is 0.6."
    elif worst > 1:
        remedy = "If these are percentages, divide by 100."
    else:
        remedy = "A row that was not randomized is unavailable: mark it with availability=."
        remedy = f"{remedy} {advice}".strip()
    trouble = f"value(s) outside {bounds} on available rows"
    locator.refuse(bad, column.subject, trouble, remedy, column.values)


class Probabilities:
    """One probability per active arm and row."""

    def __init__(
        self, frame: pd.DataFrame, given: Probability, arms: list[Hashable], role: str
    ) -> None:
        self.role = role
        self.columns = [
            Column(frame, given[arm], f"{role}[{show(arm)}]", scalar=True)
            if isinstance(given, Mapping)
            else Column(frame, given, role, scalar=True)
            for arm in arms
        ]
        values = [column.numbers() for column in self.columns]
        self.constant = all(is_stored_once(v) or not len(v) or (v == v[0]).all() for v in values)
        kept = np.array([v[:1] for v in values] if self.constant else values)
        self.values = np.broadcast_to(kept, (len(arms), len(frame)))

    def check(self, rows: Array, locator: Locator) -> None:
        advice = PARTLY_POSSIBLE if self.role == "rand_prob" and len(self.values) > 1 else ""
        for column, values in zip(self.columns, self.values, strict=True):
            refuse_outside_unit(column, values, rows, locator, advice=advice)
        if len(self.values) > 1:
            with np.errstate(all="ignore"):  # unavailable rows may hold anything
                total = self.values.sum(axis=0)
            locator.refuse(
                rows & (total > 1 - 1e-9),
                self.role,
                "row(s) where the arms' probabilities sum to 1 or more",
                f"List only the active arms: the reference arm takes the rest. {advice}".strip(),
                total,
            )

    def at(self, rows: Array) -> Array:
        if self.constant:
            return np.broadcast_to(self.values[:, :1], (len(self.values), len(rows)))
        return self.values.take(rows, axis=1)


def received(probabilities: Array, arm: Array) -> Array:
    """The probability of the arm that each row received."""
    out = 1 - probabilities.sum(axis=0)
    for a, chance in enumerate(probabilities, start=1):
        out = np.where(arm == a, chance, out)
    return out


def likelihood_ratio(numerator: Array, rand_prob: Array, arm: Array) -> Array:
    """Each row's weight: numerator_prob over rand_prob, for the arm that it received."""
    if not (is_stored_once(numerator) and is_stored_once(rand_prob) and len(arm)):
        return received(numerator, arm) / received(rand_prob, arm)
    arms = np.arange(len(rand_prob) + 1)  # both are constant, so a lookup does it
    return (received(numerator[:, :1], arms) / received(rand_prob[:, :1], arms))[arm]


class Assignment:
    """Each row's arm (-1 if missing, -2 if unreadable), and the probabilities of the arms."""

    def __init__(self, frame: pd.DataFrame, options: Options) -> None:
        self.column = Column(frame, options.treatment, "treatment")
        self.several = options.several_arms
        arms = options.active_arms
        if self.several:
            self.codes, labels = factorize(self.column.values)
            self.labels = [python_label(label) for label in labels]
            places = {arm: a for a, arm in enumerate(arms, start=1)}
            lookup = [places.get(label, 0) for label in self.labels]
            self.arm = np.array([*lookup, -1], dtype=np.int8)[self.codes]
            self.row_names = [
                "row of the reference arm",
                *(f"row of the arm {show(a)}" for a in arms),
            ]
        else:
            self.arm, self.row_names = self.column.binary(), ["untreated row", "treated row"]
        self.rand_prob = Probabilities(frame, options.rand_prob, arms, "rand_prob")
        self.numerator = Probabilities(frame, options.numerator, arms, "numerator_prob")

    def check(self, rows: Array, locator: Locator) -> None:
        """Refuse invalid values on the given rows; missing ones are the caller's concern."""
        advice = "For named arms, pass rand_prob={arm: probability}."
        bad = rows & (self.arm == -2)
        self.column.refuse_non_binary(bad, rows, locator, " on available rows", advice)
        self.rand_prob.check(rows, locator)

    def count_gaps(self, rows: Array, gaps: dict[str, Array]) -> GapsByArm:
        counts: GapsByArm = Counter()
        for arm, which in enumerate(self.row_names):
            own = rows & (self.arm == arm)
            counts[which, None] = int(np.count_nonzero(own))
            counts.update(
                {(which, name): np.count_nonzero(own & gap) for name, gap in gaps.items()}
            )
        return counts

    def levels(self, rows: Array) -> Counter[Hashable]:
        """The number of rows with each label of the treatment, if there are several arms."""
        if not self.several:
            return Counter()
        counts = np.bincount(self.codes[rows & (self.codes >= 0)], minlength=len(self.labels))
        return +Counter(dict(zip(self.labels, counts.tolist(), strict=True)))


def refuse_lost_arm(gaps: GapsByArm) -> None:
    """Refuse a column that some arms have and another never has: no row of it would be left."""
    sizes = {which: size for (which, subject), size in gaps.items() if subject is None}
    for (which, subject), count in gaps.items():
        some_have_it = any(gaps[other, subject] < size for other, size in sizes.items())
        if subject and 0 < count == sizes.get(which) and some_have_it:
            raise DataError(
                f"{subject} is missing on every {which} ({count:,}), so the arms cannot be "
                "compared. It must be defined whichever arm is drawn, as opening the app is and "
                "reading the prompt is not. Fill it in, or use another column."
            )


def arm_labels(options: Options, levels: Counter[Hashable]) -> tuple[Hashable, ...]:
    """The arms' labels: first the reference, which rand_prob leaves out, then the active arms."""
    if not options.several_arms:
        return (0, 1)
    subject = f"treatment: column {options.name('treatment') or 'treatment'!r}"
    active = [python_label(arm) for arm in options.active_arms]
    for arm in active:
        if arm not in levels:
            raise DataError(
                f"{subject} has no available rows in the arm {show(arm)}; its levels are "
                f"{listing(levels)}. Correct that key of rand_prob, or remove it."
            )
    rest = [level for level in levels if level not in active]
    if not rest:
        raise DataError(
            f"{subject} has no level left over to be the reference: rand_prob names them all. "
            "Leave the reference arm out of rand_prob."
        )
    if len(rest) > 1:
        described = ", ".join(f"{show(level)} ({levels[level]:,} rows)" for level in rest[:8])
        raise DataError(
            f"{subject} has {len(rest):,} levels left over to be the reference: {described}. "
            "Give every active arm its probability in rand_prob, and spell each arm one way."
        )
    return (rest[0], *active)
