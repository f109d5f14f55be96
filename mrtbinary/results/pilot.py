"""Planning a trial from a pilot's standard error."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from mrtbinary.columns.messages import listing
from mrtbinary.errors import DataError, warn
from mrtbinary.estimation.power import PlannedTest, warn_if_few
from mrtbinary.results.coefficients import Coefficients

SMALL_PILOT = 20  # with fewer units, the size that is really needed may be twice the answer
_COSTLY_CONTROLS = 1.25  # the factor by which they may raise the size without a warning
_LARGEST_LOG = math.log(2)  # a larger effect is more likely a modest fall than a logarithm


class PilotPlanning(Coefficients):
    """Lets a fit serve as the pilot of a larger trial."""

    risks: Callable[..., pd.DataFrame]

    def sample_size(self, effect: float, *, power: float = 0.8, alpha: float = 0.05) -> int:
        """The analysed participants needed to detect ``effect`` in a trial like this one.

        The fit must have one active arm and no moderators. Its standard error carries over this
        trial's follow-up, availability, dropout, controls and personal differences. It leaves out
        people with no analysed row, such as those never available, so enrol more to allow for
        them. A fit that holds its rows warns of any.

        The standard error is noisy. From a pilot of 20 participants, the size that is really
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
        design, counts = self._design, self._design.counts
        if design.n_effects > 1 or design.moderators.names not in {("Intercept",), ("const",)}:
            raise DataError(
                f"sample_size needs a fit with one effect coefficient, the overall effect, and "
                f"this has {listing(design.effect_names)}. Fit one active arm with no moderators, "
                "or plan with TrialDesign."
            )
        coefficient, name = self._planned_coefficient(effect), design.effect_names[0]
        noncentrality = coefficient**2 / (counts.clusters * self.bse[name] ** 2)
        if self.uncertainty.own_df:  # Satterthwaite's grow with the units, whatever the controls
            test = PlannedTest(noncentrality, 1, 1, self.df[name] / (counts.clusters - 1))
        else:
            test = PlannedTest(noncentrality, 1, len(self.params))
        n_units = test.sample_size(power, alpha)
        if n_units > max(
            _COSTLY_CONTROLS * replace(test, n_params=1).sample_size(power, alpha), 10
        ):
            warn(
                f"The fit's {test.n_params:,} coefficients drive this size, as its test needs more "
                f'{design.unit}s than coefficients. Use fit(cov_type="satterthwaite") or fewer '
                "controls, in the pilot and in the trial."
            )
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
        self._warn_of_unanalysed(needed)
        return needed

    def _planned_coefficient(self, effect: float) -> float:
        """``effect`` on the coefficient's scale, unless no trial like this one could have it."""
        scale = self._design.scale
        lowest = 0 if scale.is_ratio else -math.inf
        possible = isinstance(effect, numbers.Real) and lowest < float(effect) < math.inf
        if not possible or effect == scale.null:
            raise DataError(
                f"effect={effect!r} is no {scale.measure} that a trial could detect. Give a "
                f"{'positive ' * scale.is_ratio}number other than {scale.null:g}"
                f"{', and not a logarithm' * scale.is_ratio}."
            )
        risk = math.nan
        if scale.binary:
            with suppress(DataError):  # the risks may need rows that are gone
                risk = self.risks().estimate.iloc[0]
        treated = risk * effect if scale.is_ratio else risk + effect
        if treated < 0 or treated > 1:
            raise DataError(
                f"effect={effect:g} would take the pilot's untreated risk of {risk:.3g} to "
                f"{treated:.3g}, which no risk can be. Give a {scale.measure} nearer "
                f"{scale.null:g}."
            )
        if not scale.is_ratio:
            return effect
        coefficient, estimate = math.log(effect), self.effect_params.iloc[0]
        if effect <= _LARGEST_LOG and abs(effect - estimate) < abs(coefficient - estimate):
            warn(
                f"effect={effect:.3g} looks like a logarithm, but is read as a {scale.measure}: a "
                f"fall of {1 - effect:.0%}, where the pilot found {math.exp(estimate):.3g}. If you "
                f"meant a {scale.measure} of {math.exp(effect):.3g}, pass that."
            )
        return coefficient

    def _warn_of_unanalysed(self, needed: int) -> None:
        trial, analysed = self.analysis.trial, self._design.counts.participants
        if trial is None or (rows := trial.left_out) is None:
            return
        if lost := len(np.setdiff1d(rows.participant, np.append(rows.analysed_participants, -1))):
            warn(
                f"The size of {needed:,} counts analysed participants, and {lost:,} of the pilot's "
                f"{analysed + lost:,} had no analysed row. To allow for the same share, enrol "
                f"{math.ceil(needed * (analysed + lost) / analysed):,}."
            )
