"""Are there rows and participants enough for the coefficients?"""

from __future__ import annotations

from collections import Counter

from mrtbinary.columns.messages import counted
from mrtbinary.errors import DataError
from mrtbinary.formulas.factor import MAX_COEFFICIENTS, too_many_coefficients
from mrtbinary.trial.record import Counts


def check_rows_remain(counts: Counts) -> None:
    if not counts.rows:
        reasons = ", ".join(f"{n:,} {reason}" for reason, n in counts.left_out.items())
        raise DataError(
            f"There are no rows to analyse ({reasons or 'the data is empty'}). Check the data, "
            "availability= and subset=."
        )


def check_size(names: list[str], n_columns: int, counts: Counts) -> None:
    if n_columns > MAX_COEFFICIENTS:
        raise too_many_coefficients(f"the controls and the effects come to {n_columns:,}")
    if counts.participants <= len(names):
        raise DataError(
            f"There are too few participants: {counts.participants:,} with an analysed row, for "
            f"{counted(len(names), 'coefficient(s)')}. Inference needs more participants than "
            "coefficients; use fewer terms, and check groups=."
        )
    for name, count in Counter(names).items():
        if count > 1:
            raise DataError(f"Two coefficients would be named {name!r}. Rename a column.")
    if not counts.weight_squares:
        raise DataError(
            f"None of the {counts.rows:,} analysed rows has a nonzero window weight. Shorten "
            "delta, or take an excursion_policy nearer to rand_prob."
        )
