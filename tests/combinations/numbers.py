"""Checks of a cell's numbers against the literal implementation."""

import math
import pickle
import warnings

import numpy as np
from scipy import stats

import mrtbinary as mrt
from tests.combinations.cell import DAYS, TOLERANCE, check, close, same_table, shows
from tests.combinations.table import LEARNED
from tests.literal import reports
from tests.literal.trial import read


@check(
    "from_formula fit distributed.fit params bse tvalues pvalues conf_int cov_params df df_resid "
    "nobs n_groups converged effect_params control_params standard_errors cov_type use_t model",
    reach="each cell",
)
def coefficients(cell):
    result, solution = cell.result, cell.solution
    expected = cell.expected(cell.every_coefficient)
    assert list(result.params.index) == cell.literal.names
    close(result.params, expected["estimate"])
    close(result.bse, expected["std_err"])
    close(result.tvalues, expected["statistic"])
    close(result.pvalues, expected["p_value"])
    close(result.conf_int().T, [expected["ci_lower"], expected["ci_upper"]])
    close(result.df, expected["df"])
    close(result.cov_params(), solution.cov(cell.cov_type))
    close(result.standard_errors("robust"), solution.bse("robust"))
    close(result.effect_params, cell.every_effect @ solution.params)
    assert [*result.control_params.index, *result.effect_params.index] == cell.literal.names
    assert (result.nobs, result.df_resid) == (len(cell.trial.Y), solution.df_resid)
    assert result.n_groups == len(set(cell.trial.participant))
    assert (result.converged, result.cov_type, result.use_t) == (True, cell.cov_type, cell.use_t)


@check("effects")
def effects(cell):
    same_table(cell.result.effects(alpha=0.1), cell.expected(cell.every_effect, alpha=0.1))


@check("t_test")
def new_contrasts(cell):
    at, L = cell.at
    expected = cell.expected(L)
    same_table(cell.result.effects(at), expected)
    close(cell.result.t_test(L).pvalue, expected["p_value"])


@check("effects")
def ratios(cell):
    table, expected = cell.result.effects(scale="ratio"), cell.expected(cell.every_effect)
    expected |= {name: np.exp(expected[name]) for name in ("estimate", "ci_lower", "ci_upper")}
    same_table(table, expected | {"std_err": expected["std_err"] * expected["estimate"]})


@check("effects")
def standardized(cell):
    table, expected = cell.result.effects(scale="standardized"), cell.expected(cell.every_effect)
    same_table(table, in_sds(expected, cell.outcome_sd))


def in_sds(expected, sd):
    scaled = "estimate", "std_err", "ci_lower", "ci_upper"
    return expected | {name: expected[name] / sd for name in scaled}


@check("effects")
def versus(cell):
    (at, L), arm = cell.at, cell.last_arm
    table = cell.result.effects(at, versus=arm)
    same_table(table, cell.expected(cell.against_last_arm(L)))
    if "arms" in cell.options:
        assert "none" in str(table.index[0]) and "prompt" in str(table.index[-1])


@check("effects", reach="each option")
def one_sided_and_simultaneous(cell):
    """A simultaneous interval lies between the plain one and Bonferroni's."""
    L = cell.every_effect
    larger = cell.result.effects(alternative="larger")
    close(larger.ci_lower, cell.expected(L, alpha=0.1)["ci_lower"])
    upper = cell.result.effects(simultaneous=True).ci_upper
    assert (upper > cell.expected(L, alpha=0.051)["ci_upper"]).all()
    assert (upper < cell.expected(L, alpha=0.049 / len(L))["ci_upper"]).all()


@check("test_effect", reach="each cell")
def test_of_no_effect(cell):
    expected = cell.solution.joint_p_value(cell.every_effect, cell.cov_type, cell.use_t)
    close(cell.result.test_effect().pvalue, expected)


@check("wald_test f_test wald_test_terms", reach="each option")
def joint_tests(cell):
    L, solution = cell.every_coefficient[-3:], cell.solution
    expected = solution.joint_p_value(L, cell.cov_type, cell.use_t)
    close(cell.result.wald_test(L, scalar=True).pvalue, expected)
    close(cell.result.f_test(L).pvalue, solution.joint_p_value(L, cell.cov_type, use_t=True))
    last_term = [name.endswith(":day") or "marginal" in cell.options for name in cell.literal.names]
    L = np.diag(last_term) @ cell.every_effect.T
    expected = solution.joint_p_value(L.T[L.any(axis=0)], cell.cov_type, cell.use_t)
    close(cell.result.wald_test_terms(scalar=True).table.pvalue.iloc[-1], expected)


@check("dfbeta", reach="each cell")
def dfbeta(cell):
    close(cell.result.dfbeta.loc[cell.solution.units], -cell.solution.b)


def assert_policy(result, at, expected):
    chances = result.policy(DAYS[[]] if at is None else at, threshold=0.05, bounds=(0.01, 0.99))
    statistic = (expected["estimate"] - 0.05) / expected["std_err"]
    chance = stats.t.cdf(statistic, np.minimum(expected["df"], 1e12))
    close(chances, np.clip(chance, 0.01, 0.99) * np.ones(len(DAYS)))


@check("policy")
def policy(cell):
    at, L = cell.at
    assert_policy(cell.result, at, cell.expected(L))


def risk_contrasts(cell):
    arms = cell.trial.A.shape[1]
    return np.vstack([np.eye(arms), reports.against_reference(arms)])


def within_range(cell, expected):
    """The limits of a risk, a mean count or a risk difference stop where the outcome does."""
    if "continuous" in cell.options:
        return expected
    highest = np.inf if "count" in cell.options else 1
    lowest = np.where(risk_contrasts(cell).min(axis=1) < 0, -highest, 0)
    return expected | {end: expected[end].clip(lowest, highest) for end in ("ci_lower", "ci_upper")}


def expected_risks(cell, rows=slice(None), alpha=0.05):
    return within_range(cell, cell.expected(risk_contrasts(cell), cell.risks(rows), alpha))


@check("risks", reach="each pair")
def risks(cell):
    same_table(cell.result.risks(alpha=0.1), expected_risks(cell, alpha=0.1))


@check("risks")
def risks_by(cell):
    """The second subgroup lacks some participants, and the Series is in another order."""
    late = cell.call.data.day.sort_index() > 15
    table = cell.result.risks(by=late)
    assert list(table.index.unique(0)) == [False, True]
    rows = (cell.trial.rows.day > 15).to_numpy()
    same_table(table.xs(True), expected_risks(cell, rows))


@check("risks", reach="each option")
def risks_by_moderator(cell):
    """A moderator's name gives the table that its column does."""
    moderators = {"moderator_formula": "phase" if "marginal" in cell.options else "day + phase"}
    other = cell.changed(keywords=cell.call.keywords | moderators)
    rows = (other.trial.rows.phase == "late").to_numpy()
    same_table(other.result.risks(by="phase").xs("late"), expected_risks(other, rows))


def flow_steps(cell):
    """The participants and rows that were recorded, left out for each reason, and analysed."""
    ids, steps = cell.call.data.id, {}
    words = {"subset": "Outside the subset", "missing": "Missing values"}
    for reason in [*cell.call.keywords.get("exclude", {}), "subset", "unavailable", "missing"]:
        steps[words.get(reason, reason.capitalize())] = ids[cell.trial.reasons == reason]
    steps = {"Recorded": ids, **steps, "Analysed": cell.trial.rows.id}
    return {step: (ids.nunique(), len(ids)) for step, ids in steps.items() if len(ids)}


@check("describe")
def describe(cell):
    description, trial = cell.model.describe(), cell.trial
    arms, flow = trial.A.shape[1], description.flow
    steps = flow_steps(cell)
    for step, size in steps.items():
        close(flow.loc[step].iloc[:2], size)
    assert [step for step in flow.index if step in steps] == list(steps)
    close(flow.loc["Analysed"].iloc[2:], trial.A[trial.available].sum(axis=0))

    mood = trial.g[:, trial.control_names.index("mood")]
    means, p_value = reports.balance(trial, mood)
    close(description.balance.loc["mood"].iloc[:arms], means)
    close(description.balance.p_value["mood"], p_value)
    differences = reports.standardized_differences(trial, mood)
    close(description.balance.std_diff["mood"], max(differences, key=abs))

    # Shares of missing outcomes are among the rows that would be analysed if none were dropped.
    if "missing" in cell.call.keywords:
        call = cell.call
        everyone = read(cell.name, call.formula, call.data, call.keywords | {"missing": "model"})
        shares, p_value = reports.balance(everyone, 1.0 * np.isnan(everyone.Y))
        close(description.missing.share, shares)
        close(description.missing.p_value.dropna().iloc[0], p_value)


@check("heterogeneity", reach="each pair")
def heterogeneity(cell):
    report = cell.result.heterogeneity()
    Q, df, p_value, sd, interval, personal = reports.heterogeneity(cell.literal, cell.call.keywords)
    close([report.statistic, report.df, report.sd], [Q, df, sd])
    close(report.p_value, p_value)
    close(report.sd_interval, interval)
    close(report.by_participant.estimate[personal.index], personal)


@check("randomization_test", reach="each pair")
def randomization_test(cell):
    """The statistic is exact, and the p-value within four Monte Carlo errors of a literal one."""
    test, trial = cell.result.randomization_test(draws=999, rng=2), cell.trial
    Q = reports.randomization_statistic(trial, cell.literal.is_ratio)
    close(test.statistic, Q(trial.A))
    draws = np.random.default_rng(0).multinomial(1, trial.p, size=(200, len(trial.p)))
    p_value = (1 + sum(Q(A) >= test.statistic for A in draws)) / 201
    assert abs(test.pvalue - p_value) < 4 * np.sqrt(p_value * (1 - p_value) * (1 / 200 + 1 / 999))


@check("sample_size")
def sample_size(cell):
    """Clusters are counted whole, at the pilot's mean size. A pilot of so few draws a warning."""
    in_errors = 1.5 * cell.solution.bse(cell.cov_type)[-1]
    effect = np.exp(in_errors) if cell.literal.is_ratio else in_errors
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.filterwarnings("ignore", "The power formula takes the standard error as known")
        found = cell.result.sample_size(effect, power=0.9, alpha=0.01)
    change = reports.change_in_variance(cell.literal, cell.name, cell.call.keywords, in_errors)
    units = reports.pilot_sample_size(cell.solution, cell.cov_type, in_errors, change, 0.9, 0.01)
    expected = math.ceil(units * len(set(cell.trial.participant)) / len(cell.solution.units))
    assert found == expected
    lost = len(set(cell.trial.participant)) < 0.95 * cell.call.data.id.nunique()
    phrases = ["noisy standard error"] * ("clusters" in cell.options)
    phrases += ["counts analysed participants"] * (lost and "dask" not in cell.options)
    for phrase, warning in zip(phrases, caught, strict=True):
        assert phrase in str(warning.message)


@check("predict fittedvalues resid")
def predictions(cell):
    result, trial = cell.result, cell.trial
    expected = cell.literal.fitted_outcome
    if "dask" in cell.options:
        assert result.fittedvalues is None and result.resid is None
    else:
        close(result.fittedvalues.loc[trial.rows.index], expected)
        close(result.resid.loc[trial.rows.index], trial.Y - expected)
        close(result.predict(result.model.exog), result.fittedvalues)
    if cell.name not in LEARNED:
        close(result.predict(trial.rows.head(9)), expected[:9])


@check("score hessian hessv")
def equations(cell):
    solution, params = cell.solution, cell.result.params.to_numpy()
    close(cell.model.score(params + 0.01), solution.U(params + 0.01))
    for M in cell.model.hessian(params), cell.result.hessv:
        np.testing.assert_allclose(M, solution.M, rtol=1e-5, atol=1e-5)


def assert_gee(cell, cov_struct):
    cov_type = "robust" if "robust" in cell.options else "bias_reduced"
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The GEE's controls lack")
        result = cell.model.fit_gee(cov_struct, cov_type=cov_type)
    assert ("gee-moderator" in {doubt.code for doubt in result.doubts}) == (
        "marginal" not in cell.options
    )
    family = "poisson" if "count" in cell.options else "binomial"
    params, std_err = reports.gee(
        cell.trial,
        family if cell.literal.is_ratio else "gaussian",
        cov_type,
        result.cov_struct.dep_params if cov_struct == "exchangeable" else 0,
    )
    assert list(result.params.index) == cell.trial.control_names + cell.trial.effect_names
    np.testing.assert_allclose((result.params - params) / std_err, 0, atol=TOLERANCE)
    close(result.bse, std_err)
    return result


@check("fit_gee", reach="each option")
def gee(cell):
    result = assert_gee(cell, "independence")
    for report in result.summary(), mrt.compare({"fit": cell.result, "GEE": result}):
        assert shows(report.as_text(), result.bse.iloc[-1])
    result.remove_data()
    shared = pickle.dumps(result)
    assert b"P01" not in shared and b"S01" not in shared
    close(pickle.loads(shared).bse, result.bse)


@check("fit_gee", reach="each option")
def exchangeable_gee(cell):
    assert_gee(cell, "exchangeable")


@check("screen_moderators", reach="each option")
def screening(cell):
    """A candidate joins both the moderators and the controls."""
    call = cell.call
    keywords = call.keywords | call.fit_keywords
    report = mrt.screen_moderators(
        call.formula, call.data, ["phase"], model=cell.model_class, **keywords
    )
    moderators = f"{call.keywords['moderator_formula']} + phase"
    alone = cell.changed(
        formula=f"{call.formula} + phase",
        keywords=call.keywords | {"moderator_formula": moderators},
    )
    L = alone.every_coefficient[[":phase" in name for name in alone.literal.names]]
    expected = alone.solution.joint_p_value(L, cell.cov_type, cell.use_t)
    close(report.to_frame().p_value, expected)
    close(report.results["phase"].params[alone.literal.names], alone.solution.params)


def assert_same_fit(cell, model):
    solver = {"start_params": cell.solution.params * 0.9, "maxiter": 50, "tol": 1e-10}
    result = model.fit(**cell.call.fit_keywords, **solver, method="newton", disp=False, cov_kwds={})
    close(result.params, cell.solution.params)
    close(result.bse, cell.solution.bse(cell.cov_type))


@check("fit", reach="each option")
def from_arrays(cell):
    """Arrays, in another order and from another start, give the same fit."""
    data = cell.call.data.sort_index(ignore_index=True)
    keywords = {name: by_value(data, name, value) for name, value in cell.call.keywords.items()}
    moderators = np.column_stack([np.ones(len(data)), data.day])
    moderators = moderators[:, :1] if keywords.pop("moderator_formula") == "1" else moderators
    controls = np.column_stack([np.ones(len(data)), data.place == "work", data.mood])
    assert_same_fit(cell, cell.model_class(data.Y, controls, exog_moderator=moderators, **keywords))


@check("from_formula", reach="each option")
def with_a_function(cell):
    """A control in other units, by a function of the user's, leaves the effects as they are."""
    model = cell.changed(formula="Y ~ percent(mood) + place").build(
        eval_env={"percent": lambda x: 100 * x + 50}
    )
    same_table(model.fit(**cell.call.fit_keywords).effects(), cell.expected(cell.every_effect))


def by_value(data, keyword, value):
    """A keyword's value, with columns in place of their names."""
    if isinstance(value, dict):
        return {key: by_value(data, keyword, item) for key, item in value.items()}
    is_column = isinstance(value, str) and value in data and not keyword.endswith("formula")
    return data[value] if is_column else value
