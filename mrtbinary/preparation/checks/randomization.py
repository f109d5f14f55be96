"""The check that the treatments agree with the declared probabilities."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
from scipy import special

from mrtbinary.arrays import Array, is_stored_once
from mrtbinary.doubts import doubt
from mrtbinary.preparation.columns.keys import key_names
from mrtbinary.preparation.columns.messages import show
from mrtbinary.preparation.trial.options import Options
from mrtbinary.preparation.trial.selection import Selection

BINS = 11  # probabilities to the nearest tenth, so that p and 1 - p fall in mirrored bins
FALSE_ALARMS = 5e-4  # half of the promised 1 in 1,000, as probabilities may adapt to the history
WINDOW_FALSE_ALARMS = 1e-4  # more, shared among the reasons for leaving out rows that windows read


def calibration_table(arm: Array, rand_prob: Array) -> Array:
    """Counts of rows, treated rows and expected treated rows, by arm and tenth of the probability.

    Its shape is (2, K, 3, BINS). The second half reads a single probability as that of the arm
    received.
    """
    table = np.zeros((2, len(rand_prob), 3, BINS))
    if not len(arm):
        return table
    for a, p in enumerate(rand_prob):
        got, repeats = arm == a + 1, None
        if is_stored_once(p):  # two weighted rows stand for all
            count = np.count_nonzero(got)
            got, p, repeats = np.arange(2), p[:1], np.array([len(arm) - count, count])
        cells = np.rint(p * (BINS - 1)).astype(np.intp) + BINS * got
        rows = np.bincount(cells, repeats, 2 * BINS)
        totals = np.bincount(cells, p if repeats is None else p * repeats, 2 * BINS)
        (untreated, treated), (p_untreated, p_treated) = rows.reshape(2, -1), totals.reshape(2, -1)
        table[0, a] = untreated + treated, treated, p_untreated + p_treated
        table[1, a] = (
            untreated[::-1] + treated,
            treated,
            (untreated - p_untreated)[::-1] + p_treated,
        )
    return table


def miscalibrated(
    table: Array, level: float = FALSE_ALARMS, rows_per_draw: int = 1
) -> tuple[int, Array] | None:
    """The arm and the cell that contradict the probabilities most, if any does.

    Binomial tails at a cell's mean probability are at least as heavy as the true ones (Hoeffding,
    1956), so the test holds its level for small cells and rare treatments. Half of the error rate
    goes to the arms overall, and half to their tenths. Rows that share a draw count as one.
    """
    cells = np.concatenate([table.sum(axis=2, keepdims=True), table], axis=2)
    rows, treated, expected = cells.transpose(1, 0, 2)
    p = np.clip(expected / np.maximum(rows, 1), 0, 1)
    x, rest = treated / rows_per_draw, (rows - treated) / rows_per_draw
    # The binomial's tails, for counts that need not be whole.
    at_most = np.where(rest > 0, special.betainc(rest, x + 1, 1 - p), 1)
    tail = np.minimum(at_most, np.where(x > 0, special.betainc(x, rest + 1, p), 1))
    share = np.append(1.0, np.full(BINS, 1 / BINS)) / (2 * len(table))
    evidence = np.where(rows > 0, 2 * tail / share, 1.0)
    arm, cell = np.unravel_index(evidence.argmin(), evidence.shape)
    return (int(arm), cells[arm, :, cell]) if evidence.min() < level else None


def _too_many(cell: Array) -> bool:
    _, treated, expected = cell
    return bool(treated > expected)


def _contradiction(
    tables: Array, options: Options, unequal: list[str], rows_per_draw: int
) -> tuple[Array, str | None, int, Array] | None:
    """The first contradiction of rand_prob, in the chosen rows or in left-out rows inside windows.

    It gives the table that fails; the reason for leaving out its rows, if any; the arm and cell.
    """
    kept, reasons = tables[0], options.chosen_reasons
    lost, in_windows = (dict(zip(reasons, tables[k::2], strict=True)) for k in (1, 2))
    if found := miscalibrated(kept[0], FALSE_ALARMS, rows_per_draw):
        # Rows that were lost unequally have their own doubt, and may explain this imbalance.
        restored = kept + sum(lost[reason] for reason in unequal)
        again = miscalibrated(restored[0], FALSE_ALARMS, rows_per_draw)
        if again and _too_many(again[1]) == _too_many(found[1]):
            return kept, None, *found
    for reason, table in in_windows.items():
        all_treated = table[0, :, 1].sum() == table[0, 0, 0].sum()  # as undelivered prompts are
        if reason in unequal or all_treated or not options.computes_windows:
            continue
        if found := miscalibrated(table[0], WINDOW_FALSE_ALARMS / len(reasons), rows_per_draw):
            return table, reason, *found
    return None


def check_calibration(
    tables: Array,
    arms: tuple[Hashable, ...],
    options: Options,
    unequal: list[str],
    rows_per_draw: int,
) -> None:
    """Doubt a rand_prob that the share of treated rows contradicts.

    ``tables`` are those of ``calibration_of``; ``unequal``, reasons with a doubt already.
    """
    if not (found := _contradiction(tables, options, unequal, rows_per_draw)):
        return
    table, reason, arm, (rows, treated, expected) = found
    column = options.name("rand_prob")
    subject = f"rand_prob: column {column!r}" if column else "rand_prob"
    got = "were treated" if arms == (0, 1) else f"received {show(arms[arm + 1])}"
    cause, which = "", "decision points"
    remedy = (
        "Check it against the protocol, and check that availability= marks every row that was not "
        "randomized."
    )
    if reason:
        which += f" that are left out ({reason}) but count in outcome windows, and are"
        remedy += " exclude= and subset= do not say that."
    elif len(arms) == 2 and miscalibrated(table[1], FALSE_ALARMS, rows_per_draw) is None:
        cause = ", and seems to hold the probability of the arm received"
        remedy = "Pass the probability of treatment on every row: np.where(treated, p, 1 - p)."
    doubt(
        "rand-prob",
        f"{subject} contradicts the treatment{cause}: of {int(rows):,} {which} said to be "
        f"randomized with probability {expected / rows:.3g}, {treated / rows:.1%} {got}.",
        remedy,
        threat="bias",
        names=key_names(options.rand_prob),
    )


def calibration_of(selection: Selection, options: Options) -> Array:
    """One partition's tables of treatments against their probabilities.

    The first is for the chosen rows. Each reason for leaving rows out then has two: for all its
    rows, and for those inside windows. Whether a row is dropped may depend on its treatment, so
    dropped rows count in the first. The reasons are kept apart, so that many sound rows cannot hide
    a few that were never randomized.
    """
    sample, left_out = selection.sample, selection.left_out

    def table(rows: Array) -> Array:
        return calibration_table(*left_out.draws(rows))

    tables = [calibration_table(sample.arm, sample.rand_prob) + table(left_out.randomized)]
    for rows in map(left_out.because, options.chosen_reasons):
        tables += [table(rows), table(rows & selection.in_windows)]
    return np.array(tables)
