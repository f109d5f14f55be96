"""The results of every model."""

from __future__ import annotations

import copy
import os
import pickle
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModelResults

from mrtbinary.arrays import Array
from mrtbinary.columns.column import has_named_columns, new_rows
from mrtbinary.errors import DataError, Unsupported, check_choice
from mrtbinary.estimation.fit import Estimate, leave_one_out
from mrtbinary.estimation.satterthwaite import Satterthwaite
from mrtbinary.reporting.summary import covariance_name, summarize
from mrtbinary.reporting.tables import Report
from mrtbinary.results import saving
from mrtbinary.results.analysis import Analysis
from mrtbinary.results.effects import EffectReports
from mrtbinary.results.heterogeneity import Heterogeneity, heterogeneity
from mrtbinary.results.hypotheses import Hypotheses
from mrtbinary.results.pilot import PilotPlanning
from mrtbinary.results.refusals import NO_PREDICTION, ResultsRefusals
from mrtbinary.results.risks import ArmRisks, estimate_risks, risk_table
from mrtbinary.results.trust import TrustChecks, trust_notes
from mrtbinary.results.uncertainty import (
    COV_TYPES,
    SatterthwaiteUncertainty,
    Uncertainty,
    inference_table,
    interval_advice,
)


class ExcursionResults(
    ResultsRefusals,
    Hypotheses,
    EffectReports,
    PilotPlanning,
    TrustChecks,
    GenericLikelihoodModelResults,
):
    """A fitted model. Everything is labelled by name, and inference is clustered by participant.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The controls, then the effects.
    nobs, n_groups : int
        The rows and the participants analysed.
    df_resid : int
        Participants, or clusters, minus coefficients; NaN if that is not positive.
    df : Series
        The degrees of freedom of each coefficient.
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
        risks: ArmRisks | None = None,
        coefficients: dict[int, Any] | None = None,
        joint_tests: dict[tuple[int, ...], Any] | None = None,
        effective: tuple[float, float] | None = None,
    ) -> None:
        # The inherited __init__ expects an optimizer's output, and row-based degrees of freedom.
        self.model, self._estimate, self._risks = model, estimate, risks
        self.analysis: Analysis = model.analysis
        self._effective = effective
        self.cov_type, self.use_t = cov_type, use_t
        self.cov_kwds = {"description": covariance_name(cov_type, self.analysis.design)}
        self.params = pd.Series(
            self.analysis.at_limit(np.eye(len(estimate.params)), estimate.params),
            model.exog_names,
            copy=True,
        )
        counts = self.analysis.design.counts
        self.nobs, self.n_groups = counts.rows, counts.participants
        self._coefficient_df, self._joint_tests = coefficients or {}, joint_tests or {}
        self.df_resid = self.df_resid_inference = model.df_resid
        self.df_model, self.k_constant = model.df_model, model.k_constant
        self.mle_settings = {"optimizer": "newton", "cov_type": cov_type}
        self.mle_retvals = {
            "converged": True,
            "iterations": estimate.iterations,
            "step": estimate.step,
        }

    @cached_property
    def _satterthwaite(self) -> SatterthwaiteUncertainty:
        analysis, found, source = self.analysis, self._estimate, None
        n_units = analysis.design.counts.clusters
        if analysis.trial is not None or analysis.partitions is not None:
            source = Satterthwaite(analysis.system, analysis.samples(""), found.root, n_units)
        return SatterthwaiteUncertainty(
            params=found.params,
            cov_factor=found.cov_factors["bias_reduced"],
            df=n_units - 1,  # for a contrast that is zero
            thin=analysis.design.basis.thin,
            source=source,
            coefficients=self._coefficient_df,
            joint_tests=self._joint_tests,
        )

    def _uncertainty(self, cov_type: str) -> Uncertainty:
        if cov_type == "satterthwaite":
            return self._satterthwaite
        df = self.df_resid if self.use_t else np.inf
        found, thin = self._estimate, self.analysis.design.basis.thin
        return Uncertainty(found.params, found.cov_factors[cov_type], df, thin=thin)

    @property
    def uncertainty(self) -> Uncertainty:  # type: ignore[override]
        return self._uncertainty(self.cov_type)

    def _names(self) -> list[str]:
        return self.analysis.names

    def _terms(self) -> dict[str, list[int]]:
        return self.analysis.design.term_places(with_controls=bool(self.analysis.control_names))

    def standard_errors(self, cov_type: str) -> pd.Series:
        """Standard errors of another type. A fit with a correction has all three."""
        check_choice("cov_type", cov_type, ["robust"] if self.cov_type == "robust" else COV_TYPES)
        std_err = self._uncertainty(cov_type).of(np.eye(len(self.params)))[1]
        return pd.Series(std_err, self.params.index)

    @property
    def df(self) -> pd.Series:
        return pd.Series(self.uncertainty.of(np.eye(len(self.params)))[2], self.params.index)

    @property
    def bse(self) -> pd.Series:
        return self.standard_errors(self.cov_type)

    @property
    def tvalues(self) -> pd.Series:
        return self.params / self.bse

    @property
    def cov_params_default(self) -> pd.DataFrame:
        unit, names = np.eye(len(self.params)), self.params.index
        return pd.DataFrame(self.uncertainty.covariance(unit, unit), names, names)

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
            right = np.asarray(r_matrix if other is None else other)
            return self.uncertainty.covariance(np.asarray(r_matrix), right)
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
        model, finite = self.model, np.isfinite(self.params).all()
        params = self.params if finite else self._estimate.params
        if exog is None:
            return pd.Series(model.predict(params, None, which), model.data.row_labels)
        if transform and has_named_columns(exog):
            if self.analysis.estimator.learned_controls:
                raise Unsupported(NO_PREDICTION)
            frame = new_rows(exog)
            return pd.Series(
                model.predict(params, self.analysis.regressors(frame), which), frame.index
            )
        values = model.predict(params, exog, which)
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
        """Per participant or cluster: the estimate minus that without them, to first order."""
        trial = self.analysis.rows("dfbeta")
        moves = leave_one_out(self.analysis.system, trial.sample, self._estimate)
        return pd.DataFrame(moves, trial.unit_ids, self.params.index)

    def test_effect(self) -> Any:
        """The joint test that every effect coefficient is zero."""
        return self.wald_test(np.eye(len(self.params))[-len(self.analysis.design.effect_names) :])

    def _arm_risks(self) -> ArmRisks:
        if self._risks is None:
            self._risks = estimate_risks(self.analysis, self.cov_type)
        return self._risks

    def risks(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """The weighted risk, or mean outcome, in each arm, and differences from the reference.

        Rows are weighted by the inverse probability of their arm, times any window weight, and
        intervals are clustered by participant. The controls and moderators play no part.

        Returns
        -------
        DataFrame
            ``estimate, std_err, ci_lower, ci_upper``: a row per arm, the reference first, and
            then a row per difference.
        """
        return risk_table(self._arm_risks(), self.analysis.design, self.use_t, alpha)

    def heterogeneity(self, *, alpha: float = 0.05) -> Heterogeneity:
        """Whether effects differ between participants, by how much, and each one's shrunken effect.

        It is exploratory, and is for uncentred EMEE with a binary outcome and one active arm.

        Returns
        -------
        Heterogeneity
            A report with ``p_value``, ``sd``, ``sd_interval`` and ``by_participant``.
        """
        return heterogeneity(self.analysis, self._estimate.theta, self.uncertainty, alpha)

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
        law = "t with each coefficient's own df" if self.uncertainty.own_df else law
        facts = [
            ("Covariance", self.cov_kwds["description"]),
            ("Inference", law),
            ("Converged", f"yes, in {self._estimate.iterations} Newton iterations"),
        ]
        return summarize(
            self.analysis.design,
            self._coefficients(alpha=alpha),
            title=title or self.analysis.title(yname),
            facts=self.analysis.estimator.facts + facts,
            notes=trust_notes([self]) + self._interval_advice() + self.analysis.estimator.notes,
            statistic="t" if self.use_t else "z",
            alpha=alpha,
            names=xname,
        )

    def _interval_advice(self) -> list[str]:
        names = self.analysis.design.effect_names
        effects = np.eye(len(self.params))[-len(names) :]
        remembered = len(self.params) - 1 in self._coefficient_df
        if self.cov_type != "bias_reduced" or not self.use_t:
            return []
        if self.analysis.trial is None and not remembered:
            return []
        return interval_advice(self.effects(), inference_table(self._satterthwaite, effects, names))

    def _remember_what_needs_rows(self) -> None:
        self._arm_risks()
        self._effective_participants()
        self._interval_advice()
        if self.cov_type == "satterthwaite":
            unit, effects = np.eye(len(self.params)), len(self.analysis.design.effect_names)
            self.uncertainty.of(unit)
            for places in [*self._terms().values(), list(range(-effects, 0))]:
                with suppress(DataError):  # a test that is refused stays so
                    self.wald_test(unit[places])

    def remove_data(self) -> None:
        """Drop every participant's rows and id. The model that was fitted keeps its own."""
        self._remember_what_needs_rows()
        self.__dict__.pop("_satterthwaite", None)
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
        state["effective"] = self._effective
        remembered = {"coefficients": self._coefficient_df, "joint_tests": self._joint_tests}
        return saving.reduce("results", model=self.model, risks=self._risks, **state, **remembered)


saving.builds("results")(ExcursionResults)
