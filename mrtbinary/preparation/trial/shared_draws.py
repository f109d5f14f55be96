"""Whether one draw of the treatment served several rows of a cluster.

A cluster may be randomized once, or at each decision point. Either is believed only if it holds
without exception, so a wrong rand_prob cannot pass for it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.preparation.trial.reader import Reader


class Grouping(NamedTuple):
    """One way of putting a partition's rows in groups that might each be one draw."""

    unanimous: bool  # whether each group's randomized rows have one arm
    rows_in_company: int  # randomized rows in a group with others, less those that are alone
    largest: int  # the most available rows in a group


def _groups(reader: Reader) -> Iterator[Array]:
    """Each row's group, or -1: its cluster; and that with its turn, or with its time."""
    assert reader.clusters is not None
    cluster, participant = reader.clusters.sorted()[0], reader.locator.codes
    yield cluster
    turn = pd.Series(participant).groupby(participant).cumcount().to_numpy()
    for moment in [turn] if reader.times is None else [turn, pd.factorize(reader.times)[0]]:
        joint = cluster.astype(np.int64) * (moment.max(initial=0) + 1) + moment
        yield np.where((cluster < 0) | (moment < 0), -1, pd.factorize(joint)[0])


def group_draws(reader: Reader) -> list[Grouping]:
    if reader.clusters is None:
        return []
    arm, found = reader.assignment.arm, []
    available = (reader.available == 1) & (arm >= 0)
    for group in _groups(reader):
        known = available & (group >= 0)
        drawn = known & reader.randomized
        own, arms = group[drawn], arm[drawn]
        sizes = np.bincount(own)
        any_arm = np.zeros(len(sizes), arm.dtype)
        any_arm[own] = arms
        found.append(
            Grouping(
                unanimous=bool((any_arm[own] == arms).all()),
                rows_in_company=len(own) - 2 * int(np.count_nonzero(sizes == 1)),
                largest=int(np.bincount(group[known]).max(initial=1)),
            )
        )
    return found


def most_rows_per_draw(partitions: list[list[Grouping]]) -> int:
    """The most rows that share a draw, and so by how much a variance may exceed that of rows."""
    most = 1
    for parts in zip(*partitions, strict=True):
        if all(x.unanimous for x in parts) and sum(x.rows_in_company for x in parts) > 0:
            most = max(most, *(x.largest for x in parts))
    return most
