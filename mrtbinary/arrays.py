"""The array type, and constants that are stored once for all rows."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


def is_stored_once(values: Array) -> bool:
    """Whether every row shares one stored value, as after ``np.broadcast_to``."""
    return values.strides[-1] == 0
