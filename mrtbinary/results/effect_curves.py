"""The effect along one moderator: its plot, its observed bins, and the test of its shape."""

from __future__ import annotations

import copy
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from mrtbinary.errors import DataError, check_count
from mrtbinary.preparation.columns.messages import show
from mrtbinary.preparation.record.analysis import Analysis
from mrtbinary.preparation.record.design import PARTS
from mrtbinary.reporting import figures
from mrtbinary.reporting.canvas import Canvas
from mrtbinary.reporting.cells import aliased, joined, named
from mrtbinary.results.effects import EffectReports, moderator_values_of
from mrtbinary.results.shape import Shape, too_flexible
from mrtbinary.type_hints import CovType

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from statsmodels.stats.contrast import ContrastResults

USUAL_BINS = 6  # for observed=True


def _by_series(table: pd.DataFrame, names: Sequence[str]) -> dict[str, pd.DataFrame]:
    """A table of effects, cut into its block for each arm or part."""
    size = len(table) // len(names)
    return {name: table.iloc[i * size : (i + 1) * size] for i, name in enumerate(names)}


class EffectCurves(EffectReports):
    """Reports that follow the effect along a moderator, and refit to check its shape."""

    model: Any  # an ExcursionModel, which this layer does not import
    cov_type: CovType

    def _analyses(self) -> list[Analysis]:
        """The analyses behind these results: one, or in a pool one for each imputation."""
        return [self.analysis]

    def _refit(self, analyses: list[Analysis]) -> Any:
        """Results with the same kind of inference, from analyses in place of ``_analyses()``."""
        model = copy.copy(self.model)
        (model.analysis,) = analyses
        return model.fit(cov_type=self.cov_type, use_t=self.use_t)

    def test_shape(self, moderator: str, df: int = 4) -> ContrastResults:
        """Test whether the effect bends away from its fitted curve along a numeric moderator.

        A natural cubic spline joins the moderators, and what it adds is tested, in every arm at
        once. A small p-value says that the curve has the wrong shape. A large one does not prove
        the shape right, so look at ``plot_effect(moderator, observed=True)`` too.

        Parameters
        ----------
        moderator : str
            A numeric column in the moderator formula. The bend is taken to be the same at every
            value of the other moderators.
        df : int
            The spline's columns, as in ``cr(moderator, df)``. Two of them make a straight line.

        Returns
        -------
        ContrastResults
            As from ``wald_test``, with the fit's kind of covariance.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> model = mrt.EMEE.from_formula("logged ~ day", data, moderator_formula="day", **trial)
        >>> bool(model.fit().test_shape("day").pvalue > 0.05)
        True
        """
        self._require_moderators([moderator], "test_shape")
        df = check_count("df", df, minimum=3)
        shape = Shape(self._analyses(), moderator, "test_shape")
        remedy = "Lower df, to 3 at the least, or fit fewer terms."
        with too_flexible(f"a spline in {moderator!r} with df={df}", remedy):
            analyses, n_new = shape.with_spline(df)
            if n_new:
                fit, width = self._refit(analyses), len(analyses[0].design.moderators.names)
                is_new = np.tile(np.arange(width) >= width - n_new, self._design.n_effects)
                return fit.wald_test(fit._effect_contrasts()[is_new])  # noqa: SLF001
        raise DataError(
            f"test_shape has nothing to test: the fit can already take every shape of a spline in "
            f"{moderator!r} with df={df}. Raise df, if {moderator!r} has more values than that."
        )

    def _effects_in_bins(
        self, moderator: str, observed: bool | int, held: Mapping[str, Any], **options: Any
    ) -> pd.DataFrame:
        """The ``effects`` of each bin, arm by arm, indexed by the moderator's mean in the bin."""
        shape = Shape(self._analyses(), moderator, "plot_effect(observed=)")
        other_terms = shape.other_terms(held)

        def effects(n_bins: int) -> pd.DataFrame:
            remedy = "Ask for fewer bins, or fit fewer terms."
            with too_flexible(f"{n_bins:,} bins of {moderator!r}", remedy):
                analyses, means = shape.with_bins(n_bins, other_terms)
                table = self._refit(analyses).effects(**options)
            width = len(means) + len(other_terms)
            table = table[np.arange(len(table)) % width < len(means)]
            return table.set_axis(np.resize(means, len(table)))

        if not isinstance(observed, bool | np.bool_):
            return effects(check_count("observed", observed, minimum=2))
        for n_bins in range(USUAL_BINS, 2, -1):
            with suppress(DataError):  # a small trial supports fewer
                return effects(n_bins)
        return effects(2)

    def _in_view(
        self, curve: pd.DataFrame, bins: list[pd.DataFrame]
    ) -> tuple[pd.DataFrame, tuple[float, float] | None]:
        """The curve as it is drawn, and the ends of the effect's axis if they must be set."""
        return curve, None

    def plot_effect(
        self,
        moderator: str,
        ax: Axes | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        versus: Hashable | None = None,
        observed: bool | int = False,
        rename: Mapping[str, str] | None = None,
    ) -> Figure:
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
        versus : optional
            The arm that the others are compared with, as in ``effects``.
        observed : bool or int
            For a numeric moderator, add each bin's own effect and interval, to show how well the
            curve fits. Give the number of bins, or True for six, or fewer in a small trial. They
            hold about equal numbers of rows, and use the fit's controls, weights and windows.
            Other moderators are held as for the curve, and may not interact with this one.
        rename : dict, optional
            Your paper's words, as for ``Report.rename``.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> model = mrt.EMEE.from_formula("logged ~ day", data, moderator_formula="day", **trial)
        >>> result = model.fit()
        >>> result.plot_effect("day").axes[0].get_ylabel()
        'Relative risk (95% CI)'
        """
        design, moderator_values, chosen = self._design, moderator_values_of(self), dict(at or {})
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
        options: dict[str, Any] = {"alpha": alpha, "simultaneous": simultaneous, "versus": versus}
        options["scale"] = "ratio" if design.scale.is_ratio else None
        table = self.effects({moderator: grid, **chosen}, **options)
        arms: list[str] = [named(design.arm_name(arm)) for arm in range(len(design.arms))]
        against = arms.pop(0 if versus is None else design.arms.index(versus))
        series = list(map(named, PARTS)) if design.mediator else arms
        bins = {}
        if observed is not False and observed is not np.False_:
            bins = _by_series(self._effects_in_bins(moderator, observed, chosen, **options), series)
        held = [
            aliased(
                joined(named(name), " = ", f"{x:.4g}" if isinstance(x, float) else show(x)),
                f"{name}={x}",
            )
            for name, x in chosen.items()
        ]
        label = joined(named(moderator), *([" (at ", joined(*held, by=", "), ")"] if held else []))
        if categorical:
            grid = [aliased(named(str(x)), f"{moderator}={x}") for x in grid]
        canvas = Canvas(ax, {"": self._caveats()}, rename)
        against = "" if versus is None else canvas.say(against)
        table, view = self._in_view(table, list(bins.values()))
        axis = figures.EffectAxis(design.scale, alpha, simultaneous, against, view=view)
        curves = _by_series(table, series)
        return figures.effect(grid, curves, bins, categorical, label, axis, canvas)
