"""patsy's splines, made to refuse an absurd width before they allocate it."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import patsy

from mrtbinary.preparation.formulas.size import MAX_COEFFICIENTS


class SplineTooWide(Exception):
    """A spline was asked for more columns than a model may have."""

    def __init__(self, width: int) -> None:
        self.width = width


def _width(arguments: dict[str, Any]) -> int:
    """The columns that a spline's arguments ask for, to within the two at its ends."""
    if "args" in arguments:  # a tensor product of these bases
        return math.prod(math.prod(np.shape(basis)[1:]) for basis in arguments["args"])
    if arguments.get("df") is not None:
        return arguments["df"]
    return np.size(arguments.get("knots", ())) + arguments.get("degree", 0)


def _bounded(spline: Any) -> Callable[..., Any]:
    """A patsy spline that checks its width when it first sees its arguments."""

    class Bounded(spline.__patsy_stateful_transform__):
        def memorize_chunk(self, *args: object, **keywords: object) -> None:
            arguments = inspect.signature(super().memorize_chunk).bind(*args, **keywords).arguments
            if (width := _width(arguments)) > MAX_COEFFICIENTS:
                raise SplineTooWide(width)
            super().memorize_chunk(*args, **keywords)

    return patsy.stateful_transform(Bounded)


BOUNDED_SPLINES = {name: _bounded(getattr(patsy, name)) for name in ("bs", "cr", "cc", "te")}
