"""statsmodels' GEE results, with this package's names and small-sample inference."""

from __future__ import annotations

import copy
import pickle
import re
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.genmod.generalized_estimating_equations import GEE, GEEResults, GEEResultsWrapper
from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary, summary_params

from mrtbinary.arrays import Array
from mrtbinary.doubts import Doubt
from mrtbinary.errors import DataError, check_choice
from mrtbinary.estimation.wald import covariance_factor, inference
from mrtbinary.files import Destination, write_file
from mrtbinary.preparation.columns.column import has_named_columns, new_rows
from mrtbinary.preparation.record.design import Design
from mrtbinary.preparation.record.moderator_values import ModeratorValues
from mrtbinary.reporting.latex_text import as_latex_text
from mrtbinary.reporting.tables import Number, Report, Table, named
from mrtbinary.results.accepted_doubts import HasDoubts
from mrtbinary.results.coefficients import Columns, chosen_rows, inference_table
from mrtbinary.results.inference.hypotheses import Hypotheses
from mrtbinary.results.inference.uncertainty import Uncertainty
from mrtbinary.results.refusals import OF_GEE_RESULTS, refusing
from mrtbinary.results.storage import saving
from mrtbinary.results.summaries.summary import effects_report

_PER_ROW = ["_endog", "_freq_weights", "_var_weights", "_iweights", "_n_trials"]
CovType = Literal["robust", "naive", "bias_reduced"]


class EscapedSummary(Summary):
    """statsmodels' summary, whose own HTML, LaTeX and CSV would take names for markup."""

    doubts: Sequence[str] = ()  # in words, with their remedies

    def _report(self) -> Report:
        facts, coefficients, residuals = (
            [[str(cell).strip() for cell in row] for row in table.data] for table in self.tables
        )

        def pairs(rows: list[list[str]]) -> Table:
            found = [row[j : j + 2] for j in (0, 2) for row in rows if row[j + 1]]
            marked = [[key, Number(x) if re.fullmatch(r"-[\d.]+", x) else x] for key, x in found]
            marked = [[key, named(x) if key == "Dep. Variable:" else x] for key, x in marked]
            return Table("", [], [marked], labels=2)

        rows = [[named(name), *map(Number, numbers)] for name, *numbers in coefficients[1:]]
        tables = [pairs(facts), Table("", coefficients[0], [rows]), pairs(residuals)]
        notes = [*filter(None, [self.extra_txt]), *self.doubts]
        return Report(self.tables[0].title, tables, notes, doubts={})

    def as_text(self) -> str:
        return "\n".join([super().as_text(), *(textwrap.fill(doubt, 78) for doubt in self.doubts)])

    def rename(self, names: Mapping[str, str]) -> Report:
        """The summary as a report in your paper's words; see ``Report.rename``."""
        return self._report().rename(names)

    def as_html(self) -> str:
        return self._report().as_html()

    def as_latex(self) -> str:
        return self._report().as_latex()

    def as_csv(self, notes: bool = False) -> str:
        return self._report().as_csv(notes)

    def to_docx(self, path: Destination) -> None:
        self._report().to_docx(path)


class EscapedSummary2(summary2.Summary):
    """statsmodels' ``summary2``, whose tables are DataFrames, with names escaped in markup."""

    def _report(self, title: str) -> Report:
        facts, coefficients = self.tables
        cells = facts.astype(str).to_numpy().tolist()
        pairs = [row[j : j + 2] for j in (0, 2) for row in cells if row[j].strip()]
        digits = self.settings[1]["float_format"]
        rows = [[name, *(Number(digits % x) for x in row)] for name, row in coefficients.iterrows()]
        tables = [Table("", [], [pairs], labels=2), Table("", ["", *coefficients], [rows])]
        return Report(title, tables, self.extra_txt, doubts={})  # extra_txt has them in full

    def as_html(self) -> str:
        return self._report(self.title).as_html()

    def as_latex(self, label: str = "") -> str:
        heading = rf"\caption{{{as_latex_text(self.title)}}}\label{{{label}}}"
        return "\n".join([r"\begin{table}", heading, self._report("").as_latex(), r"\end{table}"])


@refusing(OF_GEE_RESULTS)
class SmallSampleGEEResults(Hypotheses, HasDoubts, GEEResults):
    """GEEResults whose intervals and summary honour ``use_t``; statsmodels' are always normal."""

    design: Design
    moderator_values: Mapping[str, ModeratorValues] = {}  # formats 1 to 3 have none

    @property
    def uncertainty(self) -> Uncertainty:  # type: ignore[override]
        df = self.df_resid_inference if self.use_t else np.inf
        return Uncertainty(self.params, covariance_factor(self.cov_params()), df)

    @property
    def df(self) -> pd.Series:
        """The degrees of freedom of each coefficient."""
        return pd.Series(float(self.uncertainty.df), self._names())

    def _doubts_found(self) -> tuple[Doubt, ...]:
        return self.design.doubts

    def _codes_accepted(self) -> tuple[str, ...]:
        return self.design.accepted

    def _accepting(self, codes: tuple[str, ...]) -> SmallSampleGEEWrapper:
        model = copy.copy(self.model)  # so that remove_data on either spares the other
        model.data = object.__new__(type(self.model.data))
        vars(model.data).update(vars(self.model.data))
        design = self.design.with_doubts(accepted=codes)
        return restore_gee(vars(self) | {"model": model, "design": design})

    def _names(self) -> list[str]:
        return [*self.design.controls.names, *self.design.effect_names]

    def _terms(self) -> dict[str, list[int]]:
        return self.design.term_places()

    def info_criteria(self, crit: str, scale: float | None = None, dk_params: int = 0) -> float:
        """Information criteria. BIC counts rows, since ``df_resid`` here counts participants."""
        if crit.lower() != "bic":
            return super().info_criteria(crit, scale, dk_params)
        return -2 * self.llf + (self.df_model + 1 + dk_params) * np.log(self.design.counts.rows)

    def remove_data(self) -> None:
        """Drop every row and id. statsmodels' own method keeps some, and fails in 0.14."""
        model, data, names = self.model, self.model.data, self._names()
        outcome = data.ynames
        for owner in (model, data):
            for name, value in vars(owner).items():
                if isinstance(value, np.ndarray | pd.Series | pd.DataFrame) or name.endswith("_li"):
                    setattr(owner, name, None)
        model.group_indices = model.cached_means = None
        vars(data)["_cache"] = {"xnames": names, "ynames": outcome, "row_labels": None}
        for name in _PER_ROW:
            setattr(self, name, None)
        self._cache: dict[str, Any] = {}
        self.design, self.moderator_values = self.design.without_ids(), {}

    def _columns(self, exog: Any, transform: bool) -> Any:
        """New data through the formulas; statsmodels would take its columns as they come."""
        if not (transform and has_named_columns(exog)):
            return exog
        frame = new_rows(exog)
        return pd.DataFrame(self.design.regressors(frame).T, frame.index, self.model.exog_names)

    def predict(self, exog: Any = None, transform: bool = True, *args: Any, **kwargs: Any) -> Any:
        return super().predict(self._columns(exog, transform), False, *args, **kwargs)

    def get_prediction(
        self,
        exog: Any = None,
        exposure: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        transform: bool = True,
        **kwargs: Any,
    ) -> Any:
        return super().get_prediction(
            self._columns(exog, transform), exposure, offset, False, **kwargs
        )

    def conf_int(
        self, alpha: float = 0.05, cols: ArrayLike | None = None, cov_type: CovType | None = None
    ) -> Array:
        df = self.df_resid_inference if self.use_t else np.inf
        check_choice("cov_type", cov_type, [None, "robust", "naive", self.cov_type])
        std_err = self.standard_errors(cov_type or self.cov_type)
        table = inference(self.params, std_err, df, alpha=alpha)
        limits = np.column_stack([table["ci_lower"], table["ci_upper"]])
        return limits if cols is None else limits[np.ravel(cols)]

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> EscapedSummary:
        if self.model.endog is None:
            raise DataError("A GEE's summary needs the rows. Use compare, or fit it again.")
        summary = EscapedSummary()
        summary.tables = super().summary(yname, xname, title, alpha).tables
        summary.tables[1] = summary_params(self, yname, xname, alpha, use_t=self.use_t)
        summary.doubts = self._summary_notes()
        return summary

    def summary2(self, *args: Any, **kwargs: Any) -> EscapedSummary2:
        summary = EscapedSummary2()
        summary.__dict__.update(vars(super().summary2(*args, **kwargs)))
        summary.extra_txt += self._summary_notes()
        return summary


class SmallSampleGEEWrapper(GEEResultsWrapper):
    def conf_int(
        self, alpha: float = 0.05, cols: Columns | None = None, cov_type: str | None = None
    ) -> pd.DataFrame:
        """Lower and upper limits. ``cols`` picks coefficients by place or by name."""
        if isinstance(cols, str) and cols in ("robust", "naive", "bias_reduced"):
            cols, cov_type = None, cols
        limits = pd.DataFrame(self._results.conf_int(alpha, None, cov_type), self.params.index)
        return chosen_rows(limits, cols)

    def save(self, fname: Destination, remove_data: bool = False) -> None:
        """Pickle the results to a path or an open file; ``load`` reads them back."""
        if remove_data:
            self.remove_data()
        write_file(fname, pickle.dumps(self, protocol=4))

    def _title(self) -> str:
        design, counts = self.design, self.design.counts
        by = " by " + ", ".join(design.moderators.columns) if design.moderators.columns else ""
        return (
            f"GEE results, {type(self.cov_struct).__name__.lower()}: effect of {design.treatment} "
            f"on {design.outcome}{by}; {counts.participants:,} participants, {counts.rows:,} rows"
        )

    def __repr__(self) -> str:
        return f"<{self._title()}>"

    def _repr_html_(self) -> str:
        names = self.design.effect_names
        effects = inference_table(self.uncertainty, np.eye(len(self.params))[-len(names) :], names)
        return effects_report(self._title(), self.design, effects, self.doubts).as_html()

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.reduce("gee", attributes=vars(self._results))


def clear_scratch(model: GEE) -> None:
    """Zero the work array that statsmodels leaves holding stray memory, which a file would keep."""
    if (scratch := getattr(model, "_tmp_like_exog", None)) is not None:
        vars(model)["_tmp_like_exog"] = np.zeros(scratch.shape, order="F")


def restore_gee(attributes: dict[str, Any]) -> SmallSampleGEEWrapper:
    results = object.__new__(SmallSampleGEEResults)
    results.__dict__.update(attributes)
    clear_scratch(results.model)
    return SmallSampleGEEWrapper(results)
