"""The results of every model."""

from __future__ import annotations

import copy
import pickle
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModelResults

from mrtbinary.arrays import Array
from mrtbinary.doubts import Doubt
from mrtbinary.errors import DataError, Unsupported, check_choice
from mrtbinary.estimation.effective_size import effective_participants
from mrtbinary.estimation.fit import Estimate, leave_one_out
from mrtbinary.estimation.satterthwaite import Satterthwaite
from mrtbinary.files import Destination, write_file
from mrtbinary.preparation.columns.column import has_named_columns, new_rows
from mrtbinary.preparation.record.analysis import Analysis
from mrtbinary.preparation.record.design import ArmRisks
from mrtbinary.reporting.tables import Report
from mrtbinary.results.coefficients import inference_table
from mrtbinary.results.effective_size import doubt_of_few
from mrtbinary.results.inference.hypotheses import Hypotheses
from mrtbinary.results.inference.uncertainty import (
    COV_TYPES,
    SatterthwaiteUncertainty,
    Uncertainty,
    interval_advice,
)
from mrtbinary.results.randomization_test import RandomizationTests
from mrtbinary.results.refusals import NO_PREDICTION, OF_RESULTS, refusing
from mrtbinary.results.risks import estimate_risks, risk_rows, risk_rows_by
from mrtbinary.results.sample_size import PilotPlanning
from mrtbinary.results.storage import saving
from mrtbinary.results.summaries.heterogeneity import Heterogeneity, heterogeneity
from mrtbinary.results.summaries.summary import covariance_name, summarize
from mrtbinary.type_hints import CovType, Data, PerRow
from mrtbinary.version import __version__

if TYPE_CHECKING:
    from statsmodels.base.model import GenericLikelihoodModel


@refusing(OF_RESULTS)
class ExcursionResults(
    Hypotheses, PilotPlanning, RandomizationTests, GenericLikelihoodModelResults
):
    """A fitted model. Everything is labelled by name, and inference is clustered by participant.

    Attributes
    ----------
    params : Series
        The controls, then the effects.
    nobs, n_groups : int
        The rows and the participants analysed.
    df_resid : int
        Participants, or clusters, minus coefficients; NaN if that is not positive.
    converged : bool
        Always True: a failed solve raises instead.
    mle_settings : dict
        Its ``"version"`` is that of the mrtbinary that made the fit, also in a saved file.

    Examples
    --------
    >>> import mrtbinary as mrt
    >>> data = mrt.datasets.load_food_log()  # simulated
    >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
    >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
    >>> result
    <EMEE results: logged ~ day; effect of reminder; 45 participants, 5,040 rows>
    """

    converged = True
    scale = 1.0

    def __init__(
        self,
        model: GenericLikelihoodModel,
        estimate: Estimate,
        cov_type: CovType,
        use_t: bool,
        risks: ArmRisks | None = None,
        coefficients: dict[int, tuple[float, float]] | None = None,
        joint_tests: dict[tuple[int, ...], tuple[Array, Array, float]] | None = None,
        effective: tuple[float, float] | None = None,
        pilot: dict[str, Any] | None = None,
        fitted_by: str = __version__,
    ) -> None:
        # The inherited __init__ expects an optimizer's output, and row-based degrees of freedom.
        self.model, self._estimate, self._risks = model, estimate, risks
        self.analysis: Analysis = model.analysis
        self._effective = effective  # participants: as seen, and by design
        self._pilot = pilot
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
        self.mle_settings = {"optimizer": "newton", "cov_type": cov_type, "version": fitted_by}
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

    def _uncertainty(self, cov_type: CovType) -> Uncertainty:
        if cov_type == "satterthwaite":
            return self._satterthwaite
        df = self.df_resid if self.use_t else np.inf
        found, thin = self._estimate, self.analysis.design.basis.thin
        return Uncertainty(found.params, found.cov_factors[cov_type], df, thin=thin)

    @property
    def uncertainty(self) -> Uncertainty:
        return self._uncertainty(self.cov_type)

    def _effective_participants(self) -> list[tuple[float, float]]:
        """The effective number of participants, as seen and by design: one pair, computed once.

        The list is empty for a distal outcome, or if the rows were removed before it was needed.
        """
        analysis = self.analysis
        has_rows = analysis.trial is not None or analysis.partitions is not None
        if self._effective is None and has_rows and not analysis.design.distal:
            samples, theta = analysis.samples("summary"), self._estimate.theta
            self._effective = effective_participants(analysis.system, samples, theta)
        return [self._effective] if self._effective else []

    def _doubts_found(self) -> tuple[Doubt, ...]:
        return self._design.doubts + doubt_of_few(self._design, self._effective_participants())

    def _codes_accepted(self) -> tuple[str, ...]:
        return self._design.accepted

    def _accepting(self, codes: tuple[str, ...]) -> ExcursionResults:
        return ExcursionResults(**self._state() | {"model": self.model.accept(*codes)})

    def _terms(self) -> dict[str, list[int]]:
        return self.analysis.design.term_places(with_controls=bool(self.analysis.control_names))

    def standard_errors(self, cov_type: CovType) -> pd.Series:
        """Standard errors of another type. A fit with a correction has all three.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
        >>> result.standard_errors("robust").round(3).to_dict()
        {'Intercept': 0.033, 'day': 0.001, 'reminder': 0.026}
        """
        check_choice("cov_type", cov_type, ["robust"] if self.cov_type == "robust" else COV_TYPES)
        std_err = self._uncertainty(cov_type).contrast(np.eye(len(self.params)))[1]
        return pd.Series(std_err, self.params.index)

    @property
    def cov_params_default(self) -> pd.DataFrame:
        return self.cov_params()

    normalized_cov_params = cov_params_default

    @property
    def endog(self) -> Array | None:
        return self.model.endog

    @property
    def exog(self) -> Array | None:
        return self.model.exog

    @property
    def hessv(self) -> Array:
        """The derivative of the estimating function at the estimate."""
        return self.model.hessian(self.params)

    def predict(
        self,
        exog: Data | ArrayLike | None = None,
        transform: bool = True,
        which: Literal["mean", "linear"] = "mean",
    ) -> pd.Series | Array:
        """The working model's risk, which is only as good as the model for the controls.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            New rows with the covariates and the treatment; or a matrix with one column per
            coefficient. The default is the analysed rows.
        transform : bool
            False reads a DataFrame as such a matrix.
        which : {"mean", "linear"}
            The risk, or the linear predictor.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
        >>> result.predict({"day": 10, "reminder": [0, 1]}).round(2).tolist()
        [0.63, 0.75]
        """
        model, finite = self.model, np.isfinite(self.params).all()
        params = self.params if finite else self._estimate.params
        if exog is None:
            return pd.Series(model.predict(params, None, which), model.data.row_labels)
        if transform and has_named_columns(exog):
            if self.analysis.learned_controls:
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
        """The estimate minus that without each participant or cluster, to first order."""
        trial = self.analysis.rows("dfbeta")
        moves = leave_one_out(self.analysis.system, trial.sample, self._estimate)
        return pd.DataFrame(moves, trial.unit_ids, self.params.index)

    def _arm_risks(self, purpose: str = "risks") -> ArmRisks:
        if self._risks is None:
            self._risks = estimate_risks(self.analysis, self.cov_type, purpose)
        return self._risks

    def _risk_rows(self, by: PerRow | None) -> pd.DataFrame:
        if by is not None:
            return risk_rows_by(by, self.analysis, self.cov_type, self.use_t)
        return risk_rows(self._arm_risks(), self._design, self._design.counts.clusters, self.use_t)

    def _outcome_sd(self) -> float:
        purpose = 'scale="standardized"'
        if self._arm_risks(purpose).outcome_sd is None:  # from a file of an earlier format
            self._risks = estimate_risks(self.analysis, self.cov_type, purpose)
        return cast(float, self._arm_risks().outcome_sd)

    def heterogeneity(self, *, alpha: float = 0.05) -> Heterogeneity:
        """Whether effects differ between participants, by how much, and each one's shrunken effect.

        It is exploratory, and is for uncentred EMEE with a binary outcome and one active arm.

        Returns
        -------
        Heterogeneity
            A report with ``p_value``, ``sd``, ``sd_interval`` and ``by_participant``.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
        >>> result.heterogeneity().by_participant.shape[0]
        45
        """
        theta = self._estimate.theta
        return heterogeneity(self.analysis, theta, self.uncertainty, alpha, self.doubts)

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

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
        >>> print(result.summary().as_text().splitlines()[0])
        EMEE: causal excursion effect of reminder on logged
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
            self._coefficients(alpha),
            title=title or self.analysis.title(yname),
            facts=self.analysis.estimator.facts + facts,
            notes=self._summary_notes() + self._interval_advice() + self.analysis.estimator.notes,
            statistic="t" if self.use_t else "z",
            alpha=alpha,
            names=xname,
        )

    def _interval_advice(self) -> list[str]:
        names, effects = self._design.effect_names, self._effect_contrasts()
        remembered = len(self.params) - 1 in self._coefficient_df
        if self.cov_type != "bias_reduced" or not self.use_t:
            return []
        if self.analysis.trial is None and not remembered:
            return []
        return interval_advice(self.effects(), inference_table(self._satterthwaite, effects, names))

    def _remember_what_needs_rows(self) -> None:
        self._arm_risks()
        self._pilot_sums()
        self._effective_participants()
        self._interval_advice()
        if self.cov_type == "satterthwaite":
            unit, effects = np.eye(len(self.params)), len(self.analysis.design.effect_names)
            self.uncertainty.contrast(unit)
            for places in [*self._terms().values(), list(range(-effects, 0))]:
                with suppress(DataError):  # a test that is refused stays so
                    self.wald_test(unit[places])

    def remove_data(self) -> None:
        """Drop every participant's rows and id. The model that was fitted keeps its own.

        Summaries, effects and ``risks()`` still work, so the results can be shared.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
        >>> result.remove_data()
        >>> result.fittedvalues is None
        True
        """
        self._remember_what_needs_rows()
        self.__dict__.pop("_satterthwaite", None)
        self.model = copy.copy(self.model)
        self.analysis = self.model.analysis = self.analysis.without_data()

    def save(self, fname: Destination, remove_data: bool = False) -> None:
        """Pickle the results to a path or an open file; ``load`` reads them back.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> result = mrt.EMEE.from_formula("logged ~ day", data, **trial).fit()
        >>> result.save("fit.pickle", remove_data=True)
        >>> mrt.ExcursionResults.load("fit.pickle").n_groups
        45
        """
        if remove_data:
            self.remove_data()
        write_file(fname, pickle.dumps(self, protocol=4))

    def _state(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "estimate": self._estimate,
            "cov_type": self.cov_type,
            "use_t": self.use_t,
            "risks": self._risks,
            "coefficients": dict(self._coefficient_df),
            "joint_tests": dict(self._joint_tests),
            "effective": self._effective,
            "pilot": self._pilot,
            "fitted_by": self.mle_settings["version"],
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.reduce("results", **self._state())


saving.builds("results")(ExcursionResults)
