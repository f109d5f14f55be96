"""Was the treatment drawn as declared?"""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
from scipy import special

from mrtbinary.arrays import Array, is_stored_once
from mrtbinary.doubts import doubt
from mrtbinary.preparation.columns.keys import key_names
from mrtbinary.preparation.columns.messages import RowProblem, counted, show
from mrtbinary.preparation.trial.options import Options
from mrtbinary.preparation.trial.selection import Selection

BINS = 11  # probabilities to the nearest tenth, so that p and 1 - p fall in mirrored bins
FALSE_ALARMS = 5e-4  # half of the promised 1 in 1,000, as probabilities may adapt to the history
WINDOW_FALSE_ALARMS = 1e-4  # more, shared among the reasons for leaving out rows that windows read


def calibration_table(arm: Array, rand_prob: Array) -> Array:
    """(2, K, 3, BINS): rows, treated and expected treated, by arm and tenth of the probability.

    The second half reads a single probability as that of the arm received.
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


def miscalibrated(table: Array, level: float = FALSE_ALARMS) -> tuple[int, Array] | None:
    """The arm and the cell that contradict the probabilities most, if any does.

    Binomial tails at a cell's mean probability are at least as heavy as the true ones (Hoeffding,
    1956), so the test holds its level for small cells and rare treatments. Half of the error rate
    goes to the arms overall, and half to their tenths.
    """
    cells = np.concatenate([table.sum(axis=2, keepdims=True), table], axis=2)
    rows, treated, expected = cells.transpose(1, 0, 2)
    p = np.clip(expected / np.maximum(rows, 1), 0, 1)
    n, x = rows.astype(np.int64), treated.astype(np.int64)
    tail = np.minimum(special.bdtr(x, n, p), special.bdtr(n - x, n, 1 - p))
    share = np.append(1.0, np.full(BINS, 1 / BINS)) / (2 * len(table))
    evidence = np.where(rows > 0, 2 * tail / share, 1.0)
    arm, cell = np.unravel_index(evidence.argmin(), evidence.shape)
    return (int(arm), cells[arm, :, cell]) if evidence.min() < level else None


def check_calibration(tables: Array, arms: tuple[Hashable, ...], options: Options) -> None:
    """``tables`` are those of ``calibration_of``. The first that fails draws the doubt."""
    for table, reason in zip(tables, [None, *_reasons_in_windows(options)], strict=True):
        level = WINDOW_FALSE_ALARMS / (len(tables) - 1) if reason else FALSE_ALARMS
        if found := miscalibrated(table[0], level):
            break
    else:
        return
    arm, (rows, treated, expected) = found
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
    elif len(arms) == 2 and miscalibrated(table[1]) is None:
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


def _reasons_in_windows(options: Options) -> list[str]:
    """The user's reasons for leaving out rows, if window weights may still read those rows."""
    subset = [] if options.subset is None else ["outside the subset"]
    return [*subset, *options.exclusions] if options.computes_windows else []


def calibration_of(selection: Selection, options: Options) -> Array:
    """A table for the randomized rows, and one for each reason's rows inside windows.

    Whether a row is dropped may depend on its treatment, so dropped rows count in the first. The
    reasons are kept apart, so that many sound rows cannot hide a few that were never randomized.
    """
    sample, left_out = selection.sample, selection.left_out

    def table(rows: Array) -> Array:
        return calibration_table(left_out.arm[rows], left_out.rand_prob[:, rows])

    tables = [calibration_table(sample.arm, sample.rand_prob) + table(left_out.randomized)]
    for reason in _reasons_in_windows(options):
        tables += [
            table(left_out.because(reason) & selection.in_windows & (left_out.available == 1))
        ]
    return np.array(tables)


def treated_while_unavailable(selection: Selection, options: Options) -> list[RowProblem]:
    column, left_out = options.name("treatment"), selection.left_out
    read = left_out.because("unavailable") | (selection.in_windows & (left_out.available == 0))
    found = selection.left_out_locator.find(
        read & (left_out.arm > 0),
        f"treatment: column {column!r}" if column else "treatment",
        "row(s) treated while unavailable",
        "Check that availability is recorded rightly.",
    )
    return [found] if found else []


def doubt_availability(problem: RowProblem, options: Options) -> None:
    windows = ", and an outcome window that holds one gets no weight" * options.computes_windows
    remedy = problem.remedy
    if options.several_arms:
        remedy += (
            " If that arm means no treatment, make the arm missing on unavailable rows, or else a "
            "fit with windows is biased."
        )
    doubt(
        "treated-unavailable",
        f"{problem.subject} has {counted(problem.count, problem.trouble)}. They are left "
        f"out{windows}.",
        remedy,
        threat="bias",
        names=key_names(options.treatment) + key_names(options.availability),
        example=f"One is {problem.example}.",
    )
