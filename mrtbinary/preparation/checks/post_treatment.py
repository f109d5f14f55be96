"""The check that no control or moderator was measured after the treatment.

Whatever is known before a draw cannot predict A - p. For a column x and an active arm, with
z = x - mean x over the randomized rows:

    s = |sum (A - p) z|          V = sum p (1 - p) z^2          b = max |z|
    P(so large an s) <= 2 exp(-s^2 / (2 (V + b s / 3)))

This is Freedman's (1975) inequality for martingales. So it needs no clustering, and allows skewed
columns and probabilities that adapt. Where up to m rows share one draw, V and b are
multiplied by m.

A long tail or one wild value swells V and b, and hides any imbalance. So each column is also
tested in a 0/1 form: whether it is above its middle, which is its mean on the scale of fourth
roots, with their signs kept.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.doubts import doubt
from mrtbinary.estimation.sample import Sample, over_blocks
from mrtbinary.partitions import Partitions, add
from mrtbinary.preparation.columns.messages import listing
from mrtbinary.preparation.record.design import Design

FALSE_ALARMS = 1e-3  # for all the columns and arms together
MIDDLE_ROWS = 25_000  # a larger trial takes its middles from at least this many, evenly spaced
Columns = Callable[[Sample], Array]  # those to test, as (columns, N)


def freedman_bound(s: Array, v: Array, b: Array | float, rows_per_draw: int) -> Array:
    """An upper bound on the chance of an imbalance as large as s, in either direction."""
    with np.errstate(all="ignore"):
        return 2 * np.exp(-(s**2) / (2 * rows_per_draw * (v + b * np.abs(s) / 3)))


def _means_and_middles(
    data: Partitions[Sample], columns: Columns, n_rows: int
) -> tuple[Array, Array]:
    """Each column's mean, and the middle value that splits it into high and low.

    A median would serve as the middle too, but does not come from sums.
    """
    step = max(1, n_rows // MIDDLE_ROWS)

    def sums(block: Sample) -> tuple[Array, Array, int]:
        x = columns(block)
        rough = x[:, ::step].astype(np.float32)  # fast, and any middle is valid
        roots = np.abs(rough)
        np.sqrt(np.sqrt(roots, out=roots), out=roots)
        root_sums = np.einsum("ij,ij->i", roots, np.sign(rough)).astype(float)
        return np.einsum("ij->i", x), root_sums, rough.shape[1]

    totals, roots, n_roots = over_blocks(data, sums)
    return totals / n_rows, np.copysign((roots / n_roots) ** 4, roots)


def _chance_bounds(
    data: Partitions[Sample], columns: Columns, n_rows: int, rows_per_draw: int
) -> Array:
    """For each column, an upper bound on the p-value of its imbalance between the arms.

    It is the least bound over the column's two forms and the arms, times the tests made.
    """
    means, middles = _means_and_middles(data, columns, n_rows)

    def sums(block: Sample) -> tuple[tuple[Array, ...], Array]:
        x, p = columns(block), block.rand_prob
        surprise, spread = block.treated() - p, p * (1 - p)
        z = np.empty((len(means) + 1, block.n_rows))  # holds each form in turn, to stay in cache
        np.greater(x, middles[:, None], out=z[:-1])
        z[-1] = 1  # gives sums over all rows
        of_high = surprise @ z.T, spread @ z.T, np.einsum("ij->i", z)
        z = np.subtract(x, means[:, None], out=z[:-1])
        imbalance = surprise @ z.T
        squares = np.square(z, out=z)
        return (imbalance, spread @ squares.T, *of_high), squares.max(axis=1)

    def combine(parts: list[tuple[tuple[Array, ...], Array]]) -> tuple[tuple[Array, ...], Array]:
        totals, largest = zip(*parts, strict=True)
        return add(totals), np.max(largest, axis=0)

    (imbalance, variance, surprise, spread, n_high), largest = over_blocks(data, sums, combine)
    share = n_high[:-1] / n_rows  # centres the 0/1 form, without another pass over the rows
    s = np.abs([imbalance, surprise[:, :-1] - share * surprise[:, -1:]])  # (forms, arms, columns)
    v = np.array([variance, (1 - 2 * share) * spread[:, :-1] + share**2 * spread[:, -1:]])
    b = np.array([np.sqrt(largest), np.maximum(share, 1 - share)])[:, None]
    varies = b[0, 0] > 1e-12 * np.abs(means)  # a constant differs from its mean by rounding alone
    tested = varies & np.array([varies, (share > 0) & (share < 1)])
    bounds = freedman_bound(s, v, b, rows_per_draw)
    return np.where(tested, bounds.min(axis=1) * tested.sum() * len(imbalance), np.inf).min(axis=0)


def _term_of_each_column(terms: dict[str, tuple[int, int]]) -> list[str]:
    return [name for name, span in terms.items() for _ in range(*span)]


def follows_treatment(data: Partitions[Sample], columns: Columns, design: Design) -> Array:
    """For each column, whether it differs between the arms by more than chance allows."""
    n_rows = design.counts.rows
    if design.distal:
        data = data.map(lambda sample: sample.only(sample.randomized), keep=False)
        n_rows = data.reduce(lambda sample: sample.n_rows, sum)
    return _chance_bounds(data, columns, n_rows, design.rows_per_draw) < FALSE_ALARMS


def check_covariates_precede_treatment(data: Partitions[Sample], design: Design) -> None:
    """Doubt the terms that differ between the arms beyond chance."""
    controls, moderators = design.controls, design.moderators
    # Without formulas, one name may stand for two different columns.
    known = controls.names if design.formulas else ()
    own = [j for j, name in enumerate(moderators.names) if name not in known]
    moderator_terms = _term_of_each_column(moderators.terms)
    first = int("Intercept" in known[:1])  # a constant cannot differ, and would only take time
    terms = _term_of_each_column(controls.terms)[first:] + [moderator_terms[j] for j in own]

    def columns(block: Sample) -> Array:
        g = block.controls[first:]
        return np.concatenate([g, block.moderators[own]]) if own else g

    flagged = np.flatnonzero(follows_treatment(data, columns, design))
    if not len(flagged):
        return
    names = list(dict.fromkeys(terms[j] for j in flagged))
    finding = (
        f"The arms of {design.treatment!r} differ by more than randomization allows in "
        f"{listing(names)}."
    )
    remedy = (
        "A control or moderator that is measured after the treatment biases the effect, and can "
        "erase it. Remove it, or use its value from before the decision point (lag). Otherwise "
        "rand_prob is wrong, or rows were left out for a reason that follows the treatment."
    )
    doubt("after-treatment", finding, remedy, threat="bias", names=[*names, design.treatment])
