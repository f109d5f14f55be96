import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from tests.helpers import build


@pytest.fixture
def timed(data):
    """Daily decisions at 09:00 in Chicago, across the night when its clocks go forward."""
    wall = pd.Timestamp("2024-03-01 09:00") + pd.to_timedelta(data.day, "D")
    return data.assign(sent=wall.dt.tz_localize("America/Chicago")).sample(frac=1, random_state=0)


def log_of(timed):
    """Each outcome happens at the decision itself, and each lagged one a second before it."""
    before = timed.assign(sent=timed.sent - pd.Timedelta("1s"))[timed.Y_lag == 1]
    log = pd.concat([timed[timed.Y == 1], before], ignore_index=True)
    return log.assign(at=log.sent.dt.tz_convert("Asia/Tokyo"))[["id", "at", "mood"]]


def lines(model, log, **keywords):
    ax = mrt.plots.event_times(model, log, log_time="at", **keywords).axes[0]
    return ax, np.array([line.get_ydata() for line in ax.lines[:2]])


def weighted_means(values, rows):
    weights = (rows.A / rows.prob + (1 - rows.A) / (1 - rows.prob)).where(values.notna())
    return (values * weights).groupby(rows.A).sum() / weights.groupby(rows.A).sum()


def test_each_arm_has_its_weighted_events_on_the_right_side_of_zero(timed):
    left_out = timed.id == "P01"  # who is in the log all the same
    model = build(timed, time="sent", exclude={"Staff": left_out})
    rows, expected = timed[(timed.avail == 1) & ~left_out], np.zeros((2, 24))
    expected[:, 11], expected[:, 12] = (
        weighted_means(rows.Y_lag, rows),
        weighted_means(rows.Y, rows),
    )
    ax, drawn = lines(model, log_of(timed))
    np.testing.assert_allclose(drawn, expected)
    np.testing.assert_allclose(ax.lines[0].get_xdata(), np.arange(-115, 120, 10))
    assert ax.get_xlabel() == "Minutes since the decision (bins of 10 minutes)"


def test_a_log_in_another_unmarked_zone_parts_the_arms_away_from_zero(timed):
    log = log_of(timed)
    log["at"] = log["at"].dt.tz_convert("America/New_York").dt.tz_localize(None)
    model = build(timed.assign(sent=timed.sent.dt.tz_localize(None)), time="sent")
    _, drawn = lines(model, log, span="12h")
    assert list(np.flatnonzero(drawn.sum(axis=0))) == [12, 13]
    np.testing.assert_allclose(drawn[:, 13], model.fit().risks().estimate[:2])


def test_values_are_summed_and_an_unknown_one_is_not_taken_for_zero(timed):
    rows = timed[timed.avail == 1].assign(steps=lambda x: x.mood.where(x.day != 3))
    log = pd.concat([rows, rows]).assign(at=lambda x: x.sent)
    ax, drawn = lines(build(timed, time="sent"), log, value="steps", rename={"steps": "Steps"})
    np.testing.assert_allclose(drawn[:, 12], 2 * weighted_means(rows.steps, rows))
    assert ax.get_ylabel() == "Sum of Steps per decision point"


def test_bad_requests(timed):
    model, log = build(timed, time="sent"), log_of(timed)
    for time in "day", None:
        with pytest.raises(mrt.DataError, match="time= one column of timestamps"):
            lines(build(timed, time=time), log)
    for span in "-1h", 2, "soon":
        with pytest.raises(mrt.DataError, match="span must be a duration"):
            lines(model, log, span=span)
    with pytest.raises(mrt.DataError, match="no zone"):
        lines(model, log.assign(at=log["at"].dt.tz_localize(None)))
    with pytest.raises(mrt.DataError, match="case or spelling"):
        lines(model, log.assign(id=log.id.str.lower()))
    with pytest.raises(mrt.DataError, match="ids by name"):
        lines(build(timed, time="sent", groups=timed.id.to_numpy()), log)
    with pytest.warns(mrt.DesignWarning, match="over a month"):
        lines(model, log.assign(at=log["at"] + pd.Timedelta(days=365)))
