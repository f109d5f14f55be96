"""Checks of the effect's shape and of the outcome over time, against literal fits of bins."""

import numpy as np

import mrtbinary as mrt
from tests.combinations.cell import check, close
from tests.combinations.outputs import assert_draws, limits, on_axis
from tests.literal.shape import bends, bin_of


def with_moderators(cell, formula, **columns):
    keywords = cell.call.keywords | {"moderator_formula": formula}
    return cell.changed(data=cell.call.data.assign(**columns), keywords=keywords)


def in_two_bins(cell):
    """The same call with an effect for early days and one for late days."""
    days = cell.trial.rows.day
    late = cell.call.data.day > days[bin_of(days, 2) == 0].max()
    return with_moderators(cell, "0 + early + late", early=1.0 - late, late=1.0 * late)


@check("plot_effect", reach="each option")
def plot_observed(cell):
    binned = in_two_bins(cell)
    expected = limits(binned, binned.every_effect)
    assert_draws(expected, cell.result.plot_effect, "day", at={"day": [3, 20]}, observed=2)


@check("test_shape", reach="each option")
def shape(cell):
    actual = cell.result.test_shape("day", df=3)
    curved = with_moderators(
        cell, "day + bend0", **bends(cell.call.data.day, cell.trial.rows.day, 3)
    )
    L = curved.every_effect[2::3]
    close(actual.pvalue, curved.solution.joint_p_value(L, cell.cov_type, cell.use_t))


@check("pooled.test_shape pooled.plot_effect", reach="each option")
def pooled_shape(cell):
    """Fits that are all the same pool to their own estimates, and to their own statistic."""
    pooled = mrt.pool([cell.result] * 2)
    test, own = pooled.test_shape("day", df=3), cell.result.test_shape("day", df=3)
    close(test.fvalue, own.statistic / (1 if cell.use_t else test.df_num))
    binned = in_two_bins(cell)
    expected = on_axis(cell, binned.every_effect @ binned.solution.params)
    assert_draws(expected, pooled.plot_effect, "day", at={"day": [3, 20]}, observed=2)


@check("plots.outcome_by_time", reach="each option")
def plot_outcome_by_time(cell):
    period = bin_of(cell.trial.rows[cell.call.keywords["time"]], 6)
    risks = [cell.risks((period == each).to_numpy()).params for each in period.unique()]
    assert_draws(np.ravel(risks), mrt.plots.outcome_by_time, cell.model)
