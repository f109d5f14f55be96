"""Whether effects are asked for at moderator values that the trial never came near."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.errors import warn
from mrtbinary.preparation.columns.column import column_named
from mrtbinary.preparation.record.design import Design
from mrtbinary.preparation.record.moderator_values import ModeratorValues
from mrtbinary.reporting.cells import Named, moderator_value, named

MARGIN = 0.25  # of the analysed range, on either side of it
MOST_SDS = 10  # from the mean, where the range is not kept


def _reach(name: str, design: Design, known: ModeratorValues | None) -> tuple[Any, Any, str] | None:
    """The least and greatest value that the analysed rows speak for, and those rows in words."""
    names = design.moderators.names
    if known is not None:
        low, high = min(known.values), max(known.values)
        seen = f"from {moderator_value(low)} to {moderator_value(high)}"
        return low - MARGIN * (high - low), high + MARGIN * (high - low), seen
    if name not in names or "Intercept" not in names:
        return None
    root = np.linalg.inv(design.basis.moderators)  # root'root is the mean of S S' over the rows
    ones, column = root[:, names.index("Intercept")], root[:, names.index(name)]
    mean = ones @ column
    sd = np.linalg.norm(column - mean * ones)
    if np.isclose(column @ column, mean):  # a flag, whose 1 may be rare
        return -MARGIN, 1 + MARGIN, "from 0 to 1"
    return mean - MOST_SDS * sd, mean + MOST_SDS * sd, f"mean {mean:.4g}, SD {sd:.2g}"


def warn_of_extrapolations(
    design: Design, known: Mapping[str, ModeratorValues], frame: pd.DataFrame
) -> list[Named]:
    """Warn of each moderator that ``frame`` takes well outside the data; return the findings."""
    found = []
    for name in design.moderators.columns:
        with suppress(TypeError):  # labels have no range
            if name not in frame or design.moderators.reads_as_labels(name):
                continue
            if reach := _reach(name, design, known.get(name)):
                (low, high, seen), values = reach, column_named(frame, name, "at").dropna()
                if len(far := values[(values < low) | (values > high)]):
                    text = (
                        f"The effect at {name} = {moderator_value(far.iloc[0])} is extrapolated "
                        f"well beyond the analysed values ({seen})."
                    )
                    found.append(named(text, name))
    for finding in found:
        warn(f"{finding} It rests on moderator_formula alone. Ask for values that the trial saw.")
    return found
