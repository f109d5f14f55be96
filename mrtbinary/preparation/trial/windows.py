"""W, the weight for the treatments that follow a decision point inside its outcome window.

    W_t = product over the later rows j in the window of  pi_j(A_j) / p_j(A_j)

Those rows are t+1 .. t+delta-1, or in clock time the rows with time_t < time_j < end_t.
W is taken from running sums of logarithms, so a long window costs no more than a short one.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError
from mrtbinary.preparation.columns.column import BINARY_REMEDY, Column
from mrtbinary.preparation.columns.dtypes import parse_flag
from mrtbinary.preparation.columns.messages import Locator
from mrtbinary.preparation.timing.clock import RENUMBER
from mrtbinary.preparation.timing.time_spans import TimeIndex, Timestamps, window_ends
from mrtbinary.preparation.timing.timeline import arrange, last_rows, next_marked
from mrtbinary.preparation.trial.arms import received, refuse_outside_unit
from mrtbinary.preparation.trial.reader import Reader

LARGEST_LOG_WEIGHT = 230.0  # 1e100, whose square is still a float


def window_sums(values: Array, ends: Array) -> Array:
    """Each row's sum of the later values in its window, values[t+1 .. ends[t]].

    A running sum loses digits as it grows. Multiples of 2^-16 add without rounding, so they are
    summed apart from the small remainders.
    """
    coarse = np.round(values * 2.0**16) / 2.0**16
    total = np.zeros(len(values))
    for part in (coarse, values - coarse):
        running = np.cumsum(part)
        total += running[ends] - running
    return total


@dataclass(frozen=True)
class Windows:
    """The windows of the analysed rows. Methods take and give arrays in the data's row order."""

    locator: Locator
    order: Array  # every row that may lie in a window, by participant and time
    analysed: Array  # in that order
    ends: Array  # in that order, the position of each window's last row

    def in_data_order(self, values: Array) -> Array:
        out = np.zeros(len(self.locator.codes), dtype=values.dtype)
        out[self.order] = values
        return out

    def covered(self, with_own_rows: bool = False) -> Array:
        """The rows that lie in the window of an earlier analysed row."""
        reach = np.maximum.accumulate(np.where(self.analysed, self.ends, -1))
        if not with_own_rows:
            reach = np.append(-1, reach)[:-1]
        return self.in_data_order(reach >= np.arange(len(reach)))

    def weights(self, factors: Array) -> Array:
        """Each window's weight: the product of the ``factors`` of its later rows."""
        factors = np.where(self.covered(), factors, 1.0)[self.order]
        zero = factors == 0
        logs = window_sums(np.log(factors + zero), self.ends)
        zeros = np.cumsum(zero)
        alive = self.analysed & (zeros[self.ends] == zeros)
        self.locator.refuse(
            self.in_data_order(alive & (logs > LARGEST_LOG_WEIGHT)),
            "delta: the data",
            "window(s) with a weight above 1e100",
            "Such treatments are all but impossible under rand_prob. Check it, or shorten delta.",
        )
        return self.in_data_order(np.exp(np.where(alive, logs, -np.inf)))


def _counted_windows(reader: Reader, analysed: Array, rows: Array, delta: int) -> Windows:
    """Windows of ``delta`` decision points, among the ``rows``."""
    locator, time = reader.locator, reader.time
    assert time is not None
    order = arrange(locator, rows & time.countable(), time)
    here, (points, uneven) = np.arange(len(order)), time.count(order, locator.codes)
    ends = np.minimum(here + min(delta - 1, len(order)), last_rows(locator.codes[order]))
    windows = Windows(locator, order, analysed[order], ends)
    if uneven.any():
        in_clock_time = 'For a window in clock time, pass a duration such as delta="12h".'
        time.refuse_uneven(
            locator, windows.covered() & windows.in_data_order(uneven), in_clock_time
        )
    if (has_gap := windows.analysed & (points[ends] - points != ends - here)).any():
        locator.refuse(
            windows.in_data_order(has_gap),
            time.subject,
            "value(s) whose window has a gap, where the treatment is unknown",
            f"One step was taken to be {time.step_in_words()}."
            f"{time.false_gaps(order, locator.codes, points)} Add the missing "
            "rows (as unavailable, if nothing could be sent), or leave these windows out with "
            f"subset=. If no row is missing, {RENUMBER}.",
            time.values,
        )
    time.doubt_schedule(order, locator.codes, points)
    if reader.options.event is None:
        return windows
    event = Column(reader.frame, reader.options.event, "event")
    return _close_at_first_event(windows, event, reader.outcome, cut_short=ends - here < delta - 1)


def _close_at_first_event(
    windows: Windows, event: Column, outcome: Array, cut_short: Array
) -> Windows:
    """End each window at its first event, after which treatments cannot change the outcome."""
    events = event.binary()
    first = next_marked(events[windows.order] == 1)
    closed = replace(windows, ends=np.minimum(windows.ends, first))
    windows.locator.refuse(
        closed.covered(with_own_rows=True) & (events < 0),
        event.subject,
        "missing or non-binary value(s) inside outcome windows",
        f"The event is needed on unavailable rows too. {BINARY_REMEDY} Where it is unknown, "
        'build the outcome with window_outcome(..., partial="blank"), and pass missing="drop".',
        event.values,
    )
    seen, outcome = first <= windows.ends, outcome[windows.order]
    # A window that outlasts follow-up may hold an event that has no row.
    right = (outcome == seen) | (cut_short & (outcome == 1))
    windows.locator.refuse(
        windows.in_data_order(windows.analysed & ~right),
        event.subject,
        "window(s) whose outcome is not the event's maximum over t .. t+delta-1",
        "Check delta, or build the outcome with mrtbinary.window_outcome. If the outcome was "
        "imputed, leave event out.",
    )
    return closed


def _clock_windows(reader: Reader, analysed: Array, rows: Array) -> Windows:
    """Windows that end at a time, or just after their first event, among the ``rows``."""
    locator, options, time = reader.locator, reader.options, reader.time
    assert time is not None
    needs_timestamps = (
        "A window in clock time needs time= as one column of timestamps. To count decision "
        "points, pass a whole number as delta."
    )
    if time.slots:
        raise DataError(f"{time.subject} has slots. {needs_timestamps}")
    rows = rows & ((reader.available != 0) | (reader.assignment.arm > 0))  # others leave W as it is
    start = Timestamps(time.first, rows, locator, needs_timestamps)
    remedy = "Each could lie in any window. Fill them in, or mark the rows as unavailable."
    locator.refuse(rows & ~start.known, time.subject, "missing time(s)", remedy)
    end, known = window_ends(reader.frame, options.delta, "delta", start, analysed, locator)
    remedy = "Fill them in, or leave these windows out with subset=."
    locator.refuse(analysed & ~known, "delta", "missing end time(s)", remedy)
    if options.event is not None:
        column = Column(reader.frame, options.event, "event")
        remedy = (
            "In clock time, event holds the time of the window's first event. Build it with "
            'mrtbinary.from_log(..., how="first"), over the same window as the outcome and delta. '
            "If the outcome was imputed, leave event out."
        )
        first = Timestamps(column, analysed, locator, remedy).comparable_with(start)
        seen = first.known & (first.microseconds < end)
        too_early = first.known & (first.microseconds < start.microseconds)
        wrong = analysed & (too_early | (reader.outcome != seen))
        trouble = "value(s) at odds with the window or its outcome"
        locator.refuse(wrong, column.subject, trouble, remedy, column.values)
        end = np.where(seen, first.microseconds + 1, end)
    order = arrange(locator, rows, time)
    codes = locator.codes[order]
    after = TimeIndex(codes, start.microseconds[order], len(locator.ids)).first_from(
        codes, end[order]
    )
    ends = np.where(analysed[order], after - 1, np.arange(len(order)))
    return Windows(locator, order, analysed[order], ends)


def window_weights(reader: Reader, analysed: Array) -> tuple[Array, Array]:
    """Every row's window weight, and which rows' treatments enter those weights."""
    locator, assignment, options = reader.locator, reader.assignment, reader.options
    involved = np.zeros(len(locator.ids) + 1, dtype=bool)
    involved[locator.codes[analysed]] = True
    if isinstance(options.delta, int):
        windows = _counted_windows(reader, analysed, involved[locator.codes], options.delta)
    else:
        windows = _clock_windows(reader, analysed, involved[locator.codes])
    inside = windows.covered()
    drawn = inside & (reader.available != 0)
    assignment.check(drawn, locator)
    given = 0 if options.excursion_policy is None else options.excursion_policy
    policy = Column(reader.frame, given, "excursion_policy", scalar=True)
    pi = policy.numbers(parse_flag)
    refuse_outside_unit(policy, pi, drawn, locator, closed=True)
    p = assignment.rand_prob
    gaps = [(reader.availability, reader.available < 0), (assignment.column, assignment.arm < 0)]
    gaps += zip([policy, *p.columns], np.isnan([pi, *p.values]), strict=True)
    for column, gap in gaps:
        locator.refuse(
            drawn & gap,
            column.subject,
            "missing value(s) inside the windows of other rows",
            "Those rows' weights depend on them. Fill them in, or leave the windows out with "
            "subset=.",
        )
    treated = assignment.arm > 0
    with np.errstate(all="ignore"):  # only the rows checked above are used
        ratio = np.where(treated, pi, 1 - pi) / received(p.values, np.maximum(assignment.arm, 0))
    return windows.weights(np.where(drawn, ratio, ~treated)), inside
