"""What the models share: construction, fitting and prediction."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar, Literal, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModel

from mrtbinary.arrays import Array
from mrtbinary.doubts import recording
from mrtbinary.errors import DataError, Unsupported, check_choice, check_count, check_fraction
from mrtbinary.estimation.fit import estimate
from mrtbinary.models.from_formula import array_constructor, formula_constructor
from mrtbinary.models.model_state import StoredModel
from mrtbinary.models.steps import gather, prepare
from mrtbinary.preparation.checks.sample_size import check_more_participants
from mrtbinary.preparation.record.analysis import Analysis
from mrtbinary.preparation.trial.options import ModelSpec
from mrtbinary.results.inference.uncertainty import COV_TYPES
from mrtbinary.results.refusals import OF_MODELS, refusing
from mrtbinary.results.results import ExcursionResults
from mrtbinary.results.summaries.description import Description, describe
from mrtbinary.scales import RELATIVE_RISK, Scale
from mrtbinary.type_hints import CovType, Data, Names

if TYPE_CHECKING:
    from statsmodels.genmod.generalized_estimating_equations import GEEResults

M = TypeVar("M", bound="ExcursionModel")


class ModelData:
    """The part of statsmodels' ``model.data`` that its tools read."""

    def __init__(self, analysis: Analysis) -> None:
        self.ynames = analysis.design.outcome
        self.xnames = self.param_names = self.cov_names = analysis.names
        self.row_labels = None if analysis.trial is None else analysis.trial.row_labels


@refusing(OF_MODELS)
class ExcursionModel(StoredModel, GenericLikelihoodModel):
    """The base of every model: a checked trial and a choice of estimating equations.

    A new estimator sets ``_scale`` and writes ``_estimator``; see docs/contributing.md.
    """

    _scale: ClassVar[Scale] = RELATIVE_RISK

    @array_constructor
    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        *,
        exog_moderator: ArrayLike | None = None,
        **keywords: Any,
    ) -> None:
        pass  # Model.__init__ neither aligns nor subsets, and its rank checks are slow

    @classmethod
    @formula_constructor
    def from_formula(  # type: ignore[empty-body]
        cls: type[M],
        formula: str,
        data: Data,
        *,
        moderator_formula: str = "~ 1",
        eval_env: Names = None,
        **other: Any,
    ) -> M:
        """Build the model from patsy formulas and a DataFrame. Other keywords go to the class."""

    def _build(self, **keywords: Any) -> None:
        """Set up the model. A subclass takes out its own keywords here, and passes on the rest."""
        self._read(ModelSpec(self._scale), {}, **keywords)

    def _read(self, kind: ModelSpec, settings: dict[str, Any], /, **keywords: Any) -> None:
        """Check the data and keep it. ``settings`` go to ``_estimator``, and are saved."""
        design, samples, trial = prepare(*gather(kind, **keywords))
        self._keep(design, settings, trial, None if samples.in_memory else samples)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.analysis.outline()}>"

    @property
    def data(self) -> ModelData:
        return ModelData(self.analysis)

    @property
    def formula(self) -> str:
        if self.analysis.design.formulas is None:
            raise Unsupported("formula is not available: the model was built from arrays.")
        return self.analysis.design.formulas[0]

    @property
    def endog(self) -> Array | None:
        """The outcome on the analysed rows, in the data's order."""
        trial = self.analysis.trial
        return None if trial is None else trial.restore_order(trial.sample.outcome)

    @property
    def exog(self) -> Array | None:
        """One column per coefficient, on the analysed rows in the data's order. Not centred."""
        if self.analysis.trial is None:
            return None
        design, trial = self.analysis.design, self.analysis.trial
        controls, effects = np.split(trial.sample.regressors(), [len(design.controls.names)])
        blocks = [effects] * (design.n_effects // design.n_arms)  # MCEE's two parts share theirs
        return trial.restore_order(np.vstack([controls, *blocks])[-self.nparams :]).T

    @property
    def nparams(self) -> int:
        return len(self.analysis.names)

    @property
    def k_constant(self) -> int:
        return int(not {"Intercept", "const"}.isdisjoint(self.analysis.control_names))

    @property
    def df_model(self) -> int:
        return self.nparams - self.k_constant

    @property
    def df_resid(self) -> float:
        """Participants, or clusters, minus coefficients; NaN if that is not positive."""
        left = self.analysis.design.counts.clusters - self.nparams
        return left if left > 0 else np.nan

    def initialize(self) -> None:
        """Nothing is left to set up after construction."""

    def _vector(self, params: ArrayLike, role: str) -> Array:
        if isinstance(params, pd.Series) and set(params.index) == set(self.analysis.names):
            params = params[self.analysis.names]
        vector = np.asarray(params, dtype=float)
        if vector.shape != (self.nparams,) or not np.isfinite(vector).all():
            raise DataError(
                f"{role} needs {self.nparams} finite numbers, one for each of {self.exog_names}."
            )
        return vector

    def _evaluate(self, params: ArrayLike, purpose: str) -> tuple[Array, Array]:
        system = self.analysis.system
        if system.basis.thin is not None and len(system.basis.thin.infinite):
            raise Unsupported(f"{purpose} is not available: a control's coefficient is infinite.")
        if system.n_unknowns != self.nparams:
            raise Unsupported(
                f"{purpose} is not available: the two steps have more unknowns than params."
            )
        back = np.linalg.inv(system.to_user)
        u, m = system.evaluate(
            self.analysis.samples(purpose), back @ self._vector(params, "params")
        )
        return back.T @ u, back.T @ m @ back

    def score(self, params: ArrayLike) -> Array:
        """The estimating function, which is zero at the estimate.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> model = mrt.EMEE.from_formula("logged ~ day", data, **trial)
        >>> bool(abs(model.score(model.fit().params)).max() < 1e-6)
        True
        """
        return self._evaluate(params, "score")[0]

    def hessian(self, params: ArrayLike) -> Array:
        """The exact derivative of ``score``. It is not symmetric, nor an information matrix.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> model = mrt.EMEE.from_formula("logged ~ day", data, **trial)
        >>> model.hessian(model.fit().params).shape
        (3, 3)
        """
        return self._evaluate(params, "hessian")[1]

    def describe(self) -> Description:
        """The trial's flow, the balance of the formulas' covariates, and its missing outcomes.

        It needs no fit. The report prints, and has the DataFrames ``flow``, ``balance`` and
        ``missing``.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> model = mrt.EMEE.from_formula("logged ~ day", data, **trial)
        >>> int(model.describe().flow.loc["Analysed", "rows"])
        5040
        """
        return describe(self.analysis, self.doubts)

    def fit(
        self,
        start_params: ArrayLike | None = None,
        maxiter: int = 100,
        tol: float = 1e-8,
        cov_type: CovType = "bias_reduced",
        use_t: bool | None = None,
        *,
        method: Literal["newton"] = "newton",
        disp: bool | int = False,
        cov_kwds: dict[str, object] | None = None,
    ) -> ExcursionResults:
        """Solve the estimating equations.

        Parameters
        ----------
        start_params : array_like, optional
            Tried first; the default start follows if the solve fails from there.
        maxiter : int
            The most Newton iterations for one solve.
        tol : float
            Stop when a step changes the log risk by less than this, in root mean square over rows.
        cov_type : {"bias_reduced", "satterthwaite", "robust"}
            The sandwich clustered by participant: with the Mancl-DeRouen correction, as in R;
            that with a scale and degrees of freedom for each contrast, which covers best; or
            uncorrected.
        use_t : bool, optional
            Use t and F, with ``df_resid``. The default is False for "robust" only.
        method, disp, cov_kwds
            For statsmodels' habits. The only method is "newton", nothing is printed, and the
            model's own ``groups`` and ``clusters`` take the place of ``cov_kwds``.

        Raises
        ------
        ConvergenceError
            If no valid solution is found.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> model = mrt.EMEE.from_formula("logged ~ day", data, **trial)
        >>> result = model.fit(cov_type="satterthwaite")
        >>> result.effects(scale="ratio")[["estimate", "ci_lower", "ci_upper"]].round(2)
                  estimate  ci_lower  ci_upper
        reminder      1.18      1.12      1.24
        """
        if cov_kwds or (isinstance(cov_type, str) and cov_type.lower().startswith("cluster")):
            raise DataError(
                'Leave cov_type="cluster" and cov_kwds out: every covariance here is clustered by '
                "groups=. For a larger unit, such as a site, build the model with clusters=."
            )
        check_choice("method", method, ["newton"])
        check_choice("cov_type", cov_type, COV_TYPES)
        check_choice("use_t", use_t, [None, True, False])
        counts, corrected = self.analysis.design.counts, cov_type != "robust"
        if cov_type != "satterthwaite":
            check_more_participants(self.analysis.design, self.nparams)
        elif use_t is not None and not use_t:
            raise DataError('cov_type="satterthwaite" always uses t. Leave use_t=False out.')
        start = None if start_params is None else self._vector(start_params, "start_params")
        with recording() as doubts:
            found = estimate(
                self.analysis.system,
                self.analysis.samples("fit"),
                n_rows=counts.rows,
                n_groups=counts.clusters,
                names=self.analysis.names,
                start_params=start,
                maxiter=check_count("maxiter", maxiter),
                tol=check_fraction("tol", tol),
                corrected=corrected,
            )
        model = self._with_doubts(doubts) if doubts else self
        return ExcursionResults(model, found, cov_type, corrected if use_t is None else use_t)

    def fit_gee(
        self,
        cov_struct: Literal["independence", "exchangeable"] = "independence",
        *,
        family: Literal["binomial", "poisson", "gaussian"] | None = None,
        cov_type: Literal["bias_reduced", "robust"] = "bias_reduced",
    ) -> GEEResults:
        """Fit statsmodels' GEE with the model's link, on the same rows and under the same names.

        GEE uses no randomization or window weights, and is biased unless its whole mean model
        is right.

        Parameters
        ----------
        cov_struct : {"independence", "exchangeable"}
            A model with ``weights``, which are rescaled to a mean of 1, takes only the first.
        family : {"binomial", "poisson", "gaussian"}, optional
            The working variance. A relative risk takes "binomial" (the default) or "poisson", a
            ratio of means "poisson", and a difference "gaussian".
        cov_type : {"bias_reduced", "robust"}
            With "bias_reduced", tests and intervals use t, with ``df_resid``.

        Returns
        -------
        GEEResults

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> model = mrt.EMEE.from_formula("logged ~ day", data, **trial)
        >>> round(float(model.fit_gee().params["reminder"]), 2)
        0.17
        """
        from mrtbinary.models.gee import fit_gee  # statsmodels' GEE is slow to import

        return fit_gee(
            self.analysis.design, self.analysis.rows("fit_gee"), cov_struct, family, cov_type
        )

    def _in_order(self, exog: ArrayLike) -> ArrayLike:
        """``exog`` in the coefficients' order, if it is a DataFrame that names them all."""
        names = self.analysis.names
        is_named = isinstance(exog, pd.DataFrame) and set(names) <= set(exog.columns)
        return exog[names] if is_named else exog  # type: ignore[call-overload, index]

    def _is_own_exog(self, exog: ArrayLike) -> bool:
        """Whether a matrix is ``self.exog``, and so stands for the analysed rows."""
        exog, shape = self._in_order(exog), (self.analysis.design.counts.rows, self.nparams)
        return np.shape(exog) == shape and np.array_equal(exog, self.exog)  # type: ignore[arg-type]

    def predict(
        self,
        params: ArrayLike,
        exog: ArrayLike | None = None,
        which: Literal["mean", "linear"] = "mean",
    ) -> Array:
        """The working model's mean, or its linear predictor, for rows like ``exog``.

        The model's own ``exog`` gives the fitted values. Any other matrix is multiplied by
        ``params`` as it is, so for WCLS and centred EMEE it must hold the centred treatment.

        Examples
        --------
        >>> import mrtbinary as mrt
        >>> data = mrt.datasets.load_food_log()  # simulated
        >>> trial = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
        >>> model = mrt.EMEE.from_formula("logged ~ day", data, **trial)
        >>> model.predict(model.fit().params, [[1, 10, 0], [1, 10, 1]]).round(2)  # day 10
        array([0.63, 0.75])
        """
        check_choice("which", which, ["mean", "linear"])
        if exog is None or self._is_own_exog(exog):
            matrix = self.analysis.regressors(None)
        else:
            matrix = np.atleast_2d(np.asarray(self._in_order(exog), float))
            self.analysis.check_regressors(matrix)
        linear = self.analysis.at_limit(matrix, matrix @ self._vector(params, "params"))
        return self.analysis.design.scale.inverse(linear) if which == "mean" else linear
