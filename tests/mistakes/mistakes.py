"""Mistakes. Each must give the true answer, or a message that matches its cause."""

import numpy as np
import pandas as pd

from tests.mistakes.timeline import HOUR, START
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

MISTAKES, UNSEEN = [], []
mistake, unseen = register(MISTAKES), register(UNSEEN)
EVERYONE = ("everyone",)
UNIT = "unit=|cannot be read as a time"
SPELLING = "differ only by|differ in (type|case)|spel|leading zero"
UNREADABLE = "cannot be read as a time|dayfirst"
ORDER = "12-hour|after midnight|same gap recurs|every other day|window has a gap|no known order"


@mistake("any, 7 hours", EITHER, UNIT)
def seconds_taken_for_milliseconds(rows):
    return rows.assign(at=pd.to_datetime(unix(rows, "s"), unit="ms"))


@mistake("any", EITHER, UNIT)
def milliseconds_with_no_unit(rows):
    return rows.assign(at=pd.to_datetime(unix(rows, "ms")))


@mistake("any", EITHER, UNIT)
def a_wrong_unit_until_the_app_was_updated(rows):
    wrong = seconds_taken_for_milliseconds(rows)["at"]
    return rows.assign(at=rows["at"].mask(first_week(rows), wrong))


@mistake("any", EITHER, UNIT)
def unix_numbers(rows):
    return rows.assign(at=unix(rows, "s"))


@mistake("any", EITHER, UNIT)
def spreadsheet_serial_numbers(rows):
    return rows.assign(at=25569 + unix(rows, "s") / 86400)


@mistake("any", EITHER, UNIT)
def zero_for_an_unknown_time(rows):
    return rows.assign(at=rows["at"].mask(np.arange(len(rows)) % 50 == 7, pd.Timestamp(0)))


@mistake("any", EITHER, UNIT)
def clock_times_parsed_without_their_date(rows):
    return rows.assign(at=pd.Timestamp("1900-01-01") + (rows["at"] - rows["at"].dt.normalize()))


@mistake("any", (DATA, LOG), "over a month")
def the_wrong_year(rows):
    return rows.assign(at=rows["at"] - pd.DateOffset(years=1))


@mistake("any", EITHER, UNREADABLE)
def day_first(rows):
    return written(rows, "%d/%m/%Y %H:%M:%S")


@mistake("any", EITHER, UNREADABLE)
def day_first_with_a_dashed_clock(rows):
    return written(rows, "%d.%m.%Y %H-%M-%S")


@mistake("any", EITHER, UNREADABLE)
def clock_times_alone(rows):
    return written(rows, "%H:%M:%S")


@mistake("any, 7 hours", EITHER, "no time of day")
def dates_alone(rows):
    return written(rows, "%Y-%m-%d")


@mistake("any", EITHER, "no time of day")
def dates_alone_until_the_app_was_updated(rows):
    return rows.assign(at=rows["at"].mask(first_week(rows), rows["at"].dt.normalize()))


@mistake("any, sum", LOG, "one time of day")
def dates_converted_to_another_zone(rows):
    return rows.assign(at=rows["at"].dt.normalize() + 5 * HOUR)


@mistake("any, sum", LOG, "one time of day")
def dates_put_at_the_end_of_their_day(rows):
    return written(rows, "%Y-%m-%d 23:59:59")


@mistake("any", LOG, "one time of day")
def the_time_of_the_nightly_upload(rows):
    return written(rows, "%Y-%m-%d 02:31:07")


@mistake("any", (DATA, LOG), "read in two ways")
def a_dot_before_the_seconds(rows):
    return written(rows, "%Y-%m-%d %H:%M.%S")


@mistake("any", (DATA, LOG), "read in two ways")
def another_zone_by_its_name(rows):
    return written(rows.assign(at=rows["at"] + HOUR), "%Y-%m-%d %H:%M:%S EDT")


@mistake("any, sum", LOG, "1 minute")
def a_log_to_the_minute(rows):
    return written(rows, "%Y-%m-%d %H:%M")


@mistake("any", LOG, "1 minute")
def a_log_to_the_minute_until_the_app_was_updated(rows):
    return rows.assign(at=rows["at"].mask(first_week(rows), rows["at"].dt.floor("min")))


@mistake("any", LOG, "15 minutes")
def a_log_to_the_nearest_quarter_hour(rows):
    return rows.assign(at=rows["at"].dt.round("15min"))


@mistake("sum", LOG, "1 hour")
def hourly_totals(rows):
    return rows.groupby(["id", rows["at"].dt.floor("h")]).steps.sum().reset_index()


@mistake("any", (DATA, LOG), "zone")
def a_zone_in_one_table(rows):
    return written(rows, "%Y-%m-%dT%H:%M:%SZ")


@mistake("any", LOG, "missing time")
def events_with_no_time(rows):
    return rows.assign(at=rows["at"].mask(np.arange(len(rows)) % 20 == 0))


@mistake("any", LOG, "log (ends|begins)", who=EVERYONE)
def a_log_exported_too_early(rows):
    return rows[rows["at"] < START + 10 * 24 * HOUR]


@mistake("any", LOG, "log (ends|begins)", who=EVERYONE)
def a_log_that_keeps_only_the_last_week(rows):
    return rows[~first_week(rows)]


@mistake("any", LOG, "silent from 2024-05-05 to 2024-05-08", who=EVERYONE)
def an_export_missing_from_the_middle(rows):
    return rows[~rows["at"].dt.day.between(5, 8)]


@mistake("any", LOG, "log ends before", who=EVERYONE)
def a_cut_that_a_stray_event_hides(rows):
    return pd.concat([rows[first_week(rows)], rows.head(1).assign(at=START + 99_999 * HOUR)])


@mistake("any", LOG, "every id from 11 to 16", who=EVERYONE)
def a_log_cut_at_a_row_limit(rows):
    return rows[rows.id < 11]


@mistake("any", LOG, "silent from", who=EVERYONE)
def day_and_month_swapped_where_they_can_be(rows):
    swapped = pd.to_datetime(rows["at"].astype(str), format="%Y-%d-%m %H:%M:%S", errors="coerce")
    return rows.assign(at=swapped.fillna(rows["at"]))


@mistake("any", LOG, "binned to 10000 s")
def milliseconds_that_a_spreadsheet_rounded(rows):
    return rows.assign(at=pd.to_datetime(unix(rows, "ms").round(-7), unit="ms"))


@mistake("any, count, sum", LOG, "identical rows")
def a_log_uploaded_twice(rows):
    return pd.concat([rows, rows])


@mistake("count, sum", LOG, "identical rows")
def exports_that_overlap_by_three_days(rows):
    return pd.concat([rows, rows[rows["at"].dt.day.between(6, 8)]])


@mistake("count, sum", LOG, "identical rows")
def uploaded_twice_with_a_row_number(rows):
    return pd.concat([rows, rows]).assign(row=10_000 + np.arange(2 * len(rows)))


@mistake("sum", LOG, "identical rows")
def some_uploads_retried(rows):
    return pd.concat([rows, rows.iloc[::4]])


@mistake("sum", LOG, "running total")
def running_totals(rows):
    return rows.assign(steps=rows.groupby("id").steps.cumsum())


@mistake("sum", LOG, "non-numeric")
def a_word_among_the_values(rows):
    return rows.assign(steps=rows.steps.astype(str).mask(rows.steps < 200, "few"))


@mistake("any, lag, window", DATA, "repeated decision point")
def decisions_uploaded_twice(rows):
    return pd.concat([rows, rows[first_week(rows)]])


def _respelt(rows, layout):
    return rows.assign(id=rows.id.astype(str).mask(first_week(rows), rows.id.map(layout.format)))


@mistake("any", EITHER, SPELLING)
def ids_with_zeros_in_one_export(rows):
    return _respelt(rows, "{:03}")


@mistake("lag, window", DATA, SPELLING)
def ids_with_zeros_in_one_export_of_slots(rows):
    return _respelt(rows, "{:03}")


@mistake("any", EITHER, SPELLING)
def ids_as_decimals_in_one_export(rows):
    return _respelt(rows, "{:.1f}")


@mistake("any", BOTH, SPELLING)
def ids_in_two_cases(rows):
    return rows.assign(id=np.where(first_week(rows), "p", "P") + rows.id.astype(str))


@mistake("any", (DATA, LOG), "not in the data|no id in the log|differ in type")
def ids_with_a_prefix_in_one_table(rows):
    return rows.assign(id="user-" + rows.id.astype(str))


@mistake("any", LOG, "not in the data")
def a_new_id_after_reinstalling(rows):
    return rows.assign(id=rows.id.where(first_week(rows), rows.id + 100))


@mistake("any", EITHER, "missing id")
def ids_on_the_first_row_only(rows):
    return rows.assign(id=rows.id.mask(rows.id.duplicated()).astype("Int64"))


@mistake("lag, next row, window", DATA, ORDER)
def slots_on_a_twelve_hour_clock(rows):
    return relabelled(rows, "9:00", "1:00", "6:00")


@mistake("lag, next row, window", DATA, ORDER)
def hours_on_a_twelve_hour_clock(rows):
    return relabelled(rows, 9, 1, 6)


@mistake("lag, next row, window", DATA, ORDER)
def slots_through_the_night(rows):
    return relabelled(rows, "21:00", "01:00", "05:00")


@mistake("lag, next row, window", DATA, ORDER)
def slots_past_midnight_without_a_colon(rows):
    return relabelled(rows, "1800", "2130", "0030")


@mistake("lag, next row, window", DATA, ORDER)
def slots_past_midnight_in_minutes(rows):
    return relabelled(rows, 1080, 1290, 30)


@mistake("lag, next row, window", DATA, ORDER)
def slots_by_name(rows):
    return relabelled(rows, "morning", "afternoon", "evening")


@mistake("lag, window", DATA, "One step was taken")
def slots_in_utc_when_the_clocks_changed(rows):
    return pd.concat(
        [rows[first_week(rows)], relabelled(rows[~first_week(rows)], "10:00", "16:00", "22:00")]
    )


@mistake("lag, window", DATA, "One step was taken")
def slots_at_the_minute_they_came(rows):
    return rows.assign(slot=rows["at"].dt.strftime("%H:%M"))


@mistake("lag, window", DATA, "Hardly a day has them all")
def a_slot_that_moves_at_weekends(rows):
    return rows.assign(slot=rows.slot.mask((rows.slot == "21:00") & (rows.day % 7 > 4), "22:00"))


@mistake("lag, window", DATA, "Hardly a day has them all", who=EVERYONE)
def a_running_number_as_the_slot(rows):
    return rows.assign(slot=rows.step)


@mistake("lag, next row, window", DATA, ORDER)
def an_hour_of_their_own(rows):
    return relabelled(rows, "08:00", "15:00", "21:00")


@mistake("lag, window", DATA, "same gap recurs", who=EVERYONE, keywords={"time": "due"})
def nights_between_timestamps(rows):
    return rows


@mistake("lag, window", DATA, "same gap recurs", keywords={"time": "step"})
def nights_between_numbers(rows):
    return rows.assign(step=10 * rows.day + rows.step % 3)


@mistake("lag, window", DATA, "uneven timestamp", who=EVERYONE, keywords={"time": "at"})
def the_moment_sent_as_the_schedule(rows):
    return rows


@mistake("lag, window", DATA, "look like dates")
def dates_as_numbers_across_a_month(rows):
    return rows.assign(day=(rows.due - 7 * 24 * HOUR).dt.strftime("%Y%m%d"))


@mistake("lag, window", DATA, "repeated decision point")
def days_that_start_again_each_week(rows):
    return rows.assign(day=(rows.day - 1) % 7 + 1)


@mistake("any", DATA, "duration is written", who=EVERYONE, keywords={"window": "0-60min"})
def a_window_as_a_range(rows):
    return rows


@mistake("any", DATA, "duration is written", who=EVERYONE, keywords={"window": "1:00"})
def a_window_that_could_be_hours_or_minutes(rows):
    return rows


@mistake("any", DATA, "must be a duration", who=EVERYONE, keywords={"window": 60})
def a_window_with_no_unit(rows):
    return rows


def _leaving_out(mask):
    return lambda data, chosen: {"exclude": {"Staff": mask(data, chosen)}}


SOME = {"who": ("half", "one"), "new_truth": True}
PER_PERSON = "per participant|participants' ids"


@mistake(
    "any, window",
    DATA,
    PER_PERSON,
    **SOME,
    keywords=_leaving_out(lambda d, chosen: chosen.groupby(d.id).first()),
)
def a_mask_with_a_value_per_participant(rows):
    return rows.assign(left_out=True)


@mistake(
    "any, window",
    DATA,
    PER_PERSON,
    **SOME,
    keywords=_leaving_out(lambda d, chosen: [*d.id[chosen].unique(), 99]),
)
def ids_in_place_of_a_mask(rows):
    return rows.assign(left_out=True)


def _pauses_excluded(data, chosen):
    return {"exclude": {"Paused": data.paused == 1}}


@mistake(
    "window, 7 hours",
    DATA,
    "contradicts the treatment",
    who=("everyone", "half"),
    keywords=_pauses_excluded,
)
def pauses_excluded_but_marked_available(rows):
    return rows.assign(free=1)


@mistake("window, 7 hours", DATA, "treated while unavailable", keywords=_pauses_excluded)
def coins_flipped_during_excluded_pauses(rows):
    return rows.assign(sent=rows.sent.where(rows.free == 1, rows.step % 2))


# What follows looks like sound data, and docs/checking.md lists it.


@unseen("any", LOG)
def timestamps_that_lost_am_and_pm(rows):
    return written(rows, "%Y-%m-%d %I:%M:%S")


@unseen("sum", LOG)
def running_totals_reset_after_a_few_events(rows):
    return rows.assign(steps=rows.groupby(["id", rows["at"].dt.day]).steps.cumsum())


@unseen("lag", DATA)
def the_day_of_the_month(rows):
    return rows.assign(day=(rows.due - 7 * 24 * HOUR).dt.day)


@unseen("window", DATA)
def unavailable_rows_removed(rows):
    return rows[rows.free == 1]


@unseen("any", LOG)
def a_log_in_another_unmarked_zone(rows):
    return rows.assign(at=rows["at"] + 5 * HOUR)


@unseen("any", LOG)
def a_phone_that_never_uploaded(rows):
    return rows[rows.id > 1]


@unseen("any", DATA)
def decisions_to_the_nearest_hour(rows):
    return rows.assign(at=rows["at"].dt.round("h"))


@unseen("any", LOG)
def the_month_written_for_the_minute(rows):
    return written(rows, "%Y-%m-%d %H:%m:%S")


@unseen("window", DATA)
def blanks_for_no_event_on_some_phones(rows):
    return rows.assign(walked=rows.walked.mask((rows.walked == 0) & (rows.id < 5)))


@unseen("window", DATA)
def an_event_that_stays_on(rows):
    return rows.assign(walked=rows.groupby(["id", "day"]).walked.cummax())


@unseen("sum", LOG)
def a_code_for_a_missing_value(rows):
    return rows.assign(steps=rows.steps.mask(rows.steps < 100, -1))


@unseen("lag", DATA)
def a_twelve_hour_clock_that_could_be_a_morning(rows):
    return relabelled(rows, "9:00", "12:00", "7:00")


@unseen("lag", DATA, keywords={"time": ["slot", "day"]})
def slot_and_day_in_the_wrong_order(rows):
    return relabelled(rows, 1, 2, 3)


@unseen("lag", DATA)
def slots_numbered_in_alphabetical_order(rows):
    named = relabelled(rows, "morning", "afternoon", "evening")
    return named.assign(slot=named.slot.astype("category").cat.codes)
