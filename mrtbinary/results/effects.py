"""Effects at chosen moderator values, for a single fit and for pooled fits alike."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.columns.column import column_named, new_rows
from mrtbinary.columns.messages import listing, show
from mrtbinary.errors import DataError
from mrtbinary.estimation.wald import inference
from mrtbinary.reporting import figures
from mrtbinary.reporting.summary import effects_report
from mrtbinary.results.analysis import Analysis
from mrtbinary.results.uncertainty import inference_table
from mrtbinary.trial.record import PARTS


def chosen_rows(table: pd.DataFrame, cols: Any) -> pd.DataFrame:
    """The rows of the coefficients that ``cols`` gives by place or by name; None gives all."""
    if cols is None:
        return table
    wanted = np.ravel(cols)
    try:
        return table.loc[wanted] if wanted.dtype.kind in "OU" else table.iloc[wanted]
    except (KeyError, IndexError):
        raise DataError(
            f"cols={cols!r} is not an option. Give places, or names from {listing(table.index)}."
        ) from None


class EffectReports:
    """Reports on linear combinations of ``params``."""

    params: pd.Series
    nobs: int
    n_groups: int
    analysis: Analysis
    uncertainty: Any  # an Uncertainty or a PooledUncertainty

    def _coefficients(self, **options: Any) -> pd.DataFrame:
        return inference_table(
            self.uncertainty, np.eye(len(self.params)), self.params.index, **options
        )

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        """Lower (column 0) and upper (column 1) limits; ``cols`` picks coefficients."""
        limits = self._coefficients(alpha=alpha)[["ci_lower", "ci_upper"]].set_axis([0, 1], axis=1)
        return chosen_rows(limits, cols)

    @property
    def pvalues(self) -> pd.Series:
        return self._coefficients()["p_value"].rename(None)

    @property
    def effect_params(self) -> pd.Series:
        """beta: the effect coefficients, as log ratios or, for WCLS, differences."""
        return self.params[self.analysis.design.effect_names]

    @property
    def control_params(self) -> pd.Series:
        """alpha: the working model's coefficients, which are not to be interpreted."""
        return self.params.drop(self.analysis.design.effect_names)

    def __repr__(self) -> str:
        return f"<{self._label()}: {self.analysis.outline()}>"

    def _repr_html_(self) -> str:
        return effects_report(
            self._label(), self.analysis.outline(), self.analysis.design, self.effects()
        ).as_html()

    def _label(self) -> str:
        return f"{self.analysis.estimator.name} results"

    def effects(
        self,
        at: Any = None,
        *,
        scale: str | None = None,
        alpha: float = 0.05,
        alternative: str = "two-sided",
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """The effect coefficients, or the effect at chosen moderator values.

        Parameters
        ----------
        at : DataFrame or dict, optional
            Values of the moderator columns, one row per effect wanted.
        scale : {"log", "ratio", "difference"}, optional
            The default is the coefficients' own: "log", or for WCLS "difference". "ratio"
            exponentiates the estimate and the interval, and gives the delta method's standard
            error. The test is the same.
        alpha : float
            One minus the intervals' level.
        alternative : {"two-sided", "larger", "smaller"}
            A one-sided test comes with a one-sided interval. "greater" and "less" work too.
        simultaneous : bool
            Give intervals and p-values that hold for all the rows at once.

        Returns
        -------
        DataFrame
            ``estimate, std_err, statistic, p_value, ci_lower, ci_upper``, indexed by coefficient,
            or by the moderator values, after the arm where there are several. Under
            ``cov_type="satterthwaite"`` there is a ``df`` column too.
        """
        design = self.analysis.design
        table = partial(
            inference_table,
            self.uncertainty,
            simultaneous=simultaneous,
            ratio=design.scale.exponentiates(scale),
            alpha=alpha,
            alternative=alternative,
        )
        if at is None:
            return table(np.eye(len(self.params))[-len(design.effect_names) :], design.effect_names)
        (frame, contrasts), columns = self._contrasts_at(at), design.moderators.columns
        labels = pd.DataFrame({name: column_named(frame, name, "at").array for name in columns})
        labels = labels if columns else frame.index.to_frame(index=False)
        labels = pd.concat([labels] * design.n_effects)
        if design.effect_labels:
            labels.insert(
                0, design.treatment, [arm for arm in design.effect_labels for _ in frame.index]
            )
        index = pd.MultiIndex.from_frame(labels)
        return table(contrasts, index if index.nlevels > 1 else index.get_level_values(0))

    def _contrasts_at(self, at: Any) -> tuple[pd.DataFrame, Array]:
        """The rows asked for, and the effect's contrast on each, arm by arm."""
        design, frame = self.analysis.design, new_rows(at)
        if isinstance(at, Mapping):
            self._require_moderators(at, "at")
        values = design.moderators.on_new_rows(frame, design.caller_objects, "at").T
        if np.isnan(values).any() or not len(frame):
            columns = listing(design.moderators.columns)
            raise DataError(f"at has missing values or no rows. Give every row {columns}.")
        by_arm = np.kron(np.eye(design.n_effects), values)
        return frame, np.pad(by_arm, [(0, 0), (len(self.params) - by_arm.shape[1], 0)])

    def policy(
        self, at: Any, *, threshold: float = 0, bounds: tuple[float, float] = (0.1, 0.9)
    ) -> pd.Series:
        """Probabilities of treating, from which to start the next trial.

        Each is the chance that the effect exceeds ``threshold``, held within ``bounds``. It takes
        a higher outcome to be better, and ignores delayed effects such as habituation.

        Parameters
        ----------
        at : DataFrame or dict
            Values of the moderator columns.
        threshold : float
            The least effect worth a treatment: a log ratio, or for WCLS a difference.
        bounds : (float, float)
            The lowest and highest probability, which keep the next trial randomized.

        Returns
        -------
        Series
            On the index of ``at``.
        """
        if self.analysis.design.n_effects > 1:
            raise DataError(
                "policy is for one active arm, and its whole effect. Fit that arm and the "
                "reference alone; for MCEE, fit DCEE."
            )
        if not (isinstance(threshold, numbers.Real) and math.isfinite(threshold)):
            raise DataError(f"threshold must be a number, not {threshold!r}.")
        pair = np.shape(bounds) == (2,) and all(isinstance(x, numbers.Real) for x in bounds)
        if not (pair and 0 <= bounds[0] <= bounds[1] <= 1):
            raise DataError(f"bounds must be two probabilities, the lower first, not {bounds!r}.")
        frame, contrasts = self._contrasts_at(at)
        estimate, std_err, df = self.uncertainty.of(contrasts)
        chance = inference(estimate - threshold, std_err, df, alternative="smaller")["p_value"]
        return pd.Series(np.nan_to_num(chance).clip(*bounds), frame.index, name="probability")

    def _require_moderators(self, names: Any, role: str) -> None:
        columns = self.analysis.design.moderators.columns
        for name in names:
            if name not in columns:
                known = f"Use one of {listing(columns)}, or add" if columns else "Add"
                raise DataError(
                    f"{role}: {name!r} is not a moderator. {known} it to moderator_formula."
                )

    def plot_effect(
        self,
        moderator: str,
        ax: Any = None,
        *,
        at: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
    ) -> Any:
        """Plot the effect along one moderator, with intervals.

        Parameters
        ----------
        moderator : str
            A column in the moderator formula.
        ax : matplotlib.axes.Axes, optional
        at : dict, optional
            A value for each other moderator, by default its mean or commonest level; and values
            of ``moderator`` itself, by default its range.
        alpha : float
            One minus the intervals' level.
        simultaneous : bool
            Draw a band that covers the whole curve, and every arm's, in place of each point.

        Returns
        -------
        matplotlib.figure.Figure
        """
        design, trial, chosen = self.analysis.design, self.analysis.trial, dict(at or {})
        moderator_values = {} if trial is None else trial.moderator_values
        self._require_moderators([moderator, *chosen], "plot_effect")
        for name in design.moderators.columns:
            if name not in chosen and name not in moderator_values:
                raise DataError(
                    f"These results hold no rows, so the values of {name!r} are unknown. Pass "
                    f"them: at={{{name!r}: ...}}."
                )
            if name not in chosen and name != moderator:
                chosen[name] = moderator_values[name].typical
        if moderator in moderator_values:
            categorical = moderator_values[moderator].categorical
        else:
            categorical = design.moderators.reads_as_labels(moderator)
        if moderator in chosen:
            grid = list(np.atleast_1d(chosen.pop(moderator)))
        else:
            grid = moderator_values[moderator].grid()
        if any(np.ndim(value) for value in chosen.values()):
            raise DataError("plot_effect: at must give a single value for each other moderator.")
        table = self.effects(
            {moderator: grid, **chosen},
            scale=design.scale.natural,
            alpha=alpha,
            simultaneous=simultaneous,
        )
        arms = map(design.arm_name, range(1, len(design.arms)))
        curves = {
            name: table.iloc[a * len(grid) : (a + 1) * len(grid)]
            for a, name in enumerate(PARTS if design.mediator else arms)
        }
        held = ", ".join(
            f"{name} = {f'{value:.4g}' if isinstance(value, float) else show(value)}"
            for name, value in chosen.items()
        )
        axis = figures.EffectAxis(design.scale, alpha, simultaneous)
        return figures.effect(grid, curves, categorical, moderator, held, axis, ax)
