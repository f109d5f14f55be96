"""Inherited members that would be wrong for clustered estimating equations, and why."""

from __future__ import annotations

from mrtbinary.errors import Unsupported


class Refused:
    """A member that raises, with the reason, when it is read."""

    def __init__(self, reason: str) -> None:
        self.reason = self.__doc__ = reason

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, instance: object, owner: type | None = None) -> Refused:
        if instance is None:
            return self
        raise Unsupported(f"{self.name} is not available: {self.reason}")


_LIKELIHOOD = (
    "the estimator solves estimating equations and has no likelihood. To compare nested models, "
    "use wald_test or wald_test_terms."
)
_CLUSTERING = (
    "it would treat rows as independent and ignore clustering by participant. Use bse and "
    "cov_params(), or dfbeta for each participant's part."
)
_FIXED = "coefficients cannot be held fixed. Remove the term from the formula instead."
_ONE_FIT = "Rubin's rules do not pool it. Use it on each of the fits that were pooled."


class HidesRefusals:
    """Keeps refused members out of tab completion. Asking for one still gives the reason."""

    def __dir__(self) -> list[str]:
        kind = type(self)
        return [x for x in super().__dir__() if not isinstance(getattr(kind, x, None), Refused)]


class ModelRefusals(HidesRefusals):
    loglike = Refused(_LIKELIHOOD)
    loglikeobs = Refused(_LIKELIHOOD)
    nloglike = Refused(_LIKELIHOOD)
    information = Refused(_LIKELIHOOD)
    hessian_factor = Refused(_LIKELIHOOD)
    score_obs = Refused(_CLUSTERING)
    expandparams = Refused(_FIXED)
    reduceparams = Refused(_FIXED)


class ResultsRefusals(HidesRefusals):
    llf = Refused(_LIKELIHOOD)
    aic = Refused(_LIKELIHOOD)
    bic = Refused(_LIKELIHOOD)
    df_modelwc = Refused(_LIKELIHOOD)
    score_obsv = Refused(_CLUSTERING)
    covjac = Refused(_CLUSTERING)
    covjhj = Refused(_CLUSTERING)
    bsejac = Refused(_CLUSTERING)
    bsejhj = Refused(_CLUSTERING)
    bootstrap = Refused(_CLUSTERING)
    initialize = Refused("new parameters would not match the covariance. Call model.fit().")
    get_nlfun = Refused('statsmodels leaves it unwritten. Use effects(scale="ratio") or t_test.')
    get_prediction = Refused(
        "predictions rest on the working model for the controls, so intervals for them would not "
        "be valid. Use effects(at=...) or risks()."
    )
    summary2 = Refused(
        "use summary(), which has as_text, as_html, as_latex and to_docx; or effects() for a "
        "DataFrame."
    )
    get_margeff = Refused(
        "it would differentiate the working model. Use risks() for the risk difference, "
        "effects(at=...) at moderator values, or WCLS for differences by moderator."
    )
    get_influence = Refused(
        "it would leave out rows, not participants. Use dfbeta, or mrtbinary.plots.influence."
    )
    t_test_pairwise = Refused(
        "it would compare levels of the working model, not effects. Write the contrast for "
        't_test, as in "arm[T.a] = arm[T.b]".'
    )


class PooledRefusals(HidesRefusals):
    dfbeta = Refused(_ONE_FIT)
    heterogeneity = Refused(_ONE_FIT)
    predict = Refused(_ONE_FIT)
    randomization_test = Refused(_ONE_FIT)
    sample_size = Refused(_ONE_FIT)
    save = Refused("save a pooled result with pickle.dump, or pandas.to_pickle(pooled, path).")
    wald_test_terms = Refused("on a pooled result, name each term's coefficients in wald_test.")


NO_PREDICTION = (
    "predict on new data is not available: this model has no coefficients for the outcome, and "
    "keeps no learners. Use effects(at=...), or fittedvalues for the cross-fitted predictions."
)
