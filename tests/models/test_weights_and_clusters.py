import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from tests.helpers import OPTIONS, assert_same, build, fit

MODELS = [
    {},
    {"model": mrt.ECE},
    {"model": mrt.ECE, "two_step": True},
    {"model": mrt.WCLS},
    {"model": mrt.DREMEE},
]
each_model = pytest.mark.parametrize("options", MODELS)


@each_model
def test_whole_weights_are_repeated_rows(outcomes, options):
    outcomes["times"] = (outcomes.day + (outcomes.mood > 0)) % 3
    weighted = build(outcomes, "Y ~ mood", weights="times", **options)
    repeated = build(outcomes.loc[outcomes.index.repeat(outcomes.times)], "Y ~ mood", **options)
    for call in (lambda m: m.fit(), lambda m: m.fit_gee()):
        np.testing.assert_allclose(call(weighted).params, call(repeated).params, rtol=1e-5)
        np.testing.assert_allclose(call(weighted).bse, call(repeated).bse, rtol=1e-5)
    pd.testing.assert_frame_equal(weighted.fit().risks(), repeated.fit().risks())
    assert "zero weight" in str(weighted.fit().summary())


@each_model
def test_without_windows_clusters_act_as_participants(outcomes, options):
    outcomes = outcomes.sample(frac=1, random_state=0)
    model = build(outcomes, "Y ~ mood", clusters="site", time="day", **options)
    merged = build(outcomes, "Y ~ mood", groups="site", **options)
    for cov_type in ("robust", "bias_reduced", "satterthwaite"):
        result, expected = model.fit(cov_type=cov_type), merged.fit(cov_type=cov_type)
        result = pickle.loads(pickle.dumps(result))
        assert_same(result, expected)
        pd.testing.assert_frame_equal(result.risks(), expected.risks())
    pd.testing.assert_frame_equal(result.dfbeta, expected.dfbeta)
    pd.testing.assert_series_equal(result.fittedvalues, expected.fittedvalues)
    assert_same(model.fit_gee(), merged.fit_gee())
    assert result.n_groups == 40 and "clustered by site" in str(result.summary())
    assert len(mrt.plots.outcome_by_participant(model).axes[0].lines[0].get_xdata()) == 40


def test_on_dask_with_junk_in_unavailable_rows(outcomes):
    outcomes["site"] = outcomes.site.astype(str).where(outcomes.avail == 1, "?")
    options = {**OPTIONS, "clusters": "site", "weights": "w", "time": "day", "delta": 3}
    frame = dd.from_pandas(outcomes.sample(frac=1, random_state=0, ignore_index=True), 4)
    remote = mrt.distributed.fit(mrt.EMEE, "Y3 ~ mood", frame, **options)
    assert_same(remote, fit(outcomes, "Y3 ~ mood", **options))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"clusters": "place"}, "participants in two clusters"),
        ({"clusters": "smoker"}, 'too few clusters: 2 .*"satterthwaite"'),
        ({"clusters": "one"}, "too few clusters: 1"),
        ({"clusters": "gaps"}, "clusters: column 'gaps' has .* missing values"),
        ({"weights": "gaps"}, "weights: column 'gaps' has .* missing values"),
        ({"weights": "mood"}, "weights: column 'mood' has .* negative"),
        ({"weights": np.nan}, "weights has .* non-numeric"),
    ],
)
def test_refusals(outcomes, options, message):
    with pytest.raises(mrt.DataError, match=message):
        fit(outcomes.assign(one=1, gaps=outcomes.smoker.mask(outcomes.day == 3)), **options)
