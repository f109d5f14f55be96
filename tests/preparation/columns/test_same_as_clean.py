"""Untidy data that has one right reading gives the clean data's result, and no warning."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mrtbinary as mrt
from tests.helpers import ARMS, DATA, assert_same, build, fit

CLEAN = pd.read_csv(DATA / "unbalanced.csv")
FLAGS = ["Y", "Y3", "A", "avail"]
MODELS = {
    "EMEE": {},
    "window": {"formula": "Y3 ~ mood + place + day", "delta": 3, "time": "day", "event": "Y"},
    "arms": ARMS,
    "ECE": {"model": mrt.ECE},
    "DREMEE": {"model": mrt.DREMEE, "n_folds": 1},
}
seeded = settings(derandomize=True, max_examples=25, deadline=None, database=None)


def analyse(data, name="EMEE", **options):
    return fit(data, **{"moderator_formula": "day + place", **MODELS[name], **options})


EXPECTED = {name: analyse(CLEAN, name) for name in MODELS}


def recode(no, yes):
    return lambda d: d.assign(**{c: d[c].map({0: no, 1: yes}) for c in FLAGS})


def retype(dtype, columns=FLAGS):
    return lambda d: d.astype(dict.fromkeys(columns, dtype))


def with_empty_rows(d):
    return pd.read_csv(io.StringIO(d.to_csv(index=False) + ("," * (d.shape[1] - 1) + "\n") * 3))


def mixed_spellings(d):
    words = np.array([["no", " NO", "False", "0", "0.0 "], ["Yes", "yes ", "TRUE", "1", " true"]])
    return d.assign(**{c: words[d[c], np.arange(len(d)) % 5] for c in FLAGS})


FORMS = {
    "sorted by day": lambda d: d.sort_values("day"),
    "reversed": lambda d: d.iloc[::-1],
    "duplicated index": lambda d: d.set_axis(np.zeros(len(d), int)),
    "MultiIndex": lambda d: d.set_index(["id", "day"], drop=False),
    "id and time in the index": lambda d: d.set_index(["id", "day"]),
    "shuffled index": lambda d: d.set_axis(np.random.default_rng(0).permutation(len(d))),
    "integer ids": lambda d: d.assign(id=d.id.str[1:].astype(int) * -7),
    "float ids": lambda d: d.assign(id=d.id.str[1:].astype(float) / 4),
    "mixed ids": lambda d: d.assign(id=d.id.astype(object).mask(d.id == "P03", 3)),
    "unused id levels": lambda d: d.assign(id=pd.Categorical(d.id, ["x", *d.id.unique()[::-1]])),
    "unused levels": lambda d: d.assign(
        place=pd.Categorical(d.place, ["bed", *sorted(set(d.place))])
    ),
    "empty rows": with_empty_rows,
    **{t: retype(t) for t in ["bool", "boolean", "Int8", "float32", "bool[pyarrow]", "category"]},
    "0/1 as text": retype(str),
    "Yes/no": recode("no", "Yes"),
    "TRUE/false": recode(" false", "TRUE "),
    "mixed spellings": mixed_spellings,
    "convert_dtypes": lambda d: d.convert_dtypes(),
    "Arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "objects": lambda d: d.astype(object),
    "decimals": lambda d: d.assign(mood=d.mood.astype(str).map(Decimal)),
    "int8": retype("int8", [*FLAGS, "day", "Y_lag"]),
    "polars": polars.from_pandas,
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_forms_of_the_data(form, name):
    data = form(CLEAN.copy())
    before = data.clone() if isinstance(data, polars.DataFrame) else data.copy(deep=True)
    assert_same(analyse(data, name), EXPECTED[name])
    assert data.equals(before)


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_helpers_read_the_same_forms(form):
    data = form(CLEAN.copy())
    outcome = mrt.window_outcome(data, "Y", groups="id", time="day", delta=3)
    assert (outcome.sum(), outcome.count()) == (CLEAN.Y3.sum(), len(CLEAN))
    lagged = mrt.lag(data, "mood", groups="id", time="day")
    assert lagged.sum() == pytest.approx(CLEAN.groupby("id").mood.shift().sum())


@pytest.mark.skipif(int(pa.__version__.partition(".")[0]) < 18, reason="Arrow cannot cast views")
@pytest.mark.parametrize("as_labels", [False, True])
def test_arrow_string_views(as_labels):
    ids, place = (pa.array(CLEAN[name].tolist(), pa.string_view()) for name in ("id", "place"))
    if as_labels:
        codes, labels = pd.factorize(CLEAN.place)
        place = pa.DictionaryArray.from_arrays(codes, pa.array(list(labels), pa.string_view()))
    wrap = pd.arrays.ArrowExtensionArray
    data = CLEAN.assign(id=wrap(ids), place=wrap(place))
    for name in MODELS:
        assert_same(analyse(data, name), EXPECTED[name])
    assert_same(result := analyse(data, groups=data.id), EXPECTED["EMEE"])
    np.testing.assert_allclose(result.predict(data)[result.fittedvalues.index], result.fittedvalues)
    np.testing.assert_allclose(result.risks(by=data.place), result.risks(by=CLEAN.place))
    lagged, expected = (mrt.lag(d, "place", groups="id", time="day") for d in (data, CLEAN))
    assert lagged.dropna().tolist() == expected.dropna().tolist()


def test_series_are_aligned_by_index(data):
    other = data.sample(frac=1, random_state=0)
    series = {"treatment": other.A, "groups": other.id, "rand_prob": other.prob}
    assert_same(analyse(data, availability=other.avail, **series), EXPECTED["EMEE"])


def test_subsets_as_masks_columns_or_labels(data):
    mask = data.day > 4
    expected = fit(data[mask], "Y ~ bs(day, df=4)")
    for subset in (mask, mask.to_numpy(), mask[::-1], "late", data.index[mask]):
        assert_same(fit(data.assign(late=mask), "Y ~ bs(day, df=4)", subset=subset), expected)


@pytest.mark.parametrize(
    "term", ["I(mood - mood.mean())", "pd.qcut(mood, 3)", "mood.groupby(id).transform('mean')"]
)
def test_terms_that_read_all_rows_in_any_order(data, term):
    assert_same(fit(data.iloc[::-1], f"Y ~ {term}"), fit(data, f"Y ~ {term}"))


def test_small_integers_do_not_overflow(data):
    formula = "Y ~ day + I(day**2) + I(day * day * day)"
    assert_same(
        fit(data.astype({"day": "int8"}), formula), fit(data.astype({"day": float}), formula)
    )


def test_participants_with_one_row_or_never_available(data):
    absent = data[data.id == "P01"].assign(id="never", avail=0, A=0)
    assert_same(analyse(pd.concat([absent, data])), EXPECTED["EMEE"])
    result = analyse(pd.concat([data.iloc[[0]].assign(id="once"), data]))
    assert (result.n_groups, result.nobs) == (41, EXPECTED["EMEE"].nobs + 1)


@pytest.mark.parametrize("kind", [mrt.EMEE, mrt.ECE, mrt.DREMEE])
def test_a_calendar_year_and_its_square(data, kind):
    data["wave"] = data.day // 10
    data["year"] = 2020 + data.wave
    terms = ["wave + I(wave**2)", "year + I(year**2)"]
    small, large = (fit(data, f"Y ~ {t}", kind, moderator_formula=t) for t in terms)
    expected = small.effects({"wave": [0, 2, 4]}).to_numpy()
    np.testing.assert_allclose(large.effects({"year": [2020, 2022, 2024]}), expected, rtol=1e-6)
    assert large.test_effect().fvalue == pytest.approx(small.test_effect().fvalue, rel=1e-6)


def test_awkward_column_names(data):
    expected = fit(data, "Y ~ C(Y_lag) + I(mood**2) + day + prob")
    data = data.rename(columns={"Y_lag": "C", "mood": "I", "day": "día de.estudio", "Y": "the y"})
    result = fit(data, "Q('the y') ~ C(C) + I(I**2) + Q('día de.estudio') + prob")
    np.testing.assert_allclose([result.params, result.bse], [expected.params, expected.bse])


@seeded
@given(seed=st.integers(0, 2**32), name=st.sampled_from(list(MODELS)))
def test_any_row_order(seed, name):
    shuffled = CLEAN.iloc[np.random.default_rng(seed).permutation(len(CLEAN))]
    result = analyse(shuffled, name)
    assert_same(result, EXPECTED[name])
    np.testing.assert_allclose(result.fittedvalues.sort_index(), EXPECTED[name].fittedvalues)


IDS = [st.integers(-(2**63), 2**63 - 1), st.floats(-1e15, 1e15), st.text("abé0_-", min_size=1)]


@seeded
@given(
    ids=st.one_of(*(st.lists(kind, min_size=40, max_size=40, unique=True) for kind in IDS)),
    name=st.sampled_from(list(MODELS)),
)
def test_any_ids(ids, name):
    relabelled = CLEAN.assign(id=np.array(ids)[pd.factorize(CLEAN.id)[0]])
    assert_same(analyse(relabelled, name), EXPECTED[name])


@seeded
@given(
    power=st.floats(-12, 12),
    origin=st.floats(-1e5, 1e5),
    name=st.sampled_from(["EMEE", "arms", "ECE", "DREMEE"]),
)
def test_any_units(power, origin, name):
    unit = 10.0**power
    result = analyse(CLEAN.assign(day=(CLEAN.day + origin) * unit, mood=CLEAN.mood / unit), name)
    ours = result.effects({"day": (10 + origin) * unit, "place": "work"})
    np.testing.assert_allclose(
        ours, EXPECTED[name].effects({"day": 10, "place": "work"}), rtol=1e-6
    )


def test_epoch_seconds(data):
    result = analyse(data.assign(day=1_700_000_000 + 86_400 * data.day))
    assert result.bse["A:day"] * 86_400 == pytest.approx(EXPECTED["EMEE"].bse["A:day"])
    assert result.tvalues["A:day"] == pytest.approx(EXPECTED["EMEE"].tvalues["A:day"])


JUNK = st.sampled_from([np.nan, None, 999, -1, 0, np.inf, 1e300, "n/a", "", "elsewhere"])


@settings(seeded, max_examples=100)
@given(
    junk=st.dictionaries(st.sampled_from(["Y", "A", "prob", "mood", "place", "day", "id"]), JUNK),
    name=st.sampled_from(["EMEE", "ECE", "DREMEE"]),
    time=st.sampled_from([None, "day"]),
)
def test_anything_in_unavailable_rows(junk, name, time):
    data = CLEAN.copy()
    for column, value in junk.items():
        data[column] = data[column].astype(object).where(data.avail == 1, value).infer_objects()
    assert_same(analyse(data, name, time=time), EXPECTED[name])


def test_transforms_learn_from_the_analysed_rows_only(data):
    formula = "Y ~ center(mood) + bs(day, df=4)"
    junk = data.assign(
        mood=data.mood.where(data.avail == 1), day=data.day.where(data.avail == 1, 999)
    )
    assert_same(fit(junk, formula), fit(data[data.avail == 1], formula))


def test_later_changes_to_the_data_do_not_reach_the_model(data):
    model = build(data, moderator_formula="day + place", time="day")
    data.loc[:, ["mood", "prob"]] = 0.5
    data.loc[:, ["Y", "A", "day"]] = 0
    assert_same(model.fit(), EXPECTED["EMEE"])
