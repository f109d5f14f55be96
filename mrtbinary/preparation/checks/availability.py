"""The check that treatment was withheld wherever a participant was unavailable."""

from __future__ import annotations

from collections import Counter

from mrtbinary.doubts import doubt
from mrtbinary.preparation.columns.keys import key_names
from mrtbinary.preparation.columns.messages import counted, merge_problems
from mrtbinary.preparation.record.design import Counts
from mrtbinary.preparation.trial.request import Request
from mrtbinary.preparation.trial.unavailable import Unavailable

HARMLESS_SHARE = 0.01  # of the treated rows
NEARLY_ALL = 0.9  # of the unavailable rows


def _arm_of_no_treatment(parts: list[Unavailable]) -> int | None:
    """The active arm that nearly all unavailable rows hold, as when the reference is a prompt."""
    by_arm: Counter[int] = Counter()
    for part in parts:
        by_arm.update({arm: problem.count for arm, problem in part.treated.items()})
    rows = sum(part.rows for part in parts)
    return next((arm for arm, count in by_arm.items() if count >= NEARLY_ALL * rows), None)


def check_untreated_while_unavailable(
    parts: list[Unavailable], request: Request, counts: Counts
) -> None:
    options = request.options
    # A window's weight takes the reference arm to be what unavailable rows get.
    any_reference = options.several_arms and not options.computes_windows
    untreated = _arm_of_no_treatment(parts) if any_reference else None
    found = merge_problems(x for part in parts for a, x in part.treated.items() if a != untreated)
    if not found:
        return
    (problem,) = found
    treated = problem.count + sum(
        n for a, n in enumerate(counts.arm_rows) if a not in (0, untreated)
    )
    fate = "count as unavailable, with no effect" if request.kind.distal else "are left out"
    remedy = "Check that availability is recorded rightly."
    if options.computes_windows:
        fate += ", and an outcome window that holds one gets no weight"
    if options.computes_windows and options.several_arms:
        remedy += (
            " If that arm means no treatment, make the arm missing on unavailable rows, or else a "
            "fit with windows is biased."
        )
    doubt(
        "treated-unavailable",
        f"{problem.subject} has {counted(problem.count, problem.trouble)}. They {fate}.",
        remedy,
        threat="none" if problem.count < HARMLESS_SHARE * treated else "bias",
        names=key_names(options.treatment) + key_names(options.availability),
        example=f"One is {problem.example}.",
    )
