"""New rows mean what the fit's rows meant, or are refused by name."""

import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import mrtbinary as mrt
from tests.helpers import DATA, assert_same

OPTIONS = {"treatment": "reminder", "groups": "id", "rand_prob": 0.5}
STRESS = ["low", "medium", "high"]


@pytest.fixture
def x():
    x = mrt.datasets.load_food_log()
    rng = np.random.default_rng(0)
    x["stress"] = pd.Categorical.from_codes(x.day // 38, STRESS, ordered=True)
    x["steps"] = np.where(rng.random(len(x)) < 0.1, np.nan, rng.gamma(2, 1 + x.day / 50))
    x["flag"] = rng.random(len(x)) < 0.4
    x["z"] = pd.factorize(x.id)[0] ** 2.0
    return x


def fit(x, moderators="1", formula="logged ~ day", **options):
    model = mrt.EMEE.from_formula(formula, x, moderator_formula=moderators, **OPTIONS, **options)
    return model.fit()


def on_dask(x, moderators="1", formula="logged ~ day", parts=3, **options):
    frame = dd.from_pandas(x, parts) if isinstance(x, pd.DataFrame) else x
    options |= {"moderator_formula": moderators, **OPTIONS}
    return mrt.distributed.fit(mrt.EMEE, formula, frame, **options)


@pytest.mark.parametrize("arrow", [False, True])
@pytest.mark.parametrize(
    ("term", "values"), [("I(stress > 'low')", [0, 1, 1]), ("stress.cat.codes", [0, 1, 2])]
)
def test_ordered_labels_keep_their_order(x, term, values, arrow):
    by_hand = fit(x.assign(s=np.array(values)[x.day // 38]), "s").effects({"s": values})
    if arrow:
        x["stress"] = pd.arrays.ArrowExtensionArray(pa.array(x.stress))
    result = pickle.loads(pickle.dumps(fit(x, term)))
    for labels in (STRESS, pd.Categorical(STRESS), pd.Categorical(STRESS, ordered=True)):
        np.testing.assert_allclose(result.effects({"stress": labels}), by_hand, rtol=1e-6)
    axes = result.plot_effect("stress").axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == STRESS
    np.testing.assert_allclose(axes.lines[0].get_ydata().astype(float), np.exp(by_hand.estimate))
    with pytest.raises(mrt.DataError, match="unknown level.*'extreme'.*'low', 'medium', 'high'"):
        result.effects({"stress": "extreme"})


def test_the_relative_risk_under_high_stress(x):
    table = fit(x, "I(stress > 'low')").effects({"stress": "high"}, scale="ratio")
    assert table.estimate.item() == pytest.approx(1.164, abs=5e-4)


@pytest.mark.parametrize(
    ("term", "column", "native", "other"),
    [
        ("I(1.0 * ~flag)", "flag", [True, False], [1, 0]),
        ("I(1.0 * ~flag)", "flag", [True, False], ["yes", "no"]),
        ("I(day & 1)", "day", [3, 4], [3.0, 4.0]),
        ("I(day > 50)", "day", [3, 60], pd.Categorical([3, 60])),
        ("I(code == '1')", "code", ["1", "2"], [1, 2]),
        ("when.dt.hour", "when", [pd.Timestamp("2024-01-02 03:00+09:00")], ["2024-01-01T18:00Z"]),
    ],
)
def test_other_spellings_of_new_rows(x, term, column, native, other):
    x["code"] = (x.day % 3).astype(str)
    x["when"] = pd.Timestamp("2024-01-01", tz="Asia/Tokyo") + pd.to_timedelta(x.day, unit="h")
    result = fit(x, term)
    np.testing.assert_allclose(result.effects({column: other}), result.effects({column: native}))


def test_a_fit_of_format_1_warns_that_it_lost_the_order():
    stored = pickle.loads((DATA / "plain_pickles_format_1.pickle").read_bytes())
    with pytest.warns(mrt.DesignWarning, match="does not record its categories"):
        stored["things"]["ordered"].effects({"stress": "high"})


LEARNERS = [
    "steps.fillna(steps.mean())",
    "steps.fillna(steps.median())",
    "day.clip(upper=day.quantile(.9))",
    "z.clip(lower=z.quantile(.2))",
    "I(z - z.mean())",
    "I(z > z.median())",
    "pd.qcut(z, 2, labels=False)",
    "day.rank()",
]


@pytest.mark.parametrize("term", LEARNERS)
def test_terms_that_learn_fit_in_memory_and_are_refused_elsewhere(x, term):
    result = fit(x, term)
    by_hand = fit(x.assign(s=eval(term.replace("I(", "("), {"pd": pd}, dict(x.items()))), "s")
    np.testing.assert_allclose(result.params, by_hand.params)
    with pytest.raises(mrt.DataError, match="depends on the other rows"):
        result.effects(x.head())
    with pytest.raises(mrt.DataError, match="depends on the other rows"):
        fit(x, formula=f"logged ~ {term}").predict(x.head())
    with pytest.raises(mrt.DataError, match="learns from all rows"):
        on_dask(x, term)


def test_learning_is_caught_where_each_partition_has_one_value(x):
    with pytest.raises(mrt.DataError, match="learns from all rows"):
        on_dask(x.head(112 * 8), "z.clip(upper=z.quantile(.9))", parts=8)
    with pytest.raises(mrt.DataError, match="learns from all rows"):
        on_dask(x, formula="I(day > day.median()) ~ z")


def test_learning_that_only_new_rows_show(x):
    result = fit(x.dropna(), "steps.fillna(steps.mean())")
    with pytest.raises(mrt.DataError, match="depends on the other rows"):
        result.effects({"steps": [1.0, np.nan, 5.0]})


def test_pool_compares_what_a_term_learned(x):
    refit = x.assign(logged=x.logged.mask(x.day == 3, 1))
    assert len(mrt.pool([fit(x, "I(z - z.mean())"), fit(refit, "I(z - z.mean())")]).params) == 4
    with pytest.raises(mrt.DataError, match="learned other knots"):
        mrt.pool([fit(d, "I(z - z.mean())") for d in (x, x.assign(z=x.z + x.day))])


@pytest.mark.parametrize("term", ["0 + flag", "flag:day", "I(~flag)", "np.where(flag, day, 0)"])
@pytest.mark.parametrize(("dtype", "junk"), [("boolean", None), (object, None), (object, "n/a")])
def test_an_unavailable_row_has_no_say_in_types(x, term, dtype, junk):
    x["available"] = x.index != x.reminder.idxmin()
    clean = fit(x, term, availability="available")
    x["flag"] = x.flag.astype(dtype).where(x.available, junk)
    assert_same(fit(x, term, availability="available"), clean)
    assert_same(on_dask(x, term, availability="available"), clean)


@pytest.mark.parametrize("term", ["flag.fillna(False)", "flag.fillna(0)", "I(~flag.fillna(True))"])
def test_flags_with_gaps_on_analysed_rows(x, term):
    x["flag"] = x.flag.astype("boolean").mask(x.day == 4)
    filled = x.flag.fillna(False).astype(float) if "~" not in term else 1.0 - x.flag.fillna(True)
    result = fit(x, term)
    np.testing.assert_allclose(result.params, fit(x.assign(s=filled), "s").params)
    np.testing.assert_allclose(result.predict(x), result.fittedvalues)


def test_partitions_with_their_own_categories_are_refused(x):
    def own(part):
        return part.assign(site=pd.Categorical(part.z.astype(str)))

    frame = dd.from_pandas(x, 3).map_partitions(own)
    with pytest.raises(mrt.DataError, match="not of one type in all partitions"):
        on_dask(frame, "site.cat.codes")


def test_dask_finds_an_id_that_is_the_index(x):
    assert_same(on_dask(x.set_index("id"), "day"), fit(x, "day"))


def test_id_categories_go_with_the_data(x):
    x["id"] = ("person-" + x.id.astype(str)).astype("category")
    result = fit(x, "id.str.endswith('1')")
    expected = result.effects({"id": ["person-1", "person-2"]})
    result.remove_data()
    assert b"person-" not in pickle.dumps(result)
    pd.testing.assert_frame_equal(result.effects({"id": ["person-1", "person-2"]}), expected)
