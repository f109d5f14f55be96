"""Whether an expression gives a row a value that depends on the other rows."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import silenced
from mrtbinary.preparation.columns.dtypes import factorize, is_number
from mrtbinary.preparation.formulas.factor import Factor
from mrtbinary.preparation.formulas.patsy_evaluation import (
    Columns,
    Value,
    as_numbers_or_labels,
    run_expression,
)

N_OUTLIERS = 200  # enough to move any quantile past the few rows that are tested


def _on_rows(
    factor: Factor, data: Columns, caller_objects: Mapping[str, object], rows: Array
) -> Value:
    """The factor's value if the data held only these rows, in this order."""
    chosen = {name: column.iloc[rows].reset_index(drop=True) for name, column in data.items()}
    return as_numbers_or_labels(
        run_expression(factor, chosen, caller_objects, learn=False)[0], pd.RangeIndex(len(rows))
    )


def _rows_to_test(value: Value, data: Columns) -> Array:
    """The rows to evaluate again: with extreme values, the rarest or commonest labels, or gaps."""
    rows = set()
    for column in [pd.Series(value[0]) if isinstance(value, np.ndarray) else value, *data.values()]:
        if is_number(column):
            rank_by = column.to_numpy(dtype=float)
        else:
            codes = factorize(column)[0]
            rank_by = np.where(
                codes < 0, np.nan, np.bincount(codes + 1)[codes + 1] + codes / len(codes)
            )
        if (gaps := np.isnan(rank_by)).any():
            rows.add(gaps.argmax())
        if not gaps.all():
            rows |= {np.nanargmin(rank_by), np.nanargmax(rank_by)}
    return np.array(sorted(rows))


def _with_outliers(column: pd.Series, rows: Array, direction: int) -> pd.Series:
    """These rows, followed by many whose numbers lie far above (direction 1) or below (-1)."""
    outliers = column.iloc[np.resize(rows, N_OUTLIERS)]
    if column.dtype.kind in "if":
        outliers = outliers.fillna(0) + direction * (3 * outliers.fillna(0).abs().max() + 7)
    return pd.concat([column.iloc[rows], outliers], ignore_index=True)


def _agrees(again: Value, value: Value, rows: Array) -> bool:
    """Whether the first values in ``again`` are those of the given rows."""
    if isinstance(value, pd.Series):
        first, expected = np.asarray(again).ravel()[: len(rows)], value.iloc[rows].tolist()
        return all(
            a == b or (pd.isna(a) and pd.isna(b)) for a, b in zip(first, expected, strict=True)
        )
    first, expected = np.atleast_2d(np.asarray(again, dtype=float))[:, : len(rows)], value[:, rows]
    rounding = 1e-13 * np.abs(expected).max()
    return first.shape == expected.shape and np.allclose(first, expected, rtol=1e-9, atol=rounding)


def is_rowwise(
    factor: Factor, value: Value, data: Columns, caller_objects: Mapping[str, object]
) -> bool:
    """Whether each row's value is independent of the other rows, unlike that of x - x.mean().

    A few rows are evaluated again: each alone, all together, and beside made-up outliers. The last
    catches a term that learns a quantile even where these rows all have one value.
    """
    if factor.expression.bare or factor.expression.reads_labels:
        return True
    tested = _rows_to_test(value, data)
    for rows in [*(np.array([row, row]) for row in tested), tested]:
        try:
            if not _agrees(_on_rows(factor, data, caller_objects, rows), value, rows):
                return False
        except Exception:  # the user's own code, on rows that it was not written for
            return False
    for direction in (-1, 1):
        padded = {name: _with_outliers(column, tested, direction) for name, column in data.items()}
        with suppress(Exception), silenced():  # outliers may lie outside a spline or a table
            all_rows = np.arange(len(tested) + N_OUTLIERS)
            if not _agrees(_on_rows(factor, padded, caller_objects, all_rows), value, tested):
                return False
    return True


def follows_row_order(
    factor: Factor, value: Value, data: Columns, caller_objects: Mapping[str, object]
) -> bool:
    """Whether rows get other values when they come in reverse, as under shift or cumsum."""
    try:
        again = _on_rows(factor, data, caller_objects, np.arange(np.shape(value)[-1])[::-1])
    except Exception:  # the user's own code, on rows that it was not written for
        return False
    if isinstance(value, pd.Series):
        return not np.array_equal(factorize(value)[0], pd.factorize(np.asarray(again)[::-1])[0])
    return not np.allclose(np.asarray(again)[:, ::-1], value, atol=1e-9 * np.abs(value).max())
