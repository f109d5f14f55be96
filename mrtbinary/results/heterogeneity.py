"""Whether effects differ between participants, by how much, and each one's own."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError, check_fraction
from mrtbinary.estimation.personal import RandomEffects, personal_deviations
from mrtbinary.estimation.wald import inference
from mrtbinary.reporting.tables import Report, Table, level, p_value
from mrtbinary.results import saving
from mrtbinary.results.analysis import Analysis
from mrtbinary.results.uncertainty import Uncertainty

FEWEST_PARTICIPANTS = 3


@saving.builds("heterogeneity")
class Heterogeneity(Report):
    """An exploratory random-effects analysis of the participants' log relative risks.

    Attributes
    ----------
    statistic, df, p_value : float
        Cochran's Q, and its test that every participant has the fitted effect.
    sd, sd_interval : float and tuple
        The standard deviation of the personal effects, and its interval.
    by_participant : DataFrame
        By id: the shrunken ``estimate`` with ``std_err, ci_lower, ci_upper``; and the ``raw``
        effect, NaN for a participant with no events.
    """

    def __init__(
        self,
        title: str,
        statistic: float,
        df: int,
        sd: float,
        sd_interval: tuple[float, float],
        by_participant: pd.DataFrame,
        alpha: float,
    ) -> None:
        self.statistic, self.df, self.p_value = statistic, df, float(stats.chi2.sf(statistic, df))
        self.sd, self.sd_interval, self._alpha = sd, sd_interval, alpha
        self.by_participant = people = by_participant
        ratios, (low, high) = np.exp(people.estimate), sd_interval
        rows = [
            ["Participants", f"{len(people):,}"],
            ["With an event", f"{df + 1:,}"],
            [f"Q, on {df:,} df", f"{statistic:.1f}"],
            ["p, for no differences", p_value(self.p_value)],
            [f"SD of log relative risks ({level(alpha)} CI)", f"{sd:.3f} ({low:.3f}, {high:.3f})"],
            ["Shrunken relative risks", f"{ratios.min():.2f} to {ratios.max():.2f}"],
            ["Intervals wholly above 1", f"{(people.ci_lower > 0).sum():,}"],
            ["Intervals wholly below 1", f"{(people.ci_upper < 0).sum():,}"],
        ]
        note = (
            "Exploratory. It takes personal effects to be normal on the log scale, and shrinks "
            "each towards the fitted effect. A moderator that differs between participants, and "
            "is not in the model, shows up here too."
        )
        super().__init__(title, [Table("", ["", "Estimate"], [rows])], [note])

    def __reduce__(self) -> tuple[Any, ...]:
        names = ("statistic", "df", "sd", "sd_interval", "by_participant")
        state = {name: getattr(self, name) for name in names}
        return saving.reduce("heterogeneity", title=self._title, alpha=self._alpha, **state)


def _check_model(analysis: Analysis) -> None:
    design, estimator = analysis.design, analysis.estimator
    others = {
        estimator.name: estimator.name != "EMEE",
        "center_treatment=True": estimator.centred,
        'outcome_type="count"': not design.scale.binary,
        "several arms": design.n_arms > 1,
    }
    for name in filter(others.__getitem__, others):
        raise DataError(
            f"heterogeneity is for uncentred EMEE with a binary outcome and one active arm, not "
            f"for {name}. Fit that model; or test named moderators with screen_moderators."
        )


def heterogeneity(
    analysis: Analysis, theta: Array, uncertainty: Uncertainty, alpha: float
) -> Heterogeneity:
    _check_model(analysis)
    check_fraction("alpha", alpha)
    trial, design = analysis.rows("heterogeneity"), analysis.design
    blocks = replace(trial.sample, sizes=trial.participant_sizes).blocks()
    found = (personal_deviations(analysis.system, block, theta) for block in blocks)
    values, variances, moderators = map(np.concatenate, zip(*found, strict=True))
    known = np.isfinite(values) & (variances > 0)
    if known.sum() < FEWEST_PARTICIPANTS:
        raise DataError(
            f"heterogeneity needs at least {FEWEST_PARTICIPANTS} participants with an event, and "
            f"there are {known.sum()}. Report the fitted effect alone."
        )
    model, effects = (
        RandomEffects(values[known], variances[known]),
        slice(-moderators.shape[1], None),
    )
    fitted = moderators @ uncertainty.params[effects]
    shared = np.linalg.norm(moderators @ uncertainty.cov_factor[effects], axis=1)
    shrunken, std_err = model.shrink(
        np.where(known, values, 0), np.where(known, variances, np.inf), shared
    )
    table = pd.DataFrame(inference(fitted + shrunken, std_err, np.inf, alpha=alpha), trial.ids)
    raw = np.where(known, fitted + values, np.nan)
    return Heterogeneity(
        title=f"Personal effects of {design.treatment} on {design.outcome}",
        statistic=model.q(),
        df=model.df,
        sd=model.sd,
        sd_interval=model.interval(alpha),
        by_participant=table.drop(columns=["statistic", "p_value"]).assign(raw=raw),
        alpha=alpha,
    )
