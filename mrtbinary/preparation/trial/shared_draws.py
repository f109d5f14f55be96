"""Finding whether one draw of the treatment served several rows.

A participant may be randomized once; and a cluster once, or at each decision point. Each is
believed only if it holds without exception, so a wrong rand_prob cannot pass for it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.preparation.trial.reader import Reader

# A few rows are tried before all of them, and nearly always show that nothing is shared.
FIRST_ROWS, FIRST_CLUSTERS = 1000, 3
Rows: TypeAlias = Array | slice
Codes: TypeAlias = Callable[[Rows], Array]  # a whole number for each row, or -1 if it has none


class Grouping(NamedTuple):
    """Evidence on whether each group of rows, such as a cluster's, shared one draw of treatment."""

    unanimous: bool  # whether each group's randomized rows have one arm
    rows_in_company: int = 0  # randomized rows in a group with others, less those that are alone
    largest: int = 1  # the most available rows in a group


def _grouping(reader: Reader, group_of: Codes, first: Rows) -> Grouping:
    for rows in first, slice(None):
        arm, group = reader.assignment.arm[rows], group_of(rows)
        known = (reader.available[rows] == 1) & (arm >= 0) & (group >= 0)
        drawn = known & reader.randomized[rows]
        own, arms = group[drawn], arm[drawn]
        sizes = np.bincount(own)
        any_arm = np.zeros(len(sizes), arm.dtype)
        any_arm[own] = arms
        if (any_arm[own] != arms).any():
            return Grouping(unanimous=False)
    return Grouping(
        unanimous=True,
        rows_in_company=len(own) - 2 * int(np.count_nonzero(sizes == 1)),
        largest=int(np.bincount(group[known]).max(initial=1)),
    )


def _cluster_at_moment(clusters: Array, moment_of: Codes, rows: Rows) -> Array:
    cluster, moment = clusters[rows].astype(np.int64), moment_of(rows)
    joint = pd.factorize(cluster * (moment.max(initial=0) + 1) + moment)[0]
    return np.where((cluster < 0) | (moment < 0), -1, joint)


def group_draws(reader: Reader) -> list[Grouping]:
    """The evidence for shared draws, under each way of grouping rows.

    The groups are participants; clusters; and clusters at each turn, and at each time.
    """
    participants, times = reader.locator.codes, reader.times
    found = [_grouping(reader, lambda rows: participants[rows], slice(FIRST_ROWS))]
    if reader.clusters is None:
        return found
    clusters = reader.clusters.sorted()[0]
    members = participants[(clusters >= 0) & (clusters < FIRST_CLUSTERS)]
    first = np.flatnonzero(np.isin(participants, members))
    moments: list[Codes] = [reader.turns]
    if times is not None:
        moments.append(lambda rows: pd.factorize(times[rows])[0])
    found.append(_grouping(reader, lambda rows: clusters[rows], first))
    return found + [
        _grouping(reader, partial(_cluster_at_moment, clusters, x), first) for x in moments
    ]


def most_rows_per_draw(partitions: list[list[Grouping]]) -> int:
    """The most rows that share one draw, which bounds how far sharing inflates a variance."""
    most = 1
    for parts in zip(*partitions, strict=True):
        if all(x.unanimous for x in parts) and sum(x.rows_in_company for x in parts) > 0:
            most = max(most, *(x.largest for x in parts))
    return most
