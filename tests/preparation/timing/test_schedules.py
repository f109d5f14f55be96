"""Real timelines: UTC, slots after midnight, months, odd values and partly seen windows."""

import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from tests.helpers import assert_same

TRIAL = {"treatment": "A", "groups": "id", "rand_prob": 0.5}


@pytest.fixture
def slots():
    """Simulated: three slots a day, shuffled. ``row`` counts each participant's in true order."""
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([range(20), range(20), [1, 2, 3]])
    data = index.to_frame(index=False, name=["id", "day", "slot"])
    data["row"] = 3 * data.day + data.slot - 1
    data["A"], data["y"] = rng.integers(2, size=(2, len(data)))
    return data.sample(frac=1, random_state=0)


def at_hours(data, hours, start="2024-03-01"):
    """Local times, which in Chicago span the change of clocks on 10 March."""
    hour = data.slot.map(dict(enumerate(hours, start=1)))
    return pd.Timestamp(start) + pd.to_timedelta(24 * data.day + hour, "h")


def in_utc(local, zone="America/Chicago"):
    return local.dt.tz_localize(zone).dt.tz_convert("UTC")


def lagged_row(data, time, **options):
    return mrt.lag(data, "row", groups="id", time=time, **options)


def previous_row(data):
    """From the true numbering: NaN at the start, and after a row that is missing."""
    rows = set(zip(data.id, data.row, strict=True))
    return (data.row - 1).where(
        [(i, r - 1) in rows for i, r in zip(data.id, data.row, strict=True)]
    )


STAMPS = {
    "evenings in America": lambda d: in_utc(at_hours(d, [9, 14, 20])),
    "as readr writes them": lambda d: in_utc(at_hours(d, [9, 14, 20])).dt.strftime("%FT%TZ"),
    "past midnight in winter only": lambda d: in_utc(at_hours(d, [9, 14, 18.5])),
    "mornings in Australia": lambda d: in_utc(at_hours(d, [8, 14, 20]), "Australia/Sydney"),
    "local, the last after midnight": lambda d: at_hours(d, [18, 21.5, 24.5]),
    "each participant's own": lambda d: at_hours(d, [1, 6, 15]) + pd.to_timedelta(d.id, "h"),
    "local, within their dates": lambda d: at_hours(d, [9, 14, 20]),
}


@pytest.mark.parametrize("stamps", STAMPS)
def test_timestamps_with_slots_follow_the_true_order(slots, stamps):
    slots["sent"] = STAMPS[stamps](slots)
    fits = []
    for time in (["sent", "slot"], "row"):
        slots["w"] = mrt.window_outcome(slots, "y", groups="id", time=time, delta=2)
        fits.append(mrt.EMEE.from_formula("w ~ 1", slots, time=time, delta=2, **TRIAL).fit())
    assert_same(*fits)
    for kept in (slots, slots.sample(frac=0.5, random_state=1)):
        lagged = lagged_row(kept, ["sent", "slot"], across_gaps=False)
        pd.testing.assert_series_equal(lagged, previous_row(kept))


def test_a_slot_sent_twice_in_utc_is_refused(slots):
    slots["sent"] = STAMPS["evenings in America"](slots)
    again = slots.iloc[[0]].assign(sent=lambda d: d.sent + pd.Timedelta("1min"))
    with pytest.raises(mrt.DataError, match="1 repeated decision point"):
        mrt.EMEE.from_formula("y ~ 1", pd.concat([slots, again]), time=["sent", "slot"], **TRIAL)


@pytest.mark.parametrize("labels", [["18:00", "21:30", "00:30"], [18, 21.5, 0.5]])
def test_a_slot_after_midnight_ends_a_numbered_day(slots, labels):
    slots["clock"] = slots.slot.map(dict(enumerate(labels, start=1)))
    with pytest.warns(mrt.DesignWarning, match="taken to end their day"):
        assert lagged_row(slots, ["day", "clock"]).equals(previous_row(slots))
    slots["stated"] = pd.Categorical(slots.clock, labels, ordered=True)
    assert lagged_row(slots, ["day", "stated"]).equals(previous_row(slots))
    slots["calendar_day"] = slots.day + (slots.slot == 3)
    assert lagged_row(slots, ["calendar_day", "clock"]).equals(previous_row(slots))


def test_a_slot_after_midnight_begins_its_date(slots):
    slots["date"] = at_hours(slots, [0, 0, 0])
    slots["clock"] = slots.slot.map({1: "00:30", 2: "18:00", 3: "21:30"})
    with pytest.warns(mrt.DesignWarning, match="taken to begin their date"):
        assert lagged_row(slots, ["date", "clock"]).equals(previous_row(slots))


@pytest.mark.parametrize("labels", [["06:00", "20:00", "22:00"], ["00:00", "08:00", "16:00"]])
def test_early_or_even_slots_raise_no_doubt(slots, labels):
    slots["clock"] = slots.slot.map(dict(enumerate(labels, start=1)))
    assert lagged_row(slots, ["day", "clock"]).equals(previous_row(slots))


def clock(data):
    return data.slot.map({1: "08:00", 2: "13:00", 3: "19:00"})


def days_on(days):
    return pd.Timestamp("2024-01-08") + pd.to_timedelta(days, "D")


FALSE_GAPS = {
    "one prompt a minute late": (
        lambda d: ["day", clock(d).mask((d.id == 0) & (d.row == 4), "13:01")],
        r"one of 4 slots a day \('08:00', '13:00', '13:01', '19:00'\)",
    ),
    "half chose another hour": (
        lambda d: ["day", clock(d).mask((d.id % 2 == 1) & (d.slot == 1), "09:00")],
        "one of 4 slots",
    ),
    "yyyymmdd": (lambda d: days_on(2 * d.row).dt.strftime("%Y%m%d").astype(int), "1"),
    "Unix seconds": (lambda d: 1704672000 + 86400 * d.row, "1"),
    "weekdays": (lambda d: pd.bdate_range("2024-01-08", periods=60)[d.row], "1 day"),
    "one week late": (lambda d: days_on(7 * d.row + 6 * ((d.id == 0) & (d.row == 5))), "1 day"),
}


@pytest.mark.parametrize("case", FALSE_GAPS)
def test_false_gaps_are_told_with_the_step_and_can_be_crossed(slots, case):
    time, step = FALSE_GAPS[case][0](slots), f"step was taken to be {FALSE_GAPS[case][1]}"
    assert lagged_row(slots, time, across_gaps=True).equals(previous_row(slots))
    with pytest.warns(mrt.DesignWarning, match=f"filled across a gap. One {step}"):
        default = lagged_row(slots, time, fill=-1)
    assert lagged_row(slots, time, fill=-1, across_gaps=False).equals(default)
    with pytest.warns(mrt.DesignWarning, match=step):
        slots["w"] = mrt.window_outcome(slots, "y", groups="id", time=time, delta=2)
    with pytest.raises(mrt.DataError, match=f"window has a gap.*{step}.*cumcount"):
        mrt.EMEE.from_formula("w ~ 1", slots, time=time, delta=2, missing="drop", **TRIAL)


def test_a_longer_lag_that_counts_a_false_gap_as_a_step_warns(slots):
    time = FALSE_GAPS["one prompt a minute late"][0](slots)
    with pytest.warns(mrt.DesignWarning, match="and 400 filled across a gap"):
        lagged_row(slots, time, periods=2)


def test_losing_most_lags_or_windows_to_gaps_warns_and_losing_a_few_does_not(slots):
    with pytest.warns(mrt.DesignWarning, match="1,180 of 1,180 lags missing"):
        lagged_row(slots, 60 * slots.row)
    with pytest.warns(mrt.DesignWarning, match="gaps in 1,180 of 1,200 windows"):
        mrt.window_outcome(slots, "y", groups="id", time=60 * slots.row, delta=2, partial="blank")
    assert lagged_row(slots[slots.row % 4 > 0], "row").isna().sum() == 20 * 15
    assert (lagged_row(slots[slots.row != 7], "row", fill=-1) == -1).sum() == 20 * 2


@pytest.mark.parametrize("periods", [-2, 0, 1, 3, 100])
def test_across_gaps_is_a_shift_whatever_the_spacing(slots, periods):
    expected = slots.sort_values("row").groupby("id").row.shift(periods)[slots.index]
    for time in (np.sqrt(slots.row), days_on(np.sqrt(slots.row))):
        np.testing.assert_array_equal(
            lagged_row(slots, time, periods=periods, across_gaps=True), expected
        )


MONTHS = {
    "starts": pd.date_range("2020-01-01", periods=60, freq="MS"),
    "ends": pd.date_range("2020-01-31", periods=60, freq="ME"),
    "quarters": pd.date_range("2020-01-01", periods=60, freq="QS"),
    "years": pd.date_range("1960-01-01", periods=60, freq="YS"),
    "periods": pd.period_range("2020-01", periods=60, freq="M"),
    "text": pd.period_range("2020-01", periods=60, freq="M").astype(str),
    "the 30th, at nine": pd.DatetimeIndex(
        [pd.Timestamp("2020-01-30 09:00") + pd.DateOffset(months=n) for n in range(60)]
    ).tz_localize("Europe/Paris"),
    "four weeks, which are no months": pd.date_range("2021-02-01", periods=60, freq="28D"),
}


@pytest.mark.parametrize("kind", MONTHS)
def test_months_are_counted(slots, kind):
    slots = slots[slots.row != 7].assign(month=lambda d: MONTHS[kind][d.row])
    assert lagged_row(slots, "month").equals(previous_row(slots))
    options = {"delta": 2, "subset": slots.row != 6, **TRIAL}
    fits = [
        mrt.EMEE.from_formula("y ~ 1", slots, time=t, **options).fit() for t in ("month", "row")
    ]
    assert_same(*fits)


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("levels", [[1, 2, 3], ["low", "medium", "high"]])
def test_lag_keeps_categories(slots, levels, ordered):
    slots["level"] = pd.Categorical.from_codes(slots.slot - 1, levels, ordered=ordered)
    expected = slots.sort_values("row").groupby("id")["level"].shift()[slots.index]

    def lag(**options):
        return mrt.lag(slots, "level", groups="id", time="row", **options)

    pd.testing.assert_series_equal(lag(), expected)
    pd.testing.assert_series_equal(lag(fill=levels[1]), expected.fillna(levels[1]))
    filled = lag(fill="none")
    assert list(filled.cat.categories) == (["none", *levels] if ordered else [*levels, "none"])
    assert filled.tolist() == expected.astype(object).fillna("none").tolist()
    assert filled.cat.ordered == ordered


def test_zero_fills_a_categorical_flag_with_false():
    data = {"id": [1, 1], "t": [1, 2], "flag": pd.Categorical([True, False])}
    assert mrt.lag(data, "flag", groups="id", time="t", fill=0).tolist() == [False, True]


def test_the_manuals_way_to_lag_a_polars_frame(slots):
    pl = pytest.importorskip("polars")
    frame = pl.from_pandas(slots)
    frame = frame.with_columns(before=pl.from_pandas(lagged_row(frame, "row")))
    assert frame["before"].null_count() == 20
    np.testing.assert_array_equal(frame["before"], previous_row(slots))


def test_partly_seen_windows_bias_a_fit_unless_they_are_blanked():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.repeat(np.arange(1000), 60), "t": np.tile(np.arange(60), 1000)})
    data["A"] = rng.integers(2, size=len(data))
    data["y"] = np.where(rng.random(len(data)) < 0.2 * 2.0**data.A, 1.0, 0.0)
    data["y"] = data.y.mask(rng.random(len(data)) < 0.3)
    window = {"time": "t", "delta": 3}
    with pytest.warns(mrt.DesignWarning, match='biased.*partial="blank"'):
        data["kept"] = mrt.window_outcome(data, "y", groups="id", **window)
    data["blanked"] = mrt.window_outcome(data, "y", groups="id", partial="blank", **window)
    ahead = pd.concat([data.groupby("id").y.shift(-k, fill_value=0) for k in range(3)], axis=1)
    np.testing.assert_array_equal(data.blanked, ahead.max(axis=1, skipna=False))

    def error(outcome, model=mrt.EMEE, **options):
        """In standard errors."""
        options = {"missing": "drop", "subset": data.t < 58, **TRIAL, **window, **options}
        result = model.from_formula(f"{outcome} ~ 1", data, **options).fit()
        return abs(result.params["A"] - np.log((1 - 0.6 * 0.8**2) / (1 - 0.8**3))) / result.bse["A"]

    with pytest.warns(mrt.DesignWarning, match="unequally to a missing outcome"):
        biased = error("kept")
    assert biased > 3 > max(error("blanked"), error("blanked", event="y"))
    assert error("blanked", mrt.DREMEE, missing="model") < 3
    with pytest.raises(mrt.DataError, match='partial="blank"'):
        error("kept", event="y")


@pytest.mark.parametrize(
    ("helper", "options", "message"),
    [
        (mrt.lag, {"across_gaps": "yes"}, "not an option"),
        (mrt.window_outcome, {"delta": 2, "partial": "drop"}, "not an option"),
        (mrt.window_outcome, {"delta": "12h"}, "use mrtbinary.from_log"),
    ],
)
def test_bad_options(slots, helper, options, message):
    with pytest.raises(mrt.DataError, match=message):
        helper(slots, "y", groups="id", time="row", **options)


@pytest.mark.parametrize("cause", ["'13:01' is on 1 row only", "look like dates"])
def test_a_few_false_gaps_are_named_too(cause):
    days = pd.date_range("2024-01-15", periods=60).strftime("%Y%m%d").astype(int)
    data = (
        pd.MultiIndex.from_product(
            [[1], days, ["09:00", "13:00", "18:00"]], names=["id", "day", "slot"]
        )
        .to_frame(index=False)
        .assign(y=0)
    )
    if "13:01" in cause:
        data["day"], data.loc[4, "slot"] = data.index // 3, "13:01"
    options = {"groups": "id", "time": ["day", "slot"]}
    with pytest.warns(mrt.DesignWarning, match=cause):
        mrt.lag(data, "y", **options)
    with pytest.warns(mrt.DesignWarning, match=cause):
        mrt.window_outcome(data, "y", delta=2, partial="blank", **options)
    assert mrt.lag(data, "y", across_gaps=True, **options).isna().sum() == 1


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Tokyo", "Pacific/Auckland", "UTC"])
@pytest.mark.parametrize("hours", [(7, 23), (19.5, 19.6), (22, 26)])
def test_one_slot_a_day_in_any_zone(slots, zone, hours):
    rng = np.random.default_rng(0)
    data = slots.assign(slot=1).sample(frac=0.85, random_state=0)
    minutes = (60 * (24 * data.row + rng.uniform(*hours, len(data)))).astype(int)
    local = pd.Timestamp("2024-03-01") + pd.to_timedelta(minutes, "min")
    local = local.dt.tz_localize(zone, ambiguous=np.ones(len(data), dtype=bool))
    for sent in local, local.dt.tz_convert("UTC"), local.dt.tz_convert(None):
        assert lagged_row(data.assign(sent=sent), ["sent", "slot"]).equals(previous_row(data))


def test_one_slot_keeps_local_dates_and_refuses_a_second_prompt_in_a_day():
    def lagged(*times):
        data = pd.DataFrame({"id": 1, "sent": times, "slot": 1, "row": range(len(times))})
        return lagged_row(data, ["sent", "slot"]).fillna(-1).tolist()

    assert lagged("2024-05-01 22:00", "2024-05-03 07:00", "2024-05-04 08:00") == [-1, -1, 1]
    with pytest.raises(mrt.DataError, match="1 repeated decision point"):
        lagged("2024-05-01 09:00", "2024-05-02 09:00", "2024-05-02 09:01")
    with pytest.raises(mrt.DataError, match="2 repeated decision points"):
        lagged("2024-05-01 09:00", "2024-05-01 15:00", "2024-05-02 09:00", "2024-05-02 15:00")


@pytest.mark.parametrize(("slots_a_day", "kept"), [(3, 0.7), (12, 0.7), (288, 0.9)])
def test_rows_lost_here_and_there_leave_a_schedule_believed(slots_a_day, kept):
    who, row = np.divmod(np.arange(6 * 14 * slots_a_day), 14 * slots_a_day)
    data = pd.DataFrame({"id": who, "row": row, "day": row // slots_a_day})
    data = data.assign(slot=row % slots_a_day + 1).sample(frac=kept, random_state=0)
    assert lagged_row(data, ["day", "slot"]).equals(previous_row(data))


def test_a_longer_lag_over_real_gaps_is_quiet(slots):
    data = slots.sample(frac=0.95, random_state=0)
    rows = set(zip(data.id, data.row, strict=True))
    expected = [r - 3 if (i, r - 3) in rows else -1 for i, r in zip(data.id, data.row, strict=True)]
    assert lagged_row(data, "row", periods=3).fillna(-1).tolist() == expected


@pytest.mark.parametrize("fill", [0.5, "none", -1])
def test_a_fill_that_the_dtype_cannot_hold(fill):
    data = {"id": 1, "t": [1, 2], "x": pd.array([3, 4], dtype="UInt8")}
    assert mrt.lag(data, "x", groups="id", time="t", fill=fill).tolist() == [fill, 3]


@pytest.mark.parametrize(
    ("days", "hours", "kept", "zone"),
    [(28, (0, 24), 0.8, "America/New_York"), (7, (8, 21), 1, "UTC")],
)
def test_one_slot_round_the_clock_in_local_time_and_for_one_week_in_utc(days, hours, kept, zone):
    who, row = np.divmod(np.arange(300 * days), days)
    minutes = (60 * (24 * row + np.random.default_rng(0).uniform(*hours, len(row)))).astype(int)
    sent = pd.Timestamp("2024-05-01", tz="America/New_York") + pd.to_timedelta(minutes, "min")
    data = pd.DataFrame({"id": who, "row": row, "slot": 1, "sent": sent.tz_convert(zone)})
    data = data.sample(frac=kept, random_state=0)
    assert lagged_row(data, ["sent", "slot"]).equals(previous_row(data))
