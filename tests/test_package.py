import sys

import numpy as np
import pytest

import mrtbinary as mrt
from mrtbinary.datasets.food_log import simulate_food_log
from tests.helpers import fit, run_python


def test_the_food_log_has_its_stated_shape_and_effect():
    data = mrt.datasets.load_food_log()
    assert list(data) == ["id", "day", "gender", "logged_lag", "reminder", "logged"]
    assert data.groupby("id").size().tolist() == [112] * 45
    assert "simulated" in mrt.datasets.load_food_log.__doc__
    assert data.equals(simulate_food_log())
    rates = np.mean(
        [simulate_food_log(seed).groupby("reminder").logged.mean() for seed in range(40)], axis=0
    )
    assert rates[1] / rates[0] == pytest.approx(1.15, abs=0.015)


def test_importing_loads_no_extra():
    loaded = run_python(
        "import sys, statsmodels.base.model; before = set(sys.modules); "
        "import mrtbinary; print(*set(sys.modules) - before)"
    ).split()
    assert not {"matplotlib", "sklearn", "dask", "joblib", "tqdm", "polars"} & set(loaded)


def test_a_missing_extra_is_named(data, monkeypatch):
    for module in ("matplotlib.pyplot", "joblib", "dask.dataframe"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"\.\[plot\]"):
        mrt.plots.influence(fit(data))
    with pytest.raises(ImportError, match=r"\.\[simulation\]"):
        mrt.simulation.run_study(None, {}, {})
    with pytest.raises(ImportError, match=r"\.\[dask\]"):
        mrt.distributed.fit(mrt.EMEE, "Y ~ 1", data)
