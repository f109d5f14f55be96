"""Single mistakes in their smallest form: the message, and the right value once it is heeded."""

import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from tests.mistakes.timeline import RAW, seconds

TRIAL = {"treatment": "sent", "groups": "id", "rand_prob": 0.5, "availability": "free"}


def summary(decisions, events, window="1h", **options):
    tables = ({"id": 1, "at": x} if isinstance(x, list) else x for x in (decisions, events))
    return mrt.from_log(*tables, groups="id", time="at", window=window, **options).tolist()


def test_dashed_times():
    decisions = ["2024-05-01 09-45-00", "2024-05-02 09-45-00"]
    assert summary(decisions, ["2024-05-01 09-10-00", "2024-05-02 10-05-00"]) == [0, 1]


@pytest.mark.parametrize(
    ("text", "meant"),
    [
        ("2024-05-01T09-05", "2024-05-01 14:00Z"),
        ("2024-05-01 09:45.5", "2024-05-01 09:45:30"),
        ("2024-05-01 9:45 PM EST", "2024-05-01 21:45"),
    ],
)
def test_times_with_two_readings_are_read_as_they_were_and_doubted(text, meant):
    with pytest.warns(mrt.DesignWarning, match=f"read in two ways.*{text}"):
        assert summary([meant], [text], how="first") == [pd.Timestamp(meant)]


def test_a_pilot_participant_may_have_a_similar_id():
    data = {"id": ["P01", "P02"], "at": ["2024-05-01 09:00"] * 2}
    log = {"id": ["P1", "P02"], "at": ["2024-05-01 09:10"] * 2}
    with pytest.warns(mrt.DesignWarning, match="not in the data.*'P1'"):
        assert summary(data, log) == [0, 1]


def test_windows_are_read_as_written_or_refused():
    tables = ["2024/05/01 09:00"], ["1 May 2024 08:50", "1 May 2024 09:29", "1 May 2024 11:00"]
    for window in ("30 mins", "PT0.5H"):
        assert summary(*tables, window, how="count") == [1]
    for window in ("0-30min", "P1M"):
        with pytest.raises(mrt.DataError, match="A duration is written"):
            summary(*tables, window)


@pytest.mark.parametrize(
    "kind", [str, pd.Timestamp, np.datetime64, lambda x: pd.Timestamp(x).date()]
)
def test_one_end_of_logging_for_everyone(kind):
    decisions = ["2024-05-01 09:00", "2024-05-01 23:30"]
    found = summary(decisions, ["2024-05-01 09:10"], until=kind("2024-05-02"))
    np.testing.assert_array_equal(found, [1, np.nan])


def test_refusals_name_their_cause():
    log = pd.DataFrame({"id": 1, "date": "2024-05-01", "clock": ["09:10", "09:20"]})
    with pytest.raises(mrt.DataError, match="Join the two columns"):
        summary(["2024-05-01 09:00"], log, log_time=["date", "clock"])
    assert summary(["2024-05-01 09:00"], log, log_time=log.date + " " + log.clock) == [1]
    with pytest.raises(mrt.DataError, match="lag counts decision points"):
        mrt.lag(RAW["data"], "sent", groups="id", time="due", periods=np.timedelta64(1, "D"))


def test_three_rows_uploaded_twice():
    data = pd.DataFrame({"id": 1, "at": pd.date_range("2024-05-01 09:00", periods=3)})
    log = pd.concat([data.assign(at=data["at"] + pd.Timedelta("612s"), steps=[10, 20, 30])] * 2)
    with pytest.warns(mrt.DesignWarning, match="identical rows for 1 participant"):
        summary(data, log, how="sum", value="steps")
    assert summary(data, log.drop_duplicates(), how="sum", value="steps") == [10, 20, 30]
    assert summary(data, log) == [1, 1, 1]


def test_hourly_totals_are_right_in_whole_bins():
    data = RAW["data"].assign(at=lambda d: d["at"] + seconds(2700))
    walks = data.assign(at=data["at"] + seconds(data.step * 40), steps=200 * data.sent)
    log = walks.groupby(["id", walks["at"].dt.floor("h")]).steps.sum().reset_index()
    options = {"how": "sum", "value": "steps"}
    with pytest.warns(mrt.DesignWarning, match="binned to 1 hour for 16 participants"):
        summary(data, log, **options)
    whole_bins = summary(data.assign(at=data["at"].dt.floor("h")), log, "2h", **options)
    assert whole_bins == walks.steps.tolist()


def test_a_date_starts_a_window_of_whole_days():
    days, events = ["2024-05-01", "2024-05-02", "2024-05-03"], ["2024-05-02 00:40:10"]
    assert summary(days, events, "1D") == [0, 1, 0]
    with pytest.warns(mrt.DesignWarning, match="time: column 'at' has dates with no time of day"):
        summary(days, events, "1h")


def test_a_day_of_24_hours_overshoots_a_date_when_clocks_go_forward():
    dates = pd.DataFrame(
        {"id": 1, "at": pd.date_range("2024-03-08", periods=5, tz="America/Chicago")}
    )
    with pytest.warns(mrt.DesignWarning, match="wrong window"):
        summary(dates, dates, "1D", how="count")
    assert summary(dates, dates, dates["at"] + pd.DateOffset(days=1), how="count") == [1] * 5


def test_milliseconds_taken_for_seconds():
    data = RAW["data"].assign(at=lambda d: d["at"].to_numpy("M8[ms]").view("M8[s]"))
    with pytest.warns(mrt.DesignWarning, match='impossible years.*unit="ms" for 13'):
        summary(data, data)
    with pytest.warns(mrt.DesignWarning, match="over a month from every decision point"):
        summary(RAW["data"], data)


def previous_step(data, time, **options):
    lagged = mrt.lag(data, "step", groups="id", time=time, **options)
    return lagged.equals((data.step - 1).where(data.step > 0))


def with_slots(*slots):
    return (
        RAW["data"]
        .assign(slot=lambda d: np.array(slots)[d.step % 3])
        .sample(frac=1, random_state=0)
    )


@pytest.mark.parametrize("slots", ["21:00 01:00 05:00", "1800 2130 0030", "10pm 2am 6am"])
def test_night_slots_end_their_day(slots):
    with pytest.warns(mrt.DesignWarning, match="taken to end their day"):
        assert previous_step(with_slots(*slots.split()), ["day", "slot"])


def test_a_twelve_hour_clock_needs_its_pm():
    with pytest.warns(mrt.DesignWarning, match="12-hour clock"):
        previous_step(with_slots("9:00", "1:00", "6:00"), ["day", "slot"], across_gaps=True)
    assert previous_step(with_slots("9:00", "1:00 pm", "6:00 pm"), ["day", "slot"])


def test_a_night_is_not_a_missing_decision_point():
    with pytest.warns(mrt.DesignWarning, match="same gap recurs.*09:00:00 for participant 1"):
        previous_step(RAW["data"], "due")
    assert previous_step(RAW["data"], "due", across_gaps=True)
    assert previous_step(RAW["data"], ["day", "slot"])


def test_a_weekend_is_a_real_gap():
    data = pd.DataFrame({"id": 1, "day": pd.bdate_range("2024-05-06", periods=60), "y": 0})
    days, weekday = {"groups": "id", "time": "day"}, np.arange(60) % 5
    np.testing.assert_array_equal(mrt.lag(data, "y", **days).isna(), weekday == 0)
    blank = mrt.window_outcome(data, "y", delta=2, **days).isna()
    np.testing.assert_array_equal(blank[:-1], weekday[:-1] == 4)
    with pytest.warns(mrt.DesignWarning, match="11 filled across a gap"):
        mrt.lag(data, "y", fill=0, **days)


DOUBTS = {
    "time-text": (lambda d: d.assign(at=d["at"].astype(str) + " EST"), {"time": "at"}),
    "spelling": (
        lambda d: d.assign(id=d.id.astype(str).str.zfill(3).where(d.day < 8, d.id.astype(str))),
        {},
    ),
    "time-unit": (
        lambda d: d.assign(at=d["at"].to_numpy("M8[s]").view("M8[ms]")),
        {"time": "at", "delta": "10s"},
    ),
    "bare-dates": (
        lambda d: d.assign(at=pd.Timestamp("2024-05-01") + seconds(86400 * d.step)),
        {"time": "at", "delta": "12h"},
    ),
    "night-slots": (lambda d: with_slots("21:00", "01:00", "05:00"), {"time": ["day", "slot"]}),
    "incomplete-days": (
        lambda d: d.assign(walked=d.walked.mask(d.step % 3 == 2)),
        {"time": ["day", "step"], "delta": 2, "missing": "drop"},
    ),
    "twelve-hour": (lambda d: with_slots("9:00", "1:00", "6:00"), {"time": ["day", "slot"]}),
}


@pytest.mark.parametrize("on_dask", [False, True])
@pytest.mark.parametrize("code", DOUBTS)
def test_a_model_keeps_the_doubt(code, on_dask):
    change, options = DOUBTS[code]
    data = change(RAW["data"])
    with pytest.warns(mrt.DesignWarning) as caught:
        if on_dask:
            parts = pytest.importorskip("dask.dataframe").from_pandas(data, 2, sort=False)
            result = mrt.distributed.fit(mrt.EMEE, "walked ~ 1", parts, **TRIAL, **options)
        else:
            result = mrt.EMEE.from_formula("walked ~ 1", data, **TRIAL, **options).fit()
    assert [doubt.code for doubt in result.doubts] == [code] and len(caught) == 1
    assert not result.accept(code).doubts


def test_a_code_in_an_outcome_is_unseen():
    data = RAW["data"].assign(steps=lambda d: (100 * d.walked).mask(d.step % 5 == 0, -999))
    assert not mrt.WCLS.from_formula("steps ~ 1", data, **TRIAL).fit().doubts


def test_dates_marked_as_utc_are_doubted_only_among_times_with_seconds():
    days = pd.Series(pd.date_range("2024-01-08", periods=8, tz="UTC"))
    event = ["2024-01-08 00:10:07Z"]
    assert summary(list(days), event) == [1] + [0] * 7
    in_london, partly = days.dt.tz_convert("Europe/London"), days + seconds([0] * 4 + [32_407] * 4)
    for decisions in in_london, partly:
        with pytest.warns(mrt.DesignWarning, match="dates with no time of day"):
            summary(list(decisions), event)
