"""A yes/no outcome that is 1 on every row of an arm."""

import numpy as np
import pytest

import mrtbinary as mrt
from tests.preparation.checks.simulated import codes, doubts, trial


@pytest.mark.parametrize(
    ("arm", "options"),
    [
        (1, {}),
        pytest.param(1, {"on_dask": True}, marks=pytest.mark.slow),
        (0, {"model": mrt.WCLS}),
        (0, {"model": mrt.DREMEE, "missing": "model"}),
    ],
)
def test_it_is_doubted(arm, options):
    data = trial(people=40)
    data["Y"] = data.Y.mask(arm == data.A, 1).mask((data.u < 0.2) & ("missing" in options))
    (doubt,) = doubts(data, **options)
    own, others = data.Y[arm == data.A], data.Y[arm != data.A]
    assert doubt.code == "always-yes"
    assert f"all {own.count()} decision points where A = {arm}" in doubt.finding
    assert f"{others.mean():.1%} of the others" in doubt.finding


def test_a_small_arm_may_lack_a_rare_no_by_chance():
    data = trial(people=20, days=20).assign(A=lambda d: (d.u < 0.1) * 1)
    data["Y"] = np.where((data.v < 0.03) & (data.A == 0), 0, 1)
    assert codes(data, rand_prob=0.1) == []
