"""``missing_shift``: how the missing outcomes are assumed to differ from the observed ones."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.messages import listing, show
from mrtbinary.preparation.record.design import Design

LARGEST_LOG_ODDS = 100  # beyond this a risk is 0 or 1 to rounding, and its odds may overflow


def shifts_by_arm(given: Any, design: Design) -> tuple[float, ...]:
    """The user's number or dict as a shift for each arm, the reference first."""
    by_arm = given if isinstance(given, Mapping) else dict.fromkeys(design.arms, given)
    for arm, shift in by_arm.items():
        if arm not in design.arms:
            raise DataError(
                f"missing_shift names the arm {show(arm)}, and the arms are "
                f"{listing(design.arms)}. Correct that key."
            )
        if isinstance(shift, bool) or not isinstance(shift, numbers.Real) or math.isnan(shift):
            raise DataError(
                "missing_shift must be a number, or a dict from arm to number such as "
                f"{{{show(design.arms[1])}: -0.5}}, not {given!r}."
            )
        if math.isinf(shift) and not design.scale.is_ratio:
            raise DataError(
                "missing_shift is in the outcome's units here, so it must be finite. For the "
                "extremes of a yes/no outcome, use missing_sensitivity with model=WCLS."
            )
    return tuple(float(by_arm.get(arm, 0)) + 0.0 for arm in design.arms)


def shifted_mean(mean: Array, shift: float, in_log_odds: bool) -> tuple[Array, Array | float]:
    """The missing outcomes' mean mu*, and its slope s in the observed ones' ``mean``, mu.

    An infinite shift makes every missing outcome 0 or 1, on either scale.
    """
    if math.isinf(shift):
        return np.full_like(mean, shift > 0), 0.0
    if not in_log_odds or not shift:
        return mean + shift, 1.0
    odds_ratio = math.exp(np.clip(shift, -LARGEST_LOG_ODDS, LARGEST_LOG_ODDS))
    total = (1 - mean) + odds_ratio * mean
    return odds_ratio * mean / total, odds_ratio / total**2


def shifts_in_words(shifts: tuple[float, ...], design: Design) -> tuple[str, str]:
    """The shifts as a summary lists them, and as a sentence for tables and figures."""
    by_arm = [(shift, design.arm_name(a)) for a, shift in enumerate(shifts)]
    finite = ", ".join(f"{x:.4g} with {arm}" for x, arm in by_arm if math.isfinite(x))
    extreme = ", ".join(f"all set to {x > 0:d} with {arm}" for x, arm in by_arm if math.isinf(x))
    if not finite:
        return extreme, f"missing outcomes are {extreme}."
    finite += ", in log odds" if design.scale.is_ratio else ", in the outcome's units"
    differ = f"missing outcomes differ from similar observed ones by {finite}"
    if not extreme:
        return finite, f"{differ}."
    return f"{finite}; {extreme}", f"{differ}, and are {extreme}."
