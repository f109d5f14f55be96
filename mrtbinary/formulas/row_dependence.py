"""Whether an expression gives a row a value that depends on the other rows."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.columns.dtypes import factorize, is_number
from mrtbinary.errors import silenced
from mrtbinary.formulas.factor import Factor
from mrtbinary.formulas.running import as_numbers_or_labels, run_expression
from mrtbinary.parts import Array

STRANGERS = 200  # enough to move any quantile past the few telling rows


def _on_rows(
    factor: Factor, data: Mapping[str, pd.Series], caller_objects: Mapping[str, Any], rows: Array
) -> Array | pd.Series:
    """The factor's value if the data held only these rows, in this order."""
    chosen = {name: column.iloc[rows].reset_index(drop=True) for name, column in data.items()}
    return as_numbers_or_labels(
        run_expression(factor, chosen, caller_objects, learn=False)[0], pd.RangeIndex(len(rows))
    )


def _telling_rows(value: Any, data: Mapping[str, pd.Series]) -> Array:
    """The extremes of the value and of each column, the rarest and commonest labels, and gaps."""
    rows = set()
    for column in [pd.Series(value[0]) if isinstance(value, np.ndarray) else value, *data.values()]:
        if is_number(column):
            guide = column.to_numpy(dtype=float)
        else:
            codes = factorize(column)[0]
            guide = np.where(
                codes < 0, np.nan, np.bincount(codes + 1)[codes + 1] + codes / len(codes)
            )
        if (gaps := np.isnan(guide)).any():
            rows.add(gaps.argmax())
        if not gaps.all():
            rows |= {np.nanargmin(guide), np.nanargmax(guide)}
    return np.array(sorted(rows))


def _with_strangers(column: pd.Series, rows: Array, direction: int) -> pd.Series:
    """These rows, and after them a crowd whose numbers lie far above or below."""
    crowd = column.iloc[np.resize(rows, STRANGERS)]
    if column.dtype.kind in "if":
        crowd = crowd.fillna(0) + direction * (3 * crowd.fillna(0).abs().max() + 7)
    return pd.concat([column.iloc[rows], crowd], ignore_index=True)


def _agrees(again: Any, value: Any, rows: Array) -> bool:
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
    factor: Factor, value: Any, data: Mapping[str, pd.Series], caller_objects: Mapping[str, Any]
) -> bool:
    """Whether rows keep their values in other company; under x - x.mean() they do not.

    Telling rows are tried alone, together, and among strangers, which catches a term that learns
    a quantile even where these rows all have one value.
    """
    if factor.expression.bare or factor.expression.reads_labels:
        return True
    telling = _telling_rows(value, data)
    for rows in [*(np.array([row, row]) for row in telling), telling]:
        try:
            if not _agrees(_on_rows(factor, data, caller_objects, rows), value, rows):
                return False
        except Exception:  # the user's own code, on rows that it was not written for
            return False
    for direction in (-1, 1):
        crowd = {name: _with_strangers(column, telling, direction) for name, column in data.items()}
        with suppress(Exception), silenced():  # strangers may lie outside a spline or a table
            everyone = np.arange(len(telling) + STRANGERS)
            if not _agrees(_on_rows(factor, crowd, caller_objects, everyone), value, telling):
                return False
    return True


def follows_row_order(
    factor: Factor, value: Any, data: Mapping[str, pd.Series], caller_objects: Mapping[str, Any]
) -> bool:
    """Whether rows get other values when they come in reverse, as under shift or cumsum."""
    try:
        again = _on_rows(factor, data, caller_objects, np.arange(np.shape(value)[-1])[::-1])
    except Exception:  # the user's own code, on rows that it was not written for
        return False
    if isinstance(value, pd.Series):
        return not np.array_equal(factorize(value)[0], pd.factorize(np.asarray(again)[::-1])[0])
    return not np.allclose(np.asarray(again)[:, ::-1], value, atol=1e-9 * np.abs(value).max())
