"""W, the weight for the treatments that follow a decision point inside its outcome window.

    W_t = product over j = t+1 .. t+delta-1 of  pi_j(A_j) / p_j(A_j)

It is taken from running sums of logarithms, at a cost linear in the rows whatever delta is.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mrtbinary.columns.column import BINARY_REMEDY, Column
from mrtbinary.columns.dtypes import parse_flag
from mrtbinary.columns.messages import Locator
from mrtbinary.parts import Array
from mrtbinary.trial.arms import received, refuse_outside_unit
from mrtbinary.trial.clock import RENUMBER, Times
from mrtbinary.trial.reader import Reader
from mrtbinary.trial.timeline import arrange, last_rows, next_marked

LARGEST_LOG_WEIGHT = 230.0  # 1e100, whose square is still a float


def window_sums(values: Array, ends: Array) -> Array:
    """Sums of values[t+1 .. ends[t]], accurate however long the array is.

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
    """The windows of the analysed rows. Arguments and results are in the data's row order."""

    locator: Locator
    order: Array  # every row that may lie in a window, by participant and time
    analysed: Array  # in that order
    ends: Array  # in that order, the position of each window's last row
    whole: Array  # in that order, whether the window ends within follow-up

    @classmethod
    def open(
        cls, locator: Locator, order: Array, analysed: Array, time: Times, delta: int
    ) -> Windows:
        here, (points, uneven) = np.arange(len(order)), time.count(order, locator.codes)
        ends = np.minimum(here + min(delta - 1, len(order)), last_rows(locator.codes[order]))
        windows = cls(locator, order, analysed[order], ends, ends - here == delta - 1)
        if uneven.any():
            time.refuse_uneven(locator, windows.covered() & windows.spread(uneven), "")
        locator.refuse(
            windows.spread(windows.analysed & (points[ends] - points != ends - here)),
            time.subject,
            "value(s) whose window has a gap, where the treatment is unknown",
            f"One step was taken to be {time.step_in_words()}. Add the missing rows (as "
            "unavailable, if nothing could be sent), or leave these windows out with subset=. If "
            f"no row is missing, {RENUMBER}.",
            time.values,
        )
        return windows

    def spread(self, values: Array) -> Array:
        out = np.zeros(len(self.locator.codes), dtype=values.dtype)
        out[self.order] = values
        return out

    def covered(self, first: int = 1) -> Array:
        """The rows at t + first or later in some analysed row's window."""
        reach = np.maximum.accumulate(np.where(self.analysed, self.ends, -1))
        if first:
            reach = np.append(-1, reach)[:-1]
        return self.spread(reach >= np.arange(len(reach)))

    def until_event(self, event: Column, outcome: Array) -> Windows:
        """Per-decision windows: they close at the first event, which settles the outcome."""
        events = event.binary()
        first = next_marked(events[self.order] == 1)
        closed = Windows(
            self.locator, self.order, self.analysed, np.minimum(self.ends, first), self.whole
        )
        self.locator.refuse(
            closed.covered(first=0) & (events < 0),
            event.subject,
            "missing or non-binary value(s) inside outcome windows",
            f"The event is needed on unavailable rows too. {BINARY_REMEDY} Where it is unknown, "
            'build the outcome with window_outcome(..., partial="blank"), and pass missing="drop".',
            event.values,
        )
        seen, outcome = first <= self.ends, outcome[self.order]
        happened = outcome == 1
        # A window that outlasts follow-up may hold an event that has no row.
        wrong = self.analysed & np.where(seen, ~happened, (outcome != 0) & (self.whole | ~happened))
        self.locator.refuse(
            self.spread(wrong),
            event.subject,
            "window(s) whose outcome is not the event's maximum over t .. t+delta-1",
            "Check delta, or build the outcome with mrtbinary.window_outcome.",
        )
        return closed

    def weights(self, factors: Array) -> Array:
        """W from each row's factor pi(A)/p(A), which is only read inside windows."""
        factors = np.where(self.covered(), factors, 1.0)[self.order]
        zero = factors == 0
        logs = window_sums(np.log(factors + zero), self.ends)
        zeros = np.cumsum(zero)
        alive = self.analysed & (zeros[self.ends] == zeros)
        self.locator.refuse(
            self.spread(alive & (logs > LARGEST_LOG_WEIGHT)),
            "delta: the data",
            "window(s) with a weight above 1e100",
            "Such treatments are all but impossible under rand_prob. Check it, or shorten delta.",
        )
        return self.spread(np.exp(np.where(alive, logs, -np.inf)))


def window_weights(reader: Reader, analysed: Array) -> tuple[Array, Array]:
    """W, computed on all rows, and the available rows whose treatment it read."""
    locator, assignment, options = reader.locator, reader.assignment, reader.options
    assert reader.time is not None
    involved = np.zeros(len(locator.ids) + 1, dtype=bool)
    involved[locator.codes[analysed]] = True
    order = arrange(locator, involved[locator.codes] & reader.time.countable(), reader.time)
    windows = Windows.open(locator, order, analysed, reader.time, options.delta)
    if options.event is not None:
        windows = windows.until_event(Column(reader.frame, options.event, "event"), reader.outcome)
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
    return windows.weights(np.where(drawn, ratio, ~treated)), drawn
