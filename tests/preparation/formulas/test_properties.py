"""Properties that hold for random formulas, dtypes and gaps."""

import pickle

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

import mrtbinary as mrt
from tests.helpers import OPTIONS, assert_same

DTYPES = {
    "x": ["float64", "Float64", "double[pyarrow]", "object"],
    "k": ["int64", "int8", "Int64", "uint8", "int64[pyarrow]", "object"],
    "flag": ["bool", "boolean", "object", "bool[pyarrow]"],
    "place": ["object", "string", "category"],
}
ROWWISE = {
    "x": ["x", "I(x**2)", "np.exp(x / 3)", "I(x > 0)", "x.clip(upper=1)"],
    "k": ["k", "C(k)", "I(k * k * k * k * k * k)", "I(k % 2 == 0)", "C(k, Sum)", "np.log1p(k)"],
    "flag": ["flag", "C(flag)", "I(~flag)", "I(2 * flag)", "np.where(flag, 1, 3)"],
    "place": ["place", "C(place, Treatment('work'))", "I(place == 'gym')", "C(place, Helmert)"],
    "stress": ["stress", "I(stress > 'low')", "stress.cat.codes", "C(stress, Poly)"],
}
LEARNED = [
    "center(x)",
    "bs(x, df=4)",
    "standardize(x)",
    "I(x - x.mean())",
    "x.clip(x.quantile(.2))",
]
quick = settings(
    max_examples=30, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck)
)


def trial(seed):
    rng, size = np.random.default_rng(seed), 60 * 40
    stress = pd.Categorical.from_codes(rng.integers(3, size=size), ["low", "mid", "high"], True)
    available = rng.random(size) < 0.9
    columns = {
        "id": np.arange(size) // 40,
        "x": rng.normal(size=size),
        "k": rng.integers(1, 4, size),
        "flag": rng.random(size) < 0.5,
        "place": rng.choice(["home", "work", "gym"], size),
        "stress": stress,
        "avail": available,
        "prob": 0.5,
        "A": rng.integers(2, size=size) * available,
        "Y": rng.binomial(1, 0.4, size),
    }
    return pd.DataFrame(columns)


@st.composite
def sides(draw, learned):
    terms = {**ROWWISE, "x": ROWWISE["x"] + LEARNED} if learned else ROWWISE
    columns = draw(st.lists(st.sampled_from(list(terms)), min_size=1, max_size=2, unique=True))
    joined = draw(st.sampled_from([" + ", ":", "*"])).join(
        draw(st.sampled_from(terms[column])) for column in columns
    )
    return draw(st.sampled_from(["", "0 + "])) + joined


@st.composite
def analyses(draw, learned=True):
    """Clean data, the same with other dtypes and junk where it is unavailable, and formulas."""
    clean = trial(draw(st.integers(0, 1000)))
    messy = clean.astype({name: draw(st.sampled_from(kinds)) for name, kinds in DTYPES.items()})
    for name in draw(st.lists(st.sampled_from(list(ROWWISE)), unique=True)):
        junk = draw(st.sampled_from([None, "n/a", -9])) if messy[name].dtype == object else None
        gaps = ~clean.avail & (clean.id < draw(st.sampled_from([1, 60])))
        if isinstance(messy[name].dtype, np.dtype):
            messy[name] = messy[name].astype(object)
        messy.loc[gaps, name] = junk
    formulas = {"formula": "Y ~ " + draw(sides(learned)), "moderator_formula": draw(sides(learned))}
    try:
        expected = fit(clean, formulas)
    except (mrt.DataError, mrt.ConvergenceError):
        assume(False)
    return clean, messy, formulas, expected


def fit(data, formulas):
    return mrt.EMEE.from_formula(data=data, **formulas, **OPTIONS).fit()


@quick
@given(analyses())
def test_the_design_is_patsys_on_the_analysed_rows(analysis):
    clean, messy, formulas, _ = analysis
    rows, model = clean[clean.avail], fit(messy, formulas).model
    controls = patsy.dmatrix(formulas["formula"][4:], rows)
    moderators = patsy.dmatrix(formulas["moderator_formula"], rows)
    expected = np.column_stack([controls, moderators * rows.A.to_numpy()[:, None]])
    np.testing.assert_allclose(model.exog, expected, atol=1e-10)
    assert model.exog_names[: controls.shape[1]] == controls.design_info.column_names


@quick
@given(analyses(), st.lists(st.integers(0, 1500), min_size=1, max_size=4), st.booleans())
def test_a_row_does_not_depend_on_its_company(analysis, picks, as_lists):
    clean, messy, formulas, expected = analysis
    result, rows = fit(messy, formulas), messy[clean.avail].iloc[picks]
    rows = pd.DataFrame(rows.to_dict("list")) if as_lists else rows
    try:
        predicted, effects = result.predict(rows), result.effects(rows).estimate
    except mrt.DataError as error:
        assert "depends on the other rows" in str(error)
        assert ".mean()" in str(formulas) or "quantile" in str(formulas)
        return
    np.testing.assert_allclose(predicted, expected.fittedvalues.iloc[picks], rtol=1e-7)
    moderators = np.asarray(patsy.dmatrix(formulas["moderator_formula"], clean[clean.avail]))
    np.testing.assert_allclose(effects, moderators[picks] @ expected.effect_params, atol=1e-8)


@quick
@given(analyses())
def test_junk_changes_nothing_and_a_reloaded_result_agrees(analysis):
    _, messy, formulas, expected = analysis
    loaded = pickle.loads(pickle.dumps(fit(messy, formulas)))
    assert_same(loaded, expected)
    assert str(loaded.summary()) == str(expected.summary())


@pytest.mark.slow
@settings(quick, max_examples=10)
@given(analyses(learned=False))
def test_dask_agrees(analysis):
    clean, messy, formulas, expected = analysis
    # By default Dask turns objects into text. Numbers held as text are then refused, as in memory.
    as_text = "object" not in (messy.x.dtype, messy.k.dtype)
    with dask.config.set({"scheduler": "sync", "dataframe.convert-string": as_text}):
        result = mrt.distributed.fit(mrt.EMEE, data=dd.from_pandas(messy, 3), **formulas, **OPTIONS)
    assert_same(result, expected)
    rows = clean[clean.avail].head()
    np.testing.assert_allclose(result.predict(rows), expected.fittedvalues.head(), rtol=1e-7)
