"""Whether a fit's intervals can be trusted, and a test that rests on the randomization alone."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING

from mrtbinary.doubts import Doubt
from mrtbinary.errors import DataError, check_count, check_rng
from mrtbinary.estimation.redrawing import redraw
from mrtbinary.hints import Seed
from mrtbinary.record.design import Design
from mrtbinary.storage import saving

if TYPE_CHECKING:
    from mrtbinary.results.results import ExcursionResults

FEW_PARTICIPANTS = 15  # the doubt needs an effective number under this,
SHARE_OF_DESIGN = 1 / 3  # and under this share of what the design alone gives
LONG_TEST = 10**9  # rows times draws: a few seconds


@saving.builds("randomization_test")
@dataclass(frozen=True)
class RandomizationTest:
    """The result of ``randomization_test``.

    Attributes
    ----------
    statistic : float
        The studentized score.
    pvalue : float
        The share of draws with a statistic at least as large, counting the trial as one of them.
    draws : int

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> model = mrt.EMEE.from_formula(
    ...     "logged ~ day", mrt.datasets.load_food_log(), treatment="reminder", groups="id",
    ...     rand_prob=0.5)
    >>> model.fit().randomization_test(draws=99).draws
    99
    """

    statistic: float
    pvalue: float
    draws: int

    def __repr__(self) -> str:
        least = ", the least that they can give" if self.pvalue * (1 + self.draws) < 1.5 else ""
        return (
            f"<Randomization test of no effect: statistic={self.statistic:.2f}, "
            f"pvalue={self.pvalue:.3g} from {self.draws:,} draws{least}>"
        )

    def __reduce__(self) -> tuple[object, ...]:
        return saving.reduce("randomization_test", **asdict(self))


def _why_no_test(design: Design) -> str | None:
    """What keeps the randomization test from suiting this design, and the way out."""
    if design.distal:
        return (
            "a distal outcome (DCEE or MCEE), which every treatment may have moved. Use "
            "test_effect()"
        )
    if design.window is not None:
        return (
            "an outcome window (delta= or excursion_weights=), whose weights hold later "
            "treatments. Test the outcome of a single decision point, or use test_effect()"
        )
    if design.counts.arm_missing.any():
        return (
            'missing="model", whose weights are learned from the treatments. Fit with '
            'missing="drop" to test the outcomes that were seen, or use test_effect()'
        )
    if design.counts.clusters <= len(design.effect_names):
        return (
            f"{len(design.effect_names)} effect coefficients with {design.counts.clusters} "
            f"{design.unit}s: every draw would give the same statistic. Use fewer moderators"
        )
    return None


@contextmanager
def _progress(total: int) -> Iterator[Callable[[int], object]]:
    """A function that advances a bar, if the work is long and tqdm is installed."""
    if total < LONG_TEST or find_spec("tqdm") is None:
        yield lambda done: None
        return
    from tqdm import tqdm

    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    with tqdm(total=total, desc="Drawing treatments", bar_format=layout, leave=False) as bar:
        yield bar.update


def randomization_test(
    self: ExcursionResults, *, draws: int = 9999, rng: Seed = 0
) -> RandomizationTest:
    """Test that the treatment has no effect, by drawing the treatments again.

    Each draw gives every analysed row a new treatment from its ``rand_prob``, and keeps all
    else. Use it with few participants or a skewed outcome, where the t test can mislead.

    It is exact for the null that no treatment changes anyone's outcome, provided that the
    probabilities, the covariates and which rows are analysed do not follow the treatments.
    Otherwise, or if the effect is zero only on average, it is approximate, as the t test is.

    Parameters
    ----------
    draws : int
        The least p-value is 1 / (1 + draws).
    rng : int or numpy.random.Generator
        One seed gives one answer, whatever the order of the rows.

    Returns
    -------
    RandomizationTest
        With ``statistic`` and ``pvalue``. Like ``test_effect``, it tests every arm and
        moderator at once.

    Raises
    ------
    DataError
        For windows, ``missing="model"``, distal outcomes, and results without their rows.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> model = mrt.EMEE.from_formula(
    ...     "logged ~ day", mrt.datasets.load_food_log(), treatment="reminder", groups="id",
    ...     rand_prob=0.5)
    >>> model.fit().randomization_test(draws=999).pvalue < 0.05
    True
    """
    design, draws, rng = self.analysis.design, check_count("draws", draws), check_rng(rng)
    if reason := _why_no_test(design):
        raise DataError(f"randomization_test is not for {reason}.")
    sample = self.analysis.rows("randomization_test").sample
    with _progress(sample.n_rows * draws) as advance:
        statistic, as_large = redraw(
            sample,
            design.basis,
            log_linear=design.scale.is_ratio,
            draws=draws,
            rng=rng,
            advance=advance,
        )
    return RandomizationTest(statistic, (1 + as_large) / (1 + draws), draws)


def doubt_of_few(design: Design, known: Sequence[tuple[float, float]]) -> tuple[Doubt, ...]:
    """From each fit's effective number of participants: as seen, and by design."""
    if not known:
        return ()
    seen, by_design = (sum(values) / len(known) for values in zip(*known, strict=True))
    if not seen < min(FEW_PARTICIPANTS, SHARE_OF_DESIGN * by_design):
        return ()
    test = "" if _why_no_test(design) else ", and check the p-value with randomization_test()"
    which = "On each fit, see" if len(known) > 1 else "See"
    reshape = "" if design.scale.binary else " A cap on the outcome, or a transformation, may help."
    few = Doubt(
        "few-participants",
        f"A few {design.unit}s carry most of the outcome's variation: the estimate rests on the "
        f"equivalent of {seen:.1f} of the {design.counts.clusters:,}.",
        f"Intervals may be too narrow. {which} who they are with plots.influence{test}.{reshape}",
        threat="interval",
        names=(design.outcome,),
    )
    return (few,)
