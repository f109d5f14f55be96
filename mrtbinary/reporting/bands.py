"""A curve's band whose limits are too far out, or infinite, to be drawn whole."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrtbinary.scales import Scale

LIMITS = ["ci_lower", "ci_upper"]
REACH = 2  # of the view beyond the estimates: times their range, or the band's least width


def cut_band(
    curve: pd.DataFrame, bins: list[pd.DataFrame], scale: Scale
) -> tuple[pd.DataFrame, tuple[float, float] | None]:
    """The curve with its far limits cut just out of view, and that view; None if none is cut.

    The view holds no effect, the estimates, and each bin's interval.
    """
    with np.errstate(all="ignore"):
        limits = scale.link(curve[LIMITS].to_numpy())
        narrowest = np.fmin.reduce(limits[:, 1] - limits[:, 0])
        held = [[scale.null], curve.estimate, *(own[LIMITS].to_numpy().ravel() for own in bins)]
        shown = scale.link(np.concatenate(held))
    shown = shown[np.isfinite(shown)]
    reach = REACH * max(np.ptp(shown), narrowest if np.isfinite(narrowest) else 0)
    furthest = shown.min() - reach, shown.max() + reach
    if furthest[0] <= limits.min() and limits.max() <= furthest[1]:
        return curve, None
    every = np.concatenate([shown, limits.clip(*furthest).ravel()])
    margin = 0.05 * np.ptp(every)
    view = np.array([every.min() - margin, every.max() + margin])
    cut = scale.inverse(limits.clip(view[0] - margin, view[1] + margin))
    bottom, top = scale.inverse(view)
    return curve.assign(ci_lower=cut[:, 0], ci_upper=cut[:, 1]), (bottom, top)
