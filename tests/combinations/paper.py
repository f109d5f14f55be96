"""Checks of a cell's main table, its doubts, and the plot of its log."""

import pickle
import warnings

import numpy as np
import pandas as pd

import mrtbinary as mrt
from tests.combinations.cell import check, close
from tests.combinations.numbers import expected_risks
from tests.combinations.outputs import assert_draws, limits, on_axis
from tests.combinations.pooled import expected as pooled_expected
from tests.combinations.pooled import pooled_fit

LIMITS = ["estimate", "ci_lower", "ci_upper"]


@check("effect_table plots.forest", reach="each option")
def effect_table(cell):
    at, L = cell.at
    table = pickle.loads(pickle.dumps(mrt.effect_table({"fit": cell.result}, at=at)))
    frame = table.to_frame()
    close(frame[LIMITS].T, limits(cell, L))
    close(frame.p_value, cell.expected(L)["p_value"])
    if at is not None:
        slopes = cell.every_effect[1::2]
        p = cell.solution.joint_p_value(slopes, cell.cov_type, cell.use_t)
        close(frame.p_moderation, [p] * len(frame))
    assert "nan" not in table.as_text().lower().split()
    assert_draws(limits(cell, L), mrt.plots.forest, table)


def moderated_by(cell, formula):
    keywords = cell.call.keywords | {"moderator_formula": formula}
    if keywords.get("numerator_prob") is not None:  # one that follows the day needs that moderator
        keywords["numerator_prob"] = {"prompt": 0.2, "tip": 0.2} if "arms" in cell.options else 0.3
    return cell.changed(keywords=keywords)


@check("effect_table", reach="each option")
def effect_table_subgroups(cell):
    """Its risks are those of ``risks(by=...)``, which has a check of its own."""
    cell = moderated_by(cell, "I(day > 4)")
    frame = mrt.effect_table({"fit": cell.result}).to_frame()
    assert len(frame) == 2 * cell.result.analysis.design.n_effects
    if frame.rows.notna().any():
        late = cell.trial.rows.day > 4
        close(frame.rows.iloc[:2], [(~late).sum(), late.sum()])
    if cell.result.endog is None or cell.name == "MCEE":
        assert frame.difference.isna().all()
        return
    by_day = cell.result.risks(by=cell.call.data.day > 4).estimate.to_numpy().reshape(2, -1)
    close(frame.difference, by_day[:, -cell.trial.A.shape[1] + 1 :].T.ravel())
    assert frame.p_moderation_difference.between(0, 1).all()


@check("effect_table", reach="each option")
def effect_table_risks(cell):
    cell = moderated_by(cell, "1")
    frame, arms = mrt.effect_table({"fit": cell.result}).to_frame(), cell.trial.A.shape[1]
    close(frame.rows, [len(cell.trial.Y)] * len(frame))
    if cell.name == "MCEE":
        assert frame.difference.isna().all()
        return
    risks = expected_risks(cell)
    close([frame.reference_mean.iloc[0], *frame.arm_mean, *frame.difference], risks["estimate"])
    close(frame.difference_lower, risks["ci_lower"][arms:])
    close(frame.difference_upper, risks["ci_upper"][arms:])


@check("effect_table", reach="each option")
def effect_table_versus(cell):
    at, L = cell.at
    frame = mrt.effect_table({"": cell.result}, at=at, versus=cell.last_arm).to_frame()
    close(frame[LIMITS].T, limits(cell, cell.against_last_arm(L)))


@check("effect_table", reach="each option")
def pooled_effect_table(cell):
    at, L = cell.at
    frame, expected = (
        mrt.effect_table({"": pooled_fit(cell)}, at=at).to_frame(),
        pooled_expected(cell, L),
    )
    close(frame[LIMITS].T, on_axis(cell, [expected[name] for name in LIMITS]))


@check("Doubt doubts accept pooled.doubts pooled.accept", reach="each option")
def doubts(cell):
    """A wrong probability is doubted by the model, its fit and a pool, until it is accepted."""
    wrong = {"prompt": 0.35, "tip": 0.35} if "arms" in cell.options else 0.6
    cell = cell.changed(keywords=cell.call.keywords | {"rand_prob": wrong})
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mrt.DesignWarning)
        owners = cell.model, cell.result, mrt.pool([cell.result] * 2)
    for owner in owners:
        assert all(isinstance(doubt, mrt.Doubt) for doubt in owner.doubts)
        assert "rand-prob" not in {doubt.code for doubt in owner.accept("rand-prob").doubts}
        assert "rand-prob" in {doubt.code for doubt in owner.doubts}
    close(cell.result.accept("rand-prob").bse, cell.result.bse)


@check("plots.event_times", reach="each option")
def plot_event_times(cell):
    """One event at each decision, whose value is the day: the plot has its mean in each arm."""
    data, keywords, trial = cell.call.data, cell.call.keywords, cell.trial
    if keywords["time"] == "day":
        data = data.assign(sent=pd.Timestamp("2024-03-01 09:00") + pd.to_timedelta(data.day, "D"))
    model = cell.changed(data=data, keywords=keywords | {"time": "sent"}).model
    rows = trial.available
    weights = trial.A[rows] / trial.p[rows] * (trial.W * trial.w)[rows, None]
    means = trial.rows.day.to_numpy()[rows] @ weights / np.sum(weights, axis=0)
    assert_draws(means, mrt.plots.event_times, model, data, span="1h", value="day")
