"""The checks on randomization, where a cluster shares its treatment."""

import pickle

import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from mrtbinary.preparation.checks.randomization import calibration_table, miscalibrated
from tests.preparation.checks.simulated import TRIAL, codes, trial

SITES, DAYS = 24, 10
CLUSTERS = {"clusters": "site", "model": mrt.WCLS}


def clinics(seed, draws):
    """Clinics of unequal size, with a covariate and a rate of missing outcomes of their own."""
    rng = np.random.default_rng([seed, 1])
    site = np.repeat(range(SITES), rng.integers(5, 16, SITES))
    data = trial(seed, people=len(site), days=DAYS)
    data["site"] = site[data.id]
    data["urban"] = rng.normal(size=SITES)[data.site]
    data["Y"] = data.Y.mask(data.u < rng.uniform(0, 0.5, SITES)[data.site])
    coins = rng.integers(0, 2, (SITES, DAYS))
    if draws != "by person":
        data["A"] = coins[data.site, data.day * (draws == "daily")]
    data["sent"] = pd.to_datetime(data.day * 86400 + rng.integers(0, 600, len(data)), unit="s")
    return data


@pytest.mark.parametrize(
    ("draws", "time"), [("once", None), ("daily", None), ("daily", "day"), ("daily", "sent")]
)
def test_shared_treatments_are_sound_and_a_wrong_probability_is_still_found(draws, time):
    for seed in range(5):
        data = clinics(seed, draws)
        if time == "day":
            data = data[data.day >= data.id % 4].sample(frac=1, random_state=0)  # some join late
        options = {"time": time, "missing": "drop", **CLUSTERS}
        assert codes(data, "Y ~ urban", **options) == []
    assert "rand-prob" in codes(data, rand_prob=0.03 if draws == "once" else 0.25, **options)


def test_clusters_that_share_nothing_are_checked_row_by_row():
    data = clinics(0, "by person").fillna(0)
    assert codes(data, rand_prob=0.44, **CLUSTERS) == ["rand-prob"]
    assert codes(data.assign(A=data.A * (data.site > 4)), **CLUSTERS) == ["rand-prob"]
    assert codes(data.assign(x=data.x + 0.3 * data.A), "Y ~ x", **CLUSTERS) == ["after-treatment"]


@pytest.mark.slow
def test_the_largest_draw_is_found_on_dask_and_saved():
    data = clinics(0, "daily").fillna(0)
    result = mrt.WCLS.from_formula("Y ~ 1", data, clusters="site", **TRIAL).fit()
    largest = data.groupby(["site", "day"]).size().max()
    assert pickle.loads(pickle.dumps(result)).analysis.design.rows_per_draw == largest
    assert codes(data, "Y ~ urban", on_dask=True, time="day", **CLUSTERS) == []


@pytest.mark.slow
@pytest.mark.parametrize(("n_sites", "p"), [(8, 0.5), (30, 0.5), (30, 0.2), (200, 0.05)])
@pytest.mark.parametrize("spread", [0, 1])
def test_false_alarms_are_under_one_in_a_thousand(n_sites, p, spread):
    rng, trials, alarms = np.random.default_rng(0), 10_000, 0
    for _ in range(trials):
        sizes = np.ceil(rng.lognormal(2, spread, n_sites)).astype(int)
        arm = np.repeat(rng.random(n_sites) < p, sizes) * 1
        table = calibration_table(arm, np.broadcast_to(p, (1, len(arm))))[0]
        alarms += miscalibrated(table, rows_per_draw=sizes.max()) is not None
    assert alarms < trials / 1000


def test_a_participant_may_be_randomized_once():
    data = trial(people=200, days=10).assign(A=lambda d: d.groupby("id").A.transform("first"))
    assert codes(data, "Y ~ id") == []
    assert codes(data, rand_prob=0.25) == ["rand-prob"]


@pytest.mark.parametrize(("draws", "keys"), [("once", ["site"]), ("daily", ["site", "day"])])
def test_the_randomization_test_refuses_shared_draws_and_its_remedies_work(draws, keys):
    data = clinics(0, draws).fillna(0)
    result = mrt.WCLS.from_formula("Y ~ 1", data, clusters="site", **TRIAL).fit()
    largest = data.groupby(keys).size().max()
    with pytest.raises(mrt.DataError, match=f"not for a treatment that up to {largest} rows of a"):
        result.randomization_test()
    assert 0 < result.test_effect().pvalue < 1
    means = data.groupby([*keys, "A"], as_index=False).Y.mean()
    by_draw = mrt.WCLS.from_formula("Y ~ 1", means, **TRIAL | {"groups": "site"}).fit()
    assert 0 < by_draw.randomization_test(draws=99).pvalue <= 1
