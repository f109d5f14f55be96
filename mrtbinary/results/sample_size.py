"""Planning a trial from a pilot's standard error."""

from __future__ import annotations

import math
import numbers
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import stats

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError, warn
from mrtbinary.estimation.pilot_variance import PilotNoise, pilot_noise
from mrtbinary.estimation.power import PlannedTest, warn_if_few, warn_of_few_events
from mrtbinary.estimation.window_overlap import overlapping_rows
from mrtbinary.preparation.columns.messages import listing
from mrtbinary.preparation.record.analysis import Analysis
from mrtbinary.results.effect_curves import EffectCurves
from mrtbinary.results.risks import RiskReports

SMALL_PILOT = 20  # with fewer units, the size that is really needed may be twice the answer
_COSTLY_CONTROLS = 1.25  # the factor by which they may raise the size without a warning
_LARGEST_LOG = math.log(2)  # a larger effect is more likely a modest fall than a logarithm
_HALVING = 0.5  # after a pilot that found a fall, this is more likely meant than a logarithm
_HARMLESS_LOSS = 0.05  # of the participants, which costs about 2 points of power


class PilotPlanning(EffectCurves, RiskReports):
    """The ``sample_size`` method of a single fit, which plans from its effect and its risks."""

    _pilot: dict[str, Any] | None  # what ``pilot_sums`` gave, kept for when the rows are gone

    def _pilot_sums(self) -> dict[str, Any] | None:
        if self._pilot is None:
            self._pilot = pilot_sums(self.analysis)
        return self._pilot

    def sample_size(self, effect: float, *, power: float = 0.8, alpha: float = 0.05) -> int:
        """The analysed participants needed to detect ``effect`` in a trial like this one.

        The fit must have one active arm and no moderators. Its standard error carries over this
        trial's follow-up, availability, dropout, controls and personal differences. For a yes/no
        outcome or a count, it is adjusted to the treated mean that ``effect`` implies. It leaves
        out people with no analysed row, such as those never available, so enrol more to allow for
        them. A fit that holds its rows warns if they are over 5% of its participants.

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
        118
        """
        design, counts = self.analysis.design, self.analysis.design.counts
        if not _has_one_effect(self.analysis):
            raise DataError(
                f"sample_size needs a fit with one effect coefficient, the overall effect, and "
                f"this has {listing(design.effect_names)}. Fit one active arm with no moderators, "
                "or plan with TrialDesign."
            )
        if not (design.scale.has_log_link or design.scale.in_outcome_units):
            raise DataError(
                f"sample_size plans for a ratio of means or a difference in means, and not for "
                f"the {design.scale.measure}. Fit the pilot with EMEE or WCLS, or simulate the "
                "trial with simulation.run_study."
            )
        coefficient, name = _planned_coefficient(self, effect), design.effect_names[0]
        noise, variance = _noise(self, self._pilot_sums()), self.bse[name] ** 2
        if noise is not None:
            means = noise.moved(coefficient - self.params[name], design.scale)
            variance = noise.variance(variance, means[1], design.scale, design.per_decision)
        noncentrality = coefficient**2 / (counts.clusters * variance)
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
        if noise is not None and n_units > 10:
            # A count behaves as many rows, each with a small risk.
            split = 1 if design.scale.binary else 1000 * means.max()
            rows = split / noise.squares / counts.clusters
            real = test.power_from_events(
                n_units, alpha, means / split, rows, design.scale.is_ratio
            )
            warn_of_few_events(float(test.power(n_units, alpha)), real, f"{needed:,} participants")
        if counts.clusters < SMALL_PILOT:
            df = counts.clusters - 1
            low, high = needed * df / stats.chi2.isf([0.025, 0.975], df)
            warn(
                f"A pilot of {counts.clusters} {design.unit}s gives a noisy standard error, so the "
                f"trial may really need anywhere from about {low:,.0f} to {high:,.0f} "
                f"participants, not {needed:,}. Compare with TrialDesign, and allow a margin."
            )
        _warn_of_unanalysed(self, needed)
        return needed


def _has_one_effect(analysis: Analysis) -> bool:
    design = analysis.design
    return design.n_effects == 1 and design.moderators.names in {("Intercept",), ("const",)}


def _noise_follows_mean(analysis: Analysis) -> bool:
    return analysis.design.scale.outcome != "continuous" and not analysis.design.distal


def pilot_sums(analysis: Analysis) -> dict[str, Any] | None:
    """The pilot's sums that ``sample_size`` needs, as saved. None if unneeded, or with no rows."""
    design, has_rows = analysis.design, (analysis.trial or analysis.partitions) is not None
    if not (has_rows and _has_one_effect(analysis) and _noise_follows_mean(analysis)):
        return None
    window, rows_each = design.window, design.counts.rows / design.counts.participants
    reach = overlapping_rows(window.decision_points, rows_each) if window else 0
    conditional = analysis.estimator.conditional
    return vars(pilot_noise(analysis.samples("sample_size"), reach, conditional))


def _noise(result: PilotPlanning, sums: dict[str, Any] | None) -> PilotNoise | None:
    """How the pilot's variance follows the effect; None if it is taken to hold at any effect."""
    if sums is not None:
        return PilotNoise(**sums) if sums["whole"] else None
    if not _noise_follows_mean(result.analysis):
        return None
    warn(  # they do not show whether the probabilities varied, or the rows weighed the same
        "These results were saved without their rows by an earlier release, so the size "
        "may not hold at an effect far from the pilot's own. Fit the pilot again."
    )
    if (means := _risks(result)) is None:
        return None
    counts = result.analysis.design.counts
    squares = 1 / (counts.arm_rows - counts.arm_missing)
    return PilotNoise(means, squares, squares[1] * means[1], squares[1], np.zeros(2), whole=True)


def _risks(result: PilotPlanning) -> Array | None:
    with suppress(DataError):  # they may need rows that are gone
        return result.risks().estimate.to_numpy()[:2]
    return None


def _planned_coefficient(result: PilotPlanning, effect: float) -> float:
    """``effect`` on the coefficient's scale, unless no trial like this one could have it."""
    scale = result.analysis.design.scale
    lowest = 0 if scale.is_ratio else -math.inf
    possible = isinstance(effect, numbers.Real) and lowest < float(effect) < math.inf
    if not possible or effect == scale.null:
        raise DataError(
            f"effect={effect!r} is no {scale.measure} that a trial could detect. Give a "
            f"{'positive ' * scale.is_ratio}number other than {scale.null:g}"
            f"{', and not a logarithm' * scale.is_ratio}."
        )
    risks = _risks(result) if scale.binary else None
    risk = math.nan if risks is None else risks[0]
    treated = risk * effect if scale.is_ratio else risk + effect
    if treated < 0 or treated > 1:
        raise DataError(
            f"effect={effect:g} would take the pilot's untreated risk of {risk:.3g} to "
            f"{treated:.3g}, which no risk can be. Give a {scale.measure} nearer "
            f"{scale.null:g}."
        )
    if not scale.is_ratio:
        return effect
    coefficient, estimate = math.log(effect), result.effect_params.iloc[0]
    plausible_fall = effect > _LARGEST_LOG or (effect >= _HALVING and estimate < 0)
    if not plausible_fall and abs(effect - estimate) < abs(coefficient - estimate):
        warn(
            f"effect={effect:.3g} looks like a logarithm, but is read as a {scale.measure}: a "
            f"fall of {1 - effect:.0%}, where the pilot found {math.exp(estimate):.3g}. If you "
            f"meant a {scale.measure} of {math.exp(effect):.3g}, pass that."
        )
    return coefficient


def _warn_of_unanalysed(result: PilotPlanning, needed: int) -> None:
    trial, analysed = result.analysis.trial, result.analysis.design.counts.participants
    if trial is None or (rows := trial.left_out) is None:
        return
    lost = len(np.setdiff1d(rows.participant, np.append(rows.analysed_participants, -1)))
    if lost > _HARMLESS_LOSS * (analysed + lost):
        warn(
            f"The size of {needed:,} counts analysed participants, and {lost:,} of the pilot's "
            f"{analysed + lost:,} had no analysed row. To allow for the same share, enrol "
            f"{math.ceil(needed * (analysed + lost) / analysed):,}."
        )
