"""The checks on an outcome that is measured once, at the end, and on its moderators."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.dtypes import is_number
from mrtbinary.preparation.columns.keys import key_names
from mrtbinary.preparation.columns.messages import listing, show
from mrtbinary.preparation.record.design import Design, Trial
from mrtbinary.preparation.trial.arms import GapsByArm
from mrtbinary.preparation.trial.reader import Reader

MOST_CHANGE = 0.01  # of the effect, through rows that are dropped, before we say so
MOST_CHANGE_IN_LEVEL = 0.03  # a few rows move a level further
MOST_LEVELS = 10


def complete_distal_rows(reader: Reader) -> tuple[Array, GapsByArm]:
    """The rows with every value that they need, after the checks on a final outcome."""
    rows, locator, outcome = reader.candidates, reader.locator, reader.outcome
    if rows.any() and not reader.randomized.any():
        raise DataError("There are no rows to analyse that were available. Check availability=.")
    first = pd.Series(np.where(rows, outcome, np.nan)).groupby(locator.codes).transform("first")
    locator.refuse(
        rows & first.notna().to_numpy() & (outcome != first.to_numpy()),
        reader.outcome_column.subject,
        "value(s) that differ within a participant",
        "A final outcome is the same on all of a participant's rows. If it is on one row only, "
        'fill the others with groupby(...).transform("last"). For an outcome at each decision '
        "point, use EMEE or WCLS.",
        reader.outcome_column.values,
    )
    complete, gaps = reader.complete_rows()
    _check_available_share(reader, complete)
    return complete, gaps


def _levels(values: pd.Series, are_labels: bool) -> pd.Series:
    """Each row's level, in words. A number with many values is cut into quarters."""
    ordered = is_number(values) or values.dtype.kind in "mM"
    if are_labels or not ordered or values.nunique() <= MOST_LEVELS:
        return values.map({x: show(x) for x in values.dropna().unique()})
    quarter = np.ceil(4 * values.rank(pct=True))
    return quarter.map(
        {k: f"{show(x.min())} to {show(x.max())}" for k, x in values.groupby(quarter)}
    )


def _check_available_share(reader: Reader, complete: Array) -> None:
    """Doubt an effect whose mix of available and unavailable rows changes as some are left out."""
    rows = reader.candidates & ~np.isnan(reader.outcome) & (reader.available >= 0)
    if not complete.any() or complete[rows].all():
        return
    available = pd.Series(reader.randomized[rows] * 1.0)
    shares = pd.DataFrame({"before": available, "after": available.where(complete[rows])})
    before, after = shares.mean()
    changes, names = f"from {before:.1%} to {after:.1%}", []
    moderators = reader.request.moderator_expressions
    for name, are_labels in {c: e.reads_labels for e in moderators for c in e.columns}.items():
        values = reader.covariates[name].values[rows].reset_index(drop=True)
        by_level = shares.groupby(_levels(values, are_labels), observed=True).mean()
        change = (by_level.after / by_level.before - 1).abs()
        if change.max() > MOST_CHANGE_IN_LEVEL:
            was, now = by_level.loc[worst := change.idxmax()]
            changes += f", and from {was:.1%} to {now:.1%} where {name!r} is {worst}"
            names.append(name)
    if names or abs(after - before) > MOST_CHANGE * before:
        doubt(
            "available-share",
            f'missing="drop" changes the share of available decision points {changes}. '
            "Unavailable ones count with no effect, so the estimate changes by about the same "
            "factor.",
            "Fill in the missing values, or pass subset= the availability column, for the effect "
            "among the available.",
            threat="bias",
            names=names,
        )


def _moderators_follow(moderators: Array, clock: Array) -> bool:
    """Whether the moderators are a function of this clock, and enough rows share a time to tell."""
    _, first, place, shared = np.unique(clock, True, True, True)
    same = np.allclose(moderators, moderators[:, first[place]])
    return same and bool(np.mean(shared[place] > 1) >= 0.5)


def check_moderators_follow_time(design: Design, trial: Trial, time: object) -> None:
    """Refuse moderators of MCEE that depend on more than time.

    The split into direct and indirect parts is defined at each decision point, and no finer.
    """
    others = [name for name in design.moderators.columns if name not in key_names(time)]
    if not others:
        return
    assert trial.times is not None
    sizes = trial.participant_sizes
    first = np.repeat(np.cumsum(sizes) - sizes, sizes)
    # With dates and staggered entry, a study day follows from the time since entry, or the turn.
    clocks = trial.times, trial.times - trial.times[first], np.arange(len(first)) - first
    if not any(_moderators_follow(trial.sample.moderators, clock) for clock in clocks):
        raise DataError(
            f"MCEE's moderators may depend on time alone, and {listing(others)} cannot be read "
            f"from {design.time!r}. Remove it, or pass time= as the number of the decision point. "
            "For a subgroup, use subset=."
        )
