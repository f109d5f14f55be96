import copy
import io
import pickle
import pickletools
import re

import numpy as np
import pandas as pd
import pytest

import mrtbinary as mrt
from mrtbinary import saved
from tests.helpers import ARMS, DATA, assert_same, build, cases, fit, run_python

FORMULA = "Y ~ bs(day, df=4) + center(mood) + C(place, Sum) + np.sqrt(day)"
OPTIONS = {"moderator_formula": "C(Y_lag) + center(day)", "time": "day"}


def through_a_file(result):
    file = io.BytesIO()
    result.save(file)
    file.seek(0)
    return type(result).load(file)


@pytest.mark.parametrize(
    "trip", [copy.deepcopy, through_a_file, lambda x: pickle.loads(pickle.dumps(x))]
)
@pytest.mark.parametrize(
    "options", [{}, ARMS, {"model": mrt.ECE, "two_step": True}, {"model": mrt.DREMEE}]
)
def test_results_come_back_whole(data, trip, options):
    data = data.sample(frac=1, random_state=0).set_index(["id", "day"], drop=False)
    result = fit(data, FORMULA, **OPTIONS, **options)
    loaded = trip(result)
    assert str(loaded.summary()) == str(result.summary())
    assert loaded.fittedvalues.equals(result.fittedvalues) and loaded.dfbeta.equals(result.dfbeta)
    at = {"day": [3, 9], "Y_lag": 1}
    pd.testing.assert_frame_equal(loaded.effects(at), result.effects(at))
    assert_same(loaded.model.fit(), result, 1e-12)


@pytest.mark.filterwarnings("ignore:The GEE's controls lack")
def test_a_new_process_predicts_the_same(data, tmp_path):
    result, new = fit(data, FORMULA, **OPTIONS), data.iloc[5:9]
    gee = result.model.fit_gee()
    for name, thing in [("emee", result), ("gee", gee), ("new", new)]:
        pd.to_pickle(thing, tmp_path / name)
    code = f"""
from pandas import read_pickle as read
for name in ("emee", "gee"):
    print(*read({str(tmp_path)!r} + "/" + name).predict(read({str(tmp_path / "new")!r})))
"""
    printed = np.array(run_python(code).split(), dtype=float)
    np.testing.assert_allclose(printed, [*result.predict(new), *gee.predict(new)], rtol=1e-12)


def test_pooled_results_and_comparisons_come_back(data):
    pooled = mrt.pool([fit(data), fit(data.assign(mood=data.mood**3))])
    loaded = pickle.loads(pickle.dumps(pooled))
    assert str(loaded.summary()) == str(pooled.summary())
    table = mrt.compare({"pooled": pooled, "GEE": build(data).fit_gee()})
    assert pickle.loads(pickle.dumps(table)).as_latex() == table.as_latex()
    assert b"mrtbinary.reporting" not in pickle.dumps(table)


def test_the_file_names_only_the_stable_loader(data):
    words = {
        arg for _, arg, _ in pickletools.genops(pickle.dumps(fit(data))) if isinstance(arg, str)
    }
    assert {w for w in words if w.startswith(("mrtbinary", "numpy", "pandas"))} == {
        "mrtbinary.saved"
    }


@pytest.mark.parametrize("options", [{}, {"model": mrt.DREMEE}, {"formula": "Y ~ id.map(ages)"}])
def test_remove_data_leaves_no_row_or_id(data, options, tmp_path):
    ages = {name: 20 + i for i, name in enumerate(data.id.unique())}
    options = {"formula": FORMULA, **OPTIONS, **options, "eval_env": {"ages": ages, "np": np}}
    result = fit(data.set_index(data.id + "-row"), **options)
    model, summary, risks = result.model, str(result.summary()), result.risks()
    result.save(tmp_path / "fit.pickle", remove_data=True)
    content = (tmp_path / "fit.pickle").read_bytes()
    assert not any(name.encode() in content for name in ages)
    assert not any(np.float64(x).tobytes() in content for x in data.mood if x != round(x, 1))
    assert len(content) < 16_000
    loaded = pickle.loads(content)
    assert str(loaded.summary()) == summary and loaded.risks().equals(risks)
    assert loaded.plot_effect("day", at={"day": [1, 20], "Y_lag": 0}).axes
    assert loaded.fittedvalues is None and model.fit().fittedvalues is not None
    with pytest.raises(mrt.DataError, match="needs the rows"):
        loaded.dfbeta  # noqa: B018


def test_a_function_that_cannot_be_saved_blocks_only_new_data(data):
    result = fit(data, "Y ~ f(mood)", eval_env={"f": lambda x: x**2})
    loaded = through_a_file(result)
    assert loaded.fittedvalues.equals(result.fittedvalues)
    with pytest.raises(mrt.DataError, match="needs 'f'.*importable module"):
        loaded.predict(data)
    assert copy.deepcopy(result).predict(data).equals(result.predict(data))


def test_plain_pickles_of_format_1_open_whole(data):
    """Models, summaries and plans too, pickled one by one beside what they then printed."""
    stored = pickle.loads((DATA / "plain_pickles_format_1.pickle").read_bytes())
    things = stored["things"]
    for name, printed in stored["printed"].items():
        tables = printed.rpartition("=" * 78)[0]  # the notes are in today's words
        assert tables and str(things[name].summary()).startswith(tables)
    assert str(things["summary"]) == stored["printed"]["result"]
    assert things["summary"].as_latex() and things["summary"].as_html()
    expected = fit(data[data.id <= "P16"], "Y ~ mood + place", moderator_formula="day")
    assert_same(things["model"].fit(), expected)
    assert things["model data"].xnames == expected.model.exog_names
    assert things["plan"].sample_size() > 10


def test_every_kind_of_format_2_opens_whole():
    """Each was pickled by that release, beside the numbers and words that it then gave."""
    stored = pickle.loads((DATA / "every_kind_format_2.pickle").read_bytes())
    things = {name: pickle.loads(content) for name, content in stored["pickles"].items()}
    for name, bse in stored["bse"].items():
        np.testing.assert_allclose(things[name].bse, bse, rtol=1e-9)
    for name, measure in stored["measures"].items():
        result, refitted = things[name], things[name].model.fit(cov_type="satterthwaite")
        np.testing.assert_allclose(refitted.bse, stored["bse"][name], rtol=1e-7)
        np.testing.assert_allclose(refitted.risks().std_err, stored["risks"][name], rtol=1e-7)
        assert result.analysis.design.scale.measure == measure and str(result.summary())
        assert result.model.describe().flow.rows["Analysed"] == result.nobs
    for name, table in stored["numbers"].items():
        numbers = set(re.findall(r"-?\d+\.\d+", table))
        assert numbers <= set(re.findall(r"-?\d+\.\d+", things[name].as_csv()))
    assert things["event"].analysis.design.per_decision
    assert "arm=none after the first" in str(things["arms window"].summary())


def test_a_newer_format_says_to_upgrade():
    with pytest.raises(mrt.DataError, match="Upgrade mrtbinary"):
        saved.restore(saved.FORMAT + 1, "results", None)


@pytest.mark.parametrize("version", range(1, saved.FORMAT + 1))
def test_files_of_every_format_open_whole(data, version):
    """Each file is a dict from the name of a reference case to its fit. Never rewrite one."""
    fits = pickle.loads((DATA / f"saved_format_{version}.pickle").read_bytes())
    for case in (case for case in cases(DATA) if case["name"] in fits):
        result = fits.pop(case["name"])
        for found in (result, result.model.fit()) if result.endog is not None else (result,):
            np.testing.assert_allclose(
                found.bse, list(case["bse_bias_reduced"].values()), rtol=1e-5
            )
        assert "Participants" in str(result.summary()) and len(result.risks()) > 2
    splines, rows = fits.pop("splines"), data[data.avail == 1]
    np.testing.assert_allclose(splines.predict(rows), fit(data, FORMULA, **OPTIONS).fittedvalues)
    assert splines.plot_effect("day").axes and mrt.plots.randomization(splines.model).axes
    if version >= 4:
        old, new = fits.pop("effect table"), mrt.effect_table({"pooled": fits["pooled"]})
        assert old.as_csv() == new.as_csv() and "Imputations pooled: 2" in str(old)
        assert list(old.to_frame()) == list(new.to_frame())
    assert str(fits.pop("comparison")) == str(mrt.compare({"pooled": fits.pop("pooled")}))
    assert fits.pop("study").table.fits.tolist() == [3]
    for result, bse in fits.pop("with their errors", []):  # models with no case in cases.json
        np.testing.assert_allclose([result.bse, result.model.fit().bse], [bse, bse], rtol=1e-7)
        assert result.model.describe().flow.rows["Analysed"] == result.nobs
    if version >= 5:
        assert fits.pop("plan").sample_size() == 83
        for name, (thing, table) in fits.pop("with their numbers").items():
            report = thing.summary() if name == "nonlinear" else thing
            numbers = set(re.findall(r"-?\d+\.\d+", table))
            assert numbers and numbers <= set(re.findall(r"-?\d+\.\d+", report.as_csv())), name
    assert not fits
