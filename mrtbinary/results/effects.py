"""Effects at chosen moderator values, for a single fit and for pooled fits alike."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.errors import DataError, check_choice
from mrtbinary.estimation.wald import inference
from mrtbinary.preparation.columns.column import column_named, new_rows
from mrtbinary.preparation.columns.messages import listing
from mrtbinary.preparation.record.design import Design, interaction
from mrtbinary.preparation.record.moderator_values import ModeratorValues
from mrtbinary.results.coefficients import Coefficients, inference_table
from mrtbinary.results.extrapolation import warn_of_extrapolations
from mrtbinary.results.summaries.summary import effects_report
from mrtbinary.scales import Ratio
from mrtbinary.type_hints import Alternative, Data

if TYPE_CHECKING:
    from statsmodels.genmod.generalized_estimating_equations import GEEResults


def arm_comparisons(design: Design, versus: Hashable | None) -> tuple[list[Hashable], Array]:
    """A label for each comparison, and the weights that make it from the blocks of effects."""
    if versus is not None and design.mediator:
        raise DataError(
            "versus compares arms, and MCEE's effects are the two parts of one arm's. Leave it out."
        )
    check_choice("versus", versus, [None, *design.arms])
    if versus is None or versus == design.arms[0]:
        return list(design.effect_labels), np.eye(design.n_effects)
    against_reference, place = np.eye(len(design.arms))[:, 1:], design.arms.index(versus)
    weights = np.delete(against_reference - against_reference[place], place, axis=0)
    return [arm for arm in design.arms if arm != versus], weights


def moderator_values_of(result: EffectReports | GEEResults) -> Mapping[str, ModeratorValues]:
    """The values that each moderator took; empty once the rows are gone."""
    if not isinstance(result, EffectReports):
        return result.moderator_values
    return {} if result.analysis.trial is None else result.analysis.trial.moderator_values


class EffectReports(Coefficients):
    """Reports on linear combinations of the effect coefficients."""

    def _outcome_sd(self) -> float:
        raise NotImplementedError

    def __repr__(self) -> str:
        return f"<{self._label()}: {self.analysis.outline()}>"

    def _repr_html_(self) -> str:
        title = f"{self._label()}: {self.analysis.outline()}"
        return effects_report(title, self._design, self.effects(), self._caveats()).as_html()

    def _label(self) -> str:
        return f"{self.analysis.estimator.name} results"

    def effects(
        self,
        at: Data | None = None,
        *,
        scale: Literal["log", "ratio", "difference", "standardized"] | None = None,
        alpha: float = 0.05,
        alternative: Alternative = "two-sided",
        simultaneous: bool = False,
        versus: Hashable | None = None,
    ) -> pd.DataFrame:
        """The effect coefficients, or the effect at chosen moderator values.

        Parameters
        ----------
        at : DataFrame or dict, optional
            Values of the moderator columns, one row per effect wanted.
        scale : {"log", "ratio", "difference", "standardized"}, optional
            The default is the coefficients' own: "log" or "difference". "ratio" exponentiates the
            estimate and the interval, and gives the delta method's standard error.
            "standardized" divides a difference by the outcome's standard deviation within arms,
            which it takes as known: the unit of ``TrialDesign``'s ``effect_size``. The test is the
            same on every scale.
        alpha : float
            One minus the intervals' level.
        alternative : {"two-sided", "larger", "smaller"}
            A one-sided test comes with a one-sided interval. "greater" and "less" work too.
        simultaneous : bool
            Give intervals and p-values that hold for all the rows at once.
        versus : optional
            An arm. Every other arm, the reference included, is then compared with this one. In an
            outcome window, the later decision points keep the treatment that the fit gave them.

        Returns
        -------
        DataFrame
            ``estimate, std_err, statistic, p_value, ci_lower, ci_upper``, indexed by coefficient,
            or by the moderator values, after the arm where there are several. Under
            ``cov_type="satterthwaite"`` there is a ``df`` column too.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> model = mrt.EMEE.from_formula("logged ~ day", data, moderator_formula="day", **trial)
        >>> result = model.fit()
        >>> table = result.effects({"day": [1, 100]}, scale="ratio")
        >>> table[["estimate", "ci_lower", "ci_upper"]].round(2)
             estimate  ci_lower  ci_upper
        day
        1        1.21      1.11      1.32
        100      1.15      1.02      1.29
        """
        design, (arms, weights) = self._design, arm_comparisons(self._design, versus)
        standardized = scale == "standardized"
        if standardized and not design.scale.in_outcome_units:
            raise DataError(
                f'scale="standardized" is for differences in means, and this effect is a '
                f"{design.scale.measure}. Leave scale out, or fit a difference, as WCLS does."
            )
        if not design.scale.is_ratio and scale not in (None, *Ratio.options):
            check_choice("scale", scale, [*design.scale.options, "standardized"])
        if at is None:
            values = np.eye(len(design.moderators.names))
            index = design.effect_names if versus is None else self._names_against(arms)
        else:
            frame, values = self._moderators_at(at)
            index = self._index_at(frame, arms)
        table = inference_table(
            self.uncertainty,
            np.kron(weights, values) @ self._effect_contrasts(),
            index,
            ratio=not standardized and design.scale.exponentiates(scale),
            alpha=alpha,
            alternative=alternative,
            simultaneous=simultaneous,
        )
        if standardized:
            table[["estimate", "std_err", "ci_lower", "ci_upper"]] /= self._outcome_sd()
        return table

    def _names_against(self, arms: list[Hashable]) -> list[str]:
        """The names that the coefficients would have if ``versus`` were the reference arm."""
        treatment, moderators = self._design.treatment, self._design.moderators.names
        prefixes = [f"{treatment}[T.{arm}]" for arm in arms] or [treatment]
        return [interaction(prefix, name) for prefix in prefixes for name in moderators]

    def _moderators_at(self, at: Data) -> tuple[pd.DataFrame, Array]:
        """The rows asked for, and the moderators' terms on each: (rows, terms)."""
        design, frame = self._design, new_rows(at)
        if isinstance(at, Mapping):
            self._require_moderators(at, "at")
        values = design.moderators.on_new_rows(frame, design.caller_objects, "at").T
        if np.isnan(values).any() or not len(frame):
            columns = listing(design.moderators.columns)
            raise DataError(f"at has missing values or no rows. Give every row {columns}.")
        warn_of_extrapolations(design, moderator_values_of(self), frame)
        return frame, values

    def _index_at(self, frame: pd.DataFrame, arms: list[Hashable]) -> pd.Index:
        columns = self._design.moderators.columns
        labels = pd.DataFrame({name: column_named(frame, name, "at").array for name in columns})
        labels = labels if columns else frame.index.to_frame(index=False)
        if arms:
            labels = pd.concat([labels] * len(arms))
            labels.insert(0, self._design.treatment, [arm for arm in arms for _ in frame.index])
        index = pd.MultiIndex.from_frame(labels)
        return index if index.nlevels > 1 else index.get_level_values(0)

    def policy(
        self, at: Data, *, threshold: float = 0, bounds: tuple[float, float] = (0.1, 0.9)
    ) -> pd.Series:
        """Probabilities of treating, from which to start the next trial.

        Each is the chance that the effect exceeds ``threshold``, held within ``bounds``. It takes
        a higher outcome to be better, and ignores delayed effects such as habituation.

        Parameters
        ----------
        at : DataFrame or dict
            Values of the moderator columns.
        threshold : float
            The least effect worth a treatment: a log ratio or a difference, as the fit's is.
        bounds : (float, float)
            The lowest and highest probability, which keep the next trial randomized.

        Returns
        -------
        Series
            On the index of ``at``.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> model = mrt.EMEE.from_formula("logged ~ day", data, moderator_formula="day", **trial)
        >>> result = model.fit()
        >>> result.policy({"day": [1, 112]}, threshold=0.15).round(2).tolist()
        [0.84, 0.38]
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
        frame, values = self._moderators_at(at)
        estimate, std_err, df = self.uncertainty.contrast(values @ self._effect_contrasts())
        chance = inference(estimate - threshold, std_err, df, alternative="smaller")["p_value"]
        return pd.Series(np.nan_to_num(chance).clip(*bounds), frame.index, name="probability")

    def _require_moderators(self, names: Iterable[str], role: str) -> None:
        columns = self.analysis.design.moderators.columns
        for name in names:
            if name not in columns:
                known = f"Use one of {listing(columns)}, or add" if columns else "Add"
                raise DataError(
                    f"{role}: {name!r} is not a moderator. {known} it to moderator_formula."
                )
