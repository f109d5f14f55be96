"""Which subgroup each analysed row is in, for ``risks(by=...)``."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.column import aligned_by_index
from mrtbinary.preparation.columns.dtypes import (
    as_plain_dtype,
    factorize_sorted,
    without_arrow_views,
)
from mrtbinary.preparation.columns.messages import counted, listing
from mrtbinary.preparation.record.design import Design, Trial
from mrtbinary.preparation.record.moderator_values import ModeratorValues
from mrtbinary.type_hints import PerRow

MOST_WHOLE_NUMBERS = 100_000  # that are tried as the values behind a moderator's terms


def matching_columns(known: Array, terms: Array, places: list[int]) -> Array:
    """For each row of the (d, N) ``terms``, the column of ``known`` that it equals; -1 if none.

    ``known`` has a row for each of the terms at ``places``, and no two columns alike.
    """
    keys, known_keys = np.zeros(terms.shape[1], dtype=np.intp), np.zeros(known.shape[1], np.intp)
    for values, place in zip(known, places, strict=True):  # a term at a time, to spare memory
        codes, distinct = pd.factorize(values)
        known_keys, pairs = pd.factorize(known_keys * len(distinct) + codes)
        found = pd.Index(distinct).get_indexer(terms[place])
        keys = pd.Index(pairs).get_indexer(np.where(found < 0, -1, keys * len(distinct) + found))
    return keys


def read_back(
    name: str, design: Design, known: Mapping[str, ModeratorValues], terms: Array
) -> pd.Series | None:
    """A moderator's values from its own rows of the (d, N) ``terms``, if those tell them apart."""
    matrix, described = design.moderators, known[name]
    if name in matrix.names:
        return pd.Series(terms[matrix.names.index(name)])
    values = list(described.values)
    if not described.categorical:
        low, high = values
        if not (isinstance(low, int) and isinstance(high, int) and high - low < MOST_WHOLE_NUMBERS):
            return None
        values = list(range(low, high + 1))
    own = [
        place
        for place, factors in enumerate(matrix.recipe)
        if {c for factor in factors for c in matrix.factors[factor].expression.columns} == {name}
    ]
    frame = pd.DataFrame({other: found.typical for other, found in known.items()} | {name: values})
    with suppress(DataError):  # a term may not be defined on new rows
        coded = matrix.on_new_rows(frame, design.caller_objects, "by")[own]
        if own and np.unique(coded, axis=1).shape == coded.shape:
            codes = matching_columns(coded, terms, own)
            if (codes >= 0).all():
                return pd.Series(pd.Categorical.from_codes(codes, values))
    return None


def moderator_on_rows(name: str, design: Design, trial: Trial) -> pd.Series | None:
    """A moderator's values on the sample's rows. Files before format 5 have only its terms."""
    known = trial.moderator_values[name]
    if known.rows is None:
        return read_back(name, design, trial.moderator_values, trial.sample.moderators)
    rows = known.rows if trial.order is None else known.rows[trial.order]
    return pd.Series(
        pd.Categorical.from_codes(rows, list(known.values)) if known.categorical else rows
    )


def _named(name: str, design: Design, trial: Trial) -> pd.Series:
    moderators, remedy = design.moderators.columns, f"Pass the column itself: by=data[{name!r}]."
    is_time = name == design.time or (name == "time" and name not in moderators)
    if is_time and trial.times is not None:
        return pd.Series(trial.times, name=design.time)
    if name not in moderators:
        known = list(dict.fromkeys([*moderators, *filter(None, [design.time])]))
        kept = f" ({listing(known)})" if known else ""
        raise DataError(f"by: {name!r} is neither a moderator nor the time{kept}. {remedy}")
    if (values := moderator_on_rows(name, design, trial)) is None:
        raise DataError(f"by: the fit's terms do not tell the values of {name!r} apart. {remedy}")
    return values.rename(name)


def _supplied(given: pd.Series | ArrayLike, trial: Trial) -> pd.Series:
    """The values on the analysed rows: by label for a Series, and otherwise by position."""
    labels = trial.row_labels
    left_out = np.empty(0, dtype=int) if trial.left_out is None else trial.left_out.places
    n_rows = len(labels) + len(left_out)
    analysed = np.delete(np.arange(n_rows), left_out)
    if isinstance(given, pd.Series):
        in_place = len(given) == n_rows and given.index[analysed].equals(labels)
        given = without_arrow_views(given)
        values = given.iloc[analysed] if in_place else aligned_by_index(given, labels, "by")
    elif np.shape(given) == (n_rows,):
        values = pd.Series(given).iloc[analysed]
    else:
        raise DataError(
            "by takes one moderator's name, the name of the time, or a Series with a value for "
            f"each of the data's {n_rows:,} rows."
        )
    return values if trial.order is None else values.iloc[trial.order]


def subgroups(by: PerRow, design: Design, trial: Trial) -> tuple[pd.Index, Array]:
    """The values of ``by`` in order, and the place among them of each of the sample's rows."""
    values = _named(by, design, trial) if isinstance(by, str) else _supplied(by, trial)
    if isinstance(values.dtype, pd.CategoricalDtype):
        used = values.cat.remove_unused_categories().cat
        codes, labels = used.codes.to_numpy(), used.categories
    else:
        codes, distinct = factorize_sorted(as_plain_dtype(values))
        labels = pd.Index(distinct, tupleize_cols=False).infer_objects()
    if unknown := np.count_nonzero(codes < 0):
        raise DataError(
            f"by has no value on {counted(int(unknown), 'analysed row(s)')}. Give them a value of "
            'their own, such as "unknown". For one value per participant, pass data.id.map(values).'
        )
    if labels.dtype.kind == "f" and (labels % 1 == 0).all():
        labels = labels.astype(np.int64)
    return labels.rename(values.name), codes


def rows_of_each(codes: Array, n_subgroups: int = 0) -> list[Array]:
    """The places of the rows that have each code, from 0 up."""
    sizes = np.bincount(codes, minlength=n_subgroups)
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(sizes)[:-1])


def members(by: PerRow, design: Design, trial: Trial) -> Array:
    """Each subgroup's rows in turn, named in a way that the order of the data does not change."""
    places = np.argsort(subgroups(by, design, trial)[1], kind="stable")
    if trial.times is not None:  # the sample is then sorted by participant and time
        return places
    return trial.participant_of_row[places]
