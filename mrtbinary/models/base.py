"""What EMEE, ECE and DREMEE share: construction, fitting, prediction and saving."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import GenericLikelihoodModel

from mrtbinary import saved
from mrtbinary.errors import DataError, Unsupported, check_choice, check_count, check_fraction
from mrtbinary.estimation.equations import Equations
from mrtbinary.estimation.fit import estimate
from mrtbinary.estimation.sample import Array, Parts, Sample
from mrtbinary.estimation.system import System
from mrtbinary.models.refusals import ModelRefusals
from mrtbinary.models.results import ExcursionResults
from mrtbinary.trial import request as requests
from mrtbinary.trial.columns import as_frame
from mrtbinary.trial.prepare import prepare, prepare_in_memory
from mrtbinary.trial.record import Design, Trial

M = TypeVar("M", bound="ExcursionModel")
COV_TYPES = ["bias_reduced", "robust"]


@dataclass(frozen=True)
class Formulas:
    """Takes the place of ``endog``, so that each model lists its keywords once, in __init__."""

    formula: str
    moderator_formula: str
    frame: pd.DataFrame  # with ``partitions``, only its columns matter
    environment: patsy.EvalEnvironment
    partitions: Parts[pd.DataFrame] | None = None


def capture(eval_env: Any) -> patsy.EvalEnvironment:
    """The names visible to whoever called the function that calls this."""
    if isinstance(eval_env, Mapping):
        return patsy.EvalEnvironment([eval_env])
    if eval_env == -1:
        return patsy.EvalEnvironment([{}])
    return patsy.EvalEnvironment.capture(eval_env or 0, reference=2)


class ModelData:
    """The part of statsmodels' ``model.data`` that its tools read."""

    def __init__(self, model: ExcursionModel) -> None:
        self.ynames = model._design.outcome
        self.xnames = self.param_names = self.cov_names = model._names
        self.row_labels = None if model._trial is None else model._trial.row_labels


class ExcursionModel(ModelRefusals, GenericLikelihoodModel):
    """A model is a checked trial and a choice of estimating equations."""

    _kinds: ClassVar[dict[str, type[ExcursionModel]]] = {}
    _kind: ClassVar[str]
    _estimand = "causal excursion effect"
    _design: Design
    _trial: Trial | None
    _samples: Parts[Sample] | None
    _settings: dict[str, Any]

    def __init_subclass__(cls) -> None:
        if cls.__module__.startswith("mrtbinary."):
            cls._kinds[cls.__name__] = cls
            cls._kind = cls.__name__

    def _read(
        self, endog: Any, exog: Any, exog_moderator: Any, options: requests.Options, **settings: Any
    ) -> None:
        # Model.__init__ is skipped: it neither aligns nor subsets, and its rank checks are slow.
        self._settings = settings
        if not isinstance(endog, Formulas):
            frame, request = requests.from_arrays(endog, exog, exog_moderator, options)
        elif exog_moderator is not None:
            raise TypeError("from_formula takes moderator_formula=, not exog_moderator=.")
        else:
            frame = endog.frame
            request = requests.from_formulas(
                endog.formula, endog.moderator_formula, frame, endog.environment, options
            )
            if endog.partitions is not None:
                self._design, self._samples, _ = prepare(endog.partitions, request, True)
                self._trial = None
                return
        self._hold(*prepare_in_memory(frame, request))

    def _hold(self, design: Design, trial: Trial | None) -> None:
        self._design, self._trial = design, trial
        self._samples = None if trial is None else Parts(trial.sample)

    @classmethod
    def from_formula(
        cls: type[M],
        formula: str,
        data: Any,
        *,
        moderator_formula: str = "~ 1",
        eval_env: Any = None,
        **options: Any,
    ) -> M:
        """Build the model from patsy formulas and a DataFrame.

        Parameters
        ----------
        formula : str
            ``outcome ~ controls``. Leave the treatment out.
        data : DataFrame
            One row per participant and decision point, in any order. It is never changed.
        moderator_formula : str
            The moderators S of the effect. The default gives the marginal effect.
        eval_env : int, dict or patsy.EvalEnvironment, optional
            Where the formulas find other names: by default in the caller; n frames above it;
            -1 for nowhere.
        **options
            The keywords of the class: ``treatment``, ``groups`` and ``rand_prob`` are required.
            A per-row argument takes a column name, an array or a Series.
        """
        source = Formulas(formula, moderator_formula, as_frame(data), capture(eval_env))
        return cls(source, None, **options)

    def _equations(self) -> Equations:
        raise NotImplementedError

    def _title(self, outcome: str | None) -> str:
        design = self._design
        return (
            f"{self._kind}: {self._estimand} of {design.treatment} on {outcome or design.outcome}"
        )

    def _facts(self) -> list[tuple[str, str]]:
        """The summary's lines about this estimator's options."""
        return []

    def _notes(self) -> list[str]:
        return []

    @property
    def _system(self) -> System:
        return System(self._equations(), self._design.basis, self._design.n_arms)

    @property
    def _control_names(self) -> list[str]:
        return list(self._design.controls.names)

    @property
    def _names(self) -> list[str]:
        return self._control_names + self._design.effect_names

    def _rows(self, purpose: str) -> Trial:
        if self._trial is None:
            raise DataError(
                f"{purpose} needs the rows, which these results do not hold (after remove_data, "
                "or from a distributed fit). Fit the model again from a DataFrame."
            )
        return self._trial

    def _data(self, purpose: str) -> Parts[Sample]:
        return self._samples or Parts(self._rows(purpose).sample)

    @property
    def data(self) -> ModelData:
        return ModelData(self)

    @property
    def formula(self) -> str:
        if self._design.formulas is None:
            raise Unsupported("formula is not available: the model was built from arrays.")
        return self._design.formulas[0]

    @property
    def endog(self) -> Array | None:
        """The outcome on the analysed rows, in the data's order."""
        trial = self._trial
        return None if trial is None else trial.restore_order(trial.sample.outcome)

    @property
    def exog(self) -> Array | None:
        """One column per coefficient, [g, A S], on the analysed rows in the data's order."""
        if self._trial is None:
            return None
        return self._trial.restore_order(self._trial.sample.regressors()[-self.nparams :]).T

    @property
    def nparams(self) -> int:
        return len(self._names)

    @property
    def k_constant(self) -> int:
        return int(not {"Intercept", "const"}.isdisjoint(self._control_names))

    @property
    def df_model(self) -> int:
        return self.nparams - self.k_constant

    @property
    def df_resid(self) -> int:
        """Participants minus coefficients."""
        return self._design.counts.participants - self.nparams

    def initialize(self) -> None:
        """Nothing is left to set up after construction."""

    def _vector(self, params: Any, role: str) -> Array:
        if isinstance(params, pd.Series) and set(params.index) == set(self._names):
            params = params[self._names]
        vector = np.asarray(params, dtype=float)
        if vector.shape != (self.nparams,) or not np.isfinite(vector).all():
            raise DataError(
                f"{role} needs {self.nparams} finite numbers, one for each of {self._names}."
            )
        return vector

    def _evaluate(self, params: Any, purpose: str) -> tuple[Array, Array]:
        system = self._system
        if system.pieces[-1].stop != self.nparams:
            raise Unsupported(
                f"{purpose} is not available: the two steps have more unknowns than params."
            )
        back = np.linalg.inv(system.to_user)
        u, m = system.evaluate(self._data(purpose), back @ self._vector(params, "params"))
        return back.T @ u, back.T @ m @ back

    def score(self, params: Any) -> Array:
        """The estimating function, sum of D r, which is zero at the estimate."""
        return self._evaluate(params, "score")[0]

    def hessian(self, params: Any) -> Array:
        """M, the exact derivative of ``score``. It is not symmetric, nor an information matrix."""
        return self._evaluate(params, "hessian")[1]

    def fit(
        self,
        start_params: Any = None,
        maxiter: int = 100,
        tol: float = 1e-8,
        cov_type: str = "bias_reduced",
        use_t: bool | None = None,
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
        cov_type : {"bias_reduced", "robust"}
            The sandwich clustered by participant, with or without the Mancl-DeRouen correction.
        use_t : bool, optional
            Use t and F with n - k degrees of freedom. The default is True for "bias_reduced" only.

        Raises
        ------
        ConvergenceError
            If no valid solution is found.
        """
        check_choice("cov_type", cov_type, COV_TYPES)
        check_choice("use_t", use_t, [None, True, False])
        corrected = cov_type == "bias_reduced"
        found = estimate(
            self._system,
            self._data("fit"),
            n_rows=self._design.counts.rows,
            names=self._names,
            start_params=None
            if start_params is None
            else self._vector(start_params, "start_params"),
            maxiter=check_count("maxiter", maxiter),
            tol=check_fraction("tol", tol),
            corrected=corrected,
        )
        return ExcursionResults(self, found, cov_type, corrected if use_t is None else use_t)

    def fit_gee(
        self,
        cov_struct: str = "independence",
        *,
        family: str = "binomial",
        cov_type: str = "bias_reduced",
    ) -> Any:
        """Fit statsmodels' GEE with a log link, on the same rows and under the same names.

        GEE uses no randomization or window weights, and is biased unless its whole mean model
        is right.

        Parameters
        ----------
        cov_struct : {"independence", "exchangeable"}
        family : {"binomial", "poisson"}
            The working variance.
        cov_type : {"bias_reduced", "robust"}
            With "bias_reduced", tests and intervals use t with n - k degrees of freedom.

        Returns
        -------
        GEEResults
        """
        from mrtbinary.models.gee import fit_gee  # statsmodels' GEE is slow to import

        check_choice("cov_type", cov_type, COV_TYPES)
        return fit_gee(self._design, self._rows("fit_gee"), cov_struct, family, cov_type)

    def _offsets(self, frame: pd.DataFrame | None) -> Array | float:
        """What the mean model subtracts from each arm's indicator, on new rows or the sample's."""
        return 0.0

    def _regressors(self, frame: pd.DataFrame | None) -> Array:
        """(N, k): the columns of the mean model, on new data or the analysed rows."""
        if frame is not None:
            return self._design.regressors(frame, self._offsets(frame)).T
        trial = self._rows("predict without new data")
        return trial.restore_order(trial.sample.regressors(self._offsets(None))).T

    def predict(self, params: Any, exog: Any = None, which: str = "mean") -> Array:
        """The working model's risk, or with ``which="linear"`` its log, for rows like ``exog``."""
        check_choice("which", which, ["mean", "linear"])
        if isinstance(exog, pd.DataFrame) and set(self._names) <= set(exog.columns):
            exog = exog[self._names]
        matrix = self._regressors(None) if exog is None else np.atleast_2d(np.asarray(exog, float))
        if matrix.shape[1] != self.nparams:
            raise DataError(
                f"predict got {matrix.shape[1]} columns. Give one for each of {self._names}, or a "
                "DataFrame with the data's own columns."
            )
        linear = matrix @ self._vector(params, "params")
        return np.exp(linear) if which == "mean" else linear

    def _without_data(self: M) -> M:
        design, bare = self._design, copy.copy(self)
        reads_ids = design.groups in design.controls.columns + design.moderators.columns
        outside = design.outside.without_tables(0 if reads_ids else design.counts.participants)
        bare._hold(replace(design, outside=outside), None)
        return bare

    def __copy__(self: M) -> M:
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin

    def __deepcopy__(self: M, memo: dict[int, Any]) -> M:
        twin = object.__new__(type(self))
        twin.__dict__.update(copy.deepcopy(vars(self), memo))
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        own = self._kinds[self._kind] is type(self)
        return saved.reduce(
            "model",
            estimator=self._kind if own else type(self),
            settings=self._settings,
            design=self._design,
            trial=self._trial,
        )


@saved.builds("model")
def _restore(
    estimator: Any, settings: dict[str, Any], design: Design, trial: Trial | None
) -> ExcursionModel:
    model = object.__new__(ExcursionModel._kinds.get(estimator, estimator))
    model._settings = settings
    model._hold(design, trial)
    return model
