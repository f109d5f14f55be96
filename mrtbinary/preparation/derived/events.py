"""A log of events, read and matched to a trial's participants."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.column import Column
from mrtbinary.preparation.columns.dtypes import parse_flag
from mrtbinary.preparation.columns.keys import Ids
from mrtbinary.preparation.columns.messages import Locator, listing, show
from mrtbinary.preparation.timing.time_spans import TimeIndex, Timestamps
from mrtbinary.preparation.timing.timeline import locate, refuse_missing_ids
from mrtbinary.type_hints import PerRow


def _bare(label: object) -> object:
    """An id without case, padding, leading zeros or ".0", so that 7 matches "007" and "7.0".

    Inner zeros stay, since "P1" may be another person than "P01".
    """
    if isinstance(label, tuple):
        return tuple(map(_bare, label))
    return str(label).strip().casefold().removesuffix(".0").lstrip("0")


def _match_participants(ids: pd.Index, log: Locator) -> Array:
    """Each log row's place among the trial's ids, or -1."""
    places = ids.get_indexer(log.ids)
    codes, unknown = np.append(places, -1)[log.codes], log.ids[places < 0]
    if not len(unknown):
        return codes
    spellings = {_bare(label): label for label in ids}
    for label in unknown:
        if (known := spellings.get(_bare(label))) is not None:
            as_text = isinstance(label, str) and isinstance(known, str)
            cause = "case or spelling" if as_text else "type or case"
            raise DataError(
                f"groups: the log has the id {show(label)} where the data has {show(known)}. They "
                f"differ in {cause}. Write them alike in both tables, as with .astype(int) or "
                ".str.strip().str.upper()."
            )
    if len(unknown) == len(log.ids) and len(ids):
        raise DataError(
            f"groups: no id in the log ({listing(unknown, 3)}) is in the data "
            f"({listing(ids, 3)}). Give both tables the same ids."
        )
    return codes


class Events:
    """A log's events, matched to the trial's participants and sorted by participant and time.

    ``matched`` marks their rows of the log, and ``rows`` lists those by participant and time, the
    order in which ``index`` places moments. Participant j has ``rows[bounds[j] : bounds[j + 1]]``.
    ``active`` are those who have any, and ``first`` and ``last`` the times of theirs.
    """

    def __init__(
        self,
        log: pd.DataFrame,
        groups: str | Sequence[str],
        time: PerRow,
        ids: pd.Index,
        decisions: Timestamps,
    ) -> None:
        self.log, self.ids, own_ids = log, ids, Ids(log, groups, "log")
        self.locator, empty = locate(log, own_ids)
        refuse_missing_ids(self.locator, own_ids, ~empty)
        codes = _match_participants(ids, self.locator)
        self.matched = rows = codes >= 0
        column = one_time_column(log, time, "log_time")
        self.subject = column.subject
        self.times = Timestamps(column, rows, self.locator).comparable_with(decisions)
        remedy = "An event with no time could lie in any window. Fill them in, or drop these rows."
        self.locator.refuse(rows & ~self.times.known, column.subject, "missing time(s)", remedy)
        kept = slice(None) if rows.all() else rows
        self.index = TimeIndex(codes[kept], self.times.microseconds[kept], len(ids))
        self.rows = self.index.order if rows.all() else np.flatnonzero(rows)[self.index.order]
        self.bounds = np.searchsorted(self.index.keys, np.arange(len(ids) + 1) * self.index.width)
        self.sizes = np.diff(self.bounds)
        self.active = who = np.flatnonzero(self.sizes)
        self.first, self.last = self.at(self.bounds[who]), self.at(self.bounds[who + 1] - 1)

    def at(self, places: Array | slice) -> Array:
        """The times, in microseconds, of the events at these places in ``rows``."""
        return self.times.microseconds[self.rows[places]]

    def wall(self, places: Array) -> Array:
        """The local clock times, in microseconds, of the events at these places in ``rows``."""
        return self.times.wall(self.rows[places])

    def amounts(self, value: PerRow) -> Array:
        """A column of the log as numbers, in the order of ``rows``."""
        column = Column(self.log, value, "value")
        amounts, trouble = column.numbers(parse_flag), "infinite or non-numeric value(s)"
        bad, remedy = self.matched & np.isinf(amounts), "Convert the column to numbers."
        self.locator.refuse(bad, column.subject, trouble, remedy, column.values)
        return amounts[self.rows]


def check_shared_names(groups: object, log_time: object) -> None:
    names = groups if isinstance(groups, list | tuple) else [groups]
    if not all(isinstance(name, str) for name in [*names, log_time]):
        raise DataError(
            "groups must name columns of both tables, and so must time without log_time."
        )


def one_time_column(frame: pd.DataFrame, given: PerRow, role: str) -> Column:
    names = given if isinstance(given, list | tuple) and len(given) == 2 else []
    if names and all(isinstance(name, str) and name in frame for name in names):
        date, clock = (f"table[{name!r}].astype(str)" for name in names)
        raise DataError(
            f"{role} takes one column of timestamps. Join the two columns first, as in "
            f'{date} + " " + {clock}.'
        )
    return Column(frame, given, role)
