"""Windows in clock time: stored answers, the literal product, and the even grid."""

import json

import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from tests.helpers import ARMS, DATA, assert_same, build, fit, needs_public, public
from tests.preparation.trial.test_windows import weights_of

CASES = json.loads((DATA / "decisions.json").read_text())
WINDOW = {"formula": "any_12h ~ day", "time": "sent", "delta": "12h"}


@pytest.fixture
def decisions():
    """Simulated: each participant's own times, as text, across a change of clocks. Shuffled."""
    tables = (pd.read_csv(DATA / name) for name in ("decisions.csv", "decisions_answers.csv"))
    return pd.merge(*tables, on=["id", "sent"]).sample(frac=1, random_state=0)


def literal_weights(rows):
    """From the columns id, start, end, first, avail, A, prob and pi."""
    rows, weights = list(rows.itertuples()), []
    own = {who: [row for row in rows if row.id == who] for who in {row.id for row in rows}}
    for row in rows:
        weights.append(1.0)
        for j in own[row.id]:
            if row.start < j.start < row.end and (pd.isna(row.first) or j.start <= row.first):
                drawn = j.pi / j.prob if j.A else (1 - j.pi) / (1 - j.prob)
                weights[-1] *= drawn if j.avail else 1 - j.A
    return np.array(weights)


@pytest.mark.parametrize("on_dask", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_stored_answers(decisions, case, on_dask):
    for cov_type in ("robust", "bias_reduced"):
        if on_dask:
            parts = pytest.importorskip("dask.dataframe").from_pandas(decisions, 3, sort=False)
            options = {"cov_type": cov_type, **case["options"]}
            result = mrt.distributed.fit(mrt.EMEE, case["formula"], parts, **options)
        else:
            result = mrt.EMEE.from_formula(case["formula"], decisions, **case["options"])
            result = result.fit(cov_type=cov_type)
        assert result.params.to_dict() == pytest.approx(case["params"], abs=1e-9)
        assert result.bse.to_dict() == pytest.approx(case[f"bse_{cov_type}"], rel=1e-7)
        assert result.df_resid == case["df_resid"]


@pytest.mark.parametrize("event", [None, "first"])
@pytest.mark.parametrize("policy", [0, 0.3])
def test_weights_match_the_literal_product_when_ends_and_events_fall_on_decisions(policy, event):
    rng, n = np.random.default_rng(0), 900
    hours = np.cumsum(rng.integers(1, 3, n))
    length = rng.integers(1, 7, n)  # so a later window may end sooner
    first = np.where(rng.random(n) < 0.5, hours + rng.integers(length), np.nan)
    times = {"start": hours, "end": hours + length, "first": first}
    data = pd.DataFrame({k: pd.to_datetime(x, unit="h", utc=True) for k, x in times.items()})
    data = data.assign(id=np.arange(n) // 30, prob=rng.uniform(0.2, 0.4, n), pi=policy)
    data = data.assign(avail=rng.random(n) < 0.8, A=rng.random(n) < data.prob, Y=first >= 0)
    data = data.sample(frac=1, random_state=0)
    options = {"time": "start", "delta": data.end, "event": event, "subset": data.index % 7 > 0}
    with pytest.warns(mrt.DesignWarning, match="treated while unavailable"):
        model = build(data, "Y ~ 1", excursion_policy=policy, **options)
    expected = literal_weights(data if event else data.assign(first=pd.NaT))
    np.testing.assert_allclose(weights_of(model), expected[data.avail & options["subset"]])


@pytest.mark.parametrize("per_decision", [False, True])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (mrt.EMEE, {}),
        (mrt.EMEE, ARMS),
        (mrt.EMEE, {"excursion_policy": "prob_tip"}),
        (mrt.WCLS, ARMS),
        (mrt.DREMEE, {"excursion_policy": 0.2}),
    ],
)
def test_an_even_grid_gives_the_counted_window(data, model, options, per_decision):
    data["at"] = pd.Timestamp("2024-03-05", tz="America/Chicago") + data.day * pd.Timedelta("8h")
    log = data[data.Y == 1].assign(at=lambda d: d["at"] + pd.Timedelta("1h"))
    data["first"] = mrt.from_log(data, log, groups="id", time="at", window="24h", how="first")
    events = ("Y", "first") if per_decision else (None, None)
    counted = fit(data, "Y3 ~ mood", model, time="day", delta=3, event=events[0], **options)
    timed = fit(data, "Y3 ~ mood", model, time="at", delta="24h", event=events[1], **options)
    assert_same(timed, counted, 1e-12)


def test_any_form_of_duration_is_one_window_in_summaries_pools_and_files(decisions, tmp_path):
    forms = ["720min", pd.Timedelta(hours=12), np.timedelta64(12, "h"), pd.offsets.Hour(12)]
    fits = [fit(decisions, **{**WINDOW, "delta": delta}) for delta in forms]
    np.testing.assert_allclose(mrt.pool(fits).params, fit(decisions, **WINDOW).params)
    fits[0].save(tmp_path / "saved")
    text = " ".join(str(fits[0].load(tmp_path / "saved").summary()).split())
    assert "12 hours, no treatment after the first" in text
    today = fit(decisions, "any_today ~ 1", time="sent", delta="midnight")
    assert "the time until midnight" in str(today.summary())


def test_rows_that_no_window_needs_may_hold_anything(decisions):
    away = decisions.avail == 0
    junk = {name: decisions[name].mask(away, "n/a") for name in ("sent", "midnight")}
    options = {"formula": "any_today ~ day", "time": "sent", "delta": "midnight"}
    assert_same(fit(decisions.assign(**junk), **options), fit(decisions, **options))


def blank_one(column):
    return lambda d: d[column].mask(d.index == 0)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"time": None}, "needs time="),
        ({"t": lambda d: d.index}, {"time": "t"}, "one column of timestamps"),
        ({"t": lambda d: d.index}, {"time": ["day", "t"]}, "one column of timestamps"),
        ({}, {"delta": "-1h"}, "has no length"),
        ({}, {"delta": "12"}, "no column '12'.*A duration is written"),
        ({}, {"delta": "day"}, "delta: column 'day'.*cannot be read as a time"),
        ({}, {"delta": "sent"}, "at or before the decision point"),
        ({}, {"delta": 2}, 'uneven timestamps.*delta="12h"'),
        ({"end": lambda d: d.midnight.str[:10]}, {"delta": "end"}, "no zone, but time"),
        ({"end": blank_one("midnight")}, {"delta": "end"}, "1 missing end time"),
        ({"sent": blank_one("sent")}, {"missing": "drop"}, "1 missing time.*any window"),
        ({"sent": lambda d: d.sent.mask(d.index == 1, d.sent[0])}, {}, "repeated decision point"),
        ({}, {"event": "any_1h"}, 'cannot be read as a time.*how="first"'),
        ({}, {"event": "first_12h", "delta": "6h"}, "at odds with"),
        ({"first": blank_one("first_12h")}, {"event": "first"}, "1 value at odds with"),
        ({"first": lambda d: d.first_12h.str[:19]}, {"event": "first"}, "no zone, but time"),
        ({"f": lambda d: d.first_12h.str.replace("2024", "2023")}, {"event": "f"}, "at odds with"),
    ],
)
def test_refusals(decisions, change, options, message):
    with pytest.raises(mrt.DataError, match=message):
        build(decisions.assign(**change), **{**WINDOW, **options})


@needs_public
def test_the_oralytics_pilot_on_each_participants_own_schedule():
    data = public("oralytics_pilot.csv")
    data = data.rename(columns={"user_id": "id", "action": "A"}).assign(avail=1, pi=0.5)
    window = {"groups": "id", "time": "decision_time", "window": "18h"}
    brushings = data[data.quality > 0]
    data["brushed"] = mrt.from_log(data, brushings, **window)
    data["first"] = mrt.from_log(data, brushings, how="first", **window)
    data["start"] = pd.to_datetime(data.decision_time)
    data["end"] = data.start + pd.Timedelta("18h")
    for event, rows in ((None, data.assign(first=pd.NaT)), ("first", data)):
        weights = literal_weights(rows)
        assert 0.2 < np.mean(weights != 1) < 0.99
        options = {"time": "decision_time", "delta": "18h", "excursion_policy": 0.5}
        result = fit(data, "brushed ~ state_tod", event=event, **options)
        assert_same(result, fit(data, "brushed ~ state_tod", excursion_weights=weights))
