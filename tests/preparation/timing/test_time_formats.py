"""Text is read as written, or refused."""

import pandas as pd
import pytest

from mrtbinary.preparation.timing.time_formats import (
    parse_duration,
    parse_time_of_day,
    parse_timestamp,
)

MINUTES = {
    30: "30min|30 mins|30 Minutes|30m|30T|30 min.|.5h|0.5 hr|1800s|1 800 s|00:30:00|PT30M|PT0.5H",
    90: "1h30min|1 h 30 m|1h+30min|1.5H|+90min|PT1H30M|P1H30M|P0DT1H30M0S|0 days 01:30:00",
    -90: "-90min|-1h30min|-01:30:00|-PT1.5H|-1 days +22:30:00|-1 day, 22:30:00",
    1440: "1d|1D|1 day|P1D|P1DT|24 hours|86400000ms",
    20160: "2W|2 weeks|P2W",
}
NO_DURATIONS = "0-30min|30-min|1h-30min|1 30min|1,5h|1.5.5h|1h30|1:30|30|1M|P1M|P1Y|1 month|P|PT|h|"
TIMES = {
    "2024-03-04 16:06:36": "2024/03/04 16:06:36|2024.3.4 16.06.36|2024-03-04_16-06-36"
    "|4 Mar 2024 16:06:36|04MAR2024:16:06:36|March 4, 2024 at 4:06:36 p.m.|2024-03-04T160636"
    "|Mon, 04 Mar 2024 16:06:36|2024-03-04, 16:6:36|2024-03-04 16h06m36s",
    "2024-03-04 16:00:00": "2024-03-04T16|2024-03-04 4pm|2024-03-04 16 h 00|2024-03-04 - 1600",
    "2024-03-04 00:06:00": "2024-03-04 12:06 AM|2024-03-04 0:06",
    "2024-03-04 16:06:36.500000": "2024-03-04 16:06:36,5|2024-03-04 16:06:36.500000999",
    "2024-03-04 16:06:00+00:00": "2024-03-04t16:06z|2024-03-04 16:06 UTC|2024-03-04 16:06 GMT",
    "2024-03-04 16:00:00-05:00": "2024-03-04 16:00-05|2024-03-04 16:00 GMT-0500 (EST)"
    "|2024-03-04 16:00 UTC-5|2024-03-04T16-05:00|2024-03-04 16-00-00-05:00",
    "2024-03-01 00:00:00": "2024-03|2024-03-01 Friday|1-Mar-2024",
}
NO_TIMES = (
    "03/04/2024|4 Mar 24|2024-02-30|2024-03-04 09-10|2024-03-04 14:00-15:00|2024-03-04 09.45"
    "|2024-03-04 16:06 CST|2024-03-04 13:00 pm|2024-03-04 25:00|4 Mars 2024|20240304|16:06"
)


def each(table):
    return [(text, right) for right, texts in table.items() for text in texts.split("|")]


def test_durations():
    for text, minutes in each(MINUTES):
        assert parse_duration(text) == pd.Timedelta(minutes=minutes), text
    assert [text for text in NO_DURATIONS.split("|") if parse_duration(text) is not None] == []


@pytest.mark.parametrize("seconds", [-90_000.5, -1, 59, 86_400, 1e7])
def test_durations_as_python_and_pandas_print_them(seconds):
    duration = pd.Timedelta(seconds=seconds)
    assert (
        parse_duration(str(duration)) == parse_duration(str(duration.to_pytimedelta())) == duration
    )


def test_timestamps():
    for text, right in each(TIMES):
        assert str(parse_timestamp(text)) == right, text
    assert [text for text in NO_TIMES.split("|") if parse_timestamp(text)] == []


def test_times_of_day():
    for text, hours in each({21.5: "21:30|21:30:00|21h30|9:30 PM", 0: "12am", 25.5: "25:30"}):
        assert parse_time_of_day(text) == hours, text
    assert not any(map(parse_time_of_day, ["2130", "21.5", "13:00 pm", "noon", "9:00-10:00"]))
