"""Whether one draw of the treatment served several rows.

A participant may be randomized once; and a cluster once, or at each decision point. Each is
believed only if it holds without exception, so a wrong rand_prob cannot pass for it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.preparation.trial.reader import Reader

FIRST_ROWS = 1000  # nearly always enough to show that a participant's treatments vary


class Grouping(NamedTuple):
    """One way of putting a partition's rows in groups that might each be one draw."""

    unanimous: bool  # whether each group's randomized rows have one arm
    rows_in_company: int = 0  # randomized rows in a group with others, less those that are alone
    largest: int = 1  # the most available rows in a group


def _groups(reader: Reader) -> Iterator[Array]:
    """Each row's group, or -1: its participant; its cluster; and that at each turn, or time."""
    yield reader.locator.codes
    if reader.clusters is None:
        return
    yield (cluster := reader.clusters.sorted()[0])
    moments = [reader.turns()] + ([] if reader.times is None else [pd.factorize(reader.times)[0]])
    for moment in moments:
        joint = cluster.astype(np.int64) * (moment.max(initial=0) + 1) + moment
        yield np.where((cluster < 0) | (moment < 0), -1, pd.factorize(joint)[0])


def _grouping(reader: Reader, group: Array) -> Grouping:
    for rows in slice(FIRST_ROWS), slice(None):
        arm = reader.assignment.arm[rows]
        known = (reader.available[rows] == 1) & (arm >= 0) & (group[rows] >= 0)
        drawn = known & reader.randomized[rows]
        own, arms = group[rows][drawn], arm[drawn]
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


def group_draws(reader: Reader) -> list[Grouping]:
    return [_grouping(reader, group) for group in _groups(reader)]


def most_rows_per_draw(partitions: list[list[Grouping]]) -> int:
    """The most rows that share a draw, and so by how much a variance may exceed that of rows."""
    most = 1
    for parts in zip(*partitions, strict=True):
        if all(x.unanimous for x in parts) and sum(x.rows_in_company for x in parts) > 0:
            most = max(most, *(x.largest for x in parts))
    return most
