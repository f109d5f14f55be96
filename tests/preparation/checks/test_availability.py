"""Rows that were treated while unavailable."""

import numpy as np
import pytest

import mrtbinary as mrt
from tests.preparation.checks.simulated import ON_DASK, doubts, trial


@pytest.fixture
def data():
    data = trial().assign(free=lambda d: d.u < 0.7, A=lambda d: d.A * d.free)
    return data.assign(score=data.groupby("id").x.transform("sum"))


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"on_dask": True}, marks=pytest.mark.slow),
        {"time": "day", "delta": 2},
        {"formula": "score ~ 1", "model": mrt.DCEE},
    ],
)
def test_they_threaten_bias_from_one_percent_of_the_treated(data, options):
    most = (data.A.sum() - 1) // 99  # the most that are under 1%, with themselves counted
    for count, threat in [(most, "none"), (most + 1, "bias")]:
        odd = data.index.isin(data[~data.free].sample(count, random_state=0).index)
        (doubt,) = doubts(data.assign(A=data.A | odd), availability="free", **options)
        assert (doubt.code, doubt.threat) == ("treated-unavailable", threat)
        assert f"'A' has {count} rows treated while unavailable" in doubt.finding


@ON_DASK
def test_no_treatment_may_be_an_active_arm_unless_there_is_a_window(data, on_dask):
    drawn = np.array(["none", "tip", "ask"])[(3 * data.v).astype(int)]
    data["A"] = np.where(data.free, drawn, "none")
    chances = {"none": 1 / 3, "tip": 1 / 3}
    options = {"availability": "free", "rand_prob": chances, "on_dask": on_dask}
    assert doubts(data, **options) == ()
    assert [x.threat for x in doubts(data, time="day", delta=2, **options)] == ["bias"]
    assert [x.threat for x in doubts(data.assign(A=drawn), **options)] == ["bias"]
    data.loc[data.free.idxmin(), "A"] = "tip"
    (doubt,) = doubts(data, **options)
    assert doubt.threat == "none" and "has 1 row treated" in doubt.finding
