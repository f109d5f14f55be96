"""Checks of a cell that is pooled with another imputation of its data."""

from functools import lru_cache

import numpy as np

import mrtbinary as mrt
from tests.combinations.cell import check, close, inference, same_table, shows
from tests.combinations.numbers import assert_policy
from tests.literal import reports


@lru_cache(maxsize=1)
def imputations(cell):
    """The cell, and the same with other moods and one participant's outcomes changed."""
    data = cell.call.data.copy()
    data["mood"] = data.mood * np.where(data.day % 3 == 0, -0.9, 1)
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
    "pooled.summary pooled.effect_params pooled.control_params pooled.nobs pooled.n_groups",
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


@check("pooled.policy", reach="each option")
def pooled_policy(cell):
    at, L = cell.at
    assert_policy(pooled_fit(cell), at, expected(cell, L))
