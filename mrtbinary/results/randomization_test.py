"""The randomization test, which rests on the randomization alone, and its result."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from importlib.util import find_spec

from mrtbinary.errors import DataError, check_count, check_rng
from mrtbinary.estimation.randomization_test import redraw
from mrtbinary.preparation.record.analysis import Analysis
from mrtbinary.preparation.record.design import Design
from mrtbinary.results.storage import saving
from mrtbinary.type_hints import Seed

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


def why_no_test(design: Design) -> str | None:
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
    if design.rows_per_draw > 1:
        return (
            f"a treatment that up to {design.rows_per_draw:,} rows of a {design.unit} share, as it "
            "redraws each row alone. Analyse one row for each draw, or use test_effect()"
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


class RandomizationTests:
    """The ``randomization_test`` method of a single fit."""

    analysis: Analysis

    def randomization_test(self, *, draws: int = 9999, rng: Seed = 0) -> RandomizationTest:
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
        if reason := why_no_test(design):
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
