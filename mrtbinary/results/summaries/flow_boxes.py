"""The words in each box of a trial's CONSORT diagram."""

from __future__ import annotations

import pandas as pd

from mrtbinary.preparation.columns.messages import counted
from mrtbinary.preparation.record.design import Design, Trial
from mrtbinary.reporting.cells import named
from mrtbinary.results.summaries.description import DROPPED, KEPT_UNAVAILABLE, flow_frame


def flow_boxes(
    design: Design, trial: Trial, arms: list[str]
) -> tuple[list[list[str]], list[str], list[list[str]]]:
    """The trunk, the box of rows left out and the branches, as ``flow_diagram`` takes them."""
    table = flow_frame(design, trial)
    entered = "Included" if design.distal else "Available"

    def points(rows: float) -> str:
        return counted(int(rows), "decision point(s)")

    def size(step: str) -> list[str]:
        return [counted(int(table.participants[step]), "participant(s)"), points(table.rows[step])]

    def branch(heading: str, rows: pd.Series) -> list[str]:
        lost = [f"{step}: {rows[step]:,.0f}" for step in DROPPED if rows.get(step)]
        return [heading, points(rows[entered]), *lost, f"Analysed: {rows['Analysed']:,.0f}"]

    aside = []
    for step in table.loc["Recorded":entered].index[1:-1]:
        people, rows = size(step)
        aside += [named(step), f"{rows} of {people}", ""]
    branches = [branch(arm, table[arm]) for arm in arms]
    if (in_no_arm := table.rows - table[arms].sum(axis=1))[entered]:
        heading = (
            "Unavailable"
            if in_no_arm[entered] == in_no_arm["Analysed"]
            else "Unavailable, or arm unknown"
        )
        branches.append(branch(heading if design.distal else "Arm unknown", in_no_arm))
    trunk = [[step, *size(step)] for step in ("Recorded", entered, "Analysed")]
    if KEPT_UNAVAILABLE in table.index:
        trunk[-1].append(f"of which {table.rows[KEPT_UNAVAILABLE]:,.0f} unavailable")
    return trunk, ["Left out", *aside[:-1]] if aside else [], branches
