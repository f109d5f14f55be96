"""Sound variations. Each must give the true answer, in silence."""

import numpy as np
import pandas as pd

from tests.mistakes.timeline import HOUR, START, seconds
from tests.mistakes.variations import (
    BOTH,
    DATA,
    EITHER,
    LOG,
    first_week,
    register,
    relabelled,
    unix,
    written,
)

SOUND = []
sound = register(SOUND)
EVERYONE = {"who": ("everyone",)}
ANOTHER = {"new_truth": True}  # trial, whose answer is worked out afresh
DAY = 24 * HOUR


def _add(name, change, *where, **options):
    change.__name__ = name
    sound(*where, **options)(change)


for name, layout in {
    "iso": "%Y-%m-%dT%H:%M:%S.%f",
    "slashes": "%Y/%m/%d %H:%M:%S",
    "dashed_clock": "%Y-%m-%d %H-%M-%S",
    "dotted": "%Y.%m.%d %H.%M.%S",
    "am_and_pm": "%Y-%m-%d %I:%M:%S %p",
    "named_month": "%d %b %Y %H:%M:%S",
    "american": "%B %d, %Y %I:%M:%S %p",
    "weekday": "%a, %d %b %Y %H:%M:%S",
    "sas": "%d%b%Y:%H:%M:%S",
    "compact_clock": "%Y-%m-%dT%H%M%S",
}.items():
    _add(f"times_{name}", lambda rows, layout=layout: written(rows, layout), "any", EITHER)

for name, slots in {
    "am_and_pm": ("9:00 AM", "3:00 PM", "9:00 PM"),
    "with_seconds": ("09:00:00", "15:00:00", "21:00:00"),
    "french": ("9h00", "15h00", "21h00"),
    "whole_hours": (9, 15, 21),
}.items():
    _add(f"slots_{name}", lambda rows, x=slots: relabelled(rows, *x), "lag, next row, window", DATA)

for name, slots in {
    "numbered": (1, 2, 3),
    "numbered_from_zero": (0, 1, 2),
    "without_a_colon": ("0900", "1500", "2100"),
    "in_minutes": (540, 900, 1260),
    "in_the_morning": ("07:00", "09:30", "12:00"),
    "for_early_risers": ("04:30", "08:00", "21:00"),
    "round_the_clock": ("00:00", "08:00", "16:00"),
    "that_run_past_24": ("18:00", "21:30", "24:30"),
}.items():
    _add(
        f"slots_{name}",
        lambda rows, x=slots: relabelled(rows, *x),
        "lag, next row, window",
        DATA,
        **EVERYONE,
    )

for text in ["60 mins", "1 hour", "PT1H", "PT0.5H30M", "01:00:00", "0.5h 30min", "3600s"]:
    _add(f"window_{text}", lambda rows: rows, "any", DATA, keywords={"window": text}, **EVERYONE)


@sound("any, 7 hours", BOTH, **EVERYONE)
def in_utc(rows):
    return rows.assign(at=rows["at"].dt.tz_localize("America/Chicago").dt.tz_convert("UTC"))


@sound("any", BOTH, **EVERYONE)
def each_in_their_own_zone(rows):
    offsets = np.array(["+05:45", "-08:00", "+13:00"])[rows.id % 3]
    return rows.assign(at=rows["at"].astype(str) + offsets)


@sound("any, 7 hours", BOTH, **EVERYONE)
def counted_from_the_start_of_the_study(rows):
    return rows.assign(at=pd.to_datetime(unix(rows, "s") - int(START.timestamp()), unit="s"))


@sound("any, 7 hours", BOTH)
def enrolled_a_year_later(rows):
    return rows.assign(at=rows["at"] + 365 * DAY)


@sound("any", BOTH)
def dates_shifted_for_privacy(rows):
    return rows.assign(at=rows["at"] + 40_000 * DAY)


@sound("any, 7 hours", BOTH)
def night_workers(rows):
    return rows.assign(at=rows["at"] + 12 * HOUR)


@sound("any, sum, 7 hours", DATA, **ANOTHER)
def decisions_on_the_hour(rows):
    return rows.assign(at=rows.due)


@sound("any", BOTH, **ANOTHER)
def a_slot_at_midnight(rows):
    rows = rows.assign(at=rows["at"] + 3 * HOUR)
    return rows.assign(at=rows["at"].dt.floor("h")) if "due" in rows else rows


@sound("any", BOTH, **ANOTHER)
def mornings_only(rows):
    return rows[rows["at"].dt.hour < 12]


@sound("any", DATA, **ANOTHER)
def prompts_in_the_morning_only(rows):
    return rows[rows["at"].dt.hour < 12]


@sound("any", LOG, **ANOTHER)
def events_in_the_morning_only(rows):
    return rows[rows["at"].dt.hour < 12]


@sound("any, count, sum", BOTH, **ANOTHER)
def both_tables_to_the_minute(rows):
    return rows.assign(at=rows["at"].dt.floor("min"))


@sound("count, sum", BOTH, **ANOTHER)
def both_tables_to_the_hour(rows):
    return rows.assign(at=rows["at"].dt.floor("h"))


@sound("any, sum", EITHER, **ANOTHER)
def to_the_millisecond(rows):
    return rows.assign(at=rows["at"] + pd.to_timedelta(np.arange(len(rows)) * 37 % 1000, "ms"))


@sound("any, sum", LOG, who=("half", "one"), **ANOTHER)
def never_opened_the_app(rows):
    return rows[:0]


@sound("any, sum", LOG, who=("half", "one"), **ANOTHER)
def lost_interest(rows):
    return rows[rows["at"] < START + 3 * DAY]


@sound("any", LOG, who=("half", "one"), **ANOTHER)
def opened_it_once_long_before(rows):
    return rows.groupby("id").head(1).assign(at=lambda x: x["at"] - 90 * DAY)


@sound("any, sum", LOG, **ANOTHER)
def few_events(rows):
    return rows.iloc[::7]


@sound("any, sum", LOG)
def a_log_that_outlasts_the_trial(rows):
    return pd.concat([rows.assign(at=rows["at"] + days * DAY) for days in (-200, 0, 200)])


@sound("count, sum", LOG, **ANOTHER)
def two_kinds_of_event_at_each_moment(rows):
    return pd.concat([rows.assign(kind="open"), rows.assign(kind="view", steps=rows.steps + 1)])


@sound("count", LOG, **ANOTHER)
def a_double_tap_now_and_then(rows):
    return pd.concat([rows, rows.iloc[::9]])


@sound("count, sum", BOTH, **ANOTHER)
def bursts_within_a_minute(rows):
    if "steps" in rows:
        taps = np.random.default_rng(0).geometric(0.4, len(rows))
        rows = rows.loc[rows.index.repeat(taps)].assign(steps=1)
    return rows.assign(at=rows["at"].dt.floor("min"))


@sound("sum", LOG, **ANOTHER)
def the_same_value_every_time(rows):
    return rows.assign(steps=100)


@sound("any", LOG, **ANOTHER)
def some_events_on_the_hour(rows):
    return pd.concat([rows, rows.iloc[::5].assign(at=lambda x: x["at"].dt.floor("h"))])


@sound("any, sum", LOG, **ANOTHER)
def a_nightly_sync_among_few_events(rows):
    syncs = rows.assign(at=rows["at"].dt.normalize() + 3 * HOUR).drop_duplicates(["id", "at"])
    last = syncs.groupby("id").tail(1).assign(at=lambda x: x["at"] + DAY)
    return pd.concat([syncs, rows.iloc[::8], last])


@sound("any", LOG, who=("half", "one"), **ANOTHER)
def one_visit_with_many_rows(rows):
    return rows.groupby("id").head(9).assign(at=START + seconds([45_007])[0])


@sound("any, sum", BOTH, **ANOTHER)
def hourly_totals_of_mornings_only(rows):
    rows = rows.assign(at=rows["at"].dt.floor("h"))
    return rows if "due" in rows else rows[rows["at"].dt.hour == 9]


@sound("any, lag, window", DATA, **ANOTHER)
def no_prompts_at_weekends(rows):
    return rows[rows.due.dt.day_of_week < 5]


@sound("any, lag, window", DATA, **ANOTHER)
def the_server_down_for_a_day(rows):
    return rows[rows.day != 9]


@sound("sum", LOG, **ANOTHER)
def more_steps_week_by_week(rows):
    return rows.assign(steps=rows.steps + 50 * rows["at"].dt.day)


@sound("any, count, sum", LOG)
def a_log_with_notes(rows):
    return rows.assign(note="synced")


@sound("any, count, sum", BOTH)
def enrolled_over_months(rows):
    return rows.assign(at=rows["at"] + rows.id * 9 * DAY)


@sound("any", LOG, keywords={"until": "2024-06-01"}, **EVERYONE)
def one_end_for_everyone(rows):
    return rows


@sound("any, lag, window", BOTH)
def shuffled(rows):
    return rows.sample(frac=1, random_state=0)


@sound("any", BOTH, **EVERYONE)
def ids_padded_alike(rows):
    return rows.assign(id=rows.id.map("{:03}".format))


@sound("any, lag", BOTH, **EVERYONE)
def ids_that_differ_by_a_final_zero(rows):
    return rows.assign(id="P" + rows.id.astype(str) + "0")


@sound("any, lag", BOTH, **EVERYONE)
def ids_with_a_site(rows):
    return rows.assign(id=np.where(rows.id > 8, "B-", "A-") + (rows.id % 8).astype(str))


@sound("any, lag, window", DATA, **ANOTHER)
def rows_missing_here_and_there(rows):
    return rows[np.random.default_rng(0).random(len(rows)) > 0.15]


@sound("any, lag, window", DATA, **ANOTHER)
def a_phone_off_for_three_days(rows):
    return rows[~rows.day.between(5, 7)]


@sound("any, lag, window, 7 hours", DATA, **ANOTHER)
def dropped_out(rows):
    return rows[first_week(rows)]


@sound("any, lag, window", DATA, **ANOTHER)
def began_one_evening(rows):
    return rows[rows.step > 1]


@sound("lag, window", DATA, who=("one",), **ANOTHER)
def hardly_ever_had_a_signal(rows):
    return rows[np.random.default_rng(0).random(len(rows)) < 0.4]


@sound("lag, window", DATA)
def days_counted_from_zero(rows):
    return rows.assign(day=rows.day - 1)


@sound("lag, window", DATA, **EVERYONE)
def days_as_dates(rows):
    return rows.assign(day=(rows.due - 7 * DAY).dt.date)


@sound("lag, window", DATA, keywords={"time": "step"})
def decision_points_numbered(rows):
    return rows.assign(step=rows.step + 7)


@sound("lag, window", DATA, keywords={"time": "due"}, **EVERYONE)
def every_eight_hours(rows):
    return rows.assign(due=START + seconds(8 * 3600 * rows.step))


@sound("lag, window", DATA, keywords={"time": ["at", "slot"]}, **EVERYONE)
def utc_timestamps_with_slots(rows):
    return in_utc(rows)


@sound(
    "any, window, 7 hours",
    DATA,
    keywords=lambda data, chosen: {"exclude": {"Paused": data.paused == 1}},
    **EVERYONE,
)
def pauses_named_as_well_as_unavailable(rows):
    return rows


@sound(
    "any, window, 7 hours",
    DATA,
    who=("half", "one"),
    keywords=lambda data, chosen: {"exclude": {"Staff": chosen}},
    **ANOTHER,
)
def staff_excluded(rows):
    return rows.assign(left_out=True)


@sound(
    "window, 7 hours",
    DATA,
    keywords=lambda data, chosen: {"subset": ~chosen | (data.day > 3)},
    **ANOTHER,
)
def a_run_in_left_out(rows):
    return rows.assign(left_out=rows.day <= 3)


@sound("next row", DATA)
def slots_of_their_own(rows):
    return relabelled(rows, "06:30", "12:00", "23:45")


@sound("lag, next row, window", DATA, **EVERYONE)
def a_night_slot_on_its_calendar_day(rows):
    return relabelled(rows, "18:00", "21:30", "00:30").assign(day=rows.day + (rows.step % 3 == 2))


def _on_a_grid(rows, step):
    """A wearable's log, with a row for every step of the grid and zeros at night."""
    times = pd.date_range(START, START + 14 * DAY, freq=step)
    grid = pd.MultiIndex.from_product([rows.id.unique(), times], names=["id", "at"]).to_frame(False)
    steps = np.random.default_rng(0).poisson(40, len(grid))
    return grid.assign(steps=steps * (grid["at"].dt.hour > 6))


@sound("sum", BOTH, who=("one",), **ANOTHER)
def a_wearable_that_logs_every_five_minutes(rows):
    if "due" in rows:
        return rows.assign(at=rows["at"].dt.floor("5min"))
    return _on_a_grid(rows, "5min")


@sound("sum", LOG, who=("one",), **ANOTHER)
def a_sensor_on_a_grid_of_its_own(rows):
    return _on_a_grid(rows, "10min").assign(at=lambda x: x["at"] + seconds([137])[0])


@sound("sum", BOTH, who=("one",), **ANOTHER)
def a_wearable_whose_clock_went_back(rows):
    rows = a_wearable_that_logs_every_five_minutes(rows)
    return rows if "due" in rows else pd.concat([rows, rows[rows["at"].dt.hour == 1].head(12)])


@sound("any, sum", LOG, **ANOTHER)
def drifted_away_one_by_one(rows):
    return rows[rows["at"] < START + 0.6 * rows.id * DAY]


@sound("any", LOG, who=("one",), **ANOTHER)
def used_the_app_only_at_a_follow_up(rows):
    return rows.assign(at=rows["at"] + 90 * DAY)


@sound("any, sum", BOTH, **ANOTHER)
def enrolled_over_months_and_lost_interest(rows):
    return enrolled_over_months(rows if "due" in rows else lost_interest(rows))


@sound("any, sum", BOTH, **ANOTHER)
def two_waves_a_season_apart(rows):
    return rows.assign(at=rows["at"] + (rows.id > 8) * 100 * DAY)


@sound("any, sum", BOTH, **ANOTHER)
def weekdays_only(rows):
    return rows[rows["at"].dt.day_of_week < 5]


@sound("any, sum", LOG, **ANOTHER)
def an_app_that_is_used_only_at_work(rows):
    return weekdays_only(rows)


@sound("any", BOTH, **EVERYONE, **ANOTHER)
def one_prompt_a_day_at_midnight_in_utc(rows):
    if "due" in rows:
        rows = rows[rows.slot == "09:00"].assign(at=lambda x: x.due)
    return rows.assign(at=rows["at"].dt.tz_localize("Asia/Tokyo").dt.tz_convert("UTC"))


@sound("any", BOTH, **EVERYONE)
def an_offset_and_a_zones_name(rows):
    return written(rows, "%Y-%m-%d %H:%M:%S -0400 EDT")
