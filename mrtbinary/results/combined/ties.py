"""Whether the data tie moderators together, so that their values cannot be freely combined.

Each test takes the ``rows`` to look at, and ``units``: the participant of every row.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.results.combined.analysed_moderators import Moderator, combinations, values_on

TIED = 0.2  # the share of a moderator's variance that a number which fixes it may leave
FEWEST_NEIGHBOURS = 9  # pairs of them, that can show such a tie
EXPECTED_IN_GAP = 10  # points and participants. Chance leaves such a gap once in e^10 times.


def _points(one: Moderator, other: Moderator, units: Array, rows: Array) -> Array:
    """The distinct combinations of two moderators' codes and the unit, as (3, points)."""
    each = np.array([one.on(rows), other.on(rows), units[rows]])
    return each[:, combinations(list(each), len(rows))[0]]


def fixes(number: Moderator, other: Moderator, units: Array, rows: Array) -> bool:
    """Whether the number all but fixes the other moderator, as a day does its square or week.

    With the points in the number's order, neighbours from different participants then differ far
    less in the other than points at random do: von Neumann's ratio.
    """
    points = _points(number, other, units, rows)
    points = np.random.default_rng(0).permutation(points, axis=1)  # ids may be in order of age
    _, y, unit = points[:, np.argsort(points[0], kind="stable")]
    if np.count_nonzero(apart := np.diff(unit) != 0) < FEWEST_NEIGHBOURS:
        return False
    if not other.is_number:
        shares = np.unique(y, return_counts=True)[1] / len(y)
        return bool(np.mean(np.diff(y)[apart] != 0) < TIED * (1 - shares @ shares))
    ranks = pd.Series(y).rank().to_numpy()
    return bool(np.mean(np.diff(ranks)[apart] ** 2) < TIED * 2 * ranks.var())


def _rank_distance(number: Moderator, codes: Array, value: Any) -> Array:
    """For each point, the number of points whose values lie between its own and ``value``."""
    up_to = np.cumsum(np.bincount(codes + 1, minlength=len(number.levels) + 1))
    below, above = (up_to[number.levels.searchsorted(value, side)] for side in ("left", "right"))
    return np.maximum(below - up_to[codes + 1], np.append(0, up_to)[codes + 1] - above).clip(0)


def leaves_gap(
    one: Moderator, values: Sequence[Any], other: Moderator, units: Array, rows: Array
) -> bool:
    """Whether the data avoid a value of one number at a quartile of the other.

    Days since the last prompt never pass the day, for example. The gap is the widest square of
    ranks around the pair that holds no point. It counts if unrelated numbers would fill it.
    """
    x, y, unit = _points(one, other, units, rows)
    n_units = np.count_nonzero(np.bincount(unit))
    for pair in itertools.product(values, other.quartiles or ()):
        distances = np.array([_rank_distance(one, x, pair[0]), _rank_distance(other, y, pair[1])])
        near = distances < distances.max(axis=0).min()
        points = near.mean(axis=1).prod() * len(unit)
        participants = np.prod([np.count_nonzero(np.bincount(unit[own])) for own in near]) / n_units
        if min(points, participants) > EXPECTED_IN_GAP:
            return True
    return False


def stops_short(number: Moderator, value: Any, units: Array, subgroup: Array, rows: Array) -> bool:
    """Whether a subgroup's range of the number ends before ``value``, and not by chance.

    Nobody who has retired is 40, for example. It counts if the subgroup would have had many points
    past that end, were it like all the ``rows``.
    """
    codes, own = number.on(rows), number.on(subgroup)
    own = own[own >= 0]
    if len(subgroup) == len(rows) or not len(own):
        return False
    if value < number.levels[own.min()]:
        past = rows[(codes >= 0) & (codes < own.min())]
    elif value > number.levels[own.max()]:
        past = rows[codes > own.max()]
    else:
        return False
    n_past, n_own, n_all = (len(np.unique(units[x])) for x in (past, subgroup, rows))
    points = len(past) * len(subgroup) / len(rows)
    return min(points, n_past * n_own / n_all) > EXPECTED_IN_GAP


def has_products(numbers: list[Moderator], rows: Array) -> bool:
    """Whether one of three or more numbers is made from the others, as their product or ratio."""
    if len(numbers) < 3 or any(x.levels.dtype.kind not in "if" for x in numbers):
        return False
    points = values_on(numbers, rows[:: 1 + len(rows) // 5000]).dropna().drop_duplicates()
    x = ((points - points.mean()) / points.std()).fillna(0).to_numpy().T
    products = np.array([a * b for a, b in itertools.combinations([np.ones(len(points)), *x], 2)])
    products = np.vstack([np.ones(len(points)), products])
    return len(points) > 2 * len(products) and np.linalg.matrix_rank(products, 1e-6) < len(products)
