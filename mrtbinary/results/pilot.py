"""Planning a trial from a pilot's standard error."""

from __future__ import annotations

import math
import numbers
from typing import Protocol

import pandas as pd
from scipy import stats

from mrtbinary.errors import DataError, warn
from mrtbinary.estimation.power import PlannedTest, warn_if_few
from mrtbinary.results.analysis import Analysis

SMALL_PILOT = 20  # with fewer units, the size that is really needed may be twice the answer


class _Fit(Protocol):
    analysis: Analysis

    @property
    def bse(self) -> pd.Series: ...


class PilotPlanning:
    """Lets a fit serve as the pilot of a larger trial."""

    def sample_size(self: _Fit, effect: float, *, power: float = 0.8, alpha: float = 0.05) -> int:
        """The participants needed to detect ``effect`` in a trial like this one.

        The fit must have one effect coefficient. Its standard error carries over this trial's
        follow-up, availability, dropout, controls and personal differences.

        It carries over their noise too. From a pilot of 20 participants, the size that is really
        needed may be 0.6 to 2.1 times the answer, and from one of 50, 0.7 to 1.6 times (95%
        limits). A pilot of fewer than 20 draws a warning.

        Parameters
        ----------
        effect : float
            The effect to detect: a relative risk or a ratio (not its logarithm), or a difference
            in the outcome's units, as the fit's own effect is. Choose the smallest that matters,
            and not the pilot's estimate.
        power, alpha : float
            The power wanted, and the level of the two-sided test.

        Returns
        -------
        int
            Participants. After ``clusters=``, those of enough clusters of the pilot's mean size.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> pilot = mrt.EMEE.from_formula(
        ...     "logged ~ day + logged_lag", mrt.datasets.load_food_log(),
        ...     treatment="reminder", groups="id", rand_prob=0.5,
        ... ).fit()
        >>> pilot.sample_size(1.05)
        106
        """
        design, std_err = self.analysis.design, self.bse
        scale, counts = design.scale, design.counts
        if len(design.effect_names) != 1:
            raise DataError(
                f"sample_size needs a fit with one effect coefficient, and this has "
                f"{len(design.effect_names)}. Fit the overall effect of one active arm, with no "
                "moderators, or plan with TrialDesign."
            )
        lowest = 0 if scale.is_ratio else -math.inf
        possible = isinstance(effect, numbers.Real) and lowest < float(effect) < math.inf
        if not possible or effect == scale.null:
            raise DataError(
                f"effect={effect!r} is no {scale.measure} that a trial could detect. Give a "
                f"{'positive ' * scale.is_ratio}number other than {scale.null:g}."
            )
        coefficient = math.log(effect) if scale.is_ratio else effect
        unit_variance = counts.clusters * std_err[design.effect_names[0]] ** 2
        test = PlannedTest(coefficient**2 / unit_variance, 1, len(std_err))
        n_units = test.sample_size(power, alpha)
        warn_if_few(n_units, design.unit)
        needed = math.ceil(n_units * counts.participants / counts.clusters)
        if counts.clusters < SMALL_PILOT:
            df = counts.clusters - 1
            low, high = needed * df / stats.chi2.isf([0.025, 0.975], df)
            warn(
                f"A pilot of {counts.clusters} {design.unit}s gives a noisy standard error, so the "
                f"trial may really need anywhere from about {low:,.0f} to {high:,.0f} "
                f"participants, not {needed:,}. Compare with TrialDesign, and allow a margin."
            )
        return needed
