"""Whether an expression gives a row a value that depends on the other rows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.columns.dtypes import factorize
from mrtbinary.formulas.factor import Factor
from mrtbinary.formulas.running import as_numbers_or_labels, run_expression
from mrtbinary.parts import Array


def _on_rows(
    factor: Factor, data: Mapping[str, pd.Series], caller_objects: Mapping[str, Any], rows: Array
) -> Array | pd.Series:
    """The factor's value if the data held only these rows, in this order."""
    chosen = {name: column.iloc[rows].reset_index(drop=True) for name, column in data.items()}
    return as_numbers_or_labels(
        run_expression(factor, chosen, caller_objects, learn=False)[0], pd.RangeIndex(len(rows))
    )


def is_rowwise(
    factor: Factor, value: Any, data: Mapping[str, pd.Series], caller_objects: Mapping[str, Any]
) -> bool:
    """Whether the most unlike rows keep their values when alone; x - x.mean() does not."""
    labelled = isinstance(value, pd.Series)
    guide = pd.factorize(value)[0] if labelled else value[0]
    for row in {int(guide.argmin()), int(guide.argmax())}:
        try:
            again = _on_rows(factor, data, caller_objects, np.array([row, row]))
            if labelled and not (again == value.iloc[row]).all():
                return False
            if not labelled and not np.allclose(again.T, value[:, row], rtol=1e-9, atol=0):
                return False
        except Exception:  # the user's own code, on rows that it was not written for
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
