"""The checks that there are enough rows and participants for the coefficients."""

from __future__ import annotations

from collections import Counter

from mrtbinary.doubts import doubt
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.keys import key_names
from mrtbinary.preparation.columns.messages import counted
from mrtbinary.preparation.formulas.size import MAX_COEFFICIENTS, too_many_coefficients
from mrtbinary.preparation.record.design import Counts, Design
from mrtbinary.preparation.trial.options import Options


def check_rows_remain(counts: Counts) -> None:
    if not counts.rows:
        reasons = ", ".join(f"{n:,} {reason}" for reason, n in counts.left_out.items())
        raise DataError(
            f"There are no rows to analyse ({reasons or 'the data is empty'}). Check the data, "
            "availability=, subset= and exclude=."
        )


def check_size(n_columns: int, counts: Counts) -> None:
    if n_columns > MAX_COEFFICIENTS:
        raise too_many_coefficients(f"the controls and the effects come to {n_columns:,}")
    if counts.participants < 2:
        raise DataError(
            "There are too few participants: 1 with an analysed row. Inference compares "
            "participants with each other; check groups=."
        )
    if counts.clusters < 2:
        raise DataError(
            "There are too few clusters: 1 with an analysed row. Inference compares clusters "
            "with each other; for a single site, leave clusters= out."
        )
    if not counts.weight_squares:
        raise DataError(
            f"None of the {counts.rows:,} analysed rows has a nonzero window weight. Shorten "
            "delta, or take an excursion_policy nearer to rand_prob."
        )


def check_cluster_key(options: Options, counts: Counts) -> None:
    """Doubt several columns as ``clusters`` if they make each participant a cluster.

    Several columns make one joint key, where R's users may expect several levels.
    """
    names = key_names(options.clusters)
    if len(names) > 1 and counts.clusters == counts.participants:
        doubt(
            "cluster-key",
            f"clusters={names} is one joint key, with one cluster for each participant, and not "
            "several levels. Participants who share a site count as independent.",
            'Pass the largest unit alone, as in clusters="site"; that allows for its participants '
            "too.",
            threat="interval",
            names=names,
        )


def check_distinct_names(names: list[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise DataError(f"Two coefficients would be named {name!r}. Rename a column.")


def check_more_participants(design: Design, n_params: int) -> None:
    if design.counts.clusters <= n_params:
        keyword = "groups" if design.clusters is None else "clusters"
        raise DataError(
            f"There are too few {design.unit}s: {design.counts.clusters:,} with an analysed row, "
            f"for {counted(n_params, 'coefficient(s)')}. This covariance needs more {design.unit}s "
            'than coefficients. Use fit(cov_type="satterthwaite") or fewer terms, and check '
            f"{keyword}=."
        )
