"""A planned trial: its power, its sample size, and draws from it."""

from __future__ import annotations

import inspect
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError, check_choice, check_count, check_rng, warn
from mrtbinary.estimation.power import check_target, warn_if_few
from mrtbinary.power.approximation_error import warn_if_inaccurate
from mrtbinary.power.draws import draw_trial
from mrtbinary.power.inputs import (
    Arms,
    PerArm,
    check_changing,
    check_expressible,
    compared_arms,
    moderator_basis,
    per_time,
)
from mrtbinary.power.outcomes import BinaryOutcome, Outcome, read_outcome
from mrtbinary.power.plan import Plan
from mrtbinary.reporting import figures
from mrtbinary.type_hints import Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class TrialDesign:
    """A planned trial, with a binary or continuous outcome and one or more active arms.

    Power is that of the test for any effect, or with ``test="moderation"`` for a change in the
    effect. The formula assumes no serial correlation and no delayed effects, and is unreliable
    with 10 participants or fewer. To try other numbers, make a new design.

    Parameters
    ----------
    n_times : int
        Decision points per participant. ``rand_prob``, ``baseline_risk``, ``relative_risk``,
        ``effect_size`` and ``availability`` each take a number, or one per decision point.
    rand_prob : float, array_like or dict
        The probability of treatment, or ``{arm: probability}`` for the active arms. The reference
        arm takes the rest, and is called ``"none"`` (0, if the arms are numbers).
    baseline_risk : float or array_like
        For a binary outcome, its risk without treatment.
    relative_risk : float, array_like or dict
        For a binary outcome, the effect to detect, or ``{arm: effect}``. Its logarithm must be a
        linear combination of the moderators.
    effect_size : float, array_like or dict
        For a continuous outcome, in place of the last two: the difference to detect, in standard
        deviations of the outcome. It must be a linear combination of the moderators.
    effect_sd : float
        How much the effect differs between participants: the standard deviation of their own log
        relative risks, or effect sizes, independently for each arm. The default of 0 gives
        everyone the same effect, which overstates the power of a long trial. A warning says when
        personal risks would pass 1 often enough to change the power.
    contrast : pair of arms, optional
        Test the first arm against the second, as in ``("tip", "prompt")``.
    availability : float or array_like
        The share of participants who are available.
    moderators : array_like, optional
        Functions of time, of shape (n_times, d), with any constant included. The default is a
        constant alone.
    n_controls : int
        The number of control coefficients in the analysis, the intercept included. The
        formula takes the controls to follow ``baseline_risk``.
    test : {"effect", "moderation"}
        "effect" tests that every effect coefficient is zero. "moderation" tests that each arm's
        effect is constant over time, and takes everyone's effect to change at the same rate. With
        ``contrast``, either test is of the difference between those two arms.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> mrt.TrialDesign(
    ...     210, rand_prob=0.6, baseline_risk=0.28, relative_risk=1.12, effect_sd=0.2
    ... ).sample_size()
    57
    >>> mrt.TrialDesign(210, rand_prob=0.4, availability=0.5, effect_size=0.1).sample_size()
    34
    """

    _tests_moderation = False  # for designs that were pickled before there was a choice

    def __init__(
        self,
        n_times: int,
        *,
        rand_prob: PerArm,
        baseline_risk: ArrayLike | None = None,
        relative_risk: PerArm | None = None,
        effect_size: PerArm | None = None,
        effect_sd: float = 0,
        contrast: Sequence[Hashable] | None = None,
        availability: ArrayLike = 1,
        moderators: ArrayLike | None = None,
        n_controls: int = 1,
        test: Literal["effect", "moderation"] = "effect",
    ) -> None:
        check_choice("test", test, ["effect", "moderation"])
        self._tests_moderation = test == "moderation"
        n_times = check_count("n_times", n_times)
        self._arms = Arms(rand_prob, n_times)
        self._outcome = read_outcome(
            self._arms, baseline_risk, relative_risk, effect_size, effect_sd
        )
        self._comparisons = self._arms.comparisons(contrast)
        self._availability = per_time("availability", availability, n_times, "[0, 1]")
        used = self._availability > 0
        if not used.any():
            raise DataError("availability is 0 throughout, so nobody is randomized. Raise it.")
        compared = (self._comparisons @ self._outcome.effects)[:, used]
        if not compared.any():
            cause = "The arms of contrast are alike" if contrast else self._outcome.no_effect
            raise DataError(f"{cause} throughout, so there is no effect to detect. Change it.")
        self._moderators = moderator_basis(moderators, used)
        for curve in self._outcome.effects:
            check_expressible(curve, self._outcome.effect_name, self._moderators, used)
        if effect_sd:
            check_expressible(
                np.ones(n_times), "a personal shift (effect_sd)", self._moderators, used
            )
        n_effects = len(self._comparisons) * self._moderators.shape[1]
        self._n_params = n_effects + check_count("n_controls", n_controls)
        if self._tests_moderation:
            check_changing(compared)
            check_expressible(np.ones(n_times), "a constant effect", self._moderators, used)
        elif contrast and self._arms.active == [1]:
            warn(
                f"contrast={contrast!r} names two arms, and not coefficients. With one active arm "
                "it changes nothing: the size is for the test of any effect. To detect a change in "
                'the effect over time, pass test="moderation". Either way, leave contrast out.'
            )

    def __setattr__(self, name: str, value: object) -> None:
        if name in inspect.signature(TrialDesign).parameters:
            warn(
                f"Assigning to {name} does not change a TrialDesign, whose answers stay as they "
                f"were. Make a new one: TrialDesign(..., {name}=...), with the other arguments as "
                "before."
            )
        elif name in ("alpha", "power", "n_groups"):
            warn(
                f"Assigning to {name} does not change a TrialDesign. Pass it with the question, as "
                "in sample_size(power=0.9, alpha=0.01) or power(n_groups=40)."
            )
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        arms, outcome = self._arms, self._outcome

        def span(values: Array) -> str:
            extremes = values[sorted([values.argmin(), values.argmax()])]  # in order of time
            return " to ".join(dict.fromkeys(f"{x:.4g}" for x in extremes))

        def by_arm(curves: Array) -> str:
            labels = [f" for {label}" * arms.named for label in arms.active]
            return ", ".join(span(curve) + x for curve, x in zip(curves, labels, strict=True))

        facts = [f"{arms.n_times:,} decision points", f"probability {by_arm(arms.probabilities)}"]
        if self._availability.min() < 1:
            facts.append(f"availability {span(self._availability)}")
        effects = by_arm(outcome.in_given_units(outcome.effects))
        if isinstance(outcome, BinaryOutcome):
            facts += [f"baseline risk {span(outcome.baseline_risk)}", f"relative risk {effects}"]
        else:
            facts.append(f"effect size {effects}")
        facts.append(f"SD of personal effects {outcome.effect_sd:g}")
        if self._n_params > len(self._comparisons) + 1:
            facts.append(f"{self._n_params} coefficients")
        if len(self._comparisons) < len(arms.active):
            labels = [arms.reference, *arms.active]
            first, second = (labels[arm] for arm in compared_arms(self._comparisons[0]))
            facts.append(f"{first} against {second}")
        if self._tests_moderation:
            facts.append("test of moderation (a change in the effect)")
        elif self._moderators.shape[1] > 1:
            facts.append("test of any effect (not of its change)")
        return f"<TrialDesign: {'; '.join(facts)}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_arms" not in state:  # pickled beside format 2 or earlier: binary, with one arm
            design = TrialDesign(
                len(state["_p"]),
                rand_prob=state["_p"],
                baseline_risk=state["_risk"],
                relative_risk=np.exp(state["_effect"]),
                availability=state["_available"],
                moderators=state["_f"],
                n_controls=state["_n_params"] - state["_f"].shape[1],
            )
            state = state | vars(design)
        vars(self).update(state)

    @property
    def _plan(self) -> Plan:
        return Plan(
            probabilities=self._arms.probabilities,
            availability=self._availability,
            moderators=self._moderators,
            comparisons=self._comparisons,
            n_params=self._n_params,
            tests_moderation=self._tests_moderation,
        )

    def _scaled(self, multiple: float) -> Outcome:
        return replace(self._outcome, effects=multiple * self._outcome.effects)

    def _check_size(self, n_groups: int) -> int:
        n_groups = check_count("n_groups", n_groups, minimum=self._n_params + 1)
        warn_if_few(n_groups)
        return n_groups

    def power(self, n_groups: int, alpha: float = 0.05) -> float:
        """The power with ``n_groups`` participants, at two-sided level ``alpha``.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> design = mrt.TrialDesign(30, rand_prob=0.5, baseline_risk=0.3, relative_risk=1.15)
        >>> round(design.power(60), 3)
        0.518
        """
        n_groups = self._check_size(n_groups)
        warn_if_inaccurate(self._plan, self._outcome, [n_groups], alpha)
        return float(self._plan.test(self._outcome).power(n_groups, alpha))

    def sample_size(self, power: float = 0.8, alpha: float = 0.05) -> int:
        """The fewest participants that give at least ``power``, at two-sided level ``alpha``.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> mrt.TrialDesign(30, rand_prob=0.5, baseline_risk=0.3, relative_risk=1.15).sample_size()
        116
        """
        needed = self._check_size(self._plan.test(self._outcome).sample_size(power, alpha))
        warn_if_inaccurate(self._plan, self._outcome, [needed], alpha)
        return needed

    def detectable_effect(
        self, n_groups: int, power: float = 0.8, alpha: float = 0.05
    ) -> float | Array | dict[Hashable, float | Array]:
        """The smallest effect that ``n_groups`` participants detect with ``power``.

        The design's log relative risks, or effect sizes, are all scaled by one factor. So they
        keep their direction, their shape over time and their ratios between arms. ``effect_sd``
        stays as it is. With ``test="moderation"``, the result is the weakest such curve whose
        change is detected.

        Returns
        -------
        float, array or dict
            A value for ``relative_risk`` or ``effect_size``: a float for a constant effect, or one
            per decision point. With named arms, ``{arm: value}``.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> design = mrt.TrialDesign(30, rand_prob=0.5, baseline_risk=0.3, relative_risk=1.15)
        >>> round(design.detectable_effect(60), 3)
        1.212
        """
        check_target(power, alpha)
        n_groups = self._check_size(n_groups)

        def surplus(multiple: float) -> float:
            return float(self._plan.test(self._scaled(multiple)).power(n_groups, alpha)) - power

        # Power falls again for very protective effects, so find the first crossing.
        steps = np.linspace(0, self._outcome.largest_multiple(), 201)
        crossing = next((i for i in range(1, len(steps)) if surplus(steps[i]) >= 0), None)
        if crossing is None:
            raise DataError(
                f"No effect with risks between 0 and 1 gives {n_groups} participants a power of "
                f"{power}. Add participants or decision points."
            )
        outcome = self._scaled(optimize.brentq(surplus, steps[crossing - 1], steps[crossing]))
        warn_if_inaccurate(self._plan, outcome, [n_groups], alpha)
        curves = outcome.in_given_units(outcome.effects)
        found = [float(curve[0]) if np.ptp(curve) == 0 else curve for curve in curves]
        return dict(zip(self._arms.active, found, strict=True)) if self._arms.named else found[0]

    def simulate(self, n_groups: int, rng: Seed = None) -> pd.DataFrame:
        """Draw a trial of ``n_groups`` participants. ``rng`` is a seed or a Generator.

        A continuous outcome has normal noise with a standard deviation of 1. Personal effect
        sizes are normal, and personal relative risks lognormal, with the design's effect as their
        mean. A personal risk above 1 is held at 1.

        Returns
        -------
        DataFrame
            ``id, time, available, rand_prob, treatment, outcome``; ``id`` and ``time`` count from
            1. With named arms, ``treatment`` holds their names and that of the reference, and each
            arm has its own column of probabilities, such as ``rand_prob_tip``.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> design = mrt.TrialDesign(30, rand_prob={"tip": 0.3, "prompt": 0.3}, effect_size=0.2)
        >>> sorted(set(design.simulate(40, rng=0).treatment))
        ['none', 'prompt', 'tip']
        """
        generator, n_groups = check_rng(rng), check_count("n_groups", n_groups)
        return draw_trial(self._arms, self._outcome, self._availability, n_groups, generator)

    def plot_power(
        self,
        n_groups: ArrayLike | None = None,
        ax: Axes | None = None,
        *,
        power: float = 0.8,
        alpha: float = 0.05,
        rename: Mapping[str, str] | None = None,
    ) -> Figure:
        """Plot power against participants, with the sample size for ``power`` marked.

        ``n_groups`` lists the sizes to draw; by default they run to twice that sample size.
        ``rename`` gives new words for the axes' "Participants" and "Power".

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> figure = mrt.TrialDesign(30, rand_prob=0.5, effect_size=0.15).plot_power()
        """
        test, fewest = self._plan.test(self._outcome), self._n_params + 1
        needed = self._check_size(test.sample_size(power, alpha))
        if n_groups is None:
            start = min(max(fewest, 11), needed)
            n_groups = np.unique(np.linspace(start, 2 * needed, 200).round())
        elif np.size(n_groups) == 0:
            raise DataError("n_groups lists no size to draw. Give some, as range(20, 200).")
        sizes = np.unique([check_count("n_groups", n, fewest) for n in np.ravel(n_groups).tolist()])
        warn_if_inaccurate(self._plan, self._outcome, [needed, *sizes], alpha)
        return figures.power(sizes, test.power(sizes, alpha), power, needed, ax, rename)
