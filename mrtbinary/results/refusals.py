"""Inherited members that would be wrong for clustered estimating equations, and why."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TypeVar

from mrtbinary.errors import Unsupported

Class = TypeVar("Class", bound=type)


class Refused:
    """A member that raises, with the reason, when it is read."""

    def __init__(self, name: str, reason: str) -> None:
        self.name, self.reason, self.__doc__ = name, reason, reason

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


def refusing(reasons: Mapping[str, str]) -> Callable[[Class], Class]:
    """Refuse these members of a class, and keep them out of tab completion."""

    def listed(self: object) -> list[str]:
        kind = type(self)
        return [x for x in object.__dir__(self) if not isinstance(getattr(kind, x, None), Refused)]

    def refuse(owner: Class) -> Class:
        for name, reason in reasons.items():
            setattr(owner, name, Refused(name, reason))
        owner.__dir__ = listed  # type: ignore[method-assign, assignment]
        return owner

    return refuse


OF_MODELS = {
    **dict.fromkeys(
        ["loglike", "loglikeobs", "nloglike", "information", "hessian_factor"], _LIKELIHOOD
    ),
    "score_obs": _CLUSTERING,
    "fit_nonlinear": "it is for EMEE and WCLS. Here, put a spline in moderator_formula.",
    **dict.fromkeys(["expandparams", "reduceparams"], _FIXED),
}
OF_RESULTS = {
    **dict.fromkeys(["llf", "aic", "bic", "df_modelwc"], _LIKELIHOOD),
    **dict.fromkeys(
        ["score_obsv", "covjac", "covjhj", "bsejac", "bsejhj", "bootstrap"], _CLUSTERING
    ),
    "initialize": "new parameters would not match the covariance. Call model.fit().",
    "get_nlfun": 'statsmodels leaves it unwritten. Use effects(scale="ratio") or t_test.',
    "get_prediction": (
        "predictions rest on the working model for the controls, so intervals for them would not "
        "be valid. Use effects(at=...) or risks()."
    ),
    "summary2": (
        "use summary(), which has as_text, as_html, as_latex and to_docx; or effects() for a "
        "DataFrame."
    ),
    "get_margeff": (
        "it would differentiate the working model. Use risks() for the risk difference, "
        "effects(at=...) at moderator values, or WCLS for differences by moderator."
    ),
    "get_influence": (
        "it would leave out rows, not participants. Use dfbeta, or mrtbinary.plots.influence."
    ),
    "t_test_pairwise": (
        "it would compare levels of the working model, not effects. Write the contrast for "
        't_test, as in "arm[T.a] = arm[T.b]".'
    ),
}
OF_POOLED_RESULTS = {
    **dict.fromkeys(
        ["dfbeta", "heterogeneity", "predict", "randomization_test", "sample_size"], _ONE_FIT
    ),
    "save": "save a pooled result with pickle.dump, or pandas.to_pickle(pooled, path).",
    "wald_test_terms": "on a pooled result, name each term's coefficients in wald_test.",
}
OF_GEE_RESULTS = {
    **dict.fromkeys(
        ["randomization_test", "heterogeneity", "sample_size"],
        "a GEE does not use the randomization. Call it on model.fit().",
    ),
    **dict.fromkeys(
        ["effects", "plot_effect", "policy", "risks", "test_effect", "test_shape"],
        "it is for causal excursion effects. Call it on model.fit(), or give the GEE to "
        "effect_table or compare.",
    ),
    **dict.fromkeys(
        ["control_params", "effect_params"], "a GEE has all its coefficients in params."
    ),
    **dict.fromkeys(
        ["dfbeta", "get_hat_matrix_diag", "get_influence"],
        "statsmodels has no measures of influence for a GEE. Use dfbeta on model.fit().",
    ),
    "score_test": "it needs a GEE that was fitted under constraints. Use wald_test.",
    "t_test_pairwise": OF_RESULTS["t_test_pairwise"],
}
NO_PREDICTION = (
    "predict on new data is not available: this model has no coefficients for the outcome, and "
    "keeps no learners. Use effects(at=...), or fittedvalues for the cross-fitted predictions."
)
