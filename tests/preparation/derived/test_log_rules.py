"""Holes and resolution, over simulated trials; and the figure of a log's coverage."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from mrtbinary.errors import collected_warnings

START, KEYS = pd.Timestamp("2024-04-01 09:00"), {"groups": "id", "time": "at"}


def simulate(seed, chance=lambda d: 0.2, people=40, entry=0):
    """Three decision points a day for eight weeks, and an event after each with some chance."""
    rng = np.random.default_rng(seed)
    who, step = np.divmod(np.arange(people * 168), 168)
    data = pd.DataFrame({"id": who, "day": step // 3, "date": step // 3 + who * entry // people})
    data["luck"] = rng.random(people)[who]
    seconds = 86400 * data.date + 18000 * (step % 3) + rng.integers(1800, size=len(who))
    data["at"] = START + pd.to_timedelta(seconds, "s")
    log = data.assign(at=data["at"] + pd.to_timedelta(rng.integers(3600, size=len(who)), "s"))
    return data, log[rng.random(len(who)) < chance(data)]


def warnings_of(data, log, window="1h", **options):
    with collected_warnings() as found:
        mrt.from_log(data, log, window=window, **KEYS, **options)
    return found


SOUND = {
    "rare events": {"chance": lambda d: 0.003},
    "use halves every three days": {"chance": lambda d: 0.3 * 0.5 ** (d.day / 3)},
    "all quit within three weeks": {"chance": lambda d: 0.2 * (d.day < 21 * d.luck)},
    "half never log": {"chance": lambda d: 0.2 * (d.luck < 0.5)},
    "a first visit, then rare events": {"chance": lambda d: np.where(d.day, 0.003, 1)},
    "drift, then a last visit": {"chance": lambda d: np.where(d.day < 55, 0.6**d.day, 1)},
    "never at weekends": {"chance": lambda d: 0.2 * (d.date % 7 < 5)},
    "hardly ever at weekends": {"chance": lambda d: np.where(d.date % 7 < 5, 0.5, 0.005)},
    "staggered entry": {"entry": 400},
    "staggered entry and drift": {"entry": 200, "chance": lambda d: 0.2 * 0.5 ** (d.day / 7)},
}


@pytest.mark.parametrize("name", SOUND)
def test_sound_logs_have_no_hole(name):
    assert [x for seed in range(5) for x in warnings_of(*simulate(seed, **SOUND[name]))] == []


@pytest.mark.parametrize("entry", [0, 30])
@pytest.mark.parametrize(
    ("first", "last", "how"), [(28, 34, "misses"), (35, 35, "misses"), (35, 99, "ends before")]
)
def test_a_hole_is_counted_and_dated(first, last, how, entry):
    data, log = simulate(0, entry=entry, chance=lambda d: 0.5 * ~d.date.between(first, last))
    lost = data["at"][data.date.between(first, last)]
    (message,) = warnings_of(data, log)
    assert message.startswith(f"The log {how} {len(lost):,} windows")
    assert f"from {lost.min():%Y-%m-%d} to {lost.max():%Y-%m-%d}." in message
    assert warnings_of(data.drop(lost.index), log) == []


def test_waves_of_recruits_who_drift_away_leave_no_hole():
    for seed in range(12):
        tables = simulate(seed, lambda d: 0.7 * 0.7**d.day, people=60)
        waves = (x.assign(at=x["at"] + x.id // 20 * pd.Timedelta("120D")) for x in tables)
        assert warnings_of(*waves) == []


@pytest.mark.parametrize("zone", ["America/Los_Angeles", "Australia/Sydney"])
def test_a_hole_has_the_dates_of_the_decision_points_zone(zone):
    data, log = simulate(0, lambda d: 0.5 * (d.date != 35))
    data, log = (x.assign(at=x["at"].dt.tz_localize(zone)) for x in (data, log))
    (message,) = warnings_of(data, log.assign(at=log["at"].dt.tz_convert("UTC")))
    assert "misses 120 windows" in message and "from 2024-05-06 to 2024-05-06." in message


@pytest.mark.parametrize(
    ("zone", "start", "silent"),
    [
        ("America/Los_Angeles", "2024-03-01", ["2024-03-20"]),
        ("America/Los_Angeles", "2024-10-20", ["2024-11-03", "2024-11-04"]),
        ("Australia/Sydney", "2024-03-25", ["2024-04-15", "2024-04-16"]),
        ("America/Santiago", "2024-08-25", ["2024-09-07"]),  # the next midnight never comes
        ("America/Havana", "2024-10-20", ["2024-11-02"]),  # and here it comes twice
    ],
)
def test_a_hole_in_a_log_kept_day_and_night_is_dated_across_a_change_of_clocks(zone, start, silent):
    data, log = (
        pd.DataFrame({"at": times}).merge(pd.DataFrame({"id": range(20)}), how="cross")
        for times in (
            pd.date_range(f"{start} 09:30", periods=28).tz_localize(zone),
            pd.date_range(f"{start} 00:30", periods=28 * 24, freq="60min", tz=zone),
        )
    )
    (message,) = warnings_of(data, log[~log["at"].dt.strftime("%Y-%m-%d").isin(silent)])
    assert message.startswith(f"The log misses {20 * len(silent)} windows")
    assert f"from {silent[0]} to {silent[-1]}." in message


def test_a_last_weekend_that_spills_into_monday_in_utc_is_no_hole():
    tables = simulate(0, lambda d: 0.5 * (d.date % 7 < 5))
    local = (x.assign(at=x["at"].dt.tz_localize("America/Los_Angeles")) for x in tables)
    assert warnings_of(*(x.assign(at=x["at"].dt.tz_convert("UTC")) for x in local)) == []


def test_a_stray_event_inside_a_hole_does_not_hide_it_and_until_mends_it():
    data, log = simulate(0)
    cut = pd.concat([log[log.day < 30], log[log.day == 40].head(1)])
    assert "silent from 2024-05-01" in warnings_of(data, cut)[0]
    assert warnings_of(data, cut, until="2024-05-01") == []


@pytest.mark.parametrize("zone", [None, "Asia/Kolkata"])
@pytest.mark.parametrize(
    ("size", "words"),
    [("10s", "10 s"), ("45min", "45 minutes"), ("1h", "1 hour"), ("2h", "2 hours")],
)
def test_any_resolution_is_named_and_whole_bins_are_quiet(size, words, zone):
    data, log = simulate(0, lambda d: 0.5, people=8)
    data, log = (x.assign(at=x["at"].dt.tz_localize(zone)) for x in (data, log))
    log["at"] = log["at"].dt.floor(size)
    (message,) = warnings_of(data, log)
    assert f"binned to {words} for" in message
    assert warnings_of(data.assign(at=data["at"].dt.floor(size)), log, 3 * pd.Timedelta(size)) == []


@pytest.mark.parametrize("days", [7, 28, 32])
def test_a_complete_log_by_the_minute_has_bins_of_a_minute(days):
    log = pd.DataFrame(
        {"id": 1, "at": pd.date_range("2024-03-04", periods=days * 1440, freq="min")}
    )
    data = log[547::1440]
    assert warnings_of(data, log, "30min") == []
    late = data.assign(at=data["at"] + pd.Timedelta("20s"))
    assert "binned to 1 minute" in warnings_of(late, log, "30min")[0]


def test_a_few_exact_times_are_not_called_rounded():
    data, log = simulate(0, people=3)
    assert [x for n in range(1, 40) for x in warnings_of(data[:9], log[log.id == 0][:n])] == []


@pytest.mark.parametrize("events", [0, 5, 500])
def test_counts_are_the_same_for_sparse_and_dense_logs_in_any_order(events):
    rng = np.random.default_rng(events)
    data, log = (
        pd.DataFrame({"id": rng.integers(2, size=n), "at": rng.integers(20, size=n)})
        for n in (60, events)
    )
    data["end"] = data["at"] + rng.integers(1, 9, size=60)
    data["expected"] = [
        ((log.id == x.id) & log["at"].between(x.at, x.end - 1)).sum() for x in data.itertuples()
    ]
    for table, name in (data, "at"), (data, "end"), (log, "at"):
        table[name] = START + pd.to_timedelta(table[name], "s")
    for tables in (data, log), [x.sort_values(["id", "at"]) for x in (data, log)]:
        with collected_warnings():
            found = mrt.from_log(*tables, window="end", how="count", **KEYS)
        assert found.tolist() == tables[0].expected.tolist()


def drawn(data, log, **options):
    figure = mrt.plots.log_coverage(data, log, **KEYS | options)
    figure.canvas.draw()
    plt.close("all")
    return figure.axes[0], figure.axes[0].images[0].get_array().filled(np.nan)


def test_coverage_counts_events_on_local_days_and_marks_silence():
    data = pd.DataFrame({"id": ["$a", "$a", "b"], "site": 1})
    days = pd.to_datetime(["2024-05-01 21:00", "2024-05-03 21:00", "2024-05-02 21:00"])
    data["at"] = days.tz_localize("America/Chicago")
    times = ["2024-05-02 02:10Z", "2024-05-02 04:00Z", "2024-05-03 14:00Z", "2037-01-01 00:00Z"]
    log = {"id": ["$a", "$a", "b", "b"], "site": 1, "when": times}
    options = {"groups": ["site", "id"], "log_time": "when", "rename": {"id": "Person"}}
    ax, cells = drawn(data, log, **options)
    np.testing.assert_array_equal(cells, [[2, np.nan, 0], [np.nan, 0, 1]])
    assert ax.get_xlabel() == "Date (America/Chicago)\nEvents before or after these days: 1"
    assert (ax.get_ylabel(), ax.get_xticklabels()[0].get_text()) == ("site, Person", "2024-05-01")
    silent, one, none = ax.images[0].to_rgba(np.ma.masked_invalid([0, 1, np.nan]))[:, :3].mean(1)
    assert silent < 0.3 and 0.8 < one < none


def test_coverage_gives_each_of_a_thousand_participants_a_row_of_pixels():
    data, log = simulate(0, people=1000)
    ax, cells = drawn(data, log)
    assert cells.shape == (1000, 56) and cells.sum() == len(log)
    assert ax.bbox.height >= 1000 and len(ax.get_yticks()) <= 30


def test_coverage_of_durations_of_an_empty_log_and_on_given_axes():
    data, log = (x.assign(at=x["at"] - START.normalize()) for x in simulate(0, people=2))
    given = plt.subplots(2)[1][0]
    ax, cells = drawn(data, log[:0], ax=given)
    assert ax is given and ax.get_xlabel() == "Day" and not cells.any()


def test_coverage_refuses_what_it_cannot_draw():
    data, log = simulate(0, people=2)
    with pytest.raises(mrt.DataError, match="no decision point to draw"):
        drawn(data[:0], log)
    with pytest.raises(mrt.DataError, match="too many to draw"):
        drawn(data.assign(at=data["at"].mask(data.day == 0, pd.Timestamp(0))), log)
