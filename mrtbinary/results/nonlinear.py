"""The results of ``fit_nonlinear``."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from mrtbinary.arrays import Array
from mrtbinary.doubts import Doubt
from mrtbinary.errors import DataError, Unsupported, check_fraction
from mrtbinary.estimation.curve import SMALLEST_ALPHA, parameter_draws, percentile_limits
from mrtbinary.files import Destination, write_file
from mrtbinary.preparation.columns.column import column_named
from mrtbinary.preparation.columns.dtypes import as_covariate
from mrtbinary.preparation.columns.messages import Locator, listing
from mrtbinary.preparation.formulas.column_types import as_in_the_fit
from mrtbinary.preparation.formulas.effect_expression import EffectExpression
from mrtbinary.preparation.record.design import Design
from mrtbinary.reporting.bands import cut_band
from mrtbinary.reporting.cells import joined, level, named, number
from mrtbinary.reporting.tables import Report, Table
from mrtbinary.results.effect_curves import EffectCurves
from mrtbinary.results.effective_size import doubt_of_few
from mrtbinary.results.inference.uncertainty import Uncertainty
from mrtbinary.results.refusals import refusing
from mrtbinary.results.results import ExcursionResults
from mrtbinary.results.storage import saving
from mrtbinary.results.summaries.summary import covariance_name, facts_and_controls
from mrtbinary.type_hints import Alternative, CovType, Data
from mrtbinary.version import __version__

if TYPE_CHECKING:
    from statsmodels.base.model import GenericLikelihoodModel

ROWS_AT_ONCE = 256  # of ``at``, each of which has a value for every draw
_APPROXIMATE = (
    "A parameter's interval is approximate, and depends on how the curve is written. That of a "
    "half-life misses long ones too often, so fit the rate of decay and convert its limits."
)
_KEPT = "bse conf_int cov_params t_test effects plot_effect summary doubts accept save"
_KEPT += " uncertainty use_t"  # which those read
_OF_PLAIN_FITS = "cov_kwds df_model df_resid_inference k_constant mle_retvals mle_settings"
_REFUSED = {
    name: (
        "a nonlinear fit has only params, bse, conf_int, cov_params, t_test, effects, plot_effect, "
        "summary, doubts, accept and save. Call it on model.fit()."
    )
    for name in [*dir(ExcursionResults), *_OF_PLAIN_FITS.split()]
    if not name.startswith("_") and name not in _KEPT.split()
}
_REFUSED["load"] = "open a saved file with mrtbinary.ExcursionResults.load."
_REFUSED["remove_data"] = "use save(path, remove_data=True)."


def _refuse_options(asked: Mapping[str, bool]) -> None:
    for option, is_asked in asked.items():
        if is_asked:
            raise Unsupported(f"{option} is not available for a nonlinear fit. Leave it out.")


def with_fitted_types(frame: pd.DataFrame, design: Design) -> pd.DataFrame:
    """The moderators' columns of ``frame``, each with the type that it had in the data."""
    columns, locator = {}, Locator.of(frame.index)
    for factor in design.moderators.factors.values():
        for name, fitted in factor.column_types.items():
            values = as_covariate(column_named(frame, name, "at"))
            columns[name] = as_in_the_fit(values, fitted, factor.expression, repr(name), locator)
    return pd.DataFrame({name: x.array for name, x in columns.items()}, pd.RangeIndex(len(frame)))


@saving.builds("nonlinear")
@refusing(_REFUSED)
class NonlinearResults(EffectCurves):
    """A fitted curve, from ``fit_nonlinear``. It goes into ``effect_table``.

    Attributes
    ----------
    params : Series
        The controls, then the keys of ``start``.

    Examples
    --------
    >>> import numpy as np
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> model = mrt.EMEE.from_formula("logged ~ day", data, moderator_formula="day", **trial)
    >>> model.fit_nonlinear("initial * np.exp(-rate * day)", {"initial": 0.3, "rate": 0.02})
    <EMEE results, initial * np.exp(-rate * day): logged ~ day; effect of reminder by day; ...>
    """

    def __init__(
        self,
        model: GenericLikelihoodModel,
        effect: dict[str, Any],  # the fields of an EffectExpression
        estimates: Array,  # finite, even where a thin cell makes them infinite
        cov_factor: Array,
        cov_type: CovType,
        effective: tuple[float, float],  # participants: as seen, and by design
        fitted_by: str = __version__,
    ) -> None:
        self.model, self.analysis, self._effect = model, model.analysis, EffectExpression(**effect)
        self._estimates, self._cov_factor = estimates, cov_factor
        self._effective, self._fitted_by = effective, fitted_by
        self.cov_type, self.use_t = cov_type, cov_type != "robust"
        unit, counts = np.eye(len(estimates)), self._design.counts
        self.params = pd.Series(self.analysis.at_limit(unit, estimates), self._names(), copy=True)
        self.nobs, self.n_groups = counts.rows, counts.participants
        self.df_resid = counts.clusters - len(estimates)

    def _names(self) -> list[str]:
        return [*self.analysis.control_names, *self._effect.parameters]

    def _label(self) -> str:
        return f"{super()._label()}, {self._effect.expression.name}"

    @property
    def uncertainty(self) -> Uncertainty:
        df = self.df_resid if self.use_t else np.inf
        return Uncertainty(self._estimates, self._cov_factor, df, thin=self._design.basis.thin)

    def _doubts_found(self) -> tuple[Doubt, ...]:
        return self._design.doubts + doubt_of_few(self._design, [self._effective])

    def _codes_accepted(self) -> tuple[str, ...]:
        return self._design.accepted

    def _accepting(self, codes: tuple[str, ...]) -> NonlinearResults:
        return self._with(model=self.model.accept(*codes))

    def _curve_at(self, frame: pd.DataFrame, ratio: bool, alpha: float) -> pd.DataFrame:
        """The curve and its limits on each row of the frame, exponentiated if ``ratio``."""
        if check_fraction("alpha", alpha) < SMALLEST_ALPHA:
            raise DataError(f"The curve's draws need an alpha of {SMALLEST_ALPHA} or more.")
        given = {*frame.columns, *frame.index.names}
        if lacking := [name for name in self._design.moderators.columns if name not in given]:
            raise DataError(
                f"A nonlinear fit's effects need values of {listing(lacking)}, as in "
                f"at={{{lacking[0]!r}: [...]}}. For its parameters, see summary()."
            )
        effect, own = self._effect, slice(-len(self._effect.parameters), None)
        moderators, beta = with_fitted_types(frame, self._design), self._estimates[own]
        estimate = effect.finite_values(moderators, beta, "Ask for values that the trial saw.")
        draws = parameter_draws(beta, self._cov_factor[own], self.uncertainty.df)
        limits = [
            percentile_limits(effect.values(moderators[row : row + ROWS_AT_ONCE], draws), alpha)
            for row in range(0, len(moderators), ROWS_AT_ONCE)
        ]
        lower, upper = np.hstack(limits)
        # Where f is at its least or greatest over beta, every draw lies to one side of it.
        table = np.array([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)])
        with np.errstate(over="ignore"):
            table = np.exp(table) if ratio else table
        return pd.DataFrame(table.T, columns=["estimate", "ci_lower", "ci_upper"])

    def _table_rows(
        self, at: list[dict[str, Any]], versus: Hashable | None, alpha: float
    ) -> pd.DataFrame:
        """This fit's rows of ``effect_table``, with a rough ``std_err`` to set their decimals."""
        _refuse_options({"versus=": versus is not None and versus != self._design.arms[0]})
        frame = pd.DataFrame(at, pd.RangeIndex(len(at)))
        table = self._curve_at(frame, self._design.scale.is_ratio, alpha)
        return table.assign(std_err=(table.ci_upper - table.ci_lower) / 4)

    def _table_facts(self) -> dict[str, tuple[str, ...]]:
        """What the note under ``effect_table`` says of the curve: a text, and the names in it."""
        heading = f"Curve for the {self._design.scale.coefficient_name}"
        text = f"{self._curve_in_words()}, with limits from draws of its parameters"
        return {heading: (text, *self._effect.expression.columns)}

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
        """The curve at chosen moderator values, with an interval at each.

        The limits are percentiles of the curve over draws of its parameters. They are not
        symmetric, and one may be infinite. There is no standard error, and no test.

        Parameters
        ----------
        at : DataFrame or dict
            Values of the moderator columns, one row per effect wanted.
        scale : {"log", "ratio", "difference"}, optional
            The default is the expression's own: "log" or "difference".
        alpha : float
            One minus the intervals' level.
        alternative, simultaneous, versus
            A nonlinear fit takes only their defaults.

        Returns
        -------
        DataFrame
            ``estimate, ci_lower, ci_upper``, indexed by the moderator values.

        Examples
        --------
        >>> import numpy as np
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> model = mrt.EMEE.from_formula("logged ~ day", data, moderator_formula="day", **trial)
        >>> decay = model.fit_nonlinear("initial * np.exp(-rate * day)", {"initial": 1, "rate": 0})
        >>> decay.effects({"day": [1, 100]}, scale="ratio").round(2)
             estimate  ci_lower  ci_upper
        day
        1        1.22      1.11      1.33
        100      1.14      1.06      1.33
        """
        design = self._design
        _refuse_options(
            {
                "alternative=": alternative != "two-sided",
                "simultaneous=": simultaneous,
                "versus=": versus is not None and versus != design.arms[0],
                'scale="standardized"': scale == "standardized",
            }
        )
        frame = pd.DataFrame(index=[design.treatment]) if at is None else self._moderators_at(at)[0]
        table = self._curve_at(frame, design.scale.exponentiates(scale), alpha)
        return table.set_axis(self._index_at(frame, list(design.effect_labels)))

    def _effects_in_bins(
        self, moderator: str, observed: bool | int, held: Mapping[str, Any], **options: Any
    ) -> pd.DataFrame:
        if held:  # a bin's effect adds to the other moderators' terms, as a curve's need not
            raise Unsupported(
                "observed= is not available for a nonlinear fit with several moderators. Check the "
                f"curve in one subgroup at a time, with subset= and only {moderator!r} in "
                "moderator_formula."
            )
        return super()._effects_in_bins(moderator, observed, held, **options)

    def _in_view(
        self, curve: pd.DataFrame, bins: list[pd.DataFrame]
    ) -> tuple[pd.DataFrame, tuple[float, float] | None]:
        return cut_band(curve, bins, self._design.scale)

    def _curve_in_words(self) -> str:
        """The expression, and any numbers of the caller's that it reads."""
        effect = self._effect
        numbers = effect.caller_objects.numbers_among(effect.expression.caller_names)
        fixed = [f"{name} = {value}" for name, value in numbers.items()]
        return effect.expression.name + (f", with {', '.join(fixed)} fixed" if fixed else "")

    def _parameter_table(self, alpha: float) -> Table:
        """The curve's parameters, with no p-values, which would be read as tests of the effect."""
        rows = []
        for row in self._coefficients(alpha).iloc[-len(self._effect.parameters) :].itertuples():
            values = row.estimate, row.std_err, row.ci_lower, row.ci_upper
            rows.append([named(row.Index), *(number(x, row.std_err, 4) for x in values)])
        header = ["", "coef", "std err", f"{level(alpha)} lower", "upper"]
        return Table(f"Parameters of the {self._design.scale.coefficient_name}", header, [rows])

    def _curve_note(self) -> str:
        effect = self._effect.expression
        words = named(self._curve_in_words(), *effect.columns)
        return joined(f"The {self._design.scale.coefficient_name} is ", words, ".")

    def _repr_html_(self) -> str:
        title = f"{self.analysis.estimator.name} results: {self.analysis.outline()}"
        notes = [self._curve_note(), _APPROXIMATE, "See summary() for the rest."]
        table = self._parameter_table(0.05)
        return Report(title, [table], notes, doubts={"": self.doubts}).as_html()

    def summary(self, *, title: str | None = None, alpha: float = 0.05) -> Report:
        """The curve's parameters, how they were fitted, and the working model.

        Examples
        --------
        >>> import numpy as np
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> model = mrt.EMEE.from_formula("logged ~ day", data, moderator_formula="day", **trial)
        >>> decay = model.fit_nonlinear("initial * np.exp(-rate * day)", {"initial": 1, "rate": 0})
        >>> print(decay.summary().as_text().splitlines()[0])
        EMEE: causal excursion effect of reminder on logged
        """
        design, estimator = self._design, self.analysis.estimator
        facts = [
            *estimator.facts,
            ("Covariance", covariance_name(self.cov_type, design)),
            ("Inference", f"t with {self.df_resid:,} df" if self.use_t else "normal (no df)"),
        ]
        controls = self._coefficients(alpha).iloc[: len(self.analysis.control_names)]
        tables = facts_and_controls(design, controls, facts, "t" if self.use_t else "z", alpha)
        notes = [
            self._curve_note(),
            _APPROXIMATE,
            "With no effect, the parameters may have no meaning, so this fit gives no test for "
            "any effect. Take that from model.fit().",
            *self._summary_notes(),
        ]
        title = named(title or self.analysis.title(), design.treatment, design.outcome)
        return Report(title, [self._parameter_table(alpha), *tables], notes, doubts={})

    def save(self, fname: Destination, remove_data: bool = False) -> None:
        """Pickle the results to a path or an open file; ``ExcursionResults.load`` reads them back.

        With ``remove_data``, the file holds no participant's rows or id.

        Examples
        --------
        >>> import numpy as np
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> model = mrt.EMEE.from_formula("logged ~ day", data, moderator_formula="day", **trial)
        >>> decay = model.fit_nonlinear("initial * np.exp(-rate * day)", {"initial": 1, "rate": 0})
        >>> decay.save("decay.pickle", remove_data=True)
        >>> list(mrt.ExcursionResults.load("decay.pickle").params.index)
        ['Intercept', 'day', 'initial', 'rate']
        """
        write_file(fname, pickle.dumps(self._without_data() if remove_data else self, protocol=4))

    def _without_data(self) -> NonlinearResults:
        model = copy.copy(self.model)
        model.analysis = self.analysis.without_data()
        # The expression's own objects are screened as the formulas' are.
        own = replace(self._design, caller_objects=self._effect.caller_objects).without_ids()
        effect = replace(self._effect, caller_objects=own.caller_objects)
        return self._with(model=model, effect=vars(effect))

    def _with(self, **changes: Any) -> NonlinearResults:
        return NonlinearResults(**self._state() | changes)

    def _state(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "effect": vars(self._effect),
            "estimates": self._estimates,
            "cov_factor": self._cov_factor,
            "cov_type": self.cov_type,
            "effective": self._effective,
            "fitted_by": self._fitted_by,
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.reduce("nonlinear", **self._state())
