"""Each participant's deviation from EMEE's fitted effect, and a random-effects model for them.

With m0 = exp(g'alpha), e = exp(-A S'beta), w the user's weight, and sums over one participant:

    m = m0 sum(Y) / sum(m0 / e)              H = sum w p~ (1 - p~) m
    L = w J (A - p~)                         b = sum L (e Y - m) / H
    v = sum L^2 [m (e - m) - 2 (m - mean m) (e Y - m)] / H^2

The second part of v averages zero if m is right. It matters when the controls swing more between
participants than within one, as a lagged outcome does: without it, v is then too small.

That v fails with windows, which count one event on several rows, and only on some of them if it
was treated. The noise is then measured within participants, as in an analysis of variance. That
would cost most of the power if a rare arm has a handful of events, as they are both the signal and
the noise. So without windows v stands, and Q's distribution is widened by the kurtosis of b.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

from mrtbinary.arrays import Array
from mrtbinary.estimation.sample import Sample
from mrtbinary.estimation.system import System
from mrtbinary.estimation.window_overlap import sum_of_next_rows

LEAST_SPREAD = 0.02  # of e - m, which a fitted risk above 1 would make negative
LEAST_ROOM = 0.1  # the same for 1 - m, when the noise is measured
MOST_KURTOSIS = 2  # that a chi-square can bear; beyond it, false alarms would pass 7%
GRID_POINTS = 101  # values of tau that the personal intervals average over


class Deviations(NamedTuple):
    """Each participant's deviation from the fitted effect, and its variance; NaN with no events."""

    values: Array  # (n,) b
    variances: Array  # (n,) v
    moderators: Array  # (n, d): their mean S
    within_df: float = math.inf  # of v's scale, if that was measured
    dispersion: float = 1.0  # Q's variance over a chi-square's, if v was modelled


class _DeviationTerms:
    """Each row's part in its participant's deviation, in the symbols at the top of this file.

    They are taken at the root ``theta``. ``sample.sizes`` counts participants.
    """

    def __init__(self, system: System, sample: Sample, theta: Array) -> None:
        eta = system.predictors(sample, theta)[1]
        treated, numerator = sample.treated()[0], sample.numerator_prob[0]
        user_weight = 1.0 if sample.user_weight is None else sample.user_weight
        self.total = partial(np.add.reduceat, indices=sample.starts, axis=-1)
        self.repeat = partial(np.repeat, repeats=sample.sizes)
        self.e = np.exp(-treated * eta[1])
        self.fitted = np.exp(eta[0]) / self.e
        level = self.total(sample.outcome) / self.total(self.fitted)
        self.m = self.fitted * self.e * self.repeat(level)
        self.spread = user_weight * numerator * (1 - numerator)
        self.loading = user_weight * sample.treatment_weight * (treated - numerator)
        self.moderators = (self.total(self.spread * sample.moderators) / self.total(self.spread)).T


def _modelled_deviations(
    system: System, block: Sample, theta: Array
) -> tuple[Array, Array, Array, Array]:
    """Personal deviations whose variances come from the model, for outcomes with no window.

    It gives b, v, the mean S, and b's excess kurtosis given the participant's number of events.
    """
    rows = _DeviationTerms(system, block, theta)
    total, loading, m, e = rows.total, rows.loading, rows.m, rows.e
    information, residual = total(rows.spread * m), e * block.outcome - m
    modelled = total(loading**2 * m * np.maximum(e - m, LEAST_SPREAD))
    swing = m - rows.repeat(total(m) / block.sizes)
    misfit = -2 * total(loading**2 * swing * residual)
    variances = np.maximum(modelled + misfit, modelled / 2) / information**2
    squares = (loading * e) ** 2
    kurtosis = total(squares**2 * m / e) / total(squares * m / e) ** 2 - 3 / total(block.outcome)
    return total(loading * residual) / information, variances, rows.moderators, kurtosis


def _measured_deviations(system: System, sample: Sample, theta: Array, reach: int) -> Deviations:
    """Personal deviations whose variances are measured within participants, for windows.

    Each row's score is correlated with those of its next ``reach`` rows.
    A participant's level comes from their unweighted events, which do not favour an arm as W Y
    does. The model gives only the shape of v. Its scale comes from the products of nearby scores,
    about the participant's own effect.
    """
    rows, p = _DeviationTerms(system, sample, theta), sample.rand_prob[0]
    total, weight = rows.total, sample.window_weight.mean()  # supplied weights may have any scale

    def nearby(x: Array) -> Array:
        x = np.nan_to_num(x)  # or one participant with no events spoils the running sum
        return total(x * (x + 2 * sum_of_next_rows(x, sample.sizes, reach)))

    m = rows.m * rows.fitted.sum() / sample.outcome.sum()
    information = total(rows.spread * m)
    scores = rows.loading / weight * (rows.e * sample.outcome - m) / rows.repeat(information)
    shares = rows.spread * m / rows.repeat(information)
    values = total(scores)
    # Halfway to everyone's mean, since a participant's own W^2 is noisy.
    squares = (sample.window_weight**2 + np.mean(sample.window_weight**2)) / (2 * weight**2)
    noise = rows.spread**2 / (p * (1 - p)) * squares * m * np.maximum(1 - m, LEAST_ROOM)
    shape = total(noise) / information**2
    known = shape > 0
    measured = (nearby(scores - shares * rows.repeat(values)) / shape)[known].sum()
    lost = nearby(shares)[known]  # the share of the noise that went into the participant's b
    left = (1 - lost).sum()
    if min(measured, left) < 1e-9:  # too few rows to show any noise
        return Deviations(values, shape, rows.moderators)
    return Deviations(
        values, shape * measured / left, rows.moderators, left**2 / (lost @ (1 - lost))
    )


def personal_deviations(
    system: System, sample: Sample, theta: Array, reach: int | None
) -> Deviations:
    """Each participant's deviation b from the effect at the root ``theta``, and its variance v.

    ``reach`` is the number of later rows that a window overlaps, or None if there are no windows.
    """
    with np.errstate(all="ignore"):  # no events gives 0 / 0
        if reach is not None:
            return _measured_deviations(system, sample, theta, reach)
        found = (_modelled_deviations(system, block, theta) for block in sample.blocks())
        values, variances, moderators, kurtosis = map(np.concatenate, zip(*found, strict=True))
    dispersion = max(1.0, float(np.nanmean(kurtosis)) / MOST_KURTOSIS)
    return Deviations(values, variances, moderators, dispersion=dispersion)


def cochran_q_distribution(df: int, within_df: float, dispersion: float = 1.0) -> Any:
    """The distribution of Cochran's Q when the personal effects vary as assumed.

    It is a scaled chi-square, or df times F if the variances' scale was measured.
    """
    if math.isinf(within_df):
        return stats.chi2(df / dispersion, scale=dispersion)
    return stats.f(df, within_df, scale=df)


@dataclass(frozen=True)
class RandomEffects:
    """Normal random effects, b_i ~ N(0, v_i + tau^2), as in DerSimonian and Laird (1986)."""

    values: Array  # (n,) b
    variances: Array  # (n,) v
    within_df: float
    dispersion: float

    @property
    def df(self) -> int:
        """The degrees of freedom of Cochran's Q: one less than the participants."""
        return len(self.values) - 1

    def q(self, sd: float = 0.0) -> float:
        """Cochran's Q = sum c (b - mean b)^2, with weights c = 1 / (v + sd^2) in both places.

        It follows ``cochran_q_distribution`` when ``sd`` is the true tau.
        """
        weights = 1 / (self.variances + sd**2)
        return float(weights @ (self.values - np.average(self.values, weights=weights)) ** 2)

    @cached_property
    def sd(self) -> float:
        """The standard deviation tau of the personal effects, by the method of moments.

        tau^2 = (Q - df) / (sum c - sum c^2 / sum c), with c = 1 / v.
        """
        weights = 1 / self.variances
        slope = weights.sum() - weights @ weights / weights.sum()
        return math.sqrt(max(0.0, self.q() - self.df) / slope)

    def interval(self, alpha: float) -> tuple[float, float]:
        """A confidence interval for tau: the values that Q does not reject (Viechtbauer, 2007)."""

        def limit(target: float) -> float:
            if self.q() <= target:
                return 0.0
            beyond = 2 * math.sqrt(len(self.values) * self.values.var() / target)
            return float(optimize.brentq(lambda sd: self.q(sd) - target, 0, beyond))

        # At the upper limit, the normal personal effects outweigh the kurtosis of the noise.
        law = partial(cochran_q_distribution, self.df, self.within_df)
        return limit(law(self.dispersion).isf(alpha / 2)), limit(law().ppf(alpha / 2))

    def _posterior(self) -> tuple[Array, Array]:
        """The posterior of tau under a flat prior: (GRID_POINTS,) values and probabilities."""
        low, high = self.interval(1e-4)
        grid = np.linspace(
            low, max(high, math.sqrt(np.median(self.variances) / self.df)), GRID_POINTS
        )
        logs = [-np.log(self.variances + sd**2).sum() / 2 - self.q(sd) / 2 for sd in grid]
        return grid, special.softmax(logs)

    def shrink(self, values: Array, variances: Array, shared: Array) -> tuple[Array, Array]:
        """Shrunken deviations B b, with B = tau^2 / (tau^2 + v), and standard errors; all (n,).

            se^2 = mean over tau of  (1 - B) tau^2 + ((1 - B) shared)^2 + (B b - shrunken)^2

        These allow for the error ``shared`` of the fitted effect, and for not knowing tau. An
        infinite variance stands for a participant with no events.
        """

        def kept(sd: float) -> Array:
            return sd**2 / (sd**2 + variances)

        shrunken, squared_error = kept(self.sd) * values, np.zeros(len(values))
        for sd, chance in zip(*self._posterior(), strict=True):
            share = kept(sd)
            given_sd = (1 - share) * sd**2 + ((1 - share) * shared) ** 2
            squared_error += chance * (given_sd + (share * values - shrunken) ** 2)
        return shrunken, np.sqrt(squared_error)
