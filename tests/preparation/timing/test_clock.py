"""Dates, timestamps, slots and ids in several columns give what plain numbers give."""

import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from tests.helpers import INPUTS, assert_same, fit

ZONE = "Europe/London"  # its clocks changed on 28 March and 31 October 2021


@pytest.fixture
def trial():
    frame = mrt.read_trial(INPUTS / "dates.csv")
    return frame.assign(step=frame.groupby("id").cumcount()).sample(frac=1, random_state=0)


def after(start, step, unit):
    return pd.Timestamp(start) + pd.to_timedelta(step, unit=unit)


TIMES = {
    "dates": lambda d: "date",
    "day and slot": lambda d: ["study_day", "slot"],
    "text": lambda d: d.date.dt.strftime("%Y-%m-%d"),
    "date objects": lambda d: d.date.dt.date,
    "periods": lambda d: d.date.dt.to_period("D"),
    "weeks": lambda d: after("2021-01-04", 7 * d.step, "D"),
    "durations": lambda d: pd.to_timedelta(30 * d.step, unit="min"),
    "daily, as clocks go forward": lambda d: after("2021-03-22 09:00", d.step, "D").dt.tz_localize(
        ZONE
    ),
    "the same as text": lambda d: (
        after("2021-03-22 09:00", d.step, "D").dt.tz_localize(ZONE).astype(str)
    ),
    "hourly, as clocks go back": lambda d: after("2021-10-30 20:00Z", d.step, "h").dt.tz_convert(
        ZONE
    ),
    "date and clock time": lambda d: [
        after("2021-03-27", d.study_day, "D"),
        d.slot.map({1: "9:00", 2: "12:30", 3: "20:00"}),
    ],
    "ordered slots": lambda d: [
        "study_day",
        pd.Categorical.from_codes(d.slot - 1, ["morning", "noon", "evening"], ordered=True),
    ],
}


@pytest.mark.parametrize("name", TIMES)
def test_windows_lags_and_window_outcomes(trial, name):
    time = TIMES[name](trial)
    result = fit(trial, "Y3 ~ mood", time=time, delta=3)
    assert (result.params["A"], result.bse["A"]) == pytest.approx((0.146865, 0.245832), abs=1e-6)
    assert_same(fit(trial, "Y ~ mood", time=time), fit(trial, "Y ~ mood"))
    expected = trial.sort_values("step").groupby("id").mood.shift()
    pd.testing.assert_series_equal(
        mrt.lag(trial, "mood", groups="id", time=time), expected[trial.index]
    )
    assert mrt.window_outcome(trial, "Y", groups="id", time=time, delta=3).eq(trial.Y3).all()


def test_a_missing_date_or_slot_is_a_gap(trial):
    gappy = trial[(trial.id != "P01") | (trial.step != 4)]
    for time in ("date", ["study_day", "slot"]):
        with pytest.raises(mrt.DataError, match="window has a gap"):
            fit(gappy, "Y3 ~ mood", time=time, delta=3)
        lagged = mrt.lag(gappy, "mood", groups="id", time=time)
        assert lagged.isna().sum() == trial.id.nunique() + 1


def test_uneven_timestamps_order_a_fit_and_are_refused_in_windows(trial):
    late = (trial.id == "P01") & (trial.step == 4)
    trial["stamp"] = after("2021-03-01 09:00", 1440 * trial.step + 7 * late, "min")
    assert_same(fit(trial, "Y ~ mood", time="stamp"), fit(trial, "Y ~ mood"))
    with pytest.raises(mrt.DataError, match="uneven timestamps.* for participant 'P01'"):
        fit(trial, "Y3 ~ mood", time="stamp", delta=3)
    with pytest.raises(mrt.DataError, match="uneven timestamps"):
        mrt.lag(trial, "mood", groups="id", time="stamp")
    others = {"subset": trial.id != "P01", "delta": 3}
    assert_same(*(fit(trial, "Y3 ~ mood", time=time, **others) for time in ("stamp", "step")))


def test_slots_without_an_order_and_dates_that_could_be_read_two_ways(trial):
    trial["slot"] = trial.slot.map({1: "morning", 2: "noon", 3: "evening"})
    with pytest.raises(mrt.DataError, match="no known order"):
        fit(trial, "Y ~ mood", time=["study_day", "slot"])
    with pytest.raises(mrt.DataError, match="cannot number a decision point"):
        fit(trial, "Y ~ mood", time=trial.date.dt.strftime("%d/%m/%Y"))


def test_ids_that_repeat_between_sites(trial, tmp_path):
    number = trial.id.str[1:].astype(int) - 1
    trial = trial.assign(site=np.where(number < 6, "north", "south"), local=number % 6)
    options = {"time": "date", "delta": 3}
    result = fit(trial, "Y3 ~ mood", groups=["site", "local"], **options)
    assert_same(result, fit(trial, "Y3 ~ mood", **options))
    assert result.dfbeta.index[7] == ("south", 1) and result.model.fit_gee().df_resid == 9
    result.save(tmp_path / "saved")
    pd.testing.assert_frame_equal(result.load(tmp_path / "saved").dfbeta, result.dfbeta)
    pd.testing.assert_series_equal(
        *(mrt.lag(trial, "Y", groups=groups, time="date") for groups in (["site", "local"], "id"))
    )
