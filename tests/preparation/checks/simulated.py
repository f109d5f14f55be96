"""A simulated trial in which the treatment does nothing, and the doubts that a model has of it."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from mrtbinary.errors import collected_warnings

TRIAL = {"treatment": "A", "groups": "id", "rand_prob": 0.5}
ON_DASK = pytest.mark.parametrize("on_dask", [False, pytest.param(True, marks=pytest.mark.slow)])


def trial(seed=0, people=120, days=40):
    rng, n = np.random.default_rng(seed), people * days
    who, day = np.divmod(np.arange(n), days)
    data = pd.DataFrame({"id": who, "day": day, "A": rng.integers(0, 2, n), "u": rng.random(n)})
    return data.assign(Y=(rng.random(n) < 0.3) * 1.0, x=rng.normal(size=n), v=rng.random(n))


def doubts(data, formula="Y ~ 1", model=mrt.EMEE, on_dask=False, **options):
    with collected_warnings():
        if on_dask:
            frame = dd.from_pandas(data, npartitions=2)
            return mrt.distributed.fit(model, formula, frame, **TRIAL | options).doubts
        return model.from_formula(formula, data, **TRIAL | options).doubts


def codes(*arguments, **options):
    return [doubt.code for doubt in doubts(*arguments, **options)]
