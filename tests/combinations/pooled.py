"""Checks of a cell that is pooled with another imputation of its data."""

import pickle
from functools import lru_cache

import numpy as np

import mrtbinary as mrt
from tests.combinations.cell import check, close, inference, same_table, shows
from tests.combinations.numbers import assert_policy, in_sds, risk_contrasts, within_range
from tests.literal import reports


@lru_cache(maxsize=1)
def imputations(cell):
    """The cell, and the same with other moods and one participant's outcomes changed."""
    data = cell.call.data.copy()
    data["mood"] = data.mood * np.where(data.day % 3 == 0, -0.8, 1)
    if "event" not in cell.options:
        changed = (data.id == data.id[data.Y.idxmin()]) & data.Y.notna()
        data["Y"] = data.Y.mask(changed, data.Y.max())
    return cell, cell.changed(data=data)


def pooled_fit(cell):
    return mrt.pool([each.result for each in imputations(cell)])


def expected(cell, L, solutions=None):
    solutions = solutions or [each.solution for each in imputations(cell)]
    each = [reports.rubin(solutions, c, cell.cov_type, cell.use_t) for c in L]
    return inference(*np.array(each).T[:3])


@check(
    "pool pooled.params pooled.bse pooled.pvalues pooled.df pooled.conf_int pooled.effects "
    "pooled.summary pooled.effect_params pooled.control_params pooled.nobs pooled.n_groups "
    "pooled.tvalues pooled.t_test pooled.cov_params pooled.fraction_missing pooled.use_t",
    reach="each option",
)
def pooling(cell):
    pooled, every = pooled_fit(cell), expected(cell, cell.every_coefficient)
    close(pooled.params, every["estimate"])
    close(pooled.bse, every["std_err"])
    close(pooled.pvalues, every["p_value"])
    close(pooled.df, every["df"])
    close(pooled.conf_int().T, [every["ci_lower"], every["ci_upper"]])
    same_table(pooled.effects(), expected(cell, cell.every_effect))
    assert [*pooled.control_params.index, *pooled.effect_params.index] == cell.literal.names
    assert (pooled.nobs, pooled.n_groups) == (cell.result.nobs, cell.result.n_groups)
    assert shows(pooled.summary().as_text(), every["std_err"][-1])
    close(pooled.tvalues, every["statistic"])
    close(pooled.t_test(cell.every_coefficient).pvalue, every["p_value"])
    close(pickle.loads(pickle.dumps(pooled)).bse, every["std_err"])

    solutions = [each.solution for each in imputations(cell)]
    between = 1.5 * np.cov([solution.params for solution in solutions], rowvar=False)
    within = np.mean([solution.cov(cell.cov_type) for solution in solutions], axis=0)
    close(pooled.cov_params(), within + between)
    increase = np.diag(between / within)
    close(pooled.fraction_missing, (increase + 2 / (every["df"] + 3)) / (increase + 1))
    assert pooled.use_t


@check("pooled.test_effect pooled.wald_test", reach="each option")
def pooled_tests(cell):
    """Six imputations are enough for Reiter's df. One constraint gives the t test."""
    cells, last = imputations(cell) * 3, cell.every_coefficient[-1:]
    pooled, solutions = mrt.pool([each.result for each in cells]), [each.solution for each in cells]

    def p_value(L):
        if len(L) == 1:
            return expected(cell, L, solutions)["p_value"]
        return reports.pooled_joint_p_value(solutions, L, cell.cov_type, cell.use_t)

    close(pooled.test_effect().pvalue, p_value(cell.every_effect))
    close(pooled.wald_test(last).pvalue, p_value(last))


def expected_risks(cell, rows_of=lambda trial: slice(None)):
    solutions = [each.risks(rows_of(each.trial)) for each in imputations(cell)]
    return within_range(cell, expected(cell, risk_contrasts(cell), solutions))


@check("pooled.risks", reach="each option")
def pooled_risks(cell):
    same_table(pooled_fit(cell).risks(), expected_risks(cell))


@check("pooled.risks", reach="each option")
def pooled_risks_by(cell):
    table = pooled_fit(cell).risks(by=cell.call.data.place).xs("work")
    same_table(table, expected_risks(cell, lambda trial: (trial.rows.place == "work").to_numpy()))


@check("pooled.effects", reach="each option")
def pooled_standardized(cell):
    table = pooled_fit(cell).effects(scale="standardized")
    sd = np.mean([each.outcome_sd for each in imputations(cell)])
    same_table(table, in_sds(expected(cell, cell.every_effect), sd))


@check("pooled.policy", reach="each option")
def pooled_policy(cell):
    at, L = cell.at
    assert_policy(pooled_fit(cell), at, expected(cell, L))
