"""Does a control or a moderator follow the treatment?

Whatever is known before a draw cannot predict A - p. For a column x and an active arm, with
z = x - mean x over the randomized rows:

    s = |sum (A - p) z|          V = sum p (1 - p) z^2          b = max |z|
    P(so large an s) <= 2 exp(-s^2 / (2 (V + b s / 3)))

This is Freedman's (1975) inequality for martingales. So it needs no clustering, and allows skewed
columns and probabilities that adapt.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.columns.messages import listing
from mrtbinary.errors import warn
from mrtbinary.estimation.sample import Sample, over_blocks
from mrtbinary.parts import Parts, add
from mrtbinary.trial.record import Design

FALSE_ALARMS = 1e-3  # for all the columns and arms together


def _columns(block: Sample, own_moderators: list[int]) -> Array:
    """(columns, N), a copy: the controls, then the moderators that are not among them."""
    return np.concatenate([block.controls, block.moderators[own_moderators]])


def _chance_bounds(data: Parts[Sample], own_moderators: list[int], n_rows: int) -> Array:
    """(columns,): each column's least bound over the arms, times the number of tests."""
    columns = partial(_columns, own_moderators=own_moderators)
    means = over_blocks(data, lambda block: columns(block).sum(axis=1)) / n_rows

    def sums(block: Sample) -> tuple[Array, Array, Array]:
        z, p = columns(block), block.rand_prob
        z -= means[:, None]
        imbalance = (block.treated() - p) @ z.T
        squares = np.square(z, out=z)
        return imbalance, (p * (1 - p)) @ squares.T, squares.max(axis=1)

    def combine(parts: list[tuple[Array, Array, Array]]) -> tuple[Array, Array, Array]:
        imbalances, variances, largest = zip(*parts, strict=True)
        return add(imbalances), add(variances), np.max(largest, axis=0)

    imbalance, variance, largest_square = over_blocks(data, sums, combine)
    s, b = np.abs(imbalance), np.sqrt(largest_square)
    varies = b > 1e-12 * np.abs(means)  # a constant differs from its mean by rounding alone
    with np.errstate(all="ignore"):
        bounds = 2 * np.exp(-(s**2) / (2 * (variance + b * s / 3)))
    return np.where(varies, bounds.min(axis=0) * varies.sum() * len(s), np.inf)


def _term_of_each_column(terms: dict[str, tuple[int, int]]) -> list[str]:
    return [name for name, span in terms.items() for _ in range(*span)]


def check_covariates_precede_treatment(data: Parts[Sample], design: Design) -> Design:
    """Warn of terms that differ between the arms beyond chance, and add that to the doubts."""
    controls, moderators, n_rows = design.controls, design.moderators, design.counts.rows
    if design.distal:
        data = data.map(lambda sample: sample.only(sample.randomized), keep=False)
        n_rows = data.reduce(lambda sample: sample.n_rows, sum)
    # Without formulas, one name may stand for two different columns.
    known = controls.names if design.formulas else ()
    own = [j for j, name in enumerate(moderators.names) if name not in known]
    moderator_terms = _term_of_each_column(moderators.terms)
    terms = _term_of_each_column(controls.terms) + [moderator_terms[j] for j in own]
    flagged = np.flatnonzero(_chance_bounds(data, own, n_rows) < FALSE_ALARMS)
    if not len(flagged):
        return design
    doubt = (
        f"The arms of {design.treatment!r} differ by more than randomization allows in "
        f"{listing(dict.fromkeys(terms[j] for j in flagged))}. A control or moderator that is "
        "measured after the treatment biases the effect, and can erase it: remove it, or use its "
        "value from before the decision point (lag). Otherwise rand_prob is wrong, or rows were "
        "left out for a reason that follows the treatment."
    )
    warn(doubt)
    return replace(design, doubts=(*design.doubts, doubt))
