"""The models, the options, and every refusal that is expected. Anything else must give a number.

To add a model or a keyword, list it here and give tests/literal its equations. To add a report,
write its check in numbers.py, outputs.py or paper.py.
"""

from dataclasses import dataclass, field
from itertools import combinations

from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor


@dataclass
class Model:
    takes: set  # its keywords
    needs: dict = field(default_factory=dict)


EVERY_MODEL = {"treatment", "groups", "rand_prob", "moderator_formula", "availability", "time"}
EVERY_MODEL |= {"subset", "missing", "weights", "clusters", "eval_env", "exclude"}
EXCURSION = {"numerator_prob", "delta", "excursion_policy", "event", "excursion_weights"}
LEARNING = {"learner", "response_learner", "n_folds", "rng", "missing_shift"}
FINAL_OUTCOME = {"learner", "n_folds", "rng", "scale"}
ONE_FOLD = {"n_folds": 1}

MODELS = {
    "EMEE": Model(EVERY_MODEL | EXCURSION | {"outcome_type", "center_treatment"}),
    "WCLS": Model(EVERY_MODEL | EXCURSION),
    "ECE": Model(EVERY_MODEL | {"truncation", "two_step"}),
    "DREMEE": Model(EVERY_MODEL | EXCURSION | LEARNING, ONE_FOLD),
    "DRWCLS": Model(EVERY_MODEL | (EXCURSION - {"event"}) | LEARNING, ONE_FOLD),
    "DCEE": Model(EVERY_MODEL | FINAL_OUTCOME, ONE_FOLD),
    "MCEE": Model(
        EVERY_MODEL | FINAL_OUTCOME | {"mediator_formula"},
        ONE_FOLD | {"mediator_formula": "craving"},
    ),
}
DISTAL = {"DCEE", "MCEE"}
LEARNED = {"DREMEE", "DRWCLS", *DISTAL}


def tree(classifies):
    kind = DecisionTreeClassifier if classifies else DecisionTreeRegressor
    return kind(max_depth=1, min_weight_fraction_leaf=0.4, random_state=0)


# The keywords that each option sets. Two options that set the same one make no pair.
OPTIONS = {
    "marginal": {"moderator_formula": "1"},
    "availability": {"availability": "avail"},
    "subset": {"subset": "chosen"},
    "exclude": {"exclude": {"Withdrew": "withdrew", "Faulty phone": "faulty"}},
    "weights": {"weights": "w"},
    "clusters": {"clusters": "site"},
    "arms": {"treatment": "arm", "rand_prob": {"prompt": "prob_prompt", "tip": "prob_tip"}},
    "numerator": {"numerator_prob": "numerator"},
    "window": {"delta": 3},
    "clock": {"delta": "50h", "time": "sent"},
    "ends": {"delta": "ends", "time": "sent"},
    "event": {"event": "opened"},
    "policy": {"excursion_policy": 0.2},
    "own_weights": {"excursion_weights": "own_weights"},
    "drop": {"missing": "drop"},
    "model_missing": {"missing": "model"},
    "shift": {"missing_shift": {0: -0.08, 1: 0.3}},
    "count": {"outcome_type": "count"},
    "continuous": {},
    "centred": {"center_treatment": True},
    "truncation": {"truncation": 0.25},
    "untruncated": {"truncation": None},
    "two_step": {"two_step": True},
    "ratio": {"scale": "ratio"},
    "learner": {"learner": tree},
    "response_learner": {"response_learner": tree},
    "folds": {"n_folds": 3, "rng": 1},
    "robust": {"cov_type": "robust"},
    "satterthwaite": {"cov_type": "satterthwaite"},
    "other_quantiles": {"use_t": False},
    "dask": {},
}
WINDOWS = ("window", "clock", "ends")
FIT_KEYWORDS = {"cov_type", "use_t"}
# An option that means nothing alone brings another with it, unless its pair sets that keyword.
BRINGS = {"event": "window", "policy": "window", "response_learner": "model_missing"}
BRINGS["shift"] = "model_missing"


@dataclass
class Refusal:
    """These models, with all of these options and none of those, raise an error that says this."""

    says: str
    models: set = field(default_factory=lambda: set(MODELS))
    options: set = field(default_factory=set)
    unless: set = field(default_factory=set)

    def applies(self, model, options):
        return model in self.models and self.options <= options and not self.unless & options


def but(*models):
    return set(MODELS) - set(models)


# Beside these, a model refuses by name each keyword that it does not take.
REFUSALS = [
    Refusal("takes a binary treatment", {"ECE"}, {"arms"}),
    Refusal("binary treatment|two arms", DISTAL, {"arms"}),
    Refusal("non-binary values", {"EMEE", "ECE", "DREMEE"}, {"continuous"}, unless={"count"}),
    Refusal("missing", but("DREMEE", "DRWCLS"), {"model_missing"}),
    Refusal("excursion_policy is for two arms", options={"arms", "policy"}),
    Refusal("replaces the weights", options={"own_weights", "event"}),
    Refusal("replaces the weights", options={"own_weights", "policy"}),
    Refusal("event is for a binary outcome", options={"event", "count"}),
    Refusal("event is for a binary outcome", options={"event", "model_missing"}),
    Refusal("event", options={"event", "continuous"}),
    Refusal("never truncates", options={"two_step", "truncation"}),
    Refusal("response_learner models missing outcomes", options={"response_learner", "drop"}),
    Refusal("missing_shift is about modelled outcomes", options={"shift", "drop"}),
    Refusal("always uses t", options={"satterthwaite", "other_quantiles"}),
    Refusal("distributed.fit takes the class", LEARNED, {"dask"}),
]

NO_ROWS = Refusal("needs the rows|hold no rows", options={"dask"})
NO_GEE = [
    NO_ROWS,
    Refusal("no GEE that matches", DISTAL),
    Refusal("GEE cannot model missing outcomes", options={"model_missing"}),
]
NO_PERSONAL_EFFECTS = [
    NO_ROWS,
    Refusal("heterogeneity is for", but("EMEE")),
    *(Refusal("heterogeneity is for", options={name}) for name in ("arms", "count", "centred")),
]

# By the name of the check that meets them.
REPORT_REFUSALS = {
    "dfbeta": [NO_ROWS],
    "new_contrasts": [Refusal("a new contrast needs the rows", options={"dask", "satterthwaite"})],
    "describe": [NO_ROWS],
    "equations": [NO_ROWS, Refusal("is not available", options={"two_step"})],
    "gee": NO_GEE,
    "exchangeable_gee": [*NO_GEE, Refusal("a GEE is valid under", options={"weights"})],
    "heterogeneity": NO_PERSONAL_EFFECTS,
    "nonlinear_fit": [
        NO_ROWS,
        Refusal("it is for EMEE and WCLS", but("EMEE", "WCLS")),
        Refusal("not available for several arms", options={"arms"}),
        Refusal("'satterthwaite' is not an option", options={"satterthwaite"}),
    ],
    "policy": [
        Refusal("policy is for one active arm", options={"arms"}),
        Refusal("policy", {"MCEE"}),
    ],
    "ratios": [Refusal("is for ratios", {"WCLS", "DRWCLS", *DISTAL}, unless={"ratio"})],
    "randomization_test": [
        NO_ROWS,
        Refusal("randomization", DISTAL),
        *(
            Refusal("randomization", options={name})
            for name in (*WINDOWS, "own_weights", "model_missing")
        ),
    ],
    "sample_size": [
        Refusal("one effect coefficient", unless={"marginal"}),
        Refusal("one effect coefficient", options={"arms"}),
        Refusal("one effect coefficient", {"MCEE"}),
    ],
    "standardized": [
        Refusal("is for differences", {"EMEE", "ECE", "DREMEE"}),
        Refusal("is for differences", options={"ratio"}),
    ],
    "versus": [Refusal("versus compares arms", {"MCEE"})],
    "missing_sensitivity": [
        Refusal("is not an option", but("DREMEE", "DRWCLS")),
        Refusal("chooses its own shifts", options={"shift"}),
        Refusal("event is for a binary outcome", options={"event"}),
    ],
    "risks_by": [NO_ROWS],
    "risks_by_moderator": [NO_ROWS],
    "plot_flow": [NO_ROWS],
    "plot_event_times": [NO_ROWS],
    "from_arrays": [Refusal("A mediator needs a formula", {"MCEE"})],
    "plot_participant_effects": NO_PERSONAL_EFFECTS,
    "plot_influence": [NO_ROWS],
    "plot_outcome_by_time": [NO_ROWS],
    "plot_outcome_by_participant": [NO_ROWS, Refusal("not for a distal outcome", DISTAL)],
    "plot_randomization": [NO_ROWS],
    "plot_balance": [NO_ROWS],
    "plot_effect": [Refusal("is not a moderator", options={"marginal"})],
}
REPORT_REFUSALS["plot_pooled_effect"] = REPORT_REFUSALS["plot_effect"]
for report in "plot_observed", "shape", "pooled_shape":
    REPORT_REFUSALS[report] = [*REPORT_REFUSALS["plot_effect"], NO_ROWS]
REPORT_REFUSALS["plot_versus"] = REPORT_REFUSALS["plot_effect"] + REPORT_REFUSALS["versus"]
for report in "effect_table", "effect_table_subgroups", "pooled_effect_table":
    REPORT_REFUSALS[report] = REPORT_REFUSALS["new_contrasts"]
REPORT_REFUSALS["effect_table_versus"] = REPORT_REFUSALS["versus"] + REPORT_REFUSALS["effect_table"]
for report in "policy", "risks_by", "standardized":
    REPORT_REFUSALS[f"pooled_{report}"] = REPORT_REFUSALS[report]

# The keywords of each report, but ax and rename. Those after a bar are not crossed with options.
REPORT_KEYWORDS = {
    "as_csv": "| notes",
    "balance": "model",
    "compare": "results | scale alpha",
    "conf_int": "| alpha cols",
    "cov_params": "| r_matrix column scale cov_p other",
    "effect_table": "results at versus | digits alpha title adjust",
    "event_times": "model log span value | log_time",
    "effects": "at scale alpha alternative simultaneous versus",
    "f_test": "r_matrix | cov_p invcov",
    "fit_gee": "cov_struct cov_type | family",
    "fit_nonlinear": "effect start cov_type",
    "flow": "model",
    "forest": "results | alpha",
    "hessian": "params",
    "heterogeneity": "| alpha",
    "influence": "result",
    "load": "fname",
    "missing_sensitivity": "formula data model arm cov_type | alpha",
    "outcome_by_participant": "model",
    "outcome_by_time": "model",
    "participant_effects": "result | alpha",
    "plot_effect": "moderator at versus observed | alpha simultaneous",
    "policy": "at threshold bounds",
    "pool": "results",
    "predict": "exog | params transform which",
    "randomization": "model",
    "randomization_test": "draws rng",
    "rename": "names",
    "risks": "alpha by",
    "sample_size": "effect power alpha",
    "save": "fname | remove_data",
    "score": "params",
    "screen_moderators": "formula data moderators model | adjust",
    "standard_errors": "cov_type",
    "summary": "| yname xname title alpha",
    "t_test": "r_matrix | cov_p use_t",
    "test_shape": "moderator df",
    "tipping_point": "report",
    "to_docx": "path",
    "wald_test": "r_matrix scalar | cov_p invcov use_f df_constraints",
    "wald_test_terms": "scalar | skip_single extra_constraints combine_terms",
}


def words(text):
    return set(text.split())


# Public names that have no check of their own, and why.
CALLED_ANOTHER_WAY = {"eval_env", "start_params", "maxiter", "tol", "method", "disp", "cov_kwds"}
TAKES_NO_MODEL = words(
    "ConvergenceError DataError DesignWarning ExcursionResults TrialDesign datasets from_log lag "
    "plots.log_coverage read_trial simulation window_outcome"
)
NOT_AVAILABLE = words(
    "aic bic bootstrap bsejac bsejhj covjac covjhj get_influence get_margeff get_nlfun "
    "get_prediction hessian_factor information llf loglike loglikeobs nloglike score_obs "
    "score_obsv summary2 t_test_pairwise"
)
# What statsmodels' classes keep for their own use, and the package's own records.
INHERITED = words(
    "cov_kwds cov_params_default data df_model df_modelwc df_resid_inference endog endog_names "
    "exog exog_names expandparams formula initialize k_constant mle_retvals mle_settings "
    "normalized_cov_params nparams reduceparams scale analysis tables uncertainty pooled.analysis "
    "pooled.uncertainty pooled.model"
)


def with_companions(chosen):
    keywords = {keyword for name in chosen for keyword in OPTIONS[name]}
    brought = {BRINGS[name] for name in chosen if name in BRINGS}
    return frozenset(chosen) | {name for name in brought if not keywords & set(OPTIONS[name])}


def option_sets():
    """No option, each alone, and each pair."""
    pairs = [
        (first, second)
        for first, second in combinations(OPTIONS, 2)
        if not OPTIONS[first].keys() & OPTIONS[second].keys()
    ]
    return list(dict.fromkeys(map(with_companions, [(), *zip(OPTIONS), *pairs])))


def foreign_keywords(model, options):
    used = {keyword for name in options for keyword in OPTIONS[name]}
    return sorted(used - MODELS[model].takes - FIT_KEYWORDS)


def fit_refusals(model, options):
    """The refusals that apply to a cell. Its error may be any one of them."""
    foreign = foreign_keywords(model, options)
    return [Refusal(f"unexpected keyword argument '{name}'") for name in foreign] + [
        refusal for refusal in REFUSALS if refusal.applies(model, options)
    ]


def report_refusals(check, model, options):
    return [
        refusal for refusal in REPORT_REFUSALS.get(check, []) if refusal.applies(model, options)
    ]
