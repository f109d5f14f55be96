"""What was analysed, and on which rows. These records are saved: see results/storage/saving.py."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.doubts import Doubt, without_examples
from mrtbinary.estimation.basis import Basis
from mrtbinary.estimation.sample import Sample, stack
from mrtbinary.preparation.columns.column import Column
from mrtbinary.preparation.columns.dtypes import factorize
from mrtbinary.preparation.columns.messages import Locator, listing
from mrtbinary.preparation.formulas.caller_namespace import CallerObjects
from mrtbinary.preparation.formulas.matrix import Matrix
from mrtbinary.preparation.record.left_out import LeftOut
from mrtbinary.preparation.record.moderator_values import ModeratorValues
from mrtbinary.preparation.record.window import Window
from mrtbinary.scales import RELATIVE_RISK, Scale

PARTS = ("direct", "indirect")


@dataclass(frozen=True)
class Counts:
    """Counts of participants and rows, and sums of weights. Those of partitions add up."""

    participants: int
    clusters: int  # the units of inference: the participants, unless clusters were given
    rows: int
    left_out: dict[str, int]  # rows, by reason
    arm_rows: Array
    arm_missing: Array  # rows kept although their outcome is missing
    weighted_rows: int  # rows with W > 0
    weight_sum: float
    weight_squares: float
    non_binary_rows: int = 0
    # These tell whether two fits are to the same rows. Format 1 has none.
    participants_fingerprint: int | None = None
    times_fingerprint: int | None = None
    arms_fingerprint: int | None = None
    excluded: dict[str, int] = field(default_factory=dict)  # participants, by the user's reason
    without_outcome: int = 0  # participants left out for want of a distal outcome

    def __add__(self, other: Counts) -> Counts:
        def total(mine: Any, theirs: Any) -> Any:
            if isinstance(mine, dict):
                return {reason: count + theirs[reason] for reason, count in mine.items()}
            return mine + theirs

        return Counts(**{name: total(x, getattr(other, name)) for name, x in vars(self).items()})

    @property
    def effective_rows(self) -> float:
        """Kish's effective number of rows, under the window's weights W."""
        return self.weight_sum**2 / self.weight_squares


@dataclass(frozen=True)
class Design:
    """What was analysed, without any participant's rows or id."""

    outcome: str
    treatment: str
    groups: str | None
    time: str | None
    arms: tuple[Hashable, ...]  # the reference first
    named_arms: bool  # whether rand_prob named them
    formulas: tuple[str, str] | None
    controls: Matrix
    moderators: Matrix
    caller_objects: CallerObjects
    basis: Basis
    counts: Counts
    numerator: tuple[float | str | None, ...]  # per active arm: a constant, a column, or neither
    window: Window | None
    weights: str | None = None  # the names of these columns, if they were given
    clusters: str | None = None
    scale: Scale = RELATIVE_RISK
    id_columns: tuple[str, ...] = ()  # each column of groups and clusters
    distal: bool = False  # whether the outcome is measured once, and unavailable rows are analysed
    mediator: str | None = None  # its formula, if the effect is split into two parts
    mediator_names: tuple[str, ...] = ()  # the columns of the controls and the mediators together
    doubts: tuple[Doubt, ...] = ()  # all that were raised while it was built and fitted
    accepted: tuple[str, ...] = ()  # the codes that the user has looked into
    rows_per_draw: int = 1  # the most rows that shared one draw of the treatment

    @property
    def per_decision(self) -> bool:
        return self.window is not None and self.window.per_decision

    def window_phrases(self) -> list[str]:
        reference = self.arm_name(0) if self.named_arms else "no treatment"
        return [] if self.window is None else self.window.phrases(reference)

    def with_doubts(self, doubts: Iterable[Doubt] = (), accepted: Iterable[str] = ()) -> Design:
        return replace(
            self,
            doubts=tuple(dict.fromkeys([*self.doubts, *doubts])),
            accepted=tuple(dict.fromkeys([*self.accepted, *accepted])),
        )

    @property
    def unit(self) -> str:
        """The unit of inference."""
        return "participant" if self.clusters is None else "cluster"

    @property
    def thin_cells(self) -> tuple[str, ...]:
        """A sentence on each control cell with no events, or with a single participant."""
        return () if self.basis.thin is None else self.basis.thin.descriptions

    @property
    def n_arms(self) -> int:
        return len(self.arms) - 1

    @property
    def effect_labels(self) -> tuple[Hashable, ...]:
        """The arm or part that each block of effects is for; empty for a binary treatment."""
        return PARTS if self.mediator else self.arms[1:] if self.named_arms else ()

    @property
    def risks_are_modelled(self) -> bool:
        """Whether each arm's risk is a mean of pseudo-outcomes, and not of weighted outcomes."""
        return self.distal or bool(self.counts.arm_missing.any())

    @property
    def n_effects(self) -> int:
        """The number of blocks of effect coefficients: one per active arm, or per MCEE part."""
        return len(self.effect_labels) or 1

    def arm_name(self, arm: int) -> str:
        return f"{self.treatment}={self.arms[arm]}"

    def regressors(self, frame: pd.DataFrame, offsets: Array | float = 0.0) -> Array:
        """The design matrix of an ordinary regression on new data: (k, N) [g ; (A - offsets) S]."""
        g, s = (
            m.on_new_rows(frame, self.caller_objects, "predict")
            for m in (self.controls, self.moderators)
        )
        return stack(g, _read_arms(frame, self.treatment, self.arms, self.named_arms) - offsets, s)

    def without_ids(self) -> Design:
        """A copy without the id categories, or caller's tables, that a formula may have read."""
        id_columns = [self.groups, self.clusters, *self.id_columns]
        reads_ids = not {*self.controls.columns, *self.moderators.columns}.isdisjoint(id_columns)
        return replace(
            self,
            caller_objects=self.caller_objects.without_tables(
                0 if reads_ids else self.counts.participants
            ),
            controls=self.controls.without_categories(id_columns),
            moderators=self.moderators.without_categories(id_columns),
            doubts=without_examples(self.doubts),
        )

    def term_places(self, with_controls: bool = True) -> dict[str, list[int]]:
        """The places in ``params`` of each term's coefficients."""
        controls = self.controls.terms if with_controls else {}
        places = {name: list(range(*span)) for name, span in controls.items()}
        first = len(self.controls.names) if with_controls else 0
        offsets = [first + len(self.moderators.names) * arm for arm in range(self.n_effects)]
        for name, span in self.moderators.terms.items():
            term = interaction(self.treatment, name)
            places[term] = [offset + j for offset in offsets for j in range(*span)]
        return places

    @property
    def effect_names(self) -> list[str]:
        """The names that a regression would give the effect coefficients."""
        code = "" if self.mediator else "T."
        prefixes = [f"{self.treatment}[{code}{label}]" for label in self.effect_labels]
        return [
            interaction(prefix, name)
            for prefix in prefixes or [self.treatment]
            for name in self.moderators.names
        ]


def _read_arms(
    frame: pd.DataFrame, treatment: str, arms: tuple[Hashable, ...], by_label: bool
) -> Array:
    """Indicators of the active arms on new data: (K, N), NaN where the treatment is missing."""
    column = Column(frame, treatment, "treatment")
    if by_label:
        codes, labels = factorize(column.values)
        arm = np.array([*(arms.index(x) if x in arms else -2 for x in labels), -1])[codes]
    else:
        arm = column.binary()
    remedy = f"Use one of {listing(arms)}."
    Locator.of(frame.index).refuse(
        arm == -2, column.subject, "unknown level(s)", remedy, column.values
    )
    return np.where(arm < 0, np.nan, arm == np.arange(1, len(arms))[:, None])


def interaction(treatment: str, moderator: str) -> str:
    return treatment if moderator == "Intercept" else f"{treatment}:{moderator}"


@dataclass(frozen=True)
class Trial:
    """The analysed rows, with what ties them to the caller's data."""

    sample: Sample
    order: Array | None  # each sample row's place among the analysed rows; None if the same
    row_labels: pd.Index  # of the analysed rows, in the caller's order
    ids: pd.Index  # in the sample's order
    times: Array | None  # in the sample's order
    unavailable_times: Array | None
    moderator_values: dict[str, ModeratorValues]
    # With clusters, which ``sample.sizes`` then counts: their ids, and each participant's rows.
    clusters: tuple[pd.Index, Array] | None = None
    left_out: LeftOut | None = None  # format 1 has none
    instants: Array | None = None  # if time is one column of timestamps: those, in UTC if zoned
    zoned: bool = False

    @property
    def unit_ids(self) -> pd.Index:
        return self.ids if self.clusters is None else self.clusters[0]

    @property
    def participant_sizes(self) -> Array:
        return self.sample.sizes if self.clusters is None else self.clusters[1]

    @property
    def participant_of_row(self) -> Array:
        """The place in ``ids`` of each of the sample's rows."""
        return np.repeat(np.arange(len(self.ids)), self.participant_sizes)

    def restore_order(self, values: Array) -> Array:
        """Put values that follow the sample's rows back in the caller's order."""
        if self.order is None:
            return values.copy()
        out = values.copy()
        out[..., self.order] = values
        return out


@dataclass(frozen=True)
class ArmRisks:
    """Each arm's risk and its uncertainty, kept for ``risks()`` and standardized effects.

    They outlast the data.
    """

    risks: Array  # the reference first
    cov_factor: Array
    satterthwaite: tuple[Array, Array] | None = None  # per row of the table: the scale and the df
    outcome_sd: float | None = None  # formats 1 and 2 have none
