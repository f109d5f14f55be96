"""Clusters: the units of inference, where they are larger than the participant."""

from __future__ import annotations

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.preparation.columns.keys import Ids
from mrtbinary.preparation.columns.messages import Locator, RowProblem, show


def order_by_cluster(
    clusters: Ids, locator: Locator, places: Array
) -> tuple[Array, pd.Index, Array]:
    """Sort rows by cluster, and give the clusters' ids and sizes too.

    ``places`` come sorted by participant. A participant in two clusters is refused.
    """
    codes, ids = clusters.sorted(places)
    participant = locator.codes[places]
    moved = np.flatnonzero((codes[1:] != codes[:-1]) & (participant[1:] == participant[:-1]))
    if len(moved):
        first, second = ids[codes[moved[0] : moved[0] + 2]]
        raise RowProblem(
            clusters.subject,
            len(np.unique(participant[moved])),
            "participant(s) in two clusters",
            f"{show(first)} and {show(second)} {locator.who(places[moved[0]])}",
            "Give each participant one cluster. If ids repeat between sites, pass "
            "groups=[site, id].",
        ).error()
    return places[np.argsort(codes, kind="stable")], ids, np.bincount(codes)
