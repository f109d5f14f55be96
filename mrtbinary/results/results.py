"""The results of EMEE, ECE and DREMEE."""

from __future__ import annotations

import copy
import os
import pickle
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModelResults

from mrtbinary.columns.column import has_named_columns, new_rows
from mrtbinary.errors import DataError, Unsupported, check_choice
from mrtbinary.estimation.fit import Estimate, arm_risks, leave_one_out
from mrtbinary.estimation.wald import inference
from mrtbinary.parts import Array
from mrtbinary.reporting.summary import COVARIANCE_NAMES, summarize
from mrtbinary.reporting.tables import Report
from mrtbinary.results import saving
from mrtbinary.results.analysis import Analysis
from mrtbinary.results.effects import EffectReports
from mrtbinary.results.hypotheses import Hypotheses
from mrtbinary.results.refusals import NO_PREDICTION, ResultsRefusals
from mrtbinary.results.uncertainty import Uncertainty


class ExcursionResults(ResultsRefusals, Hypotheses, EffectReports, GenericLikelihoodModelResults):
    """A fitted model. Everything is labelled by name, and inference is clustered by participant.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The controls, then the effects.
    nobs, n_groups : int
        The rows and the participants analysed.
    df_resid : int
        Participants minus coefficients.
    converged : bool
        Always True: a failed solve raises instead.
    """

    converged = True
    scale = 1.0

    def __init__(
        self,
        model: Any,
        estimate: Estimate,
        cov_type: str,
        use_t: bool,
        risks: tuple[Array, Array] | None = None,
    ) -> None:
        # The inherited __init__ expects an optimizer's output, and row-based degrees of freedom.
        self.model, self._estimate, self._risks = model, estimate, risks
        self.analysis: Analysis = model.analysis
        self.cov_type, self.use_t = cov_type, use_t
        self.cov_kwds = {"description": COVARIANCE_NAMES[cov_type]}
        self.params = pd.Series(estimate.params, model.exog_names, copy=True)
        df = model.df_resid if use_t else np.inf
        self.uncertainty = Uncertainty(estimate.params, estimate.cov_roots[cov_type], df)
        counts = self.analysis.design.counts
        self.nobs, self.n_groups = counts.rows, counts.participants
        self.df_resid = self.df_resid_inference = model.df_resid
        self.df_model, self.k_constant = model.df_model, model.k_constant
        self.mle_settings = {"optimizer": "newton", "cov_type": cov_type}
        self.mle_retvals = {
            "converged": True,
            "iterations": estimate.iterations,
            "step": estimate.step,
        }

    def _names(self) -> list[str]:
        return self.analysis.names

    def _terms(self) -> dict[str, list[int]]:
        return self.analysis.design.term_places(with_controls=bool(self.analysis.control_names))

    def standard_errors(self, cov_type: str) -> pd.Series:
        """Standard errors of either type; a "bias_reduced" fit has both."""
        check_choice("cov_type", cov_type, self._estimate.cov_roots)
        return pd.Series(
            np.linalg.norm(self._estimate.cov_roots[cov_type], axis=1), self.params.index
        )

    @property
    def bse(self) -> pd.Series:
        return self.standard_errors(self.cov_type)

    @property
    def tvalues(self) -> pd.Series:
        return self.params / self.bse

    @property
    def cov_params_default(self) -> pd.DataFrame:
        return pd.DataFrame(
            self.uncertainty.cov_root @ self.uncertainty.cov_root.T,
            self.params.index,
            self.params.index,
        )

    normalized_cov_params = cov_params_default

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of ``params``, of ``column`` (names or places), or of ``r_matrix``."""
        if scale not in (None, 1):
            raise Unsupported(
                "scale is not available: a sandwich covariance has no scale parameter."
            )
        names = self.params.index
        cov = self.cov_params_default if cov_p is None else pd.DataFrame(cov_p, names, names)
        if column is not None and r_matrix is None and other is None:
            chosen = [c if isinstance(c, str) else names[c] for c in np.ravel(column).tolist()]
            return cov.loc[chosen, chosen] if np.ndim(column) else cov.loc[chosen[0], chosen[0]]
        if r_matrix is not None and column is None and cov_p is None:
            right = np.asarray(r_matrix if other is None else other) @ self.uncertainty.cov_root
            return np.asarray(r_matrix) @ self.uncertainty.cov_root @ right.T
        if r_matrix is None and other is None:
            return cov
        return super().cov_params(r_matrix, column, None, cov.to_numpy(), other)

    @property
    def endog(self) -> Array | None:
        return self.model.endog

    @property
    def exog(self) -> Array | None:
        return self.model.exog

    @property
    def hessv(self) -> Array:
        """M, the derivative of the estimating function at the estimate."""
        return self.model.hessian(self.params)

    def predict(self, exog: Any = None, transform: bool = True, which: str = "mean") -> Any:
        """The working model's risk, which is only as good as the model for the controls.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows with the covariates and the treatment; or a matrix with one column per
            coefficient. The default is the analysed rows.
        transform : bool
            False reads a DataFrame as such a matrix.
        which : {"mean", "linear"}
            The risk, or its logarithm.
        """
        model = self.model
        if exog is None:
            return pd.Series(model.predict(self.params, None, which), model.data.row_labels)
        if transform and has_named_columns(exog):
            if self.analysis.estimator.learned_controls:
                raise Unsupported(NO_PREDICTION)
            frame = new_rows(exog)
            return pd.Series(
                model.predict(self.params, self.analysis.regressors(frame), which), frame.index
            )
        values = model.predict(self.params, exog, which)
        return pd.Series(values, exog.index) if isinstance(exog, pd.DataFrame) else values

    @property
    def fittedvalues(self) -> pd.Series | None:
        """Fitted risks on the analysed rows, in the data's order; None without the data."""
        return None if self.analysis.trial is None else self.predict()

    @property
    def resid(self) -> pd.Series | None:
        """The outcome minus the fitted risk; None without the data."""
        return None if self.analysis.trial is None else self.endog - self.predict()

    @property
    def dfbeta(self) -> pd.DataFrame:
        """Participants by coefficients: the estimate minus that without them, to first order."""
        trial = self.analysis.rows("dfbeta")
        moves = leave_one_out(self.analysis.system, trial.sample, self._estimate)
        return pd.DataFrame(moves, trial.ids, self.params.index)

    def test_effect(self) -> Any:
        """The joint test that every effect coefficient is zero."""
        return self.wald_test(np.eye(len(self.params))[-len(self.analysis.design.effect_names) :])

    def _arm_risks(self) -> tuple[Array, Array]:
        if self._risks is None:
            design = self.analysis.design
            modelled = bool(design.counts.arm_missing.any())
            self._risks = arm_risks(
                self.analysis.samples("risks"), design.n_arms, self.cov_type, modelled
            )
        return self._risks

    def risks(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The weighted risk of the outcome in each arm, and differences from the reference.

        Rows are weighted by the inverse probability of their arm, times any window weight, and
        intervals are clustered by participant. The controls and moderators play no part.

        Returns
        -------
        DataFrame
            ``estimate, std_err, ci_lower, ci_upper``: a row per arm, the reference first, and
            then a row per difference.
        """
        risk, root = self._arm_risks()
        unit = np.eye(len(risk))
        contrasts = np.concatenate([unit, unit[1:] - unit[0]])
        names = [self.analysis.design.arm_name(a) for a in range(len(risk))]
        names += [f"{name} minus {names[0]}" for name in names[1:]]
        df = max(self.n_groups - len(risk), 1) if self.use_t else np.inf
        table = inference(
            contrasts @ risk, np.linalg.norm(contrasts @ root, axis=1), df, alpha=alpha
        )
        return pd.DataFrame(table, names).drop(columns=["statistic", "p_value"])

    def summary(
        self,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Report:
        """The effects on both scales, how they were fitted, and the working model.

        ``yname`` and ``xname`` rename the outcome and the coefficients. The report prints as text
        and has ``as_text``, ``as_html``, ``as_latex`` and ``as_csv``.
        """
        if xname is not None and len(xname) != len(self.params):
            raise DataError(
                f"xname has {len(xname)} names. Give one for each of {len(self.params)}."
            )
        law = f"t with {self.df_resid:,} df" if self.use_t else "normal (no df)"
        facts = [
            ("Covariance", COVARIANCE_NAMES[self.cov_type]),
            ("Inference", law),
            ("Converged", f"yes, in {self._estimate.iterations} Newton iterations"),
        ]
        return summarize(
            self.analysis.design,
            self._coefficients(alpha=alpha),
            self.effects(scale="ratio", alpha=alpha),
            title=title or self.analysis.title(yname),
            facts=self.analysis.estimator.facts + facts,
            notes=self.analysis.estimator.notes,
            statistic="t" if self.use_t else "z",
            alpha=alpha,
            names=xname,
        )

    def remove_data(self) -> None:
        """Drop every participant's rows and id. The model that was fitted keeps its own."""
        self._arm_risks()
        self.model = copy.copy(self.model)
        self.analysis = self.model.analysis = self.analysis.without_data()

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Pickle the results to a path or an open file; ``load`` reads them back."""
        if remove_data:
            self.remove_data()
        content = pickle.dumps(self, protocol=4)  # first, so that a failure spares an older file
        if isinstance(fname, str | os.PathLike):
            with open(fname, "wb") as file:
                file.write(content)
        else:
            fname.write(content)

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"estimate": self._estimate, "cov_type": self.cov_type, "use_t": self.use_t}
        return saving.reduce("results", model=self.model, risks=self._risks, **state)


saving.builds("results")(ExcursionResults)
