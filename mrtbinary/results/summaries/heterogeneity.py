"""Whether effects differ between participants, by how much, and each one's own."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.doubts import Doubt, doubt, recording
from mrtbinary.errors import DataError, check_fraction
from mrtbinary.estimation.heterogeneity import (
    RandomEffects,
    cochran_q_distribution,
    personal_deviations,
)
from mrtbinary.estimation.wald import inference
from mrtbinary.estimation.window_overlap import overlapping_rows
from mrtbinary.preparation.columns.messages import counted
from mrtbinary.preparation.record.analysis import Analysis
from mrtbinary.preparation.record.design import Design
from mrtbinary.reporting.tables import Report, Table, level, named, p_value
from mrtbinary.results.inference.uncertainty import Uncertainty
from mrtbinary.results.storage import saving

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
        effect. For a participant with no events, ``raw`` is NaN and the rest is a prediction from
        the other participants.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> report = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit().heterogeneity()
    >>> list(report.by_participant.columns)
    ['estimate', 'std_err', 'ci_lower', 'ci_upper', 'raw']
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
        names: tuple[str, ...] = (),  # the columns that the title holds
        doubts: tuple[Doubt, ...] = (),
        within_df: float = math.inf,  # these two are those of cochran_q_distribution
        dispersion: float = 1.0,
    ) -> None:
        self._law = {"within_df": within_df, "dispersion": dispersion}
        self.statistic, self.df = statistic, df
        self.p_value = float(cochran_q_distribution(df, **self._law).sf(statistic))
        self.sd, self.sd_interval, self._alpha, self._names = sd, sd_interval, alpha, names
        self.by_participant, people = by_participant, by_participant.dropna(subset="raw")
        ratios, (low, high) = np.exp(people.estimate), sd_interval
        rows = [
            ["Participants", f"{len(by_participant):,}"],
            ["With an event", f"{len(people):,}"],
            [f"Q, on {df:,} df", f"{statistic:.1f}"],
            ["p, for no differences", p_value(self.p_value)],
            [f"SD of log relative risks ({level(alpha)} CI)", f"{sd:.3f} ({low:.3f}, {high:.3f})"],
            ["Shrunken relative risks", f"{ratios.min():.2f} to {ratios.max():.2f}"],
            ["Intervals wholly above 1", f"{(people.ci_lower > 0).sum():,}"],
            ["Intervals wholly below 1", f"{(people.ci_upper < 0).sum():,}"],
        ]
        notes = [
            "Exploratory. It takes personal effects to be normal on the log scale, and shrinks "
            "each towards the fitted effect, so each interval rests on everyone's data. A "
            "moderator that differs between participants, and is not in the model, shows up here "
            "too."
        ]
        if math.isfinite(within_df) or dispersion > 1:
            cause = "an arm has few events" if dispersion > 1 else "the outcome's windows overlap"
            notes.append(f"Q varies more than a chi-square as {cause}. The p-value allows for it.")
        if self.p_value < alpha and low == 0:
            notes.append(
                f"The p-value is under {alpha:g} although the SD's interval starts at 0. The test "
                "is one-sided and the interval two-sided, so the interval leaves 0 out only when p "
                f"is under {alpha / 2:g}. The evidence of differences is borderline."
            )
        if eventless := len(by_participant) - len(people):
            notes.append(
                "The test, the range and the counts of intervals leave out "
                f"{counted(eventless, 'participant(s)')} with no event, whose data say nothing of "
                "their own relative risk. Each is taken to have the fitted effect."
            )
        table = Table("", ["", "Estimate"], [rows])
        super().__init__(named(title, *names), [table], notes, doubts={"": doubts})

    def __reduce__(self) -> tuple[object, ...]:
        findings = ("statistic", "df", "sd", "sd_interval", "by_participant")
        state = {name: getattr(self, name) for name in findings}
        words = {"title": str(self._title), "names": self._names, "doubts": self._doubts[""]}
        return saving.reduce("heterogeneity", alpha=self._alpha, **self._law, **words, **state)


def _check_model(analysis: Analysis) -> None:
    design, estimator = analysis.design, analysis.estimator
    others = {
        estimator.name: not estimator.has_heterogeneity,
        "center_treatment=True": estimator.centred,
        'outcome_type="count"': not design.scale.binary,
        "several arms": design.n_arms > 1,
    }
    if name := next(filter(others.get, others), None):
        raise DataError(
            f"heterogeneity is for uncentred EMEE with a binary outcome and one active arm, not "
            f"for {name}. Fit that model; or test named moderators with screen_moderators."
        )


def _reach(design: Design) -> int | None:
    """How many later rows each window overlaps, as far as the follow-up can show them."""
    if design.window is None:
        return None
    rows_each = design.counts.rows / design.counts.participants
    reach, longest = overlapping_rows(design.window.decision_points, rows_each), int(rows_each / 3)
    if reach > longest:
        doubt(
            "short-follow-up",
            f"Participants have {rows_each:.0f} analysed decision points on average, too few "
            "beside the outcome's window to tell personal effects from chance. The test may find "
            "differences that are not there in more than 5% of trials.",
            "Report the fitted effect alone, or use a shorter window.",
            threat="interval",
        )
    return min(reach, longest)


def heterogeneity(
    analysis: Analysis,
    theta: Array,
    uncertainty: Uncertainty,
    alpha: float,
    doubts: tuple[Doubt, ...],
) -> Heterogeneity:
    """The report of how effects differ between participants, for a fit with the root ``theta``."""
    _check_model(analysis)
    check_fraction("alpha", alpha)
    trial, design = analysis.rows("heterogeneity"), analysis.design
    sample = replace(trial.sample, sizes=trial.participant_sizes)
    with recording() as own_doubts:
        reach = _reach(design)
    found = personal_deviations(analysis.system, sample, theta, reach)
    values, variances, moderators, within_df, dispersion = found
    known = np.isfinite(values) & (variances > 0)
    if known.sum() < FEWEST_PARTICIPANTS:
        raise DataError(
            f"heterogeneity needs at least {FEWEST_PARTICIPANTS} participants with an event, and "
            f"there are {known.sum()}. Report the fitted effect alone."
        )
    model = RandomEffects(values[known], variances[known], within_df, dispersion)
    effects = slice(-moderators.shape[1], None)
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
        names=(design.treatment, design.outcome),
        doubts=(*doubts, *own_doubts),
        within_df=within_df,
        dispersion=dispersion,
    )
