"""from_log, against stored answers and a loop over the decision points."""

import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from tests.helpers import DATA

ZONE = "America/Chicago"
STORED = {
    "any_1h": {"window": "1h"},
    "count_12h": {"window": "12h", "how": "count"},
    "seconds_before_3h": {"window": "-3h", "how": "sum", "value": "seconds"},
    "any_12h": {"window": pd.Timedelta(hours=12)},
    "first_12h": {"window": "12h", "how": "first"},
    "any_today": {"window": "midnight"},
}


@pytest.fixture
def decisions():
    """Simulated, across a change of clocks. The times are text."""
    return pd.read_csv(DATA / "decisions.csv")


@pytest.fixture
def opens():
    return pd.read_csv(DATA / "opens.csv")


def from_log(decisions, opens, **options):
    defaults = {"groups": "id", "time": "sent", "log_time": "opened", "window": "12h"}
    return mrt.from_log(decisions, opens, **{**defaults, **options})


def utc(times):
    return pd.to_datetime(times, utc=True).dt.as_unit("us")


FORMS = {
    "text": lambda t: t,
    "text in UTC": lambda t: utc(t).dt.strftime("%Y-%m-%dT%H:%M:%S.000Z"),
    "text that names UTC": lambda t: utc(t).dt.strftime("%Y-%m-%d %H:%M:%S UTC"),
    "categories": lambda t: t.astype("category"),
    "objects": lambda t: t.astype(object).map(pd.Timestamp),
    "local seconds": lambda t: utc(t).dt.tz_convert(ZONE).dt.as_unit("s"),
    "nanoseconds in Tokyo": lambda t: utc(t).dt.tz_convert("Asia/Tokyo").dt.as_unit("ns"),
    "Arrow": lambda t: utc(t).dt.tz_convert(ZONE).convert_dtypes(dtype_backend="pyarrow"),
}


@pytest.mark.parametrize("place", range(len(FORMS)), ids=list(FORMS))
def test_stored_answers_from_any_form_of_time(decisions, opens, place):
    forms, answers = list(FORMS.values()), pd.read_csv(DATA / "decisions_answers.csv")
    decisions = decisions.assign(sent=forms[place](decisions.sent)).sample(frac=1, random_state=0)
    opens["opened"] = forms[place - 3](opens.opened)
    before = decisions.copy(), opens.copy()
    for name, options in STORED.items():
        found, expected = from_log(decisions, opens, **options), answers[name][decisions.index]
        found, expected = (utc(x) if name == "first_12h" else x * 1.0 for x in (found, expected))
        pd.testing.assert_series_equal(found, expected, check_names=False)
    assert decisions.equals(before[0]) and opens.equals(before[1])


@pytest.mark.parametrize("far_event", [False, True])
@pytest.mark.parametrize("minutes", [-40, 7, 500])
def test_every_summary_matches_a_loop(minutes, far_event):
    rng = np.random.default_rng(1)

    def table(n, people):
        at = pd.to_timedelta(rng.integers(300, size=n), "min").as_unit("us")
        return pd.DataFrame(
            {"site": rng.integers(2, size=n), "id": rng.choice(people, n), "at": at}
        )

    data, log = table(60, ["a", "b", "silent"]), table(300, ["a", "b"])
    data = data.assign(until=pd.Timedelta("250min" if minutes < 500 else "700min"))
    data.index = [0, 1] * 30
    log["x"] = np.where(rng.random(300) < 0.005, np.nan, rng.normal(size=300))
    log.loc[0, ["at", "x"]] = pd.Timedelta(-1, "D"), 1e300  # which a running sum would not survive
    log.loc[1, "x"] = np.nan
    if far_event:  # participants and times no longer fit in one integer
        log.loc[0, "at"] = pd.Timedelta(np.timedelta64(-(2**62), "us"))
    expected = []
    for row in data.itertuples():
        start, end = sorted([row.at, row.at + pd.Timedelta(minutes, "min")])
        own = log[(log.site == row.site) & (log.id == row.id)]
        own = own[(own["at"] >= start) & (own["at"] < end)]
        x = own.x
        answer = [len(x) > 0, len(x), x.sum(skipna=False), x.mean(skipna=False), own["at"].min()]
        expected.append(answer if end <= row.until else [np.nan] * 4 + [pd.NaT])
    options = {"groups": ["site", "id"], "time": "at", "window": f"{minutes}min", "until": "until"}
    for how, right in zip(
        ["any", "count", "sum", "mean", "first"], zip(*expected, strict=True), strict=True
    ):
        found = mrt.from_log(
            data, log, how=how, value={"sum": "x", "mean": "x"}.get(how), **options
        )
        assert found.index.equals(data.index)
        if how == "first":
            assert found.tolist() == list(right)
        else:
            np.testing.assert_allclose(found, np.array(right, dtype=float), atol=1e-13)


def test_a_day_is_24_hours_when_clocks_change_and_first_is_in_the_datas_zone():
    data = pd.DataFrame({"id": [1], "at": [pd.Timestamp("2024-03-09 09:00", tz=ZONE)]})
    log = {"id": [1, 1], "at": ["2024-03-10 09:59:59-05:00", "2024-03-10 10:00:00-05:00"]}
    options = {"groups": "id", "time": "at", "window": "1d"}
    assert mrt.from_log(data, log, how="count", **options).item() == 1
    assert str(mrt.from_log(data, log, how="first", **options).item()) == log["at"][0]


def test_missing_times_empty_tables_and_polars(decisions, opens):
    expected = from_log(decisions, opens, window="midnight")
    pl = pytest.importorskip("polars")
    tables = map(pl.from_pandas, (decisions, opens))
    assert from_log(*tables, window="midnight").equals(expected)
    with pytest.warns(mrt.DesignWarning, match="silent for every participant"):
        assert from_log(decisions, opens[:0], how="sum", value="seconds").eq(0).all()
        assert from_log(decisions, opens[:0], how="first").isna().all()
    decisions.loc[0, "sent"] = decisions.loc[1, "midnight"] = None
    found = from_log(decisions.reindex([*decisions.index, -1]), opens, window="midnight")
    assert found[[0, 1, -1]].isna().all() and found.iloc[2:-1].equals(expected[2:])


def test_unknown_participants_and_distant_times_draw_warnings(decisions, opens):
    tester = pd.DataFrame({"id": "tester", "opened": ["never", None]})
    with pytest.warns(mrt.DesignWarning, match="2 rows of participants who are not.*'tester'"):
        assert from_log(decisions, pd.concat([opens, tester])).equals(from_log(decisions, opens))
    with pytest.warns(mrt.DesignWarning, match="over a month"):
        from_log(decisions, opens.assign(opened=pd.to_datetime(1_709_500_000, utc=True)))


@pytest.mark.parametrize("as_text", [str, "{:03}".format, "{:.1f}".format])
def test_ids_of_two_types_are_refused(decisions, opens, as_text):
    decisions["id"], opens["id"] = (d.id.str[1:].astype(int) for d in (decisions, opens))
    assert from_log(decisions, opens.astype({"id": float})).equals(from_log(decisions, opens))
    with pytest.raises(mrt.DataError, match="differ in type"):
        from_log(decisions, opens.assign(id=opens.id.map(as_text)))


def first_as(column, value):
    return column.astype(object).mask(column.index == 0, value)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"opened": lambda d: d.opened.str[:19]}, {}, "no zone, but time.*with a zone"),
        ({}, {"time": lambda d: d.sent.str[:19]}, "with a zone, but time.*no zone"),
        ({}, {"window": lambda d: d.midnight.str[:10]}, "window.*no zone"),
        ({}, {"until": lambda d: d.midnight.str[:10]}, "until.*no zone"),
        ({"opened": lambda d: first_as(d.opened, "2024-03-05 10:00")}, {}, "1 timestamp with no"),
        ({"opened": lambda d: first_as(d.opened, "03/05/2024 10:00")}, {}, "1 value that cannot"),
        ({"opened": lambda d: first_as(d.opened, "2024-02-30 10:00Z")}, {}, "1 value that cannot"),
        ({"opened": lambda d: first_as(d.opened, None)}, {}, "1 missing time"),
        ({"opened": 1_709_500_000}, {}, "unit of numbers"),
        ({"opened": pd.Timedelta("1h")}, {}, "holds durations"),
        ({"id": lambda d: d.id.str.lower()}, {}, "'p01' where the data has 'P01'.*case"),
        ({"id": lambda d: first_as(d.id, "P03 ")}, {}, "'P03 ' where the data has 'P03'"),
        ({"id": lambda d: d.id.str[1:]}, {}, "no id in the log"),
        ({"id": lambda d: first_as(d.id, None)}, {}, "1 missing id"),
        ({"seconds": "long"}, {"how": "sum", "value": "seconds"}, "non-numeric"),
        ({}, {"how": "sum"}, "value= goes with"),
        ({}, {"value": "seconds"}, "value= goes with"),
        ({}, {"how": "max"}, "not an option"),
        ({}, {"window": 60}, "must be a duration"),
        ({}, {"window": "60"}, "A duration is written"),
        ({}, {"window": "1,5h"}, "A duration is written"),
        ({}, {"window": "0h"}, "has no length"),
        ({}, {"window": "sent"}, "at or before the decision point"),
        ({}, {"until": lambda d: first_as(d.midnight, None)}, "until.* 1 missing time"),
        ({}, {"groups": lambda d: d.id}, "must name columns of both"),
        ({}, {"log_time": None}, "log_time: there is no column 'sent'"),
    ],
)
def test_refusals(decisions, opens, change, options, message):
    options = {
        key: value(decisions) if callable(value) else value for key, value in options.items()
    }
    with pytest.raises(mrt.DataError, match=message):
        from_log(decisions, opens.assign(**change), **options)


def test_an_offset_after_a_zone_name_keeps_its_sign():
    decisions = {"id": [1, 1], "at": ["2021-05-23 20:00 GMT-0500", "2021-05-23 10:00 GMT-0500"]}
    opens = {"id": [1], "at": ["2021-05-24 01:30Z"]}
    assert mrt.from_log(decisions, opens, groups="id", time="at", window="1h").tolist() == [1, 0]


def test_a_log_of_dates_beside_decisions_with_times_draws_a_warning():
    days = ["2024-03-09", "2024-03-10", "2024-03-11"]
    log, options = {"id": [1, 1, 1], "at": days}, {"groups": "id", "time": "at", "window": "1D"}
    assert mrt.from_log(log, log, **options).tolist() == [1, 1, 1]
    with pytest.warns(mrt.DesignWarning, match="dates with no time of day"):
        mrt.from_log({**log, "at": [f"{day} 09:00" for day in days]}, log, **options)
