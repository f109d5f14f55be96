"""statsmodels' GEE results, with this package's names and small-sample inference."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.wrapper import populate_wrapper
from statsmodels.genmod.generalized_estimating_equations import GEEResults, GEEResultsWrapper
from statsmodels.iolib.summary import summary_params

from mrtbinary.columns.column import has_named_columns, new_rows
from mrtbinary.estimation.wald import inference
from mrtbinary.parts import Array
from mrtbinary.results import saving
from mrtbinary.trial.record import Design


class SmallSampleGEEResults(GEEResults):
    """GEEResults whose intervals and summary honour ``use_t``; statsmodels' are always normal."""

    design: Design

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
        exposure: Any = None,
        offset: Any = None,
        transform: bool = True,
        **kwargs: Any,
    ) -> Any:
        return super().get_prediction(
            self._columns(exog, transform), exposure, offset, False, **kwargs
        )

    def conf_int(self, alpha: float = 0.05, cols: Any = None, cov_type: Any = None) -> Array:
        df = self.df_resid_inference if self.use_t else np.inf
        std_err = self.standard_errors(cov_type or self.cov_type)
        table = inference(self.params, std_err, df, alpha=alpha)
        limits = np.column_stack([table["ci_lower"], table["ci_upper"]])
        return limits if cols is None else limits[cols]

    def summary(
        self, yname: Any = None, xname: Any = None, title: Any = None, alpha: float = 0.05
    ) -> Any:
        summary = super().summary(yname, xname, title, alpha)
        summary.tables[1] = summary_params(self, yname, xname, alpha, use_t=self.use_t)
        return summary


class SmallSampleGEEWrapper(GEEResultsWrapper):
    def __reduce__(self) -> tuple[Any, ...]:
        return saving.reduce("gee", attributes=vars(self._results))


populate_wrapper(SmallSampleGEEWrapper, SmallSampleGEEResults)


def restore_gee(attributes: dict[str, Any]) -> SmallSampleGEEWrapper:
    results = object.__new__(SmallSampleGEEResults)
    results.__dict__.update(attributes)
    return SmallSampleGEEWrapper(results)
