"""Arguments that pick or match rows by label, where a participant's id may pass for a label."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.column import PER_PARTICIPANT, Column
from mrtbinary.preparation.columns.dtypes import as_plain_dtype
from mrtbinary.preparation.columns.keys import MOST_COLUMNS
from mrtbinary.preparation.columns.messages import Locator, listing
from mrtbinary.preparation.trial.options import Options
from mrtbinary.type_hints import PerRow

_BY_MASK = "data.id.isin(...) for participants, or data.index.isin(...) for rows."


def read_mask(frame: pd.DataFrame, given: PerRow, locator: Locator, role: str) -> Array:
    """The rows that an argument picks: by a mask, or by index labels as statsmodels takes them."""
    if _lists_labels(given, len(frame)):
        return _labelled_rows(as_plain_dtype(pd.Series(given)), locator, role)
    column = Column(frame, given, role)
    flags = column.binary()
    column.refuse_non_binary(flags == -2, flags != -1, locator)
    return flags == 1


def _lists_labels(given: PerRow, n_rows: int) -> bool:
    if isinstance(given, str) or np.ndim(given) != 1:
        return False
    values = as_plain_dtype(pd.Series(given))
    if values.dtype == bool or isinstance(given, pd.Index):
        return values.dtype != bool
    if len(values) > 2 and (Column(values.to_frame(), values, "").binary() != -2).all():
        return False
    return len(values) != n_rows or values.is_unique  # or else flags with a slip among them


def _labelled_rows(labels: pd.Series, locator: Locator, role: str) -> Array:
    unknown = labels[~labels.isin(locator.index)]
    if len(unknown) or not labels.is_unique or not locator.index.is_unique:
        problem = f"{listing(unknown)} is not in" if len(unknown) else "labels repeat in it or"
        raise DataError(
            f"{role}: {problem} the data's index. Pass a boolean mask instead: {_BY_MASK}"
        )
    rows = np.asarray(locator.index.isin(labels))
    as_ids = np.append(locator.ids.to_flat_index().isin(labels), False)[locator.codes]
    if _look_like_ids(pd.Index(labels), locator) and (rows != as_ids).any():
        doubt(
            "ids-as-rows",
            f"{role}: the values are taken as labels of rows, though they are also participants' "
            "ids. If ids were meant, the wrong rows were left out.",
            f"Pass a mask: {_BY_MASK}",
            threat="bias",
            example=f"They are {listing(labels)}.",
        )
    return rows


def _are_whole_participants(labels: pd.Index, locator: Locator) -> bool:
    marked = locator.index.isin(labels)
    return not np.isin(locator.codes[~marked], locator.codes[marked]).any()


def _look_like_ids(labels: pd.Index, locator: Locator) -> bool:
    """Whether labels that were given for rows seem to be participants' ids.

    Not all need be ids, since a list of people may have some who never began.
    """
    levels = map(locator.ids.get_level_values, range(locator.ids.nlevels))
    share = max(labels.isin(ids).sum() for ids in levels) / max(len(labels), 1)
    return bool(share == 1 or (share >= 0.5 and not _are_whole_participants(labels, locator)))


def _has_value_per_participant(labels: pd.Index, locator: Locator) -> bool:
    """Whether a Series that leaves rows without a value seems to come from a table of people."""
    people = len(locator.ids)
    if labels.nlevels > 1 or labels.equals(locator.index) or locator.index.isin(labels).all():
        return False
    if len(labels) == people or _look_like_ids(labels, locator):
        return True
    renumbered = len(labels) <= 3 * people and labels.equals(pd.RangeIndex(len(labels)))
    return renumbered and not _are_whole_participants(labels, locator)


def _labelled_arguments(options: Options) -> Iterator[tuple[str, pd.Series | pd.DataFrame]]:
    for keyword, given in vars(options).items():
        is_key = isinstance(given, list | tuple) and len(given) <= MOST_COLUMNS
        each = given.values() if isinstance(given, Mapping) else given if is_key else [given]
        yield from ((keyword, x) for x in each if isinstance(x, pd.Series | pd.DataFrame))


def doubt_values_per_participant(options: Options, locator: Locator) -> None:
    """Doubt a Series that seems to hold one value per participant, and not one per row.

    A Series is matched by row label, and so may be shorter than the data for a good reason.
    """
    for keyword, values in _labelled_arguments(options):
        is_list = keyword in ("subset", "exclude") and _lists_labels(values, len(locator.index))
        if not is_list and _has_value_per_participant(values.index, locator):
            doubt(
                "per-participant",
                f"{keyword} seems to have one value per participant, not per row: {len(values):,} "
                f"for {len(locator.index):,} rows. They may have gone to the wrong rows.",
                f"{PER_PARTICIPANT} If they do belong to rows, give the other rows a value too.",
                threat="bias",
            )
