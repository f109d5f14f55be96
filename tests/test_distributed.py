"""A real cluster on loopback, with participants scattered over Parquet files."""

import pickle
import re
from functools import partial

import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import mrtbinary as mrt
from mrtbinary.distributed import _DaskPartitions
from tests.benchmarks import workload
from tests.helpers import ARMS, FORMULA, OPTIONS, assert_same, fit
from tests.simulation.test_study import TRIAL, TRUTH, emee


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",  # any free port, as tests run side by side
        "scheduler_kwargs": {"dashboard": False},
    }
    with LocalCluster(**options) as cluster, Client(cluster) as connected:
        yield connected


@pytest.fixture
def scatter(client, tmp_path):
    def write(data):
        """Four files, the first with no row at work."""
        files = np.random.default_rng(0).integers((data.place == "work") * 1, 4)
        for number, part in data.groupby(files):
            part.to_parquet(tmp_path / f"{number}.parquet", index=False)
        return dd.read_parquet(tmp_path)

    return write


def on_dask(frame, formula=FORMULA, model=mrt.EMEE, **options):
    return mrt.distributed.fit(model, formula, frame, **{**OPTIONS, **options})


@pytest.mark.parametrize(
    "options",
    [
        {"moderator_formula": "day + place", "numerator_prob": "numerator", "time": "day"},
        {"formula": "Y3 ~ place + np.log(day)", "delta": 3, "time": "day", "event": "Y"},
        {"formula": "Y_gaps ~ C(place, Sum) + I(mood > 0)", "missing": "drop", **ARMS},
        {"model": mrt.ECE, "moderator_formula": "place"},
        {"model": mrt.ECE, "two_step": True},
    ],
)
def test_it_matches_the_fit_in_memory(data, scatter, options):
    result, expected = on_dask(scatter(data), **options), fit(data, **options)
    assert_same(result, expected, 1e-8)
    assert str(result.summary()) == str(expected.summary())
    pd.testing.assert_frame_equal(result.risks(), expected.risks())
    rows = data[data.avail == 1]
    np.testing.assert_allclose(result.predict(rows), expected.predict(rows))
    assert result.fittedvalues is None


def test_the_client_receives_no_rows(client, monkeypatch):
    """What comes back is no larger for 20 times the participants."""
    reduce, sizes = _DaskPartitions._conclude, []

    def measured(self, function, combine):
        answer = reduce(self, function, combine)
        sizes[-1] = max(sizes[-1], len(pickle.dumps(answer)))
        return answer

    monkeypatch.setattr(_DaskPartitions, "_conclude", measured)
    for n in (50, 1000):
        sizes.append(0)
        data = workload.trial(n, 60).sample(frac=1, random_state=0, ignore_index=True)
        data["id"] = "P" + data.id.astype(str)
        result = mrt.distributed.fit(
            mrt.EMEE, workload.FORMULA, dd.from_pandas(data, 3), **workload.OPTIONS
        )
        assert_same(result, workload.build(data).fit(), 1e-8)
    assert sizes[1] < 1.1 * sizes[0]


@pytest.mark.slow
def test_categories_empty_partitions_and_fit_options(client, data):
    data = data.astype({"place": "category", "id": "category"})
    frame = dd.from_pandas(data, npartitions=50).query("id != 'P02' and id != 'P03'")
    expected = fit(data[~data.id.isin(["P02", "P03"])]).model.fit(cov_type="robust")
    assert_same(on_dask(frame, cov_type="robust"), expected, 1e-8)


@pytest.mark.parametrize(
    ("change", "options"),
    [
        (lambda d: d.assign(mood=d.mood.mask(d.day == 2)), {}),
        (lambda d: d.assign(prob=d.prob * 100), {}),
        (lambda d: d.assign(id=d.id.mask(d.day == 2)), {}),
        (lambda d: pd.concat([d, d[d.day == 2]], ignore_index=True), {"time": "day"}),
        (
            lambda d: d.assign(Y=d.Y.mask((d.place == "work") & (d.A == 1), 0)),
            {"moderator_formula": "place"},
        ),
        (lambda d: d.assign(mood=d.day), {}),
        (lambda d: d, {"formula": "Y ~ moood"}),
        (lambda d: d.assign(avail=0, A=0), {}),
    ],
)
def test_the_same_errors_with_the_same_counts(data, scatter, change, options):
    messages = []
    for call, frame in [(fit, change(data)), (on_dask, scatter(change(data)))]:
        with pytest.raises(mrt.DataError) as caught:
            call(frame, **options)
        messages.append(str(caught.value).split("such as")[0])
    assert messages[0] == messages[1]


def test_the_same_warnings(data, scatter):
    data.loc[data.index[data.avail == 0][::40], "A"] = 1
    data["id"] = data.id.replace("P02", "p01")
    with pytest.warns(mrt.DesignWarning) as caught:
        fit(data, rand_prob=0.7, numerator_prob="prob", time="day")
        on_dask(scatter(data), rand_prob=0.7, numerator_prob="prob", time="day")
    messages = [re.split("such as|One is", str(warning.message))[0] for warning in caught]
    assert len(messages) == 8 and messages[:4] == messages[4:]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "Y ~ center(mood)"}, r"'center\(mood\)' learns from all rows"),
        ({"moderator_formula": "bs(day, df=4)"}, r"'bs\(day, df=4\)' learns"),
        ({"formula": "Y ~ I(mood - mood.mean())"}, "learns from all rows"),
        ({"model": mrt.DREMEE}, "EMEE or ECE"),
        ({"rand_prob": np.full(1072, 0.5)}, "column name or a scalar"),
    ],
)
def test_refusals(data, scatter, options, message):
    with pytest.raises(mrt.DataError, match=message):
        on_dask(scatter(data), **options)


def test_a_study_on_the_cluster_gives_the_same_numbers(client):
    run = partial(mrt.simulation.run_study, TRIAL, {"EMEE": emee}, TRUTH, reps=10, progress=False)
    with joblib.parallel_config("dask"):
        remote = run()
    pd.testing.assert_frame_equal(remote.estimates, run().estimates, check_exact=True)


@pytest.mark.filterwarnings("ignore::mrtbinary.DesignWarning")
@pytest.mark.parametrize("time", ["stamp", ["week", "weekday"]])
def test_times_ids_and_thin_cells_as_trials_have_them(data, scatter, time):
    number = data.id.str[1:].astype(int)
    data = data.assign(site=number % 3, local=number // 3, week=data.day // 7, weekday=data.day % 7)
    data["stamp"] = pd.Timestamp("2021-03-20 09:00") + pd.to_timedelta(data.day, unit="D")
    data["stamp"] = data.stamp.dt.tz_localize("Europe/London")
    data["quiet"] = (data.Y == 0) & (data.index % 7 == 0)
    formula = "Y ~ quiet + I(id == 'P03')"
    found = on_dask(scatter(data), formula, groups=["site", "local"], time=time, delta=2)
    expected = fit(data, formula, time="day", delta=2)
    pd.testing.assert_series_equal(found.params, expected.params)
    pd.testing.assert_series_equal(found.bse, expected.bse)


@pytest.mark.parametrize("files", [["work", "home", "gym"], ["home", "gym", "work"]])
def test_a_shuffle_does_not_choose_the_reference_level(client, data, tmp_path, files):
    """Each file knows only its own category, and a shuffle lists them as they arrive."""
    data["place"] = np.random.default_rng(0).choice(files, len(data))
    for number, place in enumerate(files):
        data[data.place == place].to_csv(tmp_path / f"{number}.csv", index=False)
    frame = dd.read_csv(tmp_path / "*.csv", dtype={"place": "category", "id": "category"})
    assert_same(on_dask(frame, moderator_formula="place"), fit(data, moderator_formula="place"))


def test_a_shuffle_keeps_a_declared_order(data, scatter):
    order = sorted(set(data.place), reverse=True)
    data["place"] = pd.Categorical(data.place, order, ordered=True)
    formula = f"Y ~ place + I(place > {order[0]!r}):day"
    assert_same(on_dask(scatter(data), formula), fit(data, formula))
