"""The results of EMEE, ECE and DREMEE."""

from __future__ import annotations

import os
import pickle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModelResults

from mrtbinary import saved
from mrtbinary.errors import DataError, Unsupported, check_choice
from mrtbinary.estimation.fit import Estimate, arm_risks, leave_one_out
from mrtbinary.estimation.sample import Array
from mrtbinary.estimation.wald import inference
from mrtbinary.models.effects import EffectReports, has_named_columns, new_rows
from mrtbinary.models.hypotheses import Hypotheses
from mrtbinary.models.refusals import ResultsRefusals
from mrtbinary.reporting.summary import COVARIANCE_NAMES, Report, summarize
from mrtbinary.trial.record import Design, Span, interaction

if TYPE_CHECKING:
    from mrtbinary.models.base import ExcursionModel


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
        model: ExcursionModel,
        estimate: Estimate,
        cov_type: str,
        use_t: bool,
        risks: tuple[Array, Array] | None = None,
    ) -> None:
        # The inherited __init__ expects an optimizer's output, and row-based degrees of freedom.
        self.model, self._estimate, self._risks = model, estimate, risks
        self.cov_type, self.use_t = cov_type, use_t
        self.cov_kwds = {"description": COVARIANCE_NAMES[cov_type]}
        self.params = pd.Series(estimate.params, model.exog_names, copy=True)
        self._cov_root = estimate.cov_roots[cov_type]
        self.nobs, self.n_groups = self._design.counts.rows, self._design.counts.participants
        self.df_resid = self.df_resid_inference = model.df_resid
        self.df_model, self.k_constant = model.df_model, model.k_constant
        self.mle_settings = {"optimizer": "newton", "cov_type": cov_type}
        self.mle_retvals = {
            "converged": True,
            "iterations": estimate.iterations,
            "step": estimate.step,
        }

    @property
    def _design(self) -> Design:
        return self.model._design

    def _combine(self, contrasts: Array) -> tuple[Array, Array, float]:
        std_err = np.linalg.norm(contrasts @ self._cov_root, axis=1)
        return contrasts @ self.params.to_numpy(), std_err, self._df

    @property
    def _df(self) -> float:
        return self.df_resid if self.use_t else np.inf

    def _spans(self) -> dict[str, Span]:
        return {} if self.model._trial is None else self.model._trial.spans

    def _terms(self) -> dict[str, list[int]]:
        design, q = self._design, len(self.model._control_names)
        terms = {name: list(range(*span)) for name, span in design.controls.terms.items() if q}
        offsets = q + len(design.moderators.names) * np.arange(design.n_arms)
        for name, span in design.moderators.terms.items():
            places = [int(offset + j) for offset in offsets for j in range(*span)]
            terms[interaction(design.treatment, name)] = places
        return terms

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
        return pd.DataFrame(self._cov_root @ self._cov_root.T, self.params.index, self.params.index)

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
            right = np.asarray(r_matrix if other is None else other) @ self._cov_root
            return np.asarray(r_matrix) @ self._cov_root @ right.T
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
            frame = new_rows(exog)
            return pd.Series(
                model.predict(self.params, model._regressors(frame), which), frame.index
            )
        values = model.predict(self.params, exog, which)
        return pd.Series(values, exog.index) if isinstance(exog, pd.DataFrame) else values

    @property
    def fittedvalues(self) -> pd.Series | None:
        """Fitted risks on the analysed rows, in the data's order; None without the data."""
        return None if self.model._trial is None else self.predict()

    @property
    def resid(self) -> pd.Series | None:
        """The outcome minus the fitted risk; None without the data."""
        return None if self.model._trial is None else self.endog - self.predict()

    @property
    def dfbeta(self) -> pd.DataFrame:
        """Participants by coefficients: the estimate minus that without them, to first order."""
        trial = self.model._rows("dfbeta")
        moves = leave_one_out(self.model._system, trial.sample, self._estimate)
        return pd.DataFrame(moves, trial.ids, self.params.index)

    def test_effect(self) -> Any:
        """The joint test that every effect coefficient is zero."""
        return self.wald_test(np.eye(len(self.params))[-len(self._design.effect_names) :])

    def _arm_risks(self) -> tuple[Array, Array]:
        if self._risks is None:
            design = self._design
            modelled = bool(design.counts.arm_missing.any())
            self._risks = arm_risks(
                self.model._data("risks"), design.n_arms, self.cov_type, modelled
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
        names = [self._design.arm_name(a) for a in range(len(risk))]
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
            self._design,
            self._coefficients(alpha=alpha),
            self.effects(scale="ratio", alpha=alpha),
            title=title or self.model._title(yname),
            facts=self.model._facts() + facts,
            notes=self.model._notes(),
            statistic="t" if self.use_t else "z",
            alpha=alpha,
            names=xname,
        )

    def remove_data(self) -> None:
        """Drop every participant's rows and id. The model that was fitted keeps its own."""
        self._arm_risks()
        self.model = self.model._without_data()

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
        return saved.reduce("results", model=self.model, risks=self._risks, **state)


saved.builds("results")(ExcursionResults)
